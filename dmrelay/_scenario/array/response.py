"""A measured array response: each element's complex gain towards a probe, against angle."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dmrelay._errors import InputError
from dmrelay._files.spreadsheet import format_csv
from dmrelay._scenario.array.coverage import SAME_ANGLE_DEG, Coverage
from dmrelay._scenario.array.formats.table import FORMAT_VERSION
from dmrelay._scenario.array.formats.trace import Choices, Plane
from dmrelay._scenario.array.reading import Source
from dmrelay._units import ComplexArray, FloatArray

_log = logging.getLogger(__name__)

_LAYOUT = "Give the angle in degrees, then a real and an imaginary column for each element."


@dataclass(frozen=True, eq=False, repr=False)
class Response:
    """Each element's complex gain towards a probe, at a list of angles.

    The phase that is common to a row means nothing: each row is turned to match the one before.
    Two responses are equal if their values are.

    Attributes:
        name: What messages call the table, which is usually its file.
        angles_deg: The rows' angles, in ascending order.
        gains: `gains[k, n]` is the gain from element n to a probe at `angles_deg[k]`.
        source: The files that it was read from, and what was taken from them.
        read_as: How those files were understood, in words.

    >>> pair = Response.from_rows("pair", [60, 90], [[1 - 1j, 1 + 1j], [1, 1]])
    >>> pair.at([75]).tolist()
    [[(1-0.5j), (1+0.5j)]]
    """

    name: str
    angles_deg: FloatArray
    gains: ComplexArray
    source: Source | None = None
    read_as: str = ""

    @classmethod
    def from_source(cls, source: Source) -> "Response":
        """Read the files, and keep what is needed to say how or to read them in another way.

        Args:
            source: The files, and what to take from them.
        """
        angles_deg, gains, read_as = source.read()
        return replace(
            cls.from_rows(source.name, angles_deg, gains), source=source, read_as=read_as
        )

    @classmethod
    def from_rows(cls, name: str, angles_deg: FloatArray, gains: ComplexArray) -> "Response":
        """Sort the rows, align their phases, and average those at the same angle.

        Args:
            name: What messages call the table.
            angles_deg: Each row's angle, in any order.
            gains: Shape (angles, elements). Each row may have any common phase.
        """
        angles_deg = np.asarray(angles_deg, float)
        gains = np.asarray(gains, complex)
        if gains.ndim != 2 or gains.shape[:1] != angles_deg.shape or not gains.size:
            raise InputError(f"{name}: gains of shape {gains.shape}. Give one row for each angle.")
        if not np.all(np.abs(angles_deg) <= 360 + SAME_ANGLE_DEG):
            raise InputError(f"{name}: an angle lies beyond 360 degrees. {_LAYOUT}")
        if not 1e-100 < np.abs(gains).max() < 1e100:
            raise InputError(f"{name}: the gains are all zero, or not finite. {_LAYOUT}")
        order = np.lexsort((gains.sum(axis=1).real, angles_deg))
        angles_deg, gains = angles_deg[order], _aligned(gains[order])
        starts = np.flatnonzero(np.diff(angles_deg, prepend=-np.inf) > SAME_ANGLE_DEG)
        if repeats := len(angles_deg) - len(starts):
            _log.warning("%s: averaged %d rows into others at the same angle.", name, repeats)
            counts = np.diff(starts, append=len(angles_deg))
            gains = _aligned(np.add.reduceat(gains, starts) / counts[:, None])
        return cls(name, angles_deg[starts], gains)

    @property
    def description(self) -> str:
        """What the table holds, and how its files were understood."""
        angles, elements = self.gains.shape
        return (
            f"{elements} element{'s' * (elements > 1)} at {angles} angles, "
            f"{Coverage.of_rows(self.angles_deg, elements)} degrees, "
            f"from {self.read_as or self.name}"
        )

    @property
    def spans_deg(self) -> tuple[tuple[float, float], ...]:
        """The first and last angle of each range that the table covers, in ascending order.

        Gaps lie between the ranges. A lone row is a range whose two ends are equal.
        """
        return self._coverage.spans_deg

    def covers(self, angles_deg: ArrayLike) -> NDArray[np.bool_]:
        """Whether the table covers each angle.

        Args:
            angles_deg: The directions in question.
        """
        return ~np.isnan(self._coverage.locate(angles_deg))

    def check_covers(self, angles_deg: ArrayLike) -> None:
        """Refuse an angle that lies outside the table or in a gap of it.

        Args:
            angles_deg: The directions in question.
        """
        if not (covered := self.covers(angles_deg)).all():
            angle_deg = np.asarray(angles_deg)[~covered][0]
            low, high = self._rows[0][[0, -1]]
            where = "in a gap of" if (angle_deg - low) % 360 < high - low else "outside"
            raise InputError(
                f"{angle_deg:g} degrees is {where} {self.name}, which covers {self._coverage}. "
                "Use an angle that the table covers, or measure more angles."
            )

    def check_covers_span(self, first_deg: float, last_deg: float) -> None:
        """Refuse a range of angles unless the table covers all of it.

        Args:
            first_deg: The range's lower end.
            last_deg: Its upper end.
        """
        self.check_covers(self._coverage.holes_deg(first_deg, last_deg))

    def nearest_covered_deg(self, angle_deg: float) -> float:
        """The angle itself if the table covers it, and otherwise the nearest angle that it does.

        Args:
            angle_deg: The direction in question.
        """
        return self._coverage.nearest_deg(angle_deg)

    def at(self, angles_deg: FloatArray) -> ComplexArray:
        """The gains, shape (angles, elements), interpolated between rows.

        Args:
            angles_deg: Directions that the table covers.
        """
        rows_deg, gains = self._rows
        last = len(rows_deg) - 1
        position = np.interp(self._on_own_scale(angles_deg), rows_deg, np.arange(last + 1))
        below = position.astype(int)
        share = (position - below)[:, None]
        above = np.minimum(below + 1, last)
        return np.asarray((1 - share) * gains[below] + share * gains[above])

    @cached_property
    def _rows(self) -> tuple[FloatArray, ComplexArray]:
        """The table, with its first row again at the end if it is a step short of a circle."""
        angles_deg, gains = self.angles_deg, self.gains
        gap_deg = angles_deg[0] + 360 - angles_deg[-1]
        if len(gains) < 3 or not 0 < gap_deg <= 1.5 * np.median(np.diff(angles_deg)):
            return angles_deg, gains
        closing = _aligned(gains[[-1, 0]])[1]
        return np.append(angles_deg, angles_deg[0] + 360), np.vstack([gains, closing])

    @cached_property
    def _coverage(self) -> Coverage:
        return Coverage.of_rows(self._rows[0], self.gains.shape[1])

    def _on_own_scale(self, angles_deg: FloatArray) -> FloatArray:
        """The same directions as the table counts them: -70 degrees may be 290."""
        own_deg = self._coverage.locate(angles_deg)
        if np.isnan(own_deg).any():
            self.check_covers(angles_deg)
        return own_deg

    def to_csv(self) -> str:
        """The table in the format that `load_response` reads, to full precision."""
        names = [f"{part}{n}" for n in range(self.gains.shape[1]) for part in ("re", "im")]
        parts = np.ascontiguousarray(self.gains, np.complex128).view(np.float64)
        rows = np.column_stack([self.angles_deg, parts]).tolist()
        # The version stands in a cell, so that any CSV reader sees one header and plain rows.
        return format_csv([f"angle_deg (format_version {FORMAT_VERSION})", *names], rows)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Response)
            and np.array_equal(self.angles_deg, other.angles_deg)
            and np.array_equal(self.gains, other.gains)
        )

    def __repr__(self) -> str:
        return f"<Response: {self.description}>"

    def __hash__(self) -> int:
        return hash(self.gains.shape)


class BridgedResponse(Response):
    """Interpolated across its gaps, so that a stored run that relied on one still opens."""

    @classmethod
    def of(cls, table: Response) -> "BridgedResponse":
        """The same table, with a warning."""
        _log.warning(
            "%s covers only %s degrees. The model's figures in the gaps are not to be trusted.",
            *(table.name, table._coverage),
        )
        return cls(table.name, table.angles_deg, table.gains, table.source, table.read_as)

    @cached_property
    def _coverage(self) -> Coverage:
        return Coverage(self._rows[0][:1], self._rows[0][-1:])


def load_response(
    path: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    frequency_hz: float | None = None,
    columns: str | None = None,
    plane: Plane | None = None,
    polarisation: str | None = None,
) -> Response:
    """Read a table or a field solver's export. A list or a pattern names one file an element.

    Args:
        path: A file, a pattern such as `"port*.ffe"`, or a list of files in the elements' order.
        frequency_hz: The frequency to take, if the files hold several.
        columns: What a table's columns hold, such as `"db-degrees"`, if its header does not say.
        plane: The plane to take from a far field: `"xy"`, which is the default, `"xz"` or `"yz"`.
        polarisation: The polarisation to take, such as `"theta"`. By default it is the stronger.

    >>> table = [[60, 0, -45, 0, 45], [90, 0, 0, 0, 0]]
    >>> np.savetxt("pair.csv", table, delimiter=",", header="angle,dB1,phase1,dB2,phase2")
    >>> print(load_response("pair.csv").description)
    2 elements at 2 angles, 60 to 90 degrees, from pair.csv; level in dB and phase in degrees
    """
    if plane not in (None, *get_args(Plane)):
        raise InputError(f"plane {plane!r}: unknown. Use {', '.join(get_args(Plane))}.")
    names = [path] if isinstance(path, str | os.PathLike) else path
    choices = Choices(frequency_hz, columns, plane, polarisation)
    return Response.from_source(Source.find([Path(name) for name in names], choices))


def _aligned(gains: NDArray[Any]) -> ComplexArray:
    steps_rad = np.angle(np.sum(gains[1:] * gains[:-1].conj(), axis=1))
    if np.all(np.abs(steps_rad) < 1e-9):  # so a table that was saved reloads bit for bit
        return gains
    return np.asarray(gains * np.exp(-1j * np.cumsum([0.0, *steps_rad]))[:, None])
