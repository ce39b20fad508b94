"""An eavesdropper's SINR at its places, and the one search for those where it hears best."""

from dataclasses import dataclass, replace

import numpy as np

from dmrelay._model.channels import channel_of
from dmrelay._model.first_slot import best_distances, both_slots, first_slot, source_angles_deg
from dmrelay._model.peaks import local_maxima
from dmrelay._model.threats import GuardSector, Sector, SitePlaces, Threat
from dmrelay._model.transmission import Powers, Transmission
from dmrelay._scenario.places import Places
from dmrelay._units import FloatArray

_PLACES_AT_ONCE = 2048  # which bounds the memory of a search over the plane
_LEAST_PANELS = 64
_LEAST_RINGS = 3
_PANELS_A_LOBE = 12


@dataclass(frozen=True, eq=False)
class Overheard:
    """What an eavesdropper hears at some places.

    Attributes:
        places: Where it stands. An unlisted one that hears the source takes its best distance.
        sinr: The linear SINR at each, over both slots if it hears the source.
        hiding_mw: The interference plus noise in the relay's slot.
    """

    places: Places
    sinr: FloatArray
    hiding_mw: FloatArray


def overheard(
    threat: Threat,
    places: Places,
    arriving: Powers,
    fades: tuple[FloatArray | float, FloatArray | float] = (1.0, 1.0),
) -> Overheard:
    """What the threat makes of the powers that arrive at these places.

    `fades` multiply the powers of the source and of the jamming in the first slot.
    """
    scenario = threat.scenario
    hiding_mw = arriving.interference_mw + threat.noise_mw
    if scenario.first_hop is None:
        return Overheard(places, arriving.message_mw / hiding_mw, hiding_mw)

    angles_deg = np.broadcast_to(places.angles_deg, np.shape(hiding_mw + places.angles_deg))
    other_mw = arriving.forwarded_noise_mw + arriving.an_mw
    exponent = 0 if threat.noiseless else scenario.path_loss.exponent

    def sinr_at(distances_m: FloatArray) -> FloatArray:
        rest_mw = other_mw + threat.noise_mw * (distances_m / places.distances_m) ** exponent
        source, jamming = first_slot(scenario, angles_deg, distances_m, threat.antennas)
        first = source * fades[0], jamming * fades[1]
        return both_slots(*first, arriving.message_mw / rest_mw, arriving.jamming_mw / rest_mw)

    if not isinstance(threat, GuardSector):
        return Overheard(places, sinr_at(places.distances_m), hiding_mw)
    nearest_m = 0.0 if threat.noiseless else places.distances_m
    distances_m, sinr = best_distances(scenario, sinr_at, angles_deg, nearest_m)
    return Overheard(replace(places, distances_m=distances_m), sinr, hiding_mw)


def overheard_of(sent: Transmission, threat: Threat, places: Places) -> Overheard:
    """What the threat hears of a transmission, allowing for the errors of a table."""
    if len(places) <= _PLACES_AT_ONCE:
        gains = channel_of(threat.scenario).gains(places)
        return overheard(threat, places, sent.leaky_powers(gains, threat.errors(places)))
    half = len(places) // 2
    first = overheard_of(sent, threat, places[:half])
    second = overheard_of(sent, threat, places[half:])
    return Overheard(
        first.places + second.places,
        np.append(first.sinr, second.sinr),
        np.append(first.hiding_mw, second.hiding_mw),
    )


def find_peaks(sent: Transmission, threat: Sector | SitePlaces) -> Overheard:
    """Where the threat's SINR has a local maximum. On a site, that is every covered place."""
    if isinstance(threat, SitePlaces):
        heard = overheard_of(sent, threat, threat.places)
        covered = np.argsort(-heard.sinr)[threat.spared :]
        return Overheard(heard.places[covered], heard.sinr[covered], heard.hiding_mw[covered])

    sector = threat.distinct_part

    def ratio(points: FloatArray) -> tuple[FloatArray, FloatArray]:
        heard = overheard_of(sent, sector, sector.places(*points.T))
        return heard.sinr, heard.hiding_mw

    points = local_maxima(ratio, search_axes(sector), most=_panels(sector))
    return overheard_of(sent, sector, sector.places(*points.T))


def search_axes(sector: Sector) -> list[FloatArray]:
    """The grid of a search, as the arguments of `sector.places`: angles, and perhaps ranges."""
    angles_deg = np.union1d(sector.grid_deg(_panels(sector)), source_angles_deg(sector))
    if not sector.range_lobes:
        return [angles_deg]
    rings = np.linspace(0, 1, _LEAST_RINGS + int(_PANELS_A_LOBE * sector.range_lobes))
    # A null for plane waves fills in with the least curvature, which makes hills close to it.
    return [angles_deg, np.insert(rings, 1, rings[1] / 8)]


def _panels(sector: Sector) -> int:
    return _LEAST_PANELS + int(_PANELS_A_LOBE * sector.lobes)
