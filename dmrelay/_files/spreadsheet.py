"""CSV that scripts read to full precision, and that a spreadsheet never runs as a formula."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from dmrelay._files.atomic import write_atomically

_FORMULA_STARTS = ("=", "+", "-", "@")


def format_csv(columns: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """A header and its rows. None and NaN are empty; text like a formula gets an apostrophe.

    >>> print(format_csv(["name", "gain_db", "ber"], [["=1+1", -3.5, None]]), end="")
    name,gain_db,ber
    '=1+1,-3.5,
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write `format_csv` atomically. Pass numbers as numbers: the string "-1" counts as text."""
    write_atomically(path, format_csv(columns, rows))


def part_names(elements: range) -> list[str]:
    """The columns of the elements' complex gains: re0, im0, re1 and so on."""
    return [f"{part}{n}" for n in elements for part in ("re", "im")]


def _cell(value: object) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(value)
    if value is None:
        return ""
    if isinstance(value, int):
        return repr(value).lower()
    text = str(value).replace("\r\n", "\n").replace("\r", "\n")
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
