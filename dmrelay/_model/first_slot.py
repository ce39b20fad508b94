"""What an eavesdropper hears in the first slot, and how that adds to the relay's slot.

In the first slot the source transmits, and the receiver may jam. With the path gains g from the
source and from the receiver, an eavesdropper has the SINR Ps g_source / (Pj g_receiver + N0). It
combines that slot with the relay's, so the two SINRs add, unless the relay forwards the jamming.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dmrelay._model.threats import Sector, listed_threats
from dmrelay._scenario.nodes import Node
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import FloatArray, from_db

_DISTANCE_STEP = 0.1  # the search starts with distances this share apart, and zooms to 0.02 %
_ZOOMS = 3
_ZOOM_POINTS = 17
# Times the scenario's distances. The first slot is flat beyond these two.
_NEAREST_SEARCHED = 0.01
_FURTHEST_SEARCHED = 1000
_TOUCHING_M = 1e-6
_ANGLES_PAST_SOURCE = 33


def first_slot(
    scenario: Scenario, angles_deg: ArrayLike, distances_m: ArrayLike, antennas: int = 1
) -> tuple[FloatArray, FloatArray]:
    """The source's power and the jamming's at these places, each over the noise."""
    hop = scenario.first_hop
    if hop is None:
        nothing = np.zeros(np.broadcast(angles_deg, distances_m).shape)
        return nothing, nothing

    def gain_from(node: Node) -> FloatArray:
        apart_m = np.maximum(_apart_m(node, angles_deg, distances_m), _TOUCHING_M)
        return scenario.path_loss.gain(apart_m) * (antennas / scenario.power.noise_mw)

    source = scenario.power.source_mw * from_db(-hop.loss_db) * gain_from(_source(scenario))
    jam_mw = hop.jam_mw if antennas == 1 else 0.0  # two antennas can cancel it
    return source, jam_mw * gain_from(scenario.receiver)


def first_slot_sinr(
    scenario: Scenario, angles_deg: ArrayLike, distances_m: ArrayLike, antennas: int = 1
) -> FloatArray:
    """The linear SINR in the first slot alone. It is 0 without `[first_hop]`."""
    source, jamming = first_slot(scenario, angles_deg, distances_m, antennas)
    return source / (1 + jamming)


def both_slots(s1: FloatArray, j1: FloatArray, s2: FloatArray, j2: FloatArray) -> FloatArray:
    """The SINR of the best combiner, from the message s and the jamming j in each slot.

    Each is over that slot's other interference plus noise. Jamming that is in both slots can be
    cancelled in part, and this takes the phases at which most of it is.

    >>> float(both_slots(*np.array([6.0, 2.0, 1.0, 0.0])))  # 6 / (1 + 2) + 1
    3.0
    """
    return np.asarray((s1 + s2 + (np.sqrt(s1 * j2) + np.sqrt(s2 * j1)) ** 2) / (1 + j1 + j2))


def colluders_first_slot(scenario: Scenario) -> float:
    """The most that the first slot adds to the SINR of the listed eavesdroppers together.

    Two antennas can cancel the jamming, so each is given the source without it.
    """
    snr = 0.0
    for sector in listed_threats(scenario):
        angles_deg = np.append(sector.span_deg, source_angles_deg(sector))
        source, _ = first_slot(scenario, angles_deg, sector.distance_m, sector.antennas)
        snr += float(source.max())
    return snr


def source_angles_deg(sector: Sector) -> FloatArray:
    """Angles of the sector that pass near the source, where the first slot can have sharp peaks."""
    scenario = sector.scenario
    if scenario.first_hop is None:
        return np.empty(0)
    source = _source(scenario)
    reach_deg = math.degrees(math.asin(min(1, _clear_m(scenario) / source.distance_m)))
    angles_deg = source.angle_deg + reach_deg * np.linspace(-1, 1, _ANGLES_PAST_SOURCE)
    first_deg, last_deg = sector.span_deg
    angles_deg = first_deg + (angles_deg - first_deg) % 360
    return np.asarray(angles_deg[angles_deg <= last_deg])


def clear_of_source(
    scenario: Scenario, angles_deg: ArrayLike, distances_m: ArrayLike
) -> NDArray[np.bool_]:
    """Whether each place is far enough from the source for the unlisted eavesdropper."""
    return _apart_m(_source(scenario), angles_deg, distances_m) >= _clear_m(scenario)


def best_distances(
    scenario: Scenario,
    sinr_at: Callable[[FloatArray], FloatArray],
    angles_deg: FloatArray,
    nearest_m: FloatArray | float,
) -> tuple[FloatArray, FloatArray]:
    """Along each direction, the distance of the highest `sinr_at`, and that SINR."""
    nearest_m = np.maximum(nearest_m, _TOUCHING_M)

    def best_of(distances_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        distances_m = np.maximum(distances_m, nearest_m)
        allowed = clear_of_source(scenario, angles_deg, distances_m)
        sinr = np.where(allowed, sinr_at(distances_m), -1)
        best = sinr.argmax(axis=0)[None]
        return np.take_along_axis(distances_m, best, axis=0)[0], sinr.max(axis=0)

    rings_m = _rings_m(scenario, float(nearest_m.min()))
    found_m, _ = best_of(np.multiply.outer(rings_m, np.ones(angles_deg.shape)))
    factors = (1 + _DISTANCE_STEP) ** np.linspace(-1, 1, _ZOOM_POINTS)
    for _ in range(_ZOOMS):
        found_m, _ = best_of(np.multiply.outer(factors, found_m))
        factors = factors ** (2 / (_ZOOM_POINTS - 1))
    return best_of(np.array([found_m, *_landmarks_m(scenario, angles_deg)]))


def _source(scenario: Scenario) -> Node:
    assert scenario.source, "a first hop has a source"
    return scenario.source


def _clear_m(scenario: Scenario) -> float:
    return (scenario.first_hop and scenario.first_hop.clear_m) or 0.0


def _apart_m(node: Node, angles_deg: ArrayLike, distances_m: ArrayLike) -> FloatArray:
    """The law of cosines, in a form that keeps its digits for places that are close together."""
    half_sine = np.sin(np.radians(np.subtract(angles_deg, node.angle_deg)) / 2)
    across = 4 * node.distance_m * half_sine**2 * distances_m
    return np.asarray(np.sqrt(np.subtract(distances_m, node.distance_m) ** 2 + across))


def _rings_m(scenario: Scenario, nearest_m: float) -> FloatArray:
    sizes_m = _source(scenario).distance_m, scenario.receiver.distance_m
    first_m = max(nearest_m, _NEAREST_SEARCHED * min(sizes_m))
    last_m = _FURTHEST_SEARCHED * max(*sizes_m, nearest_m, _clear_m(scenario))
    return np.geomspace(first_m, last_m, math.ceil(math.log(last_m / first_m, 1 + _DISTANCE_STEP)))


def _landmarks_m(scenario: Scenario, angles_deg: FloatArray) -> list[FloatArray]:
    """Along each direction: the relay, and the two edges of the empty circle around the source."""
    source = _source(scenario)
    off_rad = np.radians(angles_deg - source.angle_deg)
    along_m = source.distance_m * np.cos(off_rad)
    beside_m = source.distance_m * np.sin(off_rad)
    outside_m = _clear_m(scenario) * (1 + 1e-6)  # so that rounding leaves the edge allowed
    half_chord_m = np.sqrt(np.maximum(outside_m**2 - beside_m**2, 0))
    return [np.zeros_like(along_m), along_m - half_chord_m, along_m + half_chord_m]
