"""A sweep from start to verdict: open the bench, adapt if asked, run the loop, judge."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from dmrelay._bench.interface import Bench
from dmrelay._bench.simulated import SimulatedBench
from dmrelay._design import Design
from dmrelay._design.constraints import violations
from dmrelay._design.summary import check_fits
from dmrelay._model.model import Model
from dmrelay._phy.frame import FrameFormat
from dmrelay._results import folder as store
from dmrelay._results.agreement import Tolerances
from dmrelay._results.collusion import sounded_collusion
from dmrelay._results.positions import node_spans_deg
from dmrelay._results.run import SOUNDINGS_FOLDER, Run, point_files, with_record
from dmrelay._results.secrecy import measured
from dmrelay._results.settings import SweepSettings
from dmrelay._results.verdict import ModelCheck
from dmrelay._scenario.scenario import Scenario, load_scenario
from dmrelay._workflows.link import open_link
from dmrelay._workflows.sweep import provenance
from dmrelay._workflows.sweep.adapt import adapt
from dmrelay._workflows.sweep.loop import StagedProgress, SweepLoop

_log = logging.getLogger(__name__)
_NOTABLE_VIOLATION = 0.01


def check_design(scenario: Scenario, design: Design) -> None:
    """Refuse weights that do not fit the array, and warn of those that miss its constraints."""
    check_fits(scenario, design)
    for violation in violations(Model(scenario, design.W, design.an_weights), _NOTABLE_VIOLATION):
        _log.warning(
            "%s: the design %s. Was it solved for this scenario?", scenario.origin, violation
        )


def measure(
    scenario: Scenario,
    settings: SweepSettings,
    design: Design,
    folder: Path,
    earlier: Run | None,
    progress: StagedProgress | None,
) -> Run:
    """Finish the run in a claimed folder, and write all of it but the plots."""
    try:
        with measuring(scenario, settings, design, folder, earlier, progress) as (run, _):
            return run
    except BaseException:
        if (kept := len(point_files(folder))) or point_files(folder, SOUNDINGS_FOLDER):
            what = f"{kept} of {len(settings.angles_deg)} angles" if kept else "its soundings"
            message = "%s keeps %s. Repeat the command with --out %s --resume."
            _log.warning(message, folder, what, folder)
        raise


@contextmanager
def measuring(
    scenario: Scenario,
    settings: SweepSettings,
    design: Design,
    folder: Path,
    earlier: Run | None = None,
    progress: StagedProgress | None = None,
) -> Iterator[tuple[Run, Bench]]:
    """As `measure`, but the bench stays open, with the run's design loaded."""
    model = Model(scenario, design.W, design.an_weights)
    progress = progress or (lambda stage, done, total: None)
    # One BLAS thread each: the probes use the cores, and sums keep one order everywhere.
    with threadpool_limits(1), _open_bench(model, settings, earlier) as bench:
        run = provenance.start(folder, scenario, settings, design, bench, earlier)
        store.begin(run, resumed=earlier is not None)
        if run.record.sounding:
            run = adapt(run, bench, progress)
        if settings.adapt:
            bench.load(run.model)
        with (
            open_link(bench, run.model, settings) as link,
            closing(SweepLoop(run, link, progress).results()) as batches,
        ):
            run = store.add_results(run, batches)
        yield _conclude(run, bench), bench


def _open_bench(
    model: Model, settings: SweepSettings, earlier: Run | None
) -> AbstractContextManager[Bench]:
    if settings.bench is None:
        sps = settings.samples_per_symbol or 2
        layout = FrameFormat(**earlier.record.frame) if earlier else None
        return nullcontext(SimulatedBench(model, settings.angles_deg, sps, settings.seed, layout))

    from dmrelay._bench.hardware.bench import open_bench

    # A node out of reach is only unknown, unless the design needs its channel.
    spans_deg = node_spans_deg(model.scenario) if settings.adapt else []
    return open_bench(
        settings.bench,
        model,
        [*settings.angles_deg, *(end_deg for span in spans_deg for end_deg in span)],
        calibration=settings.calibration,
        bench_noise=settings.bench_noise,
    )


def _conclude(run: Run, bench: Bench) -> Run:
    record, sent = run.record, run.model
    if not run.settings.artificial_noise:
        sent = replace(sent, an_weights=0 * sent.an_weights)
    result = measured(run.scenario, run.nodes, run.collusion or sounded_collusion(sent, run.nodes))

    adaptation = record.adaptation
    file = None if record.scenario_file == load_scenario().origin else record.scenario_file
    tolerances = Tolerances(
        bench.tolerance_db,
        on_radios=bench.radiates,
        angle_deg=bench.angle_error_deg,
        table_error=adaptation.gain_error if adaptation else 0.0,
    )
    verdict = ModelCheck(run.model, run.probe_noise_mw, tolerances, run.points).verdict(
        bench_findings=bench.check_drift(),
        array_faults=adaptation.faults if adaptation else (),
        nodes=run.nodes,
        measured_rate=result.worst_case_secrecy_rate,
        adapting_command=None if adaptation else run.settings._adapting_command(file),
    )
    run = with_record(
        run,
        state="finished",
        finished=provenance.now(),
        measured=result,
        verdict=verdict,
        **provenance.bench_facts(bench),
    )
    store.write_sounded_response(run)
    store.save_record(run)
    return run
