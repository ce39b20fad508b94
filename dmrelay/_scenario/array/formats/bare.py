"""Columns with no names: real and imaginary parts in pairs, unless the user says otherwise.

A gain's magnitude changes more slowly with the angle than its parts do, so the numbers often show
that a table has another layout. Such a table is refused. The numbers never choose the layout.
"""

import numpy as np

from dmrelay._files.faults import ContentError
from dmrelay._scenario.array.formats.trace import SAY_COLUMNS, Columns
from dmrelay._units import ComplexArray, FloatArray

TURN_RAD = 2 * np.pi + 0.01  # with room for rounding in a file
_ROWS_TO_JUDGE = 8


def read_bare(values: FloatArray, columns: Columns | None) -> tuple[str, ComplexArray]:
    """How the columns after the angle were taken, and the gains, shape (rows, elements)."""
    if not values.size or values.shape[1] % 2:
        raise ContentError(
            f"{values.shape[1] + 1} columns, where there must be an odd number from 3. "
            "Give the angle in degrees, then a real and an imaginary column for each element."
        )
    if columns is None:
        _check_looks_like_pairs(values)
        columns = Columns("real", "imaginary")
    kind, gains = columns.gains(*_halves(values, columns.grouped))
    order = "one kind after the other" if columns.grouped else "in pairs"
    return f"{kind}, {order}", gains


def _halves(values: FloatArray, grouped: bool) -> list[FloatArray]:
    return np.hsplit(values, 2) if grouped else [values[:, ::2], values[:, 1::2]]


def _check_looks_like_pairs(values: FloatArray) -> None:
    if len(values) < _ROWS_TO_JUDGE or not 0 < np.abs(values).max() < 1e100:
        return
    in_pairs = _halves(values, grouped=False)
    in_groups = _halves(values, grouped=True)
    if _are_polar(*in_pairs) or _are_polar(*in_groups):
        raise ContentError(
            f"the columns look like level and phase, and no header says so. "
            f'{SAY_COLUMNS} = "db-degrees", or "db-then-degrees" if all levels come first. A level '
            "is db, magnitude or power, and a phase degrees or radians. For real and imaginary "
            'parts, write "real-imaginary".'
        )
    if _roughness(np.hypot(*in_groups)) < 0.8 * _roughness(np.hypot(*in_pairs)) - 1e-4:
        raise ContentError(
            f"all real parts may come before all imaginary ones, and no header says. "
            f'{SAY_COLUMNS} = "real-then-imaginary", or "real-imaginary" for pairs.'
        )


def _roughness(strengths: FloatArray) -> float:
    """How much the elements' shares of the strength change from row to row."""
    shares = strengths / np.maximum(strengths.mean(axis=1, keepdims=True), 1e-300)
    return float(np.abs(np.diff(shares, axis=0)).mean())


def _are_polar(levels: FloatArray, phases: FloatArray) -> bool:
    """Real and imaginary parts swing alike about 0. A level keeps apart while its phase turns.

    The limits lie between what simulated lines of 1 to 8 elements give in the two layouts.
    """
    if _wraps(levels / 360, phases / 360) or _wraps(levels / TURN_RAD, phases / TURN_RAD):
        return True
    strengths = np.hypot(levels, phases)
    varies = strengths.std(axis=0).mean() > 0.25 * strengths.mean()
    if np.ptp(phases) > 90 and levels.std() < 0.25 * phases.std() and varies:
        return True
    if np.ptp(phases) <= 2.5 or levels.min() < 0 < levels.max():
        return False
    smoother = _roughness(np.abs(levels)) < 0.5 * _roughness(strengths) - 1e-4
    apart = np.abs(phases).max() <= min(TURN_RAD, np.abs(levels).max() / 2)
    return bool((smoother or apart) and levels.shape[1] > 2)


def _wraps(levels: FloatArray, turns: FloatArray) -> bool:
    """Whether a column moves in small steps, and now and then by a whole turn on its own."""
    steps = np.abs(np.diff(turns, axis=0))
    jumps = steps > 0.7
    between = (steps > 0.3) & ~jumps
    if np.ptp(turns) > 1.001 or jumps.sum() <= 2 * between.sum():
        return False
    return bool(np.abs(np.diff(levels, axis=0))[jumps].mean() < 0.25)
