"""Known bits that are saved as text: a list of values, or a spreadsheet's columns."""

import logging
import re
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmrelay._errors import InputError
from dmrelay._files.cells import Row, split

_log = logging.getLogger(__name__)

_SEPARATORS = re.compile(r"""[\s,;:|_"'`()\[\]{}]+""")
_DECIMAL = re.compile(r"(?<![\w.])\d++(?:\.\d*(?:e[-+]?\d+)?|e[-+]\d+)(?![\w.])", re.I)
_DECIMAL_COMMA = re.compile(r"(?<![^\s;\"])([01]),0{2,}(?:e\+0+)?(?![^\s;\"])", re.I)
# A comment, or `bits = ` before a bracket. #N/A and #DIV/0! are a spreadsheet's errors.
_NO_VALUES = re.compile(r"(%|#(?![A-Z]+[/!?])).*|^[ \t]*+\w++ *+= *+(?=[\[({])", re.M)
_SURELY_VALUES = re.compile(
    r"^[01][,;\t]|[,;\t] *[01]$|#|[01]{16}|[0-9a-f]{32}|(0x|\\x)[0-9a-f]{2}", re.I
)
_WORD = re.compile(r"[^\W\d_]{2}")
_LABEL = re.compile(r"[^\W\d_]\d?")  # I, Q or b0
_NOT_PLAIN = re.compile(r"[^01, \n]|[,\n] *+[,\n]|^ *+,|,$")  # not bits alone, or an empty cell
_HEX_PREFIX = re.compile(r"0x|\\x", re.I)
_HALF_A_BYTE = re.compile(r"(?:0x|\\x)(?=[0-9a-f]\b)", re.I)  # 0x7 is a whole byte
_NO_HEX = re.compile(r"[^\W\d_a-fx]", re.I)
_FEWEST_ROWS = 4  # fewer are a list with line breaks, and no table
_MOSTLY = 0.6
_WIDEST_SYMBOL = 8  # columns
_LEAST_SHARE_ABOVE_ONE = 0.2  # with less, a 2 or an e among bits is a slip of the hand


def values_in(text: str, path: Path) -> NDArray[Any]:
    """The bits, symbol numbers or bytes in a file's text. Hex gives its bits."""
    text = _NO_VALUES.sub("", text)
    if any(mark in text for mark in (",00", ".", "+")):
        text = _DECIMAL.sub(_whole_number, _DECIMAL_COMMA.sub(r"\1", text))
    first, body = _below_the_title(path, text)
    if not _NOT_PLAIN.search(body):  # many times faster than the cells below
        return _values(path, {first: body.translate(str.maketrans("", "", ", \n"))})
    numbered = enumerate(body.split("\n"), first)
    lines = {number: line for number, line in numbered if re.search(r"[^\W_]", line)}
    sample = text[-100_000:]
    delimiter = max("\t;,", key=sample.count) if re.search("[\t;,]", sample) else " "
    rows = _value_cells(path, {number: split(line, delimiter) for number, line in lines.items()})
    return _values(path, {n: _SEPARATORS.sub(" ", " ".join(row)) for n, row in rows.items()})


def _whole_number(match: re.Match[str]) -> str:
    number = float(match[0])
    return str(int(number)) if number.is_integer() and number < 256 else match[0]


def _below_the_title(path: Path, text: str) -> tuple[int, str]:
    """The first line's number, and the rest. A line of values with a slip in it is no title."""
    may_be_hex = _has_many_digits_above_one(re.sub(r"\W", "", text[-1000:]))
    for line in re.finditer(r"^.*[^\W_].*", text, re.M):
        words = _SEPARATORS.sub(" ", line[0][:1000]).split()
        is_hex = may_be_hex and all(re.fullmatch("(?i)([0-9a-f]{2})+", word) for word in words)
        is_title = _WORD.search(line[0]) or all(map(_LABEL.fullmatch, words))
        if is_hex or not is_title or _SURELY_VALUES.search(line[0]):
            return text.count("\n", 0, line.start()) + 1, text[line.start() :].rstrip("\n")
    raise InputError(f"{path}: holds no bits. Give the bits that were sent, as 0 and 1.")


def _value_cells(path: Path, rows: dict[int, Row]) -> dict[int, Row]:
    """The rows without a column that counts them, and without columns of remarks."""
    first = min(rows)
    if rows[first][0] == "" and _counts([row[0] for row in rows.values()][1:]):
        del rows[first]  # the numbers that pandas puts above its columns
    columns = list(zip_longest(*rows.values(), fillvalue=""))
    kept = list(range(len(columns)))
    if len(rows) >= _FEWEST_ROWS:
        remarks = [k for k in kept if _are_remarks(columns[k])]
        if remarks and remarks != kept:
            _log.warning("%s: left out column %d, which holds remarks.", path, remarks[0] + 1)
            kept = [k for k in kept if k not in remarks]
        if kept[1:] and _counts(columns[kept[0]]):
            del kept[0]
    usual = [k for k in kept if columns[k].count("") < (1 - _MOSTLY) * len(rows)]
    if len(rows) == 1:
        usual = kept[usual[0] :]
    _check_no_cell_is_empty(path, rows, usual)
    return {number: [row[k] for k in kept if k < len(row)] for number, row in rows.items()}


def _counts(cells: Row | tuple[str, ...]) -> bool:
    counted = (all(cell == str(k) for k, cell in enumerate(cells, first)) for first in (0, 1))
    return len(cells) > _FEWEST_ROWS and any(counted)


def _are_remarks(column: tuple[str, ...]) -> bool:
    """Whether it holds words, and hardly any values."""
    cells = list(filter(None, column))
    words = [cell for cell in cells if _NO_HEX.search(cell) and not cell.startswith("#")]
    return 2 * len(words) > len(cells) and not any(map(_SURELY_VALUES.search, words))


def _check_no_cell_is_empty(path: Path, rows: dict[int, Row], usual: list[int]) -> None:
    """Skipping an empty cell would move every later bit. A wide table's rows may end early."""
    first, last = min(rows), max(rows)
    if path.suffix.lower() == ".csv" and len(usual) == 1:
        blank = set(range(first, last)).difference(rows)
        if 0 < len(blank) < _MOSTLY * len(rows):
            _log.warning(
                "%s: skipped line %d, which is empty. Is a value missing?", path, min(blank)
            )
    for number, row in rows.items():
        while row[-1] == "" and (number == last or len(usual) > _WIDEST_SYMBOL):
            row = row[:-1]
        empty = [k for k in usual if row[k : k + 1] == [""]]
        if empty:
            raise InputError(
                f"{path}: line {number}, column {empty[0] + 1} is empty. Fill in its value."
            )


def _values(path: Path, lines: dict[int, str]) -> NDArray[Any]:
    """From lines in which spaces part the values."""
    words = " ".join(lines.values()).split()
    digits = "".join(words)
    is_marked = path.suffix.lower() == ".hex" or _HEX_PREFIX.match(digits)
    if not is_marked and not _has_many_digits_above_one(digits):
        _check_characters(path, lines, "[^01 ]", "a bit")
        return np.frombuffer(digits.encode(), np.uint8) - np.uint8(ord("0"))
    if is_marked or re.search("[a-f]", digits, re.I):
        lines = {n: _HEX_PREFIX.sub("", _HALF_A_BYTE.sub("0", line)) for n, line in lines.items()}
        _check_characters(path, lines, "[^0-9a-fA-F ]", "a bit or a hex digit")
        digits = "".join(lines.values()).replace(" ", "")
        octets = bytes.fromhex(digits + "0" * (len(digits) % 2))
        return np.unpackbits(np.frombuffer(octets, np.uint8), count=4 * len(digits))
    _check_characters(path, lines, "[^0-9 ]", "a bit")
    strays = {n: line for n, line in lines.items() if re.search(r"\b0\d|\d{4}", line)}
    _check_characters(path, strays, "[^01 ]", "a bit")
    return np.array(words, float)


def _has_many_digits_above_one(digits: str) -> bool:
    return digits.count("0") + digits.count("1") <= (1 - _LEAST_SHARE_ABOVE_ONE) * len(digits)


def _check_characters(path: Path, lines: dict[int, str], forbidden: str, what: str) -> None:
    for number, line in lines.items():
        found = re.search(forbidden, line)
        if found:
            raise InputError(
                f"{path}: line {number}: {found[0]!r} is not {what}. Give 0 and 1, or hex that "
                "starts with 0x, and start a comment with #. If the file's own bytes were sent, "
                "name it .bin."
            )
