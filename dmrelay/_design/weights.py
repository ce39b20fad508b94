"""W and F among the arrays of a file that another tool wrote."""

import logging
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from dmrelay._errors import InputError
from dmrelay._files.matrices import SUFFIXES, Matrices, read_matrices
from dmrelay._files.matrix_text import read_matrix
from dmrelay._files.text import read_bytes

_log = logging.getLogger(__name__)

_LIMIT_BYTES = 128 << 20  # the largest real design takes 32 MiB
_BINARY_STARTS = (b"PK", b"\x93NUMPY", b"MATLAB", b"\x89HDF", b"Octave-1-", b"# Created by Octave")
_W_NAMES, _AN_NAMES = ("W", "w"), ("an_weights", "F", "f", "AN_weights")
_REMEDY = "Save W and an_weights by name, or one matrix [W F]."


def read_arrays(path: Path, extras: tuple[str, ...]) -> Matrices:
    """By content, since a design is saved under any name. `extras` are read where they exist."""
    binary = read_bytes(path, _LIMIT_BYTES).startswith(_BINARY_STARTS)
    if not (binary or path.suffix.lower() in SUFFIXES):
        return {"": read_matrix(path, _LIMIT_BYTES)}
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
