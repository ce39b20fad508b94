"""The Monte Carlo, held against the model's quadrature and against closed forms."""

import numpy as np
import pytest
from scipy.stats import ks_2samp

from dmrelay._design import solve
from dmrelay._model.impairments import element_matrix
from dmrelay._model.model import Model
from dmrelay._phy.randomness import Keystream
from dmrelay._scenario.scenario import load_scenario
from dmrelay._workflows.study.trials import secrecy_rates
from tests.support import SCENARIOS

PAPER = load_scenario(SCENARIOS / "paper.toml")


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
    arrays = (element_matrix(model.scenario.impairments, 6, draws) for _ in range(1500))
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
