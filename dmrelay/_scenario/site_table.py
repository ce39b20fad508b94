"""A site as a table: the gain from each element to each of many places in a room."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dmrelay._errors import InputError
from dmrelay._files import cells, limits
from dmrelay._files.faults import ContentError, naming, refusing
from dmrelay._files.matrices import SUFFIXES, read_matrices
from dmrelay._files.numbers import first_few
from dmrelay._files.spreadsheet import format_csv, part_names
from dmrelay._files.text import read_text
from dmrelay._units import ComplexArray, FloatArray

_log = logging.getLogger(__name__)

FORMAT_VERSION = 1
MAX_PLACES = 1_000_000
_SAME_PLACE_M = 1e-3  # tables are often rounded to a millimetre
_AXES = ("x_m", "y_m", "z_m")
_PART = re.compile(r"^(re|im)(?:al|ag)?_?0*(\d{1,4})$")
_KNOWN = re.compile(r"|[xyz]_m|(re|im)\d{1,4}|name|error_variance|format_version")
_LAYOUT = "Head the columns x_m, y_m, re0, im0, re1, im1 and so on, and perhaps z_m and name."


@dataclass(frozen=True, eq=False, repr=False)
class SiteTable:
    """The absolute gain from each element to each place. Tables with equal values are equal.

    Attributes:
        name: What messages call the table, which is usually its file.
        gains: Shape (places, elements). `h` is the conjugate of a row.
        positions_m: Each place's x, y and perhaps z from the array's centre. A survey has none.
        names: Each place's name or "". There may be none at all.
        error_variance: For each place, E|error|^2 of one of its gains, if they were measured.

    >>> table = SiteTable("room", np.array([[1, 1j], [1, -1]]), names=("receiver", ""))
    >>> print(table.to_csv(), end="")
    name,re0,im0,re1,im1,format_version
    receiver,1.0,0.0,0.0,1.0,1
    ,1.0,0.0,-1.0,0.0,1
    """

    name: str
    gains: ComplexArray
    positions_m: FloatArray | None = None
    names: tuple[str, ...] = ()
    error_variance: FloatArray | None = None

    def __post_init__(self) -> None:
        with naming(self.name):
            self._check_shapes()
            _refuse_rows(~np.isfinite(self._numbers()).all(axis=1), "NaN or infinity", "Mend them")
            _refuse_rows(
                ~self.gains.any(axis=1),
                "only zeros for gains, so nothing says what is heard there",
                "Trace more reflections or diffraction, or delete places where nobody can stand",
            )
            if self.error_variance is not None:
                _refuse_rows(self.error_variance < 0, "a negative error_variance", "Mend them")

    def row_named(self, name: str) -> int | None:
        """The row with this name, in any case and with `_` for a space, or None."""
        wanted = _plain(name)
        rows = [row for row, own in enumerate(self.names) if own and _plain(own) == wanted]
        if len(rows) > 1:
            raise InputError(
                f"{self.name}: rows {rows[0] + 1} and {rows[1] + 1} are both named {name}. "
                "Keep the name on one."
            )
        return rows[0] if rows else None

    def row_at(self, position_m: Sequence[float]) -> int:
        """The row at this x and y. Of several heights, it is the nearest to the array's."""
        if self.positions_m is None:
            raise InputError(
                f"{self.name} has no coordinates. Remove position_m, and give the node's name to "
                "its row."
            )
        apart_m = np.linalg.norm(self.positions_m[:, :2] - position_m, axis=1)
        rows = np.flatnonzero(apart_m <= _SAME_PLACE_M)
        if not rows.size:
            x_m, y_m = self.positions_m[apart_m.argmin(), :2]
            raise InputError(
                f"{self.name} has no row at this place. The nearest is [{x_m:g}, {y_m:g}]. Use "
                "that, or add a row: gains cannot be interpolated between places."
            )
        heights_m = np.abs(self.positions_m[rows, 2:]).sum(axis=1)
        return int(rows[np.argmin(heights_m + apart_m[rows])])

    def to_csv(self) -> str:
        """The table as `read_site_table` reads it, to full precision."""
        header = ["name"]
        if self.positions_m is not None:
            header += _AXES[: self.positions_m.shape[1]]
        header += part_names(range(self.gains.shape[1]))
        if self.error_variance is not None:
            header.append("error_variance")
        places = zip(self._all_names(), self._numbers().tolist(), strict=True)
        rows = ([name, *numbers, FORMAT_VERSION] for name, numbers in places)
        return format_csv([*header, "format_version"], rows)

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, SiteTable)
            and self.gains.shape == other.gains.shape
            and self._all_names() == other._all_names()
            and np.array_equal(self._numbers(), other._numbers())
        )

    def __hash__(self) -> int:
        return hash(self.gains.shape)

    def __repr__(self) -> str:
        places, elements = self.gains.shape
        return f"<SiteTable {self.name}: {elements} elements at {places} places>"

    def _all_names(self) -> tuple[str, ...]:
        return tuple(self.names) or ("",) * len(self.gains)

    def _numbers(self) -> FloatArray:
        parts = np.ascontiguousarray(self.gains, complex).view(float)
        columns = (self.positions_m, parts, self.error_variance)
        return np.column_stack([column for column in columns if column is not None])

    def _check_shapes(self) -> None:
        if self.gains.ndim != 2 or not self.gains.size or len(self.gains) > MAX_PLACES:
            raise ContentError(
                f"gains of shape {self.gains.shape}. Give a row for each place, up to "
                f"{MAX_PLACES:,}, and a column for each element."
            )
        places = len(self.gains)
        allowed: dict[str, list[object]] = {
            "positions_m": [(places, 2), (places, 3)],
            "names": [(places,), (0,)],
            "error_variance": [(places,)],
        }
        for key, shapes in allowed.items():
            values = getattr(self, key)
            if values is not None and np.shape(values) not in shapes:
                raise ContentError(
                    f"{key} has the shape {np.shape(values)}, and gains {self.gains.shape}. "
                    "Give both a row for each place."
                )


def _refuse_rows(faulty: NDArray[np.bool_] | np.bool_, fault: str, remedy: str) -> None:
    """To leave a place out would be to call it covered."""
    if faulty.any():
        raise ContentError(
            f"{faulty.sum()} of {faulty.size} rows hold {fault}. The first is "
            f"row {faulty.argmax() + 1}. {remedy}."
        )


def read_site_table(path: Path) -> SiteTable:
    """Read a CSV file with named columns, or `gains` and `positions_m` from NumPy or MATLAB."""
    with naming(path):
        table = _from_matrices(path) if path.suffix.lower() in SUFFIXES else _from_text(path)
        places = table.gains.view(float) if table.positions_m is None else table.positions_m
        # A place that counts twice would make the uncovered share look surer than it is.
        distinct = len(set(map(bytes, places)))
        if distinct < 0.9 * len(places) - 2:  # rounding joins a few, and a node may be on a grid
            raise ContentError(
                f"its {len(places)} rows are only {distinct} different places. Give each place "
                "once, at one frequency, and with z_m if the heights differ."
            )
    return table


def _from_matrices(path: Path) -> SiteTable:
    wanted = ("gains", "positions_m", "names", "error_variance")
    arrays = read_matrices(path, limits.TABLE_BYTES, wanted)
    gains, positions_m, names, variance = map(arrays.get, wanted)
    if gains is None or gains.dtype.kind != "c":
        raise ContentError(
            "holds no complex array named gains. Save gains, with a row for each place and a "
            "column for each element, and positions_m."
        )
    if names is None:  # MATLAB's cell array
        names = np.array(["".join(map(str, arrays[k].flat)) for k in arrays if k[:6] == "names."])
    with refusing("positions_m and error_variance must be real numbers", "Save them as such."):
        if positions_m is not None:
            positions_m = positions_m.astype(float, casting="same_kind")
        if variance is not None:
            variance = variance.astype(float, casting="same_kind").ravel()
    labels = tuple(str(name).strip() for name in names.flat)
    return SiteTable(str(path), np.ascontiguousarray(gains, complex), positions_m, labels, variance)


def _from_text(path: Path) -> SiteTable:
    header, rows, delimiter = _cells(read_text(path, limits.TABLE_BYTES))
    columns = dict(zip(header, zip(*rows.values(), strict=False), strict=False))
    unknown = [name for name in header if not _KNOWN.fullmatch(name)]
    parts = list(filter(_PART.fullmatch, header))
    sample = [columns[name][:200] for name in header if name in (*_AXES, *parts)]
    decimal = cells.decimal_mark(sample, delimiter)

    def numbers(name: str) -> FloatArray:
        if name not in header:
            raise ContentError(f"has no column {name}. {_LAYOUT}")
        values = []
        for line, cell in zip(rows, columns[name], strict=True):
            try:
                values.append(float(cell.replace(decimal, ".")))
            except ValueError:
                raise ContentError(
                    f"line {line}, column {name}: {cell[:40]!r} is not a number. "
                    "Give every row a number there."
                ) from None
        return np.array(values)

    if "format_version" in header and numbers("format_version").max() > FORMAT_VERSION:
        raise ContentError("its format_version is too high. A newer file needs a newer dmrelay.")
    elements = [int(name[2:]) for name in parts]
    wanted = part_names(range(min(*elements, 1), max(elements) + 1))
    gains = np.column_stack(list(map(numbers, wanted))).view(complex)
    initials = {name.partition("_")[0] for name in header}
    positions_m = None
    if initials & {"x", "y", "z"}:
        axes = _AXES if "z" in initials else _AXES[:2]
        positions_m = np.column_stack(list(map(numbers, axes)))
    if unknown:
        _log.warning("%s: left out the columns %s.", path, first_few(unknown))
    variance = numbers("error_variance") if "error_variance" in header else None
    return SiteTable(str(path), gains, positions_m, columns.get("name", ()), variance)


def _cells(text: str) -> tuple[cells.Row, dict[int, cells.Row], str]:
    """The columns' plain names, the rows below them by their lines' numbers, and the delimiter."""
    lines = cells.lines_of(text)
    for first, delimiter in product(list(lines)[:200], cells.DELIMITERS):
        names = cells.split(lines[first].lstrip("#% "), delimiter)
        header = [_PART.sub(r"\1\2", _plain(name)) for name in names]
        if sum(bool(_PART.fullmatch(name)) for name in header) >= 2:
            break
    else:
        raise ContentError(f"no line names the columns. {_LAYOUT}")
    if any(name and header.count(name) > 1 for name in header):
        raise ContentError(f"two columns have the same name. {_LAYOUT}")
    rows = {}
    for number, line in lines.items():
        if number > first and not cells.COMMENT.match(line):
            rows[number] = cells.split(line, delimiter) + [""] * len(header)
            if any(rows[number][len(header) :]):
                raise ContentError(f"line {number} has more cells than the header has names.")
    if not rows:
        raise ContentError("has no rows below its header. Give one for each place.")
    return header, rows, delimiter


def _plain(name: str) -> str:
    """`X (m)` is x_m."""
    return "_".join(re.findall(r"[^\W_]+", name.lower()))
