"""A measured array response: each element's complex gain towards a probe, against angle."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dmrelay._errors import InputError
from dmrelay._files.text import read_text
from dmrelay._units import ComplexArray, FloatArray

_LIMIT_BYTES = 256 << 20


@dataclass(frozen=True, eq=False)
class Response:
    """`gains[k, n]` is the gain from element n to a probe at `angles_deg[k]`, which ascends.

    The phase that is common to a row means nothing: each row is turned to match the one before.
    """

    name: str
    angles_deg: FloatArray
    gains: ComplexArray

    @classmethod
    def from_rows(cls, name: str, angles_deg: FloatArray, gains: ComplexArray) -> "Response":
        """Sort and align rows that were measured in any order and with any common phase."""
        angles_deg, first = np.unique(angles_deg, return_index=True)
        gains = gains[first]
        steps_rad = np.angle(np.sum(gains[1:] * gains[:-1].conj(), axis=1))
        turns = np.exp(-1j * np.concatenate([[0.0], np.cumsum(steps_rad)]))
        return cls(name, angles_deg, gains * turns[:, None])

    def at(self, angles_deg: FloatArray) -> ComplexArray:
        """The gains, shape (angles, elements), interpolated between rows."""
        low, high = self.angles_deg[[0, -1]]
        outside = (angles_deg < low - 1e-9) | (angles_deg > high + 1e-9)
        if outside.any():
            raise InputError(
                f"{self.name}: {angles_deg[outside][0]:g} degrees is outside the table, which "
                f"covers {low:g} to {high:g}. Use an angle inside it, or measure further."
            )
        return np.stack([np.interp(angles_deg, self.angles_deg, g) for g in self.gains.T], axis=1)

    def to_csv(self) -> str:
        """The table in the format that `load_response` reads, to full precision."""
        names = [f"{part}{n}" for n in range(self.gains.shape[1]) for part in ("re", "im")]
        parts = np.ascontiguousarray(self.gains, np.complex128).view(np.float64)
        rows = np.column_stack([self.angles_deg, parts]).tolist()
        return "".join(",".join(map(str, row)) + "\n" for row in [["angle_deg", *names], *rows])


def load_response(path: Path) -> Response:
    """Read a table of angle, then a real and an imaginary column per element."""
    _, *rows = csv.reader(read_text(path, _LIMIT_BYTES).splitlines())
    table = np.array([row for row in rows if all(row)], dtype=float)
    return Response.from_rows(str(path), table[:, 0], table[:, 1::2] + 1j * table[:, 2::2])
