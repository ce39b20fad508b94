"""Secrecy rate maximisation as one convex program, with no search over beta.

Let beta bound the listeners' SINR. Since 1 / (1 + SINR) is the receiver's least mean square
error, 4^-rate is the least value of (1 + beta) MSE. With the receiver's gain folded into the
message beam c, the total covariance T and the noise tau, that is

    minimise    d^H T d - 2 Re(d^H c) + 1 + beta + tau
    subject to  T >= c c^H / (k (1 + beta)),   G >= c c^H / beta,
                tr(H_m G) <= tr(H_m T) + tau   for each listener,
                and the limits on T, scaled by tau,

where k is the message share. Both matrix inequalities are Schur complements, of
X_0 = [[T, c], [c^H, k (1 + beta)]] and X_1 = [[G, -c], [-c^H, beta]].
"""

import math

import numpy as np

from dmrelay._design.beams import split, tidy
from dmrelay._design.design import LEAST_RATE, Array
from dmrelay._design.problem import NEGLIGIBLE, Problem
from dmrelay._design.sdp import Program, solve_program

_TOLERANCE = 1e-6
# A cost on tr(G) bounds it where nobody listens. It raises the optimum by 2 NEGLIGIBLE at most.
_RIDGE = NEGLIGIBLE**2
# The bound gives that back, and what the parts dropped from the channels could be worth.
_ALLOWANCE = 10 * NEGLIGIBLE
NO_RATE_BOUND = _ALLOWANCE
"""The bound is below this, in bit/s/Hz, where the optimum is zero."""


def srm(problem: Problem) -> tuple[Array, float]:
    """The best beams, and a rate that no design exceeds."""
    beams, bound = optimum(problem)
    return tidy(problem, beams, problem.rate), bound


def optimum(problem: Problem) -> tuple[Array, float]:
    """`srm`, with the AN at the full rank that an interior point has."""
    snr = problem.message_share * float(np.vdot(problem.receiver, problem.receiver).real)
    tolerance = _TOLERANCE * min(max(snr, 1e-3), 1)  # a low rate deserves its digits too
    solution = solve_program(_program(problem), tolerance, enough=4**-LEAST_RATE)
    root = solution.roots[0]
    beams = split(root[:-1], root[-1]) / math.sqrt(solution.tau)
    return beams, max(0.0, -math.log(solution.floor * (1 - _ALLOWANCE), 4))


def _program(problem: Problem) -> Program:
    limit_vectors, limit_rows, budgets = problem.limits
    size, share = len(problem.receiver), problem.message_share
    # The columns: the identity, the corner, the receiver's error, other limits, the listeners.
    corner, error, first = size, size + 1, limit_vectors.shape[1] + 2
    vectors = np.zeros((size + 1, first + problem.listeners.shape[1]), problem.receiver.dtype)
    vectors[:size, :size] = limit_vectors[:, :size]
    vectors[:size, error:] = np.column_stack(
        [problem.receiver, limit_vectors[:, size:], problem.listeners]
    )
    vectors[size, corner], vectors[size, error] = 1, -1

    cost = np.zeros((2, vectors.shape[1]))
    cost[0, corner], cost[0, error], cost[1, :size] = problem.noise_share / share, 1, _RIDGE
    leaks = 1 + len(budgets)
    rows = np.zeros((2, leaks + len(problem.membership), vectors.shape[1]))
    rows[:, 0, corner] = -1 / share, 1
    rows[0, 1:leaks, :size], rows[0, 1:leaks, error + 1 : first] = np.hsplit(limit_rows, [size])
    rows[0, leaks:, first:], rows[1, leaks:, first:] = -problem.membership, problem.membership

    # These leave at least I / 4 + d d^H where Z_0 meets T, from which the first one follows.
    gains = problem.membership @ (np.abs(problem.listeners) ** 2).sum(axis=0)
    snr = np.vdot(problem.receiver, problem.receiver).real
    multipliers = np.concatenate(
        [
            [(problem.noise_share + share / (1 + 4 * snr)) / 2],
            problem.limit_multipliers,
            1 / (8 * len(gains) * (1 + gains)),
        ]
    )
    budgets = np.concatenate([[0], budgets, np.ones(len(gains))])
    return Program(np.array([vectors, vectors]), cost, rows, budgets, multipliers, tied=size)
