"""What holds for any scenario."""

import numpy as np
import pytest

from dmrelay._design.sdp import program as forms
from dmrelay._errors import InfeasibleError
from dmrelay._model.model import secrecy_rate
from dmrelay._scenario.scenario import load_scenario
from dmrelay._workflows.solve import solve
from tests.design.checks import OPTIMISERS, checked
from tests.design.random_scenarios import random_scenario
from tests.support import SCENARIOS, outside_data


def check_every_scheme(scenario, table_errors=0.0):
    """`table_errors` is the rate that a measured table may cost, which no bound knows of."""
    best, model = checked(scenario)
    assert 0 <= best.upper_bound - model.secrecy_rate < 1e-4
    safest, safe_model = checked(scenario, "worst-case")
    reached = secrecy_rate(scenario, safe_model.receiver_sinr, safe_model.worst_sinr)
    assert 0 <= safest.upper_bound - reached < 1e-3 + table_errors
    others = [model, safe_model, checked(scenario, "sca")[1], checked(scenario, "slanr")[1]]
    try:
        others.append(checked(scenario, "zf")[1])
    except InfeasibleError:
        assert scenario.harvester
    assert max(other.secrecy_rate for other in others) <= best.upper_bound
    assert max(other.worst_case_secrecy_rate for other in others) <= safest.upper_bound


@pytest.mark.parametrize("seed", range(7))
def test_every_design_is_feasible_and_below_the_bounds(seed):
    check_every_scheme(random_scenario(seed))


@pytest.mark.parametrize("seed", range(100, 112))
def test_more_power_never_lowers_the_optimum(seed):
    scenario = random_scenario(seed)
    rate = checked(scenario)[1].secrecy_rate
    for key in ("relay_dbm", "source_dbm"):
        stronger = scenario.with_values({f"power.{key}": getattr(scenario.power, key) + 1})
        design, model = checked(stronger)
        assert rate <= design.upper_bound < model.secrecy_rate + 1e-4


@pytest.mark.parametrize("seed", range(4))
def test_large_arrays_meet_their_bound(seed):
    design, model = checked(random_scenario(seed, sizes=(64, 128, 256), extras=False))
    assert 0 <= design.upper_bound - model.secrecy_rate < 1e-4


@pytest.mark.parametrize("seed", [224, 671])
def test_sca_finds_its_way_from_a_start_with_no_secrecy(seed):
    design, model = checked(random_scenario(seed), "sca")
    assert model.secrecy_rate > design.upper_bound - 0.01 > 0.1


@pytest.mark.parametrize("scheme", OPTIMISERS)
def test_a_design_repeats_exactly(scheme):
    first, second = (solve(load_scenario(), scheme) for _ in range(2))
    assert np.array_equal(first.W, second.W)
    assert np.array_equal(first.an_weights, second.an_weights)


def with_response(folder, gains_of, **values):
    angles_deg = np.arange(0.0, 181.0)
    table = np.column_stack([angles_deg, np.ascontiguousarray(gains_of(angles_deg)).view(float)])
    np.savetxt(folder / "response.csv", table, delimiter=",")
    values |= {"array.response": str(folder / "response.csv"), "source.angle_deg": 70}
    return load_scenario(SCENARIOS / "paper-5dbm.toml").with_values(values)


def line_array(angles_deg):
    return np.exp(1j * np.pi * np.outer(np.cos(np.radians(angles_deg)), np.arange(6)))


@pytest.mark.parametrize("scheme", OPTIMISERS)
def test_a_table_of_the_ideal_array_gives_the_ideal_rate(tmp_path, scheme):
    """This also holds the complex programs against the real ones."""
    turned = np.exp(1j * np.arange(6) ** 2)
    measured = checked(with_response(tmp_path, lambda a: line_array(a) * turned), scheme)[1]
    ideal = checked(load_scenario(SCENARIOS / "paper-5dbm.toml"), scheme)[1]
    assert measured.secrecy_rate == pytest.approx(ideal.secrecy_rate, abs=5e-3)


@pytest.mark.parametrize("limit", [{}, {"power.element_dbm": 23}])
def test_uneven_elements_and_a_dead_one(tmp_path, limit):
    def gains(angles_deg):
        ripple = 1 + 0.4 * np.sin(np.outer(np.radians(angles_deg), np.arange(6)))
        return line_array(angles_deg) * ripple * [1, 0.5, 0, 2, 1, 1j]

    scenario = with_response(tmp_path, gains, **limit)
    check_every_scheme(scenario)
    design, model = checked(scenario, "colluding")
    assert 1 < model.colluding_secrecy_rate <= design.upper_bound
    assert design.upper_bound < model.colluding_secrecy_rate + 1.1e-3


def test_a_real_measured_array():
    values = {
        "array.response": str(outside_data("arrays/talon-ad7200.csv")),
        "array.elements": 32,
        "receiver.angle_deg": 0,
        "harvester.min_dbm": 0,
        "eavesdropper.1.angle_deg": -30,
        "eavesdropper.2.angle_deg": 20,
    }
    check_every_scheme(load_scenario(SCENARIOS / "paper.toml").with_values(values), 0.1)


def test_the_kernel_gives_the_same_in_pieces(monkeypatch):
    whole = solve(load_scenario())
    monkeypatch.setattr(forms, "_GRAM_ROWS", 5)
    assert solve(load_scenario()).upper_bound == pytest.approx(whole.upper_bound, abs=1e-9)


@pytest.mark.parametrize("seed", [10168, 10268, 10393])
def test_eavesdroppers_that_hear_almost_as_well_as_the_relay(seed):
    """At 50 dB of leaked SINR, the kernel's normal equations are singular to rounding."""
    design, model = checked(random_scenario(seed), "worst-case")
    assert 0 <= design.upper_bound - model.worst_case_secrecy_rate < 1e-3


@pytest.mark.parametrize(
    "array",
    [
        {"array.pattern": "patch"},
        {"array.positions_wavelengths": [[0, 0], [0.5, 0.2], [1.1, 0], [1.5, 0.6], [2, 0], [3, 1]]},
    ],
)
def test_an_array_with_no_symmetry(array):
    values = array | {"harvester.min_dbm": 0, "source.angle_deg": 70}
    check_every_scheme(load_scenario(SCENARIOS / "paper.toml").with_values(values))


def test_a_large_program_says_so_and_shows_its_progress(monkeypatch, caplog):
    solve("paper", "worst-case")
    assert "minutes" not in caplog.text
    monkeypatch.setattr("dmrelay._design.sdp.interior_point._SLOW_WORK", 1000)
    solve("paper")
    assert "at step 1 of" in caplog.text
    assert "at step 6 of" in caplog.text
