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

from dmrelay._bench.hardware.bench_file import load_bench
from dmrelay._bench.interface import Bench
from dmrelay._design import Design
from dmrelay._errors import InputError, option
from dmrelay._files.resume import differences
from dmrelay._files.text import read_bytes
from dmrelay._report.design_summary import summarise
from dmrelay._results.record import Record
from dmrelay._results.run import Run, asked_scenario, weights_sha256, with_record
from dmrelay._results.settings import SweepSettings
from dmrelay._scenario.scenario import Scenario, scenario_changes, stored_scenario
from dmrelay._units import to_db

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
    attempts, modelled = [], earlier.scenario if earlier else scenario
    if earlier:
        _refuse(earlier, differences("origin", earlier.origin, bench.origin))
        last = earlier.record.model_dump(mode="json", include=_OF_ONE_ATTEMPT)
        attempts = [*earlier.record.earlier_attempts, last | {"angles": len(earlier.points)}]
    record = Record(
        origin=bench.origin,
        started=now(),
        seed=settings.seed,
        tolerance_db=bench.tolerance_db,
        probe_noise_dbm=to_db(bench.probe_noise_mw),
        scenario_file=scenario.origin,
        overrides=list(scenario.overrides),
        fixed_angles_deg=[*(bench.fixed_angles_deg or ())] or None,
        scenario=stored_scenario(scenario)[0],
        settings=settings,
        design=summarise(modelled, design),
        adaptation=earlier.record.adaptation if earlier else None,
        weights_sha256=weights_sha256(design),
        frame=asdict(bench.layout),
        versions=_versions(),
        earlier_attempts=attempts,
        **_named_files(settings),
        **bench_facts(bench),
    )
    if not earlier:
        return Run(folder, scenario, design, (), record)
    run, before = replace(earlier, record=record), earlier.record
    # Stored positions stay, as a search may end on other last digits on another machine.
    return run if before.sounding else with_record(run, places=before.places, survey=before.survey)


def bench_facts(bench: Bench) -> dict[str, Any]:
    """The part of the record that changes while a bench runs."""
    setup = dict(bench.metadata())
    return {"calibration": setup.pop("calibration", None), "setup": setup}


def check_unchanged(
    earlier: Run, scenario: Scenario, settings: SweepSettings, design: Design | None
) -> None:
    """Refuse to add angles to a run that measured something else."""
    files = _named_files(settings)
    # Files are compared by content: they may move, and a resumed bench may be recalibrated.
    moving = {"bench", "flowgraph"} | ({"calibration"} if settings.calibration != "off" else set())
    before, after = (
        s.model_dump(mode="json", exclude=moving) for s in (earlier.settings, settings)
    )
    if earlier.settings.calibration == "off":
        before["calibration"] = "off"
    changes = [
        *scenario_changes(asked_scenario(earlier.folder, earlier.record), scenario),
        *differences("settings", before, after),
        *_bench_changes(earlier.record.bench_identity, settings),
        *differences("flowgraph", earlier.record.flowgraph_sha256, files["flowgraph_sha256"]),
    ]
    if design and weights_sha256(design) != earlier.record.weights_sha256:
        changes.append("the design has other weights")
    _refuse(earlier, changes)


def _bench_changes(identity: dict[str, Any] | None, settings: SweepSettings) -> Iterable[str]:
    if settings.bench is None:
        return differences("bench", identity, None)
    return load_bench(settings.bench).changes_since(identity, bench_noise=settings.bench_noise)


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}}


def _named_files(settings: SweepSettings) -> dict[str, Any]:
    facts: dict[str, Any] = dict.fromkeys(["bench", "bench_identity", "flowgraph_sha256"])
    if settings.bench:
        bench = load_bench(settings.bench)
        facts |= {"bench": bench.model_dump(mode="json"), "bench_identity": bench.identity()}
    if settings.flowgraph:
        content = read_bytes(settings.flowgraph, 64 << 20)
        facts["flowgraph_sha256"] = hashlib.sha256(content).hexdigest()
    return facts


def _refuse(earlier: Run, changes: Iterable[str]) -> None:
    if found := list(changes):
        raise InputError(
            f"{earlier.folder}: cannot resume: {'; '.join(found[:6])}. "
            f"Repeat the first sweep with {option('resume')}, or choose another folder."
        )
