"""One complex matrix as text, as MATLAB, NumPy, pandas, Julia and spreadsheets write it.

Unlike a table of measurements, it has no row to spare: a cell that cannot be read is an error.
"""

import csv
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmrelay._errors import InputError
from dmrelay._files.text import read_text

_DELIMITERS = "\t;|, "  # the first that splits every row into numbers wins
_SAMPLE_LINES = 8
_REMARK = re.compile(r"\s*(#(?![A-Z]+[/!?])|%|sep=)")  # #N/A is a spreadsheet's error
_SPACED_SIGN = re.compile(r"(?<=[\d.])\s*([-+])\s*(?=[-+]?[\d.,]+(e[-+]?\d+)?\s?\*?[ij])", re.I)
_PARTS = {"re": 1, "real": 1, "im": 1j, "imag": 1j, "imaginary": 1j}

Rows = dict[int, list[str]]


def read_matrix(path: Path, limit_bytes: int) -> NDArray[Any]:
    """Complex if any cell is written so, or if the columns are headed as parts; else real."""
    text = unicodedata.normalize("NFKC", read_text(path, limit_bytes))
    numbered = enumerate(re.sub("[\u2212\u2013]", "-", text).split("\n"), 1)
    lines = {n: line for n, line in numbered if re.search(r"\w", line) and not _REMARK.match(line)}
    try:
        sample = list(lines.values())[-_SAMPLE_LINES:]
        delimiter = max(_DELIMITERS, key=lambda delimiter: _fit(sample, delimiter))
        rows = {n: _cells(line, delimiter) for n, line in lines.items()}
    except csv.Error as error:
        raise InputError(f"{path}: not a table: {error}. Is it the right file?") from error
    header, rows = _without_labels(rows)
    if not rows:
        raise InputError(f"{path}: holds no row of numbers. Is it the right file?")
    matrix = _numbers(path, rows)
    names = header[-matrix.shape[1] :]
    _check_order(path, names)
    if any(re.search("[ij]", cell, re.I) for row in rows.values() for cell in row):
        return matrix
    parts = np.array([_part(name) for name in names])
    if not parts.any():
        return matrix.real
    if not np.sum(parts == 1) == np.sum(parts == 1j) == matrix.shape[1] / 2:
        raise InputError(f"{path}: the columns headed re and im do not pair up. Give both of each.")
    return np.asarray(matrix[:, parts == 1] + 1j * matrix[:, parts == 1j])


def _check_order(path: Path, names: list[str]) -> None:
    """Columns count by their place, so numbered names that tell of another order must not pass."""
    last: dict[str, int] = {}
    for name in names:
        if found := re.fullmatch(r"(\D*)(\d{1,9})(\D*)", name):
            series, number = f"{found[1]}#{found[3]}", int(found[2])
            if number < last.get(series, 0):
                raise InputError(f"{path}: the column {name[:40]!r} is out of order. Sort them.")
            last[series] = number


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(_SPACED_SIGN.sub(r"\1", line).split())
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter), [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> complex | None:
    """A comma that is left in a cell is a decimal mark.

    >>> [_number(cell) for cell in ("1-2i", " (1+-2j)", "1,5 + 2im", "3*I", "W", "1 2")]
    [(1-2j), (1-2j), (1.5+2j), 3j, None, None]
    """
    text = _SPACED_SIGN.sub(r"\1", cell.strip("'\" ").lower().replace(",", "."))
    text = re.sub(r"\s?\*?(im|i|j)(?=\)?$)", "j", text).replace("+-", "-")
    if text.startswith("(") and "j" not in text:
        return None  # a spreadsheet's way to write a negative number
    try:
        return complex(text) if re.search(r"\d|nan|inf", text) else None
    except ValueError:
        return None


def _fit(lines: list[str], delimiter: str) -> float:
    """The share of cells that are numbers, summed over the lines that it splits."""
    rows = (list(filter(None, _cells(line, delimiter))) for line in lines)
    return sum(sum(_number(c) is not None for c in row) / len(row) for row in rows if len(row) > 1)


def _without_labels(rows: Rows) -> tuple[list[str], Rows]:
    """The header, and the rows below it without any margin, labels or remarks."""
    header: list[str] = []
    for number, row in list(rows.items()):
        filled = list(filter(None, row))
        counts = len(filled) > 1 and filled == [str(label) for label in range(len(filled))]
        if any(_number(cell) is not None for cell in row) and not counts:  # as pandas heads them
            break
        header = rows.pop(number)
    while rows and all(len(row) > 1 for row in rows.values()):
        first = [row[0] for row in rows.values()]
        counting = first in ([str(n + start) for n in range(len(first))] for start in (0, 1))
        index = counting and (len(first) > 2 or (bool(header) and not re.search(r"\d", header[0])))
        if not (index or all(_number(cell) is None for cell in first)):
            break
        rows = {number: row[1:] for number, row in rows.items()}
    if rows and all(re.fullmatch(r"[^\d#]{4,}", row[-1]) for row in rows.values()):
        return header[:-1], {number: row[:-1] for number, row in rows.items()}
    return header, rows


def _numbers(path: Path, rows: Rows) -> NDArray[Any]:
    width, values = len(next(iter(rows.values()))), []
    for line, row in rows.items():
        values.append([_number(cell) for cell in row])
        if None in values[-1]:
            column = values[-1].index(None)
            raise InputError(
                f"{path}: line {line}, column {column + 1}: {row[column][:40]!r} is not a number. "
                "Write it as 1.5-2i."
            )
        if len(row) != width:
            raise InputError(
                f"{path}: line {line} has {len(row)} numbers, and the first row has {width}. "
                "Give every row the same."
            )
    return np.array(values, complex)


def _part(name: str) -> complex:
    """1 for a column of real parts, 1j for imaginary ones, else 0."""
    words = re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return next((_PARTS[word] for word in words if word in _PARTS), 0)
