"""Named arrays from MATLAB's and NumPy's files. Nothing in a file is ever run."""

import atexit
import io
import math
import multiprocessing
import os
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import BrokenExecutor
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from dmrelay._files.faults import ContentError, naming, refusing
from dmrelay._files.limits import TABLE_BYTES, check_size
from dmrelay._files.text import read_bytes

Matrices = dict[str, NDArray[Any]]
SUFFIXES = (".mat", ".npy", ".npz")

_DEPTH = 8  # of structs and cells that are opened
_MAT_VALUE_BYTES = 8
_UNREAD_STARTS = (b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave", b"Octave-1-")


def read_matrices(
    path: Path, limit_bytes: int = TABLE_BYTES, wanted: Collection[str] = ()
) -> Matrices:
    """The arrays of a .mat, .npz or .npy file by name, in their own types and shapes.

    The content decides the format. A .npy file's array has the name "". The fields of a MATLAB
    struct are named `struct.field`, and the entries of a cell array `cell.1` and so on.
    `limit_bytes` holds for the file, and again for what it unpacks to. If an .npz file has
    arrays with the `wanted` names, in lower case, no others are opened.
    """
    content = read_bytes(path, limit_bytes)
    with (
        naming(path),
        refusing(
            "cannot read as a file of MATLAB or NumPy", "Save it again, as plain arrays of numbers."
        ),
    ):
        if content.startswith(_UNREAD_STARTS):
            raise ContentError(
                "in Octave's own format, or in HDF5 as MATLAB's -v7.3 writes, which is not read. "
                f"Save it with -v7: save('{path.name}', '-v7')."
            )
        if content.startswith(npy.MAGIC_PREFIX):
            return {"": _npy(io.BytesIO(content), path, limit_bytes)}
        if content.startswith(b"PK"):
            return _npz(content, path, limit_bytes, wanted)
        return _mat_in_a_child(content, path, limit_bytes)


def split_variable(path: Path) -> tuple[Path, str | None]:
    """The file, and the variable's name if one follows it.

    >>> split_variable(Path("take.mat:rx"))[1], split_variable(Path("12:30.mat"))[1]
    ('rx', None)
    """
    file, _, name = path.name.rpartition(":")
    if file.lower().endswith(SUFFIXES):
        return path.with_name(file), name
    return path, None


def choose_variable(
    matrices: Matrices,
    name: str | None,
    path: Path,
    what: str,
    is_likely: Callable[[NDArray[Any]], bool],
) -> NDArray[Any]:
    """There is no guessing among several: what was sent often lies beside what was received."""
    if name in matrices:
        return matrices[name]
    likely = [key for key in matrices if len(matrices) == 1 or is_likely(matrices[key])]
    if name is not None or len(likely) != 1:
        names = ", ".join((likely or list(matrices))[:20])
        raise ContentError(
            f"cannot tell which variable holds {what}. Give {path}:NAME, with one of: {names}."
        )
    return matrices[likely[0]]


def _npy(file: IO[bytes], path: Path, limit_bytes: int) -> NDArray[Any]:
    """One array. Its header is read first, since NumPy allocates whatever that claims."""
    first_version = npy.read_magic(file) == (1, 0)
    header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = header(file)
    check_size(path, math.prod(shape) * max(dtype.itemsize, 1), limit_bytes)
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def _npz(content: bytes, path: Path, limit_bytes: int, wanted: Collection[str]) -> Matrices:
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    members = [m for m in members if m.filename[:-4].casefold() in wanted] or members
    check_size(path, sum(member.file_size for member in members), limit_bytes)
    return {m.filename[:-4]: _npy(archive.open(m), path, limit_bytes) for m in members}


def _mat_in_a_child(content: bytes, path: Path, limit_bytes: int) -> Matrices:
    """SciPy's compiled reader trusts a file's tags, so one damaged byte can end its process."""
    file = io.BytesIO(content)
    if multiprocessing.current_process().daemon:  # a pool's worker may start no child
        return _mat(file, path, limit_bytes)
    try:
        matrices: Matrices = _child(os.getpid()).submit(_mat, file, path, limit_bytes).result()
    except BrokenExecutor:
        _child.cache_clear()
        raise ValueError("SciPy's reader crashed on it") from None
    return matrices


@cache
def _child(_parent: int) -> Any:
    """One for each process, since a fork cannot use its parent's. It ends when it is idle."""
    import loky

    atexit.register(_child.cache_clear)  # later, loky can no longer tidy up
    return loky.ProcessPoolExecutor(1, timeout=2, env={"PYTHONFAULTHANDLER": ""})  # no stack dump


def _mat(file: Any, path: Path, limit_bytes: int) -> Matrices:
    from scipy.io import loadmat, whosmat

    with warnings.catch_warnings(action="ignore"):
        values = sum([math.prod(shape) for _, shape, _ in whosmat(file)])
        check_size(path, _MAT_VALUE_BYTES * values, limit_bytes)
        variables = loadmat(file)
    return dict(pair for name in variables for pair in _flattened(name, variables[name], _DEPTH))


def _flattened(name: str, value: Any, depth: int) -> Iterator[tuple[str, NDArray[Any]]]:
    """MATLAB's objects and sparse matrices are left out."""
    if type(value) is not np.ndarray or depth == 0 or name.startswith("__"):
        return
    if not value.dtype.hasobject:
        yield name, value
    elif value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flattened(f"{name}.{field}", value[field].item(), depth - 1)
    elif not value.dtype.names:
        for number, cell in enumerate(value.ravel(order="F"), 1):
            yield from _flattened(f"{name}.{number}", cell, depth - 1)
