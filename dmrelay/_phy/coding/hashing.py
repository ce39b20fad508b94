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
        """The message in each row of `mixed`."""
        return mixed[..., : -self.random_bits] ^ self._times(mixed[..., -self.random_bits :])

    def invert(self, message: Bits, random: Bits) -> Bits:
        """Of all the words that hash to `message`, the one that ends in `random`."""
        return np.concatenate([message ^ self._times(random), random])

    def _times(self, vectors: Bits) -> Bits:
        """T times each row, as FFT convolutions. Their rounding stays below 1e-9 of a count."""
        from scipy import fft

        rows = len(self.diagonals) - self.random_bits + 1
        product = np.zeros((*vectors.shape[:-1], rows), np.uint8)
        for column in range(0, self.random_bits, _TILE):
            part = vectors[..., column : column + _TILE]
            width = part.shape[-1]
            diagonals = self.diagonals[self.random_bits - column - width :]
            size = fft.next_fast_len(min(rows, _TILE) + width - 1, real=True)
            spectra = fft.rfft(part.astype(float), size)
            for row in range(0, rows, _TILE):
                tile = product[..., row : row + _TILE]
                window = diagonals[row : row + tile.shape[-1] + width - 1]
                counts = fft.irfft(spectra * fft.rfft(window.astype(float), size), size)
                tile ^= (counts[..., width - 1 : len(window)] + 0.5).astype(np.int32) & 1 == 1
        return product
