"""A coalition's SINR on a grid over all its sectors at once."""

import math

import numpy as np

from dmrelay._model.collusion.coalition import Coalition, given, power
from dmrelay._model.peaks import is_peak
from dmrelay._units import ComplexArray, FloatArray

_SLAB_POINTS = 1 << 17  # of the grid at a time, which bounds the memory
_STARTS = 32  # of each kind: the grid can rank hills of nearly one height wrongly


def hills(coalition: Coalition, grids_deg: list[FloatArray]) -> FloatArray:
    """The grid's highest peaks of SINR, and its quietest points, where a spike may hide."""
    known = [k for k, grid in enumerate(grids_deg) if len(grid) == 1]
    moving = [k for k, grid in enumerate(grids_deg) if len(grid) > 1]
    first_deg = np.array([grid[0] for grid in grids_deg])
    helpers = coalition.rows(first_deg)[known]
    rows = [given(helpers, coalition.rows_of(k, grids_deg[k])) for k in moving]
    shape = list(map(len, rows))
    layer = math.prod(shape[1:])
    thickness = max(4, _SLAB_POINTS // layer)

    peaks: tuple[list[tuple[float, int]], ...] = [], []
    for top in range(0, shape[0], thickness):
        # A slab is computed with the layer on either side, to tell its own peaks.
        low = max(top - 1, 0)
        sinr, loudness = _on_grid([rows[0][low : top + thickness + 1], *rows[1:]])
        own = slice(top - low, top - low + thickness)
        for kind, height in zip(peaks, (sinr, -loudness), strict=True):
            places = np.flatnonzero(is_peak(height)[own])
            heights = height[own].flat[places]
            kind += [(heights[n], top * layer + places[n]) for n in np.argsort(heights)[-_STARTS:]]
    chosen = sorted({place for kind in peaks for _, place in sorted(kind)[-_STARTS:]})
    hills_deg = np.tile(first_deg, (len(chosen), 1))
    for k, index in zip(moving, np.unravel_index(chosen, shape), strict=True):
        hills_deg[:, k] = grids_deg[k][index]
    return hills_deg


def _on_grid(rows: list[ComplexArray]) -> tuple[FloatArray, FloatArray]:
    """The SINR and det(C) for every choice of one row an eavesdropper, by Gaussian elimination."""
    index = np.ix_(*(range(len(part)) for part in rows))
    a = [part[at, 0] for part, at in zip(rows, index, strict=True)]
    own = [1 + power(part[:, 1:])[at] for part, at in zip(rows, index, strict=True)]
    shared = {
        (i, k): (rows[i][:, 1:] @ rows[k][:, 1:].conj().T)[index[i], index[k]]
        for i in range(len(rows))
        for k in range(i)
    }
    sinr, determinant = np.zeros(()), np.ones(())
    for k in range(len(rows)):
        pivot = np.maximum(own[k], 1)  # only rounding takes it below the noise
        sinr, determinant = sinr + np.abs(a[k]) ** 2 / pivot, determinant * pivot
        for i in range(k + 1, len(rows)):
            ratio = shared[i, k] * (1 / pivot)
            a[i], own[i] = a[i] - ratio * a[k], own[i] - np.abs(shared[i, k]) ** 2 / pivot
            for j in range(k + 1, i):
                shared[i, j] = shared[i, j] - ratio * shared[j, k].conj()
    return sinr, determinant
