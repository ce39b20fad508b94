"""A table of numbers, as an instrument or a spreadsheet in any language saves it."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmrelay._files import cells, limits
from dmrelay._files.cells import COMMENT, Row, numbers_at, split
from dmrelay._files.faults import ContentError, naming
from dmrelay._files.text import read_text

_log = logging.getLogger(__name__)

_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2000
_WIDEST_COUNT = {1: 3, 2: 3, 3: 2}
_MISSING = re.compile(r"[-+]?(nan|inf)\w{0,5}|n/?a|#\S+", re.I)
_UNIT = re.compile(
    rf"[(\[].*[)\]]|(in )?({cells.UNIT}|[kMG]?Hz|\w*(watt|met[er]{{2}})s?|-|)\.?", re.I
)


@dataclass(frozen=True, eq=False)
class Numbers:
    """A file's columns of numbers, and all of its text, which a reader must account for."""

    path: Path
    values: NDArray[Any]
    """The complete rows. Complex if any cell is written as 1+2i, and otherwise real."""
    header: tuple[str, ...]
    """Each column's name or "", with any unit from a row below it or from its cells."""
    notes: tuple[str, ...]
    """All other text: remarks beside the numbers, comments, and last the lines above them."""

    def numbers_the_rows(self, column: int) -> bool:
        """Whether a column holds the rows' numbers from 0 or from 1, in any order."""
        ordered = np.sort(self.values[:, column])
        return any(np.array_equal(ordered, np.arange(len(ordered)) + first) for first in (0, 1))


def read_numbers(path: Path, least_columns: int = 3, *, strict: bool = False) -> Numbers:
    """Read a table. A row that lacks a number is dropped with a warning, or refused if `strict`."""
    with naming(path):
        text = read_text(path, limits.TABLE_BYTES)
        return parse_numbers(text, path, least_columns, strict=strict)


def parse_numbers(
    text: str, path: Path, least_columns: int = 3, *, strict: bool = False
) -> Numbers:
    """`read_numbers` for the text of a file that has been read. Its errors need `naming`."""
    lines = cells.lines_of(text)
    plain = [(n, line) for n, line in lines.items() if not COMMENT.match(line)]
    sample = [line[:_SAMPLE_CHARACTERS] for _, line in plain[:_SAMPLE_LINES]]
    delimiter = cells.choose_delimiter(sample, least_columns)
    # NumPy reads the rest of a long, clean table many times faster than the code below.
    rest = _plain_rows([line for _, line in plain[_SAMPLE_LINES:]], delimiter)
    rows = {n: split(line, delimiter) for n, line in plain[: len(plain) - len(rest)]}
    columns = list(range(rest.shape[1])) or _number_columns(rows.values(), least_columns)

    # pandas numbers unnamed columns from 0. In a narrow table, 0,1,2 may well be data.
    is_wide = len(columns) > (1 if strict else _WIDEST_COUNT[least_columns])
    counted = [str(k) for k in range(len(columns)) if is_wide]
    openings = (
        n for n, row in rows.items() if _opens_data(row, columns) and _pick(row, columns) != counted
    )
    first = next(openings, len(text))
    above = {n: line for n, line in lines.items() if n < first}
    header = _take_header(above, delimiter, columns, rows.get(first, []))

    body = {n: _pick(row, columns) for n, row in rows.items() if n >= first}
    sampled = list(body.values())[:_SAMPLE_LINES]
    if len(rest):
        sampled.append(split(plain[-1][1], delimiter))
    decimal = cells.decimal_mark(zip(*sampled, strict=False), delimiter)
    values = []
    flawed = []
    notes: list[str] = []
    for n, picked in body.items():
        numbers = [cells.value_of(cell, decimal) for cell in picked]
        beside = _pick(rows[n], sorted(set(range(len(rows[n]))).difference(columns)))
        if np.isfinite(numbers).all() and not numbers_at(beside):
            values.append(numbers)
            notes += filter(None, beside)
        elif strict:
            raise _flaw(n, rows[n], columns)
        else:
            flawed.append(n)
    values += list(rest)
    cause = (
        f"{len(flawed)} of {len(flawed) + len(values)} rows, for a missing, extra or unreadable "
        f"cell (line {first_few(flawed)})"
    )
    if len(flawed) > len(values) or not values:
        raise ContentError(f"cannot use {cause}. Give a number in every column.")
    if flawed:
        _log.warning("%s: dropped %s.", path, cause)

    names = _with_cell_units(header, body.values())
    notes += [line for n, line in lines.items() if n > first and COMMENT.match(line)]
    notes += above.values()
    return Numbers(path, np.array(values), names, tuple(dict.fromkeys(map(str.strip, notes))))


def swept_values(column: NDArray[Any], inputs: NDArray[Any]) -> int:
    """How many values of `column` the table repeats its `inputs` for, or 1 if it does not."""
    count = len(np.unique(column))
    repeats = max(count, len(np.unique(inputs, axis=0))) <= len(column) / 2
    return count if repeats else 1


def _plain_rows(lines: list[str], delimiter: str) -> NDArray[Any]:
    """The lines as an array if they are all alike and all numbers, and otherwise no rows."""
    text = "\n".join(lines)
    if delimiter != "," and "." not in text:
        lines = text.replace(",", ".").split("\n")
    with suppress(ValueError):
        if len(lines) > _SAMPLE_LINES:
            rows = np.loadtxt(lines, delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2)
            if np.isfinite(rows).all():
                return rows
    return np.empty((0, 0))


def _number_columns(rows: Iterable[Row], least_columns: int) -> list[int]:
    """Those of the usual row. The others are empty, or hold labels and remarks."""
    by_ends = defaultdict(list)
    for row in rows:
        at = numbers_at(row)
        if len(at) >= least_columns:
            by_ends[at[0], at[-1]].append((at, row))
    if not by_ends:
        raise ContentError(
            f"holds no row of {least_columns} or more numbers. Is it the right file?"
        )
    filled, usual = zip(*max(by_ends.values(), key=len), strict=True)
    columns: set[int] = set().union(*filled)
    # A column of NaN is a measurement that failed, and no remark.
    for k, column in enumerate(zip(*usual, strict=False)):
        if k > min(columns) and all(map(_MISSING.fullmatch, column)):
            columns.add(k)
    return sorted(columns)


def _pick(row: Row, columns: list[int]) -> Row:
    return [row[k] if k < len(row) else "" for k in columns]


def _opens_data(row: Row, columns: list[int]) -> bool:
    """A damaged first row must be counted as dropped, and not be taken for a title."""
    picked = _pick(row, columns)
    width = len(columns)
    numbers = len(numbers_at(picked))
    filled = len(list(filter(None, row)))
    labels = [cell.zfill(20) for cell in picked[1:] if cell.isdigit()]
    if len(labels) == numbers == width - 1 and labels == sorted(labels) and len({*labels}) > 1:
        return False  # a header such as angle,1,1,2,2
    if not numbers:
        return False
    numbers += sum(bool(_MISSING.fullmatch(cell)) for cell in picked)
    one_short = numbers == width - 1 and filled <= width + 1 and (numbers > 1 or filled == width)
    return numbers == width or one_short or numbers == filled < width


def _take_header(above: dict[int, str], delimiter: str, columns: list[int], first: Row) -> Row:
    """Remove the last line that names the columns from `above`, with any line of units below it."""

    def names_in(line: str) -> Row:
        comment = COMMENT.match(line)
        if comment:
            line = line[comment.end() :]
        splits = [split(line, delimiter)]
        if delimiter == " ":  # a name may hold a space too, as before its unit
            spaced = r"(?:\s?\([^()]{0,40}\)|\s?\[[^][]{0,40}\]|[^\s(\[]++)+"
            splits += [re.findall(spaced, line), re.split(r"\s{2,}|[\t,;]", line.strip())]
        elif len(splits[0]) > columns[-1]:
            return _pick(splits[0], columns)
        for names in ([name.strip() for name in row if name] for row in splits):
            if len(names) in (len(columns), len(first)):
                return names if len(names) == len(columns) else _pick(names, columns)
        return []

    order = sorted(above, key=lambda n: not COMMENT.match(above[n]))
    named = [(n, names_in(above[n])) for n in order]
    named = [(n, names) for n, names in named if any(names)]
    has_units = len(named) > 1 and all(map(_UNIT.fullmatch, named[-1][1]))
    header = [""] * len(columns)
    for n, names in named[-1 - has_units :]:
        header = list(map(_with_unit, header, names)) if any(header) else names
        del above[n]
    return header


def _with_unit(name: str, unit: str) -> str:
    return f"{name} [{unit.strip('()[]')}]".strip() if unit else name


def _with_cell_units(header: Row, rows: Iterable[Row]) -> tuple[str, ...]:
    named = []
    for name, *column in zip(header, *rows, strict=True):
        units = sorted({cells.unit_in(cell).lower() for cell in column} - {""})
        if len(units) > 1:
            raise ContentError(f"a column mixes {units[0]} and {units[1]}. Use one unit.")
        named.append(_with_unit(name, "".join(units)))
    return tuple(named)


def _flaw(line: int, row: Row, columns: list[int]) -> ContentError:
    for k in columns:
        if k < len(row) and k not in numbers_at(row):
            return ContentError(
                f"line {line}, column {k + 1}: {row[k][:40]!r} is not a number. Write it as 1.5-2i."
            )
    return ContentError(
        f"line {line} has {len(numbers_at(row))} numbers, or one that cannot be read. "
        f"Give every row {len(columns)}."
    )


def first_few(items: Iterable[object]) -> str:
    """The start of a list that may be long."""
    texts = list(map(str, islice(items, 6)))
    if len(texts) > 5:
        texts[5] = "..."
    return ", ".join(texts)
