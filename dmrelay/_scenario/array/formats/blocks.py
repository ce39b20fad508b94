"""The blocks of plain numbers that field solvers write between their keywords."""

import numpy as np

from dmrelay._files.faults import ContentError
from dmrelay._units import FloatArray

NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"


def numbers_in(text: str) -> FloatArray:
    """All numbers in order. Spaces, commas and semicolons part them."""
    try:
        return np.asarray_chkfinite(text.replace(",", " ").replace(";", " ").split(), float)
    except ValueError as error:
        raise ContentError(f"{str(error)[:100]}. Export the file again.") from None


def rows_in(text: str, columns: int, count: float | None = None) -> FloatArray:
    """A block of rows, checked against the `count` that the file's header promises."""
    values = numbers_in(text)
    first_row = numbers_in(text.lstrip().partition("\n")[0])
    found, rest = divmod(len(values), columns)
    if rest or len(first_row) != columns or count not in (None, found):
        raise ContentError(
            f"a block is cut short, or its rows do not hold {columns} numbers each. Export the "
            "file again, with decimal points."
        )
    return values.reshape(-1, columns)
