"""An element's own pattern: its amplitude against the angle, which is 1 at broadside."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from dmrelay._units import FloatArray

Pattern = Literal["isotropic", "patch"]

_PATCH_EXPONENT = 1.5
_PATCH_BACK_DB = -18.0
_PATCH_FLOOR = 10 ** (_PATCH_BACK_DB / 20)
_PATCH_KNEE_DEG = float(np.degrees(np.arcsin(_PATCH_FLOOR ** (1 / _PATCH_EXPONENT))))
PATCH_KNEES_DEG = np.array([_PATCH_KNEE_DEG, 180 - _PATCH_KNEE_DEG])
"""Where a patch's main lobe meets its floor."""


def patch_amplitude(angles_deg: ArrayLike) -> FloatArray:
    """cos^1.5 of the angle off broadside, and 18 dB down from near endfire to the back.

    >>> (20 * np.log10(patch_amplitude([90, 30, 0, -90]))).round().tolist()
    [0.0, -9.0, -18.0, -18.0]
    """
    ahead = np.maximum(np.sin(np.radians(np.asarray(angles_deg, float))), 0)
    return np.asarray(np.maximum(ahead**_PATCH_EXPONENT, _PATCH_FLOOR))
