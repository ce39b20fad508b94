"""Threads on which probes hear a frame, a few to a batch."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from dmrelay._interrupts import uninterrupted

BATCH_PROBES = 8
"""So many share the receiver's short calls, which hold the interpreter's lock."""
THREADS = min(4, os.cpu_count() or 1)
"""Beyond four, the interpreter's lock leaves nothing to gain."""

_Result = TypeVar("_Result")


def in_batches(
    work: Callable[[range], Sequence[_Result]], count: int, threads: int
) -> list[_Result]:
    """The results for `count` probes, in order. However this ends, no work is left running."""
    size = min(BATCH_PROBES, math.ceil(count / min(threads, 2)) or 1)
    batches = [range(count)[start : start + size] for start in range(0, count, size)]
    if threads == 1 or len(batches) == 1:
        return [result for batch in batches for result in work(batch)]
    pool = ThreadPoolExecutor(threads)
    try:
        with uninterrupted():
            finished = pool.map(work, batches)
        return [result for results in finished for result in results]
    finally:
        pool.shutdown(cancel_futures=True)
