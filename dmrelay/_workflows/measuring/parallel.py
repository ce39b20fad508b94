"""A long simulated sweep's angles, shared out among worker processes.

Threads gain only a third, because short NumPy calls hold the interpreter's lock. Processes use
every core but take a second to start, so only a long sweep gains from them.
"""

import math
import tempfile
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from dmrelay._bench.interface import Bench
from dmrelay._bench.workers import BATCH_PROBES
from dmrelay._results.run import Run
from dmrelay._workflows.link import Link
from dmrelay._workflows.measuring.batches import ProbeBatch, angle_batches
from dmrelay._workflows.measuring.loop import Results, SweepLoop
from dmrelay._workflows.measuring.progress import SWEEPING, StagedProgress
from dmrelay._workflows.processes import on_processes, usable_cores

_FEWEST_BITS = 150_000_000  # about five seconds of work
# A task's angles share the cost of making each frame, but a crash loses a task that is unfinished.
_TASK_BITS, _TASK_ANGLES = 1_000_000_000, (16, 64)


def is_worth_processes(run: Run, bench: Bench) -> bool:
    """Whether the angles that the run lacks should go to `angles_on_processes`."""
    missing = len(run.settings.angles_deg) - len(run.points)
    return (
        bench.pipelined
        and bench.layout.version > 1
        and run.settings.engine == "numpy"
        and missing * run.settings.bits >= _FEWEST_BITS
        and min(missing, usable_cores()) > 1
    )


def angles_on_processes(
    run: Run, bench: Bench, progress: StagedProgress
) -> Generator[Results, None, None]:
    """The angles that the run lacks, with the very counts that `SweepLoop` would give."""
    cores = usable_cores()
    tasks = list(enumerate(_shares(angle_batches(run, bench), run.settings.bits, cores)))
    with tempfile.TemporaryDirectory(prefix="dmrelay-") as folder:
        # Each worker notes there how many of its angles are done, for the progress bar.
        done = np.memmap(path := Path(folder, "done"), float, "w+", shape=len(tasks))

        def report() -> None:
            progress(SWEEPING, len(run.points) + float(done.sum()), len(run.settings.angles_deg))

        work = partial(_measure, replace(run, points=()), bench, path)
        with closing(on_processes(work, tasks, cores, report)) as finished:
            yield from finished
        report()


def _shares(batches: list[ProbeBatch], bits: int, cores: int) -> list[ProbeBatch]:
    """The missing positions in equal shares, as many for each core."""
    positions = [position for batch in batches for position in batch.positions]
    missing = [position.index for batch in batches for position in batch.missing]
    most_angles = np.clip(_TASK_BITS / bits, *_TASK_ANGLES)
    count = min(cores * math.ceil(len(missing) / (cores * most_angles)), len(missing))
    shares = []
    for some in np.array_split(missing, count):
        # Fields are formed BATCH_PROBES at a time. The same neighbours give the same rounding.
        first, last = (index - index % BATCH_PROBES for index in (some[0], some[-1]))
        around = positions[first : last + BATCH_PROBES]
        shares.append(replace(batches[0], positions=around, missing=[positions[i] for i in some]))
    return shares


def _measure(run: Run, bench: Bench, done_file: Path, task: tuple[int, ProbeBatch]) -> Results:
    (number, batch), done = task, np.memmap(done_file, float, "r+")

    def note(stage: str, finished: float, total: float) -> None:
        done[number] = finished - (total - len(batch.missing))

    with threadpool_limits(1):
        loop = SweepLoop(run, Link(bench, run.model), note, only=batch)
        return [each for found in loop.results() for each in found]
