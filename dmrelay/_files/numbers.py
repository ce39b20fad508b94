"""A table of numbers, as an instrument or a spreadsheet in any language saves it."""

import csv
import logging
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmrelay._errors import InputError
from dmrelay._files.text import read_text

_log = logging.getLogger(__name__)

LIMIT_BYTES = 256 << 20
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2000
_DELIMITERS = "\t;|, "  # a tie goes to the first
_DECORATION = str.maketrans({"\u2212": "-", "\u2013": "-", "\xb0": "", "'": "", "\u2019": ""})
_COMMENT = re.compile(r"\s*#(?![A-Z]+[/!?])")  # #N/A and #DIV/0! are a spreadsheet's errors
_DIGITS = r"[.,]?\d(?:[\d.,]| (?=\d{3}(?!\d)))*+(?:e[-+]?\d+)?"
_COMPLEX = re.compile(rf"\(?([-+]?{_DIGITS}(?=[-+]))?\+?([-+]?{_DIGITS})[ij]\)?", re.I)
_NUMBER = re.compile(rf"[-+]?{_DIGITS}|{_COMPLEX.pattern}", re.I)
_SPACED_SIGN = re.compile(r"(?<=[\d.]) ([-+]) {1,9}(?=[\d.,]{1,40}(?:e[-+]?\d+)?[ij]\b)", re.I)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark} ]\d{{3}})+") for mark in ".,"}
_UNIT = re.compile(r"[(\[]?(deg\w*\.?|rad\w*|dB\w?|[mu\u03bck]?[VWm]|cm|[kMG]?Hz|%|-|)[)\]]?", re.I)


@dataclass(frozen=True, eq=False)
class Numbers:
    """The complete rows of a file, their column names if it has any, and all that stood above."""

    values: NDArray[Any]
    """Complex if any cell is written as 1+2i, and otherwise real."""
    header: tuple[str, ...]
    heading: str
    cell_units: frozenset[str] = frozenset()


def read_numbers(path: Path, least_columns: int = 3, units: Sequence[str] = ()) -> Numbers:
    """Read a table. Rows that lack a finite number in some column are counted in a warning.

    A number may be followed by one of `units`, and a row may then also start with a label.
    """
    text = read_text(path, LIMIT_BYTES)
    if not units:
        return parse_numbers(text, path, least_columns)
    unit = re.compile(rf"(?<=\d) ?({'|'.join(map(re.escape, units))})(?!\w)", re.I)
    text = unicodedata.normalize("NFKC", text)
    table = parse_numbers(unit.sub("", text), path, least_columns, labels=True)
    body = text.split("\n")[table.heading.count("\n") + bool(table.heading) :]
    return replace(table, cell_units=frozenset(unit.findall("\n".join(body).lower())))


def parse_numbers(text: str, path: Path, least_columns: int = 3, labels: bool = False) -> Numbers:
    """`read_numbers` for the text of a file that has been read."""
    text = unicodedata.normalize("NFKC", text).translate(_DECORATION)
    if " + " in text or " - " in text:
        text = _SPACED_SIGN.sub(r"\1", text)
    lines = text.split("\n")
    numbered = [(n, line) for n, line in enumerate(lines, 1) if re.search(r"[\w%]", line)]
    sample = [line[:_SAMPLE_CHARACTERS] for _, line in numbered[:_SAMPLE_LINES]]
    try:
        layouts = (_Layout(delimiter, least_columns, labels) for delimiter in _DELIMITERS)
        layout = max(layouts, key=lambda layout: layout.fit(sample))
        # NumPy reads the rest of a long, clean table many times faster than the code below.
        rest = _plain_rows([line for _, line in numbered[_SAMPLE_LINES:]], layout.delimiter)
        rows = {n: layout.cells(line) for n, line in numbered[: len(numbered) - len(rest)]}
    except csv.Error as error:
        raise InputError(f"{path}: not a table: {error}. Is it the right file?") from error
    widths = Counter(_width(row) for row in rows.values() if layout.is_data(row))
    if not widths:
        count = "three" if least_columns == 3 else least_columns
        raise InputError(f"{path}: holds no row of {count} or more numbers. Is it the right file?")
    width = rest.shape[1] if len(rest) else widths.most_common(1)[0][0]
    first = next(n for n, row in rows.items() if layout.opens_data(row, width))
    body = {n: row for n, row in rows.items() if n >= first and not _COMMENT.match(lines[n - 1])}
    sampled = list(body.values())[:_SAMPLE_LINES] or [[]]
    decimal = _decimal_mark((cell for row in sampled for cell in row), layout.delimiter, path)

    margin = min(next((k for k, cell in enumerate(row) if cell), width) for row in sampled)
    parsed = {
        n: _parse(row[margin:width], decimal) for n, row in body.items() if _width(row) == width
    }
    complete = {n: row for n, row in parsed.items() if np.isfinite(row).all()}
    _report_dropped([n for n in body if n not in complete], len(body) + len(rest), path)

    values = np.array([*complete.values(), *rest[:, margin:]])
    header = layout.header([line for n, line in numbered[: len(rows)] if n < first], width)
    return Numbers(values, header[margin:], "\n".join(lines[: first - 1]))


@dataclass(frozen=True)
class _Layout:
    """One way to split a file's lines into cells."""

    delimiter: str
    least_columns: int
    labels: bool

    def cells(self, line: str) -> list[str]:
        """Each line is read alone, so a stray quote cannot swallow the next."""
        if self.delimiter == " ":
            line = " ".join(line.split())
        cells = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True), [])
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if self.labels and cells and cells[0][:1].isalpha() and self.is_data(cells[1:]):
            cells[0] = ""
        return cells

    def is_data(self, row: list[str]) -> bool:
        counting = len(row) > 2 + self.labels and row[:2] == ["0", "1"]
        if counting and row == [str(label) for label in range(len(row))]:
            return False  # the labels that pandas gives to unnamed columns
        if not _NUMBER.fullmatch(next(filter(None, row), "")):
            return False
        return _count_numbers(row) + bool(_COMPLEX.fullmatch(row[-1])) >= self.least_columns

    def opens_data(self, row: list[str], width: int) -> bool:
        """A damaged first row must be counted as dropped, not taken for a title."""
        numbers, filled = _count_numbers(row), len(list(filter(None, row)))
        one_short = (
            numbers == width - 1 and filled <= width + 1 and (numbers > 1 or filled == width)
        )
        return self.is_data(row) or one_short or 0 < numbers == filled < width

    def fit(self, lines: list[str]) -> float:
        """The share of cells that are numbers, summed over the lines that split into data."""
        rows = (list(filter(None, self.cells(line))) for line in lines)
        return sum(_count_numbers(row) / len(row) for row in rows if self.is_data(row))

    def header(self, lines: list[str], width: int) -> tuple[str, ...]:
        """The last line above the data that names each column, with any line of units below it."""
        lines = sorted(lines, key=lambda line: not _COMMENT.match(line))
        named = [row[:width] for line in lines if len(row := self._names(line, width)) >= width]
        if len(named) > 1 and all(map(_UNIT.fullmatch, named[-1])):
            return tuple(f"{name} [{unit}]" for name, unit in zip(*named[-2:], strict=True))
        return tuple(named[-1]) if named else ()

    def _names(self, line: str, width: int) -> list[str]:
        line = re.sub(r"^\s*(#+|%+(?![,;|\t])|//|!) ?", "", line)
        if self.delimiter != " ":
            return self.cells(line)
        # Where spaces part the columns, a name may hold one too, as before its unit.
        bracket = r"\([^()]*\)|\[[^][]*\]"
        splits = (
            self.cells(line),
            re.findall(rf"(?:\s*(?:{bracket})|[^\s(\[]+)+", line[:100_000]),
            re.split(r"\s{2,}|[\t,;]", line.strip()),
        )
        return [name.strip() for name in next((s for s in splits if len(s) == width), [])]


def _plain_rows(lines: list[str], delimiter: str) -> NDArray[Any]:
    """The lines as an array if they are all alike and all numbers, and otherwise no rows."""
    try:
        if len(lines) > _SAMPLE_LINES and delimiter in ", \t":
            rows = np.loadtxt(lines, delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2)
            if np.isfinite(rows).all():
                return rows
    except ValueError:
        pass
    return np.empty((0, 0))


def _count_numbers(row: list[str]) -> int:
    return sum(_NUMBER.fullmatch(cell) is not None for cell in row)


def _width(row: list[str]) -> int:
    """The cells up to the last number. Remarks may follow it."""
    return next((k for k in range(len(row), 0, -1) if _NUMBER.fullmatch(row[k - 1])), 0)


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


def _parse(row: list[str], decimal: str) -> NDArray[Any]:
    grouped = _GROUPED["," if decimal == "." else "."]

    def number(cell: str) -> float:
        whole, _, fraction = cell.partition(decimal)
        if grouped.fullmatch(whole):
            whole = re.sub("[., ]", "", whole)
        try:
            return float(f"{whole}.{fraction}" if fraction else whole)
        except ValueError:
            return math.nan

    def value(cell: str) -> complex:
        parts = cell.endswith(tuple("ijIJ)")) and _COMPLEX.fullmatch(cell)
        return complex(number(parts[1] or "0"), number(parts[2])) if parts else number(cell)

    return np.array([value(cell) for cell in row])


def _report_dropped(lines: list[int], total: int, path: Path) -> None:
    listed = ", ".join(map(str, lines[:5])) + (", ..." if len(lines) > 5 else "")
    cause = f"{len(lines)} of {total} rows, for a missing, extra or unreadable cell (line {listed})"
    if len(lines) > total / 2:
        raise InputError(f"{path}: cannot use {cause}. Give a number in every column.")
    if lines:
        _log.warning("%s: dropped %s.", path, cause)
