"""Bits and Gaussian noise from AES-CTR: secret when keyed by the OS, repeatable when seeded."""

import hashlib
import math
import os
from functools import cache
from typing import Self

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from numpy.typing import NDArray

from dmrelay._units import Bits, Samples

_CHUNK = 1 << 16  # samples drawn at once, so that the work stays in the cache
_ZEROS = memoryview(bytes(6 * _CHUNK))


class Keystream:
    """A source of randomness that gives the same values in every version of dmrelay and NumPy."""

    def __init__(self, key: bytes) -> None:
        self._cipher = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()

    @classmethod
    def secret(cls) -> Self:
        """Keyed by the operating system. The key is never stored."""
        return cls(os.urandom(32))

    @classmethod
    def seeded(cls, *labels: int | str) -> Self:
        """The same stream for the same labels, and an independent one for any others."""
        return cls(hashlib.sha256("/".join(map(str, labels)).encode()).digest())

    def bits(self, count: int) -> Bits:
        """Fair bits, one to a byte."""
        packed = self._cipher.update(bytes(-(-count // 8)))
        return np.unpackbits(np.frombuffer(packed, np.uint8), count=count)

    def gaussian(self, *shape: int, power: float = 1.0) -> Samples:
        """CN(0, power) by the Box-Muller transform. The tail is whole up to 6.7 deviations."""
        noise = np.empty(math.prod(shape), np.complex64)
        for start in range(0, len(noise), _CHUNK):
            count = min(_CHUNK, len(noise) - start)
            words = self._cipher.update(_ZEROS[: 6 * count])
            radius = np.frombuffer(words, "<u4", count).astype(np.float32)
            radius += 0.5
            radius *= 2.0**-32
            np.log(radius, out=radius)
            radius *= -power
            np.sqrt(radius, out=radius)
            phase = np.frombuffer(words, "<u2", offset=4 * count).astype(np.intp)
            # The two parts of a draw are independent, so they need not share a sample.
            parts = noise[start : start + count].view(np.float32).reshape(2, count)
            for part, table in zip(parts, _cosines_and_sines(), strict=True):
                table.take(phase, out=part, mode="wrap")  # the default mode copies `out`
                part *= radius
        return noise.reshape(shape)


@cache
def _cosines_and_sines() -> NDArray[np.float32]:
    """For each phase of 16 bits. Looking them up takes half the time of computing them."""
    phase_rad = np.arange(1 << 16) * math.pi * 2.0**-15
    return np.array([np.cos(phase_rad), np.sin(phase_rad)], np.float32)
