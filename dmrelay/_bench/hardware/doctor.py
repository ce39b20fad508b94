"""Checks of the libraries and of a bench, from the connection up to the link budget."""

import os
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from dmrelay._bench.drivers.interface import Device, Receiver
from dmrelay._bench.drivers.libraries import installed_version, libad9361, libiio, pyadi
from dmrelay._bench.hardware.bench_file import BenchFile, load_bench
from dmrelay._bench.hardware.bug_report import require_replaceable, write_report
from dmrelay._bench.hardware.link_budget import LinkBudget, deaf
from dmrelay._bench.hardware.preflight import default_scenario, require_channels
from dmrelay._bench.hardware.procedure import (
    calibrate_rig,
    check_wiring,
    dead_elements,
    start_afresh,
)
from dmrelay._bench.hardware.rig import Rig, open_rig
from dmrelay._bench.hardware.safety import connected
from dmrelay._design.solve import design_for
from dmrelay._errors import DeviceError
from dmrelay._model.model import Model
from dmrelay._relay.stream import gnuradio
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import to_db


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
    scenario: Scenario | None = None,
    *,
    report: str | os.PathLike[str] | None = None,
) -> list[Check]:
    """Check the libraries and, with a bench file, its radios and each element.

    Args:
        bench: The bench file. Checking a bench transmits a few frames.
        scenario: Gives the array, and adds a check of the link budget for its default design.
        report: A JSON file for a bug report. It is written even if the bench is refused.

    >>> checks = dmrelay.doctor(report="report.json")
    >>> {check.status for check in checks} <= {"ok", "warning", "fault"}
    True
    """
    checks: list[Check] = []
    radios: dict[str, Device] = {}
    if report:
        require_replaceable(Path(report))
    try:
        settings = load_bench(bench) if bench else None
        checks += _check_libraries()
        if report or not bench:
            checks.append(_check_gnuradio())
        if settings and not any(check.status == "fault" for check in checks):
            model = None
            if scenario:
                design = design_for(scenario)
                model = Model(scenario, design.W, design.an_weights)
            checks.extend(_check_bench(settings, model, radios))  # keeps those before a fault
    except DeviceError as error:
        checks += [Check("bench", "fault", line) for line in str(error).splitlines()]
    except Exception as error:
        checks.append(Check("stopped", "fault", f"{type(error).__name__}: {error}"))
        raise
    finally:
        if report:
            write_report(Path(report), map(asdict, checks), bench, scenario, radios)
    return checks


def _check_libraries() -> Iterator[Check]:
    try:
        major, minor, _ = libiio().version
        yield Check("libiio", "ok", f"{major}.{minor}, with pylibiio {_version('pylibiio')}")
        yield Check("pyadi-iio", "ok", pyadi().__version__)
    except DeviceError as error:
        yield Check("libraries", "fault", str(error))
        return
    try:
        libad9361()
        yield Check("libad9361", "ok", f"with pylibad9361 {_version('pylibad9361')}")
    except DeviceError as error:
        yield Check("libad9361", "warning", f"only an FMComms5 needs it, but {error}")


def _version(package: str) -> str:
    return installed_version(package) or "of unknown version"


def _check_gnuradio() -> Check:
    try:
        return Check(
            "GNU Radio", "ok", f"{gnuradio.installed_version()}, in {gnuradio.find_python()}"
        )
    except DeviceError as error:
        return Check("GNU Radio", "warning", f"only flowgraphs need it, but {error}")


def _check_bench(bench: BenchFile, model: Model | None, met: dict[str, Device]) -> Iterator[Check]:
    with connected(bench) as radios:
        met |= radios.all
        for role, radio in radios.all.items():
            yield Check(role, "ok", f"{radio.uri}: {radio.model}")
        relay = radios.relay
        scenario = model.scenario if model else default_scenario(bench, relay.channels)
        require_channels(bench, scenario, relay)
        counts = f"{relay.channels}, for {scenario.array.elements} elements"
        yield Check("channels", "ok", counts)
        with open_rig(radios, scenario) as rig:
            if bench.positioner:
                yield Check("positioner", "ok", f"reached {rig.angle_deg:g} degrees")
            yield from _check_array(rig, model)
            yield from (Check(role, "fault", reason) for role, reason in radios.lost.items())


def _check_array(rig: Rig, model: Model | None) -> Iterator[Check]:
    first = rig.recovery.run(lambda: start_afresh(rig), rig.radios.reconnect)
    if (boards := len(rig.bench.relays)) > 1:
        yield Check("boards", "ok", f"{boards} share one clock and one trigger")
    dead = dead_elements(rig, first)
    snrs_db = to_db(np.abs(first.gains * rig.amplitude) ** 2) - to_db(first.noise_power)
    for element, snr_db in enumerate(snrs_db):
        if element in dead:
            yield Check(f"element {element}", "fault", dead[element])
        else:
            yield Check(f"element {element}", "ok", f"{rig.port(element)}: SNR {snr_db:.1f} dB")
    if dead:
        return

    _, start = rig.recovery.run(lambda: calibrate_rig(rig), rig.radios.reconnect)
    yield Check("calibration", "ok", f"leaves the elements {start.spread} apart")
    yield from _check_probes(rig)
    doubt = check_wiring(rig, start)
    yield Check("wiring", "warning" if doubt else "ok", doubt or "no swapped cables were found")
    if model:
        budget = LinkBudget.measure(rig, start, model, bench_noise=False)
        for role in budget.levels:
            margin_db = budget.margin_db(role)
            detail = f"{role} is {abs(margin_db):.1f} dB "
            if margin_db >= 0:
                yield Check("link budget", "ok", f"{detail}quieter than the scenario")
            else:
                yield Check("link budget", "warning", f"{detail}too noisy. Raise its rx_gain_db.")
        if rig.first_hop:
            margin_db = rig.first_hop.margin_db
            yield Check("first hop", "ok", f"{margin_db:.1f} dB quieter than the scenario")
    if retried := str(rig.retries):
        yield Check("frames", "warning", retried)
    yield from (Check("retry", "warning", str(entry["fault"])) for entry in rig.recovery.log)


def _check_probes(rig: Rig) -> Iterator[Check]:
    angles_deg = rig.aim(rig.hop.fixed_angles_deg or [rig.angle_deg])
    for role, sounding in zip(map(rig.hop.role_at, angles_deg), rig.soundings(), strict=True):
        if sounding:
            yield _check_headroom(rig.radios.receivers[role])
        elif role not in rig.radios.lost:
            rig.radios.lose(role, deaf(rig.radios.receivers[role]))


def _check_headroom(radio: Receiver) -> Check:
    """The AN's peaks exceed a sounding's by about this much, so that much room must remain."""
    needed_db = 6.0
    headroom_db = -to_db(radio.peak**2)
    detail = f"a sounding peaks {headroom_db:.0f} dB below the full scale of {radio.role}"
    if headroom_db >= needed_db:
        return Check("level", "ok", detail)
    return Check("level", "warning", f"{detail}. Lower {radio.role}.rx_gain_db by 6 dB.")
