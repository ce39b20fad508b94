"""Successive convex approximation, with one AN beam.

The program of `srm` with T of rank two is convex but for two terms that should be large: the
power at the harvester, and the total power at each eavesdropper. Each step puts the paper's
first-order expansion of |x|^2 / a, a lower bound, in their place, and solves the second-order
cone program that remains. So every iterate is feasible and none is worse than the one before.
"""

import itertools
import math

import numpy as np

from dmrelay._design.beams import repair
from dmrelay._design.design import Array
from dmrelay._design.problem import Problem, unit
from dmrelay._design.sca_step import step
from dmrelay._errors import InputError

_TOLERANCE = 1e-5  # bit/s/Hz gained in a step: a tenth of the paper's, as the last steps are timid
_LOW_RATE = 1e-2  # bit/s/Hz. Below this the tolerance shrinks too, so the rate keeps three digits
_MAX_STEPS = 200  # some tens are usual
_MAX_LIMITED_ELEMENTS = 128  # a limit on each element needs every direction in every step

# The starts that are tried. They need only span the range, since the steps do the rest.
_MESSAGE_SHARES = (0.99, 0.7, 0.3, 0.03, 1e-3)  # of the power, from hardly any AN to nearly all
_LEAK_WEIGHTS = (1, 1e-2, 1e-4, 0)  # of leaked power against noise; 0 is the matched beam
_FAINT_BETAS = (1e-1, 1e-3)  # the eavesdroppers' SINR, while the receiver's is raised past it
_CLEAR_LEAD = 2  # times that SINR, from where the steps no longer fall back to silence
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
    rates, run = [problem.rate(beams)], 0
    if rates[0] <= 0:
        return beams, (0.0,)
    for _ in range(_MAX_STEPS):
        # A lower bound makes timid steps, so expand a little ahead for as long as that pays.
        # The share grows with the run of good steps, as in Nesterov's method with restarts.
        ahead = repair(problem, beams + run / (run + 2) * (beams - earlier))
        stepped = step(problem, ahead, earlier)
        gain = problem.rate(stepped) - rates[-1]
        if gain > 0:
            earlier, beams = beams, stepped
            rates.append(rates[-1] + gain)
        stalled = gain < _TOLERANCE * min(1, rates[-1] / _LOW_RATE)
        if stalled and run == 0:
            break
        run = 0 if stalled else run + 1
    return beams, tuple(rates)


def feasible_start(problem: Problem) -> Array:
    """Feasible beams, with a positive rate if they can be found.

    From a negative rate, the quickest way up is to send no message. So if no closed form will
    do, some steps hold the eavesdroppers at a faint SINR and raise the receiver's past it.
    """
    messages, jammer = _closed_forms(problem)
    candidates = (
        repair(problem, np.column_stack([message, jammer]) * np.sqrt([share, 1 - share]))
        for message, share in itertools.product(messages, _MESSAGE_SHARES)
    )
    beams = max(candidates, key=problem.rate)
    if problem.rate(beams) > 0:
        return beams
    beams = np.column_stack([messages[0], jammer])
    for beta in _FAINT_BETAS:
        beams = _outgrow(problem, _turned_down(problem, beams, beta), beta)
        if problem.rate(beams) > 0:
            break
    return beams


def _turned_down(problem: Problem, beams: Array, beta: float) -> Array:
    """Feasible beams, with a message so weak that no one's SINR is above about `beta`."""
    wanted, other = problem.heard(beams)
    jamming = other - wanted * problem.noise_share / problem.message_share
    gain = min(1, beta / (wanted / jamming.clip(1)).max())
    return repair(problem, beams * [math.sqrt(gain), 1])


def _outgrow(problem: Problem, beams: Array, beta: float) -> Array:
    """Step with the eavesdroppers held at `beta`, until the receiver leads clearly or stalls."""
    sinr = 0.0
    for _ in range(_MAX_STEPS):
        beams = step(problem, beams, beams, held_beta=beta)
        before, sinr = sinr, np.divide(*problem.heard(beams))[0]
        leads = sinr > _CLEAR_LEAD * beta and problem.rate(beams) > 0
        if leads or abs(sinr - before) < _TOLERANCE * sinr:
            break
    return beams


def _closed_forms(problem: Problem) -> tuple[list[Array], Array]:
    """Message beams from zero forcing to matched, and an AN beam that everyone else hears.

    No step can leave a point where a node hears no AN, since the expansion is flat there.
    """
    receiver, eavesdroppers = problem.receiver, problem.eavesdroppers
    axes, amplitudes, _ = np.linalg.svd(eavesdroppers, full_matrices=False)
    messages = [
        unit(receiver - axes @ (leak / (1 + leak) * (axes.conj().T @ receiver)))
        for leak in np.outer(_LEAK_WEIGHTS, amplitudes**2)
    ]
    jammer = unit(eavesdroppers @ _chirp(eavesdroppers.shape[1])) + _STRAY_AN * _chirp(
        len(receiver)
    )
    jammer += math.sqrt(problem.demand) * problem.harvester
    jammer -= receiver * np.vdot(receiver, jammer) / (1 + np.vdot(receiver, receiver))
    return messages, unit(jammer)


def _chirp(length: int) -> Array:
    """Phases with no pattern that an array's symmetry could cancel."""
    return np.asarray(np.exp(1j * np.arange(length) ** 2))
