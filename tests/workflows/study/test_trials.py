"""The Monte Carlo, held against the model's quadrature and against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom, gamma, ks_2samp, ncx2, norm

from dmrelay._design.choice import choose
from dmrelay._errors import InputError
from dmrelay._model.channels import channel
from dmrelay._model.draws import trial_draws
from dmrelay._model.impairments import element_matrix
from dmrelay._model.model import Model
from dmrelay._model.threats import UNLISTED, guard_sectors
from dmrelay._phy.randomness import Keystream
from dmrelay._scenario.places import Places
from dmrelay._scenario.scenario import load_scenario
from dmrelay._workflows.solve import solve
from dmrelay._workflows.study import trials
from dmrelay._workflows.study.arrivals import unchanged
from dmrelay._workflows.study.case import Case, evaluate
from dmrelay._workflows.study.combining import combined_sinr, whitened
from dmrelay._workflows.study.plan import Study
from tests.support import ROOT

PAPER = load_scenario("paper")
GUARDED = {"eavesdropper": [], "guard.half_width_deg": 15}
JAMMED = {"first_hop": {"jam_dbm": 30, "clear_m": 50}, "power.source_dbm": 20}


def secrecy_rates(model, count, seed):
    return trials.run_trials(model, count, seed).rates


def holds(row, prefix, expected):
    """Whether the row's 95 % interval, half as wide again, holds the probability."""
    low, found, high = (row[f"{prefix}outage{end}"] for end in ("_low", "", "_high"))
    return 0.02 < expected < 0.98 and abs(found - expected) < 1.5 * (high - low) / 2


@pytest.fixture(scope="module")
def model_with():
    design = solve(PAPER)
    return lambda values: Model(PAPER.with_values(values), design.W, design.an_weights)


def test_the_mean_over_angle_errors_is_the_ergodic_rate(model_with):
    model = model_with({"eavesdropper": [PAPER.eavesdroppers[1]]})
    rates = secrecy_rates(model, 10_000, seed=1)
    assert rates.mean() == pytest.approx(model.ergodic_secrecy_rate, abs=4 * rates.std() / 100)
    assert 0 <= rates.min() - model.worst_case_secrecy_rate < 0.01


def test_a_trial_is_the_model_of_the_weights_that_the_faulty_array_radiates(model_with):
    faults = {"element_phases_deg": [0, 8, -5, 3, 0, 9], "element_gains_db": [1, 0, 0, -1, 0, 0]}
    faults |= {"coupling_db": -18, "coupling_phase_deg": 40, "element_order": [0, 1, 3, 2, 4, 5]}
    model = model_with({"impairments": faults, "eavesdropper.max_error_deg": 0})
    array = element_matrix(model.scenario.impairments, 6, Keystream.seeded(0))
    expected = Model(model.scenario, array @ model.W, array @ model.an_weights).secrecy_rate
    assert expected > 0
    assert secrecy_rates(model, 2, seed=7) == pytest.approx([expected, expected], rel=1e-9)


def test_random_errors_are_those_of_the_simulated_array(model_with):
    faults = {"phase_error_deg": 8, "gain_error_db": 1.5, "coupling_db": -18}
    model = model_with({"impairments": faults, "eavesdropper.max_error_deg": 0})
    draws = Keystream.seeded(0)
    arrays = (element_matrix(model.scenario.impairments, 6, draws) for _ in range(500))
    slow = [Model(model.scenario, a @ model.W, a @ model.an_weights).secrecy_rate for a in arrays]
    assert ks_2samp(secrecy_rates(model, 30_000, seed=0), slow).pvalue > 1e-3


def test_phase_errors_cost_the_gain_that_ruze_predicts():
    scenario = PAPER.with_values(
        {"harvester": None, "eavesdropper": [], "power.source_dbm": 90}
        | {"impairments.phase_error_deg": 30}
    )
    design = solve(scenario)
    model = Model(scenario, design.W, design.an_weights)
    gains = (4 ** secrecy_rates(model, 2500, seed=0) - 1) / model.sinr(scenario.receiver)
    coherent = np.exp(-(np.radians(30) ** 2))
    assert gains.mean() == pytest.approx(coherent + (1 - coherent) / 6, abs=4 * gains.std() / 50)


def full_gain(scenario):
    heard_mw = scenario.power.source_mw / 64 + scenario.power.noise_mw
    return np.sqrt([[scenario.power.relay_mw / heard_mw]]), np.zeros((1, 1))


@pytest.mark.parametrize("k_db", [-300, 5])
def test_one_element_has_the_known_outages(k_db):
    """With a loud source, the relay is a plain transmitter with a mean SNR of 1000 g / 0.1."""
    values = {"array.elements": 1, "power.source_dbm": 90, "harvester.min_dbm": 8}
    values |= {"eavesdropper": [{"angle_deg": 60, "distance_m": 320}], "fading.rician_k_db": k_db}
    case = Case(PAPER.with_values(values), choose(full_gain), trials=40_000, target_rate=1)
    row, k, snr, leak = evaluate(case), 10 ** (k_db / 10), 1e4 / 64, 1e4 / 1024
    needed = 10**0.8 / (0.8 * 1000 / 64)
    assert holds(row, "harvest_", ncx2.cdf(2 * (k + 1) * needed, 2, 2 * k))
    if k_db == -300:  # P(1 + X <= 4^R (1 + Y)) for exponential SNRs X and Y
        assert holds(row, "", 1 - snr / (snr + 4 * leak) * np.exp(-(4 - 1) / snr))


def test_outages_match_a_monte_carlo_that_shares_no_code():
    values = {"fading.rician_k_db": 15, "receiver.max_error_deg": 5, "first_hop.loss_db": 20}
    scenario = PAPER.with_values(values | {"impairments.phase_error_deg": 6})
    design, random, count = solve(PAPER, "worst-case"), np.random.default_rng(1), 100_000
    errors = np.exp(1j * np.radians(6) * random.standard_normal((count, 6)))

    def steering(angles_deg):
        return np.exp(-1j * np.pi * np.outer(np.cos(np.radians(angles_deg)), np.arange(6) - 2.5))

    def arriving(angle_deg, error_deg):
        edge = norm.ppf(0.95)
        true_deg = angle_deg + error_deg / edge * norm.ppf(random.uniform(0.05, 0.95, count))
        z = random.standard_normal((count, 6, 2)) @ [1, 1j] / np.sqrt(2)
        gains = errors * (10**0.75 * steering(true_deg) + z).conj() / np.sqrt(384 * (10**1.5 + 1))
        message = 1000 * np.abs(gains @ design.W @ steering(-70)[0]) ** 2 / 384
        rest = np.sum(np.abs(gains @ np.hstack([0.1**0.5 * design.W, design.an_weights])) ** 2, 1)
        apart_m = 80 * np.abs(np.exp(1j * np.radians(true_deg + 70)) - 1)
        fade = np.abs(10**0.75 + random.standard_normal((count, 2)) @ [1, 1j] / np.sqrt(2)) ** 2
        first_slot = 100 * (10 / apart_m) ** 2 * fade / (10**1.5 + 1)
        return message / (rest + 0.1), first_slot, message + rest

    leak = np.maximum(*(sum(arriving(angle_deg, 6)[:2]) for angle_deg in (60, 110)))
    rates = np.log2((1 + arriving(90, 5)[0]) / (1 + leak)) / 2
    row = evaluate(Case(scenario, choose(lambda _: design), 20_000, 0, 1.5, 9.5))
    assert holds(row, "", np.mean(rates <= 1.5))
    assert holds(row, "harvest_", np.mean(0.8 * arriving(45, 0)[2] < 10**0.95))
    assert row["mean_rate"] == pytest.approx(np.maximum(rates, 0).mean(), abs=0.01)


def test_a_design_that_just_meets_the_demand_has_no_harvest_outage():
    assert evaluate(Case(PAPER, "srm", trials=10))["harvest_outages"] == 0


def test_stronger_echoes_cost_more(model_with):
    models = [
        model_with({"room.echo_db": db, "eavesdropper.max_error_deg": 0}) for db in (-200, -20, -6)
    ]
    none, weak, strong = (secrecy_rates(model, 1400, seed=0) for model in models)
    assert none == pytest.approx(models[0].secrecy_rate, abs=1e-6)
    assert none.mean() - 0.02 > weak.mean() > strong.mean() + 0.3
    assert len(set(weak)) == 1400  # over several batches


def null_space_noise(scenario, beams):
    """A matched beam, and AN on some axes of the receiver's null space."""
    h, source = channel(scenario, scenario.receiver), channel(scenario, scenario.source)
    axes = np.linalg.svd(h[None].conj())[2].conj().T[:, 1 : 1 + beams]
    W = 50 * np.outer(h, source.conj()) / np.sqrt(scenario.power.source_mw) / 0.125**3 / 3
    return Model(scenario, W, 10 * axes)


@pytest.mark.parametrize("values", [{}, {"guard.nearest_m": 10}, JAMMED])
def test_trials_on_an_ideal_array_give_the_guard_zones_worst_case(values):
    model = null_space_noise(PAPER.with_values(GUARDED | values), beams=5)
    assert model.worst_case_secrecy_rate > 0.2
    assert secrecy_rates(model, 2, 0) == pytest.approx(model.worst_case_secrecy_rate, abs=1e-4)


@pytest.mark.parametrize(
    ("values", "beams"),
    [
        ({"impairments.phase_error_deg": 0.05, "power.source_dbm": 60}, 1),
        ({"room.echo_db": -20, "fading.rician_k_db": 20}, 5),
    ],
)
def test_the_unlisted_eavesdropper_takes_the_best_angle_of_each_trial(values, beams):
    model = null_space_noise(PAPER.with_values(GUARDED | values), beams)
    [(_, draw)] = trial_draws(model.scenario, 3, seed=0)
    angles_deg = np.linspace([-75, 105], [75, 255], 30_001 if beams == 1 else 1501).reshape(-1, 1)
    sector = guard_sectors(model.scenario)[0]
    rings = [draw.at(UNLISTED).gains(sector.places(angles_deg, ring)) for ring in (0, 0.5, 1)]
    leak = model.sent.powers(np.vstack(rings)).sinr(0).max(axis=0)
    sinr = model.sent.powers(draw.gains(Places.on_arc(90, 80))).sinr(0.1)
    found = trials._unlisted_sinr(model, draw, unchanged(model))
    assert found == pytest.approx(leak, rel=0.02)
    expected = np.maximum(np.log2((1 + sinr) / (1 + found)) / 2, 0)
    assert secrecy_rates(model, 3, seed=0) == pytest.approx(expected)


def test_a_spike_that_lies_between_the_grids_points_is_found():
    def with_nulls(*angles_deg):
        return np.poly(np.exp(-1j * np.pi * np.cos(np.radians(angles_deg))))[::-1, None].conj()

    values = {"array.elements": 3, "power.source_dbm": 90, "guard.half_width_deg": 40}
    scenario = PAPER.with_values(GUARDED | values)
    source = channel(scenario, scenario.source).conj()

    def rate(message_null_deg):
        W = 0.01 * with_nulls(message_null_deg, 160) * source
        return secrecy_rates(Model(scenario, W, 100 * with_nulls(33.3, 90)), 1, seed=0)[0]

    assert rate(33.3) > 1
    assert rate(33.305) < rate(33.3) - 0.5


def test_no_secrecy_at_all_is_an_outage_at_a_target_of_zero():
    assert evaluate(Case(PAPER.with_values({"first_hop": {}}), "zf", trials=10))["outage"] == 1


RAYLEIGH = {"fading.rician_k_db": -300, "fading.known": True}


def noiseless(**keys):
    return {"angle_deg": 60, "distance_m": 1e-3, **keys}


def closed_form_outage(antennas, rate):
    """Of `nsp` with six elements and no relay. The receiver's SNR has a gamma distribution.

    Against five equal beams of AN, the combiner beats an SINR of x with the probability that a
    binomial(5, y / (1 + y)) is below its number of antennas, where y = x / 5.
    """

    def leaks(snr):
        y = max((1 + snr) / 2**rate - 1, 0) / 5
        return binom.cdf(antennas - 1, 5, y / (1 + y))

    return gamma(6, scale=500 / 64 / 6 / 0.1).expect(leaks)


@pytest.mark.parametrize("antennas", [1, 2, 4])
def test_null_space_noise_has_its_textbook_outage_in_rayleigh_fading(antennas):
    values = RAYLEIGH | {"harvester": None, "eavesdropper": [noiseless(antennas=antennas)]}
    row = evaluate(Case(load_scenario("no-relay").with_values(values), "nsp", 20_000, 0, 4))
    assert row["outage_low"] < closed_form_outage(antennas, 4) < row["outage_high"]
    assert row["colluding_outage"] == row["outage"] > 0.02


@pytest.mark.parametrize("antennas", [2, 4])
def test_the_unlisted_eavesdropper_combines_antennas_that_fade_apart(antennas):
    guard = {"half_width_deg": 15, "antennas": antennas}
    values = RAYLEIGH | {"harvester": None, "eavesdropper": [], "guard": guard}
    row = evaluate(Case(load_scenario("no-relay").with_values(values), "nsp", 500, 0, 4))
    assert holds(row, "", closed_form_outage(antennas, 4))


@pytest.mark.parametrize("values", [{"guard.nearest_m": 300}, JAMMED | {"first_hop.loss_db": 30}])
def test_unlisted_antennas_that_hardly_fade_give_the_models_rate(values):
    values = GUARDED | values | {"guard.antennas": 3, "fading.rician_k_db": 300}
    model = null_space_noise(PAPER.with_values(values), beams=5)
    assert model.worst_case_secrecy_rate > 0.2
    assert secrecy_rates(model, 2, 0) == pytest.approx(model.worst_case_secrecy_rate, abs=1e-3)


@pytest.mark.parametrize(("scheme", "done"), [("nsp", "20,000 of"), ("zf", "2 of")])
def test_slow_trials_say_how_far_they_are(scheme, done, monkeypatch, caplog):
    case = Case(PAPER.with_values(RAYLEIGH | {"harvester": None}), scheme, 3)
    evaluate(case)
    assert "trials" not in caplog.text
    monkeypatch.setattr(trials, "_QUIET_S", 0)
    evaluate(replace(case, trials=3 if case.solves_each_trial else 20_000))
    assert done in caplog.text


def test_eavesdroppers_that_cooperate_are_one_with_all_their_antennas():
    crowd = [noiseless(), noiseless(antennas=2, angle_deg=20), noiseless(angle_deg=130)]
    values = RAYLEIGH | {"harvester": None, "eavesdropper": crowd}
    row = evaluate(Case(load_scenario("no-relay").with_values(values), "nsp", 20_000, 0, 4))
    assert holds(row, "colluding_", closed_form_outage(4, 4))
    assert row["outage"] < row["colluding_outage"] - 0.2


@pytest.mark.parametrize("antennas", [1, 3, 9])
def test_the_combiner_is_the_best_one_for_the_best_phase_between_the_slots(antennas):
    random = np.random.default_rng(antennas)
    second = random.standard_normal((antennas, 1, 5, 2)) @ [2, 2j]
    first = random.standard_normal((2, antennas, 1, 2)) @ [3, 3j]

    def best_sinr(phase):
        rows = np.zeros((2 * antennas, 5), complex)
        rows[:antennas] = second[:, 0]
        rows[antennas:, :2] = first[..., 0].T * [1, np.exp(1j * phase)]
        covariance = rows[:, 1:] @ rows[:, 1:].conj().T + np.eye(2 * antennas)
        return np.vdot(rows[:, 0], np.linalg.solve(covariance, rows[:, 0])).real

    expected = max(map(best_sinr, np.linspace(0, 2 * np.pi, 721)))
    assert combined_sinr([whitened(second), tuple(first)]) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("values", [{}, {"first_hop": {"loss_db": 15, "jam_dbm": 0}}])
def test_antennas_with_nothing_drawn_give_the_models_rate(values, model_with):
    model = model_with(values | {"eavesdropper.antennas": 5, "eavesdropper.max_error_deg": 0})
    outcomes = trials.run_trials(model, 2, 0)
    assert outcomes.rates == pytest.approx(model.worst_case_secrecy_rate)
    assert min(outcomes.colluding_rates) >= model.colluding_secrecy_rate - 1e-9 > 0
    if not values:
        assert outcomes.colluding_rates == pytest.approx(model.colluding_secrecy_rate)


@pytest.mark.parametrize("listed", [True, False])
def test_the_first_slot_fades(listed):
    """The relay's slot reaches nobody but the receiver, so only the source leaks."""
    values = {"eavesdropper": [{"angle_deg": 0, "distance_m": 1e4}]}
    values = values if listed else GUARDED | {"guard.nearest_m": 1e4, "first_hop.clear_m": 1}
    values |= {"fading.rician_k_db": 3, "power.source_dbm": 60}
    scenario = PAPER.with_values(values | {"first_hop.loss_db": 0})
    model = Model(scenario, np.zeros((6, 6)), None)
    [(_, draw)] = trial_draws(scenario, 2000 if listed else 40, seed=0)
    heard = trials._listed_sinr(draw, unchanged(model))[0]
    heard += trials._unlisted_sinr(model, draw, unchanged(model))
    k = 10**0.3
    expected = ncx2(2, 2 * k, scale=model.worst_sinr / (2 * k + 2)).rvs(10_000, random_state=0)
    assert ks_2samp(heard, expected).pvalue > 1e-3


@pytest.mark.parametrize("scheme", ["nsp", "mrt"])
@pytest.mark.parametrize("values", [{}, {"guard.half_width_deg": 15, "guard.nearest_m": 300}])
def test_turning_a_matched_design_is_solving_it_again(scheme, values):
    values = values | {"fading": {"rician_k_db": 3, "known": True}, "receiver.max_error_deg": 4}
    model = solve(PAPER.with_values(values), scheme).model
    turned = trials.run_trials(model, 12, 0)
    solved = trials.run_trials(model, 12, 0, lambda known: solve(known, scheme).model.sent)
    assert turned.rates.any()
    assert np.array(turned) == pytest.approx(np.array(solved), rel=1e-5)


def test_a_scheme_that_knows_the_fading_feeds_the_harvester_or_sends_nothing():
    values = {"fading.rician_k_db": 0, "harvester.min_dbm": 3}
    blind, known, greedy = (
        evaluate(Case(PAPER.with_values(values | more), "zf", trials=40))
        for more in ({}, {"fading.known": True}, {"fading.known": True, "harvester.min_dbm": 10.5})
    )
    assert known["harvest_outage"] == 0 < blind["harvest_outage"]
    assert known["mean_rate"] > blind["mean_rate"]
    assert greedy["outage"] >= greedy["harvest_outage"] > 0.3


def test_a_split_harvester_shares_the_receivers_fade():
    harvester = {"split": 0.3, "efficiency": 0.5, "min_dbm": -20}
    values = {"harvester": harvester, "eavesdropper": [], "fading.rician_k_db": 0}
    model = solve(load_scenario("no-relay").with_values(values), "mrt").model
    rates, _, harvests_mw = trials.run_trials(model, 50, 0)
    assert harvests_mw == pytest.approx(0.5 * 0.3 / 0.7 * 0.1 * (2**rates - 1))
    assert np.ptp(rates) > 1


@pytest.mark.parametrize("outage", [0, 0.01])
def test_trials_on_a_site_meet_every_covered_place(outage):
    office = load_scenario(ROOT / "tests/fixtures/rooms/office.toml")
    model = solve(office.with_values({"guard.outage": outage}), "nsp").model
    assert secrecy_rates(model, 2, 0) == pytest.approx(model.worst_case_secrecy_rate)
    faulty = model.heard_in(model.scenario.with_values({"impairments.phase_error_deg": 10}))
    assert secrecy_rates(faulty, 20, 0).mean() < model.worst_case_secrecy_rate - 0.5


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"guard.half_width_deg": 15, "guard.antennas": [1, 17]}, "at most 16"),
        ({"eavesdropper.antennas": [1, 200]}, "at most 256"),
    ],
)
def test_antennas_that_trials_cannot_draw_are_refused(grid, message):
    with pytest.raises(InputError, match=message):
        Study(trials=5, grid=grid | {"fading.rician_k_db": 10}).cases()


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"guard.antennas": [1, 2]}, "^study: on a site, each antenna"),
        ({"guard.radius_m": [0.5, 20, 1]}, "^study: site: only 0 of its places"),
    ],
)
def test_what_a_site_cannot_answer_is_refused_before_any_work(grid, message):
    with pytest.raises(InputError, match=message):
        Study(scenario="office", trials=5, grid=grid).cases()


def test_each_trials_harvest_goes_through_the_rectifiers_curve(model_with, tmp_path):
    curve = tmp_path / "curve.csv"
    curve.write_text("input_dbm,efficiency\n-30,0.1\n30,0.7\n")
    fading = {"fading.rician_k_db": 5}
    inputs_mw = trials.run_trials(model_with(fading), 50, 0).harvests_mw / 0.8
    outcomes = trials.run_trials(model_with(fading | {"harvester.curve": curve}), 50, 0)
    assert outcomes.harvests_mw == pytest.approx(inputs_mw * (0.4 + 0.1 * np.log10(inputs_mw)))
