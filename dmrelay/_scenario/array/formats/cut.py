"""From a file's spheres and frequencies to one curve an element and polarisation."""

import math
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from dmrelay._errors import InputError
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
    if frequency_hz >= 1e9:
        return f"{frequency_hz / 1e9:g} GHz"
    return f"{frequency_hz / 1e6:g} MHz" if frequency_hz >= 1e6 else f"{frequency_hz:g} Hz"


def at_frequency(path: Path, pattern: ParsedPattern, wanted_hz: float | None) -> ParsedPattern:
    """The traces at the file's only frequency, or at the one that is wanted."""
    held_hz = sorted({trace.frequency_hz for trace in pattern.traces if trace.frequency_hz})
    if not held_hz:
        return pattern
    nearest_hz = min(held_hz, key=lambda held: abs(held - (wanted_hz or 0)))
    if wanted_hz:
        tolerance = SAME_FREQUENCY if held_hz[1:] else _SAME_BAND
        is_settled = math.isclose(nearest_hz, wanted_hz, rel_tol=tolerance)
    else:
        is_settled = len(held_hz) == 1
    if not is_settled:
        raise InputError(
            f"{path}: is for {first_few(list(map(hertz, held_hz)))}. Choose one under [array], as "
            f"frequency_hz = {nearest_hz:g}. In the file, a frequency with no unit is in hertz."
        )
    doubts = pattern.doubts
    if wanted_hz and not math.isclose(nearest_hz, wanted_hz, rel_tol=SAME_FREQUENCY):
        doubts = [*doubts, f"is for {hertz(nearest_hz)}, and frequency_hz is {hertz(wanted_hz)}."]
    traces = [trace for trace in pattern.traces if trace.frequency_hz in (None, nearest_hz)]
    return replace(pattern, traces=traces, doubts=doubts)


def in_plane(path: Path, pattern: ParsedPattern, plane: Plane | None) -> tuple[ParsedPattern, str]:
    """One trace for each element and polarisation, along one cut, and that cut in words."""
    groups: dict[tuple[object, ...], list[Trace]] = defaultdict(list)
    for trace in pattern.traces:
        groups[trace.element, trace.polarisation].append(trace)
    traces = []
    doubts = list(pattern.doubts)
    words = ""
    for cuts in groups.values():
        angles_deg = np.concatenate([cut.angles_deg for cut in cuts])
        field = np.concatenate([cut.field for cut in cuts])
        thetas_deg = [cut.theta_deg for cut in cuts if cut.theta_deg is not None]
        if thetas_deg:
            theta_deg = np.concatenate(thetas_deg)
            directions = theta_deg + 1j * angles_deg
            angles_deg, words, doubt = _cut(path, theta_deg, angles_deg, plane)
            doubts.append(doubt)
            kept = np.flatnonzero(np.isfinite(angles_deg))
            if len(np.unique(directions[kept])) <= len(kept) / 2:
                raise InputError(f"{path}: gives each direction several times. Export one sweep.")
            # A sphere reaches some directions twice, as at its poles or with a negative theta.
            kept = kept[np.unique(angles_deg[kept].round(6), return_index=True)[1]]
            angles_deg, field = angles_deg[kept], field[kept]
        traces.append(replace(cuts[0], angles_deg=angles_deg, field=field, theta_deg=None))
    return replace(pattern, traces=traces, doubts=list(filter(None, doubts))), words


def _cut(
    path: Path, theta_deg: FloatArray, phi_deg: FloatArray, plane: Plane | None
) -> tuple[FloatArray, str, str]:
    """Each direction's angle in the cut or NaN, the cut in words, and any doubt about it."""
    theta_deg = np.where(theta_deg > 180, theta_deg - 360, theta_deg)
    side = _side(phi_deg, phi_deg[0])
    doubt = ""
    if plane in ("xz", "yz"):
        side = _side(phi_deg, 0 if plane == "xz" else 90)
        angles_deg = (270 - side * theta_deg) % 360 - 180
        words = f"the {plane} plane, with the angle from {plane[0]} towards z"
    elif plane is None and np.isfinite(side).all():
        if np.ptp(theta_deg) == 0:
            raise InputError(f"{path}: holds one line of sight only. Export a cut or a sphere.")
        angles_deg = side * theta_deg
        words = f"the cut phi = {phi_deg[0]:g} degrees, with theta as the angle"
        doubt = (
            f"holds only {words}, so 0 is along z. For 90 along z, set response_plane = "
            '"xz" or "yz" under [array].'
        )
    else:
        cone_deg = abs(theta_deg[0]) if plane is None and np.ptp(theta_deg) == 0 else 90
        on_cone = np.abs(np.abs(theta_deg) - cone_deg) < _ON_PLANE_DEG
        turned_deg = np.where(theta_deg < 0, phi_deg + np.where(phi_deg > 180, -180, 180), phi_deg)
        angles_deg = np.where(on_cone, turned_deg, np.nan)
        if np.ptp(phi_deg) > 359 and np.any(on_cone & (theta_deg > 0)):
            angles_deg[theta_deg < 0] = np.nan  # the positive half holds the whole circle
        words = f"the plane theta = {cone_deg:g} degrees, with phi as the angle"
        if abs(cone_deg - 90) >= _ON_PLANE_DEG:
            doubt = f"holds only {words}."
    if len(np.unique(angles_deg[np.isfinite(angles_deg)])) < 3:
        raise InputError(
            f"{path}: holds fewer than 3 directions in {words}. Export that plane, or choose "
            'another under [array]: response_plane = "xy", "xz" or "yz".'
        )
    return angles_deg, words, doubt


def _side(phi_deg: FloatArray, axis_deg: float) -> FloatArray:
    """1 where phi is along the axis, -1 where it is opposite, and NaN elsewhere."""
    offset_rad = np.radians(phi_deg - axis_deg)
    along = np.abs(np.sin(offset_rad)) < np.radians(_ON_PLANE_DEG)
    return np.where(along, np.sign(np.cos(offset_rad)), np.nan)
