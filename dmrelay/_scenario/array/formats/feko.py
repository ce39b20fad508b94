"""Feko's far field, .ffe: a block of rows for each configuration, request and frequency."""

import re
from collections import Counter
from pathlib import Path

from dmrelay._errors import InputError
from dmrelay._scenario.array.formats.blocks import NUMBER, rows_in
from dmrelay._scenario.array.formats.trace import ParsedPattern, far_field

_WANTED = ("theta", "phi", "re(etheta)", "im(etheta)", "re(ephi)", "im(ephi)")
_BLOCK = re.compile(r"((?:^[ \t]*#.*\n\s*)++)([^#]*)", re.M)


def is_ffe(path: Path, start: str) -> bool:
    return path.suffix.lower() == ".ffe" or bool(re.search(r"##\s*File Type:", start, re.I))


def read_ffe(path: Path, text: str) -> ParsedPattern:
    """Each configuration is an element, as is each repeat of a block: one for each port."""
    traces, seen = [], Counter[tuple[str, str, float | None]]()
    elements: dict[tuple[str, int], int] = {}
    for header, block in _BLOCK.findall(re.sub(r"\*\*.*", "", text)):
        keys = {k.strip().lower(): v.strip() for k, v in re.findall(r"#+([^:\n]+):(.*)", header)}
        names = _column_names(header)
        if missing := [name for name in _WANTED if name not in names]:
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
        seen[solution := (configuration, keys.get("request name", ""), frequency_hz)] += 1
        element = elements.setdefault((configuration, seen[solution]), len(elements))
        traces += far_field(rows[:, 0], rows[:, 1], rows[:, 2:], frequency_hz, element)
    if not traces:
        raise InputError(f"{path}: holds no block with a header. Export it from Feko 6.1 or later.")
    return ParsedPattern("Feko far field", traces)


def _column_names(header: str) -> list[str]:
    line = re.search(r'^[ \t#]*(".*)', header, re.M)
    return [name.lower() for name in re.findall(r'"([^"]*)"', line[1] if line else "")]
