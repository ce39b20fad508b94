"""An array's response as other tools write it: one small reader a format, and the choice of one."""

import re
from pathlib import Path

from dmrelay._files import limits
from dmrelay._files.faults import ContentError
from dmrelay._files.matrices import SUFFIXES, read_matrices
from dmrelay._files.text import read_text
from dmrelay._scenario.array.formats import cst, feko, hfss, nec
from dmrelay._scenario.array.formats.matrices import read_arrays
from dmrelay._scenario.array.formats.table import read_table
from dmrelay._scenario.array.formats.trace import Columns, ParsedPattern

_START_CHARACTERS = 4096
_TOUCHSTONE_OPTIONS = re.compile(
    r"^[ \t]*#[ \t]*[kmg]?hz[ \t]+[syz][ \t]+(ri|ma|db)\b", re.I | re.M
)


def read_file(path: Path, layout: Columns | None, frequency_hz: float | None) -> ParsedPattern:
    """Read one file with the reader that its ending calls for, or else its first lines."""
    ending = path.suffix.lower()
    if ending in SUFFIXES:
        return read_arrays(read_matrices(path), layout)
    text = read_text(path, limits.TABLE_BYTES)
    if ending == ".ffs":
        return cst.read_source(text)
    if ending == ".ffe":
        return feko.read_ffe(text)
    if ending == ".ffd":
        return hfss.read_ffd(path, text, frequency_hz)
    start = text[:_START_CHARACTERS]
    if re.fullmatch(r"\.(s\d+p|ts)", ending) or _TOUCHSTONE_OPTIONS.search(start):
        raise ContentError(
            "a Touchstone file holds the ports' coupling against frequency, and no pattern. "
            "Export each element's far field, or give positions_wavelengths."
        )
    if nec.BANNER in start.upper():
        return nec.read_output(text)
    header = cst.PLOT_HEADER.search(start)
    if header:
        return cst.read_plot(path, text, header[1], layout)
    return read_table(path, text, layout)
