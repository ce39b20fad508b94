"""No relay, a split and several antennas, each against the scenario that it reduces to."""

import numpy as np
import pytest

from dmrelay import InputError, Model, load_scenario, solve
from dmrelay._scenario.scenario import Scenario, stored_scenario

PAPER = load_scenario("paper")
RATES = ("secrecy_rate", "worst_case_secrecy_rate", "colluding_secrecy_rate")
SCHEMES = ["srm", "worst-case", "colluding", "slanr", "sca", "zf", "nsp", "no-an"]


def rates(scenario, scheme):
    model = solve(scenario, scheme).model
    return np.array([getattr(model, name) for name in RATES])


def own_rate(scenario, scheme):
    """The rate that the scheme seeks. The others differ between equally good designs."""
    return rates(scenario, scheme)[{"worst-case": 1, "colluding": 2}.get(scheme, 0)]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_no_relay_is_twice_a_relay_with_a_perfect_first_hop(scheme):
    perfect = PAPER.with_values({"power.source_dbm": 100})
    assert own_rate(load_scenario("no-relay"), scheme) == pytest.approx(
        2 * own_rate(perfect, scheme), abs=0.005
    )


def test_no_relay_keeps_to_its_bound_and_forwards_no_noise():
    design = solve("no-relay", "worst-case")
    assert design.upper_bound == pytest.approx(design.model.worst_case_secrecy_rate, abs=1e-3)
    assert not design.model.element_powers.forwarded_noise_mw.any()
    assert not design.W[:, 1:].any()


@pytest.mark.parametrize("scheme", ["srm", "worst-case", "slanr"])
def test_a_split_is_two_nodes_in_one_direction(scheme):
    split = PAPER.with_values({"harvester.split": 0.7, "harvester.min_dbm": 8})
    apart = {"harvester.angle_deg": 90, "harvester.min_dbm": 8}
    apart |= {"harvester.distance_m": 80 / 0.7**0.5, "receiver.distance_m": 80 / 0.3**0.5}
    apart = PAPER.with_values(apart)
    assert own_rate(split, scheme) == pytest.approx(own_rate(apart, scheme), abs=1e-4)
    design = solve(split, scheme)
    other = Model(apart, design.W, design.an_weights)
    assert design.model.harvest_mw == pytest.approx(other.harvest_mw)


def test_a_split_follows_the_receiver_and_is_stored_without_a_place():
    moved = PAPER.with_values({"harvester.split": 0.5}).with_values({"receiver.angle_deg": 80})
    assert moved.harvester.place == moved.receiver.place
    assert Scenario.model_validate(stored_scenario(moved)[0]) == moved


@pytest.mark.parametrize("scheme", ["srm", "worst-case", "colluding"])
def test_four_antennas_on_one_path_hear_as_one_at_half_the_distance(scheme):
    several = PAPER.with_values({"eavesdropper.antennas": 4})
    nearer = PAPER.with_values({"eavesdropper.distance_m": 40})
    assert own_rate(several, scheme) == pytest.approx(own_rate(nearer, scheme), abs=1e-3)
    assert own_rate(several, scheme) < own_rate(PAPER, scheme) - 0.002


def test_a_model_takes_a_name_and_no_an():
    design = solve("paper", "mrt")
    assert Model("paper", design.W, None).secrecy_rate == design.model.secrecy_rate
    with pytest.raises(InputError, match="Give 6 x 6"):
        Model("paper", np.eye(4), None)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"source": None, "first_hop": {}}, "no first hop"),
        ({"power.source_dbm": None}, "source_dbm: missing"),
        ({"harvester.split": 0.5, "harvester.trusted": False}, "part of the receiver"),
        ({"harvester.split": 0.5, "harvester.angle_deg": 45}, "Remove its own place"),
        ({"harvester.split": 1}, "must be below 1"),
    ],
)
def test_keys_that_contradict_each_other_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        PAPER.with_values(values)


def test_two_antennas_cancel_the_jamming():
    jammed = PAPER.with_values({"first_hop.jam_dbm": 30})
    design = solve(jammed, "worst-case")
    pair = Model(jammed.with_values({"eavesdropper.antennas": 2}), design.W, design.an_weights)
    assert design.model.worst_case_secrecy_rate > 2
    assert pair.worst_case_secrecy_rate == 0
