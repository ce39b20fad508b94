"""Checks of the libraries and of a bench, from the connection up to the link budget."""

import json
import os
import platform
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from dmrelay._bench.drivers.drivers import PACKAGES, library_findings
from dmrelay._bench.drivers.interface import Device, RadioReceiver
from dmrelay._bench.drivers.libraries import installed_version
from dmrelay._bench.hardware.bench_file import BenchFile, load_bench
from dmrelay._bench.hardware.link_budget import LinkBudget
from dmrelay._bench.hardware.preflight import BenchPlan, default_scenario
from dmrelay._bench.hardware.procedure import (
    calibrate_rig,
    check_wiring,
    dead_elements,
    start_afresh,
)
from dmrelay._bench.hardware.rig import Rig, open_rig
from dmrelay._bench.hardware.safety import connected
from dmrelay._design.solve import design_for
from dmrelay._errors import DeviceError, InputError
from dmrelay._files import limits
from dmrelay._files.atomic import write_atomically
from dmrelay._files.text import read_text
from dmrelay._model.model import Model
from dmrelay._relay.stream import gnuradio
from dmrelay._scenario.scenario import Scenario, as_scenario, stored_scenario
from dmrelay._units import to_db

_REPORT_KIND = "dmrelay doctor report"
_HEADROOM_DB = 6.0  # the AN's peaks exceed a sounding's by about this much


@dataclass(frozen=True)
class Check:
    """One finding of `doctor`.

    Attributes:
        subject: What was checked: a library, a radio, an element or a step of the procedure.
        status: "ok", "warning", or "fault" for something that would stop or spoil a run.
        detail: What was found. Unless all is well, it gives the cause and the remedy.

    >>> check = dmrelay.Check("element 1", "fault", "element 1 is dead. Check the cable on TX2.")
    >>> f"{check.status}: {check.subject}"
    'fault: element 1'
    """

    subject: str
    status: Literal["ok", "warning", "fault"]
    detail: str


def doctor(
    bench: str | os.PathLike[str] | None = None,
    scenario: Scenario | str | os.PathLike[str] | None = None,
    *,
    report: str | os.PathLike[str] | None = None,
) -> list[Check]:
    """Check the libraries and, with a bench file, its radios and each element.

    Args:
        bench: The bench file. Checking a bench transmits a few frames.
        scenario: Gives the array, and adds a check of the link budget for its default design.
        report: A JSON file for a bug report. It is written even if the bench is refused.

    Returns:
        The findings, in the order of the checks. They end at a fault that stops the bench.

    >>> checks = dmrelay.doctor(report="report.json")
    >>> {check.status for check in checks} <= {"ok", "warning", "fault"}
    True
    """
    scenario = None if scenario is None else as_scenario(scenario)
    checks: list[Check] = []
    radios: dict[str, Device] = {}
    if report:
        _require_replaceable(Path(report))
    try:
        settings = load_bench(bench) if bench else None
        uris = [table.uri for table in settings.radios.values()] if settings else []
        checks += [Check(*finding) for finding in library_findings(uris)]
        if report or not bench:
            checks.append(_check_gnuradio())
        if settings and not any(check.status == "fault" for check in checks):
            checks.extend(_check_bench(settings, scenario, radios))  # keeps those before a fault
    except DeviceError as error:
        checks += [Check("bench", "fault", line) for line in str(error).splitlines()]
    except Exception as error:
        checks.append(Check("stopped", "fault", f"{type(error).__name__}: {error}"))
        raise
    finally:
        if report:
            _write_report(Path(report), checks, bench, scenario, radios)
    return checks


def _check_gnuradio() -> Check:
    try:
        return Check(
            "GNU Radio", "ok", f"{gnuradio.installed_version()}, in {gnuradio.find_python()}"
        )
    except DeviceError as error:
        return Check("GNU Radio", "warning", f"only flowgraphs need it, but {error}")


def _check_bench(
    bench: BenchFile, scenario: Scenario | None, met: dict[str, Device]
) -> Iterator[Check]:
    """Each radio that answers is added to `met`."""
    model = design_for(scenario).model if scenario else None
    with connected(bench) as radios:
        met |= radios.all
        for role, radio in radios.all.items():
            yield Check(role, "ok", f"{radio.uri}: {radio.model}")
        plan = BenchPlan(bench, scenario or default_scenario(bench, radios.relay.channels))
        for finding in plan.physics(plan.start_frames):
            yield Check(*finding)
        with open_rig(radios, plan) as rig:
            counts = f"{rig.relay.channels}, for {rig.layout.elements} elements"
            yield Check("channels", "ok", counts)
            if bench.positioner:
                yield Check("positioner", "ok", f"reached {rig.place.angle_deg:g} degrees")
            yield from _check_array(rig, model)
            for role, reason in radios.lost.items():
                yield Check(role, "fault", reason)


def _check_array(rig: Rig, model: Model | None) -> Iterator[Check]:
    first = rig.recovery.run(partial(start_afresh, rig))
    if len(rig.bench.relays) > 1:
        yield Check("boards", "ok", f"{len(rig.bench.relays)} share one clock and one trigger")
    dead = dead_elements(rig, first)
    snrs_db = to_db(np.abs(first.gains * rig.amplitude) ** 2) - to_db(first.noise_power)
    for element, snr_db in enumerate(snrs_db):
        if element in dead:
            yield Check(f"element {element}", "fault", dead[element])
        else:
            yield Check(f"element {element}", "ok", f"{rig.port(element)}: SNR {snr_db:.1f} dB")
    if dead:
        return

    _, start = rig.recovery.run(partial(calibrate_rig, rig))
    yield Check("calibration", "ok", f"leaves the elements {start.spread()} apart")
    places = list(rig.plan.stops.values()) or [rig.place]
    for role, sounding in zip(map(rig.hop.role_at, places), rig.soundings(places), strict=True):
        if sounding:
            yield _check_headroom(rig.radios.receivers[role])
        else:
            rig.radios.lose_deaf(role)
    if not rig.plan.scenario.site:
        doubt = check_wiring(rig, start)
        yield Check("wiring", "warning" if doubt else "ok", doubt or "no swapped cables were found")
    if model:
        yield from _check_noise(rig, LinkBudget(rig, start, model, bench_noise=False))
    if rig.retries.counts:
        yield Check("frames", "warning", str(rig.retries))
    for entry in rig.recovery.log:
        yield Check("retry", "warning", entry["fault"])


def _check_headroom(radio: RadioReceiver) -> Check:
    headroom_db = -to_db(radio.peak**2)
    detail = f"a sounding peaks {headroom_db:.0f} dB below the full scale of {radio.role}"
    if headroom_db >= _HEADROOM_DB:
        return Check("level", "ok", detail)
    return Check("level", "warning", f"{detail}. Lower {radio.role}.rx_gain_db by 6 dB.")


def _check_noise(rig: Rig, budget: LinkBudget) -> Iterator[Check]:
    for role in budget.levels:
        margin_db = budget.margin_db(role)
        detail = f"{role} is {abs(margin_db):.1f} dB"
        if margin_db >= 0:
            yield Check("link budget", "ok", f"{detail} quieter than the scenario")
        else:
            yield Check("link budget", "warning", f"{detail} too noisy. Raise its rx_gain_db.")
    if rig.first_hop:
        margin_db = rig.first_hop.margin_db
        yield Check("first hop", "ok", f"{margin_db:.1f} dB quieter than the scenario")


def _require_replaceable(path: Path) -> None:
    """A slip on the command line must not cost the bench file."""
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if _REPORT_KIND.encode() not in file.read(100):
                raise InputError(f"{path}: exists, and is no earlier report. Choose another name.")


def _write_report(
    path: Path,
    checks: Sequence[Check],
    bench: str | os.PathLike[str] | None,
    scenario: Scenario | None,
    radios: Mapping[str, Device],
) -> None:
    bench_lines = None
    if bench:  # as it was typed, since the fault may be that it cannot be understood
        with suppress(InputError):
            bench_lines = read_text(Path(bench), limits.SETTINGS_BYTES).splitlines()
    packages = ("dmrelay", "numpy", "scipy", "pyzmq", *PACKAGES)
    versions = {package: installed_version(package) for package in packages}
    content = {
        "kind": _REPORT_KIND,
        "format_version": 1,
        "written": datetime.now(UTC).isoformat(timespec="seconds"),
        "system": platform.platform(),
        "versions": {"python": platform.python_version(), **versions},
        "findings": [asdict(check) for check in checks],
        "radios": {role: radio.record() for role, radio in radios.items()},
        "bench_file": bench_lines,
        "scenario": stored_scenario(scenario)[0] if scenario else None,
    }
    write_atomically(path, json.dumps(content, indent=1) + "\n")
