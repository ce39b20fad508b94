"""What theory predicts for a pair (W, F): powers, SINR and secrecy rates."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from dmrelay._model.angle_error import covariance_root, quadrature
from dmrelay._model.channels import channel, channel_of
from dmrelay._model.coalition import Coalition
from dmrelay._model.collusion import WorstCollusion, worst_collusion
from dmrelay._model.eavesdropping import Overheard, find_peaks, overheard, overheard_of
from dmrelay._model.first_slot import colluders_first_slot
from dmrelay._model.threats import Sector, SitePlaces, Threat, listed_threats, site_threat, threats
from dmrelay._model.transmission import Powers, Transmission
from dmrelay._model.weights import checked_weights
from dmrelay._phy.modulation import Modulation
from dmrelay._scenario.nodes import Eavesdropper, Node
from dmrelay._scenario.places import Place, Places
from dmrelay._scenario.scenario import Scenario, as_scenario
from dmrelay._units import ComplexArray, FloatArray, Quantity

_VALUES_IN_CACHE = 1 << 16
_HIGHEST_PEAKS = 8
_REFINEMENT = 16  # of a quadrature, for functions that are sharper than a channel


def secrecy_margin(scenario: Scenario, sinr: Quantity, leak: Quantity | float) -> Quantity:
    """The receiver's capacity less the eavesdropper's, in bit/s/Hz, from their linear SINRs."""
    return cast(Quantity, (np.log1p(sinr) - np.log1p(leak)) / (np.log(2) * scenario.slots))


def secrecy_rate(scenario: Scenario, sinr: Quantity, leak: Quantity | float) -> Quantity:
    """`secrecy_margin`, or 0 where the eavesdropper is ahead.

    >>> secrecy_rate(dmrelay.load_scenario(), 15.0, 0.0)
    2.0
    """
    rate = np.maximum(secrecy_margin(scenario, sinr, leak), 0)
    return cast(Quantity, rate if np.ndim(rate) else float(rate))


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
        an_weights: F, the N x r weights of the artificial noise, in sqrt(mW). None is no AN.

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
    _sent: Transmission | None = field(default=None, kw_only=True)
    _peaks: dict[Threat, Overheard] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        scenario = as_scenario(self.scenario)
        W, an_weights = checked_weights("Model", self.W, self.an_weights, scenario.array.elements)
        vars(self).update(scenario=scenario, W=W, an_weights=an_weights)

    def __repr__(self) -> str:
        count = self.an_weights.shape[1] if self.an_weights.any() else 0
        beams = "1 AN beam" if count == 1 else f"{count} AN beams"
        return f"<Model: {len(self.W)} elements, {beams}, {self.scenario.origin}>"

    @cached_property
    def sent(self) -> Transmission:
        """What the elements send: the columns `message`, `forwarded_noise`, `an` and `jamming`."""
        return self._sent or Transmission.of(self.scenario, self.W, self.an_weights)

    @property
    def message_beam(self) -> ComplexArray:
        """sqrt(Ps) W h_s: what each element sends for a unit symbol, in sqrt(mW)."""
        return self.sent.message

    @cached_property
    def element_powers(self) -> Powers:
        """What each element transmits."""
        return self.sent.powers(np.eye(len(self.W), dtype=complex))

    def heard_in(self, scenario: Scenario) -> "Model":
        """The same transmitted signal, heard by another scenario's nodes and over its channel.

        Args:
            scenario: Its first hop to the relay plays no part.
        """
        return Model(scenario, self.W, self.an_weights, _sent=self.sent)

    def powers(self, h: ComplexArray) -> Powers:
        """What arrives over each channel.

        Args:
            h: One channel in each row, shape (nodes, N).
        """
        return self.sent.powers(h.conj())

    def powers_to(self, places: Places) -> Powers:
        """What arrives at each place.

        Args:
            places: Any places that the scenario's channel reaches.
        """
        piece = max(1, _VALUES_IN_CACHE // len(self.W))
        if len(places) <= piece:
            return self.sent.powers(channel_of(self.scenario).gains(places))
        starts = range(0, len(places), piece)
        pieces = [vars(self.powers_to(places[start : start + piece])) for start in starts]
        return Powers(*np.hstack([list(each.values()) for each in pieces]))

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
        return self.powers_to(Places.on_arc(angles_deg, distance_m))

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
        arriving = self.powers(channel(self.scenario, node)[None])
        if isinstance(node, Eavesdropper):
            sector = Sector.of(self.scenario, node)
            return float(overheard(sector, Places.of([node.place]), arriving).sinr[0])
        return float(arriving.sinr(self.scenario.power.noise_mw)[0])

    def mean_sinr(self, eavesdropper: Eavesdropper) -> float:
        """The paper's stand-in for E[SINR]: mean message power over mean interference plus noise.

        Args:
            eavesdropper: The node whose angle error the means are taken over.
        """
        scenario = self.scenario
        sector = Sector.of(scenario, eavesdropper)
        mean = self.powers(covariance_root(scenario, eavesdropper).T).summed()
        if scenario.first_hop is None:
            return float(mean.sinr(sector.noise_mw))
        places, weights = quadrature(scenario, eavesdropper, _REFINEMENT)
        return float(weights @ overheard(sector, places, mean).sinr)

    def overheard(self, threat: Threat, places: Places) -> Overheard:
        """The `sinr` of an eavesdropper at some of its places.

        Args:
            threat: One of the scenario's threats.
            places: Where it stands.
        """
        return overheard_of(self.sent, replace(threat, scenario=self.scenario), places)

    def peaks(self, threat: Sector | SitePlaces | Eavesdropper) -> Overheard:
        """The `places` at which an eavesdropper's `sinr` has a local maximum.

        Args:
            threat: A listed eavesdropper, or one of the scenario's threats.
        """
        if isinstance(threat, Eavesdropper):
            threat = Sector.of(self.scenario, threat)
        threat = replace(threat, scenario=self.scenario, name="")
        if threat not in self._peaks:
            self._peaks[threat] = find_peaks(self.sent, threat)
        return self._peaks[threat]

    def worst_place(self, threat: Sector | SitePlaces | Eavesdropper) -> tuple[Place, float]:
        """The place at which an eavesdropper hears best, and its linear SINR there.

        Args:
            threat: A listed eavesdropper, or one of the scenario's threats.
        """
        peaks = self.peaks(threat)
        worst = int(peaks.sinr.argmax())
        return peaks.places.place(worst), float(peaks.sinr[worst])

    def worst_angle(self, eavesdropper: Sector | SitePlaces | Eavesdropper) -> Peak:
        """The `angle_deg` and `distance_m` at which an eavesdropper hears best, and its `sinr`.

        Args:
            eavesdropper: The node whose sector is searched.
        """
        place, sinr = self.worst_place(eavesdropper)
        return Peak(place.angle_deg, place.distance_m, sinr)

    def sinr_peaks(self, eavesdropper: Eavesdropper) -> tuple[FloatArray, FloatArray]:
        """The angles in a sector where the SINR has a local maximum, and the linear SINR there.

        Args:
            eavesdropper: The node whose sector is searched.
        """
        peaks = self.peaks(eavesdropper)
        return peaks.places.angles_deg, peaks.sinr

    @cached_property
    def receiver_sinr(self) -> float:
        """The receiver's linear SINR."""
        return self.sinr(self.scenario.receiver)

    @cached_property
    def worst_sinr(self) -> float:
        """The highest linear SINR of one eavesdropper, over all that the scenario declares."""
        return self.highest_sinr(threats(self.scenario))

    def highest_sinr(self, some: Iterable[Sector | SitePlaces]) -> float:
        """The highest linear SINR of any of these threats, or 0 with none.

        Args:
            some: Threats of this scenario.
        """
        return max((float(self.peaks(threat).sinr.max()) for threat in some), default=0.0)

    @cached_property
    def uncovered_share(self) -> float | None:
        """With 95 % confidence, the most of a site at which the worst-case rate fails.

        It is 1 with no `[guard]`, and None with no site. It holds for the built-in schemes, and
        for any weights that were not fitted to the site's places. For others it is an estimate.
        """
        if self.scenario.site is None:
            return None
        site = site_threat(self.scenario)
        if site is None:
            return 1.0
        return site.uncovered_share(self.overheard(site, site.places).sinr, self.worst_sinr)

    @cached_property
    def worst_collusion(self) -> WorstCollusion:
        """Where the listed eavesdroppers together hear most of the relay's slot."""
        members = listed_threats(self.scenario)
        if not members:
            return WorstCollusion(np.empty((1, 0)), 0.0, 0.0)
        alone_deg = np.array([self.worst_angle(member).angle_deg for member in members])
        coalition = Coalition(members, self.sent.beams)
        found = worst_collusion(coalition, alone_deg)
        highest = coalition.highest_within_errors(found.peaks_deg[:_HIGHEST_PEAKS])
        return replace(found, sinr_bound=max(found.sinr_bound, highest))

    @cached_property
    def harvest_mw(self) -> float:
        """What comes out of the harvester, or 0 with no harvester."""
        harvester = self.scenario.harvester
        if harvester is None:
            return 0.0
        arriving = self.powers(channel(self.scenario, harvester))
        return float(harvester.output_mw(arriving.total_mw))

    @cached_property
    def secrecy_rate(self) -> float:
        """The paper's objective, in bit/s/Hz: each listed eavesdropper has its `mean_sinr`."""
        leak = max(map(self.mean_sinr, self.scenario.untrusted_nodes), default=0.0)
        return secrecy_rate(self.scenario, self.receiver_sinr, leak)

    @cached_property
    def ergodic_secrecy_rate(self) -> float:
        """The rate with each listed eavesdropper's true mean capacity over its angle error."""
        leak = 0.0
        for node in self.scenario.untrusted_nodes:
            places, weights = quadrature(self.scenario, node, _REFINEMENT)
            sector = replace(Sector.of(self.scenario, node), exact=True)
            capacity = weights @ np.log1p(self.overheard(sector, places).sinr)
            leak = max(leak, float(np.expm1(capacity)))
        return secrecy_rate(self.scenario, self.receiver_sinr, leak)

    @cached_property
    def worst_case_secrecy_rate(self) -> float:
        """The rate against an eavesdropper anywhere in a listed sector or outside a guard zone."""
        return secrecy_rate(self.scenario, self.assured_sinr, self.worst_sinr)

    @cached_property
    def colluding_secrecy_rate(self) -> float:
        """The worst-case rate if the listed eavesdroppers also combine their samples.

        Where the sectors are too many to search, or the eavesdroppers hear the source, this is a
        rate that no angles go below. Colluders can cancel the receiver's jamming, but one
        antenna cannot, so against one this is the worst-case rate.
        """
        leak = self.worst_sinr
        antennas = sum(node.antennas for node in self.scenario.untrusted_nodes)
        if antennas > 1:
            together = self.worst_collusion.sinr_bound + colluders_first_slot(self.scenario)
            leak = max(leak, together)
        return secrecy_rate(self.scenario, self.assured_sinr, leak)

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
        lead = information(self.assured_sinr) - information(self.worst_sinr)
        return max(0.0, float(lead) / self.scenario.slots)

    @cached_property
    def assured_sinr(self) -> float:
        """The receiver's SINR, less what a table leaves unknown between its rows."""
        receiver = self.scenario.receiver
        [error] = Sector.of(self.scenario, receiver).errors(Places.of([receiver.place]))
        sinr = self.receiver_sinr
        if error:
            gains = channel(self.scenario, receiver).conj()
            sinr = self.sent.least_sinr(gains, error, self.scenario.power.noise_mw)
        source = self.scenario.source
        if source and self.scenario.array.response:  # the message may arrive that much weaker
            [error] = Sector.of(self.scenario, source).errors(Places.of([source.place]))
            sinr *= max(1 - float(error), 0) ** 2
        return sinr
