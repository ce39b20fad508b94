"""Known bits that are saved as text: a list of values, or a spreadsheet's columns."""

import logging
import re
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmrelay._files.cells import split
from dmrelay._files.faults import ContentError

_log = logging.getLogger(__name__)

_SEPARATORS = str.maketrans(dict.fromkeys("\t,;:|_\"'`()[]{}", " "))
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
_GAP = re.compile(r"\n\n(?<=\w\n\n)(?=\w+\n\w)")  # in a column that is not double-spaced
_HEX_BYTES = re.compile("([0-9a-f]{2})+", re.I)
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
    text = _without_the_title(text)
    gap = _GAP.search(text)
    if gap and path.suffix.lower() == ".csv":
        line = text.count("\n", 0, gap.end())
        _log.warning("%s: skipped line %d, which is empty. Is a value missing?", path, line)
    if _NOT_PLAIN.search(text.strip("\n")):  # plain bits need no cells, which are slow
        text = _value_cells(text, path)
    return _values(text.translate(_SEPARATORS), is_hex=path.suffix.lower() == ".hex")


def _whole_number(match: re.Match[str]) -> str:
    number = float(match[0])
    return str(int(number)) if number.is_integer() and number < 256 else match[0]


def _without_the_title(text: str) -> str:
    """The other lines keep their numbers. A line of values with a slip in it is no title."""
    may_be_hex = _has_many_digits_above_one(re.sub(r"\W", "", text[-1000:]))
    for line in re.finditer(r"^.*[^\W_].*", text, re.M):
        words = line[0][:1000].translate(_SEPARATORS).split()
        is_hex = may_be_hex and all(map(_HEX_BYTES.fullmatch, words))
        is_title = _WORD.search(line[0]) or all(map(_LABEL.fullmatch, words))
        if is_hex or not is_title or _SURELY_VALUES.search(line[0]):
            return "\n" * text.count("\n", 0, line.start()) + text[line.start() :]
    raise ContentError("holds no bits. Give the bits that were sent, as 0 and 1.")


def _value_cells(text: str, path: Path) -> str:
    """The lines without a column that counts them, and without columns of remarks."""
    delimiter = max(" \t;,", key=text[-100_000:].replace(" ", "").count)
    numbered = enumerate(text.split("\n"), 1)
    rows = {n: split(line, delimiter) for n, line in numbered if re.search(r"[^\W_]", line)}
    corner, *index = (row[0] for row in rows.values())
    if not corner and _counts(index):
        del rows[min(rows)]  # the numbers that pandas puts above its columns
    columns = list(zip_longest(*rows.values(), fillvalue=""))
    kept = list(range(len(columns)))
    remarks = [k for k in kept if len(rows) >= _FEWEST_ROWS and _are_remarks(columns[k])]
    if remarks and remarks != kept:
        _log.warning("%s: left out column %d, which holds remarks.", path, remarks[0] + 1)
        kept = [k for k in kept if k not in remarks]
    if kept[1:] and _counts(columns[kept[0]]):
        del kept[0]
    usual = [k for k in kept if columns[k].count("") < (1 - _MOSTLY) * len(rows)]
    if len(rows) == 1:
        usual = kept[usual[0] :]
    lines = [""] * max(rows)
    for number, row in rows.items():
        # Skipping an empty cell would move every later bit. A wide table's rows may end early.
        while row[-1] == "" and (number == len(lines) or len(usual) > _WIDEST_SYMBOL):
            row.pop()
        for k in usual:
            if row[k : k + 1] == [""]:
                raise ContentError(f"line {number}, column {k + 1} is empty. Fill in its value.")
        lines[number - 1] = " ".join(row[k] for k in kept if k < len(row))
    return "\n".join(lines)


def _counts(cells: Sequence[str]) -> bool:
    numbers = list(map(str, range(len(cells) + 1)))
    return len(cells) > _FEWEST_ROWS and list(cells) in (numbers[:-1], numbers[1:])


def _are_remarks(column: Sequence[str]) -> bool:
    """Whether it holds words, and hardly any values."""
    cells = list(filter(None, column))
    words = [cell for cell in cells if _NO_HEX.search(cell) and not cell.startswith("#")]
    return 2 * len(words) > len(cells) and not any(map(_SURELY_VALUES.search, words))


def _values(text: str, *, is_hex: bool) -> NDArray[Any]:
    """From lines in which spaces part the values."""
    digits = "".join(text.split())
    is_hex |= bool(_HEX_PREFIX.match(digits))
    if not is_hex and not _has_many_digits_above_one(digits):
        _check_characters(text, r"[^01\s]", "a bit")
        return np.frombuffer(digits.encode(), np.uint8) - np.uint8(ord("0"))
    if is_hex or re.search("[a-f]", digits, re.I):
        text = _HEX_PREFIX.sub("", _HALF_A_BYTE.sub("0", text))
        _check_characters(text, r"[^0-9a-fA-F\s]", "a bit or a hex digit")
        digits = "".join(text.split())
        octets = bytes.fromhex(digits + "0" * (len(digits) % 2))
        return np.unpackbits(np.frombuffer(octets, np.uint8), count=4 * len(digits))
    _check_characters(text, r"[^0-9\s]|\b0\d{1,9}|\d{4,10}", "a bit or a byte")
    return np.array(text.split(), float)


def _has_many_digits_above_one(digits: str) -> bool:
    return digits.count("0") + digits.count("1") <= (1 - _LEAST_SHARE_ABOVE_ONE) * len(digits)


def _check_characters(text: str, forbidden: str, what: str) -> None:
    found = re.search(forbidden, text)
    if found:
        line = text.count("\n", 0, found.start()) + 1
        raise ContentError(
            f"line {line}: {found[0]!r} is not {what}. Give 0 and 1, or hex that starts with 0x, "
            "and start a comment with #. If the file's own bytes were sent, name it .bin."
        )
