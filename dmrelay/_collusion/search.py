"""The combination of angles, one in each sector, at which a group hears most.

A grid over all the sectors at once shows every hill, and `climb` finds each one's top. Where that
grid is large, the listeners take turns to move instead, and a bound covers whatever they miss.
The large grid is searched after all if the bound stays loose, and time allows.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from dmrelay._collusion.climb import climb
from dmrelay._collusion.group import Group, combiner
from dmrelay._peaks import is_peak, local_maxima
from dmrelay._units import ComplexArray, FloatArray

# Grids, as panels in a sector and more for each lobe in it. The power pattern's fastest ripple
# is one lobe long, so the coarsest still has four points on it.
_GRIDS = ((32, 16), (16, 8), (8, 4))
_QUICK_POINTS = 30_000  # a finer grid is taken if it has no more than this: about a millisecond
_MAX_POINTS = 100_000_000  # for up to three sectors: some seconds
_MAX_POINTS_OF_MANY = 1_000_000  # beyond three, where no exact answer is promised
_SLAB_POINTS = 1 << 17  # of the grid at a time, which bounds the memory
_STARTS = 32  # of each kind
_TURNS = 4  # rounds in which every listener moves; more seldom change anything
_REWEIGHTINGS = 60  # the bound holds after any number, and is then within about 1 % of its best
_MET = 1e-4  # a bound within this share of 1 + SINR proves the search right
_CLOSE = 1e-2  # and one within this, 0.007 bit/s/Hz, is good enough beyond three sectors


@dataclass(frozen=True, eq=False)
class Collusion:
    """The group reaches the linear `sinr` at `angles_deg`, and nowhere more than `sinr_bound`.

    `peaks_deg` holds all the combinations at which it has a peak, the highest first.
    """

    peaks_deg: FloatArray
    sinr: float
    sinr_bound: float

    @property
    def angles_deg(self) -> FloatArray:
        """One angle for each of the scenario's listeners."""
        return np.asarray(self.peaks_deg[0])

    @property
    def exact(self) -> bool:
        return self.is_within(_MET)

    def is_within(self, share: float) -> bool:
        return 1 + self.sinr_bound <= (1 + self.sinr) * (1 + share)


def worst_collusion(group: Group, start_deg: FloatArray) -> Collusion:
    """The worst combination, which is at least as bad as `start_deg`."""
    sectors = np.count_nonzero(np.ptp(group.sectors_deg, axis=0))
    if sectors == 0 or len(start_deg) == 1:
        sinr = float(combiner(group.rows(start_deg))[0])
        return Collusion(start_deg[None], sinr, sinr)

    fine_deg = group.grids_deg(*_GRIDS[0])
    fine_rows = [group.rows_of(*pair) for pair in enumerate(fine_deg)]
    for density in _GRIDS:
        grids_deg = group.grids_deg(*density)
        if (points := math.prod(map(len, grids_deg))) <= _QUICK_POINTS:
            break
    cell_deg = np.array([np.diff(grid).max(initial=0) for grid in grids_deg])

    def summit(starts_deg: FloatArray, bound: float = 0.0) -> Collusion:
        peaks_deg, sinr = climb(group, starts_deg, cell_deg)
        highest = float(sinr.max())
        return Collusion(peaks_deg[np.argsort(-sinr)], highest, max(bound, highest))

    starts_deg = _take_turns(group, start_deg, fine_deg, fine_rows)[None]
    if points > _QUICK_POINTS:
        bound, favoured_deg = _spread_bound(group, fine_deg, fine_rows)
        favoured_deg = _take_turns(group, favoured_deg, fine_deg, fine_rows)
        found = summit(np.vstack([starts_deg, favoured_deg]), bound)
        enough, most = (_MET, _MAX_POINTS) if sectors <= 3 else (_CLOSE, _MAX_POINTS_OF_MANY)
        if found.is_within(enough) or points > most:
            return found
        starts_deg = found.peaks_deg
    return summit(np.vstack([starts_deg, _hills(group, grids_deg)]))


def _hills(group: Group, grids_deg: list[FloatArray]) -> FloatArray:
    """The grid's highest peaks of SINR, and its quietest points, where a spike may hide."""
    known = [k for k, grid in enumerate(grids_deg) if len(grid) == 1]
    moving = [k for k, grid in enumerate(grids_deg) if len(grid) > 1]
    first_deg = np.array([grid[0] for grid in grids_deg])
    helpers = group.rows(first_deg)[known]
    rows = [_given(helpers, group.rows_of(k, grids_deg[k])) for k in moving]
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
    """The SINR and det(C) for every choice of one row a listener, by Gaussian elimination."""
    index = np.ix_(*(range(len(part)) for part in rows))
    a = [part[at, 0] for part, at in zip(rows, index, strict=True)]
    own = [1 + _power(part[:, 1:])[at] for part, at in zip(rows, index, strict=True)]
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


def _take_turns(
    group: Group,
    start_deg: FloatArray,
    grids_deg: list[FloatArray],
    grid_rows: list[ComplexArray],
) -> FloatArray:
    """Each listener in turn moves to the point of its grid that adds most to the others."""
    at_deg, rows = start_deg.copy(), group.rows(start_deg)
    for _ in range(_TURNS):
        before_deg = at_deg.copy()
        for k, choices in enumerate(grid_rows):
            news = _given(np.delete(rows, k, axis=0), np.vstack([rows[k], choices]))
            best = (np.abs(news[:, 0]) ** 2 / (1 + _power(news[:, 1:]))).argmax()
            if best:
                at_deg[k], rows[k] = grids_deg[k][best - 1], choices[best - 1]
        if np.array_equal(at_deg, before_deg):
            break
    return at_deg


def _spread_bound(
    group: Group, grids_deg: list[FloatArray], grid_rows: list[ComplexArray]
) -> tuple[float, FloatArray]:
    """An SINR that no combination exceeds, and the angle in each sector that sets it.

    For any z, SINR <= |z|^2 + the sum of each listener's largest |a - B z|^2. The best z gives
    the SINR of listeners that may each spread their antenna over their sector, and Lawson's
    reweighting approaches it.
    """
    rows, sizes = np.vstack(grid_rows), list(map(len, grid_rows))
    firsts = np.cumsum([0, *sizes[:-1]])
    shares, tried = np.ones(len(rows)), []
    for _ in range(_REWEIGHTINGS):
        shares /= np.repeat(np.add.reduceat(shares, firsts), sizes)
        z = _regression(rows * np.sqrt(shares)[:, None])[0]
        residuals = np.abs(rows[:, 0] - rows[:, 1:] @ z)
        tried.append((_power(z) + _power(np.maximum.reduceat(residuals, firsts)), z))
        shares = shares * residuals + np.finfo(float).tiny
    z = min(tried, key=lambda pair: pair[0])[1]

    def leak(listener: int, angles_deg: FloatArray) -> FloatArray:
        return np.asarray(np.abs(group.rows_of(listener, angles_deg) @ np.append(1, -z)) ** 2)

    bound, worst_deg = float(_power(z)), []
    for listener, grid_deg in enumerate(grids_deg):
        peaks_deg = local_maxima(partial(leak, listener), grid_deg)
        leaks = leak(listener, peaks_deg)
        bound += leaks.max()
        worst_deg.append(peaks_deg[leaks.argmax()])
    return bound, np.array(worst_deg)


def _given(others: ComplexArray, rows: ComplexArray) -> ComplexArray:
    """The rows, less what the `others` already know. Their SINR then adds to the others'."""
    z, upper = _regression(others)
    unknown = np.linalg.solve(upper.T, rows[:, 1:].T).T
    return np.column_stack([rows[:, 0] - rows[:, 1:] @ z, unknown])


def _regression(rows: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """The z that minimises |a - B z|^2 + |z|^2, and R with R^H R = B^H B + I."""
    rank = rows.shape[1] - 1
    stacked = np.vstack([np.roll(rows, -1, axis=1), np.eye(rank, rank + 1)])
    upper = np.asarray(np.linalg.qr(stacked, mode="r"), complex)[:rank]
    return np.asarray(np.linalg.solve(upper[:, :rank], upper[:, rank])), upper[:, :rank]


def _power(vectors: ComplexArray | FloatArray) -> FloatArray:
    return np.asarray((np.abs(vectors) ** 2).sum(axis=-1))
