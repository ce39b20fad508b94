"""Max-SLANR and zero forcing, which both maximise one ratio of powers."""

import math
from functools import partial

import numpy as np

from dmrelay._design.beams import tidy
from dmrelay._design.design import Array
from dmrelay._design.fixed_leak import confined, least_ratio
from dmrelay._design.harvest import out_of_reach
from dmrelay._design.problem import Problem, reduce, unsolved
from dmrelay._design.sdp.interior_point import solve_program
from dmrelay._design.sdp.program import Program
from dmrelay._model.channels import channel
from dmrelay._scenario.scenario import Scenario

_TOLERANCE = 1e-8  # the secrecy rate moves with the square root of the ratio's error
_ACCEPTED_GAP = 1e-3
_NO_FREEDOM = 1e-8  # an amplitude this far below the whole is rounding


def slanr(problem: Problem) -> Array:
    """Beams that maximise the receiver's message over all leakage, its AN and its noise."""
    identity = np.eye(len(problem.receiver), dtype=problem.receiver.dtype)
    return _best_ratio(problem, np.array([identity, identity]))


def zero_forcing(scenario: Scenario) -> tuple[Problem, Array]:
    """The best SINR with no message at the eavesdroppers' angles, and no AN at the receiver."""
    problem = reduce(
        scenario, [channel(scenario, node)[:, None] for node in scenario.untrusted_nodes]
    )
    projectors = np.array([_null(problem.eavesdroppers), _null(problem.receiver[:, None])])
    left = np.linalg.norm(projectors[0] @ problem.receiver) / np.linalg.norm(problem.receiver)
    if left < _NO_FREEDOM:
        return problem, problem.silence()
    reach = _reach(problem, projectors)
    if scenario.harvester and problem.demand > reach:
        reach_mw = scenario.harvester.min_input_mw * reach / problem.demand
        raise out_of_reach(scenario, reach_mw, "zf, with its nulls,", "or choose another scheme")
    return problem, _best_ratio(problem, projectors)


def slanr_bits(problem: Problem, beams: Array) -> float:
    """log2(SLANR) / 2, which is on the scale of a rate."""
    wanted, other = problem.heard(beams)
    return float(np.log2(wanted[0] / (wanted[1:].sum() + other[0])) / 2)


def _best_ratio(problem: Problem, projectors: Array) -> Array:
    """The beams of highest SLANR, where `projectors` confine the message and the AN."""
    ratio, beams = least_ratio(problem, projectors, _TOLERANCE)
    merit = partial(slanr_bits, problem)
    beams = tidy(problem, beams, merit)
    if not merit(beams) > -math.log(ratio, 4) - _ACCEPTED_GAP:
        raise unsolved(problem.scenario)
    return beams


def _reach(problem: Problem, projectors: Array) -> float:
    """The highest `demand` that confined beams can meet."""
    if not (problem.element_limit and problem.demand):
        return float(np.linalg.norm(projectors @ problem.harvester, axis=1).max() ** 2)
    limit_vectors, rows, budgets = problem.limits
    vectors = confined(limit_vectors, projectors)
    order = [1, 0, *range(2, len(rows))]  # the harvest is held at 1, and the power minimised
    program = Program(
        vectors,
        np.zeros((2, vectors.shape[2])),
        np.array([rows[order], rows[order]]),
        np.append(0, budgets[order[1:]]),
        np.append([1 / 8, 1 / 2], problem.limit_multipliers[2:]),
    )
    return 1 / solve_program(program, _TOLERANCE).tau


def _null(channels: Array) -> Array:
    """The projector onto the beams that none of the columns hears."""
    norms = np.linalg.norm(channels, axis=0)
    axes, amplitudes, _ = np.linalg.svd(channels[:, norms > 0] / norms[norms > 0])
    free = axes[:, np.count_nonzero(amplitudes > _NO_FREEDOM**1.5) :]
    return np.asarray(free @ free.conj().T)
