"""A few places that stand for all of a threat's, and the problem against them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dmrelay._design.design import Array
from dmrelay._design.problem import Problem, reduce
from dmrelay._errors import InputError
from dmrelay._model.channels import channel, channel_of, likeness
from dmrelay._model.first_slot import clear_of_source, first_slot_sinr
from dmrelay._model.model import Model
from dmrelay._model.peaks import highest_in_cells
from dmrelay._model.threats import GuardSector, Sector, SitePlaces, Threat
from dmrelay._scenario.places import Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import FloatArray

_LEAST_PANELS = 8
_PANELS_A_LOBE = 3
_MAX_CUTS = 3000  # in the first grid. The time grows with their cube, and is minutes at this many
_SITE_CUTS = 64  # in a round
_LOUD = 0.3  # of the first slot's highest SINR
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_MISSED = 1.5e-4  # a peak counts as missed if it has this much more of 1 + SINR than is allowed


@dataclass(frozen=True, eq=False)
class Cuts:
    """Eavesdroppers at single places.

    Attributes:
        h: A row with the channel of each.
        own_noise: The noise of each, as a share of the scenario's.
        first_slot: The SINR that each has from the first slot.
        errors: How far each channel may be off, as a share of its norm.
    """

    h: Array
    own_noise: FloatArray
    first_slot: FloatArray
    errors: FloatArray

    @classmethod
    def at(cls, threat: Threat, places: Places) -> "Cuts":
        """The threat at each of these places."""
        scenario = threat.scenario
        h = channel_of(scenario).gains(places).conj()
        own_noise = np.full(len(places), 1 / threat.antennas)
        if threat.noiseless:  # the level then makes no difference, so it is the receiver's
            norms = np.linalg.norm(h, axis=1, keepdims=True)
            h *= np.linalg.norm(channel(scenario, scenario.receiver)) / np.where(norms, norms, 1)
            own_noise[:] = 0
        heard = first_slot_sinr(scenario, places.angles_deg, places.distances_m, threat.antennas)
        return cls(h, own_noise, heard, threat.errors(places))

    @classmethod
    def joined(cls, parts: Sequence["Cuts"], elements: int) -> "Cuts":
        """All of these cuts, in their order."""
        none = cls(np.empty((0, elements), complex), *np.empty((3, 0)))
        columns = zip(*(vars(part).values() for part in (none, *parts)), strict=True)
        return cls(*map(np.concatenate, columns))

    def most_like(self, channels: Array, count: int) -> "Cuts":
        """The `count` cuts that are most like each of these rows, and that hear the source best."""
        scores = [likeness(self.h, h) for h in channels]
        if self.first_slot.any():
            scores.append(self.first_slot)
        kept = np.unique(np.argsort(scores)[:, -count:])
        return Cuts(*(column[kept] for column in vars(self).values()))


def problem_at(
    scenario: Scenario, cuts: Sequence[Cuts], groups: Array | None = None, movement_deg: float = 0.0
) -> Problem:
    """The problem against one eavesdropper at each cut, and against any `groups`."""
    every = Cuts.joined(cuts, scenario.array.elements)
    problem = reduce(scenario, list(every.h[:, :, None]), groups, movement_deg)
    return replace(
        problem, own_noise=every.own_noise, first_slot=every.first_slot, errors=every.errors
    )


def first_cuts(scenario: Scenario, threats: Sequence[Sector | SitePlaces]) -> list[Cuts]:
    """A coarse grid over each sector, and a site's places that are most like the receiver's."""
    sectors = [threat for threat in threats if isinstance(threat, Sector)]
    sites = [threat for threat in threats if isinstance(threat, SitePlaces)]
    nothing = np.zeros((scenario.array.elements, 1), complex)
    silent = Model(scenario, nothing @ nothing.T, nothing)
    grids: list[tuple[Sector, Places]] = []
    nearer: list[Sector] = []
    for sector in sorted(sectors, key=lambda each: (not each.noiseless, each.distance_m)):
        places = _grid(sector.mirrored_half)
        if scenario.first_hop:
            grids.append((sector, _hearing_the_source(silent, sector, places)))
            continue
        for other in nearer:  # where sectors overlap, the nearest matters most
            places = places[abs(places.angles_deg - other.angle_deg) >= other.max_error_deg]
        nearer.append(sector.mirrored_half)
        grids.append((sector, places))
    count = sum(len(places) for _, places in grids)
    if count > _MAX_CUTS:
        raise InputError(
            f"{scenario.origin}: this array needs {count:,} places to cover the eavesdroppers' "
            f"sectors, and the limit is {_MAX_CUTS:,}. Use fewer elements, narrower sectors or a "
            "larger guard.nearest_m."
        )
    return [Cuts.at(sector, places) for sector, places in grids] + [*map(_most_alike, sites)]


def missed_cuts(model: Model, threats: Sequence[Sector | SitePlaces], allowed: float) -> list[Cuts]:
    """The peaks at which an eavesdropper has more than the `allowed` SINR, a few for each lobe."""
    cuts = []
    for threat in threats:
        peaks = model.peaks(threat)
        missed = 1 + peaks.sinr > (1 + allowed) * (1 + _MISSED)
        if not missed.any():
            continue
        places = peaks.places[missed]
        if isinstance(threat, Sector):
            cell_deg = threat.max_error_deg / _panels(threat) or 1
            places = places[highest_in_cells(places.angles_deg, peaks.sinr[missed], cell_deg)]
        else:  # a site's places come with the highest SINR first
            places = places[:_SITE_CUTS]
        cuts.append(Cuts.at(threat, places))
    return cuts


def _most_alike(site: SitePlaces) -> Cuts:
    scenario = site.scenario
    gains = channel_of(scenario).gains(site.places)
    alike = likeness(gains, channel(scenario, scenario.receiver).conj())
    return Cuts.at(site, site.places[np.argsort(-alike)[site.spared :][:_SITE_CUTS]])


def _grid(sector: Sector) -> Places:
    """Even angles, whose ranges are scattered by the golden ratio. The edges have every range."""
    layers = 1 + int(_PANELS_A_LOBE * sector.range_lobes)
    angles_deg = np.unique(np.linspace(*sector.span_deg, 1 + layers * _panels(sector)))
    places = sector.places(angles_deg, np.arange(len(angles_deg)) * _GOLDEN_RATIO % 1)
    if sector.range_lobes:
        for edge_deg in sector.span_deg:
            places += sector.places(edge_deg, np.linspace(0, 1, 1 + layers))
    return places


def _hearing_the_source(silent: Model, sector: Sector, grid: Places) -> Places:
    """The grid, and the first slot's peaks. An unlisted eavesdropper may also move out to them."""
    peaks = silent.peaks(sector)
    if not isinstance(sector, GuardSector):
        return peaks.places + grid
    moved = silent.overheard(sector, _grid(sector))
    loud = moved.sinr >= _LOUD * peaks.sinr.max()
    clear = clear_of_source(sector.scenario, grid.angles_deg, grid.distances_m)
    return peaks.places + moved.places[loud] + grid[clear]


def _panels(sector: Sector) -> int:
    """Widely spaced elements have many lobes, but few of them can limit a design at once."""
    lobes = min(sector.lobes, 2 * sector.scenario.array.elements)
    return _LEAST_PANELS + int(_PANELS_A_LOBE * lobes)
