"""Eavesdroppers that combine their samples, against the textbook formula on plain grids."""

import itertools

import numpy as np
import pytest

from dmrelay import Model, load_scenario, solve
from dmrelay._model import collusion
from dmrelay._model.channels import channels
from dmrelay._model.coalition import Coalition
from dmrelay._model.threats import listed_threats
from tests.design.brute_force import combined_sinr
from tests.design.random_scenarios import scenarios_with
from tests.support import SCENARIOS

PAPER = load_scenario(SCENARIOS / "paper.toml")


def solved(scenario, scheme="srm"):
    design = solve(scenario, scheme)
    return Model(scenario, design.W, design.an_weights)


def textbook_sinr(model, angles_deg):
    """(G m)^H (G Q G^H + noise I)^-1 (G m), for each row of angles."""
    scenario, noise_mw = model.scenario, model.scenario.power.noise_mw
    pairs = zip(np.atleast_2d(angles_deg).T, scenario.untrusted_nodes, strict=True)
    G = np.stack([channels(scenario, at, spy.distance_m) for at, spy in pairs], axis=1).conj()
    hiding = G @ np.hstack([np.sqrt(noise_mw) * model.W, model.an_weights])
    covariance = hiding @ hiding.conj().mT + noise_mw * np.eye(G.shape[1])
    message = G @ model.message_beam
    return np.vecdot(message, np.linalg.solve(covariance, message[..., None])[..., 0]).real


def grid_deg(scenario, points):
    sectors = [
        np.unique(spy.angle_deg + spy.max_error_deg * np.linspace(-1, 1, points))
        for spy in scenario.untrusted_nodes
    ]
    return np.array(list(itertools.product(*sectors)))


@pytest.mark.parametrize(
    ("name", "scheme", "rate"),
    [
        ("paper", "srm", 0.935),
        ("paper", "worst-case", 1.490),
        ("paper-ber", "srm", 0.884),
        ("bench-4", "srm", 1.904),
        ("bench-4", "worst-case", 2.003),
    ],
)
def test_two_that_combine_cancel_much_of_the_an(name, scheme, rate):
    model = solved(load_scenario(SCENARIOS / f"{name}.toml"), scheme)
    assert model.colluding_secrecy_rate == pytest.approx(rate, abs=5e-3)
    assert model.worst_collusion.exact


def test_the_sinr_is_that_of_a_combiner_fitted_to_samples():
    model, rng = solved(PAPER), np.random.default_rng(0)
    h, noise_mw = channels(PAPER, [54, 104, 130], 80), np.array([0.1, 0.4, 0.02])
    beams = np.column_stack([model.message_beam, np.sqrt(0.1) * model.W, model.an_weights])
    mixing = np.hstack([h.conj() @ beams, np.diag(np.sqrt(noise_mw))])
    sources = rng.standard_normal((mixing.shape[1], 200_000)).view(complex)
    error = np.linalg.lstsq((mixing @ sources).T, sources[0])[1][0]
    sinr = np.linalg.norm(sources[0]) ** 2 / error - 1
    assert combined_sinr(model, h, noise_mw) == pytest.approx(sinr, rel=0.02)


@pytest.mark.parametrize("scheme", ["srm", "worst-case"])
@pytest.mark.parametrize("scenario", scenarios_with((2, 3), 6))
def test_no_finer_grid_finds_more(scenario, scheme):
    model = solved(scenario, scheme)
    worst = model.worst_collusion
    finest = textbook_sinr(
        model, grid_deg(scenario, {2: 101, 3: 21}[len(scenario.untrusted_nodes)])
    )
    assert worst.exact
    assert 1 + finest.max() <= (1 + worst.sinr_bound) * (1 + 1e-6)
    assert 1 + textbook_sinr(model, worst.angles_deg)[0] == pytest.approx(1 + worst.sinr, rel=1e-6)
    assert model.colluding_secrecy_rate <= model.worst_case_secrecy_rate


@pytest.mark.parametrize("weak_deg", [(57.123, 113.777), (61.9, 106.31, 141.05)])
def test_a_spike_far_narrower_than_the_grid_is_found(weak_deg):
    """Every eavesdropper is jammed, but at these angles a combination hears none of the AN."""
    spies = [{"angle_deg": a, "distance_m": 80, "max_error_deg": 6} for a in (60, 110, 140)]
    values = {"eavesdropper": spies[: len(weak_deg)], "power.noise_dbm": -80}
    scenario, rng = PAPER.with_values(values), np.random.default_rng(1)
    free = channels(scenario, weak_deg, 80).sum(axis=0)
    an = 10 * rng.standard_normal((6, 2 * len(weak_deg) + 2)).view(complex)
    an -= np.outer(free, free.conj() @ an) / np.vdot(free, free)
    model = Model(scenario, 1e-3 * rng.standard_normal((6, 12)).view(complex), an)
    spike = textbook_sinr(model, weak_deg)[0]
    assert spike > 100 * textbook_sinr(model, grid_deg(scenario, 25)).max()
    assert model.worst_collusion.sinr >= spike * (1 - 1e-6)


def test_the_grid_gives_the_same_in_slabs(monkeypatch):
    model = solved(PAPER.with_values({"array.elements": 32}))
    coalition = Coalition(listed_threats(model.scenario), model.sent.beams)
    grids_deg = coalition.grids_deg(8, 4)
    whole_deg = collusion.hills(coalition, grids_deg)
    monkeypatch.setattr(collusion, "_SLAB_POINTS", 1)
    assert np.array_equal(collusion.hills(coalition, grids_deg), whole_deg)


@pytest.mark.parametrize("scheme", ["srm", "colluding"])
def test_without_the_grid_the_rate_errs_towards_less_secrecy(monkeypatch, scheme):
    exact = solved(PAPER, scheme)
    rate = exact.colluding_secrecy_rate
    for limit in ("_QUICK_POINTS", "_AFFORDABLE_POINTS", "_MAX_POINTS"):
        monkeypatch.setattr(collusion, limit, 0)
    bounded = Model(PAPER, exact.W, exact.an_weights)
    assert rate - 0.3 < bounded.colluding_secrecy_rate <= rate + 1e-9
    assert bounded.worst_collusion.exact == (bounded.colluding_secrecy_rate > rate - 1e-4)


def test_many_sectors_get_a_close_bound():
    angles_deg = [*np.linspace(5, 70, 4), *np.linspace(110, 175, 4)]
    spies = [{"angle_deg": a, "distance_m": 80, "max_error_deg": 3} for a in angles_deg]
    model = solved(PAPER.with_values({"array.elements": 16, "eavesdropper": spies}))
    worst = model.worst_collusion
    assert textbook_sinr(model, grid_deg(model.scenario, 3)).max() <= worst.sinr
    assert worst.sinr <= worst.sinr_bound < 1.02 * worst.sinr


@pytest.mark.parametrize("count", [0, 1])
def test_fewer_than_two_have_no_one_to_collude_with(count):
    model = solved(PAPER.model_copy(update={"eavesdroppers": PAPER.eavesdroppers[:count]}))
    assert model.colluding_secrecy_rate == pytest.approx(model.worst_case_secrecy_rate, abs=1e-12)
    assert len(model.worst_collusion.angles_deg) == count
