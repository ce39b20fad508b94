"""The invertible two-universal hash (v, r) -> v + T r over GF(2), for a Toeplitz matrix T."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from dmrelay._units import Bits, ComplexArray


@dataclass(frozen=True, eq=False)
class ToeplitzHash:
    """T[i, j] = diagonals[i - j + random_bits - 1]. For uniform diagonals, T r is uniform too.

    >>> toeplitz = ToeplitzHash(np.array([1, 0, 1, 1], np.uint8), random_bits=2)
    >>> mixed = toeplitz.invert(np.array([0, 0, 0], np.uint8), np.array([1, 1], np.uint8))
    >>> mixed, toeplitz(mixed)
    (array([1, 1, 0, 1, 1], dtype=uint8), array([0, 0, 0], dtype=uint8))
    """

    diagonals: Bits
    """As many as the message's bits and the random bits together, less one."""
    random_bits: int

    def __call__(self, mixed: Bits) -> Bits:
        """The message in a word."""
        return mixed[: -self.random_bits] ^ self._times(mixed[-self.random_bits :])

    def invert(self, message: Bits, random: Bits) -> Bits:
        """Of all the words that hash to `message`, the one that ends in `random`."""
        return np.concatenate([message ^ self._times(random), random])

    def _times(self, vector: Bits) -> Bits:
        """T times a vector, as a convolution. Its rounding stays below 1e-6 of a count."""
        spectrum = self._spectrum * fft.rfft(vector.astype(float), self._size)
        counts = fft.irfft(spectrum, self._size)[self.random_bits - 1 : len(self.diagonals)]
        return np.asarray(np.rint(counts).astype(np.int32) & 1, np.uint8)

    @property
    def _size(self) -> int:
        """The circular convolution wraps round only into counts that are not used."""
        return int(fft.next_fast_len(len(self.diagonals), real=True))

    @cached_property
    def _spectrum(self) -> ComplexArray:
        return np.asarray(fft.rfft(self.diagonals.astype(float), self._size))
