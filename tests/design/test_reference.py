"""The fast path against the paper's own programs."""

import pytest

from dmrelay._design import solve
from dmrelay._errors import InputError, SolverError
from dmrelay._scenario import load_scenario
from tests.design.checks import checked
from tests.design.random_scenarios import random_scenario
from tests.support import SCENARIOS

PAPER = load_scenario(SCENARIOS / "paper.toml")


@pytest.mark.parametrize("scheme", ["srm", "slanr", "sca"])
@pytest.mark.parametrize("elements", [2, 3])
def test_both_give_the_same_rate(elements, scheme):
    scenario = PAPER.with_values({"array.elements": elements})
    slow, fast = (checked(scenario, scheme, reference=flag)[1] for flag in (True, False))
    assert slow.secrecy_rate == pytest.approx(fast.secrecy_rate, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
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


def test_a_failure_at_a_high_snr_is_not_silent():
    quiet = PAPER.with_values({"array.elements": 2, "power.noise_dbm": -70})
    with pytest.raises(SolverError, match="cvxpy could not solve"):
        solve(quiet, "slanr", reference=True)
