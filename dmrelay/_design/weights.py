"""W and F among the arrays of a file that another tool wrote."""

import logging
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmrelay._errors import InputError
from dmrelay._files import limits
from dmrelay._files.matrices import SUFFIXES, Matrices, read_matrices
from dmrelay._files.numbers import Numbers, read_numbers
from dmrelay._files.quantities import warn_unread
from dmrelay._files.text import read_bytes

_log = logging.getLogger(__name__)

_BINARY_STARTS = (b"PK", b"\x93NUMPY", b"MATLAB", b"\x89HDF", b"Octave-1-", b"# Created by Octave")
_W_NAMES = ("W", "w")
_AN_NAMES = ("an_weights", "F", "f", "AN_weights")
_KIND_OF_WORD = {
    "w": "W",
    **dict.fromkeys(["f", "an"], "F"),
    **dict.fromkeys(["re", "real"], "re"),
    **dict.fromkeys(["im", "imag", "imaginary"], "im"),
    **dict.fromkeys(["weight", "weights", "var", "col", "column", "part"], "filler"),
}


def read_arrays(path: Path, extras: Iterable[str]) -> Matrices:
    """By content, since a design is saved under any name. `extras` are read where they exist."""
    binary = read_bytes(path, limits.DESIGN_BYTES).startswith(_BINARY_STARTS)
    if not (binary or path.suffix.lower() in SUFFIXES):
        return _from_table(read_numbers(path, least_columns=1, strict=True))
    wanted = {name.casefold() for name in (*_W_NAMES, *_AN_NAMES, *extras)}
    return read_matrices(path, limits.DESIGN_BYTES, wanted=wanted)


def find_weights(path: Path, arrays: Matrices) -> tuple[NDArray[Any], NDArray[Any]]:
    """By their names, also as a struct's fields; or as an unnamed pair; or as one matrix [W F]."""
    W = _named(path, arrays, _W_NAMES)
    an = _named(path, arrays, _AN_NAMES)
    if [name.rpartition(".")[2] for name in arrays] in (["arr_0", "arr_1"], ["1", "2"]):
        W, an = arrays.values()  # numpy.savez(file, W, F), or MATLAB's {W, F}
    if W is not None and an is not None:
        saved_as_row = W.ndim and an.shape == (1, len(W))  # as SciPy saves a vector for MATLAB
        return W, an.T if saved_as_row else an
    matrices = [W] if W is not None else [array for array in arrays.values() if array.size > 1]
    if an is None and len(matrices) == 1 and matrices[0].ndim == 2:
        rows, columns = matrices[0].shape
        # A square matrix with a name may as well be a covariance, or a W whose F was forgotten.
        if "" in arrays or 1 < rows < columns:
            return _split(path, matrices[0])
    held = ", ".join(repr(key)[1:-1][:40] or "one array" for key in list(arrays)[:8])
    raise InputError(
        f"{path}: {'W' if W is None else 'an_weights'} is missing: it holds {held or 'no arrays'}. "
        "Save W and an_weights by name, or one matrix [W F]. The AN's covariance is F F^H; for "
        "none, give zeros."
    )


def _from_table(table: Numbers) -> Matrices:
    """W and F by the columns' names, or else the one matrix [W F]."""
    matrix, names = _without_row_numbers(table)
    _check_order(table.path, names)
    unknown = [name for name in names if "" in _kinds(name)]
    if unknown and (_columns(names, "W") or _columns(names, "F")):
        raise InputError(
            f"{table.path}: the column {unknown[0][:40]!r} belongs to neither W nor F. Give only "
            "the matrix [W F], not one vector, with the headers W1, W2, F1 and so on."
        )
    real = _columns(names, "re")
    imaginary = _columns(names, "im")
    if real or imaginary:
        real_names = [names[column] for column in real]
        imaginary_names = [names[column] for column in imaginary]
        paired = len(real) == len(imaginary) == len(names) / 2
        alike = _columns(real_names, "F") == _columns(imaginary_names, "F")
        if not (paired and alike) or matrix.dtype.kind == "c":
            raise InputError(
                f"{table.path}: the columns headed re and im do not pair up. Give both."
            )
        matrix = matrix[:, real] + 1j * matrix[:, imaginary]
        names = real_names
    of_w = _columns(names, "W")
    of_an = _columns(names, "F")
    if not of_an and len(of_w) == len(matrix):
        of_an = [column for column in range(len(names)) if column not in of_w]
    # MATLAB's writetable heads all the columns of one matrix WF alike.
    if of_an and set(of_an).isdisjoint(of_w):
        warn_unread(table, table.notes, "took the columns by their names")
        return {"W": np.delete(matrix, of_an, axis=1), "F": matrix[:, of_an]}
    warn_unread(table, [*unknown, *table.notes], "took the columns in the order [W F]")
    return {"": matrix}


def _without_row_numbers(table: Numbers) -> tuple[NDArray[Any], list[str]]:
    """The values and their names, less a first column that its header shows to be no weight."""
    matrix = table.values
    (first, *others) = table.header
    if not (others and table.numbers_the_rows(0)) or _kinds(first) & {"W", "F"}:
        return matrix, [first, *others]
    if any(table.header) and not re.search(r"\d", first):
        return matrix[np.argsort(matrix[:, 0].real), 1:], others
    if len(matrix) > 2:
        raise InputError(
            f"{table.path}: the first column may number the rows, or hold weights. Add a header "
            "that calls it element or W1."
        )
    return matrix, [first, *others]


def _columns(names: list[str], kind: str) -> list[int]:
    return [column for column, name in enumerate(names) if kind in _kinds(name)]


def _kinds(name: str) -> set[str]:
    """What the words of a column's name say of it, with "" for an unknown word."""
    words = re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())
    words = [part for word in words for part in re.split("(?<=^[wf])(?=re|im|f$)", word)]
    return {_KIND_OF_WORD.get(word, "") for word in words}


def _check_order(path: Path, names: list[str]) -> None:
    """Columns count by their place, so numbered names that tell of another order must not pass."""
    last: dict[str, int] = {}
    for name in names:
        found = re.fullmatch(r"(\D*)(\d{1,9})(\D*)", name)
        if found:
            series, number = f"{found[1]}#{found[3]}", int(found[2])
            if number < last.get(series, 0):
                raise InputError(f"{path}: the column {name[:40]!r} is out of order. Sort them.")
            last[series] = number


def _named(path: Path, arrays: Matrices, names: tuple[str, ...]) -> NDArray[Any] | None:
    """The array under the first of the names that the file has."""
    for name in names:
        if name in arrays:
            return arrays[name]
        fields = [key for key in arrays if key.endswith(f".{name}")]
        if len(fields) > 1:
            raise InputError(f"{path}: holds both {fields[0]} and {fields[1]}. Save one design.")
        if fields:
            return arrays[fields[0]]
    return None


def _split(path: Path, matrix: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    rows, columns = matrix.shape
    if columns < rows:
        raise InputError(
            f"{path}: a matrix of {rows} x {columns}. Give [W F], with a row for each element: "
            "N x N for W, then a column for each stream of AN."
        )
    if matrix.dtype.kind != "c" and columns >= 2 * rows and columns % 2 == 0:
        raise InputError(
            f"{path}: {rows} rows of {columns} real numbers, which may be real and imaginary parts "
            "in either order. Write complex cells such as 1-2i, or head the columns re and im."
        )
    if columns == rows:
        _log.warning("%s: a square matrix, so it is taken as W with no artificial noise.", path)
    return matrix[:, :rows], matrix[:, rows:]
