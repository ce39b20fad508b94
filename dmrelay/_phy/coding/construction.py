"""Polar code construction by Gaussian approximation.

Each bit channel is modelled as BPSK in Gaussian noise with the same capacity. Its reliability is
that model's Es/N0, in steps of 1/256 octave. One stage of polarisation turns two equal channels
into a better one, with twice the Es/N0, and a worse one, with the rest of their capacity.
Reliabilities are integers, so every machine builds the same code.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dmrelay._units import FloatArray

Reliabilities = NDArray[np.int16]

_STEPS_AN_OCTAVE = 256
_LOWEST_OCTAVE = -24  # still useless after 20 doublings
_HIGHEST_OCTAVE = 8  # free of errors in any block
RELIABILITIES = (_HIGHEST_OCTAVE - _LOWEST_OCTAVE) * _STEPS_AN_OCTAVE + 1
_NODE_STEPS = 4  # the capacity is integrated at every fourth step, and interpolated between

_ALL = np.arange(RELIABILITIES)
_SNRS = 2.0 ** (_ALL / _STEPS_AN_OCTAVE + _LOWEST_OCTAVE)
_BETTER = np.minimum(_ALL + _STEPS_AN_OCTAVE, RELIABILITIES - 1).astype(np.int16)


def reliability(equivocation: float) -> int:
    """The reliability of a binary channel with this equivocation, which is 1 - capacity."""
    return int(_reliability_for(np.array(equivocation)))


def polarise(start: int, stages: int) -> Reliabilities:
    """The reliability of each of the 2^stages bit channels, in the order of decoding."""
    reliabilities = np.array([start], np.int16)
    for _ in range(stages):
        reliabilities = np.column_stack([_worse()[reliabilities], _BETTER[reliabilities]]).ravel()
    return reliabilities


def reliability_histogram(start: int, stages: int) -> FloatArray:
    """Row s is the histogram of `polarise(start, s)`, for each s from 0 to `stages`."""
    counts = np.zeros((stages + 1, RELIABILITIES))
    counts[0, start] = 1
    for before, after in pairwise(counts):
        for successors in (_worse(), _BETTER):
            after += np.bincount(successors, before, RELIABILITIES)
    return counts


@cache
def error_rates() -> FloatArray:
    """The bit error rate at each reliability, Q(sqrt(2 Es/N0))."""
    from scipy.special import erfc

    return np.asarray(erfc(np.sqrt(_SNRS)) / 2)


def bpsk_equivocation(snr: FloatArray) -> FloatArray:
    """E log2(1 + exp(-L)) for the LLR L ~ N(4 snr, 8 snr), with its small values exact too."""
    mean = 4 * snr[:, None]
    deviation = np.sqrt(2 * mean)
    # At a high SNR only the far tail around L = 0 contributes, so the grid must cover it.
    reach = np.minimum(mean + 10 * deviation, 70)
    llrs = reach * np.linspace(-1, 1, 281)
    density = np.exp(-(((llrs - mean) / deviation) ** 2) / 2) / (deviation * np.sqrt(2 * np.pi))
    return np.asarray(np.trapezoid(density * np.logaddexp(0, -llrs), llrs) / np.log(2))


@cache
def _nodes() -> FloatArray:
    return bpsk_equivocation(_SNRS[::_NODE_STEPS])


def _reliability_for(equivocation: FloatArray) -> Reliabilities:
    def log_odds(bits: FloatArray) -> FloatArray:  # smooth enough to interpolate linearly
        bits = np.clip(bits, 1e-300, 1 - 1e-15)
        return np.asarray(np.log1p(-bits) - np.log(bits))

    exact = np.interp(log_odds(equivocation), log_odds(_nodes()), _ALL[::_NODE_STEPS])
    return np.asarray(np.rint(exact), np.int16)


@cache
def _worse() -> Reliabilities:
    # By the chain rule, the two new channels' equivocations add up to those of the two old ones.
    at_nodes = 2 * _nodes() - bpsk_equivocation(2 * _SNRS[::_NODE_STEPS])
    return _reliability_for(np.exp(np.interp(_ALL, _ALL[::_NODE_STEPS], np.log(at_nodes))))
