"""CST's far-field source, .ffs, and its export of a far-field plot as text."""

import re
from dataclasses import replace
from pathlib import Path

from dmrelay._errors import InputError
from dmrelay._files.numbers import parse_numbers
from dmrelay._scenario.array.formats.blocks import numbers_in, rows_in
from dmrelay._scenario.array.formats.named import read_named
from dmrelay._scenario.array.formats.trace import Columns, ParsedPattern, far_field

_COMMENT = re.compile(r"//[^\n]*")
_OPENS = r"(?im)^[ \t]*+//[^\n]{0,200}"  # bounded, so that a line of slashes takes no time
_ROWS_OPEN = re.compile(rf"{_OPENS}Re\(E_?Theta\)[^\n]*")
_POWERS = re.compile(rf"{_OPENS}(?:Radiated|Frequency ?\[)")
_COUNTS = re.compile(rf"{_OPENS}phi samples[^\n]*+\s++(\d++)[ \t,]++(\d++)")
_PLOT_HEADER = re.compile(r"^[# \t]*+(\w++ *+\[deg\.\][^[\n]*+\[.*+)\n[#\s]*+-{20}", re.I | re.M)
_GLOBAL_FRAME = {"Position": [0, 0, 0], "zAxis": [0, 0, 1], "xAxis": [1, 0, 0]}


def is_source(path: Path, start: str) -> bool:
    return path.suffix.lower() == ".ffs" or "cst farfield source" in start.lower()


def read_source(path: Path, text: str) -> ParsedPattern:
    """The header lists three powers and the frequency for each block. A row starts with phi."""
    header, *blocks = _ROWS_OPEN.split(text)
    if not blocks:
        raise InputError(
            f"{path}: no line heads the columns Phi, Theta, Re(E_Theta). Export a far-field "
            "source from CST, and not its multipole coefficients."
        )
    traces = []
    counts = _COUNTS.search(header)
    frequencies_hz = _frequencies_hz(_COUNTS.sub("", header), len(blocks), path)
    for frequency_hz, block in zip(frequencies_hz, blocks, strict=True):
        count = counts and float(counts[1]) * float(counts[2])
        rows = rows_in(_COMMENT.sub("", _COUNTS.sub("", block)), 6, path, count)
        traces += far_field(rows[:, 1], rows[:, 0], rows[:, 2:], frequency_hz)
        counts = _COUNTS.search(block)  # the next block's counts stand at this one's end
    return ParsedPattern("CST far-field source", traces, _frame_doubts(header, path))


def _frame_doubts(header: str, path: Path) -> list[str]:
    """CST does not document whether a source's fields refer to the frame in its header."""
    return [
        f"its {name} is {found[1].strip()[:60]}, which is not applied. Check with `dmrelay "
        "antenna` that all elements' phases refer to one origin and one set of axes."
        for name, usual in _GLOBAL_FRAME.items()
        if (found := re.search(rf"{_OPENS}{name}[^\n]*+\s++([-+.\d][^/\n]*)", header))
        and numbers_in(found[1], path).round(9).tolist() != usual
    ]


def _frequencies_hz(header: str, count: int, path: Path) -> list[float | None]:
    powers = _POWERS.search(header)
    listed = numbers_in(_COMMENT.sub("", header[powers.start() :] if powers else ""), path)
    if len(listed) == 4 * count:
        return list(listed[3::4].tolist())
    if count == 1 and len(listed) < 4:
        return [float(listed[0]) if len(listed) == 1 else None]
    raise InputError(
        f"{path}: lists {len(listed) // 4} frequencies and holds {count}. Export it again."
    )


def is_plot(start: str) -> bool:
    return bool(_PLOT_HEADER.search(start))


def read_plot(path: Path, text: str, layout: Columns | None) -> ParsedPattern:
    """Columns such as `Abs(Phi  )[dBi   ]`, whose names hold spaces and may touch each other."""
    header = _PLOT_HEADER.search(text)
    assert header
    names = [" ".join(name.split()) for name in re.findall(r"[^]]*\]", header[1])]
    # Without dB, each polarisation is a power if the total is a directivity or a gain.
    if re.search(r"\( *(Dir|Gain|Grlz|Realized|RCS)", header[1], re.I):
        names = [re.sub(r"\bAbs\b", "Power", name) for name in names]
    table = parse_numbers(text, path)
    if table.values.shape[1] != len(names):
        raise InputError(
            f"{path}: {len(names)} names head {table.values.shape[1]} columns. Export it again."
        )
    return replace(read_named(path, names, table.values, layout), kind="CST far-field plot")
