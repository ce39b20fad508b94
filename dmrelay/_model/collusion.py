"""The combination of angles, one in each sector, at which a coalition hears most.

A grid over all the sectors at once shows every hill, and `climb` finds each one's top. Where that
grid is large, the eavesdroppers take turns to move instead, and a bound covers whatever they miss.
The large grid is searched after all if the bound stays loose, and time allows.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from dmrelay._model.coalition import Coalition, combiner, given, power, regression
from dmrelay._model.peaks import climb, is_peak, smooth_maxima
from dmrelay._units import ComplexArray, FloatArray

# Grids, as panels in a sector and more for each lobe in it. The power pattern's fastest ripple
# is one lobe long, so the coarsest still has four points on it.
_GRIDS = ((32, 16), (16, 8), (8, 4))
_QUICK_POINTS = 30_000  # about a millisecond, which is less than the bound takes
_AFFORDABLE_POINTS = 1_000_000  # a tenth of a second
_MAX_POINTS = 100_000_000  # some seconds, for the exact answer that three sectors are promised
_TURNS = 4  # rounds in which every eavesdropper moves; more seldom change anything
_POLISHED = 8
_SLAB_POINTS = 1 << 17  # of the grid at a time, which bounds the memory
_STARTS = 32  # of each kind: the grid can rank hills of nearly one height wrongly
_REWEIGHTINGS = 60  # the bound holds after any number, and is then within about 1 % of its best
_MET = 1e-4  # a bound within this share of 1 + SINR proves the search right
_CLOSE = 1e-2  # and one within this, 0.007 bit/s/Hz, is good enough beyond three sectors


@dataclass(frozen=True, eq=False)
class WorstCollusion:
    """The coalition reaches the linear `sinr` at `angles_deg`, and nowhere more than `sinr_bound`.

    `peaks_deg` holds all the combinations at which it has a peak, the highest first.
    """

    peaks_deg: FloatArray
    sinr: float
    sinr_bound: float

    @property
    def angles_deg(self) -> FloatArray:
        """One angle for each of the scenario's eavesdroppers."""
        return np.asarray(self.peaks_deg[0])

    @property
    def exact(self) -> bool:
        return self.is_within(_MET)

    def is_within(self, share: float) -> bool:
        return 1 + self.sinr_bound <= (1 + self.sinr) * (1 + share)


def worst_collusion(coalition: Coalition, start_deg: FloatArray) -> WorstCollusion:
    """The worst combination, which is at least as bad as `start_deg`."""
    sectors = np.count_nonzero(np.ptp(coalition.sectors_deg, axis=0))
    if sectors == 0 or len(start_deg) == 1:
        sinr = float(combiner(coalition.rows(start_deg))[0])
        return WorstCollusion(start_deg[None], sinr, sinr)

    fine_deg = coalition.grids_deg(*_GRIDS[0])
    fine_rows = [coalition.rows_of(*pair) for pair in enumerate(fine_deg)]
    starts_deg = _take_turns(coalition, start_deg, fine_deg, fine_rows)[None]
    grids_deg = _finest(coalition, _GRIDS[:-1], _QUICK_POINTS)
    if grids_deg:
        return _highest_hill(coalition, grids_deg, starts_deg)

    bound, favoured_deg = _spread_bound(coalition, fine_deg, fine_rows)
    favoured_deg = _take_turns(coalition, favoured_deg, fine_deg, fine_rows)
    found = _summit(coalition, fine_deg, np.vstack([starts_deg, favoured_deg]), bound)
    if found.is_within(_MET if sectors <= 3 else _CLOSE):
        return found
    grids_deg = _finest(coalition, _GRIDS, _AFFORDABLE_POINTS)
    if sectors <= 3:
        grids_deg = grids_deg or _finest(coalition, _GRIDS[-1:], _MAX_POINTS, kinks=False)
    if not grids_deg:
        return found
    # The hills follow the array's lobes. From the highest, a fine table's rows are tried in turn.
    tops_deg = _highest_hill(coalition, grids_deg, found.peaks_deg).peaks_deg
    moved_deg = [_take_turns(coalition, at, fine_deg, fine_rows) for at in tops_deg[:_POLISHED]]
    return _summit(coalition, fine_deg, np.vstack([tops_deg, moved_deg]))


def _highest_hill(
    coalition: Coalition, grids_deg: list[FloatArray], starts_deg: FloatArray
) -> WorstCollusion:
    return _summit(coalition, grids_deg, np.vstack([starts_deg, hills(coalition, grids_deg)]))


def _finest(
    coalition: Coalition, densities: Sequence[tuple[int, int]], points: int, kinks: bool = True
) -> list[FloatArray]:
    """The first of these grids that has no more than so many points, or an empty list."""
    choices = (coalition.grids_deg(*density, kinks) for density in densities)
    return next((grids for grids in choices if math.prod(map(len, grids)) <= points), [])


def _summit(
    coalition: Coalition, grids_deg: list[FloatArray], starts_deg: FloatArray, bound: float = 0.0
) -> WorstCollusion:
    cell_deg = np.array([np.diff(grid).max(initial=0) for grid in grids_deg])
    expand = partial(coalition.expand, cell_deg=cell_deg)
    peaks_deg, sinr = climb(expand, starts_deg, coalition.sectors_deg, cell_deg)
    highest = float(sinr.max())
    return WorstCollusion(peaks_deg[np.argsort(-sinr)], highest, max(bound, highest))


def _take_turns(
    coalition: Coalition,
    start_deg: FloatArray,
    grids_deg: list[FloatArray],
    grid_rows: list[ComplexArray],
) -> FloatArray:
    """Each eavesdropper in turn moves to the point of its grid that adds most to the others."""
    at_deg = start_deg.copy()
    rows = coalition.rows(start_deg)
    for _ in range(_TURNS):
        before_deg = at_deg.copy()
        for k, choices in enumerate(grid_rows):
            news = given(np.delete(rows, k, axis=0), np.vstack([rows[k], choices]))
            best = (np.abs(news[:, 0]) ** 2 / (1 + power(news[:, 1:]))).argmax()
            if best:
                at_deg[k] = grids_deg[k][best - 1]
                rows[k] = choices[best - 1]
        if np.array_equal(at_deg, before_deg):
            break
    return at_deg


def _spread_bound(
    coalition: Coalition, grids_deg: list[FloatArray], grid_rows: list[ComplexArray]
) -> tuple[float, FloatArray]:
    """An SINR that no combination exceeds, and the angle in each sector that sets it.

    For any z, SINR <= |z|^2 + the sum of each eavesdropper's largest |a - B z|^2. The best z gives
    the SINR of eavesdroppers that may each spread their antenna over their sector, and Lawson's
    reweighting approaches it.
    """
    rows = np.vstack(grid_rows)
    sizes = list(map(len, grid_rows))
    firsts = np.cumsum([0, *sizes[:-1]])
    shares = np.ones(len(rows))
    tried = []
    for _ in range(_REWEIGHTINGS):
        shares /= np.repeat(np.add.reduceat(shares, firsts), sizes)
        z = regression(rows * np.sqrt(shares)[:, None])[0]
        residuals = np.abs(rows[:, 0] - rows[:, 1:] @ z)
        tried.append((power(z) + power(np.maximum.reduceat(residuals, firsts)), z))
        shares = shares * residuals + np.finfo(float).tiny
    z = min(tried, key=lambda pair: pair[0])[1]

    def leak(eavesdropper: int, angles_deg: FloatArray) -> FloatArray:
        residuals = coalition.rows_of(eavesdropper, angles_deg) @ np.append(1, -z)
        return np.asarray(np.abs(residuals) ** 2)

    bound = float(power(z))
    worst_deg = []
    for eavesdropper, grid_deg in enumerate(grids_deg):
        peaks_deg = smooth_maxima(partial(leak, eavesdropper), grid_deg)
        leaks = leak(eavesdropper, peaks_deg)
        bound += leaks.max()
        worst_deg.append(peaks_deg[leaks.argmax()])
    return bound, np.array(worst_deg)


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
    sinr = np.zeros(())
    determinant = np.ones(())
    for k in range(len(rows)):
        pivot = np.maximum(own[k], 1)  # only rounding takes it below the noise
        sinr = sinr + np.abs(a[k]) ** 2 / pivot
        determinant = determinant * pivot
        for i in range(k + 1, len(rows)):
            ratio = shared[i, k] * (1 / pivot)
            a[i] = a[i] - ratio * a[k]
            own[i] = own[i] - np.abs(shared[i, k]) ** 2 / pivot
            for j in range(k + 1, i):
                shared[i, j] = shared[i, j] - ratio * shared[j, k].conj()
    return sinr, determinant
