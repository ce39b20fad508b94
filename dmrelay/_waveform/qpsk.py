"""Gray-coded QPSK of unit power: the I bit, then the Q bit, and 0 maps to +1."""

import numpy as np

from dmrelay._units import Bits, ComplexArray, Samples


def modulate(bits: Bits) -> Samples:
    """One symbol for each pair of bits.

    >>> (modulate(np.array([0, 1, 1, 1], np.uint8)) * np.sqrt(2)).round()
    array([ 1.-1.j, -1.-1.j])
    """
    levels = bits.astype(np.float32)
    levels *= -(2**0.5)
    levels += 0.5**0.5
    return levels.view(np.complex64)


def decide(symbols: ComplexArray) -> Bits:
    """The bits of the nearest symbols.

    >>> decide(np.array([0.2 - 3j, -1 - 0.1j]))
    array([0, 1, 1, 1], dtype=uint8)
    """
    return (np.ascontiguousarray(symbols, np.complex64).view(np.float32) < 0).view(np.uint8)
