"""Soundings as a channel."""

import numpy as np
import pytest

from dmrelay import load_scenario
from dmrelay._model.channels import channel_of
from dmrelay._model.draws import ChannelDraw
from dmrelay._model.soundings import ArcSoundings, ProbeSoundings, sounding_step_deg
from dmrelay._scenario.places import Places
from dmrelay._workflows.measuring.soundings import angles_across

ROOM = {"room": {"echo_db": -8, "coupling_db": -17, "spacing_error_percent": 5}}


def worst_error(found, true):
    """Apart from each row's common phase, as a share of the largest gain."""
    aligned = found * np.exp(1j * np.angle(np.vecdot(found, true)))[:, None]
    return np.abs(aligned - true).max() / np.abs(true).max()


@pytest.mark.parametrize("name", ["bench-2", "paper", "elements-16"])
def test_the_channel_follows_the_array_between_its_soundings(name):
    scenario, rng = load_scenario(name).with_values(ROOM), np.random.default_rng(0)
    draw, distance_m = ChannelDraw(scenario, 1), scenario.probe_distance_m
    # Each has a phase of its own, and two of them lie nearly at one angle.
    angles_deg = angles_across([(30, 150)], sounding_step_deg(scenario), also=[70, 70.001])
    factors = np.exp(6j * rng.random(len(angles_deg))) * rng.normal(1, 1e-4, len(angles_deg))
    gains = draw.gains(Places.on_arc(angles_deg, distance_m)) * factors[:, None]
    sounded = ArcSoundings(
        scenario, dict(zip(Places.on_arc(angles_deg, distance_m), gains, strict=True))
    )
    assert sounded.spans_deg == [(30, 150)]
    for turn_deg in (0, -360):
        between = Places.on_arc(np.linspace(30, 150, 481) + turn_deg, distance_m / 3)
        assert worst_error(sounded.gains(between), draw.gains(between)) < 0.005
    elsewhere = Places.on_arc([20, -90], distance_m)
    assert np.array_equal(sounded.gains(elsewhere), channel_of(scenario).gains(elsewhere))


def test_fixed_probes_give_their_own_gains_and_carry_an_elements_error_between_them():
    scenario = load_scenario("bench-4")
    probes, between = Places.on_arc([115, 60, 90], 2), Places.on_arc([10, 75, 200], 5)
    modelled, errors = channel_of(scenario), np.array([1, 0.8j, 1.1, 1 - 0.2j])
    gains = modelled.gains(probes) * errors * np.exp([[1j], [2j], [3j]])
    sounded = ProbeSoundings(scenario, dict(zip(probes, gains, strict=True)))
    assert worst_error(sounded.gains(probes), gains) < 1e-12
    assert worst_error(sounded.gains(between), modelled.gains(between) * errors) < 1e-12
