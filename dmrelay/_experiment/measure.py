"""A sweep from start to verdict: claim the folder, open the bench, run the loop, judge."""

import logging
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from dmrelay._bench.interface import Bench
from dmrelay._bench.simulated import SimulatedBench
from dmrelay._design import Design
from dmrelay._design.summary import check_fits
from dmrelay._experiment import folder as store
from dmrelay._experiment import provenance
from dmrelay._experiment.loop import Progress, SweepLoop
from dmrelay._experiment.run import Run, point_files
from dmrelay._experiment.settings import SweepSettings
from dmrelay._experiment.verdict import judge
from dmrelay._lab.bench import open_bench
from dmrelay._model import Model
from dmrelay._scenario import Scenario
from dmrelay._stream.engine import open_engine

_log = logging.getLogger(__name__)
_NOTABLE_BREACH = 0.01


def check_design(scenario: Scenario, design: Design) -> None:
    """Refuse weights that do not fit the array, and warn of those that miss its constraints."""
    check_fits(scenario, design)
    for breach in Model(scenario, design.W, design.an_weights)._breaches(_NOTABLE_BREACH):
        _log.warning("%s: the design %s. Was it solved for this scenario?", scenario.origin, breach)


def measure(
    scenario: Scenario,
    settings: SweepSettings,
    design: Design,
    folder: Path,
    earlier: Run | None,
    progress: Progress | None,
) -> Run:
    """Finish the run in a claimed folder, and write all of it but the plots."""
    model = Model(scenario, design.W, design.an_weights)
    try:
        # One BLAS thread each: the probes use the cores, and sums keep one order everywhere.
        with threadpool_limits(1), _open_bench(model, settings) as bench:
            record = provenance.describe(scenario, settings, design, bench, earlier)
            run = Run(folder, scenario, design, earlier.points if earlier else (), record)
            store.begin(run)
            run = _count(run, bench, progress)
            return _conclude(run, bench)
    except BaseException:
        if kept := len(point_files(folder)):
            message = "%s keeps %d of %d angles. Repeat the command with --out %s --resume."
            _log.warning(message, folder, kept, len(settings.angles_deg), folder)
        raise


def _open_bench(model: Model, settings: SweepSettings) -> AbstractContextManager[Bench]:
    if settings.bench is None:
        sps = settings.samples_per_symbol or 2
        bench = SimulatedBench(model, settings.angles_deg, sps, settings.seed)
        return nullcontext(bench)
    return open_bench(
        settings.bench, model, calibration=settings.calibration, bench_noise=settings.bench_noise
    )


def _count(run: Run, bench: Bench, progress: Progress | None) -> Run:
    settings, design = run.settings, run.design
    with (
        open_engine(
            settings.engine, bench.layout, design.W, design.an_weights, flowgraph=settings.flowgraph
        ) as engine,
        closing(SweepLoop(run, bench, engine, progress).points()) as batches,
    ):
        return store.add_points(run, batches)


def _conclude(run: Run, bench: Bench) -> Run:
    verdict = judge(
        run.scenario,
        run.points,
        bench.tolerance_db,
        on_radios=bench.origin != "simulation",
        bench_findings=bench.finish(),
    )
    ending = {"state": "finished", "finished": provenance.now(), "verdict": verdict}
    run = replace(
        run, _record=run._record.model_copy(update=ending | provenance.bench_facts(bench))
    )
    store.write_sounded_response(run)
    store.save_record(run)
    return run
