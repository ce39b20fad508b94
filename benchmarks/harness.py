"""Timing two pieces of work side by side."""

import importlib
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from typing import Any

from threadpoolctl import threadpool_limits


@dataclass(frozen=True)
class Row:
    """One line of the table. `ours` and `theirs` say what the ratio was made from."""

    work: str
    baseline: str
    ours: str
    theirs: str
    ratio: float
    target: float
    at_most: bool = False

    @property
    def met(self) -> bool:
        return self.ratio <= self.target if self.at_most else self.ratio >= self.target


def rows_of(part: str) -> list[Row]:
    module = importlib.import_module(f"benchmarks.{part}")
    with threadpool_limits(1):
        return list(module.rows())


def in_new_process(work: Callable[..., Any], *arguments: object) -> Any:
    """Its result, with a heap and a peak of memory that no earlier work has shaped."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def best_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The shortest of several runs, which is the one that other load disturbed least."""
    times_s = []
    for _ in range(repeats):
        start_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - start_s)
    return min(times_s)


def best_seconds_in_turns(
    ours: Callable[[], object], theirs: Callable[[], object], turns: int
) -> tuple[float, float]:
    """Each side's best time. They alternate, so that a slow spell of the machine hits both."""
    pairs = [(best_seconds(ours, 1), best_seconds(theirs, 1)) for _ in range(turns)]
    ours_s, theirs_s = map(min, zip(*pairs, strict=True))
    return ours_s, theirs_s


def require(same: bool, what: str) -> None:
    """A ratio means nothing unless both sides give the same answer."""
    if not same:
        raise SystemExit(f"The two sides differ: {what}")
