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
    limit_vectors, limit_rows, limit_budgets = problem.limits
    size = len(problem.receiver)
    share = problem.message_share
    membership = problem.membership
    columns = np.column_stack(
        [limit_vectors, problem.receiver, problem.spread, problem.eavesdroppers]
    )
    receiver = limit_vectors.shape[1]
    spread = receiver + 1
    eavesdroppers = slice(receiver + 2, None)
    vectors = np.array([columns, columns])
    if not with_an:
        vectors[1, :, size:] = 0  # AN that reaches no one only uses up power

    cost = np.zeros((2, columns.shape[1]))
    cost[:, receiver] = problem.noise_share, 1
    cost[:, spread] = 1

    # An SINR of b or less: the message is at most b / (1 + b) of all that is heard.
    allowed = np.broadcast_to(1 - 1 / (1 + beta - problem.first_slot), len(membership))
    leaks = 1 + len(limit_budgets)
    rows = np.zeros((2, leaks + len(membership), columns.shape[1]))
    rows[0, 0, receiver] = -share
    rows[:, 1:leaks, :receiver] = limit_rows
    rows[:, leaks:, eavesdroppers] = np.array([share - allowed, -allowed])[:, :, None] * membership
    rows[0, leaks:, :size] = share * problem.stray_gains[:, None]
    budgets = np.concatenate([[0], limit_budgets, allowed * problem.own_noise])

    snr = np.vdot(problem.receiver, problem.receiver).real
    gains = problem.gains
    first = (problem.noise_share + 1 / (4 * snr)) / (2 * share)
    start = np.concatenate([[first], problem.limit_multipliers, 1 / (8 * len(gains) * (1 + gains))])
    solution = solve_program(Program(vectors, cost, rows, budgets, start), _GAP_SHARE * gap)
    message, an = solution.roots / math.sqrt(solution.tau)
    beams = np.hstack([split(message, problem.receiver.conj() @ message), an])
    if not with_an:
        beams[:, 1:] = 0
    return (1 + beta) / (1 + 1 / solution.floor), beams
