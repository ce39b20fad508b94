"""A measurement from start to verdict: open the bench, adapt if asked, count, search, judge."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from dmrelay._bench.interface import Bench
from dmrelay._design.design import Design, model_of
from dmrelay._errors import option
from dmrelay._phy.frame import FrameFormat
from dmrelay._report.design_warnings import infeasible
from dmrelay._report.verdict import judge
from dmrelay._results import folder as store
from dmrelay._results.agreement import ModelCheck
from dmrelay._results.collusion import sounded_collusion
from dmrelay._results.positions import node_spans_deg
from dmrelay._results.run import Run, swept_places, with_record
from dmrelay._results.secrecy import measured
from dmrelay._results.settings import SweepSettings, adapting_command
from dmrelay._scenario.places import Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._workflows.measuring import provenance
from dmrelay._workflows.measuring.accumulator import ProbeAccumulator
from dmrelay._workflows.measuring.adapt import adapt, with_findings
from dmrelay._workflows.measuring.batches import node_batches, node_probe, swept_batches
from dmrelay._workflows.measuring.benches import open_bench, plan_bench
from dmrelay._workflows.measuring.link import Link, open_link
from dmrelay._workflows.measuring.loop import measure_batches
from dmrelay._workflows.measuring.parallel import is_worth_processes, measure_on_processes
from dmrelay._workflows.measuring.places import swept_rows, with_reachable_angles
from dmrelay._workflows.measuring.progress import AT_NODES, SWEEPING, StagedProgress, unreported
from dmrelay._workflows.measuring.search import search_sectors, with_positions

_log = logging.getLogger(__name__)


def check_design(scenario: Scenario, design: Design) -> None:
    """Refuse weights that do not fit the array, and warn of those that miss its constraints."""
    warning = infeasible(model_of(scenario, design))
    if warning:
        _log.warning("%s: %s Was it solved for this scenario?", scenario.origin, warning)


@contextmanager
def measuring(
    scenario: Scenario,
    settings: SweepSettings,
    design: Design,
    folder: Path,
    progress: StagedProgress | None = None,
    *,
    earlier: Run | None = None,
    nodes_decide: bool = False,
) -> Iterator[tuple[Run, Bench]]:
    """Finish the run in a claimed folder. The bench stays open, with the run's design loaded.

    The run goes on from `earlier`, if that is given. If `nodes_decide`, the job is no sweep, and
    nodes that are off the model fail its verdict.
    """
    settings = with_reachable_angles(scenario, settings)
    progress = progress or unreported
    model = model_of(scenario, design)
    rows = earlier.record.rows if earlier else swept_rows(model, settings, nodes_only=nodes_decide)
    places = swept_places(scenario, settings, rows)
    if settings.bench:
        facts = plan_bench(settings.bench, scenario).facts
        if facts.turntable and scenario.guard:
            _log.warning(
                "With a guard zone the array is turned as far round as the positioner reaches. "
                "Leave the cables that slack, or set positioner.limits_deg."
            )
        # A node out of reach is only unknown, unless the design needs its channel.
        if settings.adapt and facts.turntable:
            places += Places.on_arc(np.ravel(node_spans_deg(scenario)), scenario.probe_distance_m)
    opening = open_bench(
        settings.bench,
        model,
        places,
        seed=settings.seed,
        samples_per_symbol=settings.samples_per_symbol or 2,
        layout=FrameFormat(**earlier.record.frame) if earlier else None,
        calibration=settings.calibration,
        bench_noise=settings.bench_noise,
    )
    # One BLAS thread each: the probes use the cores, and sums keep one order everywhere.
    with threadpool_limits(1), opening as bench:
        run = provenance.start(folder, scenario, settings, design, bench, earlier)
        run = with_record(run, rows=rows)
        store.begin(run, resumed=earlier is not None)
        if run.record.sounding:
            run = with_positions(adapt(run, bench, progress))
        if settings.adapt:
            bench.load(run.model)
        with open_link(bench, run.model, settings) as link:
            run = _sweep(run, link, progress)
            if not run.record.places:
                run = search_sectors(run, bench, progress)
            run = _measure_nodes(run, link, progress)
        yield _conclude(with_findings(run), bench, nodes_decide), bench


def _sweep(run: Run, link: Link, progress: StagedProgress) -> Run:
    batches = swept_batches(run, link.bench.facts)
    if batches and run.record.places and link.bench.facts.probes == 1:
        batches += node_batches(run, link.bench)  # a turntable takes them on its way
        batches.sort(key=lambda batch: batch.positions[0].place.angle_deg)
    done = len(run.points)
    asked = len(run.swept)

    def report(finished: float, total: float) -> None:
        progress(SWEEPING, done + (asked - done) * finished / total, asked)

    if is_worth_processes(run):
        frames = measure_on_processes(run, link.bench, batches, report)
    else:
        frames = measure_batches(run, link, batches, report)
    with closing(frames):
        return store.add_results(run, frames)


def _measure_nodes(run: Run, link: Link, progress: StagedProgress) -> Run:
    positions = [node_probe(run, link.bench, node) for node in run.record.places]
    beyond = [position for position in positions if not link.bench.reaches(position.place)]
    unreached = [ProbeAccumulator(run, link.layout, position).result() for position in beyond]
    run = store.add_results(run, [unreached])
    frames = measure_batches(run, link, node_batches(run, link.bench), partial(progress, AT_NODES))
    with closing(frames):
        return store.add_results(run, frames)


def _conclude(run: Run, bench: Bench, nodes_decide: bool) -> Run:
    record = run.record
    computed = sounded_collusion(run.sent_model, run.nodes)
    figures = measured(run.scenario, run.nodes, record.survey, run.collusion, computed)
    run = with_record(run, measured=figures)

    how_to_adapt = f"add {option('adapt')}."
    if not nodes_decide:
        command = adapting_command(run.settings, record.scenario_file, record.overrides)
        how_to_adapt = f"run: {command}"
    check = ModelCheck(run, bench.facts.angle_error_deg)
    findings = bench.check_drift()
    lost_probes = bench.faults().lost_probes
    verdict = judge(check, how_to_adapt, findings, lost_probes, nodes_decide=nodes_decide)
    facts = provenance.bench_facts(bench)
    run = with_record(run, state="finished", finished=provenance.now(), verdict=verdict, **facts)
    store.write_counts(run)
    store.save_record(run)
    return run
