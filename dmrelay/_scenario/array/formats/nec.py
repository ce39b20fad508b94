"""The printout of NEC-2 and its descendants, nec2c and 4nec2 among them."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from dmrelay._errors import InputError
from dmrelay._scenario.array.formats.blocks import NUMBER, rows_in
from dmrelay._scenario.array.formats.trace import ParsedPattern, far_field
from dmrelay._units import FloatArray

_SECTION = re.compile(
    rf"FREQUENCY ?[=:] {{0,9}}({NUMBER}) {{0,9}}MHZ|(ANTENNA INPUT PARAMETERS)|RADIATION PATTERNS",
    re.I,
)
_ROW = re.compile(r" *+-?\d*+\.\d++ *+-?\d*+\.\d")
_COLUMNS = 11  # theta, phi, 3 gains, axial ratio, tilt, and magnitude and phase of both fields


def is_output(start: str) -> bool:
    return "NUMERICAL ELECTROMAGNETICS CODE" in start.upper()


def read_output(path: Path, text: str) -> ParsedPattern:
    """Each excitation at a frequency is an element. Its patterns are cuts of one field."""
    traces = []
    excitations = Counter[float | None]()
    frequency_hz = None
    _, *parts = _SECTION.split(text)
    for megahertz, excitation, section in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        if megahertz:
            frequency_hz = 1e6 * float(megahertz)
        elif excitation:
            excitations[frequency_hz] += 1
        else:
            rows = _pattern_rows(section, path)
            fields = rows[:, [7, 9]] * np.exp(1j * np.radians(rows[:, [8, 10]]))
            cartesian = np.ascontiguousarray(fields).view(float)
            element = excitations[frequency_hz]
            traces += far_field(rows[:, 0], rows[:, 1], cartesian, frequency_hz, element)
    traces = [trace for trace in traces if trace.field.size]
    if not traces:
        raise InputError(f"{path}: NEC's output has no radiation pattern. Add an RP card.")
    return ParsedPattern("NEC far field", traces)


def _pattern_rows(section: str, path: Path) -> FloatArray:
    """Numbers of fixed width may touch, and the polarisation's sense is a word or is missing."""
    rows = []
    for line in section.split("\n"):
        if _ROW.match(line):
            rows.append(" ".join(re.findall(NUMBER, line)))
        elif rows:
            break
    return rows_in("\n".join(rows), _COLUMNS, path) if rows else np.empty((0, _COLUMNS))
