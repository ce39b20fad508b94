"""The channels that a scenario describes, from the relay to any place."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dmrelay._errors import InputError
from dmrelay._model.site import TabledSite, rectangular_room
from dmrelay._scenario.array.antenna import Array
from dmrelay._scenario.array.patterns import patch_amplitude
from dmrelay._scenario.array.response import Response
from dmrelay._scenario.nodes import Node
from dmrelay._scenario.places import NO_ROW, Channel, Place, Places
from dmrelay._scenario.scenario import Scenario, as_scenario
from dmrelay._scenario.tables import PathLoss
from dmrelay._units import ComplexArray, FloatArray, from_db

_TOUCHING = 1e-9


@dataclass(frozen=True)
class IdealArray:
    """Elements in free space. On a line, h_n = sqrt(g/N) exp(-j 2 pi (n - (N-1)/2) s cos(angle)).

    Positions in a plane and an element's pattern generalise this. Where the range in wavelengths
    is known, the waves are spherical.
    """

    array: Array
    path_loss: PathLoss

    def gains(self, places: Places) -> ComplexArray:
        array = self.array
        power = self.path_loss.gain(places.distances_m) * from_db(array.gain_db) / array.elements
        amplitudes = np.sqrt(power)
        if array.pattern == "patch":
            amplitudes *= patch_amplitude(places.angles_deg)
        curvatures = curvatures_at(array, places)
        if curvatures.any():
            positions = array.element_positions_wavelengths @ [1, 1j]
            waves = spherical_waves(positions - positions.mean(), places.angles_deg, curvatures)
        elif array.is_uniform_line:  # powers of one phasor spare most exponentials
            steps_rad = (
                2 * np.pi * array.spacing_wavelengths * np.cos(np.radians(places.angles_deg))
            )
            steps = np.exp(1j * steps_rad)[..., None].repeat(array.elements, axis=-1)
            steps[..., 0] = np.exp(-0.5j * (array.elements - 1) * steps_rad)
            waves = steps.cumprod(axis=-1)
        else:
            positions = array.element_positions_wavelengths @ [1, 1j]
            directions = np.exp(-1j * np.radians(places.angles_deg))[..., None]
            waves = np.exp(2j * np.pi * (positions * directions).real)
        return np.asarray(waves * amplitudes[..., None])


@dataclass(frozen=True)
class MeasuredArray:
    """A measured response times one `scale`, with the path loss on top."""

    response: Response
    scale: float
    path_loss: PathLoss

    def gains(self, places: Places) -> ComplexArray:
        rows = self.response.at(places.angles_deg.ravel())
        rows = rows.reshape(*places.angles_deg.shape, rows.shape[1])
        amplitudes = self.scale * np.sqrt(self.path_loss.gain(places.distances_m))
        return np.asarray(rows * amplitudes[..., None])


@dataclass(frozen=True, eq=False)
class AmendedChannel:
    """A channel whose gains to a few places are known better, as from a sounding."""

    base: Channel
    known: Mapping[Place, ComplexArray]

    def gains(self, places: Places) -> ComplexArray:
        matches = {place: _is_at(places, place) for place in self.known}
        rest = ~np.any([np.zeros(places.rows.shape, bool), *matches.values()], axis=0)
        others = self.base.gains(places[rest])
        gains = np.empty((*rest.shape, others.shape[-1]), complex)
        gains[rest] = others
        for place, there in matches.items():
            gains[there] = self.known[place]
        return gains


def _is_at(places: Places, place: Place) -> NDArray[np.bool_]:
    if place.row is not None:
        return np.asarray(places.rows == place.row)
    same = (places.angles_deg == place.angle_deg) & (places.distances_m == place.distance_m)
    return np.asarray(same & (places.rows == NO_ROW))


def channel_of(scenario: Scenario) -> Channel:
    """The channel that the scenario was given, or else the one that it describes."""
    if scenario.given_channel:
        return scenario.given_channel
    array = scenario.array
    if array.response:
        at_receiver = _level(array.response, scenario.receiver.angle_deg)
        scale = math.sqrt(from_db(array.gain_db)) / at_receiver
        return MeasuredArray(array.response, scale, scenario.path_loss)
    ideal = IdealArray(array, scenario.path_loss)
    site = scenario.site
    if site is None:
        return ideal
    if site.table is None:
        return rectangular_room(site, array)
    source = scenario.source
    if source is None or source.place.row is not None:
        return TabledSite(site.table)
    [ideal_gains] = ideal.gains(Places.of([source.place]))
    return AmendedChannel(TabledSite(site.table), {source.place: ideal_gains})


@lru_cache(maxsize=4)  # a search asks for the channel at each of its steps
def _level(response: Response, angle_deg: float) -> float:
    return float(np.linalg.norm(response.at(np.array([angle_deg]))))


def channels(scenario: Scenario | str, angles_deg: ArrayLike, distance_m: float) -> ComplexArray:
    """The channel h from the relay to each angle.

    Args:
        scenario: It gives the array and the path loss.
        angles_deg: The directions from the array's axis.
        distance_m: The distance from the relay, which sets the path gain g.

    Returns:
        One row for each angle, shape (angles, N).

    >>> scenario = dmrelay.load_scenario("paper")
    >>> channels(scenario, [60, 90, 110], distance_m=10).shape
    (3, 6)
    """
    return channel_of(as_scenario(scenario)).gains(Places.on_arc(angles_deg, distance_m)).conj()


def channel(scenario: Scenario | str, node: Node | None) -> ComplexArray:
    """The channel h of one node at its nominal place, after any `harvester.split`.

    Args:
        scenario: It gives the array and the path loss.
        node: Any node, such as `scenario.receiver`.

    Returns:
        One entry for each element, shape (N,).

    >>> scenario = dmrelay.load_scenario("paper")
    >>> float(np.linalg.norm(channel(scenario, scenario.receiver)).round(6))  # 10 m over 80 m
    0.125
    """
    scenario = as_scenario(scenario)
    if node is None:
        raise InputError(f"{scenario.origin}: it lacks this node, such as a source or a harvester.")
    [gains] = channel_of(scenario).gains(Places.of([node.place]))
    return np.asarray(gains.conj() * math.sqrt(scenario.share_of(node)))


def source_gains(scenario: Scenario) -> ComplexArray:
    """sqrt(Ps) h_s: what each element receives of a unit symbol, in sqrt(mW).

    With no source, the first element's input is the symbol itself.
    """
    if scenario.source is None:
        return np.eye(1, scenario.array.elements, dtype=complex).ravel()
    return math.sqrt(scenario.power.source_mw) * channel(scenario, scenario.source)


def jamming_gains(scenario: Scenario) -> ComplexArray:
    """The same for the receiver's jamming in the first slot. They are 0 if it does not jam."""
    if not (scenario.first_hop and scenario.first_hop.jam_mw):
        return np.zeros(scenario.array.elements, complex)
    gains = channel_of(scenario).gains(Places.of([scenario.receiver.place])).ravel()
    return math.sqrt(scenario.first_hop.jam_mw) * gains.conj()


def within_response(scenario: Scenario, reported_deg: float) -> float:
    """A positioner may stop a little beyond a measured table. Its last row then stands in."""
    table = scenario.array.response
    return table.nearest_covered_deg(reported_deg) if table else reported_deg


def curvatures_at(array: Array, places: Places) -> FloatArray:
    """One over each place's range in wavelengths, or 0 where that is not known."""
    by_distance = array.wavelength_m / places.distances_m if array.frequency_hz else 0.0
    return np.where(np.isnan(places.curvatures), by_distance, places.curvatures)


def spherical_waves(
    positions: ComplexArray, angles_deg: FloatArray, curvatures: FloatArray
) -> ComplexArray:
    """(d / r) exp(-j 2 pi (r - d)), at r from each element and d = 1 / curvature from the origin.

    `positions` are the elements' x + jy. All lengths are in wavelengths.
    """
    turned = positions * np.exp(-1j * np.radians(angles_deg))[..., None]
    curvatures = curvatures[..., None]
    stretch = np.abs(1 - curvatures * turned).clip(_TOUCHING)  # r / d
    lead = (2 * turned.real - curvatures * np.abs(positions) ** 2) / (1 + stretch)  # d - r
    return np.asarray(np.exp(2j * np.pi * lead) / stretch)


def likeness(a: ComplexArray, b: ComplexArray) -> FloatArray:
    """|a^H b|^2 / (|a|^2 |b|^2) for each row: 1 for channels that differ only by a factor."""
    powers = np.vecdot(a, a).real * np.vecdot(b, b).real
    return np.asarray(np.abs(np.vecdot(a, b)) ** 2 / np.where(powers > 0, powers, 1))
