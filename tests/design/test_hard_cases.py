"""Degenerate geometry, extreme numbers, and demands that cannot be met."""

import json
import math
import re

import numpy as np
import pytest

from dmrelay._design import Design, schemes
from dmrelay._errors import InfeasibleError, InputError, SolverError
from dmrelay._report.design_summary import summarise
from dmrelay._scenario.scenario import load_scenario
from dmrelay._workflows.solve import solve
from tests.design.checks import OPTIMISERS, checked
from tests.support import SCENARIOS

PAPER = load_scenario(SCENARIOS / "paper.toml")
KNOWN = {"eavesdropper.max_error_deg": 0}
NO_SECRECY = {
    "on the receiver": KNOWN | {"eavesdropper.1.angle_deg": 90},
    "on its mirror image": KNOWN | {"eavesdropper.1.angle_deg": -90},
    "in a grating lobe": KNOWN | {"array.spacing_wavelengths": 2},
    "at the other endfire": KNOWN | {"receiver.angle_deg": 0, "eavesdropper.1.angle_deg": 180},
    "a spying harvester there": {"harvester.angle_deg": 90, "harvester.trusted": False},
    "one element": {"array.elements": 1},
    "a source that is not heard": {"power.source_dbm": -200},
}
SOME_SECRECY = {
    "behind the receiver": KNOWN | {"eavesdropper.1.angle_deg": 90, "eavesdropper.distance_m": 200},
    "a harvester on the receiver": {"harvester.angle_deg": 90},
    "a receiver at endfire": {"receiver.angle_deg": 0},
    "twins": {"eavesdropper.angle_deg": 60},
    "as many eavesdroppers as elements": {"array.elements": 2},
    "140 dB of SNR": {"power.noise_dbm": -130},
    "an eavesdropper a millimetre away": {"eavesdropper.distance_m": 1e-3},
    "a limit on each element": {"power.element_dbm": 22, "harvester.min_dbm": 8},
}


@pytest.mark.parametrize("scheme", OPTIMISERS)
@pytest.mark.parametrize("case", NO_SECRECY)
def test_no_secrecy_is_a_design_and_a_warning(case, scheme, caplog):
    scenario = PAPER.with_values(NO_SECRECY[case])
    design, model = checked(scenario, scheme)
    assert model.secrecy_rate < 1e-9
    assert "no positive secrecy rate" in caplog.text
    assert (design.upper_bound or 0) < 1e-5
    json.dumps(summarise(scenario, design), allow_nan=False)


@pytest.mark.parametrize("case", SOME_SECRECY)
def test_awkward_geometry_meets_its_bound(case):
    scenario = PAPER.with_values(SOME_SECRECY[case])
    design, model = checked(scenario)
    assert 1 < model.secrecy_rate <= design.upper_bound < model.secrecy_rate + 1e-4
    for scheme in OPTIMISERS[1:]:
        assert checked(scenario, scheme)[1].secrecy_rate <= design.upper_bound


def test_one_element_holds_back_its_power():
    """With no direction to choose, the optimum is a search over one gain."""
    values = {"array.elements": 1, "eavesdropper.distance_m": 300, "harvester.min_dbm": -20}
    sent_mw, first_hop = np.linspace(0, 1000, 100_001), 1000 / 64 / 0.1

    def capacity(distance_m):
        second_hop = sent_mw * (10 / distance_m) ** 2 / 0.1
        return np.log2(1 + first_hop * second_hop / (first_hop + second_hop + 1)) / 2

    rates = capacity(80) - capacity(300)
    _, model = checked(PAPER.with_values(values))
    assert model.secrecy_rate == pytest.approx(rates.max(), abs=1e-5)
    assert model.element_powers.total_mw[0] == pytest.approx(sent_mw[rates.argmax()], rel=1e-2)


@pytest.mark.parametrize("scheme", OPTIMISERS)
def test_with_no_one_else_the_relay_is_matched(scheme):
    alone = PAPER.model_copy(update={"harvester": None, "eavesdroppers": ()})
    snr = 1000 / 64 / 0.1
    rate = math.log2(1 + snr**2 / (2 * snr + 1)) / 2
    assert checked(alone, scheme)[1].secrecy_rate == pytest.approx(rate, abs=1e-5)


def test_zf_with_no_freedom_sends_no_message():
    design, model = checked(load_scenario(SCENARIOS / "six-eavesdroppers.toml"), "zf")
    assert not design.W.any()
    assert model.secrecy_rate == 0


@pytest.mark.parametrize(("elements", "error_deg"), [(6, 2), (1024, 0)])
def test_sixty_four_eavesdroppers(elements, error_deg):
    angles_deg = [*np.linspace(5, 70, 32), *np.linspace(110, 175, 32)]
    spy = PAPER.eavesdroppers[0]
    spies = [
        spy.model_copy(update={"angle_deg": a, "max_error_deg": error_deg}) for a in angles_deg
    ]
    scenario = PAPER.with_values({"array.elements": elements})
    design, model = checked(scenario.model_copy(update={"eavesdroppers": tuple(spies)}))
    assert 1 < model.secrecy_rate <= design.upper_bound < model.secrecy_rate + 1e-4


@pytest.mark.parametrize(
    ("scheme", "values", "reach_dbm"),
    [
        *((scheme, {}, 10.96) for scheme in OPTIMISERS),
        ("srm", {"power.element_dbm": 20}, 8.75),
    ],
)
def test_a_harvest_out_of_reach_says_what_is_within_it(scheme, values, reach_dbm):
    with pytest.raises(
        InfeasibleError, match=rf"paper.toml: harvester.min_dbm = 11: .*{reach_dbm}"
    ):
        solve(PAPER.with_values(values | {"harvester.min_dbm": 11}), scheme)
    if scheme != "zf":
        checked(PAPER.with_values(values | {"harvester.min_dbm": reach_dbm}), scheme)


@pytest.mark.parametrize("limit", [{}, {"power.element_dbm": 22.5}])
def test_zf_says_what_its_nulls_leave_for_the_harvest(limit):
    crowded = PAPER.with_values(limit | {"harvester.angle_deg": 100})
    with pytest.raises(InfeasibleError, match="zf, with its nulls") as refusal:
        solve(crowded.with_values({"harvester.min_dbm": 10.9}), "zf")
    reach_dbm = float(re.search(r"at most (\S+) dBm", str(refusal.value))[1])
    checked(crowded.with_values({"harvester.min_dbm": reach_dbm}), "zf")
    with pytest.raises(InfeasibleError):
        solve(crowded.with_values({"harvester.min_dbm": reach_dbm + 0.011}), "zf")


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("gain", [1.00001, 0.99999, np.nan])
def test_a_design_that_breaks_a_constraint_is_not_returned(monkeypatch, gain):
    good = solve(PAPER)
    monkeypatch.setattr(schemes, "design", lambda *_: Design(gain * good.W, gain * good.an_weights))
    with pytest.raises(SolverError, match="passes its checks"):
        solve(PAPER)


def test_an_unknown_scheme_lists_the_known_ones():
    with pytest.raises(InputError, match="srm, slanr, sca, zf, worst-case"):
        solve(PAPER, "SRM-1D")


def test_sca_refuses_a_limit_on_each_of_very_many_elements():
    scenario = PAPER.with_values(KNOWN | {"array.elements": 129, "power.element_dbm": 10})
    with pytest.raises(InputError, match="at most 128 elements"):
        solve(scenario, "sca")


@pytest.mark.parametrize("scheme", ["srm", "worst-case"])
@pytest.mark.parametrize("noise_dbm", [-60, -68, -75])
def test_the_bound_stays_tight_with_no_secrecy_at_a_lab_snr(scheme, noise_dbm):
    spy = {"angle_deg": 90, "distance_m": 40}
    values = {"array.elements": 4, "harvester": None, "eavesdropper": [spy]}
    scenario = PAPER.with_values(values | {"power.noise_dbm": noise_dbm})
    assert solve(scenario, scheme).upper_bound < 1e-3
