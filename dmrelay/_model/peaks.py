"""The local maxima of a function: those that show on a grid, and where they lie exactly.

An SINR can have spikes that are far narrower than any grid, in the nulls of the interference I.
But near a point where it has the value s, the function (SINR - s) I is as smooth as a beam
pattern, and it is positive wherever the SINR is higher. So Newton's method takes its steps on
that (Dinkelbach, "On nonlinear fractional programming", Management Science 13, 1967).
"""

import itertools
from collections.abc import Callable, Sequence
from functools import cache, reduce

import numpy as np
from numpy.typing import NDArray

from dmrelay._units import FloatArray

Ratio = Callable[[FloatArray], tuple[FloatArray, FloatArray]]
"""For points of shape (points, axes): a ratio's values, and their denominators."""

Expansion = tuple[FloatArray, FloatArray, FloatArray]
"""The value at each point, and the gradient and Hessian of its relative gain, per cell."""

DIFFERENCE = 1e-3
"""The step of a finite difference, in cells. Rounding and truncation both leave six digits."""

_MAX_STEPS = 60  # a peak takes about 5, and a curved ridge some tens
_SETTLED = 1e-9  # a step that promises a smaller relative gain is not taken
_FLAT = 1e-9  # a curvature that keeps the step finite where the value does not vary
_STEEP = 0.3  # a larger step in ln(denominator) on the grid may hide a narrow null
_SAME_PEAK = 1e-2  # of a cell
_TINY = 1e-30


def is_peak(values: FloatArray) -> NDArray[np.bool_]:
    """Where no neighbour along any axis is higher. A plateau counts once, and an edge counts."""
    peak = np.ones(values.shape, bool)
    for axis in range(values.ndim):
        along = values.swapaxes(0, axis)
        marks = peak.swapaxes(0, axis)
        rises = along[1:] > along[:-1]
        marks[1:] &= rises
        marks[:-1] &= ~rises
    return peak


def highest_in_cells(points: FloatArray, values: FloatArray, width: float) -> NDArray[np.intp]:
    """The index of the highest value in each cell of this width that has any points."""
    order = np.argsort(-values)
    _, firsts = np.unique(points[order] // width, return_index=True)
    return order[firsts]


def local_maxima(ratio: Ratio, axes: Sequence[FloatArray], most: int) -> FloatArray:
    """The points, shape (peaks, axes), at which a ratio has a maximum within the grid's ends.

    The noise in a fine table makes thousands. So the first axis is cut into `most` cells, and
    only the highest in each is followed.
    """
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    points = grid.reshape(-1, len(axes))
    if len(grid) == 1:
        return points
    values, denominators = ratio(points)
    starts = [_highest(points, values, is_peak(values.reshape(grid.shape[:-1])).ravel(), most)]

    # A null may run along the other axes, with a spike anywhere on it. So each line is searched.
    quietness = -np.log(denominators).reshape(len(grid), -1)
    if np.abs(np.diff(quietness, axis=0)).max() > _STEEP:
        lines = points.reshape(*quietness.shape, -1).swapaxes(0, 1)
        for line, heights in zip(lines, quietness.T, strict=True):
            starts.append(_highest(line, heights, is_peak(heights), most))

    ends = points[[0, -1]]
    cell = np.array([np.diff(axis).max() for axis in axes])
    found, values = climb(lambda at: _expand(ratio, at, ends, cell), np.vstack(starts), ends, cell)
    return np.asarray(found[highest_in_cells(found[:, 0], values, _SAME_PEAK * cell[0])])


def _highest(
    points: FloatArray, heights: FloatArray, peaks: NDArray[np.bool_], most: int
) -> FloatArray:
    """The points that are peaks. Of more than `most`, the highest in each of as many cells."""
    if np.count_nonzero(peaks) <= most:
        return points[peaks]
    width = float(np.ptp(points[:, 0])) / most
    return points[peaks][highest_in_cells(points[peaks, 0], heights[peaks], width)]


def smooth_maxima(function: Callable[[FloatArray], FloatArray], grid: FloatArray) -> FloatArray:
    """`local_maxima` for a function of one variable that has no spikes."""

    def ratio(points: FloatArray) -> tuple[FloatArray, FloatArray]:
        return function(points[:, 0]), np.ones(len(points))

    return local_maxima(ratio, [grid], most=len(grid))[:, 0]


def climb(
    expand: Callable[[FloatArray], Expansion],
    starts: FloatArray,
    ends: FloatArray,
    cell: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """The peak above each start, between the lowest and the highest of `ends`, and its value.

    A step's reach starts at one cell of the grid, grows while steps pay, and shrinks if one fails.
    """
    low, high = ends
    at = starts.copy()
    reach = np.ones(len(starts))
    value, slope, curvature = expand(at)
    for _ in range(_MAX_STEPS):
        held = np.where(slope > 0, at >= high, at <= low)
        if held.all():
            break
        step = _newton_step(slope, curvature, ~held, reach)
        moving = np.flatnonzero((slope * step).sum(axis=1) > _SETTLED)
        if not len(moving):
            break
        tried = np.clip(at + step * cell, low, high)[moving]
        expansion = expand(tried)
        better = expansion[0] > value[moving]
        length = np.abs(step[moving]).max(axis=1)
        reach[moving] = np.where(better, np.maximum(reach[moving], 4 * length), length / 4)
        for old, new in zip((at, value, slope, curvature), (tried, *expansion), strict=True):
            old[moving[better]] = new[better]
    return at, value


def _newton_step(
    slope: FloatArray, curvature: FloatArray, free: NDArray[np.bool_], reach: FloatArray
) -> FloatArray:
    """Along each principal axis, to the top if there is one, and no further than `reach`."""
    values, axes = np.linalg.eigh(curvature * free[:, None] * free[:, :, None])
    along = (axes.mT @ (slope * free)[..., None])[..., 0] / np.maximum(-values, _FLAT)
    along = np.clip(along, -reach[:, None], reach[:, None])
    return np.asarray((axes @ along[..., None])[..., 0] * free)


def _expand(ratio: Ratio, at: FloatArray, ends: FloatArray, cell: FloatArray) -> Expansion:
    """The `Expansion` of a ratio, from finite differences that stay between the ends."""
    count, size = at.shape
    offsets, weights = _stencil(size)
    delta = DIFFERENCE * cell
    middle = np.clip(at, ends[0] + delta, ends[1] - delta)
    points = np.concatenate([at[None], middle + offsets[:, None] * delta])
    values, denominators = np.reshape(ratio(points.reshape(-1, size)), (2, -1, count))

    gains = (values[1:] - values[0]) * denominators[1:]
    derivatives = (weights @ gains / (denominators[0] * (np.abs(values[0]) + _TINY))).T
    first = 3 ** np.arange(size)[::-1]  # where each axis has its first derivative
    curvature = derivatives[:, first[:, None] + first]
    slope = derivatives[:, first] + np.vecdot(curvature, ((at - middle) / cell)[:, None])
    return values[0], slope, curvature


@cache
def _stencil(size: int) -> tuple[FloatArray, FloatArray]:
    """Three points along each axis, and weights for their derivatives of order 0, 1 and 2."""
    offsets = np.array(list(itertools.product([-1.0, 0.0, 1.0], repeat=size)))
    weights = np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]]) / DIFFERENCE ** np.c_[0:3]
    return offsets, reduce(np.kron, [weights] * size)
