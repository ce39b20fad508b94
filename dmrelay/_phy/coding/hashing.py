"""The invertible two-universal hash (v, r) -> v + T r over GF(2), for a Toeplitz matrix T."""

from dataclasses import dataclass

import numpy as np

from dmrelay._units import Bits

_TILE = 1 << 17  # rows and columns multiplied at once, which bounds the memory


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
        """The message."""
        return mixed[: -self.random_bits] ^ self._times(mixed[-self.random_bits :])

    def invert(self, message: Bits, random: Bits) -> Bits:
        """Of all the words that hash to `message`, the one that ends in `random`."""
        return np.concatenate([message ^ self._times(random), random])

    def _times(self, vector: Bits) -> Bits:
        product = np.zeros(len(self.diagonals) - self.random_bits + 1, np.uint8)
        for column in range(0, len(vector), _TILE):
            part = vector[column : column + _TILE]
            diagonals = self.diagonals[len(vector) - column - len(part) :]
            for row in range(0, len(product), _TILE):
                rows = product[row : row + _TILE]
                rows ^= _convolve(diagonals[row : row + len(rows) + len(part) - 1], part)
        return product


def _convolve(long: Bits, short: Bits) -> Bits:
    """The parity of each full overlap. The FFT's rounding stays below 1e-9 of a count."""
    from scipy import fft

    size = fft.next_fast_len(len(long), real=True)
    spectrum = fft.rfft(long.astype(float), size) * fft.rfft(short.astype(float), size)
    counts = fft.irfft(spectrum, size)[len(short) - 1 : len(long)]
    return (np.rint(counts).astype(np.int32) & 1).astype(np.uint8)
