"""A run's counts again, from its recordings alone."""

import os

from threadpoolctl import threadpool_limits

from dmrelay._phy.receiver import receive_each
from dmrelay._results.node import NodePoint
from dmrelay._results.point import Point
from dmrelay._results.run import Run, load_run, number_of
from dmrelay._units import from_db
from dmrelay._workflows.measuring.accumulator import ProbeAccumulator, frame_of
from dmrelay._workflows.measuring.batches import ProbePosition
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

    Returns:
        The points as they were counted again.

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
    number = number_of(run, stored)
    excess_noise = 1.0
    if not isinstance(stored, NodePoint):
        position = ProbePosition(number, run.swept[number])
    elif not stored.reached:
        return stored
    else:
        boost_db = 0.0
        if stored.heard:
            boost_db = stored.heard.boost_db
            excess_noise = stored.heard.noise_mw * from_db(boost_db) / stored.noise_mw
        node = run.record.places[number]
        position = ProbePosition(number, node.place(run.scenario), node, boost_db)
    layout, batch, captures = read_probe(recording_file(run.folder, position))
    accumulator = ProbeAccumulator(run, layout, position)
    accumulator.reported_angle_deg = stored.reported_angle_deg
    accumulator.excess_noise = excess_noise
    for frame, capture in enumerate(captures):
        [reception] = receive_each([capture], layout)
        accumulator.count(reception, frame_of(run.settings.seed, batch, frame, layout))
    # The probe's own samples are not recorded, and a bench's own noise changes at each resume.
    kept = {"sinr_model": stored.sinr_model, "own": stored.own}
    return accumulator.result().model_copy(update=kept)
