"""Designs in closed form, whose AN is white in the receiver's null space."""

import math

import numpy as np

from dmrelay._design.beams import repair
from dmrelay._design.design import Array
from dmrelay._design.problem import Problem, powers, unit
from dmrelay._units import from_db

_MESSAGE_TO_AN_DB = (10, 13, 16, 19, 22, 25)  # the most AN first, since it tolerates most errors
_LOADINGS = (1e-3, 3e-4, 1e-4, 3e-5, 1e-5)  # of the strongest eigenvalue. Less gives lower lobes


def with_white_an(problem: Problem, message: Array, message_to_an_db: float) -> Array:
    """Beams with this message beam's shape, and white AN.

    If the harvester needs more, a beam of AN in that null space gets just enough of the power.
    """
    null_space = null_space_of(problem.receiver)
    message = math.sqrt(from_db(message_to_an_db)) * unit(message)
    white = unit(np.column_stack([message, unit(null_space)]))
    feeding = unit(null_space @ (null_space.conj().T @ problem.harvester))[:, None]
    [have] = powers(problem.harvester[:, None], white)
    [most] = powers(problem.harvester[:, None], feeding)
    share = 0.0
    if have < problem.demand < most:
        share = (problem.demand - have) / (most - have)
    return repair(problem, np.hstack([math.sqrt(1 - share) * white, math.sqrt(share) * feeding]))


def whitened(problem: Problem, beams: Array, share: float) -> Array:
    """The beams, with this share of the relay's power moved to white AN."""
    white = math.sqrt(share) * unit(null_space_of(problem.receiver))
    return repair(problem, np.hstack([math.sqrt(1 - share) * beams, white]))


def null_space_of(h: Array) -> Array:
    """Orthonormal columns for all the beams that this channel does not hear."""
    return np.asarray(np.linalg.qr(h[:, None], mode="complete")[0][:, 1:])


def tapered(problem: Problem, least_rate: float) -> Array | None:
    """A beam of low sidelobes, with the most white AN that leaves this rate. None if none does.

    The beam is Capon's, (R + loading I)^-1 h, for the covariance R of all the eavesdroppers.
    """
    directions = problem.eavesdroppers / np.linalg.norm(problem.eavesdroppers, axis=0)
    values, axes = np.linalg.eigh(directions @ directions.conj().T)
    along = axes.conj().T @ problem.receiver
    messages = [axes @ (along / (values + loading * values[-1])) for loading in _LOADINGS]
    for ratio_db in _MESSAGE_TO_AN_DB:
        candidates = [with_white_an(problem, message, ratio_db) for message in messages]
        best = max(candidates, key=problem.rate)
        if problem.rate(best) >= least_rate:
            return best
    return None
