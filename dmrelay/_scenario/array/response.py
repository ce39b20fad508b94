"""A measured array response: each element's complex gain towards a probe, against angle."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import get_args

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from dmrelay._errors import InputError
from dmrelay._files.spreadsheet import format_csv, part_names
from dmrelay._scenario.array.formats.table import FORMAT_VERSION
from dmrelay._scenario.array.formats.trace import Plane
from dmrelay._scenario.array.interpolation import Interpolation, aligned, unit_rows
from dmrelay._scenario.array.reading import PatternFiles, find_files
from dmrelay._scenario.array.spans import SAME_ANGLE_DEG, Spans
from dmrelay._units import ComplexArray, FloatArray, wrap_deg

_log = logging.getLogger(__name__)

_LAYOUT = "Give the angle in degrees, then a real and an imaginary column for each element."
_WIDEST_TURN_DEG = 45.0  # a beam on one row is then 3 dB down at the next
_ADVISED_TURN_DEG = 30.0
_ADVISED_STEP_DEG_ELEMENTS = 32.0  # gives that turn on a line with half-wave spacing
_ROUND_STEPS_DEG = np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 3, 5, 10])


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
        bridged: Whether gaps and coarse steps are let pass, so that a stored run opens.

    >>> pair = Response.from_rows("pair", [60, 90], [[1 - 1j, 1 + 1j], [1, 1]])
    >>> pair.at([75]).round(1).tolist()
    [[(1.1-0.5j), (1.1+0.5j)]]
    """

    name: str
    angles_deg: FloatArray
    gains: ComplexArray
    source: PatternFiles | None = None
    read_as: str = ""
    bridged: bool = False

    @classmethod
    def from_source(cls, source: PatternFiles) -> "Response":
        """Read the files, and keep what is needed to say how or to read them in another way.

        Args:
            source: The files, and what to take from them.
        """
        angles_deg, gains, read_as = source.read()
        table = cls.from_rows(source.name, angles_deg, gains)
        # All rows are then nearly one vector. Those of two elements 0.1 wavelengths apart are not.
        is_flat = np.linalg.norm(gains, 2) > 0.99 * np.linalg.norm(gains)
        if is_flat and gains.shape[1] > 1 and np.ptp(angles_deg) >= 90:
            _log.warning(
                "%s: the phases between the elements hardly change with the angle, so no beam can "
                "be formed. Export all phases about one origin, and a plane that holds the array "
                "(response_plane).",
                source.name,
            )
        return replace(table, source=source, read_as=read_as)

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
        angles_deg = angles_deg[order]
        gains = aligned(gains[order])
        starts = np.flatnonzero(np.diff(angles_deg, prepend=-np.inf) > SAME_ANGLE_DEG)
        repeats = len(angles_deg) - len(starts)
        if repeats:
            _log.warning("%s: averaged %d rows into others at the same angle.", name, repeats)
            counts = np.diff(starts, append=len(angles_deg))
            gains = aligned(np.asarray(np.add.reduceat(gains, starts) / counts[:, None], complex))
        return cls(name, angles_deg[starts], gains)

    @property
    def description(self) -> str:
        """What the table holds, and how its files were understood."""
        angles, elements = self.gains.shape
        noun = "element" if elements == 1 else "elements"
        spans = Spans.of_rows(self.angles_deg, elements)
        origin = self.read_as or self.name
        return f"{elements} {noun} at {angles} angles, {spans} degrees, from {origin}"

    @property
    def spans_deg(self) -> tuple[tuple[float, float], ...]:
        """The first and last angle of each range that the table covers, in ascending order.

        Gaps lie between the ranges. A lone row is a range whose two ends are equal.
        """
        return self._spans.spans_deg

    def covers(self, angles_deg: ArrayLike) -> NDArray[np.bool_]:
        """Whether the table covers each angle.

        Args:
            angles_deg: The directions in question.
        """
        return ~np.isnan(self._spans.locate(angles_deg))

    def check_covers(self, angles_deg: ArrayLike) -> None:
        """Refuse an angle that lies outside the table or in a gap of it.

        Args:
            angles_deg: The directions in question.
        """
        self._on_own_scale(angles_deg)

    def check_covers_span(self, first_deg: float, last_deg: float) -> None:
        """Refuse a range of angles unless the table covers all of it, and finely enough.

        Args:
            first_deg: The range's lower end.
            last_deg: Its upper end.
        """
        beyond_deg = first_deg + (self._spans.lasts_deg + 10 * SAME_ANGLE_DEG - first_deg) % 360
        self.check_covers([first_deg, last_deg, *beyond_deg[beyond_deg < last_deg]])
        self.check_steps(first_deg, last_deg)

    def check_steps(self, first_deg: float = 0, last_deg: float = 360) -> None:
        """Refuse a range of angles in which the rows lie too far apart to tell what is between.

        Args:
            first_deg: The range's lower end. By default the range is the whole table.
            last_deg: Its upper end.
        """
        rows_deg, gains = self._rows
        steps_deg = np.diff(rows_deg)
        middles_deg = rows_deg[:-1] + steps_deg / 2
        apart_deg = np.abs(wrap_deg(middles_deg - (first_deg + last_deg) / 2))
        in_range = apart_deg < (steps_deg + last_deg - first_deg) / 2 - SAME_ANGLE_DEG
        coarse = in_range & (self._turns_deg > _WIDEST_TURN_DEG)
        if self.bridged or not coarse.any():
            return
        # Rows that are wholly unlike do not show by how much, so the array's size counts too.
        needed_deg = _ADVISED_TURN_DEG * np.min(steps_deg[coarse] / self._turns_deg[coarse])
        needed_deg = min(needed_deg, _ADVISED_STEP_DEG_ELEMENTS / gains.shape[1])
        round_deg = _ROUND_STEPS_DEG[needed_deg >= _ROUND_STEPS_DEG].max(initial=0.005)
        step = coarse.argmax()
        raise InputError(
            f"{self.name} is too coarse: its rows at {rows_deg[step]:g} and "
            f"{rows_deg[step + 1]:g} degrees are so unlike that the gains between them are "
            f"unknown. Measure or export it in steps of {round_deg:g} degrees or less."
        )

    def nearest_covered_deg(self, angle_deg: float) -> float:
        """The angle itself if the table covers it, and otherwise the nearest angle that it does.

        Args:
            angle_deg: The direction in question.
        """
        ends_deg = np.array(self.spans_deg)
        ends_deg += 360 * np.round((angle_deg - ends_deg.mean(axis=1, keepdims=True)) / 360)
        nearest_deg = np.clip(angle_deg, *ends_deg.T)
        return float(nearest_deg[np.abs(nearest_deg - angle_deg).argmin()])

    def at(self, angles_deg: FloatArray) -> ComplexArray:
        """The gains, shape (angles, elements), interpolated between rows.

        Args:
            angles_deg: Directions that the table covers.
        """
        return self._interpolation.gains(self._on_own_scale(angles_deg))

    def error_at(self, angles_deg: FloatArray) -> FloatArray:
        """How far the true gains near each angle may be from `at`, as a share of their norm.

        It is estimated from how smooth the rows are. For noisy rows it is about their RMS noise.

        Args:
            angles_deg: Directions that the table covers.
        """
        return np.interp(self._on_own_scale(angles_deg), self._rows[0], self._interpolation.errors)

    def has_lone_row_at(self, angle_deg: float) -> bool:
        """Whether a row gives this very direction, with no row near enough to show its noise.

        Args:
            angle_deg: The direction in question.
        """
        apart_deg = np.abs(wrap_deg(self._rows[0] - angle_deg))
        row = int(apart_deg.argmin())
        beside_deg = self._turns_deg[max(row - 1, 0) : row + 1]
        is_lone = not beside_deg.any() or beside_deg.max() > _ADVISED_TURN_DEG
        return bool(apart_deg[row] <= SAME_ANGLE_DEG and is_lone)

    @cached_property
    def _interpolation(self) -> Interpolation:
        return Interpolation.of(*self._rows, self._spans.span_of(self._rows[0]))

    @cached_property
    def _turns_deg(self) -> FloatArray:
        """The angle between each row and the next as vectors, or 0 across a gap.

        It is the median of five steps, since a finer table would not mend one faulty row.
        """
        rows_deg, gains = self._rows
        units = unit_rows(gains)
        cosines = np.abs(np.vecdot(units[:-1], units[1:])).clip(max=1)
        is_step = np.diff(self._spans.span_of(rows_deg)) == 0
        turns_deg = np.zeros(len(is_step))
        if is_step.any():
            padded_deg = np.pad(np.degrees(np.arccos(cosines[is_step])), 2, mode="reflect")
            turns_deg[is_step] = np.median(sliding_window_view(padded_deg, 5), axis=1)
        return turns_deg

    @cached_property
    def _rows(self) -> tuple[FloatArray, ComplexArray]:
        """The table, with its first row again at the end if it is a step short of a circle."""
        steps_deg = np.diff(self.angles_deg, append=self.angles_deg[0] + 360)
        if len(steps_deg) < 3 or not 0 < steps_deg[-1] <= 1.5 * np.median(steps_deg[:-1]):
            return self.angles_deg, self.gains
        closing = aligned(self.gains[[-1, 0]])[1]
        return np.append(self.angles_deg, self.angles_deg[0] + 360), np.vstack(
            [self.gains, closing]
        )

    @cached_property
    def _spans(self) -> Spans:
        rows_deg = self._rows[0]
        if self.bridged:
            return Spans(rows_deg[:1], rows_deg[-1:])
        return Spans.of_rows(rows_deg, self.gains.shape[1])

    def _on_own_scale(self, angles_deg: ArrayLike) -> FloatArray:
        """The same directions as the table counts them: -70 degrees may be 290."""
        own_deg = self._spans.locate(angles_deg)
        outside = np.isnan(own_deg)
        if outside.any():
            angle_deg = np.asarray(angles_deg)[outside][0]
            low, high = self.angles_deg[[0, -1]]
            where = "in a gap of" if (angle_deg - low) % 360 < high - low else "outside"
            raise InputError(
                f"{angle_deg:g} degrees is {where} {self.name}, which covers {self._spans}. "
                "Use an angle that the table covers, or measure more angles."
            )
        return own_deg

    def to_csv(self) -> str:
        """The table in the format that `load_response` reads, to full precision."""
        names = part_names(range(self.gains.shape[1]))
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

    Returns:
        The response, with the files' own scale.

    >>> table = [[60, 0, -45, 0, 45], [90, 0, 0, 0, 0]]
    >>> np.savetxt("pair.csv", table, delimiter=",", header="angle,dB1,phase1,dB2,phase2")
    >>> print(load_response("pair.csv").description)
    2 elements at 2 angles, 60 to 90 degrees, from pair.csv; level in dB and phase in degrees
    """
    if plane not in (None, *get_args(Plane)):
        raise InputError(f"plane {plane!r}: unknown. Use {', '.join(get_args(Plane))}.")
    names = [path] if isinstance(path, str | os.PathLike) else path
    name, paths = find_files(list(map(Path, names)))
    return Response.from_source(
        PatternFiles(name, paths, frequency_hz, columns, plane, polarisation)
    )
