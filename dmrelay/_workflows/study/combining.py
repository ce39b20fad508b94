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
    """From what each antenna gets of each beam, over its own noise: (antennas, trials, beams).

    The message's beam comes first, and then the jamming's. The method is modified Gram-Schmidt.
    """
    if len(amplitudes) > amplitudes.shape[2]:  # as few antennas as beams can hold all of it
        upper = np.asarray(np.linalg.qr(amplitudes.swapaxes(0, 1), mode="r"))
        amplitudes = upper.swapaxes(0, 1)
    antennas, trials, _ = amplitudes.shape
    own_noise = np.broadcast_to(np.eye(antennas)[:, None], (antennas, trials, antennas))
    rows = np.concatenate([amplitudes, own_noise], axis=2, dtype=complex)
    for index, row in enumerate(rows):
        hiding = row[:, 2:]
        row /= np.sqrt(np.vecdot(hiding, hiding).real)[:, None]
        later = rows[index + 1 :]
        later -= np.vecdot(hiding, later[..., 2:])[..., None] * row
    return rows[..., 0], rows[..., 1]


def combined_sinr(groups: Sequence[Samples]) -> FloatArray:
    """As in `both_slots`, the jamming takes those phases between the groups that help most."""
    message = sum(np.vecdot(m.T, m.T).real for m, _ in groups)
    jamming = sum(np.vecdot(j.T, j.T).real for _, j in groups)
    overlaps = np.abs([np.vecdot(j.T, m.T) for m, j in groups])
    least_overlap = np.maximum(2 * overlaps.max(axis=0) - overlaps.sum(axis=0), 0)
    return np.asarray(np.maximum(message - least_overlap**2 / (1 + jamming), 0))
