"""The guard zone: the directions that must stay empty, and the sectors that are left."""

import math
from collections.abc import Iterable

import numpy as np
from pydantic import Field

from dmrelay._model.channels import channels, sector_corners_deg, sector_lobes
from dmrelay._model.peaks import local_maxima
from dmrelay._scenario.nodes import Eavesdropper
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, FloatArray, wrap_deg

Span = tuple[float, float]
"""The first and the last of a range of angles, in degrees."""

UNLISTED = "unlisted eavesdropper"

_SLIVER_DEG = 1e-9
_STRAIGHT = 1e-6  # of its length: elements this close to a line stand on it
_MIRRORED = 0.9  # a measured array whose two sides are this alike is a line array
_SAME_CHANNEL = 0.99  # a null on a channel this like the receiver's costs the receiver 20 dB


class GuardSector(Eavesdropper):
    """A range of directions outside the guard zone. The unlisted eavesdropper may be in any.

    Attributes:
        nearest_m: It stands this far from the relay or further. If that is 0, it is `noiseless`,
            and `distance_m` is the receiver's, only to give its channel a scale.
    """

    max_error_deg: float = Field(ge=0, le=180)
    distance_m: float = Field(gt=0)
    nearest_m: float

    @property
    def noiseless(self) -> bool:
        return not self.nearest_m


def named_eavesdroppers(scenario: Scenario) -> list[tuple[str, Eavesdropper]]:
    """All that the worst-case rate covers: the `untrusted_nodes`, and then the guard's sectors."""
    names = [f"eavesdropper {number + 1}" for number in range(len(scenario.eavesdroppers))]
    listed = zip([*names, "harvester"], scenario.untrusted_nodes, strict=False)
    return [*listed, *((UNLISTED, sector) for sector in guard_sectors(scenario))]


def guard_sectors(scenario: Scenario) -> list[GuardSector]:
    """Every direction outside the guard zone in which the array's response is known.

    >>> guarded = dmrelay.load_scenario().with_values({"guard.half_width_deg": 15})
    >>> [sector.span_deg for sector in guard_sectors(guarded)]
    [(-75.0, 75.0), (105.0, 255.0)]
    """
    if not (guard := scenario.guard):
        return []
    spans = without(_known_spans_deg(scenario), guard_wedges_deg(scenario))
    return [
        GuardSector(
            angle_deg=(first + last) / 2,
            max_error_deg=(last - first) / 2,
            distance_m=guard.nearest_m or scenario.receiver.distance_m,
            nearest_m=guard.nearest_m,
        )
        for first, last in spans
    ]


def guard_wedges_deg(scenario: Scenario) -> list[Span]:
    """The guard zone: the receiver's wedge, and then its mirror image if the array is a line."""
    if not scenario.guard:
        return []
    half_deg, centres_deg = scenario.guard.half_width_deg, [scenario.receiver.angle_deg]
    if (axis_deg := line_axis_deg(scenario)) is not None:
        centres_deg.append(wrap_deg(2 * axis_deg - centres_deg[0]))
    return [(centre - half_deg, centre + half_deg) for centre in centres_deg]


def unknown_spans_deg(scenario: Scenario) -> list[Span]:
    """Directions outside the guard zone that a measured table lacks. No rate covers them."""
    if not (wedges := guard_wedges_deg(scenario)):
        return []
    return without([_circle_deg(scenario)], [*wedges, *_known_spans_deg(scenario)])


def grating_lobes_deg(scenario: Scenario) -> list[float]:
    """Directions outside the guard zone whose channel is the receiver's, so no design helps."""
    receiver = channels(scenario, scenario.receiver.angle_deg, 1.0)
    edges_deg, found = np.ravel(guard_wedges_deg(scenario)), list[float]()

    def likeness(angles_deg: FloatArray) -> FloatArray:
        return _likeness(channels(scenario, angles_deg, 1.0), receiver)

    for sector in guard_sectors(scenario) if scenario.array.elements > 1 else ():
        grid_deg = sector_corners_deg(scenario, sector, 8 + int(4 * sector_lobes(scenario, sector)))
        peaks_deg = local_maxima(likeness, grid_deg, cells=16 + int(sector_lobes(scenario, sector)))
        # A peak at the edge of the zone is only the flank of the receiver's own lobe.
        apart_deg = abs(wrap_deg(peaks_deg[:, None] - edges_deg)).min(axis=1)
        found += peaks_deg[(likeness(peaks_deg) > _SAME_CHANNEL) & (apart_deg > 1)].tolist()
    return found


def distinct_part(scenario: Scenario, node: Eavesdropper) -> Eavesdropper:
    """The half of a guard sector that is enough to search, where the other half mirrors it."""
    mirrored = scenario.is_mirrored and not scenario.first_hop
    if not (
        isinstance(node, GuardSector)
        and mirrored
        and abs(math.remainder(node.angle_deg, 180)) < _SLIVER_DEG
    ):
        return node
    half_deg = node.max_error_deg / 2
    centre_deg = half_deg if np.cos(np.radians(node.angle_deg)) > 0 else 180 - half_deg
    return node.model_copy(update={"angle_deg": centre_deg, "max_error_deg": half_deg})


def _circle_deg(scenario: Scenario) -> Span:
    """One turn, cut at the receiver so that no sector is cut in two."""
    return scenario.receiver.angle_deg, scenario.receiver.angle_deg + 360


def _known_spans_deg(scenario: Scenario) -> list[Span]:
    table = scenario.array.response
    if table is None or any(last - first >= 360 for first, last in table.spans_deg):
        return [_circle_deg(scenario)]
    return [(first, last) for first, last in table.spans_deg if last > first]


def without(spans: list[Span], holes: Iterable[Span]) -> list[Span]:
    """What the holes leave of the spans, each with its centre between -90 and 270 degrees."""
    for first, last in holes:
        for turn in range(-1080, 1081, 360):
            sides = (((a, min(b, first + turn)), (max(a, last + turn), b)) for a, b in spans)
            spans = [(a, b) for pair in sides for a, b in pair if b - a > _SLIVER_DEG]
    turns = [((a + b) / 2 + 90) // 360 * 360 for a, b in spans]
    return sorted((a - turn, b - turn) for (a, b), turn in zip(spans, turns, strict=True))


def line_axis_deg(scenario: Scenario) -> float | None:
    """The direction of the line that the elements stand on, if there is one."""
    array = scenario.array
    if scenario.guard and scenario.guard.axis_deg is not None:
        return scenario.guard.axis_deg
    if table := array.response:
        angles_deg = np.arange(30.0, 151.0, 5)
        angles_deg = angles_deg[table.covers(angles_deg) & table.covers(-angles_deg)]
        if len(angles_deg) < 3:
            return None
        alike = np.median(_likeness(table.at(angles_deg), table.at(-angles_deg))) >= _MIRRORED
        return 0.0 if alike else None
    if array.is_uniform_line:
        return 0.0
    positions = array.element_positions_wavelengths
    _, extents, axes = np.linalg.svd(positions - positions.mean(axis=0), full_matrices=False)
    straight = extents[1:].sum() <= _STRAIGHT * extents[0]
    return float(np.degrees(np.arctan2(axes[0, 1], axes[0, 0]))) if straight else None


def _likeness(a: ComplexArray, b: ComplexArray) -> FloatArray:
    """|a^H b|^2 / (|a|^2 |b|^2) for each row: 1 for channels that differ only by a factor."""
    powers = np.vecdot(a, a).real * np.vecdot(b, b).real
    return np.asarray(np.abs(np.vecdot(a, b)) ** 2 / np.where(powers > 0, powers, 1))
