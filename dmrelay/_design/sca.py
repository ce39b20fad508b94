"""Successive convex approximation, with one AN beam.

The program of `srm` with T of rank two is convex but for two terms that should be large: the
power at the harvester, and the total power at each listener. Each step puts the paper's
first-order expansion of |x|^2 / a, a lower bound, in their place, and solves the second-order
cone program that remains. So every iterate is feasible and none is worse than the one before.
"""

import itertools
import math

import clarabel
import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from dmrelay._design.beams import repair
from dmrelay._design.design import Array
from dmrelay._design.problem import Problem, unit
from dmrelay._errors import InputError
from dmrelay._units import FloatArray

_TOLERANCE = 1e-5  # bit/s/Hz gained in a step
_MAX_STEPS = 200
_MAX_LIMITED_ELEMENTS = 128  # a limit on each element needs every direction in every step
_LEAST_BETA = 1e-6
_FAINT_BETAS = (1e-1, 1e-3)


def sca(problem: Problem) -> tuple[Array, tuple[float, ...]]:
    """The beams, and the secrecy rate at the start and after each step."""
    if problem.element_limit and len(problem.basis) > _MAX_LIMITED_ELEMENTS:
        raise InputError(
            f"{problem.scenario.origin}: power.element_dbm: sca takes this limit for at most "
            f"{_MAX_LIMITED_ELEMENTS} elements. Use srm, or remove the key."
        )
    beams = earlier = feasible_start(problem)
    rates, run = [problem.rate(beams)], 0
    if rates[0] <= 0:
        return beams, (0.0,)
    for _ in range(_MAX_STEPS):
        # A lower bound makes timid steps, so expand a little ahead for as long as that pays.
        ahead = repair(problem, beams + run / (run + 2) * (beams - earlier))
        stepped = _step(problem, ahead, earlier)
        gain = problem.rate(stepped) - rates[-1]
        if gain > 0:
            earlier, beams = beams, stepped
            rates.append(rates[-1] + gain)
        stalled = gain < _TOLERANCE * min(1, 100 * rates[-1])
        if stalled and run == 0:
            break
        run = 0 if stalled else run + 1
    return beams, tuple(rates)


def feasible_start(problem: Problem) -> Array:
    """Feasible beams, with a positive rate if they can be found.

    From a negative rate, the quickest way up is to send no message. So if no closed form will
    do, some steps hold the listeners at a faint SINR and raise the receiver's past it.
    """
    messages, jammer = _closed_forms(problem)
    candidates = (
        repair(problem, np.column_stack([message, jammer]) * np.sqrt([share, 1 - share]))
        for message, share in itertools.product(messages, (0.99, 0.7, 0.3, 0.03, 1e-3))
    )
    beams = max(candidates, key=problem.rate)
    if problem.rate(beams) > 0:
        return beams
    beams = np.column_stack([messages[0], jammer])
    for beta in _FAINT_BETAS:
        wanted, other = problem.heard(beams)
        jamming = other - wanted * problem.noise_share / problem.message_share
        faint = beams * [math.sqrt(min(1, beta / (wanted / jamming.clip(1)).max())), 1]
        beams, sinr = repair(problem, faint), 0.0
        for _ in range(_MAX_STEPS):
            beams = _step(problem, beams, beams, held_beta=beta)
            before, sinr = sinr, np.divide(*problem.heard(beams))[0]
            if abs(sinr - before) < 1e-5 * sinr or (sinr > 2 * beta and problem.rate(beams) > 0):
                break
        if problem.rate(beams) > 0:
            break
    return beams


def _closed_forms(problem: Problem) -> tuple[list[Array], Array]:
    """Message beams from zero forcing to matched, and an AN beam that everyone else hears.

    No step can leave a point where a node hears no AN, since the expansion is flat there.
    """
    receiver, listeners = problem.receiver, problem.listeners
    axes, amplitudes, _ = np.linalg.svd(listeners, full_matrices=False)
    messages = [
        unit(receiver - axes @ (leak / (1 + leak) * (axes.conj().T @ receiver)))
        for leak in np.outer([1, 1e-2, 1e-4, 0], amplitudes**2)
    ]
    jammer = unit(listeners @ _chirp(listeners.shape[1])) + 1e-3 * _chirp(len(receiver))
    jammer += math.sqrt(problem.demand) * problem.harvester
    jammer -= receiver * np.vdot(receiver, jammer) / (1 + np.vdot(receiver, receiver))
    return messages, unit(jammer)


def _chirp(length: int) -> Array:
    """Phases with no pattern that an array's symmetry could cancel."""
    return np.asarray(np.exp(1j * np.arange(length) ** 2))


def _step(problem: Problem, beams: Array, earlier: Array, held_beta: float = 0) -> Array:
    """One cone program. An expression is an array whose last axis multiplies (1, *unknowns).

    All is scaled to be 1 at the present beams: `a` is 1 + beta, and `tau` the noise.
    """
    share = problem.message_share
    wanted, other = problem.heard(beams)
    total, sinr = wanted + other, wanted / other
    beta_now = sinr[1:].max(initial=held_beta)
    beta_unit = max(beta_now, _LEAST_BETA)

    moves = _moves(problem, beams, earlier, sinr[0] / total[0], total[1:])
    width = moves.shape[2]
    one, beta, tau, error = np.eye(4, 4 + 4 * width)
    x = beams.T[:, :, None] * one
    for index, move in enumerate(moves):
        x[index, :, 4 + 2 * width * index :][:, : 2 * width] = np.hstack([move, 1j * move])
    a = (one + beta_unit * beta) / (1 + beta_now)

    def expansion(y: Array) -> FloatArray:
        """A lower bound on |y|^2 / a, which is exact at the present beams."""
        now = y[..., 0].ravel()
        return np.asarray(
            2 * (now.conj() @ y.reshape(len(now), -1)).real - np.vdot(now, now).real * a
        )

    # The objective is (1 + beta) times the receiver's mean square error.
    residual = problem.receiver.conj() @ x
    residual *= share * residual[0, 0].conj() / total[0] / math.sqrt(share)
    residual[0] -= math.sqrt(share) * a
    cost = error + (1 + sinr[0]) * (problem.noise_share * a + wanted[0] / total[0] ** 2 * tau)
    cones = [_cone(residual * math.sqrt(1 + sinr[0]), a, error), _cone(x, a, tau)]
    heard = problem.listeners.conj().T @ x
    for columns, power in zip(problem.membership > 0, total[1:], strict=True):
        leak = heard[0, columns] * math.sqrt(share * (1 + beta_now) / (beta_unit * power))
        cones.append(_cone(leak, beta, (expansion(heard[:, columns]) + tau) / power))
    capped, caps = problem.caps
    cones += [_cone(y, a, tau) for y in ((capped / np.sqrt(caps)).conj().T @ x).swapaxes(0, 1)]
    harvest = expansion(problem.harvester.conj() @ x) - problem.demand * tau
    positive = [beta - held_beta / beta_unit * one, harvest if problem.demand else one]
    if held_beta:
        positive.append(1.01 * one - beta)

    solution = _minimise(cost, np.array(positive), cones)
    scale = (a @ solution) * (tau @ solution)
    return repair(problem, (x @ solution).T / math.sqrt(scale)) if scale > 0 else beams


def _moves(
    problem: Problem, beams: Array, earlier: Array, price: float, totals: FloatArray
) -> Array:
    """The directions in which each beam may move, shape (2, n, width).

    They are the gradients of all the terms, through an estimate of the curvature. These span the
    whole space of a small array, and keep the program small for a large one.
    """
    listeners, size = problem.listeners, len(problem.receiver)
    curvature = math.sqrt(price) * np.vstack([np.eye(size), problem.receiver.conj()])
    leaks = listeners.conj().T * np.sqrt(1 / (len(totals) * totals) @ problem.membership)[:, None]
    moves = []
    for beam, before, stiff in zip(beams.T, earlier.T, (leaks, leaks[:0]), strict=True):
        upper = np.linalg.qr(np.vstack([curvature, stiff]), mode="r")
        gradients = [beam, problem.receiver, problem.harvester]
        gradients.append(listeners * (listeners.conj().T @ beam) @ problem.membership.T)
        if problem.element_limit:
            gradients.append(np.eye(size))
        pulled = solve_triangular(upper, np.column_stack(gradients), trans="C")
        axes = np.linalg.qr(np.column_stack([upper @ beam, pulled, upper @ before]))[0]
        moves.append(solve_triangular(upper, axes))
    return np.array(moves)


def _cone(y: Array, first: FloatArray, second: FloatArray) -> FloatArray:
    """|y|^2 <= first * second, as the rows of a second-order cone."""
    y = y.reshape(-1, len(first))
    rows = np.vstack([y.real, y.imag])
    used = rows.any(axis=0)
    if len(rows) > used.sum():
        short = np.zeros((used.sum(), len(first)))
        short[:, used] = np.linalg.qr(rows[:, used], mode="r")
        rows = short
    return np.vstack([first + second, first - second, 2 * rows])


def _minimise(cost: FloatArray, positive: FloatArray, cones: list[FloatArray]) -> FloatArray:
    """(1, *unknowns) at the optimum. The caller judges it by its rate, not by a status."""
    rows = np.vstack([positive, *cones])
    kinds = [clarabel.NonnegativeConeT(len(positive))]
    kinds += [clarabel.SecondOrderConeT(len(cone)) for cone in cones]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    quadratic = sparse.csc_array((len(cost) - 1, len(cost) - 1))
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-7
    matrix, upper = np.linalg.qr(-rows[:, 1:])  # Clarabel needs well-scaled unknowns at 80 dB
    cost = solve_triangular(upper, cost[1:], trans="T")
    solver = clarabel.DefaultSolver(
        quadratic, cost, sparse.csc_array(matrix), rows[:, 0], kinds, settings
    )
    return np.append(1, solve_triangular(upper, solver.solve().x))
