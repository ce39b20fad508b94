"""Designs for everyone in a room, against places that they never saw."""

import numpy as np
import pytest
from scipy import stats

from dmrelay import InputError, Model, channel, load_scenario, solve
from dmrelay._design.cuts import Cuts, problem_at
from dmrelay._design.srm import optimum
from dmrelay._model.channels import channel_of
from dmrelay._model.site import random_places
from dmrelay._model.threats import site_threat
from dmrelay._scenario.places import Places
from dmrelay._scenario.site_table import SiteTable, read_site_table
from tests.support import ROOT

ROOMS = ROOT / "tests/fixtures/rooms"
TRACED = load_scenario(ROOMS / "office.toml")
EMPTY = load_scenario("office").with_values({"eavesdropper": []})


def sampled(scenario, seed, rows=800):
    """The scenario on a table of some of its places, and the gains to the open places it lacks."""
    generator = np.random.default_rng(seed)
    nodes = Places.of([scenario.receiver.place, scenario.source.place])
    if scenario.site.table:
        places = site_threat(scenario).places
        places = places[generator.permutation(np.flatnonzero(places.rows != nodes.rows[1]))]
    else:
        places = random_places(scenario, rows + 2000, generator)
        places = places[np.linalg.norm(places.positions_m - nodes.positions_m[0], axis=1) > 0.5]
    given = nodes + places[: rows - 2]
    gains = channel_of(scenario).gains
    table = SiteTable("some", gains(given), given.positions_m)
    return scenario.with_values({"site": {"table": table}}), gains(places[rows - 2 :])


def sinr_over(model, gains):
    """That of one antenna with no noise of its own, from the signal model alone."""
    scenario, forwarded = model.scenario, gains @ model.W
    message = scenario.power.source_mw * abs(forwarded @ channel(scenario, scenario.source)) ** 2
    noise = scenario.power.noise_mw * np.linalg.norm(forwarded, axis=1) ** 2
    return message / (noise + np.linalg.norm(gains @ model.an_weights, axis=1) ** 2)


def white_rate(scenario):
    shares = np.arange(0.5, 1, 0.02)
    return max(solve(scenario, "nsp", an_share=a).model.worst_case_secrecy_rate for a in shares)


def test_the_image_method_matches_a_ray_tracer():
    traced = read_site_table(ROOMS / "empty-concrete.csv")
    gains = channel_of(EMPTY).gains(Places.at_positions(traced.positions_m))
    assert np.linalg.norm(gains - traced.gains) < 10 ** (-27 / 20) * np.linalg.norm(traced.gains)


def test_with_no_reflection_a_room_is_free_space():
    free = {"site": None, "guard": None, "path_loss.reference_m": EMPTY.array.wavelength_m}
    gains = channel(EMPTY.with_values({"site.reflections": 0}), EMPTY.receiver)
    expected = channel(EMPTY.with_values(free), EMPTY.receiver) * np.sqrt(6) / (4 * np.pi)
    np.testing.assert_allclose(gains / gains[0], expected / expected[0], rtol=1e-4)
    np.testing.assert_allclose(abs(gains), abs(expected), rtol=1e-4)


@pytest.mark.parametrize(("outage", "rate"), [(0, 2.577), (0.01, 3.376)])
def test_white_an_has_the_reference_rate(outage, rate):
    assert white_rate(TRACED.with_values({"guard.outage": outage})) == pytest.approx(rate, abs=0.01)


@pytest.mark.parametrize(
    "scenario", [TRACED, *(EMPTY.with_values({"array.elements": count}) for count in (4, 8))]
)
def test_unseen_places_bear_out_the_claim(scenario):
    beaten = unseen = 0
    for seed in range(4):
        some, others = sampled(scenario, seed)
        model = solve(some, "worst-case").model
        assert model.worst_sinr == pytest.approx(sinr_over(model, some.site.table.gains[1:]).max())
        assert model.worst_case_secrecy_rate > white_rate(some) - 0.001
        assert model.uncovered_share <= 0.01
        beaten += np.count_nonzero(sinr_over(model, others) > model.worst_sinr)
        unseen += len(others)
    assert beaten / unseen < model.uncovered_share


def test_fitting_beats_white_an_and_never_sees_the_places_that_vouch_for_it():
    some, _ = sampled(TRACED, 1)
    design = solve(some, "worst-case")
    assert design.model.worst_case_secrecy_rate > white_rate(some) + 0.1

    # The same design comes out if those places all have the channel that is worst for white AN.
    site, table = site_threat(some), some.site.table
    worst, _ = solve(some, "nsp").model.worst_place(site)
    gains = table.gains.copy()
    gains[site.places.rows[~site.for_fitting]] = gains[worst.row]
    other = some.with_values({"site.table": SiteTable("other", gains, table.positions_m)})
    covariances = [
        d.an_weights @ d.an_weights.conj().T for d in (design, solve(other, "worst-case"))
    ]
    np.testing.assert_allclose(*covariances, atol=1e-3)


def test_an_outage_leaves_its_share_uncovered_and_says_so():
    model = solve(TRACED.with_values({"guard.outage": 0.02}), "worst-case").model
    site = site_threat(model.scenario)
    uncovered = model.overheard(site, site.places).sinr > model.worst_sinr
    assert uncovered.sum() == int(0.02 * len(site.places))
    witnesses = uncovered[~site.for_fitting]
    failures = witnesses.sum()
    assert stats.binom.cdf(failures, len(witnesses), model.uncovered_share) == pytest.approx(0.025)


def test_noisy_rows_lower_the_rate_below_the_true_one():
    some, _ = sampled(TRACED, 0, rows=200)
    table = some.site.table
    variance = 0.003 * np.mean(abs(table.gains) ** 2, axis=1)
    variance[:2] = 0
    noise = np.random.default_rng(0).normal(size=(200, 12)).view(complex) / np.sqrt(2)
    gains = table.gains + np.sqrt(variance)[:, None] * noise
    noisy = SiteTable("noisy", gains, table.positions_m, error_variance=variance)
    design = solve(some.with_values({"site.table": noisy}), "worst-case")
    truth = Model(some, design.W, design.an_weights).worst_case_secrecy_rate
    assert truth - 0.5 < design.model.worst_case_secrecy_rate < truth - 0.05


def test_the_receiver_can_count_on_its_sinr_whatever_the_error_of_its_row():
    some, _ = sampled(TRACED, 0, rows=100)
    table = some.site.table
    row = table.gains[0]
    variance = np.zeros(100)
    variance[0] = 0.003 * np.mean(abs(row) ** 2)
    noisy = SiteTable("noisy", table.gains, table.positions_m, error_variance=variance)
    model = solve(some.with_values({"site.table": noisy}), "worst-case").model

    errors = np.random.default_rng(0).normal(size=(2000, 12)).view(complex)
    errors *= np.sqrt(6 * variance[0]) / np.linalg.norm(errors, axis=1, keepdims=True)
    lowest = model.powers((row + errors).conj()).sinr(some.power.noise_mw).min()
    assert lowest / 2 < model.assured_sinr <= lowest < 0.9 * model.receiver_sinr


@pytest.mark.parametrize("scheme", ["srm", "worst-case", "colluding", "slanr", "zf", "sca"])
def test_every_scheme_feeds_a_harvester_in_a_room(scheme):
    harvester = {"position_m": [1.5, 0.5], "min_dbm": -42, "efficiency": 0.5}
    spies = [{"position_m": [0.15, 1.25]}, {"angle_deg": 40, "distance_m": 3, "max_error_deg": 1}]
    scenario = EMPTY.with_values({"harvester": harvester, "eavesdropper": spies})
    model = solve(scenario, scheme).model
    assert model.harvest_mw > 10**-4.2 * (1 - 1e-5)
    assert model.secrecy_rate > 1
    if scheme in ("worst-case", "colluding"):
        assert model.worst_case_secrecy_rate > 1


def test_a_survey_has_names_and_no_coordinates():
    some, _ = sampled(TRACED, 0, rows=100)
    table = SiteTable("survey", some.site.table.gains, names=("receiver", *[""] * 99))
    values = {"site.table": table, "receiver": {}, "source": {"angle_deg": 60, "distance_m": 300}}
    scenario = some.with_values(values)
    model = solve(scenario, "worst-case").model
    assert model.worst_sinr == pytest.approx(sinr_over(model, table.gains[1:]).max())
    assert model.uncovered_share == pytest.approx(1 - 0.025 ** (1 / 99))
    free = scenario.with_values({"site": None, "guard": None})
    assert np.array_equal(channel(scenario, scenario.source), channel(free, free.source))


@pytest.mark.parametrize(
    ("scenario", "values", "message"),
    [
        (TRACED, {"receiver.position_m": [0.3, 2.4]}, r"receiver: .* no row .* The nearest is"),
        (TRACED, {"eavesdropper": [{}]}, 'no row named "eavesdropper 1"'),
        (TRACED, {"array.elements": 4}, "Set elements = 6"),
        (TRACED, {"guard.radius_m": 50}, "only 0 of its places"),
        (TRACED, {"first_hop": {}}, "no channel from the source"),
        (TRACED, {"room.preset": "office"}, r"\[room\] cannot"),
        (TRACED, {"site.size_m": [8, 6, 3]}, "either table"),
        (EMPTY, {"receiver.position_m": [0, 5.1]}, "receiver: it may stand outside the room"),
        (EMPTY, {"receiver.position_m": [1]}, "not two numbers"),
        (EMPTY, {"receiver": {"angle_deg": 80, "position_m": [0, 1]}}, "position_m replaces"),
        (EMPTY, {"site.relay_m": [0.1, 1, 1]}, "through a wall"),
        (EMPTY, {"site.relay_m": [3, 1, 4]}, "outside size_m"),
        (EMPTY, {"array.frequency_hz": None}, "needs array.frequency_hz"),
        (EMPTY, {"site": None}, "half_width_deg: missing"),
        (EMPTY, {"site": None, "guard.half_width_deg": 15}, "need a .site."),
    ],
)
def test_a_site_that_cannot_answer_says_why(scenario, values, message):
    with pytest.raises(InputError, match=message):
        solve(scenario.with_values(values), "worst-case")


def test_weights_that_were_fitted_to_every_place_get_a_share_that_shows_it():
    some, others = sampled(TRACED, 0, rows=100)
    problem = problem_at(some, [Cuts.at(site_threat(some), site_threat(some).places)])
    model = Model(some, *problem.weights(optimum(problem)[0]))
    beaten = np.mean(sinr_over(model, others) > model.worst_sinr)
    assert solve(some, "nsp").model.uncovered_share < beaten < model.uncovered_share
