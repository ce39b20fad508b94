"""One function over many tasks, on local processes or on Dask. Lost work is done again."""

import logging
import os
import re
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from importlib.metadata import version
from typing import TypeVar

from threadpoolctl import threadpool_limits

from dmrelay._errors import DeviceError, InputError, argument, option

_log = logging.getLogger(__name__)

Task = TypeVar("Task")
Result = TypeVar("Result")

_MOST_WORKERS = 1024
_MOST_FRUITLESS_POOLS = 3
_TICK_S = 0.5
_CONNECT_SECONDS = 10
_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[\da-fA-F:]+\]):(?P<port>[1-9]\d{0,4})")


def usable_cores() -> int:
    """As limited by the process's affinity, its container, and LOKY_MAX_CPU_COUNT."""
    import loky

    return int(loky.cpu_count())


def check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and not 1 <= workers <= _MOST_WORKERS:
        raise InputError(f"{option('workers', workers)}: out of range. Give 1 to {_MOST_WORKERS}.")
    if scheduler is None:
        return
    name = argument("scheduler")
    if workers:
        raise InputError(f"{argument('workers')} and {name}: a cluster has its own. Drop one.")
    address = _ADDRESS.fullmatch(scheduler)  # Dask would fill in a missing host by itself
    if not address or int(address["port"]) > 65535:
        raise InputError(f"{name} {scheduler!r}: not an address. Give tcp://HOST:PORT.")


def on_processes(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    workers: int,
    on_tick: Callable[[], None] | None = None,
) -> Generator[Result, None, None]:
    """Each task's result, once, in the order of finishing. Close it to stop early.

    `on_tick` is called about twice a second while the workers are busy.
    """
    # Unlike multiprocessing's, loky's workers do not run the user's script again as they start.
    import loky

    pending = [partial(_on_one_thread, work, task) for task in tasks]
    workers = min(workers, len(tasks))
    if workers <= 1:
        yield from (call() for call in pending)
        return
    fruitless = 0
    while pending:
        pool = loky.ProcessPoolExecutor(workers, initializer=_serve, initargs=(os.getpid(),))
        try:
            for result in _as_finished(pool, pending, on_tick):
                fruitless = 0
                yield result
        except BrokenProcessPool as error:
            fruitless += 1
            if fruitless == _MOST_FRUITLESS_POOLS:
                raise DeviceError(
                    "the workers keep dying, perhaps for lack of memory. Use fewer of them."
                ) from error
            _log.warning("a worker died. What it had begun is being done again.")
        finally:
            pool.shutdown(kill_workers=True)


def on_cluster(
    work: Callable[[Task], Result], tasks: Sequence[Task], scheduler: str
) -> Generator[Result, None, None]:
    """`on_processes`, on the workers of a Dask scheduler."""
    try:
        import distributed
    except ImportError:
        raise DeviceError("a cluster needs Dask. Run: pip install 'dmrelay[cluster]'") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:  # the last two: tls:// with no certificates
        raise DeviceError(
            f"the scheduler {scheduler}: no answer ({error}). Check the address, Dask's settings, "
            "and that Dask runs there."
        ) from error
    pending = [partial(_on_one_thread, work, task, version("dmrelay")) for task in tasks]
    with client:
        try:
            if not client.nthreads():
                _log.warning("%s has no workers yet. Waiting for one.", scheduler)
            yield from _as_finished(client.get_executor(pure=False), pending)
        except (OSError, ImportError, CancelledError, distributed.KilledWorker) as error:
            raise DeviceError(
                f"the scheduler {scheduler}: {error!r}. Check that the scheduler and its workers "
                "run, and that all have dmrelay installed."
            ) from error


def _as_finished(
    pool: Executor, pending: list[partial[Result]], on_tick: Callable[[], None] | None = None
) -> Iterator[Result]:
    """Each call leaves `pending` as its result comes."""
    running = {pool.submit(call): call for call in pending}
    while running:
        for future in wait(running, _TICK_S, FIRST_COMPLETED).done:
            yield future.result()
            pending.remove(running.pop(future))
        if on_tick:
            on_tick()


def _on_one_thread(work: Callable[[Task], Result], task: Task, wanted_version: str = "") -> Result:
    if wanted_version and wanted_version != version("dmrelay"):
        raise DeviceError(f"a worker has another dmrelay. Install {wanted_version} on it.")
    with threadpool_limits(1):  # threads would make the rounding depend on the machine's cores
        return work(task)


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_TICK_S)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
