"""Each effect of a room on its own, against its geometry."""

import numpy as np
import pytest

from dmrelay import InputError, load_scenario
from dmrelay._model.channels import channels
from dmrelay._model.multipath import Rays
from dmrelay._scenario.places import Places
from dmrelay._scenario.room import Room

SCENARIO = load_scenario().with_values({"array.elements": 4})
ANGLES_DEG = np.arange(0.0, 360.0, 2.0)
WAVELENGTH_M = 0.122364


def arc(angles_deg):
    return Places.on_arc(angles_deg, SCENARIO.receiver.distance_m)


def ideal(angles_deg=ANGLES_DEG, scenario=SCENARIO):
    return channels(scenario, angles_deg, scenario.receiver.distance_m).conj()


def change(angles_deg=ANGLES_DEG, seed=0, **sizes):
    return Rays(SCENARIO, Room(**sizes).sizes, seed).gains(arc(angles_deg)) / ideal(angles_deg)


def test_an_empty_room_changes_nothing():
    assert change() == pytest.approx(1)


def test_patches():
    levels = change([90, 30, 0, 270], patch_exponent=1.5)
    assert levels[:, 0] == pytest.approx([1, 0.5**1.5, 0.1259, 0.1259], abs=1e-4)


def test_each_element_has_its_own_ripple():
    logs = np.log(np.hstack([change(seed=seed, ripple_db=0.5) for seed in range(20)])) * 8.686
    assert (logs.real.std(), logs.imag.std()) == pytest.approx((0.5, 0.5), rel=0.1)
    assert np.abs(logs[:, 0] - logs[:, 1]).max() > 0.5


def test_spacing():
    wider = SCENARIO.with_values({"array.spacing_wavelengths": 0.525})
    assert change(spacing_error_percent=5) * ideal() == pytest.approx(ideal(scenario=wider))


def test_coupling_falls_with_distance():
    matrix = np.linalg.lstsq(ideal(), change(coupling_db=-17) * ideal())[0]
    assert 20 * np.log10(np.abs(matrix[0])) == pytest.approx([0, -17, -23.02, -26.54], abs=0.01)


def test_the_wave_is_spherical():
    x_m = (np.arange(4) - 1.5) * WAVELENGTH_M / 2
    lags_rad = 2 * np.pi * x_m**2 / (2 * 2.0) / WAVELENGTH_M
    assert np.angle(change([90], range_m=2)[0]) == pytest.approx(-lags_rad, rel=0.01)


def test_an_array_off_the_axis_swings_towards_the_probe_and_away():
    phases_rad = np.angle(change(axis_offset_m=0.02))
    assert phases_rad.max(axis=0) == pytest.approx(2 * np.pi * 0.02 / WAVELENGTH_M, rel=0.001)


def test_echoes():
    rays = Rays(SCENARIO, Room(echoes=6).sizes, 0)
    levels_db = 20 * np.log10(np.abs(rays.at(arc([70]))[0, :, 0] / ideal([70])[0, 0]))
    assert levels_db[[0, 1, -1]] == pytest.approx([0, -8, -15])
    assert rays.delays_s[[0, 1, -1]] == pytest.approx([0, 5e-9, 40e-9])
    # The floor's echo leaves 55 degrees down, so the array looks shorter to it.
    steps_rad = np.angle(rays.at(arc([60]))[0, :2, 1] / rays.at(arc([60]))[0, :2, 0])
    assert steps_rad == pytest.approx([np.pi / 2, np.pi / 2 * 2 / 3.499], rel=0.001)
    elsewhere = Rays(SCENARIO, Room(echoes=6).sizes, 0, "source")
    assert not np.allclose(rays.gains(arc([70])), elsewhere.gains(arc([70])), rtol=0.05)


def test_a_size_that_is_given_replaces_the_presets():
    assert Room(preset="chamber", echo_db=-20).sizes == Room(preset="chamber").sizes | {
        "echo_db": -20
    }
    with pytest.raises(InputError, match="office"):
        Room(preset="ofice")


def test_a_scenarios_own_patches_are_not_applied_twice():
    patches = SCENARIO.with_values({"array.pattern": "patch", "room.patch_exponent": 1.5})
    assert Rays(patches, patches.room.sizes, 0).gains(arc([30])) == pytest.approx(
        ideal([30], patches)
    )
