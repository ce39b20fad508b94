"""From a program's solution to beams that are feasible and few."""

import math
from bisect import bisect_left
from collections.abc import Callable
from functools import cache

import numpy as np

from dmrelay._design.design import Array
from dmrelay._design.problem import NEGLIGIBLE, Problem

_RANK_PRICE = 2e-5  # what may be given up, in bit/s/Hz, for fewer AN beams


def split(root: Array, heard: Array) -> Array:
    """Beams with the covariance of `root`, of which only the first has a part in `heard`.

    `heard` is a row h^H root. Whatever h does not hear might as well be AN, so a relaxed
    solution of any rank gives one message beam.
    """
    direction = heard / np.linalg.norm(heard)
    message = root @ direction.conj()
    return np.column_stack([message, root - np.outer(message, direction)])


def repair(problem: Problem, beams: Array) -> Array:
    """The beams within the power limits, and moved toward the harvester if it gets too little."""
    beams = beams / math.sqrt(max(1, problem.load(beams)))
    arriving = problem.harvester.conj() @ beams
    have = float(np.linalg.norm(arriving))
    need = math.sqrt(problem.demand)
    if have >= need:
        return beams
    most = np.vdot(problem.harvester, problem.harvest_beam).real
    share = (need - have) / (most - have)
    mix = arriving / have if have else np.eye(len(arriving))[-1]
    return np.asarray((1 - share) * beams + share * np.outer(problem.harvest_beam, mix))


def tidy(problem: Problem, beams: Array, merit: Callable[[Array], float] | None = None) -> Array:
    """Feasible beams with the fewest AN columns that keep the `merit`, in bit/s/Hz.

    Without a merit, all the AN is kept as it is. Fewer beams would have deeper nulls once the
    elements have errors.
    """
    if not beams.any():
        return beams[:, :2]
    axes, amplitudes, _ = np.linalg.svd(beams[:, 1:], full_matrices=False)
    an = axes * amplitudes
    if merit is None:
        kept = max(1, np.count_nonzero(amplitudes > NEGLIGIBLE))
        return repair(problem, np.column_stack([beams[:, 0], an[:, :kept]]))
    # A real channel hears f + jg as it hears f and g together. But a group can cancel one beam.
    if not np.iscomplexobj(an) and problem.groups is None:
        quadrature = an[:, 1::2]
        an = an[:, ::2].astype(complex)
        an.imag[:, : quadrature.shape[1]] = quadrature
    ordered = np.column_stack([beams[:, 0], an])
    load = problem.load(beams)  # a full load is not always best: both SINRs saturate

    @cache
    def strongest(rank: int) -> Array:
        kept = ordered[:, : 1 + rank]
        return repair(problem, kept * math.sqrt(load / problem.load(kept)))

    wanted = merit(strongest(an.shape[1])) - _RANK_PRICE
    if merit(strongest(1)) >= wanted:
        return strongest(1)

    def is_enough(rank: int) -> bool:
        return merit(strongest(rank)) >= wanted

    return strongest(bisect_left(range(an.shape[1]), True, lo=2, key=is_enough))
