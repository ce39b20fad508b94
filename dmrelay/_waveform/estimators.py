"""Estimators of position, frequency and phase from known symbols."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from dmrelay._units import ComplexArray, FloatArray, Samples
from dmrelay._waveform.pulse import ROLLOFF, matched_filter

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
    """Find `known` among the first `places` symbols, whatever the carrier offset and the phase.

    The correlation runs on the product of each symbol with its predecessor's conjugate, in which
    a carrier offset is a constant phase.
    """
    halves = (0.0, samples_per_symbol / 2)
    span = places + len(known) - 1
    symbols = np.stack(
        [
            matched_filter(samples, samples_per_symbol, span, start_samples=half, rolloff=rolloff)
            for half in halves
        ]
    )
    level = symbols / np.maximum(np.abs(symbols).max(), 1e-30)  # fourth powers must not underflow
    steps, known_steps = level[:, 1:] * level[:, :-1].conj(), known[1:] * known[:-1].conj()
    size = fft.next_fast_len(span)
    matches = fft.ifft(fft.fft(steps, size) * fft.fft(known_steps, size).conj())[:, :places]
    running = np.zeros((2, span))
    np.cumsum(np.abs(steps) ** 2, axis=1, dtype=np.float64, out=running[:, 1:])
    energies = running[:, len(known_steps) :] - running[:, :places]
    # In silence the correlation is only the FFT's rounding, which must not be magnified.
    scores = np.abs(matches) ** 2 / (energies + 1e-10 * running[:, -1:] + 1e-30)
    half, place = divmod(int(scores.argmax()), places)
    return Detection(
        start_samples=halves[half] + place * samples_per_symbol,
        carrier_symbol_rates=float(np.angle(matches[half, place])) / (2 * np.pi),
        score=float(scores[half, place]),
        symbols=symbols[half, place : place + len(known)],
    )


def tone_cycles(sequences: ComplexArray) -> float:
    """The frequency, in cycles a step, of the tone that all the columns share.

    >>> round(tone_cycles(np.exp(2j * np.pi * -0.123 * np.arange(64))[:, None]), 4)
    -0.123
    """
    size = fft.next_fast_len(4 * len(sequences))
    heights = np.sqrt(np.sum(np.abs(fft.fft(sequences, size, axis=0)) ** 2, axis=1))
    peak = int(heights.argmax())
    left, top, right = map(float, heights[[peak - 1, peak, (peak + 1) % size]])
    bend = left - 2 * top + right
    vertex = peak + ((left - right) / (2 * bend) if bend else 0.0)
    return (vertex / size + 0.5) % 1 - 0.5


def fit_line(values: FloatArray) -> FloatArray:
    """The least-squares line through evenly spaced values."""
    centred = np.arange(len(values)) - (len(values) - 1) / 2
    return np.asarray(values.mean() + centred * (centred @ values) / max(centred @ centred, 1e-9))


def smooth_phase(phases_rad: FloatArray, noise_rad2: float) -> FloatArray:
    """A line plus a random walk, from evenly spaced unwrapped phases of known error variance.

    The DCT diagonalises a random walk, so there the Wiener smoother is one gain a coefficient. The
    walk's strength is the likeliest one; with a clean oscillator it is zero and the line remains.
    """
    line = fit_line(phases_rad)
    coefficients = fft.dct(phases_rad - line, norm="ortho")
    order = np.arange(1, len(line))
    variances = 1 + _WALK_TO_NOISE_RATIOS / (2 * np.sin(np.pi * order / (2 * len(line)))) ** 2
    misfit = np.log(variances) + coefficients[1:] ** 2 / (max(noise_rad2, 1e-12) * variances)
    coefficients[1:] *= 1 - 1 / variances[misfit.sum(axis=1).argmin()]
    return np.asarray(line + fft.idct(coefficients, norm="ortho"))
