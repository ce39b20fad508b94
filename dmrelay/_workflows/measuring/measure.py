"""A sweep from start to verdict: open the bench, adapt if asked, run the loop, judge."""

import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from pathlib import Path

from threadpoolctl import threadpool_limits

from dmrelay._bench.hardware.bench_file import load_bench
from dmrelay._bench.interface import Bench
from dmrelay._bench.simulated import SimulatedBench
from dmrelay._design import Design
from dmrelay._design.constraints import violations
from dmrelay._design.design import check_fits
from dmrelay._errors import InputError, argument, option
from dmrelay._model.model import Model
from dmrelay._phy.frame import FrameFormat
from dmrelay._results import folder as store
from dmrelay._results.agreement import Tolerances
from dmrelay._results.collusion import sounded_collusion
from dmrelay._results.positions import node_spans_deg, probes_in
from dmrelay._results.run import SOUNDINGS_FOLDER, Run, point_files, with_record
from dmrelay._results.secrecy import measured
from dmrelay._results.settings import SweepSettings, format_angles
from dmrelay._results.verdict import ADAPT_ADVICE, ModelCheck
from dmrelay._scenario.scenario import Scenario, load_scenario
from dmrelay._workflows.link import Link, open_link
from dmrelay._workflows.measuring import provenance
from dmrelay._workflows.measuring.adapt import adapt, with_swept_rows
from dmrelay._workflows.measuring.loop import SweepLoop
from dmrelay._workflows.measuring.parallel import angles_on_processes, is_worth_processes
from dmrelay._workflows.measuring.progress import StagedProgress
from dmrelay._workflows.measuring.search import sent_model, survey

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
            again = option("out", str(folder)), option("resume")
            _log.warning("%s keeps %s. Repeat the sweep with %s %s.", folder, what, *again)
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
    model, settings = Model(scenario, design.W, design.an_weights), at_fixed_probes(settings)
    progress = progress or (lambda stage, done, total: None)
    # One BLAS thread each: the probes use the cores, and sums keep one order everywhere.
    with threadpool_limits(1), _open_bench(model, settings, earlier) as bench:
        run = provenance.start(folder, scenario, settings, design, bench, earlier)
        store.begin(run, resumed=earlier is not None)
        if run.record.sounding:
            run = adapt(run, bench, progress)
        if settings.adapt:
            bench.load(run.model)
        if is_worth_processes(run, bench):
            with closing(angles_on_processes(run, bench, progress)) as batches:
                run = store.add_results(run, batches)
        with open_link(bench, run.model, settings) as link:
            run = _measure_missing(run, link, progress)
            if not run.record.places:
                run = _measure_missing(survey(run, bench, progress), link, progress)
        yield _conclude(with_swept_rows(run), bench), bench


@contextmanager
def measuring_nodes(
    scenario: Scenario,
    settings: SweepSettings,
    design: Design,
    folder: Path,
    progress: StagedProgress | None = None,
) -> Iterator[tuple[Run, Bench]]:
    """As `measuring`, for a job that needs only the nodes. They then decide the verdict."""
    with measuring(scenario, settings, design, folder, None, progress) as (run, bench):
        assert run.verdict
        reasons = [
            f"{ADAPT_ADVICE}, add {option('adapt')}." if reason.startswith(ADAPT_ADVICE) else reason
            for reason in (*run.verdict.notes, *run.verdict.reasons)
        ]
        changes = {"agrees": not reasons, "reasons": reasons, "notes": []}
        run = with_record(run, verdict=run.verdict.model_copy(update=changes))
        store.save_record(run)
        yield run, bench


def at_fixed_probes(settings: SweepSettings) -> SweepSettings:
    """With probes that stand still, a sweep measures at their angles."""
    probes_deg = settings.bench and load_bench(settings.bench).fixed_angles_deg
    if not probes_deg:
        return settings
    lacking_deg = [a for a in settings.angles_deg if not probes_in((a, a), probes_deg)]
    if lacking_deg and settings.angles_deg != SweepSettings().angles_deg:
        raise InputError(
            f"{settings.bench}: no probe stands at {lacking_deg[0]:g} degrees. A sweep measures at "
            f"the probes' angles ({format_angles(tuple(probes_deg))}), so leave out "
            f"{argument('angles_deg', '--angles')}."
        )
    return settings.model_copy(update={"angles_deg": tuple(probes_deg)})


def _measure_missing(run: Run, link: Link, progress: StagedProgress) -> Run:
    with closing(SweepLoop(run, link, progress).results()) as batches:
        return store.add_results(run, batches)


def _open_bench(
    model: Model, settings: SweepSettings, earlier: Run | None
) -> AbstractContextManager[Bench]:
    if settings.bench is None:
        sps = settings.samples_per_symbol or 2
        layout = FrameFormat(**earlier.record.frame) if earlier else None
        return nullcontext(SimulatedBench(model, settings.angles_deg, sps, settings.seed, layout))

    from dmrelay._bench.hardware.bench import open_bench

    bench_file = load_bench(settings.bench)
    if bench_file.positioner and model.scenario.guard:
        _log.warning(
            "With a guard zone the array is turned as far round as the positioner reaches. "
            "Leave the cables that slack, or set positioner.limits_deg."
        )
    # A node out of reach is only unknown, unless the design needs its channel.
    spans_deg = (
        node_spans_deg(model.scenario) if settings.adapt and not bench_file.fixed_angles_deg else []
    )
    return open_bench(
        settings.bench,
        model,
        [*settings.angles_deg, *(end_deg for span in spans_deg for end_deg in span)],
        calibration=settings.calibration,
        bench_noise=settings.bench_noise,
    )


def _conclude(run: Run, bench: Bench) -> Run:
    record, computed = run.record, sounded_collusion(sent_model(run), run.nodes)
    result = measured(run.scenario, run.nodes, record.survey, run.collusion, computed)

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
        lost_probes=bench.lost_probes,
        array_faults=adaptation.faults if adaptation else (),
        nodes=run.nodes,
        measured_rate=result.worst_case_secrecy_rate,
        adapting_command=None
        if adaptation
        else run.settings._adapting_command(file, record.overrides),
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
