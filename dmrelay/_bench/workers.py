"""Threads on which probes hear a frame, a few to a batch."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

from dmrelay._interrupts import uninterrupted

BATCH_PROBES = 8
"""So many share the receiver's short calls, which hold the interpreter's lock."""
THREADS = min(4, os.cpu_count() or 1)
"""Beyond four, the interpreter's lock leaves nothing to gain."""

_Result = TypeVar("_Result")


@contextmanager
def open_threads() -> Iterator[Executor | None]:
    """Threads for many frames, or None on one core.

    New ones for each frame would double the memory, as glibc gives them other heaps.
    """
    with ThreadPoolExecutor(THREADS) as pool:
        yield pool if THREADS > 1 else None


def in_batches(
    work: Callable[[range], Sequence[_Result]], count: int, threads: Executor | None
) -> list[_Result]:
    """The results for `count` probes, in order. However this ends, no work is left running."""
    size = BATCH_PROBES
    if threads:
        size = min(size, math.ceil(count / 2) or 1)
    batches = [range(count)[start : start + size] for start in range(0, count, size)]
    if threads is None or len(batches) == 1:
        return [result for batch in batches for result in work(batch)]
    futures = []
    try:
        with uninterrupted():
            futures = [threads.submit(work, batch) for batch in batches]
        return [result for future in futures for result in future.result()]
    finally:
        begun = [future for future in futures if not future.cancel()]
        wait(begun)
