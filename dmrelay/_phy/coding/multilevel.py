"""Coded modulation: one polar code for each bit of an amplitude's number, decoded bit after bit.

Each axis of a QAM symbol is one amplitude, numbered in the order of `Modulation.levels`. The
number's lowest bit tells neighbours apart, and gets the strongest code. Once it is known, the
amplitudes that remain lie twice as far apart, and so on. By the chain rule this loses none of the
constellation's capacity (Imai and Hirakawa, 1977).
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

MOST_SYMBOLS = 1 << 19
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
    """Bit channels from this grade up carry data."""

    @classmethod
    def design(cls, modulation: Modulation, symbols: int, sinr: float, failure: float) -> Self:
        """The highest rate at which a block is lost with about this chance, at this linear SINR."""
        level_reliabilities = _level_grades(modulation, min(max(sinr, _USELESS_SINR), CLEAN_SINR))
        errors = _histogram(level_reliabilities, 2 * symbols) * construction.error_rates()
        allowed = np.count_nonzero(np.cumsum(errors[::-1]) <= failure)
        return cls(
            modulation, symbols, level_reliabilities, construction.RELIABILITIES - int(allowed)
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The amplitudes, and the bits of each."""
        return 2 * self.symbols, len(self.level_reliabilities)

    @cached_property
    def data_bits(self) -> int:
        return int(
            _histogram(self.level_reliabilities, 2 * self.symbols)[self.lowest_reliability :].sum()
        )

    @property
    def rate(self) -> float:
        return self.data_bits / math.prod(self.shape)

    def encode(self, data: Bits, mask: Bits) -> Samples:
        """The symbols for `data_bits` bits."""
        coded = np.zeros(self.shape, np.uint8)
        coded[self._free] = data
        for level, codes in enumerate(self._codes):
            for places, code in codes:
                coded[places, level] = code.encode(coded[places, level][code.free])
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
            for places, code in codes:
                coded[places, level] = code.decode(llrs[places])
            known |= (coded[:, level] ^ mask[:, level]) << level
        return coded[self._free]

    def read(self, heard: ComplexArray, sinr: float, mask: Bits) -> Bits:
        """Each data bit's likeliest value from its own symbol: what is left when decoding fails."""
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
        places = np.split(_scattered(2 * self.symbols), ends[:-1])
        return [
            [
                (place, PolarCode(construction.polarise(start, stage) >= self.lowest_reliability))
                for place, stage in zip(places, stages, strict=True)
            ]
            for start in self.level_reliabilities
        ]

    @cached_property
    def _free(self) -> Flags:
        free = np.empty(self.shape, bool)
        for level, codes in enumerate(self._codes):
            for places, code in codes:
                free[places, level] = code.free
        return free


def _stages(length: int) -> list[int]:
    return [stage for stage in range(length.bit_length()) if length >> stage & 1]


def _scattered(length: int) -> NDArray[np.int32]:
    """An order in which neighbours lie far apart, so that all codes share a poor frame evenly."""
    stride = round(length / _GOLDEN_RATIO)
    while math.gcd(stride, length) > 1:
        stride += 1
    return (np.arange(length, dtype=np.int64) * stride % length).astype(np.int32)


def _histogram(level_reliabilities: tuple[int, ...], length: int) -> FloatArray:
    return np.asarray(_census_by_stage(level_reliabilities)[_stages(length)].sum(axis=0))


@lru_cache(maxsize=4)
def _census_by_stage(level_reliabilities: tuple[int, ...]) -> FloatArray:
    return np.asarray(
        sum(
            construction.reliability_histogram(g, MOST_SYMBOLS.bit_length())
            for g in level_reliabilities
        )
    )


@lru_cache(maxsize=4)
def _level_grades(modulation: Modulation, sinr: float) -> tuple[int, ...]:
    """Each level's grade, from the doubt about its bit when the lower bits are known."""
    deviations = np.linspace(-24, 24, 769)
    weights = np.exp(-(deviations**2) / 2) / np.exp(-(deviations**2) / 2).sum()
    found = []
    for level in range(modulation.bits_per_symbol // 2):
        amplitudes = modulation.levels[:: 1 << level]
        zeros, ones = amplitudes[::2], amplitudes[1::2]
        heard = zeros[:, None] + deviations / np.sqrt(2 * sinr)  # the ones mirror the zeros
        llrs = _llrs(heard, zeros, ones, sinr).astype(float)
        found.append(
            construction.reliability(float(np.mean(np.logaddexp(0, -llrs) @ weights) / np.log(2)))
        )
    return tuple(found)


def _llrs(axes: FloatArray, zeros: FloatArray, ones: FloatArray, sinr: float) -> Llrs:
    """Of a bit that is 0 at some amplitudes and 1 at others, in noise of variance 1 / (2 sinr)."""
    scale = float(min(sinr, CLEAN_SINR))

    def log_likelihood(amplitudes: FloatArray) -> FloatArray:
        each = ((2 * axes - a) * (a * scale) for a in amplitudes.tolist())
        return np.asarray(reduce(np.logaddexp, each))

    return np.asarray(log_likelihood(zeros) - log_likelihood(ones))


def _axes(symbols: ComplexArray) -> NDArray[np.float32]:
    return np.ascontiguousarray(symbols, np.complex64).view(np.float32)
