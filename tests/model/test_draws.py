"""The seam through which element errors, rooms and fading are drawn."""

import numpy as np
import pytest

from dmrelay import load_scenario
from dmrelay._model.channels import channels
from dmrelay._model.draws import ChannelDraw
from dmrelay._scenario.places import Places

PAPER = load_scenario("paper")
OFFICE = PAPER.with_values({"room.preset": "office"})


def arc(angles_deg):
    return Places.on_arc(angles_deg, PAPER.receiver.distance_m)


def ideal(angles_deg):
    return channels(PAPER, angles_deg, PAPER.receiver.distance_m).conj()


def test_the_gains_are_the_scenarios_without_a_room_and_at_the_receiver():
    assert np.array_equal(ChannelDraw(PAPER, 0).gains(arc(range(360))), ideal(range(360)))
    gains = ChannelDraw(OFFICE, 0).gains(arc([90, 60]))
    assert gains[0] == pytest.approx(ideal(90)[0])
    assert gains[1] != pytest.approx(ideal(60)[0], rel=0.1)
    assert ChannelDraw(OFFICE, 0).at("elsewhere").gains(arc(90)) != pytest.approx(
        ideal(90), rel=0.1
    )


def test_a_seed_gives_the_array_that_stored_runs_were_measured_on():
    faults = {"phase_error_deg": 5, "gain_error_db": 1, "coupling_db": -15}
    faults |= {"element_order": [0, 2, 1, 3, 5, 4], "element_phases_deg": [1, 2, 3, 4, 5, 6]}
    gains = ChannelDraw(OFFICE.with_values({"impairments": faults}), 3).gains(arc([20, 100]))
    released = [-0.03024168 - 0.00738028j, 0.05466901 + 0.02936731j]
    assert gains[:, 1] == pytest.approx(released, abs=1e-6)


def test_arrays_drawn_together_vary_as_those_of_single_seeds_do():
    together = ChannelDraw(OFFICE, 0, trials=2000).at("elsewhere").gains(arc(np.full(2000, 60)))
    apart = np.vstack(
        [ChannelDraw(OFFICE, seed).at("elsewhere").gains(arc(60)) for seed in range(200)]
    )
    errors = [np.abs(gains / ideal(60) - 1).mean(axis=1) for gains in (together, apart)]
    assert errors[0].mean() == pytest.approx(errors[1].mean(), abs=4 * errors[1].std() / 200**0.5)
    assert errors[0].std() == pytest.approx(errors[1].std(), rel=0.3)


def test_a_swept_probe_meets_rician_fading_that_is_smooth_in_the_angle():
    faded = PAPER.with_values({"fading.rician_k_db": 10 * np.log10(3)})
    angles_deg = [60, 60.2, 90]
    gains = np.array([ChannelDraw(faded, seed).gains(arc(angles_deg)) for seed in range(400)])
    z = (gains - np.sqrt(3 / 4) * ideal(angles_deg)) / np.sqrt(1 / 64 / 6 / 4)
    first, near, far = z.transpose(1, 0, 2).reshape(3, -1)
    assert np.mean(np.abs(z) ** 2) == pytest.approx(1, abs=0.06)
    assert np.abs([first.mean(), np.mean(first * far.conj())]).max() < 0.08
    assert np.std(first - near) < 0.05
