"""A run's counts again, from its recordings alone."""

import os

from threadpoolctl import threadpool_limits

from dmrelay._experiment.loop import Progress
from dmrelay._experiment.point import Point
from dmrelay._experiment.recording import read_probe, recording_file
from dmrelay._experiment.run import Run, load_run
from dmrelay._experiment.tally import Tally, frame_bits


def replay(folder: str | os.PathLike[str], *, progress: Progress | None = None) -> list[Point]:
    """Demodulate a run's recordings, with no radio. The folder is left as it is."""
    run = load_run(folder)
    points = []
    with threadpool_limits(1):
        for stored in run.points:
            points.append(_recount(run, stored))
            if progress:
                progress(len(points), len(run.points))
    return points


def _recount(run: Run, stored: Point) -> Point:
    index = run.settings.angles_deg.index(stored.angle_deg)
    layout, group, captures = read_probe(recording_file(run.folder, index))
    tally = Tally(layout, run.settings)
    for frame, capture in enumerate(captures):
        tally.add(capture, frame_bits(run.settings.seed, group, frame, layout))
    point = tally.point(
        run._model, run._probe_noise_mw, stored.angle_deg, stored.reported_angle_deg
    )
    # A bench's own noise is measured anew at each resume, and only the stored point knows which.
    return point.model_copy(update={"sinr_model": stored.sinr_model})
