"""The best design for a fixed bound beta on the eavesdroppers' SINR, and a search over beta.

`srm` needs no such search. It is needed where each eavesdropper has its own SINR s from the first
slot, which leaves it beta - s in the second, and where there is no AN.

With the receiver's message power held at 1 (Charnes and Cooper), its interference plus noise is
linear in the covariances X_0 of the message beam and X_1 of the AN. The quantity that the search
minimises, 4^-rate = (1 + beta) / (1 + SINR), is convex in beta.
"""

import math

import numpy as np

from dmrelay._design.beams import repair, split
from dmrelay._design.design import Array
from dmrelay._design.problem import Problem
from dmrelay._design.sdp.interior_point import solve_program
from dmrelay._design.sdp.program import Program
from dmrelay._units import FloatArray

_GAP_SHARE = 0.01  # that one program may leave, since the search extrapolates from their values
_MAX_TRIES = 50  # about 15 are usual
_STRIDE = 30  # by which beta - s shrinks until the search has passed the optimum
_ALLOWANCE = 1e-5  # on 4^-rate, for what rounding and the dropped parts of channels could be worth


def search_beta(problem: Problem, gap: float, with_an: bool = True) -> tuple[Array, float]:
    """The best beams, and a rate that no design exceeds. The two are within `gap` bit/s/Hz."""
    least = float(np.max(problem.first_slot, initial=0))
    snr = float(np.vdot(problem.receiver, problem.receiver).real)
    margin = problem.message_share * snr / (problem.noise_share * snr + 1) - least
    if margin <= _ALLOWANCE:
        return problem.silence(), _ALLOWANCE
    tried: dict[float, tuple[float, Array]] = {}
    for _ in range(_MAX_TRIES):
        tried[margin] = at_beta(problem, least + margin, gap, with_an)
        margins = np.array([0, *sorted(tried)])
        values = np.array([tried[each][0] for each in margins[1:]])
        floors = _floors(least + margins, values)
        low = floors.argmin()
        if min(values.min(), 1) < floors[low] * 2 ** (gap * problem.scenario.slots):
            break
        margin = margins[1] / _STRIDE
        if low:
            margin = math.sqrt(margins[low] * margins[low + 1])
    beams = max((repair(problem, beams) for _, beams in tried.values()), key=problem.rate)
    return beams, problem.rate_for(floors[low] * (1 - _ALLOWANCE))


def _floors(betas: FloatArray, values: FloatArray) -> FloatArray:
    """A lower bound on 4^-rate between each two betas, from its `values` at all but the first.

    The SINR cannot rise as beta falls, and a convex function lies above its chords' extensions.
    """
    floors = values * (1 + betas[:-1]) / (1 + betas[1:])
    widths = np.diff(betas)
    slopes = np.diff(values) / widths[1:]
    from_right = values[:-1] - np.maximum(slopes, 0) * widths[:-1]
    from_left = values[1:-1] + np.minimum(slopes[:-1], 0) * widths[2:]
    floors[:-1] = np.maximum(floors[:-1], from_right)
    floors[2:] = np.maximum(floors[2:], from_left)
    return np.asarray(floors)


def at_beta(problem: Problem, beta: float, gap: float, with_an: bool = True) -> tuple[float, Array]:
    """The least 4^-rate at this beta, and the beams that reach it."""
    projectors = np.multiply.outer([1, with_an], np.eye(len(problem.receiver)))
    ratio, beams = least_ratio(problem, projectors, _GAP_SHARE * gap, beta)
    return (1 + beta) / (1 + 1 / ratio), beams


def least_ratio(
    problem: Problem, projectors: Array, tolerance: float, beta: float | None = None
) -> tuple[float, Array]:
    """The receiver's least interference plus noise over its message, and the beams for that.

    `projectors` confine the message and the AN. No eavesdropper may have an SINR above `beta`.
    With no `beta`, the message that leaks to them counts as interference instead.
    """
    limit_vectors, limit_rows, limit_budgets = problem.limits
    share = problem.message_share
    columns = [limit_vectors, problem.receiver, problem.spread, problem.eavesdroppers]
    vectors = confined(np.column_stack(columns), projectors)
    receiver = limit_vectors.shape[1]
    eavesdroppers = slice(receiver + 2, None)
    heard = vectors[0, :, receiver]

    cost = np.zeros((2, vectors.shape[2]))
    cost[:, receiver] = problem.noise_share, 1
    cost[:, receiver + 1] = 1
    leaks = 1 + len(limit_budgets)
    rows = np.zeros((2, leaks + len(problem.gains), vectors.shape[2]))
    rows[0, 0, receiver] = -share
    rows[:, 1:leaks, :receiver] = limit_rows
    budgets = np.append(0, limit_budgets)
    first = (problem.noise_share + 1 / (4 * np.vdot(heard, heard).real)) / (2 * share)
    start = np.append(first, problem.limit_multipliers)

    if beta is None:
        cost[0, eavesdroppers] = share
        rows = rows[:, :leaks]
    else:
        # An SINR of b or less: the message is at most b / (1 + b) of all that is heard.
        gains = problem.gains
        allowed = np.broadcast_to(1 - 1 / (1 + beta - problem.first_slot), len(gains))
        weights = np.array([share - allowed, -allowed])
        rows[:, leaks:, eavesdroppers] = weights[:, :, None] * problem.membership
        rows[0, leaks:, : len(heard)] = share * problem.stray_gains[:, None]
        budgets = np.append(budgets, allowed * problem.own_noise)
        start = np.append(start, 1 / (8 * len(gains) * (1 + gains)))

    solution = solve_program(Program(vectors, cost, rows, budgets, start), tolerance)
    message, an = projectors @ solution.roots / math.sqrt(solution.tau)
    return solution.floor, np.hstack([split(message, heard.conj() @ message), an])


def confined(vectors: Array, projectors: Array) -> Array:
    """Power outside a projector's range still counts against the total, and reaches no one."""
    inside = projectors @ vectors
    inside[:, :, : len(vectors)] = vectors[:, : len(vectors)]
    return inside
