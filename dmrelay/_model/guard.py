"""The guard zone: the directions that must stay empty, and those that are left."""

from collections.abc import Iterable

import numpy as np

from dmrelay._model.channels import channels, likeness
from dmrelay._model.peaks import smooth_maxima
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import FloatArray, wrap_deg

Span = tuple[float, float]
"""The first and the last of a range of angles, in degrees."""

_SLIVER_DEG = 1e-9
_STRAIGHT = 1e-6  # of its length: elements this close to a line stand on it
_MIRRORED = 0.9  # a measured array whose two sides are this alike is a line array
_SAME_CHANNEL = 0.99  # a null on a channel this like the receiver's costs the receiver 20 dB
_FLANK_DEG = 1.0  # a peak this near to the zone's edge is the flank of the receiver's own lobe
_POINTS_A_LOBE = 4


def guard_wedges_deg(scenario: Scenario) -> list[Span]:
    """The guard zone: the receiver's wedge, and then its mirror image if the array is a line."""
    half_deg = scenario.guard and scenario.guard.half_width_deg
    if not half_deg or (scenario.site and not scenario.site.has_coordinates):
        return []
    centres_deg = [scenario.receiver.angle_deg]
    axis_deg = line_axis_deg(scenario)
    if axis_deg is not None:
        centres_deg.append(wrap_deg(2 * axis_deg - scenario.receiver.angle_deg))
    return [(centre - half_deg, centre + half_deg) for centre in centres_deg]


def open_spans_deg(scenario: Scenario) -> list[Span]:
    """The directions outside the guard zone in which the array's response is known."""
    wedges_deg = guard_wedges_deg(scenario)
    if scenario.site or not wedges_deg:
        return []
    return without(_known_spans_deg(scenario), wedges_deg)


def empty_radius_wavelengths(scenario: Scenario) -> float | None:
    """The least range that a guard zone in free space covers. A measured response has no range."""
    array = scenario.array
    if scenario.guard is None or scenario.site or array.response:
        return None
    if scenario.guard.nearest_m and array.frequency_hz:
        return scenario.guard.nearest_m / array.wavelength_m
    return array.far_field_wavelengths


def unknown_spans_deg(scenario: Scenario) -> list[Span]:
    """Directions outside the guard zone that a measured table lacks. No rate covers them."""
    wedges_deg = guard_wedges_deg(scenario)
    if not wedges_deg:
        return []
    return without([_circle_deg(scenario)], [*wedges_deg, *_known_spans_deg(scenario)])


def grating_lobes_deg(scenario: Scenario) -> list[float]:
    """Directions outside the guard zone whose channel is the receiver's, so no design helps."""
    if scenario.array.elements == 1 or not open_spans_deg(scenario):
        return []
    distance_m = scenario.receiver.distance_m
    receiver = channels(scenario, scenario.receiver.angle_deg, distance_m)
    edges_deg = np.ravel(guard_wedges_deg(scenario))

    def like_receiver(angles_deg: FloatArray) -> FloatArray:
        return likeness(channels(scenario, angles_deg, distance_m), receiver)

    found_deg: list[float] = []
    for first_deg, last_deg in open_spans_deg(scenario):
        lobes = scenario.array.aperture_wavelengths * np.radians(last_deg - first_deg)
        grid_deg = np.linspace(first_deg, last_deg, 9 + int(_POINTS_A_LOBE * lobes))
        peaks_deg = smooth_maxima(like_receiver, grid_deg)
        from_edge_deg = abs(wrap_deg(peaks_deg[:, None] - edges_deg)).min(axis=1)
        same = like_receiver(peaks_deg) > _SAME_CHANNEL
        found_deg += peaks_deg[same & (from_edge_deg > _FLANK_DEG)].tolist()
    return found_deg


def without(spans: list[Span], holes: Iterable[Span]) -> list[Span]:
    """What the holes leave of the spans, each with its centre between -90 and 270 degrees."""
    for hole_first, hole_last in holes:
        for turn in range(-1080, 1081, 360):
            before = [(first, min(last, hole_first + turn)) for first, last in spans]
            after = [(max(first, hole_last + turn), last) for first, last in spans]
            spans = [(first, last) for first, last in before + after if last - first > _SLIVER_DEG]
    centred = []
    for first, last in spans:
        turn_deg = ((first + last) / 2 + 90) // 360 * 360
        centred.append((first - turn_deg, last - turn_deg))
    return sorted(centred)


def line_axis_deg(scenario: Scenario) -> float | None:
    """The direction of the line that the elements stand on, if there is one."""
    if scenario.guard and scenario.guard.axis_deg is not None:
        return scenario.guard.axis_deg
    table = scenario.array.response
    if table:
        angles_deg = np.arange(30.0, 151.0, 5)
        angles_deg = angles_deg[table.covers(angles_deg) & table.covers(-angles_deg)]
        if len(angles_deg) < 3:
            return None
        alike = np.median(likeness(table.at(angles_deg), table.at(-angles_deg)))
        return 0.0 if alike >= _MIRRORED else None
    if scenario.array.is_uniform_line:
        return 0.0
    positions = scenario.array.element_positions_wavelengths
    _, extents, axes = np.linalg.svd(positions - positions.mean(axis=0), full_matrices=False)
    if extents[1:].sum() > _STRAIGHT * extents[0]:
        return None
    return float(np.degrees(np.arctan2(axes[0, 1], axes[0, 0])))


def _circle_deg(scenario: Scenario) -> Span:
    """A full circle, cut at the receiver so that no sector is cut in two."""
    return scenario.receiver.angle_deg, scenario.receiver.angle_deg + 360


def _known_spans_deg(scenario: Scenario) -> list[Span]:
    table = scenario.array.response
    if table is None or any(last - first >= 360 for first, last in table.spans_deg):
        return [_circle_deg(scenario)]
    return [(first, last) for first, last in table.spans_deg if last > first]
