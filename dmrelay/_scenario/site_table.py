"""A site as a table: the gain from each element to each of many places in a room."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dmrelay._errors import InputError
from dmrelay._files import cells, limits
from dmrelay._files.matrices import SUFFIXES, read_matrices
from dmrelay._files.spreadsheet import format_csv
from dmrelay._files.text import read_text
from dmrelay._units import ComplexArray, FloatArray

_log = logging.getLogger(__name__)

FORMAT_VERSION = 1
MAX_PLACES = 1_000_000
_SAME_PLACE_M = 1e-3  # tables are often rounded to a millimetre
_AXES = ("x_m", "y_m", "z_m")
_OTHER_COLUMNS = ("name", "error_variance", "format_version")
_PART = re.compile(r"(re|im)(?:al|ag)?_?(\d{1,4})")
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
        self._check_shapes()
        self._refuse_rows(~np.isfinite(self._numbers()).all(axis=1), "NaN or infinity", "Mend them")
        self._refuse_rows(
            ~self.gains.any(axis=1),
            "only zeros for gains, so nothing says what is heard there",
            "Trace more reflections or diffraction, or delete the places where nobody can stand",
        )
        if self.error_variance is not None:
            self._refuse_rows(self.error_variance < 0, "a negative error_variance", "Mend them")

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
        header += [f"{part}{n}" for n in range(self.gains.shape[1]) for part in ("re", "im")]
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
            raise InputError(
                f"{self.name}: gains of shape {self.gains.shape}. Give a row for each place, up "
                f"to {MAX_PLACES:,}, and a column for each element."
            )
        places = len(self.gains)
        allowed: dict[str, list[tuple[int, ...]]] = {
            "positions_m": [(places, 2), (places, 3)],
            "names": [(places,), (0,)],
            "error_variance": [(places,)],
        }
        for key, shapes in allowed.items():
            values = getattr(self, key)
            if values is not None and np.shape(values) not in shapes:
                raise InputError(
                    f"{self.name}: {key} has the shape {np.shape(values)}, and gains "
                    f"{self.gains.shape}. Give both a row for each place."
                )

    def _refuse_rows(self, faulty: NDArray[np.bool_] | np.bool_, fault: str, remedy: str) -> None:
        """To leave a place out would be to call it covered."""
        if faulty.any():
            raise InputError(
                f"{self.name}: {faulty.sum()} of {faulty.size} rows hold {fault}. The first is "
                f"row {faulty.argmax() + 1}. {remedy}."
            )


def read_site_table(path: Path) -> SiteTable:
    """Read a CSV file with named columns, or `gains` and `positions_m` from NumPy or MATLAB."""
    table = _from_matrices(path) if path.suffix.lower() in SUFFIXES else _from_text(path)
    _check_places_differ(table)
    return table


def _check_places_differ(table: SiteTable) -> None:
    """A place that counts twice would make the uncovered share look surer than it is."""
    places = table.gains.view(float) if table.positions_m is None else table.positions_m
    # One number for each row sorts many times faster than the rows do.
    distinct = len(np.unique(places @ np.sqrt(np.arange(places.shape[1]) + np.pi)))
    if distinct < 0.9 * len(places) - 2:  # rounding joins a few, and a node may be on a grid
        raise InputError(
            f"{table.name}: its {len(places)} rows are only {distinct} different places. Give "
            "each place once, at one frequency, and with z_m if the heights differ."
        )


def _from_matrices(path: Path) -> SiteTable:
    wanted = ("gains", "positions_m", "names", "error_variance")
    arrays = read_matrices(path, limits.TABLE_BYTES, wanted)
    gains, positions_m, names, variance = map(arrays.get, wanted)
    if gains is None or gains.dtype.kind != "c":
        raise InputError(
            f"{path}: holds no complex array named gains. Save gains, with a row for each place "
            "and a column for each element, and positions_m."
        )
    for key in ("positions_m", "error_variance"):
        if key in arrays and arrays[key].dtype.kind not in "iuf":
            raise InputError(f"{path}: {key} does not hold real numbers. Save it as such.")
    if names is None:  # MATLAB's cell array
        names = np.array(["".join(map(str, arrays[k].flat)) for k in arrays if k[:6] == "names."])
    return SiteTable(
        str(path),
        np.ascontiguousarray(gains, complex),
        None if positions_m is None else positions_m.astype(float),
        tuple(str(name).strip() for name in names.flat),
        None if variance is None else variance.astype(float).ravel(),
    )


def _from_text(path: Path) -> SiteTable:
    columns = _Columns.read(path)
    if "format_version" in columns.cells and columns.numbers("format_version").max() > 1:
        raise InputError(f"{path}: format_version is above 1. A newer file needs a newer dmrelay.")
    elements = sorted({int(part[2]) for part in map(_PART.fullmatch, columns.cells) if part})
    elements = list(range(min(elements[0], 1), elements[-1] + 1))
    gains = [columns.numbers(f"re{n}") + 1j * columns.numbers(f"im{n}") for n in elements]
    unknown = [
        name for name in columns.cells if not (name in _AXES + _OTHER_COLUMNS or _PART.match(name))
    ]
    positions_m = None
    if any(re.match("[xyz](_|$)", name) for name in columns.cells):
        has_height = any(re.match("z(_|$)", name) for name in columns.cells)
        axes = _AXES if has_height else _AXES[:2]
        positions_m = np.column_stack([columns.numbers(axis) for axis in axes])
    if unknown:
        _log.warning("%s: left out the columns %s.", path, ", ".join(unknown[:5]))
    variance = columns.numbers("error_variance") if "error_variance" in columns.cells else None
    names = tuple(name.strip() for name in columns.cells.get("name", ()))
    return SiteTable(str(path), np.column_stack(gains), positions_m, names, variance)


@dataclass(frozen=True)
class _Columns:
    """The cells of a text file, under the plain form of each column's name."""

    path: Path
    cells: dict[str, Sequence[str]]
    lines: list[int]
    decimal: str

    @classmethod
    def read(cls, path: Path) -> "_Columns":
        lines = cells.lines_of(read_text(path, limits.TABLE_BYTES))
        header_line, header, delimiter = _find_header(path, lines)
        body = [n for n in lines if n > header_line and not cells.COMMENT.match(lines[n])]
        if not body:
            raise InputError(f"{path}: has no rows below its header. Give one for each place.")
        rows = [cells.split(lines[n], delimiter) for n in body]
        for line, row in zip(body, rows, strict=True):
            if any(row[len(header) :]):
                raise InputError(f"{path}: line {line} has more cells than the header has names.")
            row += [""] * (len(header) - len(row))
        columns = zip(header, zip(*rows, strict=False), strict=False)
        named: dict[str, Sequence[str]] = {name: column for name, column in columns if name}
        if len(named) < len(header) - header.count(""):
            raise InputError(f"{path}: two columns have the same name. {_LAYOUT}")
        sample = [
            column[:200] for name, column in named.items() if name in _AXES or _PART.match(name)
        ]
        return cls(path, named, body, cells.decimal_mark(sample, delimiter, path))

    def numbers(self, name: str) -> FloatArray:
        if name not in self.cells:
            raise InputError(f"{self.path}: has no column {name}. {_LAYOUT}")
        numbers = []
        for line, cell in zip(self.lines, self.cells[name], strict=True):
            try:
                numbers.append(float(cell.replace(self.decimal, ".")))
            except ValueError:
                raise InputError(
                    f"{self.path}: line {line}, column {name}: {cell[:40]!r} is not a number. "
                    "Give every row a number there."
                ) from None
        return np.array(numbers)


def _find_header(path: Path, lines: dict[int, str]) -> tuple[int, list[str], str]:
    """The number of the line that names the columns, their plain names, and the delimiter."""
    for number in list(lines)[:200]:
        line = lines[number].lstrip("#% ")
        for delimiter in cells.DELIMITERS:
            names = [_plain(name) for name in cells.split(line, delimiter)]
            parts = [_PART.fullmatch(name) for name in names]
            if sum(map(bool, parts)) >= 2:
                pairs = zip(names, parts, strict=True)
                return number, [f"{p[1]}{int(p[2])}" if p else name for name, p in pairs], delimiter
    raise InputError(f"{path}: no line names the columns. {_LAYOUT}")


def _plain(name: str) -> str:
    """`X (m)` is x_m."""
    return "_".join(re.findall(r"[^\W_]+", name.lower()))
