"""Elements' positions, from a scenario's list or from a table."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from dmrelay._errors import InputError
from dmrelay._files.numbers import read_numbers
from dmrelay._units import FloatArray

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "mil": 25.4e-6, "in": 0.0254}
_POLAR = {"radius", "r", "angle", "phi", "theta", "azimuth"}
_UNIT_NAMES = {
    r"mm|millimet(re|er)s?": "mm",
    r"cm|centimet(re|er)s?": "cm",
    r"m|met(re|er)s?": "m",
    r"um|\u03bcm": "um",
    r"mils?": "mil",
    r"inch(es)?": "in",
    r"wavelengths?|lambdas?|wl|\u03bb": "wavelengths",
}


def as_pairs(given: Any) -> Any:
    """A list of [x, y], from one that gives x alone or adds a z. Other values pass unchanged."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(given, list | tuple):
        return given
    points = [point if isinstance(point, list | tuple) else [point, 0.0] for point in given]
    if points and all(len(point) == 3 for point in points):
        _check_flat([point[2] for point in points], "")
        return [point[:2] for point in points]
    return points


def read_positions(path: Path, key_unit: str) -> FloatArray:
    """A table of x and y, shape (N, 2), in `key_unit`: "m" or "wavelengths"."""
    table = read_numbers(path, least_columns=2, units=("mm", "cm", "m", "um", "mil"))
    values, words = table.values.real, [_words(name) for name in table.header]
    named = {axis: k for k, column in enumerate(words) for axis in "xyz" if axis in column}
    rest = [k for k in range(values.shape[1]) if k not in named.values()]
    if "x" not in named:
        numbered = values.shape[1] > 2 and _counts(values[:, 0]) and not _is_flat_line(values)
        named = dict(zip("xyz", rest[numbered:], strict=False))
        rest = rest[:numbered]
        if values.shape[1] - numbered > 3 or any(word & _POLAR for word in words):
            raise InputError(f"{path}: cannot tell which columns are x and y. Head them x and y.")
    if index := [k for k in rest if _counts(values[:, k])]:
        values = values[np.argsort(values[:, index[0]])]
    if "z" in named:
        _check_flat(values[:, named["z"]].tolist(), f"{path}: ")
    positions = np.zeros((len(values), 2))
    for column, axis in enumerate("xy"):
        if axis in named:
            said = table.cell_units | (words[named[axis]] if words else set())
            positions[:, column] = values[:, named[axis]] * _scale(path, said, key_unit)
    return positions


def _words(name: str) -> set[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[XYZ])|(?<=^[xyzXYZ])(?=[pP]os|[cC]oord)", " ", name)
    return set(re.findall(r"[^\W\d_]+", re.sub(r"[(\[]in[)\]]", " inch", spaced).lower()))


def _counts(column: FloatArray) -> bool:
    """Whether a column numbers the elements, from 0 or from 1."""
    return any(np.array_equal(np.sort(column), np.arange(len(column)) + first) for first in (0, 1))


def _is_flat_line(values: FloatArray) -> bool:
    """0,0,0 then 1,0,0 are x, y and z, although the first column counts."""
    return not values[:, 1:].any()


def _check_flat(heights: list[Any], origin: str) -> None:
    if any(height != heights[0] for height in heights):
        raise InputError(
            f"{origin}the elements differ in z, and all angles lie in the plane of x and y. "
            "Give two coordinates: x along the array's axis, and y towards broadside."
        )


def _scale(path: Path, words: frozenset[str], key_unit: str) -> float:
    units = {u for pattern, u in _UNIT_NAMES.items() for w in words if re.fullmatch(pattern, w)}
    if len(units) > 1:
        raise InputError(f"{path}: mixes {' and '.join(sorted(units))}. Use one unit.")
    unit = units.pop() if units else key_unit
    if (unit == "wavelengths") != (key_unit == "wavelengths"):
        key = "positions_wavelengths" if unit == "wavelengths" else "positions_m and frequency_hz"
        raise InputError(f"{path}: its lengths are in {unit}. Use {key}.")
    return _METRES.get(unit, 1.0)
