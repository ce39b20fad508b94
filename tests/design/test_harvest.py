"""A harvester with a real rectifier."""

import re

import pytest

from dmrelay._errors import InfeasibleError
from dmrelay._scenario.scenario import load_scenario
from dmrelay._units import from_db, to_db
from dmrelay._workflows.solve import solve
from tests.design.checks import OPTIMISERS, checked
from tests.support import SCENARIOS

PAPER = load_scenario(SCENARIOS / "paper.toml")
SATURATING = {"input_dbm": [-10, 0, 5, 11, 15], "efficiency": [0.04, 0.5, 0.45, 0.3, 0.14]}
BREAKING_DOWN = {"input_dbm": [-10, 0, 3, 6], "efficiency": [0.04, 0.5, 0.5, 0.05]}


def with_curve(curve, min_dbm, **values):
    return PAPER.with_values({"harvester.curve": curve, "harvester.min_dbm": min_dbm, **values})


def input_dbm(model):
    harvester = model.scenario.harvester
    return to_db(model.powers_at(harvester.angle_deg, harvester.distance_m).total_mw[0])


@pytest.mark.parametrize("scheme", OPTIMISERS)
def test_a_demand_on_the_output_is_one_on_the_input(scheme):
    _, model = checked(with_curve(SATURATING, 5.77), scheme)
    assert input_dbm(model) == pytest.approx(11, abs=0.01)
    assert model.harvest_mw == pytest.approx(from_db(5.77), rel=1e-3)


@pytest.mark.parametrize("limit", [{}, {"power.element_dbm": 23}])
@pytest.mark.parametrize("scheme", OPTIMISERS)
def test_a_rectifier_in_the_main_beam_is_not_overdriven(scheme, limit):
    values = limit | {"harvester.angle_deg": 85, "harvester.distance_m": 40}
    free = checked(PAPER.with_values(values | {"harvester.min_dbm": -20}), scheme)[1]
    design, model = checked(with_curve(BREAKING_DOWN, -3, **values), scheme)
    assert input_dbm(model) < 6 < input_dbm(free)
    assert model.harvest_mw == pytest.approx(from_db(-3), rel=1e-2)
    if scheme == "srm":
        assert 0 < model.secrecy_rate <= design.upper_bound < model.secrecy_rate + 1e-4


def test_a_demand_at_the_peak_of_the_curve_is_met():
    _, model = checked(with_curve(BREAKING_DOWN, to_db(0.5 * from_db(3.0))))
    assert 2.9 < input_dbm(model) < 3.1


def test_with_no_secrecy_the_rectifier_is_not_overdriven_either():
    design, _ = checked(with_curve(BREAKING_DOWN, -3, **{"array.elements": 1}))
    assert not design.W.any()


def test_a_demand_out_of_reach_says_what_comes_out():
    far = {"harvester.distance_m": 160}
    with pytest.raises(InfeasibleError, match=r"input of 11.00 dBm and at most 5.91 can") as error:
        solve(with_curve(SATURATING, 5.77, **far))
    reach_dbm = float(re.search(r"at most (\S+) dBm", str(error.value))[1])
    checked(with_curve(SATURATING, reach_dbm, **far))
    with pytest.raises(InfeasibleError):
        solve(with_curve(SATURATING, reach_dbm + 0.011, **far))


def test_a_rectifier_below_its_threshold_gives_nothing():
    with pytest.raises(InfeasibleError, match=r"can deliver nothing.*move the harvester nearer"):
        solve(with_curve(SATURATING, -30, **{"harvester.distance_m": 8000}))
