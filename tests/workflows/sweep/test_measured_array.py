"""Measure an array, design for it, and measure again."""

from dataclasses import replace

import pytest

from dmrelay import InputError, SweepSettings, load_run, load_scenario, solve, sweep
from tests.support import measure, outside_data
from tests.workflows.sweep.frames import change_captures


def test_a_sounded_response_restores_the_null_that_coupling_fills(tmp_path):
    ideal = load_scenario().with_values(
        {"source.angle_deg": 70, "power.relay_dbm": 35, "eavesdropper.max_error_deg": 0}
    )
    coupled = ideal.with_values({"impairments": {"coupling_db": -10, "coupling_phase_deg": 60}})
    first = measure(tmp_path / "first", coupled, solve(ideal, "zf"), angles_deg="40:120:5")
    before = next(point for point in first.points if point.angle_deg == 110)

    # The table serves the solver. The array itself is still the coupled one.
    tabled = ideal.with_values({"array.response": str(first.folder / "response.csv")})
    second = measure(tmp_path / "second", coupled, solve(tabled, "zf"), angles_deg="110,90")
    after, receiver = second.points

    assert before.sinr_model_db < -60
    assert before.sinr_db > -25
    assert after.sinr_db < before.sinr_db - 15
    assert receiver.ber < 1e-3


def test_a_real_arrays_table_gives_a_design_that_a_sweep_confirms(tmp_path):
    table = outside_data("arrays/talon-ad7200.csv")
    scenario = load_scenario().with_values(
        {
            "array": {"elements": 32, "response": str(table)},
            "source.angle_deg": -40,
            "receiver.angle_deg": 0,
            "harvester.angle_deg": 45,
            "harvester.min_dbm": -5,
            "eavesdropper.1.angle_deg": -25,
            "eavesdropper.2.angle_deg": 20,
        }
    )
    run = measure(tmp_path / "run", scenario, angles_deg="-60:60:5", bits=50_000)
    ber = {point.angle_deg: point.ber for point in run.points}
    assert run.verdict.agrees
    assert ber[0] < 0.01 < 0.3 < min(ber[-25], ber[20])
    assert load_run(run.folder).scenario.array.response == scenario.array.response


@pytest.mark.usefixtures("short_frames")
def test_an_angle_outside_the_table_is_refused(tmp_path):
    table = measure(tmp_path / "first", angles_deg="40:120:5", bits=100).folder / "response.csv"
    scenario = load_scenario().with_values({"source.angle_deg": 70, "array.response": str(table)})
    with pytest.raises(InputError, match="130"):
        sweep(scenario, SweepSettings(angles_deg="90,130"), out=tmp_path / "second")
    assert not (tmp_path / "second").exists()


@pytest.mark.usefixtures("short_frames")
def test_a_positioner_may_stop_just_outside_the_table(tmp_path, monkeypatch):
    table = measure(tmp_path / "first", angles_deg="40:120:2", bits=100).folder / "response.csv"
    scenario = load_scenario().with_values({"source.angle_deg": 70, "array.response": str(table)})
    change_captures(
        monkeypatch, lambda at, capture: replace(capture(), reported_angle_deg=at.angle_deg + 0.2)
    )
    run = measure(tmp_path / "second", scenario, angles_deg="120", bits=20_000)
    assert run.points[0].reported_angle_deg == 120.2
    assert run.verdict.agrees
