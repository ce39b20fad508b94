"""Estimators of position, frequency and phase from known symbols.

They take one row for each capture, since a NumPy call costs more than its work on one such row.
A row's result must not depend on the number of rows, to the last bit, or a replay could count
another error. Hence `np.multiply(a, b)`: in `a * b` NumPy swaps a large temporary `b` to the front,
and a complex product then rounds otherwise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from dmrelay._phy.pulse import FFT_SYMBOLS, ROLLOFF, matched_filter
from dmrelay._units import ComplexArray, FloatArray, Samples

_WALK_TO_NOISE_RATIOS = np.append(0.0, np.logspace(-4, 4, 17))[:, None]


@dataclass(frozen=True, eq=False)
class Detection:
    """The best match of a known sequence in a capture."""

    start_samples: float
    """Where its first symbol peaks, to a quarter of a symbol."""
    carrier_symbol_rates: float
    score: float
    """Exponential with mean 1 at a place that holds something else; the length at best."""
    symbols: Samples
    """The sequence as received, with its carrier offset."""


def detect(
    samples: Samples,
    known: Samples,
    samples_per_symbol: int,
    places: int,
    rolloff: float = ROLLOFF,
) -> Detection:
    """Find `known` among the first `places` symbols, whatever the carrier offset and the phase."""
    return detect_each([samples], known, samples_per_symbol, places, rolloff)[0]


def detect_each(
    captures: Sequence[Samples],
    known: Samples,
    samples_per_symbol: int,
    places: int,
    rolloff: float = ROLLOFF,
) -> list[Detection]:
    """`detect` in captures of one length.

    The correlation runs on the product of each symbol with its predecessor's conjugate, in which
    a carrier offset is a constant phase.
    """
    halves = (0.0, samples_per_symbol / 2)
    span = places + len(known) - 1
    heads = np.stack([capture[: (span + FFT_SYMBOLS) * samples_per_symbol] for capture in captures])
    symbols = np.stack(
        [
            matched_filter(heads, samples_per_symbol, span, start_samples=half, rolloff=rolloff)
            for half in halves
        ],
        axis=1,
    )
    # Fourth powers must not underflow.
    level = symbols / np.maximum(np.abs(symbols).max(axis=(1, 2), keepdims=True), 1e-30)
    steps = np.multiply(level[..., 1:], level[..., :-1].conj())
    known_steps = known[1:] * known[:-1].conj()
    size = fft.next_fast_len(span)
    matches = fft.ifft(fft.fft(steps, size) * fft.fft(known_steps, size).conj())[..., :places]
    running = np.zeros(symbols.shape)
    np.cumsum(np.abs(steps) ** 2, axis=-1, dtype=np.float64, out=running[..., 1:])
    energies = running[..., len(known_steps) :] - running[..., :places]
    # In silence the correlation is only the FFT's rounding, which must not be magnified.
    scores = np.abs(matches) ** 2 / (energies + 1e-10 * running[..., -1:] + 1e-30)
    best = (divmod(int(index), places) for index in scores.reshape(len(heads), -1).argmax(axis=1))
    return [
        Detection(
            start_samples=halves[half] + place * samples_per_symbol,
            carrier_symbol_rates=float(np.angle(matches[row, half, place])) / (2 * np.pi),
            score=float(scores[row, half, place]),
            symbols=symbols[row, half, place : place + len(known)],
        )
        for row, (half, place) in enumerate(best)
    ]


def tone_cycles(sequences: ComplexArray) -> float:
    """The frequency, in cycles a step, of the tone that all the columns share.

    >>> round(tone_cycles(np.exp(2j * np.pi * -0.123 * np.arange(64))[:, None]), 4)
    -0.123
    """
    return float(tone_cycles_each(sequences[None])[0])


def tone_cycles_each(sequences: ComplexArray) -> FloatArray:
    """`tone_cycles` for each row of an array of shape (rows, steps, columns)."""
    size = fft.next_fast_len(4 * sequences.shape[1])
    spectra = fft.fft(sequences, size, axis=1)
    heights = np.sqrt(np.sum(np.abs(spectra) ** 2, axis=2)).astype(float)
    peaks = heights.argmax(axis=1)
    left, top, right = heights[np.arange(len(peaks)), (peaks + np.arange(-1, 2)[:, None]) % size]
    bend = left - 2 * top + right
    vertex = peaks + (left - right) / np.where(bend, 2 * bend, np.inf)
    return np.asarray((vertex / size + 0.5) % 1 - 0.5)


def smooth_phase(phases_rad: FloatArray, noise_rad2: FloatArray) -> FloatArray:
    """A line plus a random walk, for each row of evenly spaced unwrapped phases of known variance.

    The DCT diagonalises a random walk, so there the Wiener smoother is one gain a coefficient. The
    walk's strength is the likeliest one; with a clean oscillator it is zero and the line remains.
    """
    line = _fit_line(phases_rad)
    coefficients = fft.dct(phases_rad - line, norm="ortho")
    precisions, log_determinants = _walks(line.shape[1])
    surprises = np.vecdot(coefficients[:, None, 1:] ** 2, precisions)
    misfit = log_determinants + surprises / np.maximum(noise_rad2, 1e-12)[:, None]
    coefficients[:, 1:] *= 1 - precisions[misfit.argmin(axis=1)]
    return np.asarray(line + fft.idct(coefficients, norm="ortho"))


def _fit_line(values: FloatArray) -> FloatArray:
    """The least-squares line through each row of evenly spaced values."""
    centred = np.arange(values.shape[1]) - (values.shape[1] - 1) / 2
    slopes = np.vecdot(centred, values) / max(centred @ centred, 1e-9)
    return np.asarray(values.mean(axis=1, keepdims=True) + slopes[:, None] * centred)


@lru_cache(maxsize=4)
def _walks(length: int) -> tuple[FloatArray, FloatArray]:
    """For each strength of walk, in unit noise: 1 / variance of each DCT coefficient but the first,
    and the sum of the variances' logarithms."""
    order = np.arange(1, length)
    variances = 1 + _WALK_TO_NOISE_RATIOS / (2 * np.sin(np.pi * order / (2 * length))) ** 2
    return 1 / variances, np.log(variances).sum(axis=1)
