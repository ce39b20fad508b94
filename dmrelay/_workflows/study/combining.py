"""The SINR of antennas that combine their samples of both slots, in many trials at once.

Let m and j hold each sample's message and jamming, after all else has been whitened. The best
combiner then has the SINR |m|^2 - |j^H m|^2 / (1 + |j|^2).
"""

from collections.abc import Sequence

import numpy as np

from dmrelay._units import ComplexArray, FloatArray

Samples = tuple[ComplexArray, ComplexArray]
"""m and j for some antennas in one slot, each of shape (antennas, trials)."""


def whitened(amplitudes: ComplexArray) -> Samples:
    """From what each antenna gets of each beam, over its own noise: (antennas, ..., beams).

    The message's beam comes first, and then the jamming's. The method is modified Gram-Schmidt.
    """
    if len(amplitudes) > amplitudes.shape[-1]:  # as few antennas as beams can hold all of it
        upper = np.asarray(np.linalg.qr(np.moveaxis(amplitudes, 0, -2), mode="r"))
        amplitudes = np.moveaxis(upper, -2, 0)
    antennas, *trials, beams = amplitudes.shape
    rows = np.zeros((antennas, beams + antennas, *trials), complex)  # trials last, for speed
    rows[:, :beams] = np.moveaxis(amplitudes, -1, 1)
    for index, row in enumerate(rows):
        row[beams + index] = 1  # its own noise
        for earlier in rows[:index]:
            row -= np.sum(earlier[2:].conj() * row[2:], axis=0) * earlier
        row *= _power(row[2:]) ** -0.5
    return rows[:, 0], rows[:, 1]


def combined_sinr(groups: Sequence[Samples]) -> FloatArray:
    """As in `both_slots`, the jamming takes those phases between the groups that help most."""
    message = sum(_power(m) for m, _ in groups)
    jamming = sum(_power(j) for _, j in groups)
    overlaps = np.abs([np.sum(j.conj() * m, axis=0) for m, j in groups])
    least_overlap = np.maximum(2 * overlaps.max(axis=0) - overlaps.sum(axis=0), 0)
    return np.asarray(np.maximum(message - least_overlap**2 / (1 + jamming), 0))


def _power(amplitudes: ComplexArray) -> FloatArray:
    return np.asarray(np.sum(amplitudes.real**2 + amplitudes.imag**2, axis=0))
