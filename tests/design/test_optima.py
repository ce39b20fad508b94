"""The schemes against reference values, each found by a search over beta in a separate program."""

import numpy as np
import pytest

from dmrelay._model.model import Model
from dmrelay._report.design_summary import summarise
from dmrelay._scenario.scenario import load_scenario
from dmrelay._workflows.solve import solve
from tests.design.checks import checked
from tests.support import SCENARIOS

SRM = {
    "paper": 2.2896,
    "paper-5dbm": 2.9287,
    "paper-ber": 1.6220,
    "known-angles": 2.4171,
    "six-eavesdroppers": 2.1436,
    "harvest-limit": 0.9124,
    "strong-relay": 3.5329,
    "quiet-receivers": 12.2171,
    "bench-2": 3.9791,
    "bench-4": 4.2237,
    "elements-16": 2.3775,
    "elements-64": 2.3792,
    "elements-256": 2.3800,
}
WORST_CASE = {
    "paper": 2.1602,
    "paper-5dbm": 2.8269,
    "paper-ber": 1.5038,
    "bench-2": 3.9043,
    "bench-4": 4.1395,
}


def named(name):
    return load_scenario(SCENARIOS / f"{name}.toml")


@pytest.mark.parametrize(("name", "rate"), SRM.items())
def test_srm_reaches_the_optimum_and_proves_it(name, rate):
    design, model = checked(named(name))
    assert model.secrecy_rate == pytest.approx(rate, abs=1e-4)
    assert 0 <= design.upper_bound - model.secrecy_rate < 5e-5
    assert design.an_weights.shape[1] == 1


@pytest.mark.parametrize(("name", "rate"), WORST_CASE.items())
def test_worst_case_holds_on_a_far_finer_grid(name, rate):
    scenario = named(name)
    design, model = checked(scenario, "worst-case")
    leak = max(
        model.sinr_at(
            spy.angle_deg + spy.max_error_deg * np.linspace(-1, 1, 20_001), spy.distance_m
        ).max()
        for spy in scenario.untrusted_nodes
    )
    guaranteed = np.log2((1 + model.sinr(scenario.receiver)) / (1 + leak)) / 2
    assert guaranteed == pytest.approx(rate, abs=5e-4)
    assert guaranteed <= design.upper_bound


def test_srm_guarantees_far_less_than_it_promises():
    assert checked(named("paper"))[1].worst_case_secrecy_rate == pytest.approx(1.444, abs=2e-3)


@pytest.mark.parametrize(("name", "rate"), [("paper", 2.2264), ("paper-5dbm", 2.8083)])
def test_slanr(name, rate):
    assert checked(named(name), "slanr")[1].secrecy_rate == pytest.approx(rate, abs=1e-4)


@pytest.mark.parametrize("name", ["paper", "harvest-limit", "quiet-receivers", "elements-64"])
def test_sca_climbs_to_the_optimum_with_one_an_beam(name):
    design, model = checked(named(name), "sca")
    assert model.secrecy_rate == pytest.approx(SRM[name], abs=1e-3)
    assert design.an_weights.shape[1] == 1
    assert len(design.trace) > 2
    assert np.all(np.diff(design.trace) > 0)
    assert design.trace[-1] == pytest.approx(model.secrecy_rate, abs=1e-6)


def test_zf_puts_its_nulls_where_it_says():
    scenario = named("paper")
    _, model = checked(scenario, "zf")
    powers = model.powers_at([90, 60, 110])
    assert powers.message_mw[1:].max() < 1e-12 * powers.message_mw[0]
    assert powers.an_mw[0] < 1e-12 * powers.message_mw[0]
    assert 0 < model.secrecy_rate < SRM["paper"]


def test_distrusting_the_harvester_silences_it_cheaply(caplog):
    trusting = named("known-angles").with_values({"harvester.min_dbm": 5})
    assert checked(trusting)[1].secrecy_rate == pytest.approx(3.067, abs=1e-3)
    assert "the harvester could decode" in caplog.text
    wary = trusting.with_values({"harvester.trusted": False})
    design, model = checked(wary)
    assert model.secrecy_rate == pytest.approx(3.008, abs=1e-3)
    assert model.sinr(wary.harvester) < 0.05
    assert summarise(wary, design)["warnings"] == []


def test_the_closed_form_is_bounded_by_its_own_measure():
    scenario = named("paper-5dbm").with_values({"array.covariance": "closed-form"})
    design, model = checked(scenario)
    assert 0 <= design.upper_bound - model.secrecy_rate < 5e-5
    assert model.secrecy_rate - checked(scenario, "slanr")[1].secrecy_rate == pytest.approx(
        0.07, abs=1e-3
    )


def test_the_summary_comes_from_the_weights():
    scenario = named("paper")
    design = solve(scenario)
    summary, model = summarise(scenario, design), Model(scenario, design.W, design.an_weights)
    assert summary["secrecy_rate"] == model.secrecy_rate
    assert summary["ergodic_secrecy_rate"] == pytest.approx(2.266, abs=1e-3)
    parts = sum(summary[f"{part}_mw"] for part in ("message", "forwarded_noise", "an"))
    assert parts == pytest.approx(1000, rel=1e-6)
    assert [node["angle_deg"] for node in summary["nodes"]] == [90, 45, 60, 110]
