"""A long simulated sweep's places, shared out among worker processes.

Threads gain less than their number, as short NumPy calls hold the interpreter's lock. Processes use
every core but take a second to start, so only a long sweep gains from them.
"""

import math
import tempfile
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from dmrelay._bench.interface import Bench
from dmrelay._results.run import Run
from dmrelay._workflows.measuring.batches import ProbeBatch
from dmrelay._workflows.measuring.link import Link
from dmrelay._workflows.measuring.loop import Results, measure_batches
from dmrelay._workflows.measuring.progress import Progress
from dmrelay._workflows.processes import on_processes, usable_cores

_FEWEST_BITS = 250_000_000  # a shorter sweep ends sooner on threads, with two cores
# A task's places share the cost of making each frame, but a crash loses a task that is unfinished.
_TASK_BITS = 1_000_000_000
_FEWEST_PLACES = 16
_MOST_PLACES = 64


def is_worth_processes(run: Run) -> bool:
    """Whether the swept places that the run lacks should go to `measure_on_processes`."""
    missing = len(run.swept) - len(run.points)
    return (
        not run.record.on_radios
        and run.settings.engine == "numpy"
        and missing * run.settings.bits >= _FEWEST_BITS
        and min(missing, usable_cores()) > 1
    )


def measure_on_processes(
    run: Run, bench: Bench, batches: Sequence[ProbeBatch], progress: Progress
) -> Generator[Results, None, None]:
    """The very counts that `measure_batches` would give."""
    cores = usable_cores()
    shares = _shares(batches, run.settings.bits, cores)
    total = sum(len(share.missing) for share in shares)
    with tempfile.TemporaryDirectory(prefix="dmrelay-") as folder:
        # Each worker notes there how many of its places are done, for the progress bar.
        done_file = Path(folder, "done")
        done = np.memmap(done_file, float, "w+", shape=len(shares))

        def report() -> None:
            progress(float(done.sum()), total)

        work = partial(_measure, replace(run, points=()), bench, done_file)
        with closing(on_processes(work, list(enumerate(shares)), cores, report)) as finished:
            yield from finished
        report()


def _shares(batches: Sequence[ProbeBatch], bits: int, cores: int) -> list[ProbeBatch]:
    """The missing positions in equal shares, as many for each core."""
    missing = [position for batch in batches for position in batch.missing]
    most_places = np.clip(_TASK_BITS / bits, _FEWEST_PLACES, _MOST_PLACES)
    count = min(cores * math.ceil(len(missing) / (cores * most_places)), len(missing))
    shares = []
    for part in np.array_split(np.array(missing), count):
        some = part.tolist()
        first = some[0].index
        last = some[-1].index
        around = [b for b in batches if b.missing[0].index <= last and b.missing[-1].index >= first]
        positions = [position for batch in around for position in batch.positions]
        shares.append(ProbeBatch(batches[0].name, positions, some))
    return shares


def _measure(run: Run, bench: Bench, done_file: Path, task: tuple[int, ProbeBatch]) -> Results:
    number, batch = task
    done = np.memmap(done_file, float, "r+")

    def note(finished: float, total: float) -> None:
        done[number] = finished

    frames = measure_batches(run, Link(bench, run.model), [batch], note)
    return [result for results in frames for result in results]
