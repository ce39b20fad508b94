"""Feko's far field, .ffe: a block of rows for each configuration, request and frequency."""

import re
from collections import Counter

import numpy as np

from dmrelay._files.faults import ContentError
from dmrelay._scenario.array.formats.blocks import numbers_in, rows_in
from dmrelay._scenario.array.formats.trace import ParsedPattern, far_field
from dmrelay._units import FloatArray

_WANTED = ("theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")
_BLOCK = re.compile(r"((?:^[ \t]*#.*\n\s*)++)([^#]*)", re.M)
_KEY = re.compile(r"^[ \t#]++([^:\n]++):(.*)", re.M)
_COUNT = re.compile(r"no\. of (?:theta|phi) samples: *(\d+)")
_GLOBAL_FRAME = {"origin": "0 0 0", "u-vector": "1 0 0", "v-vector": "0 1 0"}


def read_ffe(text: str) -> ParsedPattern:
    """Each configuration is an element, as is each repeat of a block: one for each port."""
    pattern = ParsedPattern("Feko far field", [])
    seen = Counter[object]()
    elements: dict[object, int] = {}
    for header, block in _BLOCK.findall(re.sub(r"\*\*.*", "", text.lower())):
        keys = {key.strip(): value.strip("() \t") for key, value in _KEY.findall(header)}
        rows = _wanted_columns(header, block)
        frequency_hz = float(numbers_in(keys.get("frequency", "")).sum())
        configuration = keys.get("configuration name")
        solution = (configuration, keys.get("request name"), frequency_hz)
        seen[solution] += 1
        element = elements.setdefault((configuration, seen[solution]), len(elements))
        origin_m, axes = _frame(keys)
        phi_deg = rows[:, 1]
        turn_deg = round(np.degrees(np.arctan2(axes[0, 1], axes[0, 0])), 3)
        # Only a turn about z can be undone without interpolating between the file's directions.
        if axes[2, 2] < 1 - 1e-9:
            origin_m = axes @ origin_m
            pattern.doubts.append(
                "its U-Vector and V-Vector tilt the axes, and its angles are taken about those. "
                "All elements must share them. To be safe, export in the global axes."
            )
        elif turn_deg:
            phi_deg = (phi_deg + turn_deg) % 360
        pattern.traces += far_field(
            rows[:, 0], phi_deg, rows[:, 2:], frequency_hz, element, origin_m
        )
    if not pattern.traces:
        raise ContentError("holds no block with a header. Export it from Feko 6.1 or later.")
    return pattern


def _wanted_columns(header: str, block: str) -> FloatArray:
    names = re.findall(r'"([^"\n]*)"', _KEY.sub("", header))
    if not set(names).issuperset(_WANTED):
        raise ContentError(
            "lacks the columns Theta, Phi, Re(Etheta) and so on. Export a far field in spherical "
            "coordinates, with its field values."
        )
    counts = _COUNT.findall(header)
    count = float(counts[0]) * float(counts[1]) if len(counts) == 2 else None
    return rows_in(block, len(names), count)[:, list(map(names.index, _WANTED))]


def _frame(keys: dict[str, str]) -> tuple[FloatArray, FloatArray]:
    """The block's origin in metres, and its three unit axes as rows."""
    origin_m, u, v = (rows_in(keys.get(key, usual), 3)[0] for key, usual in _GLOBAL_FRAME.items())
    normal = np.cross(u, v)
    if not normal.any():
        raise ContentError("U-Vector and V-Vector give no frame. Export it again.")
    axes = np.array([u, np.cross(normal, u), normal])
    return origin_m, axes / np.linalg.norm(axes, axis=1, keepdims=True)
