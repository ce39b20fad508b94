"""The one search for the places in a sector where an eavesdropper hears best."""

from collections.abc import Callable

import numpy as np

from dmrelay._model.channels import sector_corners_deg, sector_lobes
from dmrelay._model.eavesdropping import Powers, eavesdropper_sinr, own_noise_mw, source_angles_deg
from dmrelay._model.guard import distinct_part
from dmrelay._model.peaks import local_maxima
from dmrelay._scenario.nodes import Eavesdropper
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import FloatArray

PowersAt = Callable[[FloatArray, float], Powers]
"""What the relay sends to some angles at one distance."""

_ANGLES_AT_ONCE = 2048  # which bounds the memory of a search over the plane
_STEEP = 0.3  # a larger step in ln(interference) on the grid may hide a narrow null


def find_peaks(scenario: Scenario, node: Eavesdropper, powers_at: PowersAt) -> FloatArray:
    """Three rows: the angle, the distance and the linear SINR of each local maximum."""
    node, noise_mw = distinct_part(scenario, node), own_noise_mw(scenario, node)

    def sinr(angles_deg: FloatArray) -> FloatArray:
        return np.asarray(overheard(scenario, node, powers_at, angles_deg)[1])

    def quietness(angles_deg: FloatArray) -> FloatArray:
        powers = powers_at(angles_deg, node.distance_m)
        return -np.log(powers.an_mw + powers.forwarded_noise_mw + noise_mw)

    peaks_deg = np.array([node.angle_deg])
    if node.max_error_deg:
        panels = 64 + int(16 * sector_lobes(scenario, node))
        grid_deg = sector_corners_deg(scenario, node, panels)
        # A null of the AN can hide a spike of SINR that is far narrower than any grid.
        if np.abs(np.diff(quietness(grid_deg))).max() > _STEEP:
            grid_deg = np.union1d(grid_deg, local_maxima(quietness, grid_deg, panels))
        grid_deg = np.union1d(grid_deg, source_angles_deg(scenario, node))
        peaks_deg = local_maxima(sinr, grid_deg, panels)
    return np.vstack([peaks_deg, overheard(scenario, node, powers_at, peaks_deg)])


def overheard(
    scenario: Scenario, node: Eavesdropper, powers_at: PowersAt, angles_deg: FloatArray
) -> FloatArray:
    """Two rows: the eavesdropper's best distance at each angle, and its linear SINR there."""
    starts = range(0, len(angles_deg) or 1, _ANGLES_AT_ONCE)
    parts = (angles_deg[start : start + _ANGLES_AT_ONCE] for start in starts)
    return np.hstack(
        [eavesdropper_sinr(scenario, node, at, powers_at(at, node.distance_m)) for at in parts]
    )
