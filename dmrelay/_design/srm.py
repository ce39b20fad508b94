"""Secrecy rate maximisation as one convex program, with no search over beta.

Let beta bound the eavesdroppers' SINR. Since 1 / (1 + SINR) is the receiver's least mean square
error, 4^-rate is the least value of (1 + beta) MSE. With the receiver's gain folded into the
message beam c, the total covariance T and the noise tau, that is

    minimise    d^H T d - 2 Re(d^H c) + 1 + beta + tau
    subject to  T >= c c^H / (k (1 + beta)),   G >= c c^H / beta,
                tr(H_m G) <= tr(H_m T) + tau   for each eavesdropper,
                V^H G V <= V^H T V + tau I     for each group that combines its channels V,
                and the limits on T, scaled by tau,

where k is the message share. The first two inequalities are Schur complements, of
X_0 = [[T, c], [c^H, k (1 + beta)]] and X_1 = [[G, -c], [-c^H, beta]].
"""

import math

import numpy as np

from dmrelay._design.beams import split, tidy
from dmrelay._design.design import LEAST_RATE, Array
from dmrelay._design.problem import NEGLIGIBLE, Problem, powers
from dmrelay._design.sdp.interior_point import solve_program
from dmrelay._design.sdp.program import Program
from dmrelay._units import FloatArray

_TOLERANCE = 1e-6  # on 4^-rate, so the rate has six decimals
_LEAST_SNR = 1e-3  # a low rate deserves its digits too, but below this they are rounding
# A cost on tr(G) bounds G in directions with no eavesdropper. It adds 2 NEGLIGIBLE at most.
_RIDGE = NEGLIGIBLE**2
# The bound gives that back, and what the parts dropped from the channels could be worth.
_ALLOWANCE = 10 * NEGLIGIBLE
NO_RATE_BOUND = _ALLOWANCE
"""The bound is below this, in bit/s/Hz, where the optimum is zero."""


def srm(problem: Problem) -> tuple[Array, float]:
    """The best beams, and a rate that no design exceeds."""
    beams, bound = optimum(problem)
    return tidy(problem, beams, problem.rate), bound


def optimum(problem: Problem, gap: float = 0.0) -> tuple[Array, float]:
    """`srm`, with the AN at the full rank that an interior point has.

    It may stop early, when the rate is within `gap` bit/s/Hz of the bound.
    """
    snr = problem.message_share * float(np.vdot(problem.receiver, problem.receiver).real)
    tolerance = max(_TOLERANCE, gap) * min(max(snr, _LEAST_SNR), 1)
    solution = solve_program(_program(problem), tolerance, enough=4**-LEAST_RATE)
    root = solution.roots[0]  # of X_0, so its last row picks c out of the others
    beams = split(root[:-1], root[-1]) / math.sqrt(solution.tau)
    # Rounding can leave tau a little large. Spare power feeds the harvester and moves no null.
    arriving = float(powers(problem.harvester[:, None], beams)[0])
    if problem.demand > arriving > 0:
        beams *= math.sqrt(min(problem.demand / arriving, 1 / problem.load(beams)))
    return beams, problem.rate_for(solution.floor * (1 - _ALLOWANCE))


def _program(problem: Problem) -> Program:
    limit_vectors, limit_rows, limit_budgets = problem.limits
    size = len(problem.receiver)
    share = problem.message_share
    membership = problem.membership

    # Each term is a form r^H X r, and these are the columns of the r.
    axes = slice(size)  # of T and G, for their traces
    corner = size  # for k (1 + beta) and beta
    error = size + 1  # (d, -1), for the receiver's error
    spread = size + 2
    limits = slice(spread + 1, limit_vectors.shape[1] + 3)
    eavesdroppers = slice(limits.stop, limits.stop + membership.shape[1])
    vectors = np.zeros((size + 1, eavesdroppers.stop), problem.receiver.dtype)
    vectors[:size, axes] = limit_vectors[:, :size]
    vectors[size, corner] = 1
    vectors[:, error] = np.append(problem.receiver, -1)
    vectors[:size, spread] = problem.spread
    vectors[:size, limits] = limit_vectors[:, size:]
    vectors[:size, eavesdroppers] = problem.eavesdroppers

    # The error's form holds k (1 + beta), and the corner adds the rest of 1 + beta.
    cost = np.zeros((2, eavesdroppers.stop))
    cost[0, [error, spread]] = 1
    cost[0, corner] = problem.noise_share / share
    cost[1, axes] = _RIDGE

    # The first row joins the corners, as beta - (1 + beta) <= -1. Then the limits and the leaks.
    leaks = 1 + len(limit_budgets)
    rows = np.zeros((2, leaks + len(membership), eavesdroppers.stop))
    rows[:, 0, corner] = -1 / share, 1
    rows[0, 1:leaks, axes] = limit_rows[:, :size]
    rows[0, 1:leaks, limits] = limit_rows[:, size:]
    rows[:, leaks:, eavesdroppers] = -membership, membership
    rows[1, leaks:, axes] = problem.stray_gains[:, None]
    budgets = np.concatenate([[0], limit_budgets, problem.own_noise * np.ones(len(membership))])

    multipliers = _dual_start(problem)
    groups = problem.groups
    if groups is not None:
        groups = np.pad(groups, [(0, 0), (0, 1), (0, 0)])  # no channel reaches the corner
    return Program(np.array([vectors, vectors]), cost, rows, budgets, multipliers, size, groups)


def _dual_start(problem: Problem) -> FloatArray:
    """Multipliers that keep Z_0 positive definite, with room to spare.

    Where Z_0 meets T, the limits give at least 3/8 of I and all the eavesdroppers take at most 1/8,
    which leaves I / 4 + d d^H. Its Schur complement in the corner caps the first multiplier,
    which gets half of that.
    """
    gains = problem.gains
    if problem.groups is not None:
        gains = np.append(gains, (np.abs(problem.groups) ** 2).sum(axis=1))
    snr = np.vdot(problem.receiver, problem.receiver).real
    first = (problem.noise_share + problem.message_share / (1 + 4 * snr)) / 2
    return np.concatenate([[first], problem.limit_multipliers, 1 / (8 * len(gains) * (1 + gains))])
