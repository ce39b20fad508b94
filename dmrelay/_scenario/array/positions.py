"""Elements' positions, from a scenario's list or from a table."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from dmrelay._files.faults import ContentError, naming
from dmrelay._files.numbers import Numbers, read_numbers
from dmrelay._files.quantities import Quantity, warn_unread
from dmrelay._units import FloatArray

_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "mil": 25.4e-6, "inch": 0.0254}
_LENGTH = Quantity(
    "the positions",
    "[xyz]|pos(?:ition)?|coord(?:inate)?|location|offset|element|axis",
    {
        "mm": "mm|millimet(re|er)s?",
        "cm": "cm|[cz]entimet(re|er)s?",
        "m": "m|met(re|er)s?",
        "um": "[u\u03bc]m|microns?|micromet(re|er)s?",
        "mil": "mils?",
        "inch": "inch(es)?",
        "wavelengths": "wavelengths?|lambdas?|wl|\u03bb",
    },
)
_AXIS = re.compile(
    r"(?:(?<![^\W_])|(?<=[a-z])(?=[XYZ]))(?i:([xyz])(?=pos|coord|[mc]?m\b|[\W_\d]|$))"
)
_POLAR = re.compile(r"(?<![a-z])(r|radius|angle|phi|theta|azimuth|deg\w*)(?![a-z])", re.I)
_INDEX = re.compile(
    r"(el|ant|port|ch|ind|id|n[or]?\b|num|unnamed|i$|k$|#|$)(?!.*(pos|[(\[]))", re.I
)


def as_pairs(given: Any) -> Any:
    """A list of [x, y], from one that gives x alone or adds a z. Other values pass unchanged."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    if not isinstance(given, list | tuple):
        return given
    points = [point if isinstance(point, list | tuple) else [point, 0.0] for point in given]
    if points and all(len(point) == 3 for point in points):
        _check_flat([point[2] for point in points])
        return [point[:2] for point in points]
    return points


def read_positions(path: Path, key_unit: str) -> FloatArray:
    """A table of x and y, shape (N, 2), in `key_unit`: "m" or "wavelengths"."""
    with naming(path):
        table = read_numbers(path, least_columns=1)
        axes, index = _roles(table)
        values = table.values.real
        if index:
            values = values[np.argsort(values[:, index[0]])]
        if "z" in axes:
            _check_flat(values[:, axes.pop("z")].tolist())
        positions = np.zeros((len(values), 2))
        for axis, column in axes.items():
            unit = _LENGTH.unit(table, column, key_unit, alike=list(axes.values()))
            if (unit == "wavelengths") != (key_unit == "wavelengths"):
                key = "positions_m and frequency_hz" if unit in _METRES else "positions_wavelengths"
                raise ContentError(f"its lengths are in {unit}. Use {key}.")
            positions[:, "xy".index(axis)] = values[:, column] * _METRES.get(unit, 1.0)
    return positions


def _roles(table: Numbers) -> tuple[dict[str, int], list[int]]:
    """The column of each axis, and those that number the elements."""
    names = table.header
    width = len(names)
    named = [(match[1].lower(), k) for k, match in enumerate(map(_AXIS.search, names)) if match]
    axes = dict(named)
    rest = [k for k in range(width) if k not in axes.values()]
    index = [k for k in rest if _INDEX.match(names[k]) and table.numbers_the_rows(k)]
    doubtful = len(axes) < len(named)
    if not any(map(str.isalpha, "".join(name.partition("[")[0] for name in names))):
        # With no names, a first column that counts may be x, or the elements' numbers.
        doubtful |= 0 in index and width > 2 and bool(table.values[:, 1:].any())
        index = []
    rest = [k for k in rest if k not in index]
    polar = any(_POLAR.search(names[k]) for k in rest)
    if doubtful or (not axes and (polar or not 1 <= len(rest) <= 3)):
        raise ContentError("cannot tell which columns are x and y. Head them x and y.")
    if not axes:
        return dict(zip("xyz", rest, strict=False)), index
    warn_unread(table, (names[k] or f"column {k + 1}" for k in rest), "took x and y by their names")
    return axes, index


def _check_flat(heights: list[Any]) -> None:
    if any(height != heights[0] for height in heights):
        raise ContentError(
            "the elements differ in z, and all angles lie in the plane of x and y. "
            "Give two coordinates: x along the array's axis, and y towards broadside."
        )
