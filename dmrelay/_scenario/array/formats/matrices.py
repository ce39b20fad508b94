"""MATLAB's and NumPy's files. Their arrays become the named columns of a table."""

import itertools
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmrelay._errors import InputError
from dmrelay._files.matrices import Matrices, read_matrices
from dmrelay._scenario.array.formats.headings import understand
from dmrelay._scenario.array.formats.named import read_named
from dmrelay._scenario.array.formats.trace import Columns, ParsedPattern

_ANGLES = ("angle", "phi", "theta", "elevation")
_MOST_COLUMNS = 10_000
_REMEDY = "Save a vector angle_deg, and a complex matrix gains with one column an element."


def read_matrix_file(path: Path, said: Columns | None) -> ParsedPattern:
    arrays = _numeric(read_matrices(path))
    axes = {name: array.real for name, array in arrays.items() if _is_axis(name, array)}
    data = {name: array for name, array in arrays.items() if name not in axes and array.size > 1}
    vectors = [name for name, array in data.items() if array.ndim == 1 and np.isrealobj(array)]
    has_angles = any(_role(name) in _ANGLES and axis.ndim == 1 for name, axis in axes.items())
    if not has_angles and len(vectors) == 1:
        axes["angle"] = data.pop(vectors[0])
    elif not has_angles:
        return _read(path, [], _lone_table(path, data), said)
    columns, used = _columns(path, axes, data)
    pattern = _read(path, list(columns), np.column_stack(list(columns.values())), said)
    doubts = [
        f"{name} has two axes of one length. The angle's is taken to be first."
        for name in used
        if len(set(data[name].shape)) < data[name].ndim
    ]
    kind = f"{pattern.kind} in {', '.join(used[:4])}"
    return replace(pattern, kind=kind, doubts=doubts + pattern.doubts)


def _read(
    path: Path, names: list[str], values: NDArray[Any], said: Columns | None
) -> ParsedPattern:
    if values.shape[1] > _MOST_COLUMNS or not np.isfinite(values).all():
        raise InputError(f"{path}: holds NaN, or more than {_MOST_COLUMNS} columns. {_REMEDY}")
    return read_named(path, names, values, said)


def _numeric(matrices: Matrices) -> Matrices:
    """The arrays of numbers, without their idle axes."""
    return {
        name: array.squeeze().astype(np.promote_types(array.dtype, float))
        for name, array in matrices.items()
        if array.dtype.kind in "iufc" and array.size
    }


def _role(name: str) -> str:
    return understand([name.rpartition(".")[2]])[0].role


def _is_axis(name: str, array: NDArray[Any]) -> bool:
    return _role(name) in (*_ANGLES, "frequency") and not np.any(array.imag)


def _lone_table(path: Path, data: Matrices) -> NDArray[Any]:
    """The only matrix. The angles run along its longer side, in the first column or row."""
    matrices = [array for array in data.values() if array.ndim == 2]
    if len(matrices) == 1:
        table = max(matrices[0], matrices[0].T, key=len)
        # The parts of gains would pass for a scan of a few degrees.
        if not np.any(table[:, 0].imag) and np.ptp(table[:, 0].real) >= 10:
            return table
    raise InputError(f"{path}: no array, and no first column, holds the angles. {_REMEDY}")


def _columns(path: Path, axes: Matrices, data: Matrices) -> tuple[Matrices, list[str]]:
    """A column for each axis and for each element, and the names of the arrays that gave them."""
    sweeps = {name: axis for name, axis in axes.items() if axis.ndim == 1}
    lengths = [len(axis) for axis in sweeps.values()]
    tables = _by_element(data, lengths)
    if tables:
        grids = np.meshgrid(*sweeps.values(), indexing="ij")
        sweeps = dict(zip(sweeps, map(np.ravel, grids), strict=True))
    elif len(set(lengths)) == 1:  # the axes list each direction, as a table's columns do
        tables = _by_element(data, lengths[:1])
    if not tables:
        sizes = ", ".join(f"{name} {array.shape}" for name, array in [*(axes | data).items()][:8])
        raise InputError(f"{path}: no array has a gain for each angle: {sizes}. {_REMEDY}")
    complex_ones = {name: table for name, table in tables.items() if np.iscomplexobj(table)}
    wide = [name for name, table in complex_ones.items() if table.shape[1] > 1]
    if len({heading.polarisation for heading in understand(wide)}) < len(wide):
        raise InputError(f"{path}: {' and '.join(wide[:2])} may each be the gains. Save only one.")
    tables = complex_ones or tables
    rows = max(map(len, sweeps.values()))
    columns = {
        name.rpartition(".")[2]: np.broadcast_to(axis, rows)
        for name, axis in (axes | sweeps).items()
        if axis.ndim <= 1
    }
    for name, table in tables.items():
        columns |= {f"{name} {n}": column for n, column in enumerate(table.T[: _MOST_COLUMNS + 1])}
    return columns, list(tables)


def _by_element(data: Matrices, lengths: list[int]) -> Matrices:
    """The arrays with an axis of each length and one more at most, as (directions, elements)."""
    tables: Matrices = {}
    for name, array in data.items():
        if array.ndim - len(lengths) in (0, 1) and array.ndim <= 4:
            for turned in map(array.transpose, itertools.permutations(range(array.ndim))):
                if list(turned.shape[: len(lengths)]) == lengths:
                    tables[name] = turned.reshape(np.prod(lengths), -1)
                    break
    return tables
