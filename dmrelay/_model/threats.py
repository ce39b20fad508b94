"""Threats: each eavesdropper, with the set of places where it may stand."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dmrelay._errors import InputError
from dmrelay._model.channels import channel
from dmrelay._model.guard import Span, empty_radius_wavelengths, guard_wedges_deg, open_spans_deg
from dmrelay._model.site import site_places
from dmrelay._scenario.array.patterns import PATCH_KNEES_DEG
from dmrelay._scenario.nodes import Eavesdropper, Node
from dmrelay._scenario.places import NO_ROW, Place, Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import FloatArray

UNLISTED = "unlisted eavesdropper"
UNHEARD = "unheard"
"""The name of a table's rows that could not be measured. Each counts as uncovered."""

_ROUNDING = 1e-24  # of the receiver's power: the noise that is left to a noiseless eavesdropper
_SLIVER_DEG = 1e-9
_FLATTEST = 1e-7  # a plane wave comes from ten million wavelengths away
_LEAST_PLACES = 10  # fewer leave over a quarter of a site uncovered
_LEAST_TO_FIT = 400  # with fewer, a design gains less than the places that it uses up
_RISK = 0.05
_LEVEL = 0.99  # of the worst place's SINR
_LEVEL_BY_CHANCE = 3


@dataclass(frozen=True)
class Threat:
    """An eavesdropper that may stand at any of a set of places.

    Attributes:
        scenario: The scenario that declares it.
        name: What tables and messages call it.
        antennas: How many antennas it combines. They share the channel, and not the noise.
        noiseless: Whether it hears the relay with no noise of its own.
        exact: Whether a table's gains are taken as they stand, with no allowance for errors.
        drift: How far the elements' gains may drift on top of that, as a share of their norm.
    """

    scenario: Scenario = field(compare=False, repr=False)
    name: str
    antennas: int = field(default=1, kw_only=True)
    noiseless: bool = field(default=False, kw_only=True)
    exact: bool = field(default=False, kw_only=True)
    drift: float = field(default=0.0, kw_only=True)

    @cached_property
    def noise_mw(self) -> float:
        """Its own noise, as one antenna would need it to hear as well as all of them."""
        scenario = self.scenario
        if not self.noiseless:
            return scenario.power.noise_mw / self.antennas
        receiver = channel(scenario, scenario.receiver)
        return _ROUNDING * scenario.power.relay_mw * float(np.vdot(receiver, receiver).real)

    def errors(self, places: Places) -> FloatArray:
        """How far the true gains to these places may be off, as a share of their norm."""
        response = self.scenario.array.response
        table = self.scenario.site and self.scenario.site.table
        errors = np.full(places.rows.shape, self.drift)
        if response and not self.exact:
            errors += response.error_at(places.angles_deg)
        if table and table.error_variance is not None and not self.exact:
            mean_power = np.mean(np.abs(table.gains[places.rows]) ** 2, axis=-1)
            errors += np.sqrt(table.error_variance[places.rows] / mean_power)
        return errors


@dataclass(frozen=True)
class Sector(Threat):
    """An arc of places around `centre`, which reaches `max_error_deg` to each side."""

    centre: Place
    max_error_deg: float = 0.0

    @classmethod
    def of(cls, scenario: Scenario, node: Node, name: str = "") -> "Sector":
        """The places of a listed node. Only an eavesdropper has more than one."""
        if isinstance(node, Eavesdropper):
            sector = cls(scenario, name, node.place, node.max_error_deg, antennas=node.antennas)
        else:
            sector = cls(scenario, name, node.place)
        table = scenario.array.response
        is_point = not (scenario.guard or sector.max_error_deg)
        if table and is_point and table.has_lone_row_at(node.angle_deg):
            return replace(sector, exact=True)
        return sector

    @property
    def angle_deg(self) -> float:
        return self.centre.angle_deg

    @property
    def distance_m(self) -> float:
        return self.centre.distance_m

    @property
    def span_deg(self) -> Span:
        """The first and the last angle."""
        return self.angle_deg - self.max_error_deg, self.angle_deg + self.max_error_deg

    @property
    def lobes(self) -> float:
        """How many of the array's narrowest lobes fit in the sector, which sets a grid's size."""
        array = self.scenario.array
        lobes_per_rad = array.aperture_wavelengths
        if self.scenario.site and self.max_error_deg:  # echoes fade every half wavelength
            lobes_per_rad += 2 * self.distance_m / array.wavelength_m
        return lobes_per_rad * math.radians(2 * self.max_error_deg)

    @property
    def range_lobes(self) -> float:
        """The cycles by which the outer elements' phases change over the sector's ranges."""
        return 0.0

    @property
    def distinct_part(self) -> Self:
        """The part that is enough to search. The first slot has no mirror image."""
        return self if self.scenario.first_hop else self.mirrored_half

    @property
    def mirrored_half(self) -> Self:
        """One half of the sector if the relay's signal in the other mirrors it, or else all."""
        on_axis = abs(math.remainder(self.angle_deg, 180)) < _SLIVER_DEG
        if not (on_axis and self.scenario.is_mirrored):
            return self
        half_deg = self.max_error_deg / 2
        forwards = math.cos(math.radians(self.angle_deg)) > 0
        centre_deg = half_deg if forwards else 180 - half_deg
        return replace(self, centre=Place(centre_deg, self.distance_m), max_error_deg=half_deg)

    def places(self, angles_deg: ArrayLike, nearness: ArrayLike = 1.0) -> Places:
        """The sector's places at these angles. `nearness` runs from 0 to 1 over its ranges."""
        row = NO_ROW if self.centre.row is None else self.centre.row
        return Places.on_arc(angles_deg, self.distance_m, row)

    def grid_deg(self, panels: int) -> FloatArray:
        """The sector cut into equal panels, and again wherever the array's response has a kink."""
        first_deg, last_deg = self.span_deg
        array = self.scenario.array
        even_deg = np.linspace(first_deg, last_deg, panels + 1)
        if not array.response and array.pattern == "isotropic":
            return np.unique(even_deg)
        kinks_deg = array.response.angles_deg if array.response else PATCH_KNEES_DEG
        kinks_deg = first_deg + (kinks_deg - first_deg) % 360
        return np.union1d(even_deg, kinks_deg[kinks_deg < last_deg])


@dataclass(frozen=True)
class GuardSector(Sector):
    """A range of directions outside the guard zone, at `nearest_m` or further.

    If that is 0, it is `noiseless`, and the centre has the receiver's distance only to give its
    channel a scale. Its waves run from plane ones to those of the `nearest_wavelengths`.
    """

    nearest_m: float = 0.0
    nearest_wavelengths: float = math.inf

    @property
    def range_lobes(self) -> float:
        return self._radius_wavelengths * math.tan(self._widest_view_rad / 2)

    def places(self, angles_deg: ArrayLike, nearness: ArrayLike = 1.0) -> Places:
        if not self.range_lobes:
            return super().places(angles_deg)
        # Equal steps in the angle under which the array is seen are about equal steps of phase.
        view_rad = self._widest_view_rad * np.asarray(nearness)
        curvatures = np.tan(view_rad) / self._radius_wavelengths
        distances_m = np.asarray(self.distance_m)
        if self.scenario.array.frequency_hz:
            distances_m = self.scenario.array.wavelength_m / np.maximum(curvatures, _FLATTEST)
        return Places.on_arc(angles_deg, distances_m, curvature=curvatures)

    @cached_property
    def _radius_wavelengths(self) -> float:
        positions = self.scenario.array.element_positions_wavelengths
        return float(np.linalg.norm(positions - positions.mean(axis=0), axis=1).max())

    @property
    def _widest_view_rad(self) -> float:
        return math.atan2(self._radius_wavelengths, self.nearest_wavelengths)


@dataclass(frozen=True)
class SitePlaces(Threat):
    """The places of a site that the guard zone leaves open, taken as random samples of the room.

    Attributes:
        places: All of them.
        outage: The share of them that a rate may leave uncovered.
        unheard: How many more places could not be measured.
    """

    places: Places
    outage: float = 0.0
    unheard: int = 0

    @property
    def spared(self) -> int:
        """How many of the places may be left uncovered."""
        return math.floor(self.outage * len(self.places) + 1e-9)

    @property
    def for_fitting(self) -> NDArray[np.bool_]:
        """The places that a design may be fitted to. Only the others can vouch for it."""
        count = len(self.places)
        if count < _LEAST_TO_FIT:
            return np.zeros(count, bool)
        return np.asarray(np.random.default_rng(0).permutation(count) < count // 2)

    def uncovered_share(self, sinr: FloatArray, claimed_sinr: float) -> float:
        """With 95 % confidence, the most of the room that beats a claim, given each place's SINR.

        It is the Clopper-Pearson limit. A design may be the better of a fitted one and white AN,
        by these very places, so each of the two gets half of the risk.

        Weights that were fitted to the places leave many of them level with the worst. Those are
        what held the fit in place, and each counts as a failure (Campi and Garatti, "Wait-and-judge
        scenario optimization", Math. Programming 167, 2018).
        """
        from scipy.special import betaincinv  # which is slow to load

        failed = sinr > claimed_sinr
        level = ~failed & (sinr > _LEVEL * claimed_sinr)
        if np.count_nonzero(level) > _LEVEL_BY_CHANCE:
            failed |= level
        witnesses = np.append(failed[~self.for_fitting], np.ones(self.unheard, bool))
        failures = np.count_nonzero(witnesses)
        if failures == len(witnesses):
            return 1.0
        return float(betaincinv(failures + 1, len(witnesses) - failures, 1 - _RISK / 2))


def threats(scenario: Scenario) -> list[Sector | SitePlaces]:
    """All that the worst-case rate covers: the listed threats, and then the unlisted ones."""
    site = site_threat(scenario)
    return [*listed_threats(scenario), *([site] if site else guard_sectors(scenario))]


def site_threat(scenario: Scenario) -> SitePlaces | None:
    """The unlisted eavesdropper of a site. Without coordinates, no zone keeps it from any row."""
    return _open_places(scenario) if scenario.site and scenario.guard else None


@lru_cache(maxsize=4)
def _open_places(scenario: Scenario) -> SitePlaces:
    site = scenario.site
    guard = scenario.guard
    assert site
    assert guard
    places = site_places(scenario)
    receiver = scenario.receiver.place
    is_open = places.rows != receiver.row
    names = site.table.names if site.table else ()
    unheard = [row for row, name in enumerate(names) if name == UNHEARD]
    is_open[unheard] = False
    if site.has_coordinates:
        offsets_m = places.positions_m - Places.of([receiver]).positions_m
        if site.table and site.table.positions_m is not None:  # which may have heights too
            offsets_m = site.table.positions_m - site.table.positions_m[receiver.row]
        is_open &= np.linalg.norm(offsets_m, axis=1) > guard.radius_m
        is_open &= places.distances_m >= guard.nearest_m
        for first_deg, last_deg in guard_wedges_deg(scenario):
            is_open &= (places.angles_deg - first_deg) % 360 > last_deg - first_deg
    count = np.count_nonzero(is_open)
    if count < _LEAST_PLACES:
        raise InputError(
            f"{scenario.origin}: site: only {count} of its places lie outside the guard zone, "
            f"which says too little of the room. Give at least {_LEAST_PLACES}, or shrink the "
            "zone. With 800 places, a rate covers all but 1 % of a room."
        )
    return SitePlaces(
        scenario,
        UNLISTED,
        places[is_open],
        guard.outage,
        len(unheard),
        antennas=guard.antennas,
        noiseless=not guard.nearest_m,
    )


def listed_threats(scenario: Scenario) -> list[Sector]:
    """The listed eavesdroppers, and then the harvester if it is not trusted."""
    named = [each for each in scenario.nodes if each.role == "eavesdropper"]
    listed = [Sector.of(scenario, each.node, each.name) for each in named]
    if scenario.harvester and not scenario.harvester.trusted:
        listed.append(Sector.of(scenario, scenario.harvester, "harvester"))
    return listed


def guard_sectors(scenario: Scenario) -> list[GuardSector]:
    """Every direction outside the guard zone in which the array's response is known.

    >>> [sector.span_deg for sector in guard_sectors(dmrelay.load_scenario("guarded"))]
    [(-75.0, 75.0), (105.0, 255.0)]
    """
    if scenario.guard is None:
        return []
    nearest_m = scenario.guard.nearest_m
    distance_m = nearest_m or scenario.receiver.distance_m
    return [
        GuardSector(
            scenario,
            UNLISTED,
            centre=Place((first_deg + last_deg) / 2, distance_m),
            max_error_deg=(last_deg - first_deg) / 2,
            nearest_m=nearest_m,
            nearest_wavelengths=empty_radius_wavelengths(scenario) or math.inf,
            antennas=scenario.guard.antennas,
            noiseless=not nearest_m,
        )
        for first_deg, last_deg in open_spans_deg(scenario)
    ]
