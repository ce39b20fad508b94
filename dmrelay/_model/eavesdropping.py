"""An eavesdropper's SINR, from what the relay sends it and what it hears in the first slot.

In the first slot the source transmits, and the receiver may jam. With the path gains g from the
source and from the receiver, an eavesdropper has the SINR Ps g_source / (Pj g_receiver + N0). It
combines that slot with the relay's, so the two SINRs add, unless the relay forwards the jamming.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dmrelay._model.guard import GuardSector
from dmrelay._scenario.nodes import Eavesdropper, Node
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import FloatArray, from_db

DISTANCE_STEP = 0.1
"""The search over the plane starts with distances this share apart, and then refines the best."""

_ZOOMS, _ZOOM_POINTS = 3, 17
FINEST_DISTANCE_STEP = DISTANCE_STEP / (_ZOOM_POINTS // 2) ** _ZOOMS
_SEARCHED = (0.01, 1000)  # times the scenario's distances: the first slot is flat beyond these
_TOUCHING_M = 1e-6
_ROUNDING = 1e-24  # of the relay's power: the noise that is left to a noiseless eavesdropper


@dataclass(frozen=True, eq=False)
class Powers:
    """The parts of the relay's signal, at some nodes or at the relay's own elements.

    Attributes:
        message_mw: The message.
        forwarded_noise_mw: The relay's own receiver noise, which W forwards.
        an_mw: The artificial noise.
        jamming_mw: What W forwards of the receiver's jamming in the first slot.
    """

    message_mw: FloatArray
    forwarded_noise_mw: FloatArray
    an_mw: FloatArray
    jamming_mw: FloatArray

    @property
    def total_mw(self) -> FloatArray:
        return self.message_mw + self.interference_mw

    @property
    def interference_mw(self) -> FloatArray:
        return self.forwarded_noise_mw + self.an_mw + self.jamming_mw

    def sinr(self, noise_mw: float) -> FloatArray:
        return self.message_mw / (self.interference_mw + noise_mw)

    def summed(self) -> "Powers":
        return Powers(*(part.sum() for part in vars(self).values()))


def own_noise_mw(scenario: Scenario, node: Eavesdropper) -> float:
    """The noise that the eavesdropper adds to the relay's signal, as it arrives at `distance_m`."""
    if node.noiseless:
        return _ROUNDING * scenario.power.relay_mw * scenario.path_loss.gain(node.distance_m)
    return scenario.power.noise_mw


def first_slot(
    scenario: Scenario, angles_deg: ArrayLike, distances_m: ArrayLike
) -> tuple[FloatArray, FloatArray]:
    """The source's power and the jamming's at these places, each over the noise."""
    hop, power, loss = scenario.first_hop, scenario.power, scenario.path_loss
    if hop is None:
        nothing = np.zeros(np.broadcast(angles_deg, distances_m).shape)
        return nothing, nothing

    def gain_from(node: Node) -> FloatArray:
        apart_m = np.maximum(_apart_m(node, angles_deg, distances_m), _TOUCHING_M)
        return np.asarray((apart_m / loss.reference_m) ** -loss.exponent / power.noise_mw)

    source = power.source_mw * from_db(-hop.loss_db) * gain_from(scenario.source)
    return source, hop.jam_mw * gain_from(scenario.receiver)


def first_slot_sinr(
    scenario: Scenario, angles_deg: ArrayLike, distances_m: ArrayLike
) -> FloatArray:
    """The linear SINR in the first slot alone. It is 0 without `[first_hop]`."""
    source, jamming = first_slot(scenario, angles_deg, distances_m)
    return source / (1 + jamming)


def both_slots(s1: FloatArray, j1: FloatArray, s2: FloatArray, j2: FloatArray) -> FloatArray:
    """The SINR of the best combiner, from the message s and the jamming j in each slot.

    Each is over that slot's other interference plus noise. Jamming that is in both slots can be
    cancelled in part, and this takes the phases at which most of it is.

    >>> float(both_slots(*np.array([6.0, 2.0, 1.0, 0.0])))  # 6 / (1 + 2) + 1
    3.0
    """
    return np.asarray((s1 + s2 + (np.sqrt(s1 * j2) + np.sqrt(s2 * j1)) ** 2) / (1 + j1 + j2))


def eavesdropper_sinr(
    scenario: Scenario, node: Eavesdropper, angles_deg: FloatArray, arriving: Powers
) -> tuple[FloatArray, FloatArray]:
    """The eavesdropper's best distance at each angle, and its linear SINR there over both slots.

    `arriving` is what the relay sends to those angles at `node.distance_m`, with the angles along
    its last axis. Only an unlisted eavesdropper that hears the source gains by moving further out.
    """
    noise_mw = own_noise_mw(scenario, node)
    if scenario.first_hop is None:
        sinr = arriving.sinr(noise_mw)
        return np.full(np.shape(sinr), node.distance_m), sinr
    angles_deg, message_mw, other_mw, jamming_mw = np.broadcast_arrays(
        angles_deg,
        arriving.message_mw,
        arriving.forwarded_noise_mw + arriving.an_mw,
        arriving.jamming_mw,
    )
    exponent = 0 if node.noiseless else scenario.path_loss.exponent

    def sinr_at(distances_m: FloatArray) -> FloatArray:
        rest_mw = other_mw + noise_mw * (distances_m / node.distance_m) ** exponent
        first = first_slot(scenario, angles_deg, distances_m)
        return both_slots(*first, message_mw / rest_mw, jamming_mw / rest_mw)

    if not isinstance(node, GuardSector):
        distances_m = np.full(angles_deg.shape, node.distance_m)
        return distances_m, sinr_at(distances_m)

    def best_of(distances_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        distances_m = np.maximum(distances_m, node.nearest_m or _TOUCHING_M)
        sinr = np.where(
            clear_of_source(scenario, angles_deg, distances_m), sinr_at(distances_m), -1
        )
        return np.take_along_axis(distances_m, sinr.argmax(axis=0)[None], 0), sinr.max(axis=0)

    found_m, _ = best_of(np.multiply.outer(_rings_m(scenario, node), np.ones(angles_deg.shape)))
    factors = (1 + DISTANCE_STEP) ** np.linspace(-1, 1, _ZOOM_POINTS)
    for _ in range(_ZOOMS):
        found_m, _ = best_of(np.multiply.outer(factors, found_m[0]))
        factors = factors ** (2 / (_ZOOM_POINTS - 1))
    found_m, sinr = best_of(np.concatenate([found_m, _landmarks_m(scenario, angles_deg)]))
    return found_m[0], sinr


def clear_of_source(
    scenario: Scenario, angles_deg: ArrayLike, distances_m: ArrayLike
) -> NDArray[np.bool_]:
    """Whether each place is far enough from the source for the unlisted eavesdropper."""
    clear_m = scenario.first_hop and scenario.first_hop.clear_m
    return _apart_m(scenario.source, angles_deg, distances_m) >= (clear_m or 0)


def unjammed_snr(scenario: Scenario, node: Eavesdropper) -> float:
    """The highest SNR at which a listed eavesdropper hears the source, if nobody jams."""
    angles_deg = np.append(node.span_deg, source_angles_deg(scenario, node))
    return float(first_slot(scenario, angles_deg, node.distance_m)[0].max())


def source_angles_deg(scenario: Scenario, node: Eavesdropper) -> FloatArray:
    """Angles of the sector that pass near the source, where the first slot can have sharp peaks."""
    if scenario.first_hop is None:
        return np.empty(0)
    source, (first_deg, last_deg) = scenario.source, node.span_deg
    reach_deg = math.degrees(
        math.asin(min(1, (scenario.first_hop.clear_m or 0) / source.distance_m))
    )
    angles_deg = source.angle_deg + reach_deg * np.linspace(-1, 1, 33)
    angles_deg = first_deg + (angles_deg - first_deg) % 360
    return np.asarray(angles_deg[angles_deg <= last_deg])


def _apart_m(node: Node, angles_deg: ArrayLike, distances_m: ArrayLike) -> FloatArray:
    """The law of cosines, in a form that keeps its digits for places that are close together."""
    half_sine = np.sin(np.radians(np.subtract(angles_deg, node.angle_deg)) / 2)
    across = 4 * node.distance_m * half_sine**2 * distances_m
    return np.asarray(np.sqrt(np.subtract(distances_m, node.distance_m) ** 2 + across))


def _rings_m(scenario: Scenario, node: GuardSector) -> FloatArray:
    assert scenario.first_hop
    sizes_m = scenario.source.distance_m, scenario.receiver.distance_m
    first_m = max(node.nearest_m, _SEARCHED[0] * min(sizes_m))
    last_m = _SEARCHED[1] * max(*sizes_m, node.nearest_m, scenario.first_hop.clear_m or 0)
    return np.geomspace(first_m, last_m, math.ceil(math.log(last_m / first_m, 1 + DISTANCE_STEP)))


def _landmarks_m(scenario: Scenario, angles_deg: FloatArray) -> FloatArray:
    """Along each direction: the relay, and the places nearest to the source that are not clear."""
    assert scenario.first_hop
    source, clear_m = scenario.source, scenario.first_hop.clear_m or 0
    off_rad = np.radians(angles_deg - source.angle_deg)
    along_m, beside_m = source.distance_m * np.cos(off_rad), source.distance_m * np.sin(off_rad)
    half_chord_m = np.sqrt(np.maximum((clear_m * (1 + 1e-6)) ** 2 - beside_m**2, 0))
    return np.array([0 * along_m, along_m - half_chord_m, along_m + half_chord_m])
