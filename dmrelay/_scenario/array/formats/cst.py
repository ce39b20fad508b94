"""CST's far-field source, .ffs, and its export of a far-field plot as text."""

import re
from itertools import zip_longest
from pathlib import Path

from dmrelay._files.faults import ContentError
from dmrelay._files.numbers import parse_numbers
from dmrelay._scenario.array.formats.blocks import numbers_in, rows_in
from dmrelay._scenario.array.formats.named import read_named
from dmrelay._scenario.array.formats.trace import Columns, ParsedPattern, far_field

PLOT_HEADER = re.compile(r"^[# \t]*+(\w++ *+\[deg\.\][^[\n]*+\[.*+)\n[#\s]*+-{20}", re.I | re.M)

_COMMENT = re.compile(r"//[^\n]*")
_OPENS = r"(?im)^[ \t]*+//[^\n]{0,200}"  # bounded, so that a line of slashes takes no time
_ROWS_OPEN = re.compile(rf"{_OPENS}Re\(E_?Theta\)[^\n]*")
_POWERS = re.compile(rf"{_OPENS}(?:Radiated|Frequency ?\[)[^\n]*")
_COUNTS = re.compile(rf"{_OPENS}phi samples[^\n]*+\s++(\d++)[ \t,]++(\d++)")
_GLOBAL_FRAME = {"Position": [0, 0, 0], "zAxis": [0, 0, 1], "xAxis": [1, 0, 0]}


def read_source(text: str) -> ParsedPattern:
    """The header lists three powers and the frequency for each block. A row starts with phi."""
    header, *blocks = _ROWS_OPEN.split(_COUNTS.sub("", text))
    counts = [float(phis) * float(thetas) for phis, thetas in _COUNTS.findall(text)]
    listed = numbers_in(_COMMENT.sub("", " ".join(_POWERS.split(header)[1:]))).tolist()
    # Early versions give the frequency alone, or only the powers.
    frequencies_hz = listed[3::4] or [listed[0] if len(listed) == 1 else 0]
    if len(frequencies_hz) != len(blocks) or len(counts) > len(blocks):
        raise ContentError(
            "does not hold the columns Phi, Theta, Re(E_Theta) once for each frequency. Export a "
            "far-field source from CST, and not its multipole coefficients."
        )
    pattern = ParsedPattern("CST far-field source", [])
    for frequency_hz, block, count in zip_longest(frequencies_hz, blocks, counts):
        rows = rows_in(_COMMENT.sub("", block), 6, count)
        pattern.traces += far_field(rows[:, 1], rows[:, 0], rows[:, 2:], frequency_hz)
    # CST does not document whether a source's fields refer to the frame in its header.
    for name, usual in _GLOBAL_FRAME.items():
        found = re.search(rf"{_OPENS}{name}[^\n]*+\s++([-+.\d][^/\n]{{0,99}})", header)
        if found and numbers_in(found[1]).round(9).tolist() != usual:
            pattern.doubts.append(
                f"its {name} is {found[1].strip()}, which is not applied. Check with `dmrelay "
                "antenna` that all elements' phases refer to one origin and one set of axes."
            )
    return pattern


def read_plot(path: Path, text: str, header: str, layout: Columns | None) -> ParsedPattern:
    """Columns such as `Abs(Phi  )[dBi   ]`, whose names hold spaces and may touch each other."""
    # Without dB, each polarisation is a power if the total is a directivity or a gain.
    if re.search(r"\( *(Dir|Gain|Grlz|Realized|RCS)", header, re.I):
        header = re.sub(r"\bAbs\b", "Power", header)
    names = re.findall(r"[^]]*\]", " ".join(header.split()))
    values = parse_numbers(text, path).values
    if values.shape[1] != len(names):
        raise ContentError("its names and its columns differ in number. Export it again.")
    pattern = read_named(names, values, layout)
    pattern.kind = "CST far-field plot"
    return pattern
