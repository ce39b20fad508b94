"""The best rate against an eavesdropper anywhere in each sector, or outside the guard zone.

A grid of places stands for the sectors, with one eavesdropper of `srm` at each. That program is a
relaxation, so its bound holds for the whole sectors. The design is then judged at the true peaks
of its SINR, and the peaks that the grid missed join it, until the rate meets the bound.

Against a guard zone, the very best design lets the AN vanish wherever the message does. The least
error in an element then opens a spike of SINR there. So a little of the rate is spent on assuming
that some of the message strays in every direction, which keeps AN everywhere.
"""

import math
from dataclasses import replace

import numpy as np

from dmrelay._design.beams import repair, tidy
from dmrelay._design.design import Array
from dmrelay._design.fixed_leak import search_beta
from dmrelay._design.parameters import ROBUSTNESS_COST
from dmrelay._design.problem import Problem, reduce
from dmrelay._design.srm import optimum
from dmrelay._errors import InputError
from dmrelay._model.channels import channels, sector_lobes
from dmrelay._model.eavesdropping import clear_of_source, first_slot_sinr
from dmrelay._model.guard import GuardSector, distinct_part, named_eavesdroppers
from dmrelay._model.model import Model
from dmrelay._model.peaks import highest_in_cells
from dmrelay._scenario.nodes import Eavesdropper
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import FloatArray

_GAP = 3e-4  # bit/s/Hz
_MAX_ROUNDS = 30
_ANGLES_PER_LOBE = 3
_MAX_ANGLES = 3000  # in the first grid. The time grows with their cube, and is minutes at this many
_MOST_STRAY = 1e-2  # of the message's power. Errors of 3 degrees and 0.3 dB scatter 0.4 %
_QUICK_STRAY = 2e-2  # for a channel that is tracked, and not calibrated at each angle
_QUICK_RATE = 0.2  # bit/s/Hz
_LARGEST_COST_SHARE = 0.05  # robustness never costs more than this share of the rate
_SPENT_ON_GRID = 0.8  # of the robustness cost; the rest is left for peaks between the grid's angles


def worst_case(
    scenario: Scenario, robustness_cost: float = ROBUSTNESS_COST, movement_deg: float = 0.0
) -> tuple[Problem, Array, float]:
    """The last problem, the best beams for it, and a worst-case rate that no design exceeds.

    `movement_deg` is the rms error of the receiver's angle, for which the AN's null is widened.
    """
    nodes = [node for _, node in named_eavesdroppers(scenario)]
    places = first_places(scenario, nodes)
    stray = _MOST_STRAY if scenario.guard and robustness_cost else 0.0
    bound, cost, rounds = math.inf, robustness_cost if stray else 0.0, []
    for _ in range(_MAX_ROUNDS):
        problem = problem_at(scenario, places, movement_deg=movement_deg)
        beams, grid_bound = _optimum(problem, cost)
        bound = min(bound, grid_bound)
        cost = min(cost, _LARGEST_COST_SHARE * bound)
        if cost > _GAP:
            beams, stray = _robust(problem, stray, grid_bound, _SPENT_ON_GRID * cost)
        model = Model(scenario, *problem.weights(beams))
        rounds.append((problem.rate(beams, model._worst_sinr), problem, beams))
        if bound - max(rounds[-1][0], 0) < max(_GAP, cost):
            break
        missed = missed_places(model, nodes, problem.leak(beams))
        if not len(missed):
            break
        places = np.vstack([places, missed])
    _, problem, beams = max(rounds, key=lambda result: result[0])
    if scenario.guard:
        return problem, tidy(problem, beams), bound

    def true_rate(fewer: Array) -> float:
        return problem.rate(fewer, Model(scenario, *problem.weights(fewer))._worst_sinr)

    return problem, tidy(problem, beams, true_rate), bound


def quick_worst_case(scenario: Scenario, movement_deg: float) -> Model | None:
    """A design for a guard zone with a fixed robustness and no bound, usually from one program.

    It is None where the rate is too small to pay for that robustness.
    """
    nodes = [node for _, node in named_eavesdroppers(scenario)]
    places = first_places(scenario, nodes, fineness=2)
    for _ in range(_MAX_ROUNDS):
        problem = problem_at(scenario, places, movement_deg=movement_deg)
        beams = tidy(problem, _optimum(replace(problem, stray=_QUICK_STRAY), ROBUSTNESS_COST)[0])
        if (grid_rate := problem.rate(beams)) < _QUICK_RATE:
            break
        model = Model(scenario, *problem.weights(beams))
        if grid_rate - problem.rate(beams, model._worst_sinr) < ROBUSTNESS_COST:
            return model
        places = np.vstack([places, missed_places(model, nodes, problem.leak(beams))])
    return None


def first_places(scenario: Scenario, nodes: list[Eavesdropper], fineness: int = 1) -> FloatArray:
    """A coarse grid over each sector. A row has the angle, the distance and a noise of 0 or 1."""
    parts = [distinct_part(scenario, node) for node in nodes]
    nothing = np.zeros((scenario.array.elements, 1), complex)
    silent = Model(scenario, nothing @ nothing.T, nothing)
    places: list[FloatArray] = [np.empty((0, 3))]
    nearer: list[Eavesdropper] = []
    for node in sorted(parts, key=lambda node: 0 if node.noiseless else node.distance_m):
        angles_deg = np.unique(np.linspace(*node.span_deg, 1 + fineness * _panels(scenario, node)))
        if scenario.first_hop:
            places.append(_places(node, *silent._peaks(node)[:2]))
            if isinstance(node, GuardSector):  # it hears the source best further out
                places.append(_places(node, angles_deg, silent._overheard(node, angles_deg)[0]))
                angles_deg = angles_deg[clear_of_source(scenario, angles_deg, node.distance_m)]
            if node.noiseless:
                continue
        else:  # where sectors overlap, only the nearest matters
            for other in nearer:
                angles_deg = angles_deg[abs(angles_deg - other.angle_deg) >= other.max_error_deg]
        nearer.append(node)
        places.append(_places(node, angles_deg, np.full(len(angles_deg), node.distance_m)))
    if (count := sum(map(len, places))) > _MAX_ANGLES:
        raise InputError(
            f"{scenario.origin}: this array needs {count:,} angles to cover the eavesdroppers' "
            f"sectors, and the limit is {_MAX_ANGLES:,}. Use fewer elements or narrower sectors."
        )
    return np.vstack(places)


def missed_places(model: Model, nodes: list[Eavesdropper], allowed: float) -> FloatArray:
    """The peaks at which an eavesdropper has more than the `allowed` SINR, a few for each lobe."""
    places: list[FloatArray] = [np.empty((0, 3))]
    for node in nodes:
        peaks = model._peaks(node)
        angles_deg, distances_m, sinr = peaks[:, 1 + peaks[2] > (1 + allowed) * (1 + _GAP / 2)]
        cell_deg = node.max_error_deg / _panels(model.scenario, node) or 1
        kept = highest_in_cells(angles_deg, sinr, cell_deg)
        places.append(_places(node, angles_deg[kept], distances_m[kept]))
    return np.vstack(places)


def problem_at(
    scenario: Scenario, places: FloatArray, groups: Array | None = None, movement_deg: float = 0.0
) -> Problem:
    """The problem against one eavesdropper at each place, and against any `groups`."""
    angles_deg, distances_m, own_noise = places.T
    reference_m = scenario.receiver.distance_m
    # Without noise, the distance matters only in the first slot.
    nearness = np.where(own_noise, reference_m / distances_m, 1)
    h = channels(scenario, angles_deg, reference_m)
    h *= nearness[:, None] ** (scenario.path_loss.exponent / 2)
    problem = reduce(scenario, list(h[:, :, None]), groups, movement_deg)
    first_slot = first_slot_sinr(scenario, angles_deg, distances_m)
    return replace(problem, own_noise=own_noise, first_slot=first_slot)


def _optimum(problem: Problem, spare: float) -> tuple[Array, float]:
    """The best beams and a bound. A search over beta stops within a tenth of `spare` bit/s/Hz."""
    heard = np.any(problem.first_slot)
    beams, bound = search_beta(problem, max(_GAP / 2, spare / 10)) if heard else optimum(problem)
    return repair(problem, beams), bound


def _robust(problem: Problem, stray: float, bound: float, cost: float) -> tuple[Array, float]:
    """Beams for the most stray power, up to `stray`, that costs no more than `cost`."""
    for _ in range(_MAX_ROUNDS):
        beams = _optimum(replace(problem, stray=stray), cost)[0]
        if (loss := bound - problem.rate(beams)) <= cost:
            break
        # The loss grows with the stray power at a low SNR, and with its root at a high one.
        stray *= (0.9 * cost / loss) ** 1.5
    return beams, stray


def _panels(scenario: Scenario, node: Eavesdropper) -> int:
    """Widely spaced elements have many lobes, but few of them can limit a design at once."""
    lobes = min(sector_lobes(scenario, node), 2 * scenario.array.elements)
    return 8 + int(_ANGLES_PER_LOBE * lobes)


def _places(node: Eavesdropper, angles_deg: FloatArray, distances_m: FloatArray) -> FloatArray:
    return np.column_stack([angles_deg, distances_m, np.full(len(angles_deg), not node.noiseless)])
