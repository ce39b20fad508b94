"""From a file's spheres and frequencies to one curve an element and polarisation."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np

from dmrelay._files.faults import ContentError
from dmrelay._files.numbers import first_few
from dmrelay._scenario.array.formats.trace import ParsedPattern, Plane, Trace
from dmrelay._units import FloatArray

SAME_FREQUENCY = 0.005
_SAME_BAND = 0.05  # a lone pattern may stand in for its whole band, and no further
_ON_PLANE_DEG = 0.01


def hertz(frequency_hz: float) -> str:
    """A frequency as engineers write it.

    >>> hertz(2.45e9), hertz(868e6)
    ('2.45 GHz', '868 MHz')
    """
    for unit, size_hz in (("GHz", 1e9), ("MHz", 1e6)):
        if frequency_hz >= size_hz:
            return f"{frequency_hz / size_hz:g} {unit}"
    return f"{frequency_hz:g} Hz"


def keep_frequency(pattern: ParsedPattern, wanted_hz: float | None) -> None:
    """Keep the traces at the file's only frequency, or at the one that is wanted."""
    held_hz = sorted({trace.frequency_hz for trace in pattern.traces} - {0})
    if not held_hz:
        return
    target_hz = wanted_hz or held_hz[0]
    nearest_hz = min(held_hz, key=lambda held: abs(held - target_hz))
    is_same = math.isclose(nearest_hz, target_hz, rel_tol=SAME_FREQUENCY)
    is_settled = math.isclose(nearest_hz, target_hz, rel_tol=_SAME_BAND)
    if len(held_hz) > 1:
        is_settled = is_same and wanted_hz is not None
    if not is_settled:
        raise ContentError(
            f"is for {first_few(map(hertz, held_hz))}. Choose one under [array], as "
            f"frequency_hz = {nearest_hz:g}. In the file, a frequency with no unit is in hertz."
        )
    if not is_same:
        pattern.doubts.append(f"is for {hertz(nearest_hz)}, which is not quite frequency_hz.")
    pattern.traces = [trace for trace in pattern.traces if trace.frequency_hz in (0, nearest_hz)]


def keep_plane(pattern: ParsedPattern, plane: Plane | None) -> None:
    """Keep one trace for each element and polarisation, along one cut, in the elements' order."""
    groups: dict[object, list[Trace]] = defaultdict(list)
    for trace in sorted(pattern.traces, key=lambda trace: trace.element):
        groups[trace.element, trace.polarisation].append(trace)
    pattern.traces = []
    for cuts in groups.values():
        angles_deg = np.concatenate([cut.angles_deg for cut in cuts])
        field = np.concatenate([cut.field for cut in cuts])
        thetas_deg = [cut.theta_deg for cut in cuts if cut.theta_deg is not None]
        if thetas_deg:
            theta_deg = np.concatenate(thetas_deg)
            if len(np.unique(theta_deg + 1j * angles_deg)) <= len(field) / 2:
                raise ContentError("gives each direction several times. Export one sweep.")
            angles_deg = _cut(pattern, theta_deg, angles_deg, plane)
            # A sphere reaches some directions twice, as at its poles or with a negative theta.
            _, kept = np.unique(angles_deg.round(6), return_index=True)
            kept = kept[np.isfinite(angles_deg[kept])]
            if len(kept) < 3:
                raise ContentError(
                    f"holds fewer than 3 directions in {pattern.cut}. Export that plane, or "
                    'choose another under [array]: response_plane = "xy", "xz" or "yz".'
                )
            angles_deg = angles_deg[kept]
            field = field[kept]
        pattern.traces.append(replace(cuts[0], angles_deg=angles_deg, field=field))


def _cut(
    pattern: ParsedPattern, theta_deg: FloatArray, phi_deg: FloatArray, plane: Plane | None
) -> FloatArray:
    """Each direction's angle in the cut, or NaN. `pattern` is told which cut that is."""
    theta_deg = np.where(theta_deg > 180, theta_deg - 360, theta_deg)
    if plane in ("xz", "yz"):
        pattern.cut = f"the {plane} plane, with the angle from {plane[0]} towards z"
        side = _side(phi_deg, 0 if plane == "xz" else 90)
        return (270 - side * theta_deg) % 360 - 180
    side = _side(phi_deg, phi_deg[0])
    if plane is None and np.isfinite(side).all():
        pattern.cut = f"the cut phi = {phi_deg[0]:g} degrees, with theta as the angle"
        pattern.doubts.append(
            f"holds only {pattern.cut}, so 0 is along z. For 90 along z, set response_plane = "
            '"xz" or "yz" under [array].'
        )
        return side * theta_deg
    cone_deg = abs(theta_deg[0]) if plane is None and np.ptp(theta_deg) == 0 else 90
    pattern.cut = f"the plane theta = {cone_deg:g} degrees, with phi as the angle"
    if abs(cone_deg - 90) >= _ON_PLANE_DEG:
        pattern.doubts.append(f"holds only {pattern.cut}.")
    on_cone = np.abs(np.abs(theta_deg) - cone_deg) < _ON_PLANE_DEG
    if np.ptp(phi_deg) > 359 and np.any(on_cone & (theta_deg > 0)):
        on_cone &= theta_deg > 0  # that half holds the whole circle
    opposite_deg = phi_deg + np.where(phi_deg > 180, -180, 180)
    return np.where(on_cone, np.where(theta_deg < 0, opposite_deg, phi_deg), np.nan)


def _side(phi_deg: FloatArray, axis_deg: float) -> FloatArray:
    """1 where phi is along the axis, -1 where it is opposite, and NaN elsewhere."""
    offset_rad = np.radians(phi_deg - axis_deg)
    along = np.abs(np.sin(offset_rad)) < np.radians(_ON_PLANE_DEG)
    return np.where(along, np.sign(np.cos(offset_rad)), np.nan)
