"""Arikan's polar code in systematic form, and its successive-cancellation decoder.

A codeword of 2^s bits is (a + b, b) for two codewords a and b of half the length. The decoder
finds a first and then b. It stops early at subcodes whose likeliest word takes only a few array
operations (Sarkis et al., "Fast Polar Decoders", 2014). Each operation serves many codewords at
once, since most arrays are so short that a call to NumPy costs more than its arithmetic.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from dmrelay._units import Bits

Llrs = NDArray[np.float32]
"""log(P(0) / P(1)) for each bit."""
Flags = NDArray[np.bool_]
_Signs = NDArray[np.float32]
"""Bits as +1 for 0 and -1 for 1, so that a product adds them."""
_Decoder = Callable[[Llrs], _Signs]
"""Its argument and its result have one column for each codeword."""

_ONE = np.array(1, np.float32)
_SURE_ZERO = np.array(40, np.float32)  # as an LLR; exp(80) still fits float32
_SURE_ONE = np.array(-40, np.float32)
# Up to these sizes, trying every word of a subcode is faster than splitting it.
_MAX_SEARCHED_LENGTH = 128
_MAX_SEARCHED_BITS = 5


@dataclass(frozen=True, eq=False)
class PolarCode:
    """The code whose `free` bit channels carry data. The data appears at the same indices.

    `free` is a power of two long. If an index is free, so is any that only adds binary ones to it.

    >>> code = PolarCode(np.array([0, 0, 0, 1, 0, 1, 1, 1], bool))
    >>> code.encode(np.array([1, 0, 1, 1], np.uint8))
    array([0, 0, 1, 1, 0, 0, 1, 1], dtype=uint8)
    >>> code.decode(np.array([2, -1, -2, -2, 2, 2, -2, -2], np.float32))
    array([0, 0, 1, 1, 0, 0, 1, 1], dtype=uint8)
    """

    free: Flags

    def encode(self, data: Bits) -> Bits:
        """The codeword that has `data` at its free indices."""
        word = np.zeros(len(self.free), np.uint8)
        word[self.free] = data
        return _transform(_transform(word) & self.free)

    def decode(self, llrs: Llrs) -> Bits:
        """The codeword for each row of `llrs`, by successive cancellation."""
        columns = np.ascontiguousarray(llrs.reshape(-1, len(self.free)).T)
        return (self._decoder(columns) < 0).T.reshape(llrs.shape).view(np.uint8)

    @cached_property
    def _decoder(self) -> _Decoder:
        return _decoder_for(self.free.tobytes())


def _transform(bits: Bits) -> Bits:
    """Multiply each row by the Kronecker power of [[1, 0], [1, 1]], in place."""
    for stage in range(bits.shape[-1].bit_length() - 1):
        # Several bits are added as one integer, since NumPy is slow on short rows.
        width = min(1 << stage, 8)
        halves = bits.view(f"u{width}").reshape(-1, 2, (1 << stage) // width)
        halves[:, 0] ^= halves[:, 1]
    return bits


def _decoder_for(free: bytes) -> _Decoder:
    count = free.count(1)
    if count == 0:
        return np.ones_like
    if count == len(free):
        return _hard_decisions
    if count <= _MAX_SEARCHED_BITS and len(free) <= _MAX_SEARCHED_LENGTH:
        return _exhaustive_search(free)
    if count == len(free) - 1:
        return _single_parity
    half = len(free) // 2
    first = _decoder_for(free[:half])
    second = _decoder_for(free[half:])

    def repeated_half(llrs: Llrs) -> _Signs:
        b = second(llrs[:half] + llrs[half:])
        return np.concatenate((b, b))

    def both_halves(llrs: Llrs) -> _Signs:
        # The odds of a sum of two bits with the odds x and y are (1 + x y) / (x + y).
        odds = np.exp(np.minimum(np.maximum(llrs, _SURE_ONE), _SURE_ZERO))
        x, y = odds[:half], odds[half:]
        a = first(np.log((x * y + _ONE) / (x + y)))
        b = second(a * llrs[:half] + llrs[half:])
        return np.concatenate((a * b, b))

    return repeated_half if first is np.ones_like else both_halves


def _hard_decisions(llrs: Llrs) -> _Signs:
    return np.asarray(np.copysign(_ONE, llrs))


@lru_cache(maxsize=1024)
def _exhaustive_search(free: bytes) -> _Decoder:
    """For a code with few words: correlate with them all."""
    count = free.count(1)
    words = np.zeros((1 << count, len(free)), np.uint8)
    words[:, np.frombuffer(free, bool)] = np.arange(len(words))[:, None] >> np.arange(count) & 1
    signs = 1 - 2 * _transform(words).astype(np.float32)
    columns = np.ascontiguousarray(signs.T)
    return lambda llrs: columns.take(llrs.T.dot(columns).argmax(axis=1), axis=1)


def _single_parity(llrs: Llrs) -> _Signs:
    """Where the parity is odd, flip the least certain bit."""
    signs = np.copysign(_ONE, llrs)
    weakest = np.abs(llrs).argmin(axis=0), np.arange(llrs.shape[1])
    signs[weakest] *= np.multiply.reduce(signs)
    return np.asarray(signs)
