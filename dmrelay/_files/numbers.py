"""A table of numbers, as an instrument or a spreadsheet in any language saves it."""

import csv
import logging
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dmrelay._errors import InputError
from dmrelay._files.text import read_text
from dmrelay._units import FloatArray

_log = logging.getLogger(__name__)

_LIMIT_BYTES = 256 << 20
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2000
_DELIMITERS = "\t;|, "  # a tie goes to the first
_DECORATION = str.maketrans({"\u2212": "-", "\u2013": "-", "\xb0": "", "'": "", "\u2019": ""})
_COMMENT = re.compile(r"\s*#(?![A-Z]+[/!?])")  # #N/A and #DIV/0! are a spreadsheet's errors
_NUMBER = re.compile(r"[-+]?[.,]?\d[\d., ]*(e[-+]?\d+)?", re.I)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark} ]\d{{3}})+") for mark in ".,"}


@dataclass(frozen=True, eq=False)
class Numbers:
    """The complete rows of a file, their column names if it has any, and all that stood above."""

    values: FloatArray
    header: tuple[str, ...]
    heading: str


def read_numbers(path: Path) -> Numbers:
    """Read a table. Rows that lack a finite number in some column are counted in a warning."""
    text = unicodedata.normalize("NFKC", read_text(path, _LIMIT_BYTES))
    lines = text.translate(_DECORATION).split("\n")
    numbered = [(n, line) for n, line in enumerate(lines, 1) if re.search(r"\w", line)]
    sample = [line[:_SAMPLE_CHARACTERS] for _, line in numbered[:_SAMPLE_LINES]]
    try:
        delimiter = max(_DELIMITERS, key=lambda delimiter: _fit(sample, delimiter))
        rows = {n: _cells(line, delimiter) for n, line in numbered}
    except csv.Error as error:
        raise InputError(f"{path}: not a table: {error}. Is it the right file?") from error
    widths = Counter(_width(row) for row in rows.values() if _is_data(row))
    if not widths:
        raise InputError(f"{path}: holds no row of three or more numbers. Is it the right file?")
    width = widths.most_common(1)[0][0]
    first = next(n for n, row in rows.items() if _opens_data(row, width))
    body = {n: row for n, row in rows.items() if n >= first and not _COMMENT.match(lines[n - 1])}
    sampled = list(body.values())[:_SAMPLE_LINES]
    decimal = _decimal_mark((cell for row in sampled for cell in row), delimiter, path)

    margin = min(next((k for k, cell in enumerate(row) if cell), width) for row in sampled)
    parsed = {
        n: _parse(row[margin:width], decimal) for n, row in body.items() if _width(row) == width
    }
    complete = {n: row for n, row in parsed.items() if np.isfinite(row).all()}
    _report_dropped([n for n in body if n not in complete], len(body), path)

    headers = [row[margin:width] for n, row in rows.items() if n < first and len(row) >= width]
    header = tuple(headers[0]) if headers else ()
    return Numbers(np.array(list(complete.values())), header, "\n".join(lines[: first - 1]))


def _cells(line: str, delimiter: str) -> list[str]:
    """One line's cells. Each line is read alone, so a stray quote cannot swallow the next."""
    if delimiter == " ":
        line = " ".join(line.split())
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count_numbers(row: list[str]) -> int:
    return sum(_NUMBER.fullmatch(cell) is not None for cell in row)


def _width(row: list[str]) -> int:
    """The cells up to the last number. Remarks may follow it."""
    return next((k for k in range(len(row), 0, -1) if _NUMBER.fullmatch(row[k - 1])), 0)


def _is_data(row: list[str]) -> bool:
    if row[:3] == ["0", "1", "2"] and row == [str(label) for label in range(len(row))]:
        return False  # the labels that pandas gives to unnamed columns
    first = next(filter(None, row), "")
    return _NUMBER.fullmatch(first) is not None and _count_numbers(row) >= 3


def _opens_data(row: list[str], width: int) -> bool:
    """A damaged first row must be counted as dropped, not taken for a title."""
    numbers, filled = _count_numbers(row), len(list(filter(None, row)))
    return _is_data(row) or numbers == width - 1 or 0 < numbers == filled < width


def _fit(lines: list[str], delimiter: str) -> float:
    """The share of cells that are numbers, summed over the lines that split into data."""
    rows = (list(filter(None, _cells(line, delimiter))) for line in lines)
    return sum(_count_numbers(row) / len(row) for row in rows if _is_data(row))


def _decimal_mark(cells: Iterable[str], delimiter: str, path: Path) -> str:
    """The point or the comma, from the numbers that can be read in one way only."""
    certain: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for cell in filter(_NUMBER.fullmatch, cells):
        if marks := re.findall("[.,]", cell):
            (doubtful if _GROUPED[marks[-1]].fullmatch(cell) else certain)[marks[-1]] = cell
    found = certain or doubtful
    if len(found) == 2:
        raise InputError(
            f"{path}: holds both {found['.']} and {found[',']}. Use one decimal mark throughout."
        )
    if not certain and "," in doubtful and delimiter != ";":
        raise InputError(
            f"{path}: the comma in {doubtful[',']} may mark decimals or thousands. "
            "Save the numbers with a decimal point and no separator of thousands."
        )
    return next(iter(found), ".")


def _parse(row: list[str], decimal: str) -> FloatArray:
    grouped = _GROUPED["," if decimal == "." else "."]

    def number(cell: str) -> float:
        whole, _, fraction = cell.partition(decimal)
        if grouped.fullmatch(whole):
            whole = re.sub("[., ]", "", whole)
        try:
            return float(f"{whole}.{fraction}" if fraction else whole)
        except ValueError:
            return math.nan

    return np.array([number(cell) for cell in row])


def _report_dropped(lines: list[int], total: int, path: Path) -> None:
    listed = ", ".join(map(str, lines[:5])) + (", ..." if len(lines) > 5 else "")
    cause = f"{len(lines)} of {total} rows, for a missing, extra or unreadable cell (line {listed})"
    if len(lines) > total / 2:
        raise InputError(f"{path}: cannot use {cause}. Give a number in every column.")
    if lines:
        _log.warning("%s: dropped %s.", path, cause)
