"""Successive convex approximation, with one AN beam.

The program of `srm` with T of rank two is convex but for two terms that should be large: the
power at the harvester, and the total power at each eavesdropper. Each step puts the paper's
first-order expansion of |x|^2 / a, a lower bound, in their place, and solves the second-order
cone program that remains. So every iterate is feasible and none is worse than the one before.

Let x be the two beams times the receiver's gain, tau the noise on that scale, and a = 1 + beta.
With T = x x^H / a, and k the message share, the program of `srm` reads

    minimise    |d^H x - sqrt(k) a e_0|^2 / a + (1 - k) a + tau
    subject to  k |h_m^H x_0|^2 / beta <= |h_m^H x|^2 / a + tau   for each eavesdropper,
                |p^H x|^2 / a >= demand tau,    |x|^2 / a <= tau,   and any caps.

Each |y|^2 / a that should be small is a cone. Each that should be large is expanded.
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
from dmrelay._design.srm import optimum
from dmrelay._errors import InputError
from dmrelay._units import FloatArray

_TOLERANCE = 1e-5  # bit/s/Hz gained in a step: a tenth of the paper's, as the last steps are timid
_LOW_RATE = 1e-2  # bit/s/Hz. Below this the tolerance shrinks too, so the rate keeps three digits
_MAX_STEPS = 200  # some tens are usual
_MAX_LIMITED_ELEMENTS = 128  # a limit on each element needs every direction in every step
_LEAST_BETA = 1e-6  # beta's unit where nothing leaks: less costs under 1e-6 bit/s/Hz
_ACCURACY = 1e-7  # Clarabel's, a hundredth of the gain at which `sca` stops

# The starts that are tried. They need only span the range, since the steps do the rest.
_MESSAGE_SHARES = (0.99, 0.7, 0.3, 0.03, 1e-3)  # of the power, from hardly any AN to nearly all
_LEAK_WEIGHTS = (1, 1e-2, 1e-4, 0)  # of leaked power against noise; 0 is the matched beam
_STRAY_AN = 1e-3  # an amplitude in every direction: far above rounding, and -60 dB of the power


def check_size(problem: Problem) -> None:
    """Refuse a problem on which each step would take too long."""
    if problem.element_limit and len(problem.basis) > _MAX_LIMITED_ELEMENTS:
        raise InputError(
            f"{problem.scenario.origin}: power.element_dbm: sca takes this limit for at most "
            f"{_MAX_LIMITED_ELEMENTS} elements. Use srm, or remove the key."
        )


def sca(problem: Problem) -> tuple[Array, tuple[float, ...]]:
    """The beams, and the secrecy rate at the start and after each step."""
    beams = earlier = feasible_start(problem)
    rates = [problem.rate(beams)]
    good_steps = 0
    if rates[0] <= 0:
        return beams, (0.0,)
    for _ in range(_MAX_STEPS):
        # A lower bound makes timid steps, so expand a little ahead for as long as that pays.
        # The share grows with the run of good steps, as in Nesterov's method with restarts.
        ahead = repair(problem, beams + good_steps / (good_steps + 2) * (beams - earlier))
        stepped = _step(problem, ahead, earlier)
        gain = problem.rate(stepped) - rates[-1]
        if gain > 0:
            earlier = beams
            beams = stepped
            rates.append(rates[-1] + gain)
        stalled = gain < _TOLERANCE * min(1, rates[-1] / _LOW_RATE)
        if stalled and good_steps == 0:
            break
        good_steps = 0 if stalled else good_steps + 1
    return beams, tuple(rates)


def feasible_start(problem: Problem) -> Array:
    """Feasible beams, with a positive rate if they can be found.

    From a negative rate, the quickest way up is to send no message. So if no closed form will
    do, the start is the design of `srm`, with its AN joined into one beam.
    """
    messages, jammer = _closed_forms(problem)
    candidates = (
        repair(problem, np.column_stack([message, jammer]) * np.sqrt([share, 1 - share]))
        for message, share in itertools.product(messages, _MESSAGE_SHARES)
    )
    beams = max(candidates, key=problem.rate)
    if problem.rate(beams) > 0:
        return beams
    best, _ = optimum(problem)
    axes, amplitudes, _ = np.linalg.svd(best[:, 1:], full_matrices=False)
    jammer = axes @ (amplitudes * _chirp(len(amplitudes)))
    return repair(problem, np.column_stack([best[:, 0], jammer]))


def _closed_forms(problem: Problem) -> tuple[list[Array], Array]:
    """Message beams from zero forcing to matched, and an AN beam that everyone else hears.

    No step can leave a point where a node hears no AN, since the expansion is flat there.
    """
    receiver = problem.receiver
    eavesdroppers = problem.eavesdroppers
    axes, amplitudes, _ = np.linalg.svd(eavesdroppers, full_matrices=False)
    messages = [
        unit(receiver - axes @ (leak / (1 + leak) * (axes.conj().T @ receiver)))
        for leak in np.outer(_LEAK_WEIGHTS, amplitudes**2)
    ]
    jammer = unit(eavesdroppers @ _chirp(eavesdroppers.shape[1]))
    jammer += _STRAY_AN * _chirp(len(receiver))
    jammer += math.sqrt(problem.demand) * problem.harvester
    jammer -= receiver * np.vdot(receiver, jammer) / (1 + np.vdot(receiver, receiver))
    return messages, unit(jammer)


def _chirp(length: int) -> Array:
    """Phases with no pattern that an array's symmetry could cancel."""
    return np.asarray(np.exp(1j * np.arange(length) ** 2))


def _step(problem: Problem, beams: Array, earlier: Array) -> Array:
    """Feasible beams that are no worse."""
    program = _ConeProgram(problem, beams, earlier)
    cost, error_cone = program.objective()
    total_power, *caps = program.power_cones()
    cones = [error_cone, total_power, *program.leak_cones(), *caps]
    found = program.beams_at(_minimise(cost, program.positives(), cones))
    return beams if found is None else repair(problem, found)


class _ConeProgram:
    """An expression is an array whose last axis multiplies (1, *unknowns).

    The unknowns are beta, tau, the receiver's error, and how far each beam goes along each of its
    moves. `a`, `beta` and `tau` are scaled to be 1 at the present beams.
    """

    def __init__(self, problem: Problem, beams: Array, earlier: Array) -> None:
        self.problem = problem
        self.wanted, other = problem.heard(beams)
        self.total = self.wanted + other
        self.sinr = self.wanted / other
        self.beta_now = self.sinr[1:].max(initial=0)
        self.beta_unit = max(self.beta_now, _LEAST_BETA)

        moves = _moves(problem, beams, earlier, self.sinr[0] / self.total[0], self.total[1:])
        width = 2 * moves.shape[2]  # a real and an imaginary unknown for each move
        self.one, self.beta, self.tau, self.error = np.eye(4, 4 + 2 * width)
        self.a = (self.one + self.beta_unit * self.beta) / (1 + self.beta_now)
        self.x = beams.T[:, :, None] * self.one
        for index, move in enumerate(moves):
            self.x[index, :, 4 + width * index :][:, :width] = np.hstack([move, 1j * move])

    def objective(self) -> tuple[FloatArray, FloatArray]:
        """(1 + beta) times the receiver's mean square error, and the cone that defines `error`."""
        problem = self.problem
        share = problem.message_share
        total = self.total[0]
        residual = problem.receiver.conj() @ self.x
        residual *= share * residual[0, 0].conj() / total / math.sqrt(share)  # the Wiener gain
        residual[0] -= math.sqrt(share) * self.a
        noise = problem.noise_share * self.a + self.wanted[0] / total**2 * self.tau
        per_mse = 1 + self.sinr[0]
        cone = _cone(residual * math.sqrt(per_mse), self.a, self.error)
        return self.error + per_mse * noise, cone

    def power_cones(self) -> list[FloatArray]:
        """The limit on the total power, and then each cap."""
        capped, caps = self.problem.caps
        along = ((capped / np.sqrt(caps)).conj().T @ self.x).swapaxes(0, 1)
        return [_cone(y, self.a, self.tau) for y in (self.x, *along)]

    def leak_cones(self) -> list[FloatArray]:
        """Each eavesdropper's SINR is at most beta. Both sides are over all that it hears now."""
        problem = self.problem
        cones = []
        heard = problem.eavesdroppers.conj().T @ self.x
        for columns, power in zip(problem.membership > 0, self.total[1:], strict=True):
            scale = problem.message_share * (1 + self.beta_now) / (self.beta_unit * power)
            cover = (self._expansion(heard[:, columns]) + self.tau) / power
            cones.append(_cone(heard[0, columns] * math.sqrt(scale), self.beta, cover))
        return cones

    def positives(self) -> FloatArray:
        """The expressions that may not be negative: beta, and any spare harvest."""
        problem = self.problem
        if not problem.demand:
            return np.array([self.beta])
        harvest = self._expansion(problem.harvester.conj() @ self.x)
        return np.array([self.beta, harvest - problem.demand * self.tau])

    def beams_at(self, solution: FloatArray) -> Array | None:
        """None if the solver has left the cones."""
        scale = (self.a @ solution) * (self.tau @ solution)
        return (self.x @ solution).T / math.sqrt(scale) if scale > 0 else None

    def _expansion(self, y: Array) -> FloatArray:
        """A lower bound on |y|^2 / a, which is exact at the present beams."""
        now = y[..., 0].ravel()
        linear = 2 * (now.conj() @ y.reshape(len(now), -1)).real
        return np.asarray(linear - np.vdot(now, now).real * self.a)


def _moves(
    problem: Problem, beams: Array, earlier: Array, price: float, totals: FloatArray
) -> Array:
    """The directions in which each beam may move, shape (2, n, width).

    They are the gradients of all the terms, through an estimate of the curvature. These span the
    whole space of a small array, and keep the program small for a large one.
    """
    eavesdroppers = problem.eavesdroppers
    size = len(problem.receiver)
    curvature = math.sqrt(price) * np.vstack([np.eye(size), problem.receiver.conj()])
    leaks = (
        eavesdroppers.conj().T * np.sqrt(1 / (len(totals) * totals) @ problem.membership)[:, None]
    )
    moves = []
    for beam, before, stiff in zip(beams.T, earlier.T, (leaks, leaks[:0]), strict=True):
        upper = np.linalg.qr(np.vstack([curvature, stiff]), mode="r")
        gradients = [beam, problem.receiver, problem.harvester]
        gradients.append(eavesdroppers * (eavesdroppers.conj().T @ beam) @ problem.membership.T)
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
    settings.verbose = False
    settings.max_threads = 1
    quadratic = sparse.csc_array((len(cost) - 1, len(cost) - 1))
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _ACCURACY
    matrix, upper = np.linalg.qr(-rows[:, 1:])  # Clarabel needs well-scaled unknowns at 80 dB
    cost = solve_triangular(upper, cost[1:], trans="T")
    solver = clarabel.DefaultSolver(
        quadratic, cost, sparse.csc_array(matrix), rows[:, 0], kinds, settings
    )
    return np.append(1, solve_triangular(upper, solver.solve().x))
