"""The best rate against an eavesdropper anywhere in each sector, or outside the guard zone.

A grid of places stands for the sectors, with one eavesdropper of `srm` at each. That program is a
relaxation, so its bound holds for the whole sectors. The design is then judged at the true peaks
of its SINR, and the peaks that the grid missed join it, until the rate meets the bound.

Against a guard zone, the very best design lets the AN vanish wherever the message does. The least
error in an element then opens a spike of SINR there. So a little of the rate is spent on assuming
that some of the message strays in every direction, which keeps AN everywhere.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dmrelay._design.beams import repair, tidy
from dmrelay._design.cuts import Cuts, first_cuts, missed_cuts, problem_at
from dmrelay._design.design import ROBUSTNESS_COST, Array
from dmrelay._design.fixed_leak import at_beta, search_beta
from dmrelay._design.problem import Problem
from dmrelay._design.site import for_everyone
from dmrelay._design.srm import optimum
from dmrelay._design.white import tapered, whitened
from dmrelay._model.channels import channel
from dmrelay._model.model import Model
from dmrelay._model.threats import Sector, SitePlaces, site_threat, threats
from dmrelay._scenario.scenario import Scenario

_GAP = 3e-4  # bit/s/Hz
_MAX_ROUNDS = 30
_PATIENCE = 3  # rounds
_MOST_STRAY = 1e-2  # of the message's power. Errors of 3 degrees and 0.3 dB scatter 0.4 %
_QUICK_STRAY = 2e-2  # for a channel that is tracked, and not calibrated at each angle
_QUICK_RATE = 0.2  # bit/s/Hz
_LARGEST_COST_SHARE = 0.05  # robustness never costs more than this share of the rate
# Shares of the robustness cost. What the grid leaves of it is for peaks between its places.
_SPENT_ON_GRID = 0.75
_KEPT_ON_GRID = 0.9
_SEARCH_GAP = 0.15
_PROGRAM_GAP = 0.02
_WHITE_SHARES = (0.03, 0.01, 0.005, 0.002)  # of the relay's power
_MANY_CUTS = 350  # from about 80 elements on, a tapered beam may do as well as any program
_FEW_CUTS = 80


def worst_case(
    scenario: Scenario, robustness_cost: float = ROBUSTNESS_COST, movement_deg: float = 0.0
) -> tuple[Problem, Array, float | None]:
    """The last problem, the best beams for it, and a worst-case rate that no design exceeds.

    `movement_deg` is the rms error of the receiver's angle, for which the AN's null is widened.
    A design for all of a site has no such bound, and its receiver stands still.
    """
    site = site_threat(scenario)
    if site:
        fit = partial(_against, scenario, robustness_cost=0.0)
        return *for_everyone(site, fit, lambda model: model.worst_sinr), None
    if scenario.site:
        movement_deg = 0.0
    return _against(scenario, threats(scenario), robustness_cost, movement_deg)


def _against(
    scenario: Scenario,
    sectors: Sequence[Sector | SitePlaces],
    robustness_cost: float,
    movement_deg: float = 0.0,
) -> tuple[Problem, Array, float]:
    cuts = first_cuts(scenario, sectors)
    cost = robustness_cost if scenario.guard else 0.0
    if cost > _GAP and sum(len(each.h) for each in cuts) > _MANY_CUTS:
        found = _in_closed_form(scenario, sectors, cuts, cost, movement_deg)
        if found:
            return found

    def true_rate(problem: Problem, beams: Array) -> float:
        return problem.rate(beams, Model(scenario, *problem.weights(beams)).highest_sinr(sectors))

    search = _RobustSearch(cost)
    rounds: list[tuple[float, Problem, Array]] = []
    for _ in range(_MAX_ROUNDS):
        problem = problem_at(scenario, cuts, movement_deg=movement_deg)
        beams = search.beams_for(problem)
        model = Model(scenario, *problem.weights(beams))
        rate = problem.rate(beams, model.highest_sinr(sectors))
        rounds.append((rate, problem, beams))
        if search.bound - max(rate, 0) < max(_GAP, search.cost):
            break
        missed = missed_cuts(model, sectors, problem.leak(beams))
        if not missed or has_stalled(scenario, [rate for rate, _, _ in rounds]):
            break
        cuts += missed

    rate, problem, beams = max(rounds, key=lambda result: result[0])
    if not scenario.guard:
        return problem, tidy(problem, beams, partial(true_rate, problem)), search.bound
    if scenario.array.response and search.cost > _GAP:
        # A table says nothing of other ranges, at which white AN is what still holds.
        least_rate = search.bound - search.cost
        if rate < least_rate:  # the table's errors have taken more than that already
            least_rate = rate - search.cost
        whiter = (whitened(problem, beams, share) for share in _WHITE_SHARES)
        beams = next((each for each in whiter if true_rate(problem, each) >= least_rate), beams)
    return problem, tidy(problem, beams), search.bound


@dataclass
class _RobustSearch:
    """Designs on ever finer grids, each for the most stray power that `cost` pays for.

    Attributes:
        cost: The rate that may be given up, in bit/s/Hz.
        stray: The share of the message that the last design took to stray.
        bound: The lowest bound that any grid has given.
        beta: The eavesdroppers' SINR at the last grid's optimum.
    """

    cost: float
    stray: float = _MOST_STRAY
    bound: float = math.inf
    beta: float = math.inf

    def beams_for(self, problem: Problem) -> Array:
        if self.cost > _GAP and self.bound < math.inf:  # the last grid's figures often serve again
            beams = _with_stray(problem, self.stray, self.beta, self.cost)
            if self.bound - problem.rate(beams) <= _KEPT_ON_GRID * self.cost:
                return beams

        beams, grid_bound = _optimum(problem, self.cost)
        self.bound = min(self.bound, grid_bound)
        self.cost = min(self.cost, _LARGEST_COST_SHARE * self.bound)
        self.beta = problem.leak(beams)
        if self.cost <= _GAP:
            return beams

        allowed = _SPENT_ON_GRID * self.cost
        for _ in range(_MAX_ROUNDS):
            beams = _with_stray(problem, self.stray, self.beta, self.cost)
            loss = grid_bound - problem.rate(beams)
            if loss <= allowed:
                break
            # The loss grows with the stray power at a low SNR, and with its root at a high one.
            self.stray *= (0.9 * allowed / loss) ** 1.5
        return beams


def quick_worst_case(scenario: Scenario, movement_deg: float) -> Model | None:
    """A design for a guard zone with a fixed robustness and no bound, usually from one program.

    It is None where the rate is too small to pay for that robustness, and on a site.
    """
    if scenario.site:
        return None
    sectors = threats(scenario)
    cuts = first_cuts(scenario, sectors)
    for _ in range(_MAX_ROUNDS):
        problem = problem_at(scenario, cuts, movement_deg=movement_deg)
        beams, _ = _optimum(replace(problem, stray=_QUICK_STRAY), ROBUSTNESS_COST)
        beams = tidy(problem, beams)
        grid_rate = problem.rate(beams)
        if grid_rate < _QUICK_RATE:
            break
        model = Model(scenario, *problem.weights(beams))
        if grid_rate - problem.rate(beams, model.worst_sinr) < ROBUSTNESS_COST:
            return model
        cuts += missed_cuts(model, sectors, problem.leak(beams))
    return None


def has_stalled(scenario: Scenario, rates: list[float]) -> bool:
    """Whether the last rounds gained nothing on a table, whose errors keep it from the bound."""
    if not (scenario.array.response or scenario.site) or len(rates) <= _PATIENCE:
        return False
    return max(rates[-_PATIENCE:]) < max(rates[:-_PATIENCE]) + _GAP


def _optimum(problem: Problem, spare: float) -> tuple[Array, float]:
    """The best beams and a bound, to within a small part of `spare` bit/s/Hz."""
    if np.any(problem.first_slot):
        beams, bound = search_beta(problem, max(_GAP / 2, _SEARCH_GAP * spare))
    else:
        beams, bound = optimum(problem, _PROGRAM_GAP * spare)
    return repair(problem, beams), bound


def _in_closed_form(
    scenario: Scenario,
    sectors: Sequence[Sector | SitePlaces],
    cuts: list[Cuts],
    cost: float,
    movement_deg: float,
) -> tuple[Problem, Array, float] | None:
    """A tapered beam with white AN, if that comes within `cost` of the best.

    The bound needs only the cuts that cost most, which lie beside the beams that must be sent.
    """
    nodes = [node for node in (scenario.receiver, scenario.harvester) if node]
    wanted = np.array([channel(scenario, node) for node in nodes])
    few = Cuts.joined(cuts, scenario.array.elements).most_like(wanted, _FEW_CUTS)
    _, bound = _optimum(problem_at(scenario, [few], movement_deg=movement_deg), cost)
    cost = min(cost, _LARGEST_COST_SHARE * bound)
    for _ in range(_PATIENCE):
        problem = problem_at(scenario, cuts, movement_deg=movement_deg)
        beams = tapered(problem, bound - _KEPT_ON_GRID * cost)
        if beams is None:
            break
        model = Model(scenario, *problem.weights(beams))
        if bound - problem.rate(beams, model.highest_sinr(sectors)) < cost:
            return problem, tidy(problem, beams), bound
        cuts = cuts + missed_cuts(model, sectors, problem.leak(beams))
    return None


def _with_stray(problem: Problem, stray: float, beta: float, spare: float) -> Array:
    """The best beams if this much strays. With a first slot, `beta` spares a new search."""
    problem = replace(problem, stray=stray)
    if not np.any(problem.first_slot) or beta <= np.max(problem.first_slot):
        return _optimum(problem, spare)[0]
    return repair(problem, at_beta(problem, beta, _SEARCH_GAP * spare)[1])
