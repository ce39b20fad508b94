"""What a coalition hears when it combines its samples.

Eavesdropper k hears a_k x + B_k v + n_k, for a message x, interference v and unit noise n.
Its *row* is (a_k, B_k). With C = B B^H + I, the best combiner is e = C^-1 a, and

    SINR = a^H C^-1 a = min over z of |a - B z|^2 + |z|^2.

The second form is a ridge regression, with z = B^H e and the residual e: what leaks is the part
of the message that the interference cannot mimic.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmrelay._model.channels import channels, sector_corners_deg, sector_lobes
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, FloatArray


@dataclass(frozen=True, eq=False)
class Coalition:
    """A scenario's eavesdroppers. `beams` holds the message's, then the others, over the noise."""

    scenario: Scenario
    beams: ComplexArray

    @cached_property
    def sectors_deg(self) -> FloatArray:
        """The lowest and the highest angle of each eavesdropper, shape (2, eavesdroppers)."""
        return np.array([node.span_deg for node in self.scenario.untrusted_nodes]).T

    def grids_deg(self, panels: int, per_lobe: int, kinks: bool = True) -> list[FloatArray]:
        """Each sector in `panels` and more for each lobe. A known angle is one point.

        With `kinks`, the grids also hold every row of a measured table.
        """
        scenario, grids_deg = self.scenario, []
        for node in scenario.untrusted_nodes:
            count = panels + int(per_lobe * sector_lobes(scenario, node))
            even_deg = np.linspace(*node.span_deg, count + 1)
            grid_deg = sector_corners_deg(scenario, node, count) if kinks else even_deg
            grids_deg.append(np.unique(grid_deg))
        return grids_deg

    def rows_of(self, eavesdropper: int, angles_deg: FloatArray) -> ComplexArray:
        """One eavesdropper's row at each angle."""
        distance_m = self.scenario.untrusted_nodes[eavesdropper].distance_m
        return channels(self.scenario, angles_deg, distance_m).conj() @ self.beams

    def rows(self, angles_deg: FloatArray) -> ComplexArray:
        """The rows for angles of shape (..., eavesdroppers)."""
        h = channels(self.scenario, angles_deg.ravel(), self.scenario.path_loss.reference_m)
        return (h.conj() @ self.beams).reshape(*angles_deg.shape, -1) * self._amplitudes[:, None]

    @cached_property
    def _amplitudes(self) -> FloatArray:
        gain = self.scenario.path_loss.gain
        return np.sqrt([gain(node.distance_m) for node in self.scenario.untrusted_nodes])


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
