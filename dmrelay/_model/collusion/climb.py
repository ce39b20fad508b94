"""From combinations of angles to the peaks of the coalition's SINR above them, by Newton's method.

At a lab's SNR a peak or a ridge is far narrower than any grid. The mean square error
1 / (1 + SINR) has a wide, nearly quadratic valley there, so the steps are taken on that.
"""

import numpy as np

from dmrelay._model.collusion.coalition import Coalition, whitener
from dmrelay._units import FloatArray

_MAX_STEPS = 60  # a peak takes about 5, and a curved ridge some tens
_SETTLED = 1e-7  # a step that promises less than this share of 1 + SINR is not taken
_DIFFERENCE = 1e-3  # of a cell: rounding and truncation both leave a derivative six digits
_FLAT = 1e-9  # a curvature that keeps the step finite where the SINR does not vary


def climb(
    coalition: Coalition, starts_deg: FloatArray, cell_deg: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The peak above each start, and its SINR.

    A step's reach starts at one cell of the grid, grows while steps pay, and shrinks if one fails.
    """
    low_deg, high_deg = coalition.sectors_deg
    at_deg, reach = starts_deg.copy(), np.ones(len(starts_deg))
    sinr, slope, curvature = _expand(coalition, at_deg, cell_deg)
    for _ in range(_MAX_STEPS):
        held = np.where(slope > 0, at_deg >= high_deg, at_deg <= low_deg)
        step = _newton_step(slope, curvature, ~held, reach)
        moving = np.flatnonzero((slope * step).sum(axis=1) > _SETTLED)
        if not len(moving):
            break
        trial_deg = np.clip(at_deg + step * cell_deg, low_deg, high_deg)[moving]
        trial = _expand(coalition, trial_deg, cell_deg)
        better = trial[0] > sinr[moving]
        length = np.abs(step[moving]).max(axis=1)
        reach[moving] = np.where(better, np.maximum(reach[moving], 4 * length), length / 4)
        for old, new in zip((at_deg, sinr, slope, curvature), (trial_deg, *trial), strict=True):
            old[moving[better]] = new[better]
    return at_deg, sinr


def _newton_step(
    slope: FloatArray, curvature: FloatArray, free: FloatArray, reach: FloatArray
) -> FloatArray:
    """Along each principal axis, to the top if there is one, and no further than `reach`."""
    values, axes = np.linalg.eigh(curvature * free[:, None] * free[:, :, None])
    along = (axes.mT @ (slope * free)[..., None])[..., 0] / np.maximum(-values, _FLAT)
    along = np.clip(along, -reach[:, None], reach[:, None])
    return np.asarray((axes @ along[..., None])[..., 0] * free)


def _expand(
    coalition: Coalition, at_deg: FloatArray, cell_deg: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The SINR, and the gradient and Hessian of -MSE over the MSE, for angles counted in cells.

    They follow from the ridge regression of `coalition.py`, by variable projection.
    """
    low_deg, high_deg = coalition.sectors_deg
    delta_deg = _DIFFERENCE * cell_deg
    mid_deg = np.clip(at_deg, low_deg + delta_deg, high_deg - delta_deg)  # a table may end there
    rows, below, mid, above = coalition.rows(
        np.array([at_deg, mid_deg - delta_deg, mid_deg, mid_deg + delta_deg])
    )
    first, second = (above - below) / (2 * _DIFFERENCE), (above - 2 * mid + below) / _DIFFERENCE**2

    whiten = whitener(rows[..., 1:])
    white = whiten @ rows
    sinr = (np.abs(white[..., 0]) ** 2).sum(axis=1)
    e = whiten.conj().mT @ white[..., :1]
    z = white[..., 1:].conj().mT @ white[..., :1]
    e_first, e_second = (part[..., :1] - part[..., 1:] @ z for part in (first, second))

    pull = first[..., 1:].conj().mT * e.mT
    shift = whiten * e_first.mT - white[..., 1:] @ pull
    own = np.eye(len(cell_deg)) * (e.conj() * e_second)
    scale = 2 / (1 + sinr[:, None, None])
    slope = scale * (e.conj() * e_first).real
    curvature = scale * (shift.conj().mT @ shift - pull.conj().mT @ pull + own).real
    return sinr, slope[..., 0], curvature - 2 * slope * slope.mT
