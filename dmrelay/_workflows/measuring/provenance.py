"""What a run rests on: noted when it starts, and compared when it resumes."""

import hashlib
import platform
from collections.abc import Iterable
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from dmrelay._bench.interface import Bench
from dmrelay._design import Design
from dmrelay._errors import InputError, option
from dmrelay._files import limits
from dmrelay._files.resume import differences
from dmrelay._files.text import read_bytes
from dmrelay._report.design_summary import summarise
from dmrelay._results.record import Record
from dmrelay._results.run import Run, weights_sha256, with_record
from dmrelay._results.settings import SweepSettings
from dmrelay._scenario.scenario import Scenario, scenario_changes, stored_scenario
from dmrelay._units import to_db
from dmrelay._workflows.measuring.benches import plan_bench

_LIBRARIES = ("dmrelay", "numpy", "scipy", "pyzmq", "cryptography", "pyadi-iio", "pylibiio")
_OF_ONE_ATTEMPT = {"started", "calibration", "setup", "bench", "versions", "probe_noise_dbm"}


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def start(
    folder: Path,
    scenario: Scenario,
    settings: SweepSettings,
    design: Design,
    bench: Bench,
    earlier: Run | None,
) -> Run:
    """The run that is about to start, or to go on from `earlier`."""
    facts = bench.facts
    record = Record(
        origin=facts.origin,
        started=now(),
        seed=settings.seed,
        tolerance_db=facts.tolerance_db,
        probe_noise_dbm=to_db(facts.probe_noise_mw),
        scenario_file=scenario.origin,
        overrides=list(scenario.overrides),
        fixed_angles_deg=facts.fixed_angles_deg,
        scenario=stored_scenario(scenario)[0],
        settings=settings,
        design=summarise(earlier.scenario if earlier else scenario, design),
        weights_sha256=weights_sha256(design),
        frame=asdict(facts.layout),
        versions=_versions(),
        flowgraph_sha256=_flowgraph_sha256(settings),
        **bench_facts(bench),
    )
    if settings.bench:
        plan = plan_bench(settings.bench, scenario)
        record = record.model_copy(update={"bench": plan.stored, "bench_identity": plan.identity})
    if not earlier:
        return Run(folder, scenario, design, (), record)
    _refuse(earlier, differences("origin", earlier.origin, facts.origin))
    before = earlier.record
    last = before.model_dump(mode="json", include=_OF_ONE_ATTEMPT) | {"angles": len(earlier.points)}
    return with_record(
        replace(earlier, record=record),
        earlier_attempts=[*before.earlier_attempts, last],
        adaptation=before.adaptation,
        # Stored positions stay, as a search may end on other last digits on another machine.
        places=before.places,
        survey=before.survey,
    )


def bench_facts(bench: Bench) -> dict[str, Any]:
    """The part of the record that changes while a bench runs."""
    setup = dict(bench.metadata())
    return {"calibration": setup.pop("calibration", None), "setup": setup}


def check_unchanged(
    earlier: Run, scenario: Scenario, settings: SweepSettings, design: Design | None
) -> None:
    """Refuse to add angles to a run that measured something else."""
    record = earlier.record
    # Files are compared by content: they may move, and a resumed bench may be recalibrated.
    moving = {"bench", "flowgraph"}
    if "off" not in (settings.calibration, earlier.settings.calibration):
        moving.add("calibration")
    before, after = (
        s.model_dump(mode="json", exclude=moving) for s in (earlier.settings, settings)
    )
    changes = [
        *scenario_changes(earlier.scenario, scenario),
        *differences("settings", before, after),
        *differences("flowgraph", record.flowgraph_sha256, _flowgraph_sha256(settings)),
    ]
    if settings.bench:
        plan = plan_bench(settings.bench, scenario)
        changes += plan.changes_since(record.bench_identity, bench_noise=settings.bench_noise)
    else:
        changes += differences("bench", record.bench_identity, None)
    if design and weights_sha256(design) != earlier.record.weights_sha256:
        changes.append("the design has other weights")
    _refuse(earlier, changes)


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}}


def _flowgraph_sha256(settings: SweepSettings) -> str | None:
    if settings.flowgraph is None:
        return None
    return hashlib.sha256(read_bytes(settings.flowgraph, limits.DOCUMENT_BYTES)).hexdigest()


def _refuse(earlier: Run, changes: Iterable[str]) -> None:
    found = list(changes)
    if found:
        raise InputError(
            f"{earlier.folder}: cannot resume: {'; '.join(found[:6])}. "
            f"Repeat the first sweep with {option('resume')}, or choose another folder."
        )
