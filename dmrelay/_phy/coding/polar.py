"""Arikan's polar code in systematic form, and its successive-cancellation decoder.

A codeword of 2^s bits is (a + b, b) for two codewords a and b of half the length. The decoder
finds a first and then b. It stops early at the four kinds of subcode whose likeliest word is one
array operation (Sarkis et al., "Fast Polar Decoders", 2014).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dmrelay._units import Bits

Llrs = NDArray[np.float32]
"""log(P(0) / P(1)) for each bit."""
Flags = NDArray[np.bool_]
_Decoder = Callable[[Llrs], Flags]

_CERTAIN_LLR = np.float32(30)  # exp(-30) vanishes beside 1 in single precision


@dataclass(frozen=True, eq=False)
class PolarCode:
    """The code whose `free` bit channels carry data. The data stands in those places of a codeword.

    `free` is a power of two long. With a place it must hold all those whose index has more ones.

    >>> code = PolarCode(np.array([0, 0, 0, 1, 0, 1, 1, 1], bool))
    >>> code.encode(np.array([1, 0, 1, 1], np.uint8))
    array([0, 0, 1, 1, 0, 0, 1, 1], dtype=uint8)
    >>> code.decode(np.array([2, -1, -2, -2, 2, 2, -2, -2], np.float32))
    array([0, 0, 1, 1, 0, 0, 1, 1], dtype=uint8)
    """

    free: Flags

    def encode(self, data: Bits) -> Bits:
        """The codeword that has `data` in its free places."""
        word = np.zeros(len(self.free), np.uint8)
        word[self.free] = data
        return _transform(_transform(word) & self.free)

    def decode(self, llrs: Llrs) -> Bits:
        """The codeword that successive cancellation finds."""
        return self._decoder(llrs).view(np.uint8)

    @cached_property
    def _decoder(self) -> _Decoder:
        return _decoder_for(self.free.tobytes())


def _transform(bits: Bits) -> Bits:
    """Multiply by the Kronecker power of [[1, 0], [1, 1]], in place. It is its own inverse."""
    for stage in range(len(bits).bit_length() - 1):
        halves = bits.reshape(-1, 2, 1 << stage)
        halves[:, 0] ^= halves[:, 1]
    return bits


def _decoder_for(free: bytes) -> _Decoder:
    half, count = len(free) // 2, free.count(1)
    if count == 0:
        return _all_frozen
    if count == len(free):
        return _all_free
    if count == 1:
        return _repetition
    if count == len(free) - 1:
        return _single_parity
    first, second = _decoder_for(free[:half]), _decoder_for(free[half:])

    def both_halves(llrs: Llrs) -> Flags:
        upper, lower = llrs[:half], llrs[half:]
        if first is _all_frozen:
            b = second(lower + upper)
            return np.concatenate((b, b))
        a = first(_llrs_of_sum(upper, lower))
        b = second(lower + np.where(a, -upper, upper))
        return np.concatenate((a ^ b, b))

    return both_halves


def _llrs_of_sum(x: Llrs, y: Llrs) -> Llrs:
    """2 artanh(tanh(x / 2) tanh(y / 2)), in a form that cannot overflow."""
    size_x, size_y = np.abs(x), np.abs(y)
    apart = np.exp(-np.minimum(np.abs(size_x - size_y), _CERTAIN_LLR))
    together = np.exp(-np.minimum(size_x + size_y, _CERTAIN_LLR))
    size = np.minimum(size_x, size_y) + np.log((1 + together) / (1 + apart))
    return np.asarray(np.copysign(size, x * y))


def _all_frozen(llrs: Llrs) -> Flags:
    return np.zeros(len(llrs), bool)


def _all_free(llrs: Llrs) -> Flags:
    return llrs < 0


def _repetition(llrs: Llrs) -> Flags:
    return np.full(len(llrs), llrs.sum() < 0)


def _single_parity(llrs: Llrs) -> Flags:
    word = llrs < 0
    if np.count_nonzero(word) % 2:
        word[np.abs(llrs).argmin()] ^= True
    return word
