"""What a coalition hears when it combines its samples.

Eavesdropper k hears a_k x + B_k v + n_k, for a message x, interference v and unit noise n.
Its *row* is (a_k, B_k). With C = B B^H + I, the best combiner is e = C^-1 a, and

    SINR = a^H C^-1 a = min over z of |a - B z|^2 + |z|^2.

The second form is a ridge regression, with z = B^H e and the residual e: what leaks is the part
of the message that the interference cannot mimic.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmrelay._model.channels import channel_of
from dmrelay._model.peaks import DIFFERENCE, Expansion
from dmrelay._model.threats import Sector
from dmrelay._phy.randomness import Keystream
from dmrelay._scenario.places import Places
from dmrelay._units import ComplexArray, FloatArray

_DRAWS = 60  # the truth exceeds the highest of so many once in 61 times


@dataclass(frozen=True, eq=False)
class Coalition:
    """Eavesdroppers that hear the relay's `beams`: the message's column, and then the others."""

    members: Sequence[Sector]
    beams: ComplexArray

    @cached_property
    def sectors_deg(self) -> FloatArray:
        """The lowest and the highest angle of each member, shape (2, members)."""
        return np.array([member.span_deg for member in self.members]).T

    def grids_deg(self, panels: int, per_lobe: int, kinks: bool = True) -> list[FloatArray]:
        """Each sector in `panels` and more for each lobe. A known angle is one point.

        With `kinks`, the grids also hold every row of a measured table.
        """
        grids_deg = []
        for member in self.members:
            count = panels + int(per_lobe * member.lobes)
            if kinks:
                grids_deg.append(member.grid_deg(count))
            else:
                grids_deg.append(np.unique(np.linspace(*member.span_deg, count + 1)))
        return grids_deg

    def rows_of(self, number: int, angles_deg: FloatArray) -> ComplexArray:
        """One member's row at each angle."""
        member = self.members[number]
        gains = channel_of(member.scenario).gains(member.places(angles_deg))
        return np.asarray(gains @ (self.beams / member.noise_mw**0.5))

    def rows(self, angles_deg: FloatArray) -> ComplexArray:
        """The rows for angles of shape (..., members)."""
        return np.asarray(self._gains(self._places(angles_deg)) @ self.beams)

    def highest_within_errors(self, angles_deg: FloatArray) -> float:
        """The highest SINR at these combinations, over many draws of a table's errors."""
        places = self._places(angles_deg)
        errors = [member.errors(places[:, k]) for k, member in enumerate(self.members)]
        if not np.any(errors):
            return 0.0
        gains = self._gains(places)
        deviations = np.transpose(errors) * np.sqrt(power(gains) / gains.shape[-1])
        draws = Keystream.seeded("table").gaussian(_DRAWS, *gains.shape)
        return float(combiner((gains + deviations[..., None] * draws) @ self.beams)[0].max())

    def expand(self, at_deg: FloatArray, cell_deg: FloatArray) -> Expansion:
        """The SINR, and the gradient and Hessian of -MSE over the MSE, for `climb`.

        At a lab's SNR a peak or a ridge is far narrower than any grid. The mean square error
        1 / (1 + SINR) has a wide, nearly quadratic valley there. Its derivatives follow from the
        ridge regression, by variable projection.
        """
        low_deg, high_deg = self.sectors_deg
        delta_deg = DIFFERENCE * cell_deg
        mid_deg = np.clip(at_deg, low_deg + delta_deg, high_deg - delta_deg)  # a table may end
        stencil_deg = np.array([at_deg, mid_deg - delta_deg, mid_deg, mid_deg + delta_deg])
        rows, below, mid, above = self.rows(stencil_deg)
        first = (above - below) / (2 * DIFFERENCE)
        second = (above - 2 * mid + below) / DIFFERENCE**2

        whiten = whitener(rows[..., 1:])
        white = whiten @ rows
        sinr = power(white[..., 0])
        e = whiten.conj().mT @ white[..., :1]
        z = white[..., 1:].conj().mT @ white[..., :1]
        e_first = first[..., :1] - first[..., 1:] @ z
        e_second = second[..., :1] - second[..., 1:] @ z

        pull = first[..., 1:].conj().mT * e.mT
        shift = whiten * e_first.mT - white[..., 1:] @ pull
        own = np.eye(len(cell_deg)) * (e.conj() * e_second)
        scale = 2 / (1 + sinr[:, None, None])
        slope = scale * (e.conj() * e_first).real
        curvature = scale * (shift.conj().mT @ shift - pull.conj().mT @ pull + own).real
        return sinr, slope[..., 0], curvature - 2 * slope * slope.mT

    def _places(self, angles_deg: FloatArray) -> Places:
        return Places.on_arc(angles_deg, self._centres.distances_m, self._centres.rows)

    def _gains(self, places: Places) -> ComplexArray:
        """Each member's gains over the amplitude of its noise."""
        gains = channel_of(self.members[0].scenario).gains(places)
        return np.asarray(gains / np.sqrt([[member.noise_mw] for member in self.members]))

    @cached_property
    def _centres(self) -> Places:
        return Places.of(member.centre for member in self.members)


def whitener(interference: ComplexArray) -> ComplexArray:
    """L with L^H L = (B B^H + I)^-1. Forming B B^H would lose the noise at a lab's SNR."""
    *batch, count, _ = interference.shape
    noise = np.broadcast_to(np.eye(count), (*batch, count, count))
    upper = np.linalg.qr(np.concatenate([interference, noise], axis=-1).conj().mT, mode="r")
    return np.asarray(np.linalg.inv(upper).conj().mT)


def combiner(rows: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """The best SINR for rows of shape (..., eavesdroppers, beams), and e: the output is e^H y."""
    whiten = whitener(rows[..., 1:])
    message = whiten @ rows[..., :1]
    return (np.abs(message) ** 2).sum(axis=(-2, -1)), (whiten.conj().mT @ message)[..., 0]


def given(others: ComplexArray, rows: ComplexArray) -> ComplexArray:
    """The rows, less what the `others` already know. Their SINR then adds to the others'."""
    z, upper = regression(others)
    unknown = np.linalg.solve(upper.T, rows[:, 1:].T).T
    return np.column_stack([rows[:, 0] - rows[:, 1:] @ z, unknown])


def regression(rows: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """The z that minimises |a - B z|^2 + |z|^2, and R with R^H R = B^H B + I."""
    rank = rows.shape[1] - 1
    stacked = np.vstack([np.roll(rows, -1, axis=1), np.eye(rank, rank + 1)])
    upper = np.asarray(np.linalg.qr(stacked, mode="r"), complex)[:rank]
    return np.asarray(np.linalg.solve(upper[:, :rank], upper[:, rank])), upper[:, :rank]


def power(vectors: ComplexArray | FloatArray) -> FloatArray:
    return np.asarray((np.abs(vectors) ** 2).sum(axis=-1))
