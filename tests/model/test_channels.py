import numpy as np
import pytest
from scipy import integrate, stats

from dmrelay import load_scenario, solve
from dmrelay._model.angle_error import closed_form_covariance, covariance_root
from dmrelay._model.channels import AmendedChannel, channel, channel_of, channels


def test_steering_follows_the_stated_convention():
    scenario = load_scenario().with_values({"array.elements": 2})
    # At 60 degrees and half a wavelength the two elements lie a quarter turn apart.
    expected = np.sqrt(0.01 / 2) * np.exp([1j * np.pi / 4, -1j * np.pi / 4])
    np.testing.assert_allclose(channels(scenario, 60, 100.0)[0], expected)


def test_a_measured_table_of_the_ideal_array_gives_the_ideal_channels(tmp_path):
    scenario = load_scenario()
    angles_deg = np.arange(-180, 180.5, 0.5)
    gains = 37 * channels(scenario, angles_deg, 1.0).conj()
    np.savetxt(tmp_path / "ideal.csv", np.c_[angles_deg, gains.view(float)], delimiter=",")
    measured = scenario.with_values({"array.response": str(tmp_path / "ideal.csv")})
    ideal, tabled = (channels(s, [33.3, 90, 141.1], 80.0) for s in (scenario, measured))
    # A table's phase common to all elements means nothing.
    turns = np.exp(1j * np.angle(np.sum(ideal * tabled.conj(), axis=1, keepdims=True)))
    np.testing.assert_allclose(tabled * turns, ideal, atol=1e-3 * np.abs(ideal).max())


@pytest.mark.parametrize(("elements", "max_error_deg"), [(2, 1), (6, 6), (64, 30)])
def test_covariance_equals_the_integral_over_the_truncated_gaussian(elements, max_error_deg):
    values = {"array.elements": elements, "eavesdropper.max_error_deg": max_error_deg}
    scenario = load_scenario().with_values(values)
    spy = scenario.eavesdroppers[0]
    sigmas = stats.norm.ppf((1 + spy.error_coverage) / 2)
    error = stats.truncnorm(-sigmas, sigmas, scale=max_error_deg / sigmas)

    def first_row(error_deg):
        h = channels(scenario, spy.angle_deg + error_deg, spy.distance_m)[0]
        return h[0] * h.conj() * error.pdf(error_deg)

    expected = integrate.quad_vec(first_row, -max_error_deg, max_error_deg, epsrel=1e-10)[0]
    root = covariance_root(scenario, spy)
    np.testing.assert_allclose(root[0] @ root.conj().T, expected, atol=1e-9 * abs(expected[0]))


def test_a_known_angle_has_a_covariance_of_rank_one():
    scenario = load_scenario().with_values({"eavesdropper.max_error_deg": 0})
    spy = scenario.eavesdroppers[0]
    np.testing.assert_allclose(covariance_root(scenario, spy)[:, 0], channel(scenario, spy))


@pytest.mark.parametrize(("elements", "low", "high"), [(2, 0, 1e-4), (16, 0.2, 0.6)])
def test_the_closed_form_holds_for_small_arrays_only(elements, low, high):
    scenario = load_scenario().with_values({"array.elements": elements})
    spy = scenario.eavesdroppers[0]
    root = covariance_root(scenario, spy)
    exact = root @ root.conj().T
    error = np.linalg.norm(closed_form_covariance(scenario, spy) - exact) / np.linalg.norm(exact)
    assert low < error < high


def test_a_frequency_makes_every_wave_spherical():
    scenario = load_scenario().with_values({"array.frequency_hz": 915e6})
    wavelength_m = 299_792_458 / 915e6
    r = np.abs(0.7 * np.exp(1j * np.radians(50)) - (np.arange(6) - 2.5) * wavelength_m / 2)
    gains = np.sqrt((10 / 0.7) ** 2 / 6) * 0.7 / r * np.exp(-2j * np.pi * (r - 0.7) / wavelength_m)
    np.testing.assert_allclose(channels(scenario, 50, 0.7)[0], gains.conj())


def test_a_given_channel_serves_schemes_and_models():
    scenario = load_scenario("paper").with_values({"harvester": None})
    gains = np.random.default_rng(0).normal(size=12).view(complex) / 30
    sounded = scenario.with_channel(
        AmendedChannel(channel_of(scenario), {scenario.receiver.place: gains})
    )
    an = solve(sounded.with_values({"power.relay_dbm": 20}), "nsp").an_weights
    assert np.abs(gains @ an).max() < 1e-12
    assert sounded != scenario
    assert np.array_equal(channels(sounded, 60, 80), channels(scenario, 60, 80))
