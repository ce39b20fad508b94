"""What theory predicts for a pair (W, F): powers, SINR and secrecy rates.

The relay receives y = sqrt(Ps) h_s x + n and sends W y + F v. A node hears h^H (W y + F v) + n.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dmrelay._model.channels import (
    channel,
    channels,
    covariance_root,
    sector_corners_deg,
    sector_lobes,
    sector_quadrature,
)
from dmrelay._model.collusion import Coalition, WorstCaseAngles, combiner, worst_collusion
from dmrelay._model.peaks import local_maxima
from dmrelay._phy.modulation import Modulation
from dmrelay._scenario.nodes import Eavesdropper, Node
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, FloatArray

_VALUES_IN_CACHE = 1 << 16
_STEEP = 0.3  # in nepers. Beside a null narrower than a step, the interference changes by more


def factors(W: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """W = b u^H with orthonormal u. Every solved W has rank one, which spares N^2 work a use."""
    row = W[np.abs(W).sum(axis=1).argmax()][None]
    row = row / (np.linalg.norm(row) or 1)
    column = W @ row.conj().T
    rank_one = np.linalg.norm(W - column * row) <= 1e-14 * np.linalg.norm(W)
    return (column, row) if rank_one else (W, np.eye(len(W), dtype=complex))


@dataclass(frozen=True, eq=False)
class Powers:
    """The three parts of the relay's signal, at some nodes or at the relay's own elements."""

    message_mw: FloatArray
    forwarded_noise_mw: FloatArray
    an_mw: FloatArray

    @property
    def total_mw(self) -> FloatArray:
        return self.message_mw + self.forwarded_noise_mw + self.an_mw

    def sinr(self, noise_mw: float) -> FloatArray:
        return self.message_mw / (self.forwarded_noise_mw + self.an_mw + noise_mw)

    def summed(self) -> "Powers":
        return Powers(self.message_mw.sum(), self.forwarded_noise_mw.sum(), self.an_mw.sum())


@dataclass(frozen=True, eq=False)
class Model:
    """The predictions for W (N x N) and F (N x r, in sqrt(mW)) in a scenario.

    >>> scenario = dmrelay.load_scenario()
    >>> design = dmrelay.solve(scenario)
    >>> model = dmrelay.Model(scenario, design.W, design.an_weights)
    >>> model
    <Model: 6 elements, 1 AN beam, the paper's BER experiment>
    >>> round(model.secrecy_rate, 2), round(model.colluding_secrecy_rate, 2)
    (1.62, 0.88)
    """

    scenario: Scenario
    W: ComplexArray
    an_weights: ComplexArray

    def __repr__(self) -> str:
        count = self.an_weights.shape[1] if self.an_weights.any() else 0
        an = f"{count} AN beam{'s' * (count != 1)}"
        return f"<Model: {len(self.W)} elements, {an}, {self.scenario.origin}>"

    @cached_property
    def message_beam(self) -> ComplexArray:
        """sqrt(Ps) W h_s: what each element sends for a unit symbol, in sqrt(mW)."""
        source = channel(self.scenario, self.scenario.source)
        return np.asarray(np.sqrt(self.scenario.power.source_mw) * (self.W @ source))

    @cached_property
    def element_powers(self) -> Powers:
        """What each element transmits."""
        return self._powers_of(self._beams)

    def powers(self, h: ComplexArray) -> Powers:
        """What arrives over each row of `h`, shape (nodes, N)."""
        return self._powers_of(h.conj() @ self._beams)

    def powers_at(self, angles_deg: ArrayLike, distance_m: float | None = None) -> Powers:
        """What arrives at each angle, by default at the receiver's distance.

        Its `message_mw` and `an_mw` are the patterns of the message and of the AN.

        >>> model = dmrelay.Model(dmrelay.load_scenario(), np.eye(6), np.ones((6, 1)))
        >>> model.powers_at([90, 0], distance_m=10).an_mw.round(6)
        array([6., 0.])
        """
        distance_m = distance_m or self.scenario.receiver.distance_m
        angles_deg = np.atleast_1d(angles_deg)
        piece = _VALUES_IN_CACHE // len(self.W)
        if angles_deg.size <= piece:
            return self.powers(channels(self.scenario, angles_deg, distance_m))
        starts = range(0, angles_deg.size, piece)
        parts = [self.powers_at(angles_deg[at : at + piece], distance_m) for at in starts]
        return Powers(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))

    def sinr_at(self, angles_deg: ArrayLike, distance_m: float | None = None) -> FloatArray:
        """The linear SINR at each angle, by default at the receiver's distance."""
        return self.powers_at(angles_deg, distance_m).sinr(self.scenario.power.noise_mw)

    def sinr(self, node: Node) -> float:
        """The linear SINR of a node at its nominal angle."""
        return float(self._arriving(node).sinr(self.scenario.power.noise_mw)[0])

    def mean_sinr(self, eavesdropper: Eavesdropper) -> float:
        """The paper's stand-in for E[SINR]: mean message power over mean interference."""
        mean = self.powers(covariance_root(self.scenario, eavesdropper).T).summed()
        return float(mean.sinr(self.scenario.power.noise_mw))

    def sinr_peaks(self, eavesdropper: Eavesdropper) -> tuple[FloatArray, FloatArray]:
        """The angles in the sector where the SINR has a local maximum, and the SINR there."""
        if eavesdropper not in self._peaks_found:
            self._peaks_found[eavesdropper] = self._find_peaks(eavesdropper)
        return self._peaks_found[eavesdropper]

    def _find_peaks(self, eavesdropper: Eavesdropper) -> tuple[FloatArray, FloatArray]:
        if eavesdropper.max_error_deg == 0:
            return np.array([eavesdropper.angle_deg]), np.array([self.sinr(eavesdropper)])

        def sinr(angles_deg: FloatArray) -> FloatArray:
            return self.sinr_at(angles_deg, eavesdropper.distance_m)

        def quietness(angles_deg: FloatArray) -> FloatArray:
            powers = self.powers_at(angles_deg, eavesdropper.distance_m)
            return -np.log(powers.an_mw + powers.forwarded_noise_mw + self.scenario.power.noise_mw)

        panels = 64 + int(16 * sector_lobes(self.scenario, eavesdropper))
        grid_deg = sector_corners_deg(self.scenario, eavesdropper, panels)
        # A null of the AN can hide a spike of SINR that is far narrower than any grid.
        if np.abs(np.diff(quietness(grid_deg))).max() > _STEEP:
            grid_deg = np.union1d(grid_deg, local_maxima(quietness, grid_deg))
        peaks_deg = local_maxima(sinr, grid_deg)
        return peaks_deg, sinr(peaks_deg)

    @cached_property
    def harvest_mw(self) -> float:
        """What comes out of the harvester, or 0 with no harvester."""
        harvester = self.scenario.harvester
        if harvester is None:
            return 0.0
        return harvester.output_mw(float(self._arriving(harvester).total_mw[0]))

    @cached_property
    def secrecy_rate(self) -> float:
        """The paper's objective, in bit/s/Hz: each eavesdropper has its `mean_sinr`."""
        return self._rate_against(lambda listener: np.log2(1 + self.mean_sinr(listener)))

    @cached_property
    def ergodic_secrecy_rate(self) -> float:
        """The rate with each eavesdropper's true mean capacity over its angle error."""

        def mean_capacity(listener: Eavesdropper) -> float:
            angles_deg, weights = sector_quadrature(self.scenario, listener, refinement=16)
            return float(weights @ np.log2(1 + self.sinr_at(angles_deg, listener.distance_m)))

        return self._rate_against(mean_capacity)

    @cached_property
    def worst_case_secrecy_rate(self) -> float:
        """The rate with each eavesdropper at the best angle of its sector."""
        return self._rate_against(lambda listener: np.log2(1 + self.sinr_peaks(listener)[1].max()))

    @cached_property
    def colluding_secrecy_rate(self) -> float:
        """The rate when all listeners combine their samples, from the best angles for that.

        Where the sectors are too many to search, this is a rate that no angles go below.
        """
        combined = np.log2(1 + self._worst_collusion.sinr_bound)
        return min(self._rate_against(lambda _: combined), self.worst_case_secrecy_rate)

    def constellation_secrecy_rate(self, modulation: str | None = None) -> float:
        """The worst-case rate that a constellation reaches, by default the scenario's.

        Mutual informations take the place of log2(1 + SINR), which assumes Gaussian symbols.

        >>> scenario = dmrelay.load_scenario()
        >>> design = dmrelay.solve(scenario, "worst-case")
        >>> model = dmrelay.Model(scenario, design.W, design.an_weights)
        >>> [round(model.constellation_secrecy_rate(name), 1) for name in ("qpsk", "64qam")]
        [0.9, 1.4]
        """
        information = Modulation.named(modulation or self.scenario.waveform.modulation).information
        leak = max(
            (self.sinr_peaks(node)[1].max() for node in self.scenario.untrusted_nodes), default=0
        )
        return max(
            0.0, float(information(self.sinr(self.scenario.receiver)) - information(leak)) / 2
        )

    @cached_property
    def _worst_collusion(self) -> WorstCaseAngles:
        if not self.scenario.untrusted_nodes:
            return WorstCaseAngles(np.empty((1, 0)), 0.0, 0.0)
        peaks = map(self.sinr_peaks, self.scenario.untrusted_nodes)
        return worst_collusion(self._group, np.array([at[sinr.argmax()] for at, sinr in peaks]))

    @cached_property
    def _group(self) -> Coalition:
        return Coalition(self.scenario, self._beams / np.sqrt(self.scenario.power.noise_mw))

    @cached_property
    def _beams(self) -> ComplexArray:
        """All that the relay sends, as columns in sqrt(mW): the message, then what hides it."""
        noise = np.sqrt(self.scenario.power.noise_mw) * self._noise_root
        return np.column_stack([self.message_beam, noise, self.an_weights])

    @cached_property
    def _peaks_found(self) -> dict[Eavesdropper, tuple[FloatArray, FloatArray]]:
        return {}

    @cached_property
    def _noise_root(self) -> ComplexArray:
        """R with R R^H = W W^H."""
        return factors(self.W)[0]

    @cached_property
    def _arrivals(self) -> dict[tuple[float, float], Powers]:
        return {}

    def _arriving(self, node: Node) -> Powers:
        if (place := (node.angle_deg, node.distance_m)) not in self._arrivals:
            self._arrivals[place] = self.powers_at(*place)
        return self._arrivals[place]

    def _rate_against(self, capacity: Callable[[Eavesdropper], float]) -> float:
        leak = max(map(capacity, self.scenario.untrusted_nodes), default=0.0)
        return max(0.0, float(np.log2(1 + self.sinr(self.scenario.receiver)) - leak) / 2)

    def _powers_of(self, parts: ComplexArray) -> Powers:
        """From rows that hold a part of each of `_beams`."""
        parts_mw, first_an = np.abs(parts) ** 2, parts.shape[1] - self.an_weights.shape[1]
        noise_mw, an_mw = parts_mw[:, 1:first_an].sum(axis=1), parts_mw[:, first_an:].sum(axis=1)
        return Powers(parts_mw[:, 0], noise_mw, an_mw)


def combined_sinr(model: Model, h: ComplexArray, noise_mw: ArrayLike) -> float:
    """The linear SINR of listeners that combine their samples, each with a row of `h`.

    `h` is as in `Model.powers`. `noise_mw` is one value for all, or one a row.
    """
    rows = h.conj() @ model._beams / np.sqrt(noise_mw).reshape(-1, 1)
    return float(combiner(rows)[0])
