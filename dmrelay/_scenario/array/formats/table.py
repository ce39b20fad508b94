"""A response as a table of text, with what stands above and beside its numbers."""

import re
from dataclasses import replace
from pathlib import Path

from dmrelay._files.faults import ContentError
from dmrelay._files.numbers import Numbers, parse_numbers
from dmrelay._scenario.array.formats.named import read_named
from dmrelay._scenario.array.formats.trace import SAY_COLUMNS, Columns, ParsedPattern

FORMAT_VERSION = 1

_FREQUENCY = re.compile(r"(?:f(?:req\w*)? ?=? ?)?(\d[\d.]*+(?:e\+?\d+)?(?: ?[kMG]?Hz)?)", re.I)
_SAYS_HOW = re.compile(
    r"(?<![a-z])(rad(ians?)?|db[a-z]?|linear|conj\w*|revers\w*|clockwise|cw)(?![a-z])", re.I
)


def read_table(path: Path, text: str, layout: Columns | None) -> ParsedPattern:
    table = parse_numbers(text, path)
    version = re.search(r"format_version\W*(\d+)", " ".join([*table.header, *table.notes]), re.I)
    if version and version[1] != str(FORMAT_VERSION):
        raise ContentError(f"format_version is {version[1]}. A newer file needs a newer dmrelay.")
    table = _with_frequencies_named(table, layout)
    pattern = read_named(table.header, table.values, layout)
    # Above named columns a title is harmless, unless it speaks of units or of a convention.
    has_layout = any(table.header) or layout
    unread = [note for note in table.notes if _SAYS_HOW.search(note) or not has_layout]
    if unread and not version:
        pattern.doubts.append(
            f"was read as {pattern.kind}, without regard to the text {unread[-1][:80]!r}."
        )
    return pattern


def _with_frequencies_named(table: Numbers, layout: Columns | None) -> Numbers:
    """A chamber may head each pair of columns with its frequency alone."""
    line = "\t".join(table.header) if any(table.header) else "".join(table.notes[-1:])
    names = re.findall(r'[^\s,;"]++(?: (?:[kMG]?Hz|[(\[]\w+[)\]]))?', line)
    axes = [name for name in names if not _FREQUENCY.fullmatch(name)]
    matches = filter(None, map(_FREQUENCY.fullmatch, names))
    frequencies = list(dict.fromkeys(match[1].replace(" ", "") for match in matches))
    counts_elements = all(re.fullmatch(r"\d\d?", each) for each in frequencies)
    if counts_elements or len(axes) + 2 * len(frequencies) != len(table.header):
        return table
    if layout is None or layout.grouped:
        raise ContentError(
            f"each pair of columns is a frequency, and nothing says what a pair "
            f'holds. {SAY_COLUMNS} = "db-degrees" or "real-imaginary".'
        )
    parts = ("re", "im") if layout.first == "real" else ("level", "phase")
    header = (*axes, *(f"{part} Freq={each}" for each in frequencies for part in parts))
    return replace(table, header=header, notes=tuple(n for n in table.notes if n != line))
