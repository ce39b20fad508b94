"""An array's gains between the rows of a table, and how far they may be from the truth.

Each step between two rows has a polynomial of its own through the nearest rows, in Newton's form.
That series ends where its terms are smallest: late in a smooth table, and early in a noisy one.

The last terms also bound the error. Take a wave whose phase advances by w < pi from row to row.
Midway, the polynomial through 2m rows misses it by at most sin(w/2)^2m, and the next term is
that bound times C(2m, m) / 4^m, which is a quarter or more for up to 10 rows.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dmrelay._scenario.array.spans import SAME_ANGLE_DEG
from dmrelay._units import ComplexArray, FloatArray

_MOST_ROWS = 12  # 10 rows, and two more terms that show their error
_ERROR_PER_TERM = 8  # twice the factor above, for uneven rows and for several waves at once
_MOST_SWING = 0.25  # of a level from the straight line: more comes only from a spike nearby


@dataclass(frozen=True, eq=False)
class Interpolation:
    """The polynomials of a table. They hold each row's unit vector, and then its level.

    A pattern that all elements share then does no harm, even if it has a null or a corner.
    """

    rows_deg: FloatArray
    nodes_deg: FloatArray
    """The angles that each step's polynomial passes through, shape (terms, steps)."""
    coefficients: ComplexArray
    """Shape (terms, steps, elements + 1)."""
    levels: FloatArray
    errors: FloatArray
    """For each row, the larger error of the two steps beside it, as a share of the norm."""

    @classmethod
    def of(
        cls, rows_deg: FloatArray, gains: ComplexArray, spans: NDArray[np.intp]
    ) -> "Interpolation":
        """`spans` numbers the span that each row lies in. No polynomial reaches across a gap."""
        levels = np.linalg.norm(gains, axis=1)
        values = np.column_stack([unit_rows(gains), levels / levels.max()])
        nearest, exists = _nearest_rows(rows_deg, spans)
        nodes_deg = np.where(exists, rows_deg[nearest], np.nan)
        coefficients = _divided_differences(nodes_deg, values[nearest])
        counts, step_errors = _truncation(nodes_deg, coefficients)
        used = exists & (np.arange(_MOST_ROWS)[:, None] < counts)
        coefficients[~used] = 0
        terms = used.any(axis=1)
        errors = np.maximum(step_errors, np.roll(step_errors, 1))
        return cls(rows_deg, rows_deg[nearest[terms]], coefficients[terms], levels, errors)

    def gains(self, angles_deg: FloatArray) -> ComplexArray:
        """Shape (angles, elements), by Horner's rule."""
        steps = np.searchsorted(self.rows_deg, angles_deg + SAME_ANGLE_DEG).clip(min=1) - 1
        values = self.coefficients[-1, steps]
        for term in reversed(range(len(self.coefficients) - 1)):
            values *= (angles_deg - self.nodes_deg[term, steps])[:, None]
            values += self.coefficients[term, steps]
        units = values[:, :-1]
        straight = np.interp(angles_deg, self.rows_deg, self.levels)
        swing = self.levels.max() * values[:, -1].real - straight
        levels = straight + swing.clip(-_MOST_SWING * straight, _MOST_SWING * straight)
        return np.asarray(units * (levels / np.sqrt(np.vecdot(units, units).real))[:, None])


def aligned(gains: ComplexArray) -> ComplexArray:
    """Each row turned by the common phase that brings it nearest to the row before."""
    steps_rad = np.angle(np.sum(gains[1:] * gains[:-1].conj(), axis=1))
    if np.all(np.abs(steps_rad) < 1e-9):  # so a table that was saved reloads bit for bit
        return gains
    return np.asarray(gains * np.exp(-1j * np.cumsum([0.0, *steps_rad]))[:, None])


def unit_rows(gains: ComplexArray) -> ComplexArray:
    """The rows at unit norm, aligned. A row of zeros takes the nearest row that has a gain."""
    levels = np.linalg.norm(gains, axis=1)
    radiating = np.flatnonzero(levels)
    rows = radiating[np.searchsorted((radiating[:-1] + radiating[1:]) / 2, range(len(gains)))]
    return aligned(gains[rows] / levels[rows, None])


def _nearest_rows(
    rows_deg: FloatArray, spans: NDArray[np.intp]
) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """For the step that starts at each row, its own two rows and then others, nearest first.

    The others lie at least half of the step apart, since rows that nearly coincide would magnify
    their noise. Both arrays have the shape (_MOST_ROWS, steps). The second says which rows exist.
    """
    padded_deg = np.append(rows_deg, np.inf)
    padded_spans = np.append(spans, -1)
    below = np.arange(len(rows_deg))
    above = below + 1
    has_step = padded_spans[above] == spans
    half_deg = np.where(has_step, padded_deg[above] - rows_deg, 0) / 2
    candidates = [below, above]
    for _ in range(_MOST_ROWS - 2):
        lower = np.searchsorted(rows_deg, padded_deg[below] - half_deg, side="right") - 1
        below = np.where(below < 0, -1, lower)
        above = np.searchsorted(rows_deg, padded_deg[above] + half_deg)
        candidates += [below, above]
    rows = np.array(candidates)
    exists = (padded_spans[rows] == spans) & has_step
    exists[0] = True
    distances_deg = np.where(exists, np.abs(padded_deg[rows] - rows_deg - half_deg), np.inf)
    distances_deg[0] = 0
    order = np.argsort(distances_deg, axis=0, kind="stable")[:_MOST_ROWS]
    return np.take_along_axis(rows * exists, order, 0), np.take_along_axis(exists, order, 0)


def _divided_differences(nodes_deg: FloatArray, values: ComplexArray) -> ComplexArray:
    """Newton's coefficients, in the place of `values`. They are NaN from the first missing node."""
    for term in range(1, len(values)):
        values[term:] -= values[term - 1]
        values[term:] *= 1 / (nodes_deg[term:] - nodes_deg[term - 1])[:, :, None]
    return values


def _truncation(
    nodes_deg: FloatArray, coefficients: ComplexArray
) -> tuple[NDArray[np.intp], FloatArray]:
    """How many terms to keep in each step, and the error that is left."""
    middle_deg = (nodes_deg[0] + nodes_deg[1]) / 2
    products = np.cumprod(np.abs(middle_deg - nodes_deg[:-1]), axis=0)
    terms = np.nan_to_num(products * np.linalg.norm(coefficients[1:], axis=2))
    for term in range(1, len(terms)):  # where the rows run out, nothing shows that terms shrink
        missing = np.isnan(nodes_deg[term + 1])
        terms[term, missing] = terms[term - 1, missing]
    # One term may be small by chance, so two in a row decide. They are the last that are kept.
    errors = _ERROR_PER_TERM * np.maximum(terms[1:-1], terms[2:])
    return errors.argmin(axis=0) + 4, errors.min(axis=0)
