"""Multilevel coded modulation with polar codes, and its multistage decoder.

Each axis of a QAM symbol is one amplitude, numbered in the order of `Modulation.levels`. The
number's bits are the levels, and each level has its own code. The lowest bit tells neighbours
apart, so it gets the strongest code. Once it is decoded, the remaining amplitudes lie twice as far
apart, and so on. This loses none of the constellation's capacity (Imai and Hirakawa, 1977).
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dmrelay._phy.coding import construction
from dmrelay._phy.coding.polar import Flags, Llrs, PolarCode
from dmrelay._phy.modulation import Modulation
from dmrelay._units import Bits, ComplexArray, FloatArray, Samples

MAX_SYMBOLS = 1 << 19
CLEAN_SINR = 1e4
"""No constellation makes an error here, so a higher SINR counts as this one."""
_USELESS_SINR = 1e-9
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True)
class MultilevelCode:
    """A code of any length: for each level, one polar code for each power of two in the length.

    A `mask`, shape `self.shape`, is added to the coded bits. Both ends know it.
    """

    modulation: Modulation
    symbols: int
    level_reliabilities: tuple[int, ...]
    lowest_reliability: int
    """Bit channels with at least this reliability carry data."""

    @classmethod
    def design(cls, modulation: Modulation, symbols: int, sinr: float, failure: float) -> Self:
        """The highest rate at which a block is lost with about this chance, at this linear SINR."""
        levels = _level_reliabilities(modulation, min(max(sinr, _USELESS_SINR), CLEAN_SINR))
        errors = _histogram(levels, 2 * symbols) * construction.error_rates()
        allowed = np.count_nonzero(np.cumsum(errors[::-1]) <= failure)
        return cls(modulation, symbols, levels, construction.RELIABILITIES - int(allowed))

    @property
    def shape(self) -> tuple[int, int]:
        """The amplitudes, and the bits of each."""
        return 2 * self.symbols, len(self.level_reliabilities)

    @cached_property
    def data_bits(self) -> int:
        histogram = _histogram(self.level_reliabilities, 2 * self.symbols)
        return int(histogram[self.lowest_reliability :].sum())

    @property
    def rate(self) -> float:
        return self.data_bits / math.prod(self.shape)

    def encode(self, data: Bits, mask: Bits) -> Samples:
        """The symbols for `data_bits` bits."""
        coded = np.zeros(self.shape, np.uint8)
        coded[self._free] = data
        for level, codes in enumerate(self._codes):
            for indices, code in codes:
                coded[indices, level] = code.encode(coded[indices, level][code.free])
        numbers = np.packbits(coded ^ mask, axis=1, bitorder="little").ravel()
        return self.modulation.levels.astype(np.float32)[numbers].view(np.complex64)

    def decode(self, heard: ComplexArray, sinr: float, mask: Bits) -> Bits:
        """The data, from symbols of unit power in noise of power 1 / `sinr`."""
        axes, coded = _axes(heard), np.empty(self.shape, np.uint8)
        known = np.zeros(len(axes), np.uint8)
        for level, codes in enumerate(self._codes):
            # The bits that are known leave every 2^level-th amplitude, from the known-th on.
            shifted = axes + known * np.float32(np.ptp(self.modulation.levels[:2]))
            amplitudes = self.modulation.levels[:: 1 << level]
            llrs = _llrs(shifted, amplitudes[::2], amplitudes[1::2], sinr)
            llrs *= 1 - 2 * mask[:, level].view(np.int8)
            for indices, code in codes:
                coded[indices, level] = code.decode(llrs[indices])
            known |= (coded[:, level] ^ mask[:, level]) << level
        return coded[self._free]

    def demap(self, heard: ComplexArray, sinr: float, mask: Bits) -> Bits:
        """Each data bit's likeliest value from its own symbol alone, with no error correction."""
        amplitudes, sent = self.modulation.levels, np.empty(self.shape, np.uint8)
        for level in range(self.shape[1]):
            ones = np.arange(len(amplitudes)) >> level & 1 == 1
            sent[:, level] = _llrs(_axes(heard), amplitudes[~ones], amplitudes[ones], sinr) < 0
        return (sent ^ mask)[self._free]

    @cached_property
    def _codes(self) -> list[list[tuple[NDArray[np.int32], PolarCode]]]:
        """For each level, its polar codes and the amplitudes that carry each."""
        stages = _stages(2 * self.symbols)
        ends = np.cumsum([1 << stage for stage in stages])
        indices = np.split(_interleaver(2 * self.symbols), ends[:-1])
        return [
            [
                (some, PolarCode(construction.polarise(start, stage) >= self.lowest_reliability))
                for some, stage in zip(indices, stages, strict=True)
            ]
            for start in self.level_reliabilities
        ]

    @cached_property
    def _free(self) -> Flags:
        free = np.empty(self.shape, bool)
        for level, codes in enumerate(self._codes):
            for indices, code in codes:
                free[indices, level] = code.free
        return free


def _stages(length: int) -> list[int]:
    return [stage for stage in range(length.bit_length()) if length >> stage & 1]


def _interleaver(length: int) -> NDArray[np.int32]:
    """An order in which neighbours lie far apart, so that all codes share a poor frame evenly."""
    stride = round(length / _GOLDEN_RATIO)
    while math.gcd(stride, length) > 1:
        stride += 1
    return (np.arange(length, dtype=np.int64) * stride % length).astype(np.int32)


def _histogram(level_reliabilities: tuple[int, ...], length: int) -> FloatArray:
    return np.asarray(_histogram_by_stage(level_reliabilities)[_stages(length)].sum(axis=0))


@lru_cache(maxsize=4)
def _histogram_by_stage(level_reliabilities: tuple[int, ...]) -> FloatArray:
    stages = MAX_SYMBOLS.bit_length()
    histograms = [construction.reliability_histogram(each, stages) for each in level_reliabilities]
    return np.asarray(np.sum(histograms, axis=0))


@lru_cache(maxsize=4)
def _level_reliabilities(modulation: Modulation, sinr: float) -> tuple[int, ...]:
    """Each level's reliability, from its bit's equivocation when the lower bits are known."""
    deviations = np.linspace(-24, 24, 769)
    weights = np.exp(-(deviations**2) / 2) / np.exp(-(deviations**2) / 2).sum()
    found = []
    for level in range(modulation.bits_per_symbol // 2):
        amplitudes = modulation.levels[:: 1 << level]
        zeros, ones = amplitudes[::2], amplitudes[1::2]
        heard = zeros[:, None] + deviations / np.sqrt(2 * sinr)  # the ones mirror the zeros
        llrs = _llrs(heard, zeros, ones, sinr).astype(float)
        equivocation = np.mean(np.logaddexp(0, -llrs) @ weights) / np.log(2)
        found.append(construction.reliability(float(equivocation)))
    return tuple(found)


def _llrs(axes: FloatArray, zeros: FloatArray, ones: FloatArray, sinr: float) -> Llrs:
    """The LLR of a bit that is 0 at the amplitudes `zeros` and 1 at `ones`."""
    scale = float(min(sinr, CLEAN_SINR))

    def log_likelihood(amplitudes: FloatArray) -> FloatArray:
        each = ((2 * axes - a) * (a * scale) for a in amplitudes.tolist())
        return np.asarray(reduce(np.logaddexp, each))

    return np.asarray(log_likelihood(zeros) - log_likelihood(ones))


def _axes(symbols: ComplexArray) -> NDArray[np.float32]:
    return np.ascontiguousarray(symbols, np.complex64).view(np.float32)
