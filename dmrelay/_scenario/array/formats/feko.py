"""Feko's far field, .ffe: a block of rows for each configuration, request and frequency."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from dmrelay._errors import InputError
from dmrelay._scenario.array.formats.blocks import NUMBER, numbers_in, rows_in
from dmrelay._scenario.array.formats.trace import ParsedPattern, Trace, about_the_origin, far_field
from dmrelay._units import FloatArray

_WANTED = ("theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")
_BLOCK = re.compile(r"((?:^[ \t]*#.*\n\s*)++)([^#]*)", re.M)
_KEY = re.compile(r"^[ \t#]++([^:\n]++):(.*)", re.M)
_GLOBAL_FRAME = {"origin": "0 0 0", "u-vector": "1 0 0", "v-vector": "0 1 0"}


def is_ffe(path: Path, start: str) -> bool:
    return path.suffix.lower() == ".ffe" or bool(re.search(r"##\s*File Type:", start, re.I))


def read_ffe(path: Path, text: str) -> ParsedPattern:
    """Each configuration is an element, as is each repeat of a block: one for each port."""
    traces = []
    seen = Counter[tuple[str, str, float | None]]()
    elements: dict[tuple[str, int], int] = {}
    kind = "Feko far field"
    doubts = []
    for header, block in _BLOCK.findall(re.sub(r"\*\*.*", "", text)):
        keys = {k.strip().lower(): v.strip() for k, v in _KEY.findall(header)}
        names = _column_names(header)
        missing = [name for name in _WANTED if name not in names]
        if missing:
            raise InputError(
                f"{path}: has no column {missing[0]}. Export a far field in spherical "
                "coordinates, with its field values."
            )
        counts = [keys.get(f"no. of {axis} samples", "") for axis in ("theta", "phi")]
        count = float(counts[0]) * float(counts[1]) if all(map(str.isdecimal, counts)) else None
        rows = rows_in(block, len(names), path, count)[:, [names.index(n) for n in _WANTED]]
        frequency = re.match(NUMBER, keys.get("frequency", ""))
        frequency_hz = float(frequency[0]) if frequency else None
        configuration = keys.get("configuration name", "")
        solution = (configuration, keys.get("request name", ""), frequency_hz)
        seen[solution] += 1
        element = elements.setdefault((configuration, seen[solution]), len(elements))
        fields = far_field(rows[:, 0], rows[:, 1], rows[:, 2:], frequency_hz, element)
        origin_m, axes = _frame(keys, path)
        if origin_m.any() and not frequency_hz:
            raise InputError(f"{path}: has an Origin but no Frequency. Export it again.")
        traces += [_in_global_frame(trace, origin_m, axes) for trace in fields]
        if origin_m.any() or not np.allclose(axes, np.eye(3)):
            kind = "Feko far field, moved from its own frame"
        if not _is_upright(axes):
            doubts = [
                "its U-Vector and V-Vector tilt the axes, and its angles are taken about those. "
                "All elements must share them. To be safe, export in the global axes."
            ]
    if not traces:
        raise InputError(f"{path}: holds no block with a header. Export it from Feko 6.1 or later.")
    return ParsedPattern(kind, traces, doubts)


def _frame(keys: dict[str, str], path: Path) -> tuple[FloatArray, FloatArray]:
    """The block's origin in metres, and its three unit axes as rows."""
    given = (keys.get(key, default) for key, default in _GLOBAL_FRAME.items())
    origin_m, u, v = vectors = [numbers_in(text.strip("() "), path) for text in given]
    if any(len(vector) != 3 for vector in vectors) or not np.cross(u, v).any():
        raise InputError(f"{path}: Origin, U-Vector and V-Vector give no frame. Export it again.")
    normal = np.cross(u, v)
    axes = np.array([u, np.cross(normal, u), normal])
    return origin_m, axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _is_upright(axes: FloatArray) -> bool:
    return bool(axes[2, 2] > 1 - 1e-9)


def _in_global_frame(trace: Trace, origin_m: FloatArray, axes: FloatArray) -> Trace:
    """Only a turn about z can be undone without interpolating between the file's directions."""
    trace = about_the_origin(trace, axes @ origin_m)
    turn_deg = round(np.degrees(np.arctan2(axes[0, 1], axes[0, 0])), 3)
    if turn_deg and _is_upright(axes):
        return replace(trace, angles_deg=(trace.angles_deg + turn_deg) % 360)
    return trace


def _column_names(header: str) -> list[str]:
    line = re.search(r'^[ \t#]*(".*)', header, re.M)
    return [name.lower() for name in re.findall(r'"([^"]*)"', line[1] if line else "")]
