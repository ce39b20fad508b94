"""What any healthy bench must do. These tests transmit, and see only what a user can see."""

import numpy as np
import pytest

import dmrelay
from dmrelay._bench.hardware.bench_file import load_bench
from tests.bench.hardware.rooms import is_silent

pytestmark = pytest.mark.needs("libiio", "libad9361")


@pytest.fixture
def bench(dmrelay_bench):
    yield dmrelay_bench
    if dmrelay_bench.path:
        for role, radio in load_bench(dmrelay_bench.path).radios.items():
            if radio.uri.startswith(("ip:", "usb:")):
                assert is_silent(radio.uri), f"{role} was left on"


@pytest.fixture
def radios(bench):
    if not bench.path:
        pytest.skip("the simulated array has no radios")


@pytest.mark.usefixtures("radios")
def test_doctor_finds_every_element_and_no_fault(bench):
    checks = dmrelay.doctor(bench.path, bench.scenario)
    assert [check for check in checks if check.status == "fault"] == []
    subjects = {check.subject for check in checks}
    elements = {f"element {n}" for n in range(bench.scenario.array.elements)}
    assert {*elements, "wiring", "link budget"} <= subjects


@pytest.mark.usefixtures("radios")
def test_calibration_repeats(bench):
    first, second = (dmrelay.calibrate(bench.path, bench.scenario) for _ in range(2))
    turned_deg = (np.subtract(first.phases_deg, second.phases_deg) + 180) % 360 - 180
    assert first.holds_for == second.holds_for
    assert first.gains_db == pytest.approx(second.gains_db, abs=0.2)
    assert first.delays_samples == pytest.approx(second.delays_samples, abs=0.05)
    # Between openings the LO is off, and an FMComms5's two chips need not return in phase.
    assert turned_deg[:2] == pytest.approx(0, abs=2)


def test_sweep_agrees_with_the_model(bench, tmp_path):
    scenario = bench.scenario
    nodes = [scenario.receiver, *scenario.eavesdroppers]
    angles_deg = sorted({*(node.angle_deg for node in nodes), 20, 75, 135})
    settings = dmrelay.SweepSettings(bench=bench.path, angles_deg=angles_deg, bits=50_000)
    run = dmrelay.sweep(scenario, settings, out=tmp_path)

    assert run.verdict.agrees, run.verdict.reasons
    points = {point.angle_deg: point for point in run.points}
    assert points[scenario.receiver.angle_deg].ber < 0.01
    assert all(points[spy.angle_deg].ber > 0.2 for spy in scenario.eavesdroppers)
    for point in run.points:
        if point.sinr_model_db > -10:
            assert point.sinr_db == pytest.approx(point.sinr_model_db, abs=1)
    if bench.path:
        assert run.facts["setup"]["clipped_samples"]["sent"] < 10
