"""MATLAB's and NumPy's files. Their arrays become the named columns of a table."""

import itertools

import numpy as np

from dmrelay._files.faults import ContentError
from dmrelay._files.matrices import Matrices
from dmrelay._scenario.array.formats.headings import ANGLES, heading_of
from dmrelay._scenario.array.formats.named import read_named
from dmrelay._scenario.array.formats.trace import Columns, ParsedPattern

_MOST_COLUMNS = 10_000
_REMEDY = "Save a vector angle_deg, and a complex matrix gains with one column an element."


def read_arrays(matrices: Matrices, said: Columns | None) -> ParsedPattern:
    axes, data = _axes_and_data(matrices)
    if not any(_role(name) in ANGLES and axis.ndim for name, axis in axes.items()):
        vectors = [name for name, array in data.items() if array.ndim == 1 and np.isrealobj(array)]
        if len(vectors) != 1:
            return _read_lone_table(data, said)
        axes["angle"] = data.pop(vectors[0])
    lengths = [len(axis) for axis in axes.values() if axis.ndim]
    tables = _by_element(data, lengths)
    if tables:
        grids = np.meshgrid(*axes.values(), indexing="ij")
    elif len(set(lengths)) == 1:  # the axes list each direction, as a table's columns do
        tables = _by_element(data, lengths[:1])
        grids = np.broadcast_arrays(*axes.values())
    if not 0 < sum(table.shape[1] for table in tables.values()) <= _MOST_COLUMNS:
        raise ContentError(
            f"no array has a gain for each angle, from up to {_MOST_COLUMNS} elements. {_REMEDY}"
        )
    names = [name.rpartition(".")[2] for name in axes]
    for name, table in tables.items():
        names += [f"{name} {n}" for n in range(table.shape[1])]
    values = np.column_stack([*map(np.ravel, grids), *tables.values()])
    pattern = read_named(names, values, said)
    pattern.kind += f" in {', '.join(list(tables)[:4])}"
    for name in tables:
        if len(set(data[name].shape)) < data[name].ndim:
            pattern.doubts.append(f"{name} has two axes of one length. The angle's comes first.")
    return pattern


def _axes_and_data(matrices: Matrices) -> tuple[Matrices, Matrices]:
    """The angles and frequencies, and the other arrays of numbers, without their idle axes."""
    axes = {}
    data = {}
    for name, matrix in matrices.items():
        if matrix.dtype.kind not in "iufc" or not matrix.size:
            continue
        array = matrix.squeeze().astype(np.promote_types(matrix.dtype, float))
        if _role(name) not in (*ANGLES, "frequency") or array.imag.any():
            data[name] = array
        elif array.ndim <= 1:
            axes[name] = array.real
    return axes, data


def _role(name: str) -> str:
    return heading_of(name.rpartition(".")[2]).role


def _read_lone_table(data: Matrices, said: Columns | None) -> ParsedPattern:
    """The angles run along its longer side, in the first column or row."""
    matrices = [array for array in data.values() if array.ndim == 2]
    if len(matrices) == 1:
        table = max(matrices[0], matrices[0].T, key=len)
        # The parts of gains would pass for a scan of a few degrees.
        if not table[:, 0].imag.any() and np.ptp(table[:, 0].real) >= 10:
            return read_named([""] * table.shape[1], table, said)
    raise ContentError(f"no array, and no first column, holds the angles. {_REMEDY}")


def _by_element(data: Matrices, lengths: list[int]) -> Matrices:
    """The arrays with an axis of each length and one more at most, as (directions, elements)."""
    tables: Matrices = {}
    for name, array in data.items():
        if array.ndim <= min(len(lengths) + 1, 4):
            for turned in map(array.transpose, itertools.permutations(range(array.ndim))):
                if list(turned.shape[: len(lengths)]) == lengths:
                    tables.setdefault(name, turned.reshape(np.prod(lengths), -1))
    complex_ones = {name: table for name, table in tables.items() if np.iscomplexobj(table)}
    wide = [name for name, table in complex_ones.items() if table.shape[1] > 1]
    if len({heading_of(name).polarisation for name in wide}) < len(wide):
        raise ContentError(f"{' and '.join(wide[:2])} may each be the gains. Save only one.")
    return complex_ones or tables
