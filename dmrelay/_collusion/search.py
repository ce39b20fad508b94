"""The combination of angles, one in each sector, at which a group hears most.

A grid over all the sectors at once shows every hill, and `climb` finds each one's top. Where that
grid is too large, the listeners take turns to move, and a bound covers whatever they miss.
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
_MAX_POINTS = 4_000_000  # for up to three sectors: a fifth of a second, and 200 MB
_MAX_POINTS_OF_MANY = 100_000  # beyond three, where no exact answer is promised
_STARTS = 32  # of each kind
_TURNS = 4  # rounds in which every listener moves; more seldom change anything
_REWEIGHTINGS = 60  # the bound holds after any number, and is then within about 1 % of its best
_MET = 1e-4  # a bound within this share of 1 + SINR proves the search right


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
        return 1 + self.sinr_bound <= (1 + self.sinr) * (1 + _MET)


def worst_collusion(group: Group, start_deg: FloatArray) -> Collusion:
    """The worst combination, which is at least as bad as `start_deg`."""
    sectors = np.count_nonzero(np.ptp(group.sectors_deg, axis=0))
    if sectors == 0 or len(start_deg) == 1:
        sinr = float(combiner(group.rows(start_deg))[0])
        return Collusion(start_deg[None], sinr, sinr)

    fine_deg = group.grids_deg(*_GRIDS[0])
    fine_rows = [group.rows_of(*pair) for pair in enumerate(fine_deg)]
    starts_deg = [_take_turns(group.rows(start_deg), start_deg, fine_deg, fine_rows)]
    for density in _GRIDS:
        grids_deg = group.grids_deg(*density)
        if (points := math.prod(map(len, grids_deg))) <= _QUICK_POINTS:
            break
    bound = 0.0
    if points <= (_MAX_POINTS if sectors <= 3 else _MAX_POINTS_OF_MANY):
        starts_deg.extend(_hills(group, grids_deg))
    else:
        bound, favoured_deg = _spread_bound(group, fine_deg, fine_rows)
        starts_deg.append(_take_turns(group.rows(favoured_deg), favoured_deg, fine_deg, fine_rows))

    cell_deg = np.array([np.diff(grid).max(initial=0) for grid in grids_deg])
    peaks_deg, sinr = climb(group, np.array(starts_deg), cell_deg)
    return Collusion(peaks_deg[np.argsort(-sinr)], float(sinr.max()), float(max(bound, sinr.max())))


def _hills(group: Group, grids_deg: list[FloatArray]) -> FloatArray:
    """The grid's highest peaks of SINR, and its quietest points, where a spike may hide."""
    known = [k for k, grid in enumerate(grids_deg) if len(grid) == 1]
    moving = [k for k, grid in enumerate(grids_deg) if len(grid) > 1]
    first_deg = np.array([grid[0] for grid in grids_deg])
    helpers = group.rows(first_deg)[known]
    sinr, loudness = _on_grid([_given(helpers, group.rows_of(k, grids_deg[k])) for k in moving])
    chosen = []
    for height in (sinr, -loudness):
        peaks = np.flatnonzero(is_peak(height))
        chosen.append(peaks[np.argsort(-height.flat[peaks])[:_STARTS]])
    places = np.unravel_index(np.union1d(*chosen), sinr.shape)
    hills_deg = np.tile(first_deg, (len(places[0]), 1))
    hills_deg[:, moving] = np.transpose(
        [grids_deg[k][at] for k, at in zip(moving, places, strict=True)]
    )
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
    rows: ComplexArray,
    start_deg: FloatArray,
    grids_deg: list[FloatArray],
    grid_rows: list[ComplexArray],
) -> FloatArray:
    """Each listener in turn moves to the point of its grid that adds most to the others."""
    at_deg = start_deg.copy()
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
    upper = np.linalg.qr(stacked, mode="r")[:rank]
    return np.linalg.solve(upper[:, :rank], upper[:, rank]), upper[:, :rank]


def _power(vectors: ComplexArray | FloatArray) -> FloatArray:
    return np.asarray((np.abs(vectors) ** 2).sum(axis=-1))
