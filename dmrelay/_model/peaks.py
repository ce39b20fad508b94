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


def local_maxima(function: Callable[[FloatArray], FloatArray], grid: FloatArray) -> FloatArray:
    """Every local maximum that shows on `grid`, its ends included, zoomed to 1e-6 of a step."""
    peaks = np.flatnonzero(is_peak(function(grid)))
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
