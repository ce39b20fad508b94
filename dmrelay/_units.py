"""Array types, decibels and degrees."""

import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]
ComplexArray = NDArray[np.complexfloating[Any, Any]]
Samples = NDArray[np.complex64]
"""Time runs along axis 0; several channels are columns, as on the wire."""
Bits = NDArray[np.uint8]
Quantity = TypeVar("Quantity", float, FloatArray)
"""One number or many. A function that takes it returns the same kind."""

LIGHT_M_PER_S = 299_792_458.0
DB_PER_NEPER = 20 / math.log(10)
NOISELESS_GAIN = 1e8  # 80 dB more from the relay leaves nothing of a node's own noise
_SMALLEST_RATIO = 1e-30


def from_db(level_db: Quantity) -> Quantity:
    """A power ratio from dB, or mW from dBm.

    >>> from_db(30.0)
    1000.0
    """
    power: Quantity = 10.0 ** (level_db / 10.0)
    return power


def to_db(power: Quantity) -> Quantity:
    """dB from a power ratio, or dBm from mW. Zero gives -300, so files hold finite numbers.

    >>> to_db(100.0), to_db(0.0)
    (20.0, -300.0)
    """
    level_db = 10.0 * np.log10(np.maximum(power, _SMALLEST_RATIO))
    return level_db if isinstance(power, np.ndarray) else float(level_db)


def wrap_deg(angles_deg: Quantity) -> Quantity:
    """The same directions, from -180 to 180 degrees."""
    return (angles_deg + 180) % 360 - 180
