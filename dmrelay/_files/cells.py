"""The tokeniser that all tables share: from lines to cells, and from cells to numbers."""

import csv
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence

from dmrelay._files.faults import ContentError

Row = list[str]

COMMENT = re.compile(r"\s*(#(?![A-Z]+[/!?])#*|%+(?![,;|\t])|//|!) ?")  # #N/A is a cell's error
UNIT = r"deg\w{0,4}|rad\w{0,4}|dB\w{0,2}|[mun\u03bck]?[VWm]|cm|mils?|inch(?:es)?|%"

DELIMITERS = "\t;|, "  # a tie goes to the first
_DECORATION = str.maketrans({"\u2212": "-", "\u2013": "-", "\xb0": "", "'": "", "\u2019": ""})
_WHOLE = r"\d{1,3}(?:[., ]\d{3}(?!\d))++|\d++"
_DIGITS = rf"(?:(?:{_WHOLE})(?:[.,]\d++|\.)?|[.,]\d++)(?:e[-+]?\d++)?"
_IMAGINARY = r" ?\*?(?:im|i|j)"
_NUMBER = re.compile(
    rf"(?P<plain>[-+]?{_DIGITS}) ?(?P<unit>{UNIT})?"
    rf"|\(?(?P<real>[-+]?{_DIGITS}(?=[-+]))?\+?(?P<imaginary>[-+]?{_DIGITS}){_IMAGINARY}\)?",
    re.I,
)
_SPACED_SIGN = re.compile(
    rf"(?<=[\d.]) ([-+]) {{1,9}}(?=-?[\d.,]{{1,40}}(?:e[-+]?\d{{1,3}})?{_IMAGINARY}\b)", re.I
)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark} ]\d{{3}})+") for mark in ".,"}


def lines_of(text: str) -> dict[int, str]:
    """The lines that hold anything, by their numbers, with typeset signs made plain."""
    text = unicodedata.normalize("NFKC", text).translate(_DECORATION)
    if " + " in text or " - " in text:
        text = _SPACED_SIGN.sub(r"\1", text)
    numbered = enumerate(text.split("\n"), 1)
    return {n: line for n, line in numbered if re.search(r"[\w%]", line) and line[:4] != "sep="}


def split(line: str, delimiter: str) -> Row:
    """Each line is read alone, so a stray quote cannot swallow the next."""
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a cell of more than 128 KiB
        return [line]
    return [cell.strip() for cell in cells]


def numbers_at(row: Row) -> tuple[int, ...]:
    """The columns in which the row has a number."""
    return tuple(k for k, cell in enumerate(row) if _NUMBER.fullmatch(cell))


def choose_delimiter(lines: Sequence[str], least_columns: int) -> str:
    """The delimiter that makes the most lines alike, and the largest share of them numbers."""

    def fit(delimiter: str) -> tuple[float, int]:
        shares: dict[tuple[int, ...], float] = defaultdict(float)
        for row in (split(line, delimiter) for line in lines):
            columns = numbers_at(row)
            if len(columns) >= least_columns:
                # 2,61 is two cells more often than a lone number with a decimal comma.
                shares[columns] += len(columns) / max(len(list(filter(None, row))), 2)
        return max(((round(share, 6), len(at)) for at, share in shares.items()), default=(0, 0))

    return max(DELIMITERS, key=fit)


def unit_in(cell: str) -> str:
    """The unit that follows a number, as in 500 mm."""
    match = _NUMBER.fullmatch(cell)
    return (match and match["unit"]) or ""


def decimal_mark(columns: Iterable[Sequence[str]], delimiter: str) -> str:
    """The point or the comma, from the numbers that can be read in one way only."""
    certain: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    suspect = {",": delimiter != ";", ".": delimiter == ";"}
    for column in columns:
        cells = [m["plain"] or m[0] for m in map(_NUMBER.fullmatch, column) if m]
        has_whole_hundreds = any(re.fullmatch(r"-?\d{3}", cell) for cell in cells)
        for cell in cells:
            for mark in re.findall("[.,]", cell)[-1:]:
                examples = doubtful if _GROUPED[mark].fullmatch(cell) else certain
                examples[mark] = cell
                suspect[mark] |= has_whole_hundreds and cell.endswith("0") and delimiter != ","
    found = certain or doubtful
    if len(found) == 2:
        raise ContentError(
            f"holds both {found['.']} and {found[',']}. Use one decimal mark throughout."
        )
    mark = next(iter(found), ".")
    if doubtful and not certain and suspect[mark]:
        raise ContentError(
            f"{doubtful[mark]} may mark "
            "decimals or thousands. Save the table with commas between its columns, a decimal "
            "point, and no separator of thousands."
        )
    return mark


def value_of(cell: str, decimal: str) -> complex:
    """A cell's number, or NaN. It is a float unless the cell is written as a complex number.

    >>> [value_of(cell, ",") for cell in ("1-2i", "(1+-2j)", "1,5+2im", "1.250,5 mm", "(5)")]
    [(1-2j), (1-2j), (1.5+2j), 1250.5, nan]
    """

    def real(digits: str) -> float:
        whole, _, fraction = digits.partition(decimal)
        if _GROUPED["," if decimal == "." else "."].fullmatch(whole):
            whole = re.sub("[., ]", "", whole)
        elif decimal == "," and "." in whole:  # 0.5 among decimal commas
            return math.nan
        try:
            return float(f"{whole}.{fraction}" if fraction else whole)
        except ValueError:
            return math.nan

    match = _NUMBER.fullmatch(cell)
    if not match:
        return math.nan
    if match["plain"]:
        return real(match["plain"])
    return complex(real(match["real"] or "0"), real(match["imaginary"]))
