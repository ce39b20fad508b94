"""The main job: solve, measure BER against angle, and report."""

import atexit
import logging
import os
import shutil
import tempfile
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path

from dmrelay._design.design import Design, model_of
from dmrelay._design.solve import design_for
from dmrelay._errors import DmrelayError, InputError, option
from dmrelay._report.live import live_view
from dmrelay._report.page import write_report
from dmrelay._results.folder import claim, write_counts
from dmrelay._results.run import SOUNDINGS_FOLDER, Run, load_run, point_files, with_record
from dmrelay._results.settings import SweepSettings
from dmrelay._scenario.overrides import RANDOM_KEYS, warn_of_ignored
from dmrelay._scenario.scenario import Scenario, as_scenario
from dmrelay._workflows.measuring.measure import check_design, measuring
from dmrelay._workflows.measuring.places import with_reachable_angles
from dmrelay._workflows.measuring.progress import SWEEPING, Progress, StagedProgress
from dmrelay._workflows.measuring.provenance import check_unchanged
from dmrelay._workflows.solve import solve
from dmrelay._workflows.sweep.dry_run import SweepCost, sweep_cost

_log = logging.getLogger(__name__)
_QUICK_BITS = 10**8  # a simulation of fewer is not worth an estimate
_LONG_MINUTES = 5


def sweep(
    scenario: Scenario | str | os.PathLike[str] | None = None,
    settings: SweepSettings | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    design: Design | None = None,
    resume: bool = False,
    live: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Measure BER against angle, and secrecy at the nodes.

    Args:
        scenario: A scenario, its file or its name. The default is the paper's BER experiment.
        settings: What to measure, and on which bench. The default simulates 0 to 180 degrees.
        out: The run's folder. Without one, the run has no report, and its files are kept only
            until Python ends.
        design: The weights to send. By default, the settings' scheme is solved.
        resume: Whether to go on with the run in `out`, if there is one.
        live: Whether to show the curve in a window as it grows.
        progress: Is called with the number of angles that are done, and the number of all.

    Returns:
        The finished run.

    >>> settings = dmrelay.SweepSettings(angles_deg="60,90", scheme="worst-case")
    >>> run = dmrelay.sweep("paper-ber", settings)
    >>> run.verdict.agrees, round(run.measured.worst_case_secrecy_rate, 1)
    (True, 1.5)
    """

    def angles_alone(stage: str, done: float, total: float) -> None:
        if progress and stage == SWEEPING:
            progress(done, total)

    scenario = as_scenario(scenario)
    settings = settings or SweepSettings()
    if out is None and resume:
        raise InputError("resume=True: no folder is named. Give the run's folder as out.")
    folder = _temporary_folder() if out is None else Path(out)
    with live_view(folder) if live else nullcontext():
        return staged_sweep(
            scenario, settings, folder, design, resume, angles_alone, report=out is not None
        )


def staged_sweep(
    scenario: Scenario,
    settings: SweepSettings,
    folder: Path,
    design: Design | None,
    resume: bool,
    progress: StagedProgress,
    *,
    report: bool = True,
) -> Run:
    """`sweep`, with the progress of every stage."""
    if settings.adapt:
        scenario = scenario.with_channel(None)
    settings = _checked(scenario, settings, design)
    with claim(folder, resume=resume) as run:
        if run:
            check_unchanged(run, scenario, settings, design)
            design = run.design
        if run and run.lost_nodes and run.record.on_radios:
            run = _without_losses(run)
        if not (run and run.verdict):
            design = design or _first_design(scenario, settings)
            if run is None:
                _warn_if_long(scenario, settings, design)
            run = measure(scenario, settings, design, folder, run, progress)
        if report:
            write_report(run)
    return run


def measure(
    scenario: Scenario,
    settings: SweepSettings,
    design: Design,
    folder: Path,
    earlier: Run | None = None,
    progress: StagedProgress | None = None,
) -> Run:
    """Finish the run in a claimed folder, and write all of it but the plots."""
    try:
        with measuring(scenario, settings, design, folder, progress, earlier=earlier) as (run, _):
            return run
    except BaseException:
        kept = len(point_files(folder))
        if kept or point_files(folder, SOUNDINGS_FOLDER):
            what = f"{kept} of its points" if kept else "its soundings"
            again = option("out", str(folder)), option("resume")
            with suppress(DmrelayError):  # the fault that is on its way says more
                write_counts(load_run(folder))
            _log.warning("%s keeps %s. Repeat the sweep with %s %s.", folder, what, *again)
        raise


def rehearse(scenario: Scenario, settings: SweepSettings, design: Design | None) -> SweepCost:
    """What `sweep` would cost. Nothing is transmitted, moved or written."""
    settings = _checked(scenario, settings, design)
    design = design or solve(scenario, settings.scheme)
    return sweep_cost(model_of(scenario, design), settings)


def _first_design(scenario: Scenario, settings: SweepSettings) -> Design:
    if settings.adapt:  # this one is never sent, so it is not warned of
        return design_for(scenario, settings.scheme)
    return solve(scenario, settings.scheme)


def _warn_if_long(scenario: Scenario, settings: SweepSettings, design: Design) -> None:
    if not settings.bench and settings.bits * len(settings.angles_deg) < _QUICK_BITS:
        return
    minutes = sweep_cost(model_of(scenario, design), settings).seconds / 60
    if minutes > _LONG_MINUTES:
        _log.warning(
            "This sweep may take %s minutes. If you interrupt it, it keeps what it has measured, "
            "and %s goes on from there.",
            f"{minutes:,.0f}",
            option("resume"),
        )


def _temporary_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="dmrelay-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _without_losses(run: Run) -> Run:
    """The run as if the probes that heard nothing had not been tried yet."""
    points = tuple(point for point in run.points if point.signal)
    nodes = tuple(node for node in run.nodes if node.signal)
    return with_record(replace(run, points=points, nodes=nodes), verdict=None)


def _checked(scenario: Scenario, settings: SweepSettings, design: Design | None) -> SweepSettings:
    """Refuse what cannot be swept, and return the settings with the angles of any fixed probes."""
    if scenario.given_channel:
        raise InputError(
            f"{scenario.origin}: its channel was sounded or given, and a run cannot store that. "
            "Give the response.csv of that run as array.response."
        )
    settings = with_reachable_angles(scenario, settings)
    if scenario.array.response:
        scenario.array.response.check_covers(settings.angles_deg)
    if design and settings.adapt:
        raise InputError(
            f"{option('adapt')} makes its own design. Give a scheme in place of the weights."
        )
    if design:
        check_design(scenario, design)
    if settings.bench:
        warn_of_ignored(scenario, "a sweep on radios", RANDOM_KEYS)
    else:
        warn_of_ignored(scenario, "a sweep", ["receiver.max_error_deg"])
    return settings
