"""One function over many tasks, on worker processes. What a dead worker had begun is done again."""

import logging
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

from dmrelay._allocator import keep_freed_memory
from dmrelay._errors import DeviceError

_log = logging.getLogger(__name__)

Task = TypeVar("Task")
Result = TypeVar("Result")

_MOST_FRUITLESS_POOLS = 3
_TICK_S = 0.5


def usable_cores() -> int:
    """As limited by the process's affinity, its container, and LOKY_MAX_CPU_COUNT."""
    import loky

    return int(loky.cpu_count())


def on_processes(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    workers: int,
    on_tick: Callable[[], None] = lambda: None,
) -> Generator[Result, None, None]:
    """Each task's result, once, in the order of finishing. Close it to stop early.

    `on_tick` is called about twice a second while the workers are busy.
    """
    # Unlike multiprocessing's, loky's workers do not run the user's script again as they start.
    import loky

    if (workers := min(workers, len(tasks))) <= 1:
        yield from map(work, tasks)
        return
    pending, fruitless = dict(enumerate(tasks)), 0
    while pending:
        pool = loky.ProcessPoolExecutor(workers, initializer=_serve, initargs=(os.getpid(),))
        try:
            running = {pool.submit(work, task): number for number, task in pending.items()}
            while running:
                for future in wait(running, _TICK_S, FIRST_COMPLETED).done:
                    result, fruitless = future.result(), 0
                    del pending[running.pop(future)]
                    yield result
                on_tick()
        except BrokenProcessPool as error:
            if (fruitless := fruitless + 1) == _MOST_FRUITLESS_POOLS:
                raise DeviceError(
                    "the workers keep dying, perhaps for lack of memory. Use fewer of them."
                ) from error
            _log.warning("a worker died. What it had begun is being done again.")
        finally:
            pool.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_TICK_S)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
    keep_freed_memory()
