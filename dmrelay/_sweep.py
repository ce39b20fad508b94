"""The main job: solve, measure BER against angle, and report."""

import os
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from dmrelay._design import Design, solve
from dmrelay._experiment.folder import claim
from dmrelay._experiment.loop import Progress
from dmrelay._experiment.measure import check_design, measure
from dmrelay._experiment.provenance import check_unchanged
from dmrelay._experiment.run import Run
from dmrelay._experiment.settings import SweepSettings
from dmrelay._report import write_report
from dmrelay._report.live import live_view
from dmrelay._scenario import Scenario


def sweep(
    scenario: Scenario,
    settings: SweepSettings | None = None,
    *,
    out: str | os.PathLike[str],
    design: Design | None = None,
    resume: bool = False,
    live: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Measure BER against angle beside the model, and write the run folder `out`.

    With no `design`, the settings' scheme is solved. `resume` goes on with the run in `out`, if
    there is one. `live` opens a window. `progress(done, total)` counts angles.
    """
    settings, folder = settings or SweepSettings(), Path(out)
    if scenario.array.response:
        scenario.array.response.check_covers(np.array(settings.angles_deg))
    if design:
        check_design(scenario, design)
    with claim(folder, resume=resume) as run:
        if run:
            check_unchanged(run, scenario, settings, design)
        if not (run and run.verdict):
            design = run.design if run else design or solve(scenario, settings.scheme)
            with live_view(folder) if live else nullcontext():
                run = measure(scenario, settings, design, folder, run, progress)
        write_report(run)
    return run
