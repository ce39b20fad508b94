import pytest

from dmrelay import load_scenario, solve
from dmrelay._design.constraints import violations
from dmrelay._relay.message_level import for_constellation


def turned_down(scenario, modulation):
    model = solve(scenario, "worst-case").model
    return model, for_constellation(model, modulation)


def test_in_a_room_the_power_moves_to_the_an_and_the_rate_doubles():
    solved, quieter = turned_down(load_scenario("office"), "64qam")
    before, after = (each.constellation_secrecy_rate("64qam") for each in (solved, quieter))
    assert after > 2 * before
    total_mw = quieter.element_powers.total_mw.sum()
    assert total_mw == pytest.approx(solved.element_powers.total_mw.sum())


def test_the_receiver_keeps_the_sinr_that_is_asked_for():
    solved, lowest = turned_down(load_scenario("bench-4"), "qpsk")
    assert lowest.receiver_sinr < 100 <= for_constellation(solved, "qpsk", 100).receiver_sinr < 160


def test_a_design_that_suits_its_constellation_stays_as_it_is():
    solved, kept = turned_down(load_scenario("paper"), "64qam")
    assert kept is solved


def test_a_harvest_that_comes_from_the_message_is_kept():
    harvester = {"split": 0.5, "min_dbm": -60, "efficiency": 0.5}
    solved, quieter = turned_down(
        load_scenario("office").with_values({"harvester": harvester}), "qpsk"
    )
    assert quieter.harvest_mw < solved.harvest_mw
    assert not violations(quieter)
