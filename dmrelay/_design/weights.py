"""W and F among the arrays of a file that another tool wrote."""

import logging
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmrelay._errors import InputError
from dmrelay._files.matrices import SUFFIXES, Matrices, read_matrices
from dmrelay._files.numbers import Numbers, read_numbers
from dmrelay._files.quantities import warn_unread
from dmrelay._files.text import read_bytes

_log = logging.getLogger(__name__)

_LIMIT_BYTES = 128 << 20  # the largest real design takes 32 MiB
_BINARY_STARTS = (b"PK", b"\x93NUMPY", b"MATLAB", b"\x89HDF", b"Octave-1-", b"# Created by Octave")
_W_NAMES, _AN_NAMES = ("W", "w"), ("an_weights", "F", "f", "AN_weights")
_WORDS = {
    "W": {"w"},
    "F": {"f", "an"},
    "re": {"re", "real"},
    "im": {"im", "imag", "imaginary"},
    "index": {"element", "el", "antenna", "ant", "port", "index", "row", "n", "no", "unnamed"},
    "filler": {"weight", "weights", "var", "col", "column", "part"},
}
_REMEDY = "Save W and an_weights by name, or one matrix [W F]."


def read_arrays(path: Path, extras: tuple[str, ...]) -> Matrices:
    """By content, since a design is saved under any name. `extras` are read where they exist."""
    binary = read_bytes(path, _LIMIT_BYTES).startswith(_BINARY_STARTS)
    if not (binary or path.suffix.lower() in SUFFIXES):
        return _from_table(read_numbers(path, least_columns=1, strict=True))
    wanted = {name.casefold() for name in (*_W_NAMES, *_AN_NAMES, *extras)}
    return read_matrices(path, _LIMIT_BYTES, wanted=wanted)


def find_weights(path: Path, arrays: Matrices) -> tuple[NDArray[Any], NDArray[Any]]:
    """By their names, also as a struct's fields; or as an unnamed pair; or as one matrix [W F]."""
    W, an = (_named(path, arrays, names) for names in (_W_NAMES, _AN_NAMES))
    matrices = [array for array in arrays.values() if array.ndim == 2 and array.size > 1]
    if W is None and an is None and len(matrices) == 1 == sum(a.size > 1 for a in arrays.values()):
        if list(arrays) != [""] and len(matrices[0]) == matrices[0].shape[1]:
            raise _missing(path, "W", arrays)  # it may as well be a covariance
        return _split(path, matrices[0])
    if [name.rpartition(".")[2] for name in arrays] in (["arr_0", "arr_1"], ["1", "2"]):
        W, an = arrays.values()  # numpy.savez(file, W, F), or MATLAB's {W, F}
    if W is None:
        raise _missing(path, "W", arrays)
    if an is None:
        if W.ndim == 2 and 1 < len(W) < W.shape[1]:
            return _split(path, W)
        raise _missing(path, "an_weights", arrays)
    # SciPy saves a vector for MATLAB as a row.
    return W, an.T if W.ndim and an.shape == (1, len(W)) else an


def _from_table(table: Numbers) -> Matrices:
    """W and F by the columns' names, or else the one matrix [W F]."""
    path, matrix, names = table.path, table.values, list(table.header)
    rows, headed = len(matrix), any(names) and not re.search(r"\d", names[0])
    may_be_index = not _kinds(names[0]) & {"W", "F"} if headed else 2 < rows < len(names)
    if may_be_index and names[1:] and table.numbers_the_rows(0):
        matrix, names = matrix[np.argsort(matrix[:, 0].real), 1:], names[1:]
    _check_order(path, names)
    unknown = [name for name in names if _kinds(name) & {"", "index"}]
    real, imaginary = ([k for k, n in enumerate(names) if p in _kinds(n)] for p in ("re", "im"))
    if real or imaginary:
        wholes = [[_kinds(names[k]) & {"W", "F"} for k in part] for part in (real, imaginary)]
        if 2 * len(real) != len(names) or wholes[0] != wholes[1] or matrix.dtype.kind == "c":
            raise InputError(f"{path}: the columns headed re and im do not pair up. Give both.")
        matrix, names = matrix[:, real] + 1j * matrix[:, imaginary], [names[k] for k in real]
    is_an = np.array(["F" in _kinds(name) for name in names], bool)
    is_w = np.array(["W" in _kinds(name) for name in names], bool)
    # MATLAB's writetable heads all the columns of one matrix WF alike.
    if is_an.any() and not (is_an & is_w).any():
        warn_unread(table, [*unknown, *table.notes], "took F's columns by their names")
        return {"W": matrix[:, ~is_an], "F": matrix[:, is_an]}
    if is_w.sum() == rows < len(names):
        warn_unread(table, [*unknown, *table.notes], "took the columns beside W's as F")
        return {"W": matrix[:, is_w], "F": matrix[:, ~is_w]}
    warn_unread(table, [*unknown, *table.notes], "took the columns in the order [W F]")
    return {"": matrix}


def _kinds(name: str) -> set[str]:
    """The keys of `_WORDS` that a column's name holds, and "" for any other word."""
    words = re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower())
    words = [part for word in words for part in re.split("(?<=^[wf])(?=re|im|f$)", word)]
    return {next((kind for kind in _WORDS if word in _WORDS[kind]), "") for word in words}


def _check_order(path: Path, names: list[str]) -> None:
    """Columns count by their place, so numbered names that tell of another order must not pass."""
    last: dict[str, int] = {}
    for name in names:
        if found := re.fullmatch(r"(\D*)(\d{1,9})(\D*)", name):
            series, number = f"{found[1]}#{found[3]}", int(found[2])
            if number < last.get(series, 0):
                raise InputError(f"{path}: the column {name[:40]!r} is out of order. Sort them.")
            last[series] = number


def _named(path: Path, arrays: Matrices, names: tuple[str, ...]) -> NDArray[Any] | None:
    """The array under the first of the names that the file has."""
    for name in names:
        found = [key for key in arrays if key.rpartition(".")[2] == name]
        if name in arrays or len(found) == 1:
            return arrays[name if name in arrays else found[0]]
        if found:
            raise InputError(f"{path}: holds both {found[0]} and {found[1]}. Save one design.")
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


def _missing(path: Path, name: str, arrays: Matrices) -> InputError:
    held = ", ".join(repr(key)[1:-1][:40] or "one array" for key in list(arrays)[:8]) or "no arrays"
    hint = " The AN's covariance is F F^H; for none, give zeros." if name == "an_weights" else ""
    return InputError(f"{path}: {name} is missing: it holds {held}. {_REMEDY}{hint}")
