"""The blocks of plain numbers that field solvers write between their keywords."""

from pathlib import Path

import numpy as np

from dmrelay._errors import InputError
from dmrelay._units import FloatArray

NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
_AGAIN = "Export the file again."


def numbers_in(text: str, path: Path) -> FloatArray:
    """All numbers in order. Spaces, commas and semicolons part them."""
    try:
        values = np.array(text.replace(",", " ").replace(";", " ").split(), float)
    except ValueError as error:
        raise InputError(f"{path}: {str(error)[:100]}. {_AGAIN}") from None
    if not np.isfinite(values).all():
        raise InputError(f"{path}: holds NaN or an infinite number. {_AGAIN}")
    return values


def rows_in(text: str, columns: int, path: Path, count: float | None = None) -> FloatArray:
    """A block of rows, checked against the `count` that the file's header promises."""
    values = numbers_in(text, path)
    found = len(numbers_in(text.lstrip().partition("\n")[0], path))
    if found not in (0, columns):
        raise InputError(
            f"{path}: a row holds {found} numbers, where {columns} belong. "
            "Export the file again, with decimal points."
        )
    if not values.size or values.size % columns or count not in (None, values.size // columns):
        promised = "" if count is None else f", where its header promises {count:g}"
        raise InputError(
            f"{path}: a block holds {values.size / columns:.10g} rows{promised}. It is cut short "
            f"or damaged. {_AGAIN}"
        )
    return values.reshape(-1, columns)
