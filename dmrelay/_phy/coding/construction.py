"""How good each bit channel of a polar code is, and so which of them carry data.

Every channel is taken for BPSK in Gaussian noise with the same capacity. Its grade is that
channel's Es/N0 in whole steps of 1/256 octave. One stage of polarisation turns two channels into a
better one, with twice the Es/N0, and a worse one, with the capacity that is left of the two.
Grades are integers, so a few integers name the same code on every machine.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dmrelay._units import FloatArray

Grades = NDArray[np.int16]

_STEPS_AN_OCTAVE = 256
_LOWEST_OCTAVE, _HIGHEST_OCTAVE = -24, 8  # useless after 20 doublings; error-free in any block
RELIABILITIES = (_HIGHEST_OCTAVE - _LOWEST_OCTAVE) * _STEPS_AN_OCTAVE + 1
_NODE_STEPS = 4  # the capacity is integrated at every fourth grade, and interpolated between

_ALL = np.arange(RELIABILITIES)
_SNRS = 2.0 ** (_ALL / _STEPS_AN_OCTAVE + _LOWEST_OCTAVE)
_BETTER = np.minimum(_ALL + _STEPS_AN_OCTAVE, RELIABILITIES - 1).astype(np.int16)


def reliability(equivocation: float) -> int:
    """The grade of a channel that leaves this many bits of doubt about each bit, 1 - capacity."""
    return int(_grade_for(np.array(equivocation)))


def polarise(start: int, stages: int) -> Grades:
    """The grade of each of the 2^stages bit channels, in the order of decoding."""
    reliabilities = np.array([start], np.int16)
    for _ in range(stages):
        reliabilities = np.column_stack([_worse()[reliabilities], _BETTER[reliabilities]]).ravel()
    return reliabilities


def reliability_histogram(start: int, stages: int) -> FloatArray:
    """Row s counts the channels of each grade in `polarise(start, s)`, up to s = `stages`."""
    counts = np.zeros((stages + 1, RELIABILITIES))
    counts[0, start] = 1
    for before, after in pairwise(counts):
        after += np.bincount(_worse(), before, RELIABILITIES) + np.bincount(
            _BETTER, before, RELIABILITIES
        )
    return counts


@cache
def error_rates() -> FloatArray:
    """Each grade's chance of a wrong decision, Q(sqrt(2 Es/N0))."""
    from scipy.special import erfc

    return np.asarray(erfc(np.sqrt(_SNRS)) / 2)


def bpsk_equivocation(snr: FloatArray) -> FloatArray:
    """E log2(1 + exp(-L)) for the LLR L ~ N(4 snr, 8 snr), with its small values exact too."""
    mean, deviation = 4 * snr[:, None], np.sqrt(8 * snr[:, None])
    # At a high SNR all the doubt comes from the far tail about L = 0, which the nodes must cover.
    reach = np.minimum(mean + 10 * deviation, 70)
    llrs = reach * np.linspace(-1, 1, 281)
    density = np.exp(-(((llrs - mean) / deviation) ** 2) / 2) / (deviation * np.sqrt(2 * np.pi))
    return np.asarray(np.trapezoid(density * np.logaddexp(0, -llrs), llrs) / np.log(2))


@cache
def _nodes() -> FloatArray:
    return bpsk_equivocation(_SNRS[::_NODE_STEPS])


def _grade_for(equivocation: FloatArray) -> Grades:
    def log_odds(doubt: FloatArray) -> FloatArray:  # nearly straight against the grade
        doubt = np.clip(doubt, 1e-300, 1 - 1e-15)
        return np.asarray(np.log1p(-doubt) - np.log(doubt))

    exact = np.interp(log_odds(equivocation), log_odds(_nodes()), _ALL[::_NODE_STEPS])
    return np.asarray(np.rint(exact), np.int16)


@cache
def _worse() -> Grades:
    # The chain rule: the two new channels leave as much doubt as the two old ones.
    at_nodes = 2 * _nodes() - bpsk_equivocation(2 * _SNRS[::_NODE_STEPS])
    return _grade_for(np.exp(np.interp(_ALL, _ALL[::_NODE_STEPS], np.log(at_nodes))))
