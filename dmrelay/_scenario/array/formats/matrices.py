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
from dmrelay._scenario.array.formats.trace import Choices, ParsedPattern

_ANGLES = ("angle", "phi", "theta", "elevation")
_MOST_COLUMNS = 10_000
_REMEDY = "Save a vector angle_deg, and a complex matrix gains with one column an element."


def read_matrix_file(path: Path, choices: Choices) -> ParsedPattern:
    arrays = _numeric(read_matrices(path))
    roles = {name: understand([name.rpartition(".")[2]])[0].role for name in arrays}
    axes = {
        name: array.real
        for name, array in arrays.items()
        if roles[name] in (*_ANGLES, "frequency") and not np.any(array.imag)
    }
    data = {name: array for name, array in arrays.items() if name not in axes and array.size > 1}
    if not any(roles[name] in _ANGLES and axis.size > 1 for name, axis in axes.items()):
        axes |= _unnamed_angles(data)
        data = {name: array for name, array in data.items() if name not in axes}
    doubts: list[str] = []
    if any(axis.ndim == 1 and roles[name] != "frequency" for name, axis in axes.items()):
        columns, used = _columns(path, axes, data, doubts)
        names, values = list(columns), np.column_stack(list(columns.values()))
    else:
        used = [name for name, array in data.items() if array.ndim == 2]
        names, values = [], _whole_table(path, [data[name] for name in used])
    if values.shape[1] > _MOST_COLUMNS or not np.isfinite(values).all():
        raise InputError(f"{path}: holds NaN, or more than {_MOST_COLUMNS} columns. {_REMEDY}")
    pattern = read_named(path, names, values, choices)
    kind = f"{pattern.kind} in {', '.join(used[:4])}" if any(used) else pattern.kind
    return replace(pattern, kind=kind, doubts=doubts + pattern.doubts)


def _numeric(matrices: Matrices) -> Matrices:
    """The arrays of numbers without their idle axes. A record's fields count as arrays."""
    fields: Matrices = {}
    for name, array in matrices.items():
        fields |= {field: array[field] for field in array.dtype.names or ()} or {name: array}
    return {
        name: array.squeeze().astype(complex if array.dtype.kind == "c" else float)
        for name, array in fields.items()
        if array.dtype.kind in "iufc" and array.size
    }


def _is_sweep(values: NDArray[Any]) -> bool:
    steps = np.diff(values.real)
    return not np.any(values.imag) and bool(np.all(steps > 0) or np.all(steps < 0))


def _unnamed_angles(arrays: Matrices) -> Matrices:
    """The one vector that could be the angles of a matrix, whatever it is called."""
    lengths = {length for array in arrays.values() if array.ndim == 2 for length in array.shape}
    found = {n: a.real for n, a in arrays.items() if a.ndim == 1 and len(a) in lengths}
    found = {name: array for name, array in found.items() if _is_sweep(arrays[name])}
    return dict([max(found.items(), key=lambda pair: len(pair[1]))]) if found else {}


def _whole_table(path: Path, matrices: list[NDArray[Any]]) -> NDArray[Any]:
    """A lone matrix with the angles in its first column, or else in its first row."""
    if len(matrices) == 1:
        table = matrices[0]
        sides = sorted((table, table.T), key=len, reverse=True)
        for side in sides:
            if _is_sweep(side[:, 0]) and np.ptp(side[:, 0].real) > 1:
                return side
        if not np.any(table[:, 0].imag) and np.ptp(table[:, 0].real) > 10:
            return table
    raise InputError(f"{path}: no array, and no first column, holds the angles. {_REMEDY}")


def _columns(
    path: Path, axes: Matrices, data: Matrices, doubts: list[str]
) -> tuple[Matrices, list[str]]:
    """A column for each axis and for each element of each array that the axes fit."""
    sweeps = {name: axis for name, axis in axes.items() if axis.ndim == 1}
    lengths = [len(axis) for axis in sweeps.values()]
    tables = {name: _by_element(array, lengths) for name, array in data.items()}
    grids = [grid.ravel() for grid in np.meshgrid(*sweeps.values(), indexing="ij", sparse=True)]
    if any(table is not None for table in tables.values()):
        grids = [grid.ravel() for grid in np.meshgrid(*grids, indexing="ij")]
    elif len(set(lengths)) == 1:  # the axes list each direction, as a table's columns do
        tables = {name: _by_element(array, lengths[:1]) for name, array in data.items()}
    fitting = {name: table for name, table in tables.items() if table is not None}
    complex_ones = {name: table for name, table in fitting.items() if np.iscomplexobj(table)}
    if not (fitting := complex_ones or fitting):
        sizes = ", ".join(f"{name} {array.shape}" for name, array in [*(axes | data).items()][:8])
        raise InputError(f"{path}: no array has a gain for each angle: {sizes}. {_REMEDY}")
    wide = [name for name, table in complex_ones.items() if table.shape[1] > 1]
    if len({heading.polarisation for heading in understand(wide)}) < len(wide):
        raise InputError(f"{path}: {' and '.join(wide[:2])} may each be the gains. Save only one.")
    columns = dict(zip(sweeps, grids, strict=True))
    columns |= {n: np.full(len(grids[0]), axis) for n, axis in axes.items() if axis.ndim == 0}
    columns = {name.rpartition(".")[2]: column for name, column in columns.items()}
    for name, table in fitting.items():
        if len(set(data[name].shape)) < data[name].ndim:
            doubts.append(f"{name} has two axes of one length. The angle's is taken to be first.")
        columns |= {f"{name} {n}": column for n, column in enumerate(table.T[: _MOST_COLUMNS + 1])}
    return columns, list(fitting)


def _by_element(array: NDArray[Any], lengths: list[int]) -> NDArray[Any] | None:
    """Shape (directions, elements), if it has an axis of each length and one more at most."""
    if array.ndim - len(lengths) in (0, 1) and array.ndim <= 4:
        for order in itertools.permutations(range(array.ndim)):
            if [array.shape[axis] for axis in order[: len(lengths)]] == lengths:
                return array.transpose(order).reshape(np.prod(lengths), -1)
    return None
