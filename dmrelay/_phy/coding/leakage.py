"""How well an eavesdropper can tell two messages apart. `docs/bound.md` derives the bound.

For n uses of the eavesdropper's channel and r random bits, and every s in (0, 1],

    statistical distance <= 3 * 2^(-s / (1 + s) * (r - n I(1 + s))),

where I is the channel's Renyi information for equally likely inputs.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from dmrelay._phy.coding.multilevel import CLEAN_SINR
from dmrelay._phy.modulation import Modulation
from dmrelay._units import FloatArray

_S = np.geomspace(1e-3, 1, 61)  # each gives a true bound; the best one is taken
_EXPONENTS = _S / (1 + _S)
_STEPS_A_DEVIATION = 16  # of the integral, whose error falls geometrically with them
_TAIL_DEVIATIONS = 12  # the density there is below 1e-31


@dataclass(frozen=True, eq=False)
class RenyiInformation:
    """I(1 + s) in bits for one use of a channel, for each s that is tried."""

    information_bits: FloatArray

    @classmethod
    def of_channel(cls, probabilities: FloatArray) -> Self:
        """From P(output | input), with one row for each input, by Sibson's formula."""
        orders = 1 + _S
        totals = [np.sum(np.mean(probabilities**each, axis=0) ** (1 / each)) for each in orders]
        return cls(np.log2(totals) / _EXPONENTS)

    @classmethod
    def of_symbol(cls, modulation: Modulation, sinr: float) -> Self:
        """One symbol in Gaussian noise, at this linear SINR or any lower one.

        >>> information = RenyiInformation.of_symbol(Modulation.named("qpsk"), 10 ** (-9.1 / 10))
        >>> round(information.random_bits(32768, 1e-6) / 65536, 3)
        0.094
        """
        if not sinr < CLEAN_SINR:
            return cls(np.full(len(_S), float(modulation.bits_per_symbol)))
        means = modulation.levels * math.sqrt(2 * sinr)
        heard = np.arange(
            means.min() - _TAIL_DEVIATIONS, means.max() + _TAIL_DEVIATIONS, 1 / _STEPS_A_DEVIATION
        )
        densities = np.exp(-((heard - means[:, None]) ** 2) / 2) / math.sqrt(2 * math.pi)
        one_axis = cls.of_channel(densities / _STEPS_A_DEVIATION)
        return cls(2 * one_axis.information_bits)

    def bound(self, uses: int, random_bits: int) -> float:
        """The largest statistical distance between the observations of any two messages."""
        exponent = float(np.max(_EXPONENTS * (random_bits - uses * self.information_bits)))
        return min(1.0, 3 * 2.0 ** -float(np.clip(exponent, 0, 1000)))

    def random_bits(self, uses: int, bound: float) -> int:
        """The fewest random bits that reach this bound."""
        return math.ceil(np.min(uses * self.information_bits + math.log2(3 / bound) / _EXPONENTS))
