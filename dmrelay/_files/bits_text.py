"""Known bits that are saved as text: a list of values, or a spreadsheet's columns."""

import logging
import math
import re
from collections import Counter
from collections.abc import Iterable
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmrelay._errors import InputError
from dmrelay._files.cells import split
from dmrelay._units import Bits

_log = logging.getLogger(__name__)

FEWEST_VALUES = 12
"""So few numbers are a setting, and no message."""

_SEPARATORS = re.compile(r"""[\s,;:|_"'`()\[\]{}]+""")
_DECIMAL = re.compile(r"(?<![\w.,])\d+(?:\.\d*(?:e[-+]?\d+)?|e[-+]\d+)(?![\w.])", re.I)
_DECIMAL_COMMA = re.compile(r"(?<![^\s;\"])([01]),0{2,}(?:e\+0+)?(?![^\s;\"])", re.I)
_COMMENT = re.compile(r"%|#(?![A-Z]+[/!?])")  # #N/A and #DIV/0! are a spreadsheet's errors
_BIT_IN_A_CELL = re.compile(r"^[01][,;\t]|[,;\t] *[01]$")
_WORD = re.compile(r"[^\W\d_]{2}")
_LABEL = re.compile(r"[^\W\d_]\d?")  # I, Q or b0
_ASSIGNMENT = re.compile(r"^\s*\w+\s*=\s*(?=[\[({])")  # bits = [
_HEX_PREFIX = re.compile(r"0x|\\x", re.I)
_NUMBERS = re.compile(r"[\d .,]+")
_NO_HEX = re.compile(r"[^\W\d_a-fx]", re.I)
_EMPTY_CELL = re.compile(r'(^|[,;\t])[ "]*+[,;\t]|[,;\t][ "]*+$', re.M)
_FEWEST_ROWS = 4
_MOSTLY = 0.6
_WIDEST_SYMBOL = 8  # columns
_LEAST_SHARE_ABOVE_ONE = 0.2  # with less, a 2 or an e among bits is a slip of the hand

Rows = dict[int, list[str]]
"""Each line's values, by the line's number."""


def values_in(text: str, path: Path) -> NDArray[Any]:
    """The bits, symbol numbers or bytes in a file's text. Hex gives its bits."""
    text = _without_remarks(text, path)
    rows = _without_index(_rows(text))
    if not rows:
        raise InputError(f"{path}: holds no bits. Give the bits that were sent, as 0 and 1.")
    _check_no_cell_is_empty(text, rows, path)
    return _values(rows, path)


def _without_remarks(text: str, path: Path) -> str:
    """Blank each column of a spreadsheet that holds words, and hardly any values."""
    delimiter = max("\t;,", key=text[:100_000].count)
    if delimiter not in text or not _NO_HEX.search(text):
        return text
    lines = text.split("\n")
    rows = {n: split(line, delimiter) for n, line in enumerate(lines) if not _COMMENT.match(line)}
    rows = {n: row for n, row in rows.items() if any(map(_NUMBERS.fullmatch, row))}
    columns = zip_longest(*rows.values(), fillvalue="")
    remarks = {k for k, cells in enumerate(columns) if _are_remarks(list(filter(None, cells)))}
    if not remarks or len(rows) < _FEWEST_ROWS:
        return text
    _log.warning("%s: left out column %d, which holds remarks.", path, min(remarks) + 1)
    for n, row in rows.items():
        lines[n] = ";".join(cell for k, cell in enumerate(row) if k not in remarks)
    return "\n".join(lines)


def _are_remarks(cells: list[str]) -> bool:
    words = sum(bool(_NO_HEX.search(cell) and not _COMMENT.search(cell)) for cell in cells)
    return 2 * words > len(cells) and not any(re.search("[01]{16}", cell) for cell in cells)


def _rows(text: str) -> Rows:
    """The values below any title, without comments, and with 1.00e+00 as 1."""
    rows: Rows = {}
    may_be_hex = _share_above_one(re.sub(r"\W", "", text[-1000:]) or "0") >= _LEAST_SHARE_ABOVE_ONE
    for number, line in enumerate(text.split("\n"), 1):
        line = _ASSIGNMENT.sub("", _COMMENT.split(line)[0].strip())
        if ",00" in line:
            line = _DECIMAL_COMMA.sub(r"\1", line)
        if "." in line or "+" in line:
            line = _DECIMAL.sub(_whole_number, line.replace(",", ";"))
        row = _SEPARATORS.sub(" ", line).split()
        if row and (rows or _BIT_IN_A_CELL.search(line) or not _is_title(row, may_be_hex)):
            rows[number] = row
    return rows


def _whole_number(match: re.Match[str]) -> str:
    number = float(match[0])
    return str(int(number)) if number.is_integer() and number < 256 else match[0]


def _is_title(row: list[str], may_be_hex: bool) -> bool:
    """A first line of values with a slip in it must be refused, and not be skipped."""
    if re.search(r"[01]{16}|[0-9a-f]{32}|(0x|\\x)[0-9a-f]{2}", "".join(row), re.I):
        return False
    if may_be_hex and all(re.fullmatch("([0-9a-f]{2})+", cell, re.I) for cell in row):
        return False
    return bool(_WORD.search(" ".join(row))) or all(map(_LABEL.fullmatch, row))


def _without_index(rows: Rows) -> Rows:
    """Drop a first column that counts the rows, and the numbers that pandas puts above it."""
    numbers = list(rows)
    if len(numbers) > 2 and len(rows[numbers[0]]) == len(rows[numbers[1]]) - 1:
        numbers = numbers[1:]
    counted = (
        len(numbers) > 4
        and len(rows[numbers[0]]) > 1
        and any(
            all(rows[number][0] == str(k) for k, number in enumerate(numbers, first))
            for first in (0, 1)
        )
    )
    return {number: rows[number][1:] for number in numbers} if counted else rows


def _check_no_cell_is_empty(text: str, rows: Rows, path: Path) -> None:
    """Skipping an empty cell would move every later bit. A wide table's rows may end early."""
    first, last = min(rows), max(rows)
    one_column = path.suffix.lower() == ".csv" and all(len(row) == 1 for row in rows.values())
    lines = text.split("\n")
    if one_column and len(rows) > (last - first) * _MOSTLY:
        blank = [n for n in range(first, last) if not lines[n - 1].strip(' ",;')]
        if blank:
            _log.warning("%s: skipped line %d, which is empty. Is a value missing?", path, blank[0])
    if not _EMPTY_CELL.search(text):
        return
    delimiter = "[,;]" if re.search("[,;]", lines[first - 1]) else "\t"
    filled = {
        n: {k for k, cell in enumerate(re.split(delimiter, lines[n - 1])) if cell.strip(' "')}
        for n in rows
    }
    counts = Counter(k for columns in filled.values() for k in columns)
    usual = {k for k, count in counts.items() if count > _MOSTLY * len(rows)}
    if len(rows) == 1 and delimiter != "\t":
        usual = set(range(min(usual), max(usual)))
    for number, columns in filled.items():
        may_end_early = number == last or len(usual) > _WIDEST_SYMBOL
        end = max(columns) if may_end_early else math.inf
        empty = [k for k in usual - columns if k < end]
        if empty:
            raise InputError(
                f"{path}: line {number}, column {min(empty) + 1} is empty. Fill in its value."
            )


def _values(rows: Rows, path: Path) -> NDArray[Any]:
    cells = [cell for row in rows.values() for cell in row]
    joined = "".join(cells)
    if not joined.strip("01"):
        return np.frombuffer(joined.encode(), np.uint8) - np.uint8(ord("0"))
    marked = path.suffix.lower() == ".hex" or bool(_HEX_PREFIX.match(joined))
    if not marked and _share_above_one(joined) < _LEAST_SHARE_ABOVE_ONE:
        raise _stray(rows, "[^01]", "a bit", path)
    if marked or re.search("[a-f]", joined, re.I):
        return _from_hex(rows, path)
    stray = [cell for cell in cells if not re.fullmatch("0|[1-9][0-9]{0,2}", cell)]
    if stray:
        if joined.isdecimal() and len(joined) >= 2 * FEWEST_VALUES:
            raise InputError(
                f"{path}: {stray[0][:20]!r} is neither bits nor a byte. Start hex with 0x."
            )
        raise _stray(rows, "[^01]" if joined.isdecimal() else "[^0-9]", "a bit", path)
    return np.array(cells, int)


def _share_above_one(digits: str) -> float:
    return 1 - (digits.count("0") + digits.count("1")) / len(digits)


def _from_hex(rows: Rows, path: Path) -> Bits:
    digits = {number: list(_hex_digits(row)) for number, row in rows.items()}
    joined = "".join(cell for row in digits.values() for cell in row)
    if re.search("[^0-9a-fA-F]", joined):
        raise _stray(digits, "[^0-9a-fA-F]", "a bit or a hex digit", path)
    octets = bytes.fromhex(joined + "0" * (len(joined) % 2))
    return np.unpackbits(np.frombuffer(octets, np.uint8), count=4 * len(joined))


def _hex_digits(row: list[str]) -> Iterable[str]:
    for cell in row:
        unmarked, *marked = _HEX_PREFIX.split(cell)
        yield unmarked
        yield from (digits.zfill(2) for digits in marked)  # 0x7 is a whole byte


def _stray(rows: Rows, pattern: str, what: str, path: Path) -> InputError:
    number = next(n for n, row in rows.items() if re.search(pattern, "".join(row)))
    found = re.findall(pattern, "".join(rows[number]))
    return InputError(
        f"{path}: line {number}: {found[0]!r} is not {what}. Give 0 and 1, or hex, and start a "
        "comment with #. If the file's own bytes were sent, name it .bin."
    )
