"""What theory predicts for a pair (W, F): powers, SINR and secrecy rates.

The relay receives y = sqrt(Ps) h_s x + n and sends W y + F v. A node hears h^H (W y + F v) + n.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dmrelay._model.channels import channel, channels, covariance_root, sector_quadrature
from dmrelay._model.collusion import Coalition, WorstCaseAngles, combiner, worst_collusion
from dmrelay._model.eavesdropping import Powers, eavesdropper_sinr, own_noise_mw, unjammed_snr
from dmrelay._model.guard import named_eavesdroppers
from dmrelay._model.sector_search import find_peaks, overheard
from dmrelay._phy.modulation import Modulation
from dmrelay._scenario.nodes import Eavesdropper, Node
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, FloatArray

_VALUES_IN_CACHE = 1 << 16
_LN_4 = math.log(4)  # nats to bits, and half of that for the two slots
_REFINEMENT = 16  # of a quadrature, for functions that are sharper than a channel


def factors(W: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """W = b u^H with orthonormal u. Every solved W has rank one, which makes it cheap to apply."""
    row = W[np.abs(W).sum(axis=1).argmax()][None]
    row = row / (np.linalg.norm(row) or 1)
    column = W @ row.conj().T
    rank_one = np.linalg.norm(W - column * row) <= 1e-14 * np.linalg.norm(W)
    return (column, row) if rank_one else (W, np.eye(len(W), dtype=complex))


class Peak(NamedTuple):
    """A place where an eavesdropper's SINR is highest.

    Attributes:
        angle_deg: Its direction from the relay.
        distance_m: Its distance from the relay.
        sinr: The linear SINR there, over both slots if the eavesdropper hears the source.
    """

    angle_deg: float
    distance_m: float
    sinr: float


@dataclass(frozen=True, eq=False)
class Model:
    """What theory predicts for the relay's weights in a scenario.

    Attributes:
        scenario: The array, the powers and the nodes.
        W: The N x N matrix that the relay applies to what it receives.
        an_weights: F, the N x r weights of the artificial noise, in sqrt(mW).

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
        return self._powers_of(self._beams, self._jamming_beam)

    def powers(self, h: ComplexArray) -> Powers:
        """What arrives over each channel.

        Args:
            h: One channel in each row, shape (nodes, N).
        """
        gains = h.conj()
        return self._powers_of(gains @ self._beams, gains @ self._jamming_beam)

    def powers_at(self, angles_deg: ArrayLike, distance_m: float | None = None) -> Powers:
        """What arrives at each angle. `message_mw` and `an_mw` are the two beam patterns.

        Args:
            angles_deg: The directions from the relay.
            distance_m: The distance from the relay, by default the receiver's.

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
        """The linear SINR of the relay's signal at each angle.

        Args:
            angles_deg: The directions from the relay.
            distance_m: The distance from the relay, by default the receiver's.
        """
        return self.powers_at(angles_deg, distance_m).sinr(self.scenario.power.noise_mw)

    def sinr(self, node: Node) -> float:
        """The linear SINR of a node at its nominal angle.

        Args:
            node: Any node. An eavesdropper's SINR includes the first slot, with `[first_hop]`.
        """
        if isinstance(node, Eavesdropper):
            return float(self._overheard(node, np.array([node.angle_deg]))[1][0])
        return float(self._arriving(node).sinr(self.scenario.power.noise_mw)[0])

    def mean_sinr(self, eavesdropper: Eavesdropper) -> float:
        """The paper's stand-in for E[SINR]: mean message power over mean interference plus noise.

        Args:
            eavesdropper: The node whose angle error the means are taken over.
        """
        scenario = self.scenario
        mean = self.powers(covariance_root(scenario, eavesdropper).T).summed()
        if scenario.first_hop is None:
            return float(mean.sinr(own_noise_mw(scenario, eavesdropper)))
        angles_deg, weights = sector_quadrature(scenario, eavesdropper, _REFINEMENT)
        return float(weights @ eavesdropper_sinr(scenario, eavesdropper, angles_deg, mean)[1])

    def worst_angle(self, eavesdropper: Eavesdropper) -> Peak:
        """The `angle_deg` and `distance_m` at which an eavesdropper hears best, and its `sinr`.

        Args:
            eavesdropper: The node whose sector is searched.
        """
        peaks = self._peaks(eavesdropper)
        return Peak(*peaks[:, peaks[2].argmax()].tolist())

    def sinr_peaks(self, eavesdropper: Eavesdropper) -> tuple[FloatArray, FloatArray]:
        """The angles in a sector where the SINR has a local maximum, and the linear SINR there.

        Args:
            eavesdropper: The node whose sector is searched.
        """
        angles_deg, _, sinr = self._peaks(eavesdropper)
        return angles_deg, sinr

    @cached_property
    def harvest_mw(self) -> float:
        """What comes out of the harvester, or 0 with no harvester."""
        harvester = self.scenario.harvester
        if harvester is None:
            return 0.0
        return harvester.output_mw(float(self._arriving(harvester).total_mw[0]))

    @cached_property
    def secrecy_rate(self) -> float:
        """The paper's objective, in bit/s/Hz: each listed eavesdropper has its `mean_sinr`."""
        nodes = self.scenario.untrusted_nodes
        return self._rate_against(max(map(self.mean_sinr, nodes), default=0))

    @cached_property
    def ergodic_secrecy_rate(self) -> float:
        """The rate with each listed eavesdropper's true mean capacity over its angle error."""

        def sinr_of_mean_capacity(node: Eavesdropper) -> float:
            angles_deg, weights = sector_quadrature(self.scenario, node, _REFINEMENT)
            return float(np.expm1(weights @ np.log1p(self._overheard(node, angles_deg)[1])))

        nodes = self.scenario.untrusted_nodes
        return self._rate_against(max(map(sinr_of_mean_capacity, nodes), default=0))

    @cached_property
    def worst_case_secrecy_rate(self) -> float:
        """The rate against an eavesdropper anywhere in a listed sector or outside a guard zone."""
        return self._rate_against(self._worst_sinr)

    @cached_property
    def colluding_secrecy_rate(self) -> float:
        """The worst-case rate if the listed eavesdroppers also combine their samples.

        Where the sectors are too many to search, or the eavesdroppers hear the source, this is a
        rate that no angles go below.
        """
        scenario, combined = self.scenario, self._worst_collusion.sinr_bound
        if scenario.first_hop and len(scenario.untrusted_nodes) > 1:
            # Two antennas can cancel the jamming, so each is given the source without it.
            combined += sum(unjammed_snr(scenario, node) for node in scenario.untrusted_nodes)
        elif scenario.first_hop:
            combined = 0.0
        return self._rate_against(max(combined, self._worst_sinr))

    def constellation_secrecy_rate(self, modulation: str | None = None) -> float:
        """The worst-case rate that a constellation reaches.

        Mutual informations take the place of log2(1 + SINR), which assumes Gaussian symbols.

        Args:
            modulation: "qpsk", "16qam" or "64qam". The default is the scenario's.

        >>> scenario = dmrelay.load_scenario()
        >>> design = dmrelay.solve(scenario, "worst-case")
        >>> model = dmrelay.Model(scenario, design.W, design.an_weights)
        >>> [round(model.constellation_secrecy_rate(name), 1) for name in ("qpsk", "64qam")]
        [0.9, 1.4]
        """
        information = Modulation.named(modulation or self.scenario.waveform.modulation).information
        lead = information(self.sinr(self.scenario.receiver)) - information(self._worst_sinr)
        return max(0.0, float(lead) / 2)

    def _over(self, scenario: Scenario) -> "Model":
        """The same transmitted signal, over another scenario's channels from the relay."""
        model = Model(scenario, self.W, self.an_weights)
        sent = ("message_beam", "_beams", "_jamming_beam")
        vars(model).update({name: getattr(self, name) for name in sent})
        return model

    def _overheard(self, node: Eavesdropper, angles_deg: FloatArray) -> FloatArray:
        return overheard(self.scenario, node, self.powers_at, angles_deg)

    def _peaks(self, node: Eavesdropper) -> FloatArray:
        """Three rows: the angle, the distance and the SINR of each local maximum."""
        if node not in self._peaks_found:
            self._peaks_found[node] = find_peaks(self.scenario, node, self.powers_at)
        return self._peaks_found[node]

    @cached_property
    def _worst_sinr(self) -> float:
        nodes = named_eavesdroppers(self.scenario)
        return max((self.worst_angle(node).sinr for _, node in nodes), default=0.0)

    @cached_property
    def _worst_collusion(self) -> WorstCaseAngles:
        """Where the listed eavesdroppers together hear most of the relay's slot."""
        if not (nodes := self.scenario.untrusted_nodes):
            return WorstCaseAngles(np.empty((1, 0)), 0.0, 0.0)
        alone_deg = np.array([self.worst_angle(node).angle_deg for node in nodes])
        return worst_collusion(self._coalition, alone_deg)

    @cached_property
    def _coalition(self) -> Coalition:
        return Coalition(self.scenario, self._beams / np.sqrt(self.scenario.power.noise_mw))

    @cached_property
    def _beams(self) -> ComplexArray:
        """All that the relay sends, as columns in sqrt(mW): the message, then what hides it."""
        noise = np.sqrt(self.scenario.power.noise_mw) * factors(self.W)[0]
        return np.column_stack([self.message_beam, noise, self.an_weights])

    @cached_property
    def _jamming_beam(self) -> ComplexArray:
        """What each element forwards of the receiver's jamming, in sqrt(mW)."""
        scenario = self.scenario
        if not (scenario.first_hop and scenario.first_hop.jam_mw):
            return np.zeros(len(self.W), complex)
        arriving = np.sqrt(scenario.first_hop.jam_mw) * channel(scenario, scenario.receiver)
        return np.asarray(self.W @ arriving)

    @cached_property
    def _peaks_found(self) -> dict[Eavesdropper, FloatArray]:
        return {}

    @cached_property
    def _arrivals(self) -> dict[tuple[float, float], Powers]:
        return {}

    def _arriving(self, node: Node) -> Powers:
        if (place := (node.angle_deg, node.distance_m)) not in self._arrivals:
            self._arrivals[place] = self.powers_at(*place)
        return self._arrivals[place]

    def _rate_against(self, sinr: float) -> float:
        return max(0.0, float(np.log1p(self.sinr(self.scenario.receiver)) - np.log1p(sinr)) / _LN_4)

    def _powers_of(self, parts: ComplexArray, jamming: ComplexArray) -> Powers:
        """From rows that hold a part of each of `_beams`, and the parts of `_jamming_beam`."""
        parts_mw, first_an = np.abs(parts) ** 2, parts.shape[1] - self.an_weights.shape[1]
        noise_mw, an_mw = parts_mw[:, 1:first_an].sum(axis=1), parts_mw[:, first_an:].sum(axis=1)
        return Powers(parts_mw[:, 0], noise_mw, an_mw, np.abs(jamming) ** 2)


def combined_sinr(model: Model, h: ComplexArray, noise_mw: ArrayLike) -> float:
    """The linear SINR of eavesdroppers that combine their samples, each with a row of `h`.

    `h` is as in `Model.powers`. `noise_mw` is one value for all, or one a row.
    """
    rows = h.conj() @ model._beams / np.sqrt(noise_mw).reshape(-1, 1)
    return float(combiner(rows)[0])
