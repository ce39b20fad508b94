"""Named arrays from MATLAB's and NumPy's files. Nothing in a file is ever run."""

import io
import math
import struct
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from dmrelay._errors import InputError
from dmrelay._files.mat_structure import checked_size
from dmrelay._files.text import read_bytes

Matrices = dict[str, NDArray[Any]]
SUFFIXES = (".mat", ".npy", ".npz")

_LIMIT_BYTES = 256 << 20
_LIMIT_DEPTH = 8
_HDF5, _ZIP = b"\x89HDF", b"PK"
_DAMAGE = (
    *(ValueError, TypeError, LookupError, ArithmeticError, OSError, EOFError, MemoryError),
    *(RuntimeError, SyntaxError, UnboundLocalError, tokenize.TokenError),
    *(zipfile.BadZipFile, zlib.error, struct.error),
)


def read_matrices(
    path: Path, limit_bytes: int = _LIMIT_BYTES, wanted: Collection[str] = ()
) -> Matrices:
    """The arrays of a .mat, .npz or .npy file by name, in their own types and shapes.

    The content decides the format. A .npy file's array has the name "". The fields of a MATLAB
    struct are named `struct.field`, and the entries of a cell array `cell.1` and so on.
    `limit_bytes` holds for the file, and again for what it unpacks to. If an .npz file has
    arrays with the `wanted` names, in lower case, no others are opened.
    """
    content = read_bytes(path, limit_bytes)
    if content.startswith((b"MATLAB 7.3", _HDF5)):
        raise InputError(
            f"{path}: an HDF5 file, as MATLAB's -v7.3 writes, which is not read. "
            f"Save it with -v7: save('{path.name}', '-v7')."
        )
    if content.startswith((b"# Created by Octave", b"Octave-1-")):
        raise InputError(f"{path}: in Octave's own format. Save it with -v7: save -v7 {path.name}.")
    try:
        if content.startswith(npy.MAGIC_PREFIX):
            return {"": _npy(io.BytesIO(content), path, limit_bytes)}
        if content.startswith(_ZIP):
            return _npz(content, path, limit_bytes, wanted)
        if content.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
            return _mat(content, path, limit_bytes)
    except InputError:
        raise
    except _DAMAGE as error:
        cause = str(error)[:100].rstrip(".")
        raise InputError(f"{path}: damaged or cut short: {cause}. Save it again.") from error
    raise InputError(f"{path}: not a MATLAB or NumPy file. Save it with save or numpy.savez.")


def _check_size(size_bytes: int, path: Path, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise InputError(
            f"{path}: unpacks to more than the limit of {limit_bytes >> 20} MiB. "
            "Save only the arrays that are needed."
        )


def _npy(file: IO[bytes], path: Path, limit_bytes: int) -> NDArray[Any]:
    """One array. Its header is read first, since NumPy allocates whatever that claims."""
    first_version = npy.read_magic(file) == (1, 0)
    header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = header(file)
    if dtype.hasobject:
        raise InputError(
            f"{path}: holds a pickle, which is never opened. Save plain arrays of numbers, "
            "as numpy.savez(file, name=array) does."
        )
    _check_size(math.prod(shape) * max(dtype.itemsize, 1), path, limit_bytes)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _npz(content: bytes, path: Path, limit_bytes: int, wanted: Collection[str]) -> Matrices:
    matrices = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError(f"{path}: an archive with no arrays. Save it with numpy.savez.")
        members = [m for m in members if Path(m.filename).stem.casefold() in wanted] or members
        _check_size(sum(member.file_size for member in members), path, limit_bytes)
        for member in members:
            with archive.open(member) as file:
                matrices[member.filename.removesuffix(".npy")] = _npy(file, path, limit_bytes)
    return matrices


def _mat(content: bytes, path: Path, limit_bytes: int) -> Matrices:
    from scipy.io.matlab import MatReadError, loadmat

    _check_size(checked_size(content, limit_bytes), path, limit_bytes)
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(content))  # type: ignore[arg-type]
    except MatReadError as error:
        raise ValueError(error) from error
    named = (pair for pair in variables.items() if not pair[0].startswith("__"))
    return dict(pair for name, value in named for pair in _flattened(name, value, _LIMIT_DEPTH))


def _flattened(name: str, value: Any, depth: int) -> Iterator[tuple[str, NDArray[Any]]]:
    """MATLAB's objects and sparse matrices are left out."""
    if type(value) is not np.ndarray or depth == 0:
        return
    if not value.dtype.hasobject:
        yield name, value
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value[field].item(), depth - 1)
    elif not value.dtype.names:
        for number, cell in enumerate(value.ravel(order="F"), 1):
            yield from _flattened(f"{name}.{number}", cell, depth - 1)
