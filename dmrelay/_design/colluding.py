"""The design that guarantees the most against eavesdroppers that combine their samples.

A group at given angles is one matrix inequality of `srm`. A few combinations of angles stand for
all, so that program is a relaxation and its bound holds for the whole sectors. The design is then
judged at the true peaks of the group's SINR, and those join the program until rate and bound meet.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from dmrelay._design.beams import repair, tidy
from dmrelay._design.design import LEAST_RATE, Array
from dmrelay._design.problem import Problem
from dmrelay._design.srm import optimum
from dmrelay._design.worst_case import first_places, missed_places, problem_at, worst_case
from dmrelay._errors import InputError
from dmrelay._model.channels import channels, sector_lobes
from dmrelay._model.collusion import combiner
from dmrelay._model.guard import guard_sectors
from dmrelay._model.model import Model
from dmrelay._scenario.nodes import Eavesdropper
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import FloatArray

_GAP = 1e-3  # bit/s/Hz
_MAX_ROUNDS = 20  # 3 or 4 are usual, and 256 elements take about 10
_MAX_LOBES = 150  # beyond those of a line at half a wavelength. Each round searches them all
_CORNERS = 8  # all that three sectors have
_SAME_DEG = 0.01  # several starts climb to one peak
_IDLE = 0.03  # bit/s/Hz: a combination this far below the worst leaves the program
_MAX_UNKNOWNS = 2500  # of all the groups' multipliers, which a step factors in about a second
_NEW_UNKNOWNS = 200  # in a round: more cost more time than the rounds that they save


def colluding(scenario: Scenario) -> tuple[Problem, Array, float]:
    """The last problem, the best beams for it, and a colluding rate that no design exceeds."""
    if len(scenario.untrusted_nodes) < 2:
        return worst_case(scenario)
    lobes = sum(sector_lobes(scenario, node) for node in scenario.untrusted_nodes)
    sparseness = scenario.array.aperture_wavelengths / (scenario.array.elements / 2)
    if lobes > (limit := _MAX_LOBES + lobes / sparseness):
        raise InputError(
            f"{scenario.origin}: the eavesdroppers' sectors hold {lobes:,.0f} lobes of the array, "
            f"and colluding can search {limit:,.0f}. Check the spacing, or use worst-case."
        )
    # Each eavesdropper alone must be kept out too. That is cheap to ask, and saves rounds.
    unheard = scenario.model_copy(update={"first_hop": None})
    unlisted: list[Eavesdropper] = [*guard_sectors(scenario)]
    alone = first_places(unheard, [*scenario.untrusted_nodes, *unlisted])
    combinations_deg = _corners_deg(scenario)
    bound, rounds = math.inf, []

    def relay_slot(beams: Array) -> Model:
        """This scheme does not design against the first slot."""
        return Model(scenario, *problem.weights(beams))._over(unheard)

    for _ in range(_MAX_ROUNDS):
        problem = problem_at(scenario, alone, _group_channels(scenario, combinations_deg))
        problem = replace(problem, first_slot=0.0)
        beams, relaxed_bound = optimum(problem)
        beams, bound = repair(problem, beams), min(bound, relaxed_bound)
        model = relay_slot(beams)
        rounds.append((_rate(model), problem, beams))
        if bound - max(rounds[-1][0], 0) < _GAP:
            break
        following_deg = _next_combinations_deg(model, combinations_deg)
        missed = missed_places(model, unlisted, problem.leak(beams))
        if following_deg is None and not len(missed):
            break
        alone = np.vstack([alone, missed])
        combinations_deg = combinations_deg if following_deg is None else following_deg
    rate, problem, beams = max(rounds, key=lambda result: result[0])
    if rate < LEAST_RATE:
        return problem, problem.silence(), bound
    return problem, tidy(problem, beams, lambda fewer: _rate(relay_slot(fewer))), bound


def _rate(model: Model) -> float:
    """The guaranteed rate against the group, unclipped."""
    receiver = model.sinr(model.scenario.receiver)
    leak = max(model._worst_collusion.sinr_bound, model._worst_sinr)
    return math.log((1 + receiver) / (1 + leak), 4)


def _corners_deg(scenario: Scenario) -> FloatArray:
    edges_deg = [sorted(set(node.span_deg)) for node in scenario.untrusted_nodes]
    count = min(_CORNERS, _combinations_for(scenario, _NEW_UNKNOWNS))
    return np.array(list(itertools.islice(itertools.product(*edges_deg), count)))


def _next_combinations_deg(model: Model, present_deg: FloatArray) -> FloatArray | None:
    """The peaks that the program missed, and what still matters of it. None if it missed none."""
    peaks_deg = model._worst_collusion.peaks_deg
    peaks_deg = peaks_deg[np.sort(np.unique(peaks_deg // _SAME_DEG, axis=0, return_index=True)[1])]
    present, peaks = (
        np.log2(1 + combiner(model._coalition.rows(at))[0]) / 2 for at in (present_deg, peaks_deg)
    )
    missed_deg = peaks_deg[peaks > present.max() + _GAP / 4]
    if not len(missed_deg):
        return None
    busy = np.argsort(-present)[: np.count_nonzero(present > present.max() - _IDLE)]
    new_deg = missed_deg[: _combinations_for(model.scenario, _NEW_UNKNOWNS)]
    most = _combinations_for(model.scenario, _MAX_UNKNOWNS)
    return np.vstack([new_deg, present_deg[busy]])[:most]


def _combinations_for(scenario: Scenario, unknowns: int) -> int:
    """How many combinations have that many unknowns. K eavesdroppers have K^2."""
    return max(1, unknowns // min(len(scenario.untrusted_nodes), scenario.array.elements) ** 2)


def _group_channels(scenario: Scenario, combinations_deg: FloatArray) -> Array:
    pairs = zip(combinations_deg.T, scenario.untrusted_nodes, strict=True)
    return np.stack([channels(scenario, at, node.distance_m) for at, node in pairs], axis=-1)
