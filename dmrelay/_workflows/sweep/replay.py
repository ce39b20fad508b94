"""A run's counts again, from its recordings alone."""

import os

from threadpoolctl import threadpool_limits

from dmrelay._phy.receiver import receive_each
from dmrelay._results.node import NodePoint
from dmrelay._results.point import Point
from dmrelay._results.run import Run, load_run
from dmrelay._units import from_db
from dmrelay._workflows.measuring.accumulator import ProbeAccumulator, frame_bits
from dmrelay._workflows.measuring.progress import Progress
from dmrelay._workflows.measuring.recording import read_probe, recording_file


def replay(
    folder: str | os.PathLike[str], *, progress: Progress | None = None, nodes: bool = False
) -> list[Point]:
    """Demodulate a run's recordings, with no radio. The folder is left as it is.

    Args:
        folder: The folder of a sweep that was recorded.
        progress: Is called with the number of recordings that are done, and the number of all.
        nodes: Whether to count `run.nodes` again too. They follow `run.points` in the result.

    >>> settings = dmrelay.SweepSettings(angles_deg="60", bits=1000, record=True)
    >>> run = dmrelay.sweep(dmrelay.load_scenario("bench-2"), settings, out="run")
    >>> dmrelay.replay("run")[0].errors == run.points[0].errors
    True
    """
    run = load_run(folder)
    stored = [*run.points, *(run.nodes if nodes else ())]
    points = []
    with threadpool_limits(1):
        for point in stored:
            points.append(_recount(run, point))
            if progress:
                progress(len(points), len(stored))
    return points


def _recount(run: Run, stored: Point) -> Point:
    # A bench's own noise is measured anew at each resume, and only the stored point knows which.
    kept = {"sinr_model": stored.sinr_model}
    if not isinstance(stored, NodePoint):
        accumulator = _accumulated(run, run.settings.angles_deg.index(stored.angle_deg))
        return accumulator.point(stored.angle_deg, stored.reported_angle_deg).model_copy(
            update=kept
        )
    if not stored.reached:
        return stored
    heard = stored.heard
    boost_db = heard.boost_db if heard else 0.0
    excess_noise = heard.noise_mw * from_db(boost_db) / stored.noise_mw if heard else 1.0
    accumulator = _accumulated(run, run.record.index_of(stored), stored)
    node = accumulator.node(stored.reported_angle_deg, boost_db, excess_noise)
    return node.model_copy(update=kept)


def _accumulated(run: Run, index: int, node: NodePoint | None = None) -> ProbeAccumulator:
    layout, batch, captures = read_probe(recording_file(run.folder, index, node=bool(node)))
    accumulator = ProbeAccumulator(run, layout, node)
    for frame, capture in enumerate(captures):
        [reception] = receive_each([capture], layout)
        sent = frame_bits(run.settings.seed, batch, frame, layout)
        accumulator.count(reception, sent, (batch, frame))
    return accumulator
