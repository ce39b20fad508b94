"""Columns with no names: real and imaginary parts in pairs, unless the user says otherwise.

The numbers themselves often show another layout, since a gain's magnitude changes more slowly
with the angle than its parts do. That is used to warn or to refuse, and never in silence.
"""

from pathlib import Path

import numpy as np

from dmrelay._errors import InputError
from dmrelay._scenario.array.formats.trace import SAY_COLUMNS, Choices, Columns
from dmrelay._units import ComplexArray, FloatArray

_ROWS_TO_JUDGE = 8
_TURN_RAD = 2 * np.pi + 0.01  # with room for rounding in a file
_WORDS = {"db": "level in dB", "real": "real", "imaginary": "imaginary parts"}


def read_bare(
    path: Path, values: FloatArray, choices: Choices, doubts: list[str]
) -> tuple[str, ComplexArray]:
    """How the columns after the angle were taken, and the gains, shape (rows, elements)."""
    if not values.size or values.shape[1] % 2:
        raise InputError(
            f"{path}: {values.shape[1] + 1} columns, where there must be an odd number from 3. "
            "Give the angle in degrees, then a real and an imaginary column for each element."
        )
    columns = Columns.named(choices.columns) if choices.columns else _judged(path, values, doubts)
    first, second = _halves(values, columns.grouped)
    if columns.first == "real":
        kind, gains = "real and imaginary parts", first + 1j * second
    else:
        phases_rad = second if columns.second == "radians" else np.radians(second)
        kind = f"{_WORDS.get(columns.first, columns.first)} and phase in {columns.second}"
        gains = amplitude(first, columns.first, path) * np.exp(1j * phases_rad)
    return f"{kind}, {'one kind after the other' if columns.grouped else 'in pairs'}", gains


def amplitude(levels: FloatArray, scale: str, path: Path) -> FloatArray:
    """The amplitude of levels that are "db", a "magnitude" or a "power"."""
    if scale == "db":
        return np.asarray(10 ** (np.minimum(levels, 4000) / 20))
    if levels.min() < 0:
        raise InputError(f'{path}: a {scale} is negative. If it is in dB, use "db-degrees".')
    return np.sqrt(levels) if scale == "power" else levels


def in_degrees(angles: FloatArray, doubts: list[str]) -> FloatArray:
    """Angles with no unit. Nobody takes many rows within a few degrees of 0."""
    if np.abs(angles).max() <= _TURN_RAD and np.ptp(angles) > 1.5 and len(set(angles)) > 15:
        doubts.append("the angles look like radians, and are taken so. Name them angle_rad.")
        return np.degrees(angles)
    return angles


def _halves(values: FloatArray, grouped: bool) -> tuple[FloatArray, FloatArray]:
    count = values.shape[1] // 2
    return (values[:, :count], values[:, count:]) if grouped else (values[:, ::2], values[:, 1::2])


def _judged(path: Path, values: FloatArray, doubts: list[str]) -> Columns:
    usual = Columns("real", "imaginary")
    if len(values) < _ROWS_TO_JUDGE or not 0 < np.abs(values).max() < 1e100:
        return usual
    # The true levels are the half that swings the least.
    for grouped in sorted((False, True), key=lambda grouped: _halves(values, grouped)[0].std()):
        if name := _polar_name(*_halves(values, grouped)):
            name = name.replace("-", "-then-") if grouped else name
            raise InputError(
                f"{path}: the columns look like level and phase, and no header says so. "
                f'{SAY_COLUMNS} = "{name}". A level is db, magnitude or power. For real and '
                'imaginary parts, write "real-imaginary".'
            )
    firsts, seconds = _halves(values, grouped=False)
    if _has_one_sign(firsts) and np.ptp(seconds) > 2.5:
        doubts.append(
            "the columns may be level and phase, and are taken as real and imaginary parts. "
            f'{SAY_COLUMNS} = "real-imaginary", or as "db-degrees".'
        )
        return usual
    in_pairs, in_groups = (_roughness(*_halves(values, grouped)) for grouped in (False, True))
    if in_groups >= 0.8 * in_pairs - 1e-4:
        return usual
    clear = in_groups < in_pairs / 2
    doubts.append(
        "all real parts may come before all imaginary ones, and are "
        f"{'taken so' if clear else 'taken in pairs for now'}. {SAY_COLUMNS} = "
        '"real-then-imaginary", or "real-imaginary" for pairs.'
    )
    return Columns("real", "imaginary", grouped=clear)


def _roughness(real: FloatArray, imaginary: FloatArray) -> float:
    """How much the elements' shares of the strength change from row to row."""
    strength = np.hypot(real, imaginary)
    shares = strength / np.maximum(strength.mean(axis=1, keepdims=True), 1e-300)
    return float(np.abs(np.diff(shares, axis=0)).mean())


def _polar_name(levels: FloatArray, phases: FloatArray) -> str | None:
    """Real and imaginary parts swing alike about 0. A level keeps apart while its phase turns.

    The limits lie between what simulated lines of 1 to 8 elements give in the two layouts.
    """
    scale = "db" if levels.min() < 0 else "magnitude"
    for unit, turn in (("degrees", 360), ("radians", 2 * np.pi)):
        if _wraps(levels / turn, phases / turn):
            return f"{scale}-{unit}"
    strength = np.hypot(levels, phases)
    varies = strength.std(axis=0).mean() > 0.25 * strength.mean()
    if np.ptp(phases) > 90 and levels.std() < 0.25 * phases.std() and varies:
        return f"{scale}-degrees"
    smoother = _roughness(levels, 0 * levels) < 0.5 * _roughness(levels, phases) - 1e-4
    radians = np.abs(phases).max() <= _TURN_RAD
    apart = radians and np.abs(levels).max() > 2 * np.abs(phases).max()
    if (
        _has_one_sign(levels)
        and (smoother or apart)
        and levels.shape[1] > 2
        and np.ptp(phases) > 2.5
    ):
        return f"{scale}-{'radians' if radians else 'degrees'}"
    return None


def _has_one_sign(values: FloatArray) -> bool:
    return bool(values.min() >= 0 or values.max() <= 0)


def _wraps(levels: FloatArray, turns: FloatArray) -> bool:
    """Whether a column moves in small steps, and now and then by a whole turn on its own."""
    steps, level_steps = (np.abs(np.diff(part, axis=0)) for part in (turns, levels))
    jumps, between = steps > 0.7, (steps > 0.3) & (steps <= 0.7)
    if np.ptp(turns) > 1.001 or jumps.sum() <= 2 * between.sum():
        return False
    return bool(level_steps[jumps].mean() < 0.25)
