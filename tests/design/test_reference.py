"""The fast path against the paper's own programs."""

import numpy as np
import pytest

from dmrelay._design import reference
from dmrelay._errors import InputError, SolverError
from dmrelay._model.angle_error import covariance_root
from dmrelay._model.model import Model
from dmrelay._scenario.scenario import load_scenario
from dmrelay._workflows.solve import solve
from tests.design.checks import checked
from tests.design.random_scenarios import random_scenario
from tests.support import SCENARIOS

PAPER = load_scenario(SCENARIOS / "paper.toml")


@pytest.mark.parametrize(("elements", "scheme"), [(3, "srm"), (2, "sca")])
def test_both_give_the_same_rate(elements, scheme):
    scenario = PAPER.with_values({"array.elements": elements})
    slow, fast = (checked(scenario, scheme, reference=flag)[1] for flag in (True, False))
    assert slow.secrecy_rate == pytest.approx(fast.secrecy_rate, abs=1e-3)


def slanr(model):
    receiver = model.powers_at(model.scenario.receiver.angle_deg).summed()
    roots = [covariance_root(model.scenario, spy) for spy in model.scenario.untrusted_nodes]
    leaked_mw = sum(model.powers(root.T).message_mw.sum() for root in roots)
    return receiver.sinr(leaked_mw + model.scenario.power.noise_mw)


@pytest.mark.parametrize("nudge_db", [0, 1e-9])
@pytest.mark.parametrize("elements", [2, 3])
def test_both_give_the_same_slanr(elements, nudge_db):
    """That is what both maximise. Their rates agree only to the square root of its error."""
    scenario = PAPER.with_values({"array.elements": elements, "power.source_dbm": 30 + nudge_db})
    slow, fast = (checked(scenario, "slanr", reference=flag)[1] for flag in (True, False))
    assert slanr(slow) == pytest.approx(slanr(fast), rel=1e-4)
    assert slow.secrecy_rate == pytest.approx(fast.secrecy_rate, abs=1e-3)


def test_a_relaxed_solution_of_full_rank_loses_nothing():
    paper, rng = reference.Paper(PAPER), np.random.default_rng(0)
    root = rng.standard_normal((36, 72)).view(complex)
    paper.Q.value, paper.Upsilon.value, paper.tau.value = root @ root.conj().T, np.eye(6), 2.0
    model = Model(PAPER, *reference._rank_one(paper))
    sinr = paper.signal().value / paper.interference().value
    power = (np.trace(paper.power_of_w @ paper.Q.value).real + 6) / 2
    harvest = (np.trace(paper.G @ paper.Q.value).real + 1) / 2 / paper.P_min_over_rho
    assert model.sinr(PAPER.receiver) == pytest.approx(sinr)
    assert model.element_powers.total_mw.sum() == pytest.approx(power * PAPER.power.relay_mw)
    assert model.harvest_mw == pytest.approx(harvest * PAPER.harvester.min_mw)


@pytest.mark.parametrize("seed", range(2))
def test_the_papers_search_stays_below_the_bound(seed):
    scenario = random_scenario(seed, sizes=(2, 3), snr_db=(10, 25), extras=False)
    bound = solve(scenario).upper_bound
    assert bound - 1e-3 < checked(scenario, reference=True)[1].secrecy_rate <= bound


@pytest.mark.parametrize(
    ("scheme", "values", "cause"),
    [
        ("zf", {}, "no program for zf"),
        ("srm", {"power.element_dbm": 25}, "power.element_dbm"),
        ("srm", {"array.elements": 64}, "array.elements"),
    ],
)
def test_what_the_paper_does_not_cover_is_refused(scheme, values, cause):
    with pytest.raises(InputError, match=cause):
        solve(PAPER.with_values(values), scheme, reference=True)


def test_a_solver_that_stops_short_is_not_believed(monkeypatch):
    monkeypatch.setitem(reference._SCS, "max_iters", 10)
    with pytest.raises(SolverError, match="cvxpy could not solve"):
        solve(PAPER.with_values({"array.elements": 3}), "slanr", reference=True)
