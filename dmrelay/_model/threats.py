"""Threats: each eavesdropper, with the set of places where it may stand."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dmrelay._model.channels import channel
from dmrelay._model.guard import Span, open_spans_deg
from dmrelay._scenario.array.patterns import PATCH_KNEES_DEG
from dmrelay._scenario.nodes import Eavesdropper, Node
from dmrelay._scenario.places import NO_ROW, Place, Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import FloatArray

UNLISTED = "unlisted eavesdropper"

_ROUNDING = 1e-24  # of the receiver's power: the noise that is left to a noiseless eavesdropper
_SLIVER_DEG = 1e-9


@dataclass(frozen=True)
class Threat:
    """An eavesdropper that may stand at any of a set of places.

    Attributes:
        scenario: The scenario that declares it.
        name: What tables and messages call it.
        antennas: How many antennas it combines. They share the channel, and not the noise.
        noiseless: Whether it hears the relay with no noise of its own.
        exact: Whether a table's gains are taken as they stand, with no allowance for errors.
    """

    scenario: Scenario = field(compare=False, repr=False)
    name: str
    antennas: int = field(default=1, kw_only=True)
    noiseless: bool = field(default=False, kw_only=True)
    exact: bool = field(default=False, kw_only=True)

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
        table = self.scenario.array.response
        if self.exact or table is None:
            return np.zeros(places.angles_deg.shape)
        return table.error_at(places.angles_deg)


@dataclass(frozen=True)
class Sector(Threat):
    """An arc of places around `centre`, which reaches `max_error_deg` to each side."""

    centre: Place
    max_error_deg: float = 0.0

    @classmethod
    def of(cls, scenario: Scenario, node: Node, name: str = "") -> "Sector":
        """The places of a listed node. Only an eavesdropper has more than one."""
        sector = cls(scenario, name, node.place)
        if isinstance(node, Eavesdropper):
            sector = replace(sector, max_error_deg=node.max_error_deg)
        table = scenario.array.response
        if table and not sector.max_error_deg and table.has_row_at(node.angle_deg):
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
        return self.scenario.array.aperture_wavelengths * math.radians(2 * self.max_error_deg)

    @property
    def distinct_part(self) -> "Sector":
        """The part that is enough to search."""
        return self

    def places(self, angles_deg: ArrayLike) -> Places:
        """The sector's places at these angles."""
        row = NO_ROW if self.centre.row is None else self.centre.row
        return Places.on_arc(angles_deg, self.distance_m, row)

    def grid_deg(self, panels: int) -> FloatArray:
        """The sector cut into equal panels, and again wherever the array's response has a kink."""
        first_deg, last_deg = self.span_deg
        array = self.scenario.array
        kinks_deg = np.empty(0)
        if array.response:
            kinks_deg = array.response.angles_deg
        elif array.pattern == "patch":
            kinks_deg = PATCH_KNEES_DEG
        kinks_deg = first_deg + (kinks_deg - first_deg) % 360
        even_deg = np.linspace(first_deg, last_deg, panels + 1)
        return np.union1d(even_deg, kinks_deg[kinks_deg < last_deg])


@dataclass(frozen=True)
class GuardSector(Sector):
    """A range of directions outside the guard zone, at `nearest_m` or further.

    If that is 0, it is `noiseless`, and the centre has the receiver's distance only to give its
    channel a scale.
    """

    nearest_m: float = 0.0

    @property
    def distinct_part(self) -> "GuardSector":
        """One half of the sector, if the other half mirrors it."""
        on_axis = abs(math.remainder(self.angle_deg, 180)) < _SLIVER_DEG
        if not (on_axis and self.scenario.is_mirrored) or self.scenario.first_hop:
            return self
        half_deg = self.max_error_deg / 2
        forwards = math.cos(math.radians(self.angle_deg)) > 0
        centre_deg = half_deg if forwards else 180 - half_deg
        return replace(self, centre=Place(centre_deg, self.distance_m), max_error_deg=half_deg)


def threats(scenario: Scenario) -> list[Sector]:
    """All that the worst-case rate covers: the listed threats, and then the unlisted ones."""
    return [*listed_threats(scenario), *guard_sectors(scenario)]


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
            noiseless=not nearest_m,
        )
        for first_deg, last_deg in open_spans_deg(scenario)
    ]


def named_eavesdroppers(scenario: Scenario) -> list[tuple[str, Sector]]:  # MOVING
    return [(threat.name, threat) for threat in threats(scenario)]
