"""Multilevel coded modulation with polar codes, and its multistage decoder.

Each axis of a QAM symbol is one amplitude, numbered in the order of `Modulation.levels`. The
number's bits are the levels, and each level has its own code. The lowest bit tells neighbours
apart, so it gets the strongest code. Once it is decoded, the remaining amplitudes lie twice as far
apart, and so on. This loses none of the constellation's capacity (Imai and Hirakawa, 1977).
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dmrelay._phy.coding import construction
from dmrelay._phy.coding.polar import Llrs, PolarCode
from dmrelay._phy.modulation import Modulation
from dmrelay._units import Bits, ComplexArray, FloatArray, Samples

MAX_SYMBOLS = 1 << 19
CLEAN_SINR = 1e4
"""No constellation makes an error here, so a higher SINR counts as this one."""
_USELESS_SINR = 1e-9
_NEGLIGIBLE_EXPONENT = -60  # smaller ones would give subnormal numbers, which are slow
_VALUES_IN_CACHE = 1 << 14
_GRID_REACH = 16  # the amplitudes lie within 1.1
_GRID_STEPS = 1 << 14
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
        """Of the coded bits: one row for each level, and one column for each amplitude."""
        return len(self.level_reliabilities), 2 * self.symbols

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
        coded.ravel()[self._data_indices] = data
        for bits, codes in zip(coded, self._codes, strict=True):
            for part, code in codes:
                bits[part] = code.encode(bits[part][code.free])
        numbers = sum(bits << level for level, bits in enumerate(coded ^ mask))
        amplitudes = self.modulation.levels.astype(np.float32)[numbers]
        return np.asarray(amplitudes[self._interleaver].view(np.complex64))

    def decode(self, heard: ComplexArray, sinr: float, mask: Bits) -> Bits:
        """The data for each row of `heard`, whose symbols of unit power have this linear SINR."""
        axes = self._deinterleaved(heard)
        levels = self.modulation.levels
        coded = np.empty((*axes.shape[:-1], *self.shape), np.uint8)
        for level, codes in enumerate(self._codes):
            amplitudes = levels[:: 1 << level]
            llrs = _llrs(axes, amplitudes[::2], amplitudes[1::2], sinr)
            llrs *= 1 - 2 * mask[level].view(np.int8)
            for part, code in codes:
                coded[..., level, part] = code.decode(llrs[..., part])
            # Cancel the decoded bit, so that every other amplitude remains.
            axes -= (coded[..., level, :] ^ mask[level]) * np.float32(amplitudes[1] - levels[0])
        return self._data_in(coded)

    def demap(self, heard: ComplexArray, sinr: float, mask: Bits) -> Bits:
        """Each data bit's likeliest value from its own symbol alone, with no error correction."""
        axes = self._deinterleaved(heard)
        amplitudes = self.modulation.levels
        # A decision changes at only a few thresholds, so it is looked up on a fine grid.
        grid = np.linspace(-_GRID_REACH, _GRID_REACH, _GRID_STEPS + 1)
        steps = (axes + _GRID_REACH) * (_GRID_STEPS / (2 * _GRID_REACH)) + 0.5
        nearest = steps.clip(0, _GRID_STEPS).astype(np.intp)
        coded = np.empty(self.shape, np.uint8)
        for level in range(len(coded)):
            ones = (np.arange(len(amplitudes)) >> level) % 2 == 1
            decisions = _llrs(grid, amplitudes[~ones], amplitudes[ones], sinr) < 0
            coded[level] = decisions[nearest]
        return self._data_in(coded ^ mask)

    def _deinterleaved(self, symbols: ComplexArray) -> NDArray[np.float32]:
        sent = np.ascontiguousarray(symbols, np.complex64).view(np.float32)
        axes = np.empty_like(sent)
        axes[..., self._interleaver] = sent
        return axes

    def _data_in(self, coded: Bits) -> Bits:
        return coded.reshape(*coded.shape[:-2], -1).take(self._data_indices, axis=-1)

    @cached_property
    def _codes(self) -> list[list[tuple[slice, PolarCode]]]:
        """For each level, its polar codes and the part of the level that each one fills."""

        def code(start: int, stage: int) -> tuple[slice, PolarCode]:
            first = 2 * self.symbols % (1 << stage)  # the shorter codes come before it
            free = construction.polarise(start, stage) >= self.lowest_reliability
            return slice(first, first + len(free)), PolarCode(free)

        stages = _stages(2 * self.symbols)
        return [[code(start, stage) for stage in stages] for start in self.level_reliabilities]

    @cached_property
    def _data_indices(self) -> NDArray[np.intp]:
        """Where the data stands among the coded bits, in the order in which they are sent."""
        free = np.concatenate([code.free for codes in self._codes for _, code in codes])
        sent = np.add.outer(self._interleaver, np.arange(0, len(free), 2 * self.symbols)).ravel()
        return np.asarray(sent.compress(free[sent]))

    @cached_property
    def _interleaver(self) -> NDArray[np.intp]:
        """The order in which amplitudes are sent. It spreads a poor frame evenly over all codes."""
        length = 2 * self.symbols
        stride = round(length / _GOLDEN_RATIO)
        while math.gcd(stride, length) > 1:
            stride += 1
        return np.arange(length, dtype=np.intp) * stride % length


def _stages(length: int) -> list[int]:
    return [stage for stage in range(length.bit_length()) if length >> stage & 1]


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
    weights = np.exp(-(deviations**2) / 2)
    weights /= weights.sum()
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

    def log_likelihood(amplitudes: FloatArray, heard: FloatArray) -> FloatArray:
        means = amplitudes.astype(heard.dtype)[:, None]
        exponents = (2 * heard - means) * (means * scale)
        largest = exponents.max(axis=0)  # np.logaddexp does the same, but ten times slower
        shares = np.exp(np.maximum(exponents - largest, _NEGLIGIBLE_EXPONENT))
        return np.asarray(largest + np.log(shares.sum(axis=0)))

    pieces = np.array_split(axes.ravel(), 1 + axes.size // _VALUES_IN_CACHE)
    llrs = [log_likelihood(zeros, piece) - log_likelihood(ones, piece) for piece in pieces]
    return np.asarray(np.concatenate(llrs).reshape(axes.shape))
