"""The scheme against eavesdroppers that combine their samples."""

import cvxpy as cp
import numpy as np
import pytest

from dmrelay._design.sdp import program as forms
from dmrelay._model.channels import channel
from dmrelay._scenario.scenario import load_scenario
from dmrelay._workflows.solve import solve
from tests.design.checks import checked
from tests.design.random_scenarios import scenarios_with
from tests.support import SCENARIOS

PAPER = load_scenario(SCENARIOS / "paper.toml")
# Each from a separate program, which stopped within 1e-3 of its optimum.
OPTIMA = {
    "paper": 2.1154,
    "paper-5dbm": 2.7998,
    "paper-ber": 1.4619,
    "known-angles": 2.4162,
    "harvest-limit": 0.7917,
    "strong-relay": 3.4766,
    "bench-4": 4.0586,
}


@pytest.mark.parametrize(("name", "rate"), OPTIMA.items())
def test_it_reaches_the_optimum_and_proves_it(name, rate):
    design, model = checked(load_scenario(SCENARIOS / f"{name}.toml"), "colluding")
    assert model.colluding_secrecy_rate == pytest.approx(rate, abs=1.5e-3)
    assert rate - 5e-5 <= design.upper_bound < model.colluding_secrecy_rate + 1.1e-3


@pytest.mark.parametrize("scenario", scenarios_with((2, 3), 5))
def test_it_meets_its_bound_and_no_other_scheme_passes_it(scenario):
    design, model = checked(scenario, "colluding")
    assert 0 <= design.upper_bound - model.colluding_secrecy_rate < 1.1e-3
    assert checked(scenario)[1].colluding_secrecy_rate <= design.upper_bound


def test_more_colluders_than_elements():
    spies = [{"angle_deg": a, "distance_m": 300} for a in (20, 45, 60, 120, 150)]
    scenario = PAPER.with_values({"array.elements": 3, "eavesdropper": spies})
    design, model = checked(scenario, "colluding")
    assert 1 < model.colluding_secrecy_rate <= design.upper_bound
    assert design.upper_bound < model.colluding_secrecy_rate + 1e-4


def test_a_general_solver_gives_the_receiver_no_more_for_the_same_leak():
    """At known angles, with a limit on each element, which makes the program complex."""
    values = {"eavesdropper.max_error_deg": 0, "power.element_dbm": 24.3, "harvester": None}
    scenario = PAPER.with_values(values | {"eavesdropper.1.angle_deg": 75, "array.elements": 4})
    _, model = checked(scenario, "colluding")
    power, beta = scenario.power, model.worst_collusion.sinr
    scale = np.sqrt(power.relay_mw / power.noise_mw)
    d, *spies = (
        scale * channel(scenario, n) for n in (scenario.receiver, *scenario.untrusted_nodes)
    )
    first_hop = power.source_mw * np.linalg.norm(channel(scenario, scenario.source)) ** 2
    message, total = (cp.Variable((4, 4), hermitian=True) for _ in range(2))
    G, sinr = np.conj(spies), model.sinr(scenario.receiver)
    rules = [
        message >> 0,
        total >> (1 + power.noise_mw / first_hop) * message,
        cp.real(cp.trace(total)) <= 1,
        cp.real(cp.diag(total)) <= power.element_mw / power.relay_mw,
        G @ (beta * total - (1 + beta) * message) @ G.conj().T + beta * np.eye(2) >> 0,
    ]
    surplus = cp.real(d.conj() @ ((1 + 1 / sinr) * message - total) @ d)  # 1 at that SINR
    most = cp.Problem(cp.Maximize(surplus), rules).solve("SCS", eps=1e-7)
    assert most == pytest.approx(1, abs=1e-3)


def test_the_kernel_gives_the_same_in_pieces(monkeypatch):
    scenario = PAPER.with_values({"eavesdropper.max_error_deg": 1})
    whole = solve(scenario, "colluding")
    monkeypatch.setattr(forms, "_GRAM_ROWS", 5)
    assert solve(scenario, "colluding").upper_bound == pytest.approx(whole.upper_bound, abs=1e-5)
