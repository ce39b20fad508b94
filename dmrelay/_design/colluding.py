"""The design that guarantees the most against eavesdroppers that combine their samples.

A group at given angles is one matrix inequality of `srm`. A few combinations of angles stand for
all, so that program is a relaxation and its bound holds for the whole sectors. The design is then
judged at the true peaks of the group's SINR, and those join the program until rate and bound meet.
"""

import itertools
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from dmrelay._design.beams import repair, tidy
from dmrelay._design.cuts import first_cuts, missed_cuts, problem_at
from dmrelay._design.design import LEAST_RATE, Array
from dmrelay._design.problem import Problem
from dmrelay._design.site import for_everyone
from dmrelay._design.srm import optimum
from dmrelay._design.worst_case import has_stalled, worst_case
from dmrelay._errors import InputError
from dmrelay._model.coalition import Coalition, combiner
from dmrelay._model.model import Model, secrecy_margin
from dmrelay._model.threats import (
    UNLISTED,
    Sector,
    SitePlaces,
    listed_threats,
    site_threat,
    threats,
)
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


def colluding(scenario: Scenario) -> tuple[Problem, Array, float | None]:
    """The last problem, the best beams for it, and a colluding rate that no design exceeds."""
    if len(scenario.untrusted_nodes) < 2:
        return worst_case(scenario)
    _check_size(scenario)
    unheard = scenario.model_copy(update={"first_hop": None})
    site = site_threat(scenario)
    if site:
        fit = partial(_against, scenario, unheard)
        return *for_everyone(site, fit, partial(_leak, threats(scenario))), None
    return _against(scenario, unheard, threats(unheard))


def _leak(sectors: Sequence[Sector | SitePlaces], model: Model) -> float:
    return max(model.worst_collusion.sinr_bound, model.highest_sinr(sectors))


def _against(
    scenario: Scenario, unheard: Scenario, sectors: Sequence[Sector | SitePlaces]
) -> tuple[Problem, Array, float]:
    unlisted = [sector for sector in sectors if sector.name == UNLISTED]
    # Each eavesdropper alone must be kept out too. That is cheap to ask, and saves rounds.
    alone = first_cuts(unheard, sectors)
    combinations_deg = _corners_deg(scenario)
    bound = math.inf
    rounds = []

    def relay_slot(beams: Array) -> Model:
        """This scheme does not design against the first slot."""
        return Model(scenario, *problem.weights(beams)).heard_in(unheard)

    def rate_of(model: Model) -> float:
        return secrecy_margin(scenario, model.receiver_sinr, _leak(sectors, model))

    for _ in range(_MAX_ROUNDS):
        problem = problem_at(scenario, alone, _group_channels(scenario, combinations_deg))
        beams, relaxed_bound = optimum(problem)
        beams = repair(problem, beams)
        bound = min(bound, relaxed_bound)
        model = relay_slot(beams)
        rounds.append((rate_of(model), problem, beams))
        if bound - max(rounds[-1][0], 0) < _GAP:
            break
        if has_stalled(scenario, [rate for rate, _, _ in rounds]):
            break
        following_deg = _next_combinations_deg(model, combinations_deg)
        missed = missed_cuts(model, unlisted, problem.leak(beams))
        if following_deg is not None:
            combinations_deg = following_deg
        elif not missed:
            break
        alone += missed
    rate, problem, beams = max(rounds, key=lambda result: result[0])
    if rate < LEAST_RATE:
        return problem, problem.silence(), bound
    return problem, tidy(problem, beams, lambda fewer: rate_of(relay_slot(fewer))), bound


def _check_size(scenario: Scenario) -> None:
    lobes = sum(sector.lobes for sector in listed_threats(scenario))
    sparseness = scenario.array.aperture_wavelengths / (scenario.array.elements / 2)
    limit = _MAX_LOBES + lobes / sparseness
    if lobes > limit:
        raise InputError(
            f"{scenario.origin}: the eavesdroppers' sectors hold {lobes:,.0f} lobes of the array, "
            f"and colluding can search {limit:,.0f}. Check the spacing, or use worst-case."
        )


def _corners_deg(scenario: Scenario) -> FloatArray:
    edges_deg = [sorted(set(node.span_deg)) for node in scenario.untrusted_nodes]
    count = min(_CORNERS, _combinations_for(scenario, _NEW_UNKNOWNS))
    return np.array(list(itertools.islice(itertools.product(*edges_deg), count)))


def _next_combinations_deg(model: Model, present_deg: FloatArray) -> FloatArray | None:
    """The peaks that the program missed, and what still matters of it. None if it missed none."""
    coalition = Coalition(listed_threats(model.scenario), model.sent.beams)

    def loss(combinations_deg: FloatArray) -> FloatArray:
        sinr, _ = combiner(coalition.rows(combinations_deg))
        return secrecy_margin(model.scenario, sinr, 0.0)

    peaks_deg = model.worst_collusion.peaks_deg
    _, distinct = np.unique(peaks_deg // _SAME_DEG, axis=0, return_index=True)
    peaks_deg = peaks_deg[np.sort(distinct)]
    present = loss(present_deg)
    missed_deg = peaks_deg[loss(peaks_deg) > present.max() + _GAP / 4]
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
    """Each member's channel over the scenario's noise, shape (combinations, N, members)."""
    elements = np.eye(scenario.array.elements, dtype=complex)
    elements *= math.sqrt(scenario.power.noise_mw)
    return Coalition(listed_threats(scenario), elements).rows(combinations_deg).conj().mT
