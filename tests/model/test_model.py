import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from dmrelay import Model, load_scenario, solve
from dmrelay._model.channels import channel
from dmrelay._model.peaks import smooth_maxima
from tests.support import SCENARIOS


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def random_model(seed):
    rng = np.random.default_rng(seed)
    return Model(load_scenario(), gaussian(rng, 6, 6), 3 * gaussian(rng, 6, 2))


@pytest.fixture(scope="module")
def paper():
    scenario = load_scenario(SCENARIOS / "paper.toml")
    design = solve(scenario)
    return Model(scenario, design.W, design.an_weights)


def test_sinr_power_and_harvest_match_a_symbol_level_simulation():
    model, rng, count = random_model(1), np.random.default_rng(2), 200_000
    scenario, noise_mw = model.scenario, model.scenario.power.noise_mw
    x = gaussian(rng, count)
    y = np.sqrt(scenario.power.source_mw) * np.outer(channel(scenario, scenario.source), x)
    y += np.sqrt(noise_mw) * gaussian(rng, 6, count)
    sent = model.W @ y + model.an_weights @ gaussian(rng, 2, count)
    heard = channel(scenario, scenario.receiver).conj() @ sent
    heard += np.sqrt(noise_mw) * gaussian(rng, count)
    gain = np.vdot(x, heard) / np.vdot(x, x)
    harvested = channel(scenario, scenario.harvester).conj() @ sent

    sinr = abs(gain) ** 2 / np.var(heard - gain * x)
    assert model.sinr(scenario.receiver) == pytest.approx(sinr, rel=0.03)
    assert model.element_powers.total_mw == pytest.approx(np.var(sent, axis=1), rel=0.01)
    harvest_mw = scenario.harvester.efficiency * np.var(harvested)
    assert model.harvest_mw == pytest.approx(harvest_mw, rel=0.01)


def test_the_three_rates_of_the_papers_design(paper):
    assert paper.secrecy_rate == pytest.approx(2.2896, abs=1e-3)
    assert paper.ergodic_secrecy_rate == pytest.approx(2.266, abs=2e-3)
    assert paper.worst_case_secrecy_rate == pytest.approx(1.444, abs=5e-3)


def test_the_ergodic_rate_is_a_mean_over_drawn_angles(paper):
    def mean_capacity(spy):
        sigmas = stats.norm.ppf((1 + spy.error_coverage) / 2)
        error = stats.truncnorm(-sigmas, sigmas, scale=spy.max_error_deg / sigmas)
        angles_deg = spy.angle_deg + error.ppf((np.arange(20_000) + 0.5) / 20_000)
        return np.log2(1 + paper.sinr_at(angles_deg, spy.distance_m)).mean()

    leak = max(map(mean_capacity, paper.scenario.eavesdroppers))
    expected = (np.log2(1 + paper.sinr(paper.scenario.receiver)) - leak) / 2
    assert paper.ergodic_secrecy_rate == pytest.approx(expected, abs=1e-5)


@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_no_angle_of_a_sector_beats_its_peak(seed):
    model = random_model(seed)
    for spy in model.scenario.eavesdroppers:
        angles_deg = spy.angle_deg + np.linspace(-1, 1, 5001) * spy.max_error_deg
        finest = model.sinr_at(angles_deg, spy.distance_m).max()
        assert finest * (1 - 1e-9) <= model.sinr_peaks(spy)[1].max() <= finest * 1.001


def test_an_untrusted_harvester_counts_as_an_eavesdropper(paper):
    scenario = paper.scenario.with_values({"harvester.trusted": False})
    model = Model(scenario, paper.W, paper.an_weights)
    leak = max(model.sinr(scenario.harvester), *map(model.mean_sinr, scenario.eavesdroppers))
    expected = np.log2((1 + model.sinr(scenario.receiver)) / (1 + leak)) / 2
    assert model.secrecy_rate == pytest.approx(expected)
    assert model.secrecy_rate < paper.secrecy_rate


@pytest.mark.parametrize("peak", [0, 0.001, 0.1, 4.5, 9.9, 9.999, 10])
def test_a_peak_is_found_next_to_either_end_of_the_grid(peak):
    found = smooth_maxima(lambda x: 1 / (1 + (x - peak) ** 2), np.arange(11.0))
    assert found == pytest.approx([peak], abs=1e-5)


@pytest.mark.parametrize("centre_deg", [75.02, 104.98])
@pytest.mark.parametrize("scheme", ["srm", "worst-case"])
def test_a_receiver_just_inside_a_sector_has_no_guarantee(centre_deg, scheme):
    spy = {"angle_deg": centre_deg, "distance_m": 40, "max_error_deg": 15}
    values = {"array.elements": 4, "power.noise_dbm": -60, "eavesdropper": [spy]}
    scenario = load_scenario().with_values(values)
    design = solve(scenario, scheme)
    assert Model(scenario, design.W, design.an_weights).worst_case_secrecy_rate == 0


@pytest.mark.parametrize(
    ("scheme", "modulation", "rate"),
    [
        ("srm", "qpsk", 0.19),
        ("worst-case", "qpsk", 0.918),
        ("worst-case", "16qam", 1.806),
        ("worst-case", "64qam", 2.015),
    ],
)
def test_the_rate_of_a_real_constellation(paper, scheme, modulation, rate):
    design = solve(paper.scenario, scheme)
    own = paper.scenario.with_values({"waveform.modulation": modulation})
    given = Model(paper.scenario, design.W, design.an_weights).constellation_secrecy_rate(
        modulation
    )
    assert given == pytest.approx(rate, abs=5e-3)
    assert Model(own, design.W, design.an_weights).constellation_secrecy_rate() == given
