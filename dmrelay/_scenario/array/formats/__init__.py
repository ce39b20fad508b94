"""An array's response as other tools write it: one small reader a format, and the choice of one."""

import re
from pathlib import Path

from dmrelay._errors import InputError
from dmrelay._files import limits
from dmrelay._files.matrices import SUFFIXES
from dmrelay._files.text import read_text
from dmrelay._scenario.array.formats import cst, feko, hfss, nec
from dmrelay._scenario.array.formats.matrices import read_matrix_file
from dmrelay._scenario.array.formats.table import read_table
from dmrelay._scenario.array.formats.trace import Choices, ParsedPattern

_START_CHARACTERS = 4096
_TOUCHSTONE_OPTIONS = re.compile(
    r"^[ \t]*#[ \t]*[kmg]?hz[ \t]+[syz][ \t]+(ri|ma|db)\b", re.I | re.M
)


def read_file(path: Path, choices: Choices) -> ParsedPattern:
    """Read one file with the reader that its ending or its first lines call for."""
    if path.suffix.lower() in SUFFIXES:
        return read_matrix_file(path, choices.layout)
    text = read_text(path, limits.TABLE_BYTES)
    start = text[:_START_CHARACTERS]
    if re.fullmatch(r"\.(s\d+p|ts)", path.suffix, re.I) or _TOUCHSTONE_OPTIONS.search(start):
        raise InputError(
            f"{path}: a Touchstone file holds the ports' coupling against frequency, and no "
            "pattern. Export each element's far field, or give positions_wavelengths."
        )
    if cst.is_source(path, start):
        return cst.read_source(path, text)
    if cst.is_plot(start):
        return cst.read_plot(path, text, choices.layout)
    if feko.is_ffe(path, start):
        return feko.read_ffe(path, text)
    if hfss.is_ffd(path, start):
        return hfss.read_ffd(path, text, choices)
    if nec.is_output(start):
        return nec.read_output(path, text)
    return read_table(path, text, choices)
