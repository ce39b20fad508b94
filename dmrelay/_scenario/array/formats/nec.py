"""The printout of NEC-2 and its descendants, nec2c and 4nec2 among them."""

import re

import numpy as np

from dmrelay._files.faults import ContentError
from dmrelay._scenario.array.formats.blocks import NUMBER, rows_in
from dmrelay._scenario.array.formats.trace import ParsedPattern, far_field

BANNER = "NUMERICAL ELECTROMAGNETICS CODE"

_SECTION = re.compile(
    rf"FREQUENCY ?[=:] {{0,9}}({NUMBER}) {{0,9}}MHZ|(ANTENNA INPUT PARAMETERS)|RADIATION PATTERNS",
    re.I,
)
_ROWS = re.compile(r"(?:^ *+-?\d*+\.\d++ *+-?\d*+\.\d.*+\n?)++", re.M)
_COLUMNS = 11  # theta, phi, 3 gains, axial ratio, tilt, and magnitude and phase of both fields


def read_output(text: str) -> ParsedPattern:
    """Each excitation at a frequency is an element. Its patterns are cuts of one field."""
    traces = []
    element = 0
    frequency_hz = 0.0
    _, *parts = _SECTION.split(text)
    for megahertz, excitation, section in zip(parts[::3], parts[1::3], parts[2::3], strict=True):
        block = _ROWS.search(section)
        if megahertz:
            frequency_hz = 1e6 * float(megahertz)
        elif excitation:
            element += 1
        elif block:
            # Numbers of fixed width may touch, and a word may give the polarisation's sense.
            rows = rows_in(re.sub(r"[A-Z]{4,}|(?<=\d)(?=-)", " ", block[0]), _COLUMNS)
            fields = rows[:, 7::2] * np.exp(1j * np.radians(rows[:, 8::2]))
            traces += far_field(rows[:, 0], rows[:, 1], fields.view(float), frequency_hz, element)
    if not traces:
        raise ContentError("NEC's output has no radiation pattern. Add an RP card.")
    return ParsedPattern("NEC far field", traces)
