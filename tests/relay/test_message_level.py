import pytest

from dmrelay import load_scenario, solve
from dmrelay._design.constraints import violations
from dmrelay._relay.message_level import for_constellation


def turned_down(scenario, modulation):
    design = solve(scenario, "worst-case")
    return design, for_constellation(scenario, design, modulation)


def test_in_a_room_the_power_moves_to_the_an_and_the_rate_doubles():
    solved, quieter = turned_down(load_scenario("office"), "64qam")
    before, after = (each.model.constellation_secrecy_rate("64qam") for each in (solved, quieter))
    assert after > 2 * before
    total_mw = quieter.model.element_powers.total_mw.sum()
    assert total_mw == pytest.approx(solved.model.element_powers.total_mw.sum())


def test_a_design_that_suits_its_constellation_stays_as_it_is():
    solved, kept = turned_down(load_scenario("paper"), "64qam")
    assert kept is solved


def test_a_harvest_that_comes_from_the_message_is_kept():
    harvester = {"split": 0.5, "min_dbm": -60, "efficiency": 0.5}
    solved, quieter = turned_down(
        load_scenario("office").with_values({"harvester": harvester}), "qpsk"
    )
    assert quieter.model.harvest_mw < solved.model.harvest_mw
    assert not violations(quieter.model)
