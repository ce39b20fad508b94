"""What a transmitter radiates, and the samples that it leaves in a receiver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from dmrelay._units import ComplexArray, FloatArray, Samples
from dmrelay._waveform.linear import product
from dmrelay._waveform.pulse import phasors

_LARGEST_RATE_RATIO = 8


@dataclass(frozen=True, eq=False)
class Chain:
    """One direction of a board as it truly is, with one entry for each channel."""

    rate_hz: float
    lo_hz: FloatArray
    gains: ComplexArray
    """From the DAC's full scale to sqrt(mW), or from sqrt(mW) to the ADC's full scale."""
    delays_samples: FloatArray


@dataclass(frozen=True, eq=False)
class Emission:
    """A transmitter at one moment, in units of its DACs' full scale."""

    chain: Chain
    spectrum: Samples | None
    """The Fourier series of the buffer that repeats, shape (samples, channels)."""
    tones: Mapping[float, ComplexArray]
    """Each channel's amplitude at some offsets from the LO, in Hz."""


Arrival = tuple[Emission, ComplexArray]
"""An emission, and the paths that it takes: shape (receiving channels, sending channels)."""


def received(arrivals: Sequence[Arrival], receiver: Chain, start: int, count: int) -> Samples:
    """`count` noiseless samples from sample number `start` on, shape (count, channels)."""
    total = np.zeros((count, len(receiver.gains)), np.complex64)
    times = np.arange(start, start + count)
    for emission, paths in arrivals:
        gains = receiver.gains[:, None] * paths * emission.chain.gains
        offsets_hz = emission.chain.lo_hz - receiver.lo_hz[:, None]
        # Chips that are tuned alike are mixed down together.
        for offset_hz in np.unique(offsets_hz[(gains != 0) & (abs(offsets_hz) < receiver.rate_hz)]):
            tuned = gains * (offsets_hz == offset_hz)
            baseband = _repeated(emission, tuned, receiver, times)
            for tone_hz, amplitudes in emission.tones.items():
                tone = phasors(tone_hz / receiver.rate_hz * times)[:, None] if tone_hz else 1
                baseband += tone * (tuned @ amplitudes).astype(np.complex64)
            if offset_hz:
                baseband *= phasors(offset_hz / receiver.rate_hz * times)[:, None]
            total += baseband
    return total


def _repeated(
    emission: Emission, gains: ComplexArray, receiver: Chain, times: np.ndarray
) -> Samples:
    """The buffer on the receiver's clock, whose error is rounded to a whole sample a period."""
    ratio = receiver.rate_hz / emission.chain.rate_hz
    if emission.spectrum is None or not 1 / _LARGEST_RATE_RATIO <= ratio <= _LARGEST_RATE_RATIO:
        return np.zeros((len(times), len(gains)), np.complex64)
    sent = product(_delayed(emission.spectrum, emission.chain.delays_samples), gains)
    resampled = np.zeros((max(1, round(len(sent) * ratio)), len(gains)), np.complex64)
    half = (min(len(sent), len(resampled)) - 1) // 2
    bins = np.arange(-half, half + 1)
    resampled[bins] = sent[bins]
    period = fft.ifft(_delayed(resampled, receiver.delays_samples), axis=0, norm="forward")
    return np.asarray(period.take(times % len(period), axis=0), np.complex64)


def _delayed(spectrum: Samples, delays_samples: FloatArray) -> Samples:
    return spectrum * phasors(np.outer(fft.fftfreq(len(spectrum)), -delays_samples))
