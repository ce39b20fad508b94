"""The local maxima of a function: those that show on a grid, and where they lie exactly."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dmrelay._units import FloatArray

_ZOOM_BITS = 20  # a peak's bracket narrows to 1e-6 of a step
_FEW_PEAKS = 4  # for so few, a call costs more than its points, so each zoom takes more of them


def is_peak(values: FloatArray) -> NDArray[np.bool_]:
    """Where no neighbour along any axis is higher. A plateau counts once, and an edge counts."""
    peak = np.ones(values.shape, bool)
    for axis in range(values.ndim):
        along, marks = values.swapaxes(0, axis), peak.swapaxes(0, axis)
        rises = along[1:] > along[:-1]
        marks[1:] &= rises
        marks[:-1] &= ~rises
    return peak


def highest_in_cells(points: FloatArray, values: FloatArray, width: float) -> NDArray[np.intp]:
    """The index of the highest value in each cell of this width that has any points."""
    order = np.argsort(-values)
    return order[np.unique(points[order] // width, return_index=True)[1]]


def local_maxima(
    function: Callable[[FloatArray], FloatArray], grid: FloatArray, cells: int | None = None
) -> FloatArray:
    """Every local maximum that shows on `grid`, its ends included, zoomed to 1e-6 of a step.

    The noise in a fine table makes thousands. If there are more than `cells`, the grid is cut
    into that many cells, and only the highest in each is kept.
    """
    peaks = np.flatnonzero(is_peak(values := function(grid)))
    if cells and len(peaks) > cells:
        peaks = peaks[highest_in_cells(grid[peaks], values[peaks], float(np.ptp(grid)) / cells)]
    best = grid[peaks]
    low, high = grid[np.maximum(peaks - 1, 0)], grid[np.minimum(peaks + 1, len(grid) - 1)]
    rows = np.arange(len(peaks))
    bits = 4 if len(peaks) <= _FEW_PEAKS else 2
    parts = np.linspace(0, 1, 2**bits + 1)
    for _ in range(_ZOOM_BITS // bits):
        below, above = np.outer(low - best, parts[:0:-1]), np.outer(high - best, parts)
        points = np.clip(best[:, None] + np.hstack([below, above]), grid[0], grid[-1])
        top = function(points.ravel()).reshape(points.shape).argmax(axis=1)
        best = points[rows, top]
        # At an end of the grid several points coincide, so the neighbours are found by value.
        low = np.where(points < best[:, None], points, low[:, None]).max(axis=1)
        high = np.where(points > best[:, None], points, high[:, None]).min(axis=1)
    return best
