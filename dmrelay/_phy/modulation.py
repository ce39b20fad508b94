"""Square constellations of unit power, Gray-coded on each axis, and what they do in noise.

A symbol's first half of the bits picks the I level and its second half the Q level. On each axis
the labels count down from the highest level, so the first bit is the sign and 0 maps to +.
The two axes are alike and independent, so every formula here is that of one axis.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dmrelay._units import Bits, ComplexArray, FloatArray, Samples

ModulationName = Literal["qpsk", "16qam", "64qam"]

_CLEAN_SINR = 1e12  # no error and no doubt is left, in double precision
_NORMAL_NODES = np.linspace(-9, 9, 145)  # the trapezoid rule on a Gaussian converges geometrically
_HALF_DISC = np.outer(np.linspace(0, 1, 5), np.exp(1j * np.linspace(0, np.pi, 13))).ravel()
_HISTOGRAM_BINS = 2048


@dataclass(frozen=True)
class Modulation:
    """One of `MODULATIONS`. Every SINR is linear and per symbol, with Gaussian interference.

    >>> qam = Modulation.named("16qam")
    >>> qam.label, float(qam.ber(10.0).round(4)), float(qam.information(10.0).round(3))
    ('16-QAM', 0.059, 3.164)
    """

    name: ModulationName
    label: str
    """The name as a reader expects it."""
    bits_per_symbol: int

    @staticmethod
    def named(name: str) -> "Modulation":
        for modulation in MODULATIONS:
            if modulation.name == name:
                return modulation
        raise ValueError(f"unknown modulation {name!r}. Use qpsk, 16qam or 64qam.")

    @staticmethod
    def with_bits(bits_per_symbol: int) -> "Modulation":
        for modulation in MODULATIONS:
            if modulation.bits_per_symbol == bits_per_symbol:
                return modulation
        raise ValueError(f"no modulation has {bits_per_symbol!r} bits a symbol. Use 2, 4 or 6.")

    @cached_property
    def levels(self) -> FloatArray:
        """One axis's amplitudes, from the highest down."""
        count = 2**self._axis_bits
        return np.asarray(np.arange(count - 1, -count, -2) * np.sqrt(1.5 / (count**2 - 1)))

    @cached_property
    def labels(self) -> Bits:
        """Each level's bits, shape (levels, bits an axis)."""
        return self.decide(self.levels + 0j).reshape(len(self.levels), 2, -1)[:, 0]

    @cached_property
    def points(self) -> ComplexArray:
        """All the symbols, in no order of their labels."""
        return np.ravel(self.levels[:, None] + 1j * self.levels)

    def modulate(self, bits: Bits) -> Samples:
        """One symbol for each `bits_per_symbol` bits.

        >>> (QPSK.modulate(np.array([0, 1, 1, 1], np.uint8)) * np.sqrt(2)).round()
        array([ 1.-1.j, -1.-1.j])
        """
        # A Gray code folds the axis: each bit says on which side of a fold the level lies.
        step = float(self.levels[0] - self.levels[1])
        *outer, last = bits.reshape(-1, self._axis_bits).T
        levels = last.astype(np.float32)
        levels *= -step
        levels += step / 2
        for depth, column in enumerate(reversed(outer)):
            levels += step * 2**depth
            levels *= 1 - 2 * column.astype(np.int8)
        return levels.view(np.complex64)

    def decide(self, symbols: ComplexArray) -> Bits:
        """The bits of the nearest points.

        >>> QPSK.decide(np.array([0.2 - 3j, -1 - 0.1j]))
        array([0, 1, 1, 1], dtype=uint8)
        """
        step = float(self.levels[0] - self.levels[1])
        folded = _axes(symbols)
        bits = np.empty((len(folded), self._axis_bits), bool)
        for place in range(self._axis_bits):
            if place:
                folded = np.abs(folded) - step * 2 ** (self._axis_bits - 1 - place)
            np.less(folded, 0, out=bits[:, place])
        return bits.view(np.uint8).ravel()

    def noise_power(self, symbols: ComplexArray) -> float:
        """The likeliest power of the noise on equally likely points, with no bit known.

        The likelihood peaks where the noise equals the expected squared distance to the point.
        """
        counts, edges = np.histogram(np.abs(_axes(symbols)).astype(float), _HISTOGRAM_BINS)
        distances = (edges[:-1] + np.diff(edges) / 2 - self.levels[:, None]) ** 2
        excess = distances - distances.min(axis=0)
        low = 1 / _CLEAN_SINR
        high = 2 * float(distances.max())
        for _ in range(20):  # bisection of the logarithm, to four digits
            power = (low * high) ** 0.5
            odds = np.exp(-excess / power)
            expected = 2 * np.average((odds * distances).sum(0) / odds.sum(0), weights=counts)
            if expected > power:
                low = power
            else:
                high = power
        return float(power)

    def ber(self, sinr: ArrayLike) -> FloatArray:
        """The exact bit error rate of `decide`. For QPSK it is Q(sqrt(SINR)).

        >>> QPSK.ber([0.0, 1.0]).round(3)
        array([0.5  , 0.159])
        """
        gain = _amplitude(sinr)[..., None]
        return self._ber(gain[..., None] * self.levels[:, None], gain)

    def sinr_for(self, ber: ArrayLike) -> FloatArray:
        """The inverse of `ber`: 0 from one half up, and infinite at 0.

        >>> float(QPSK.sinr_for(1e-3).round(2))
        9.55
        """
        ber = np.asarray(ber, float)
        sinr = np.ones(ber.shape)
        factor = 1e16
        for _ in range(54):  # bisection of the logarithm, to the last digit
            sinr = np.where(self.ber(sinr) > ber, sinr * factor, sinr / factor)
            factor **= 0.5
        return np.select([ber >= 0.5, ber > 0, ber <= 0], [0.0, sinr, np.inf], np.nan)

    def ber_range(
        self, sinr_low: float, sinr_high: float, gain_error_power: float
    ) -> tuple[float, float]:
        """The lowest and the highest BER when the decisions take a wrong gain for the message's.

        The complex error has at most `gain_error_power` times the interference's power. In a deep
        null it may turn the decisions right round, and the BER may pass one half.

        >>> [round(ber, 3) for ber in QPSK.ber_range(1.0, 4.0, 0.0)]
        [0.023, 0.159]
        """
        gains = _amplitude([sinr_low, sinr_high])[:, None]
        references = gains + np.sqrt(gain_error_power) * _HALF_DISC  # the other half mirrors it
        turned = (gains * np.exp(-1j * np.angle(references)))[..., None] * self.points
        means = turned.real.reshape(*references.shape, len(self.levels), -1)
        bers = self._ber(means, np.abs(references)[..., None])
        return float(bers.min()), float(bers.max())

    def information(self, sinr: ArrayLike) -> FloatArray:
        """The mutual information between equally likely points and what is heard, in bits a symbol.

        >>> QPSK.information([0.0, 1.0, 100.0]).round(3)
        array([0.   , 0.972, 2.   ])
        """
        weights = np.exp(-(_NORMAL_NODES**2) / 2)
        deviations = np.sqrt(2) * _amplitude(sinr)[..., None, None]
        surprises = []
        for level in self.levels[: len(self.levels) // 2]:  # the lower half mirrors it
            gaps = deviations * (level - self.levels)[:, None]
            odds = np.exp(-gaps * (gaps / 2 + _NORMAL_NODES)).mean(axis=-2)
            surprises.append(-np.log2(odds) @ weights / weights.sum())
        return np.asarray(np.clip(2 * np.mean(surprises, axis=0), 0, self.bits_per_symbol) + 0.0)

    def _ber(self, means: FloatArray, scale: FloatArray) -> FloatArray:
        """The BER in noise of unit power, against the thresholds times `scale`, shape (..., 1).

        `means` has shape (..., levels, cases): where each level arrives, in equally likely cases.
        """
        from scipy.special import ndtr

        thresholds, outwards, weights = self._crossings
        gaps = (scale * thresholds)[..., None, :, None] - means[..., None, :]
        errors = np.sum(ndtr(outwards * gaps) * weights, axis=(-3, -2, -1))
        return np.asarray(errors / (self.labels.size * gaps.shape[-1]))

    @cached_property
    def _crossings(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The thresholds, and for each level and threshold the way out and the errors it adds.

        Crossing a threshold, outwards from the level sent, makes one more bit wrong or one fewer.
        """
        index = np.arange(len(self.levels))
        outwards = np.where(index[:-1] >= index[:, None], 1.0, -1.0)[:, :, None]
        wrong_bits = np.sum(self.labels[:, None] != self.labels, axis=2)
        weights = outwards * np.diff(wrong_bits)[:, :, None]
        return (self.levels[:-1] + self.levels[1:]) / 2, np.sqrt(2) * outwards, weights

    @property
    def _axis_bits(self) -> int:
        return self.bits_per_symbol // 2


QPSK = Modulation("qpsk", "QPSK", 2)
MODULATIONS = (QPSK, Modulation("16qam", "16-QAM", 4), Modulation("64qam", "64-QAM", 6))


def _axes(symbols: ComplexArray) -> NDArray[np.float32]:
    """I and Q of each symbol in turn."""
    return np.ascontiguousarray(symbols, np.complex64).ravel().view(np.float32)


def _amplitude(sinr: ArrayLike) -> FloatArray:
    return np.asarray(np.sqrt(np.minimum(np.asarray(sinr, float), _CLEAN_SINR)))
