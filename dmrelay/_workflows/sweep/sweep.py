"""The main job: solve, measure BER against angle, and report."""

import os
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from dmrelay._design import Design, solve
from dmrelay._errors import InputError
from dmrelay._report.live import live_view
from dmrelay._report.page import write_report
from dmrelay._results.folder import claim
from dmrelay._results.run import Run, asked_scenario
from dmrelay._results.settings import SweepSettings
from dmrelay._scenario.scenario import Scenario, scenario_changes
from dmrelay._workflows.sweep.loop import SWEEPING, Progress, StagedProgress
from dmrelay._workflows.sweep.measure import at_fixed_probes, check_design, measure
from dmrelay._workflows.sweep.provenance import check_unchanged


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
    """Measure BER against angle, and secrecy at the nodes, and write the run folder `out`.

    With no `design`, the settings' scheme is solved. `resume` goes on with the run in `out`, if
    there is one. `live` opens a window. `progress(done, total)` counts the sweep's angles.

    >>> settings = dmrelay.SweepSettings(angles_deg="60,90", scheme="worst-case")
    >>> run = dmrelay.sweep(dmrelay.load_scenario("paper-ber"), settings, out="run")
    >>> run.verdict.agrees, round(run.measured.worst_case_secrecy_rate, 1)
    (True, 1.5)
    """

    def angles_alone(stage: str, done: float, total: float) -> None:
        if progress and stage == SWEEPING:
            progress(done, total)

    folder = Path(out)
    with live_view(folder) if live else nullcontext():
        return staged_sweep(
            scenario, settings or SweepSettings(), folder, design, resume, angles_alone
        )


def staged_sweep(
    scenario: Scenario,
    settings: SweepSettings,
    folder: Path,
    design: Design | None,
    resume: bool,
    progress: StagedProgress,
) -> Run:
    """`sweep`, with the progress of every stage."""
    settings = at_fixed_probes(settings)
    if scenario.array.response:
        scenario.array.response.check_covers(np.array(settings.angles_deg))
    if design and settings.adapt:
        raise InputError("--adapt makes its own design. Give a scheme in place of the weights.")
    if design:
        check_design(scenario, design)
    with claim(folder, resume=resume) as run:
        if run:
            if run.record.adaptation and not any(scenario_changes(run.scenario, scenario)):
                scenario = asked_scenario(folder, run.record)
            check_unchanged(run, scenario, settings, design)
        if not (run and run.verdict):
            design = run.design if run else design or solve(scenario, settings.scheme)
            run = measure(scenario, settings, design, folder, run, progress)
        write_report(run)
    return run
