"""One function over many tasks, here, on local processes or on Dask. Lost work is done again."""

import logging
import operator
import re
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager
from functools import partial
from importlib.metadata import version
from typing import TypeVar

from threadpoolctl import threadpool_limits

from dmrelay._errors import DeviceError, InputError, argument, option
from dmrelay._workflows.processes import on_processes, usable_cores

_log = logging.getLogger(__name__)

Task = TypeVar("Task")
Result = TypeVar("Result")
Work = Callable[[dict[int, Task]], dict[int, Result]]

_MOST_WORKERS = 1024
_LARGEST_BATCH = 8
_FEWEST_BATCHES = 64
_CONNECT_SECONDS = 10
_ADDRESS = re.compile(r"((tcp|tls)://)?([\w.-]+|\[[\da-fA-F:]+\]):(?P<port>[1-9]\d{0,4})")


def check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError(
            f"{argument('workers')} and {argument('scheduler')}: a cluster has its own workers. "
            "Drop one."
        )
    if workers is not None and not 1 <= workers <= _MOST_WORKERS:
        raise InputError(f"{option('workers', workers)}: out of range. Give 1 to {_MOST_WORKERS}.")
    # Dask would fill in a missing host by itself.
    if scheduler is not None and not (
        (address := _ADDRESS.fullmatch(scheduler)) and int(address["port"]) < 1 << 16
    ):
        raise InputError(
            f"{argument('scheduler')} {scheduler!r}: not an address. Give tcp://HOST:PORT."
        )


def run_all(
    function: Callable[[Task], Result],
    tasks: Mapping[int, Task],
    workers: int | None,
    scheduler: str | None,
) -> Generator[tuple[int, Result], None, None]:
    """Each task's number and result, once, in the order of finishing. Close it to stop early."""
    size = max(1, min(_LARGEST_BATCH, len(tasks) // _FEWEST_BATCHES))
    items = list(tasks.items())
    batches = [dict(items[start : start + size]) for start in range(0, len(items), size)]
    if not batches:
        return
    work = partial(_run_batch, function, version("dmrelay"))
    if scheduler is None:
        with closing(on_processes(work, batches, workers or usable_cores())) as finished:
            for results in finished:
                yield from results.items()
    else:
        yield from _on_cluster(work, batches, scheduler)


def _run_batch(
    function: Callable[[Task], Result], expected_version: str, batch: dict[int, Task]
) -> dict[int, Result]:
    if (found := version("dmrelay")) != expected_version:
        raise DeviceError(f"a worker has dmrelay {found}. Install {expected_version} on it.")
    with threadpool_limits(1):  # threads would make the rounding depend on the machine's cores
        return {number: function(task) for number, task in batch.items()}


def _on_cluster(
    work: Work[Task, Result], batches: list[dict[int, Task]], scheduler: str
) -> Iterator[tuple[int, Result]]:
    try:
        import distributed
    except ImportError:
        raise DeviceError("a cluster needs Dask. Run: pip install 'dmrelay[cluster]'") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError) as error:  # tls:// without its certificates
        raise InputError(f"the scheduler {scheduler}: {error}. Check Dask's settings.") from error
    except OSError as error:
        raise DeviceError(
            f"the scheduler {scheduler}: no answer. Check the address, and that Dask runs there."
        ) from error
    with _without_tracebacks("distributed.client"), client:
        try:
            if not client.nthreads():
                _log.warning("%s has no workers yet. Waiting for one.", scheduler)
            # Dask would search a bare batch for the names of other tasks.
            calls = [partial(work, batch) for batch in batches]
            futures = client.map(operator.call, calls, pure=False)
            for future in distributed.as_completed(futures, loop=client.loop):
                yield from future.result().items()
                future.release()
        except (OSError, ImportError, CancelledError, distributed.KilledWorker) as error:
            raise DeviceError(
                f"the scheduler {scheduler}: {error!r}. Check that the scheduler and its workers "
                "run, and that all have dmrelay installed."
            ) from error


@contextmanager
def _without_tracebacks(logger_name: str) -> Iterator[None]:
    """Dask logs a traceback when it loses its scheduler, which our own error explains."""

    def plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger = logging.getLogger(logger_name)
    logger.addFilter(plain)
    try:
        yield
    finally:
        logger.removeFilter(plain)
