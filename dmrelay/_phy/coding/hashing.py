"""The invertible two-universal hash (v, r) -> v + T r over GF(2), for a Toeplitz matrix T."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from dmrelay._units import Bits, ComplexArray

_SHORTEST_FFT = 1 << 15  # with a shorter one, the calls cost more than their work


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
        """T times a vector, as a convolution by overlap-save. Its rounding is below 1e-6."""
        spectrum = fft.rfft(vector.astype(float), self._size)
        pieces = []
        for stretch in self._stretches:
            counts = fft.irfft(stretch * spectrum, self._size)[self.random_bits - 1 :]
            pieces.append(np.rint(counts).astype(np.int32) & 1)
        return np.concatenate(pieces)[: self._message_bits].astype(np.uint8)

    @property
    def _message_bits(self) -> int:
        return len(self.diagonals) - self.random_bits + 1

    @property
    def _size(self) -> int:
        """Three times the vector's length was fastest, as a short transform stays in the cache."""
        wanted = min(max(3 * self.random_bits, _SHORTEST_FFT), len(self.diagonals))
        return int(fft.next_fast_len(wanted, real=True))

    @cached_property
    def _stretches(self) -> list[ComplexArray]:
        """The spectrum of each stretch of the diagonals. They overlap by the vector's length."""
        size = self._size
        starts = range(0, self._message_bits, size - self.random_bits + 1)
        return [fft.rfft(self.diagonals[start:][:size].astype(float), size) for start in starts]
