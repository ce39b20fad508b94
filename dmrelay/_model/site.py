"""The channel of a site: a table of gains, or a rectangular room by the image method."""

import itertools
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from dmrelay._errors import InputError
from dmrelay._scenario.array.antenna import Array
from dmrelay._scenario.array.patterns import patch_amplitude
from dmrelay._scenario.places import NO_ROW, Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._scenario.site import Material, Site
from dmrelay._scenario.site_table import SiteTable
from dmrelay._units import LIGHT_M_PER_S, ComplexArray, FloatArray, from_db

ROOM_PLACES = 4000
"""How many places, drawn at random, stand for a rectangular room."""

# ITU-R P.2040, table 3: the relative permittivity, and c and d of the conductivity c f^d in S/m,
# with f in GHz.
_MATERIALS: dict[Material, tuple[float, float, float]] = {
    "concrete": (5.24, 0.0462, 0.7822),
    "brick": (3.91, 0.0238, 0.16),
    "plasterboard": (2.73, 0.0085, 0.9395),
}
_WALL_THICKNESS_M = 0.2
_VACUUM_F_PER_M = 8.8541878188e-12
_COSINES = np.linspace(0, 1, 4097)  # of the angles of incidence at which reflections are tabled
_VALUES_IN_CACHE = 1 << 15
_TOUCHING_M = 1e-6


@dataclass(frozen=True)
class TabledSite:
    """A `Channel` that knows the places of a table, and no others."""

    table: SiteTable

    def gains(self, places: Places) -> ComplexArray:
        rows = places.rows.copy()
        unknown = rows == NO_ROW
        for index in zip(*np.nonzero(unknown), strict=True):
            x_m, y_m = places[index].positions_m
            try:
                rows[index] = self.table.row_at([x_m, y_m])
            except InputError as error:
                raise InputError(f"the place [{x_m:.4g}, {y_m:.4g}]: {error}") from None
        return np.asarray(self.table.gains[rows])


@dataclass(frozen=True)
class RectangularRoom:
    """A `Channel` to any place at the array's height, from the images of that place in the walls.

    A ray of length r has the gain wavelength / (4 pi r) exp(-j 2 pi r / wavelength), times its
    reflection coefficients. The antennas are vertical, so the walls reflect them as TE waves, and
    the floor and the ceiling as TM waves.
    """

    site: Site
    array: Array

    @cached_property
    def places(self) -> Places:
        """The places that stand for the room. They are the same in every run."""
        positions_m = _anywhere_m(self.site, ROOM_PLACES, np.random.default_rng(0))
        return Places.at_positions(positions_m, np.arange(ROOM_PLACES))

    def gains(self, places: Places) -> ComplexArray:
        if (places.rows != NO_ROW).all():
            return np.asarray(self._gains_of_rows[places.rows])
        gains = self._traced(places.positions_m.reshape(-1, 2))
        return gains.reshape(*places.rows.shape, self.array.elements)

    @cached_property
    def _gains_of_rows(self) -> ComplexArray:
        return self._traced(self.places.positions_m)

    def _traced(self, positions_m: FloatArray) -> ComplexArray:
        gains = np.empty((len(positions_m), self.array.elements), complex)
        piece = max(1, _VALUES_IN_CACHE // (len(self._orders) * self.array.elements))
        for start in range(0, len(gains), piece):
            gains[start : start + piece] = self._sum_of_rays(positions_m[start : start + piece])
        return gains

    def _sum_of_rays(self, positions_m: FloatArray) -> ComplexArray:
        images_m = self._images_m(positions_m)
        directions = images_m / np.linalg.norm(images_m, axis=-1, keepdims=True).clip(_TOUCHING_M)
        strengths = np.full(images_m.shape[:2], from_db(self.array.gain_db / 2), complex)
        for axis, reflection in enumerate(self._reflections):
            coefficients = np.interp(np.abs(directions[..., axis]), _COSINES, reflection)
            strengths *= coefficients ** np.abs(self._orders[:, axis])
        if self.array.pattern == "patch":
            strengths *= patch_amplitude(np.degrees(np.arcsin(directions[..., 1])))

        x_m, y_m = self.array.centred_positions_m.T
        squares_m2 = (images_m[..., :1] - x_m) ** 2 + (images_m[..., 1:2] - y_m) ** 2
        lengths_m = np.sqrt(squares_m2 + images_m[..., 2:] ** 2).clip(_TOUCHING_M)
        phases_rad = 2 * np.pi * lengths_m / self.array.wavelength_m
        rays = np.exp(-1j * phases_rad) / (2 * phases_rad)
        return np.asarray((strengths[:, None] @ rays)[:, 0])

    def _images_m(self, positions_m: FloatArray) -> FloatArray:
        """Each place's images from the array's centre, shape (places, rays, 3)."""
        size_m = np.array(self.site.size_m)
        relay_m = np.array(self.site.relay_m)
        inside_m = relay_m + np.pad(positions_m, [(0, 0), (0, 1)])[:, None]
        mirrored_m = np.where(self._orders % 2, size_m - inside_m, inside_m)
        return np.asarray(mirrored_m + self._orders * size_m - relay_m)

    @cached_property
    def _orders(self) -> FloatArray:
        """For each ray, how many rooms away its image lies along each axis."""
        most = self.site.reflections
        orders = np.array(list(itertools.product(range(-most, most + 1), repeat=3)))
        return np.asarray(orders[np.abs(orders).sum(axis=1) <= most])

    @cached_property
    def _reflections(self) -> list[ComplexArray]:
        """The reflection coefficient of a slab across each axis, at `_COSINES` (ITU-R P.2040)."""
        frequency_hz = LIGHT_M_PER_S / self.array.wavelength_m
        permittivity, factor, exponent = _MATERIALS[self.site.walls]
        conductivity = factor * (frequency_hz / 1e9) ** exponent
        eta = permittivity - 1j * conductivity / (2 * np.pi * frequency_hz * _VACUUM_F_PER_M)
        root = np.sqrt(eta - 1 + _COSINES**2)
        round_trip = np.exp(-4j * np.pi * _WALL_THICKNESS_M * root / self.array.wavelength_m)
        te = (_COSINES - root) / (_COSINES + root)
        tm = (eta * _COSINES - root) / (eta * _COSINES + root)
        return [r * (1 - round_trip) / (1 - r**2 * round_trip) for r in (te, te, tm)]


rectangular_room = lru_cache(maxsize=4)(RectangularRoom)
"""`RectangularRoom`, which keeps its traced places for the scenarios that share it."""


def site_places(scenario: Scenario) -> Places:
    """All of the site's places, by row. Rows with no coordinates get the receiver's."""
    site = scenario.site
    assert site
    if site.table is None:
        return rectangular_room(site, scenario.array).places
    rows = np.arange(len(site.table.gains))
    if site.table.positions_m is None:
        return Places.on_arc(scenario.receiver.angle_deg, scenario.receiver.distance_m, rows)
    return Places.at_positions(site.table.positions_m, rows)


def random_places(scenario: Scenario, count: int, generator: np.random.Generator) -> Places:
    """Places anywhere in a rectangular room, or rows of a table."""
    site = scenario.site
    assert site
    if site.table is None:
        return Places.at_positions(_anywhere_m(site, count, generator))
    return site_places(scenario)[generator.integers(len(site.table.gains), size=count)]


def _anywhere_m(site: Site, count: int, generator: np.random.Generator) -> FloatArray:
    low_m, high_m = site.corners_m
    return np.asarray(generator.uniform(low_m, high_m, (count, 2)))
