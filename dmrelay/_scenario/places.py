"""Places around the relay, and the channel that leads to them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dmrelay._units import ComplexArray, FloatArray

NO_ROW = -1
AT_A_PROBE_DEG = 0.01
"""A fixed probe measures any place that is this near to its own angle."""


class Place(NamedTuple):
    """Where one antenna stands, as the relay sees it.

    Attributes:
        angle_deg: Its direction from the array's axis.
        distance_m: Its distance from the array's centre.
        row: Its row among a site's places, which need not have coordinates.
        curvature: One over its range in wavelengths, where that does not follow from the
            distance and the frequency. A plane wave has 0.
    """

    angle_deg: float
    distance_m: float
    row: int | None = None
    curvature: float | None = None


@dataclass(frozen=True, eq=False)
class Places:
    """Many of `Place`, as arrays of one shape. `NO_ROW` and NaN stand for None.

    >>> arc = Places.on_arc([60, 90], distance_m=2)
    >>> len(arc), arc.place(1), arc.positions_m.round(2).tolist()
    (2, Place(angle_deg=90.0, distance_m=2.0, row=None, curvature=None), [[1.0, 1.73], [0.0, 2.0]])
    """

    angles_deg: FloatArray
    distances_m: FloatArray
    rows: NDArray[np.intp]
    curvatures: FloatArray

    @classmethod
    def on_arc(
        cls,
        angles_deg: ArrayLike,
        distance_m: ArrayLike,
        row: ArrayLike = NO_ROW,
        curvature: ArrayLike = np.nan,
    ) -> "Places":
        """Places at these angles. Each of the other arguments is one value, or one a place."""
        shape = np.broadcast(angles_deg, distance_m, row, curvature).shape or (1,)
        return cls(
            angles_deg=np.full(shape, angles_deg, float),
            distances_m=np.full(shape, distance_m, float),
            rows=np.full(shape, row, np.intp),
            curvatures=np.full(shape, curvature, float),
        )

    @classmethod
    def at_positions(cls, positions_m: ArrayLike, rows: ArrayLike = NO_ROW) -> "Places":
        """Places at x, along the array's axis, and y. The last axis of `positions_m` has those."""
        x_m, y_m = np.moveaxis(np.asarray(positions_m, float), -1, 0)[:2]
        return cls.on_arc(np.degrees(np.arctan2(y_m, x_m)), np.hypot(x_m, y_m), rows)

    @classmethod
    def of(cls, places: Iterable[Place]) -> "Places":
        """These places, in their order."""
        # NumPy reads None as NaN.
        angles_deg, distances_m, rows, curvatures = np.array([*places], float).reshape(-1, 4).T
        rows = np.where(np.isnan(rows), NO_ROW, rows)
        return cls(angles_deg, distances_m, rows.astype(np.intp), curvatures)

    @property
    def positions_m(self) -> FloatArray:
        """x and y of each place, along a last axis."""
        angles_rad = np.radians(self.angles_deg)
        directions = np.stack([np.cos(angles_rad), np.sin(angles_rad)], axis=-1)
        return np.asarray(self.distances_m[..., None] * directions)

    def place(self, index: int) -> Place:
        """One of the places."""
        row = int(self.rows[index])
        curvature = float(self.curvatures[index])
        return Place(
            angle_deg=float(self.angles_deg[index]),
            distance_m=float(self.distances_m[index]),
            row=None if row == NO_ROW else row,
            curvature=None if np.isnan(curvature) else curvature,
        )

    def __getitem__(self, which: Any) -> "Places":
        return Places(*(column[which] for column in vars(self).values()))

    def __add__(self, other: "Places") -> "Places":
        """These places, and then the others."""
        columns = zip(vars(self).values(), vars(other).values(), strict=True)
        return Places(*map(np.concatenate, columns))

    def __iter__(self) -> Iterator[Place]:
        return map(self.place, range(len(self)))

    def __len__(self) -> int:
        return len(self.angles_deg)


class Channel(Protocol):
    """Whatever lies between the relay's elements and the places around it."""

    def gains(self, places: Places) -> ComplexArray:
        """The gain from each element to each place, shape (places, N). Its conjugate is h."""
