"""What a transmitter radiates, and the samples that it leaves in a receiver."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft

from dmrelay._phy.pulse import phasors
from dmrelay._units import ComplexArray, FloatArray, Samples

_LARGEST_RATE_RATIO = 8
_ECHO_FREQUENCIES = 2048  # an echo's phase is taken at so many places across the sample rate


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


@dataclass(frozen=True, eq=False)
class Paths:
    """`gains` hold at `centre_hz`, and have the shape (rays, receiving, sending channels)."""

    gains: ComplexArray
    delays_s: FloatArray
    centre_hz: float

    def at(self, frequencies_hz: FloatArray) -> ComplexArray:
        """All rays together, shape (frequencies, receiving, sending channels)."""
        delay_phasors = phasors(-np.outer(frequencies_hz - self.centre_hz, self.delays_s))
        return np.tensordot(delay_phasors, self.gains, 1)


Arrival = Callable[[Chain, range], Samples]
"""What one signal leaves in a receiver at these sample numbers, shape (times, channels)."""


def received(arrivals: Sequence[Arrival], receiver: Chain, start: int, count: int) -> Samples:
    """`count` noiseless samples from sample number `start` on, shape (count, channels)."""
    total = np.zeros((count, len(receiver.gains)), np.complex64)
    for arrival in arrivals:
        total += arrival(receiver, range(start, start + count))
    return total


def carried(emission: Emission, paths: Paths, receiver: Chain, times: range) -> Samples:
    """An emission as it arrives over some paths, shape (times, channels)."""
    total = np.zeros((len(times), len(receiver.gains)), np.complex64)
    sender = emission.chain
    gains = receiver.gains[:, None] * paths.gains * sender.gains
    offsets_hz = sender.lo_hz - receiver.lo_hz[:, None]
    # Chips that are tuned alike are mixed down together.
    audible = gains.any(axis=0) & (abs(offsets_hz) < receiver.rate_hz)
    for offset_hz in np.unique(offsets_hz[audible]):
        alike = offsets_hz == offset_hz
        lo_hz = sender.lo_hz[alike.any(axis=0)][0]
        tuned = Paths(gains * alike, paths.delays_s, paths.centre_hz - lo_hz)
        baseband = _repeated(emission, tuned, receiver, times)
        for tone_hz, amplitudes in emission.tones.items():
            tone = _tones(tone_hz / receiver.rate_hz, times) if tone_hz else 1
            baseband += tone * (tuned.at(np.array([tone_hz])) @ amplitudes).astype(np.complex64)
        if offset_hz:
            baseband *= _tones(offset_hz / receiver.rate_hz, times)
        total += baseband
    return total


def _repeated(emission: Emission, paths: Paths, receiver: Chain, times: range) -> Samples:
    """The buffer on the receiver's clock, whose error is rounded to a whole sample a period."""
    ratio = receiver.rate_hz / emission.chain.rate_hz
    channels = len(receiver.gains)
    if emission.spectrum is None or not 1 / _LARGEST_RATE_RATIO <= ratio <= _LARGEST_RATE_RATIO:
        return np.zeros((len(times), channels), np.complex64)
    # From here on the bins run from the lowest frequency to the highest.
    count = len(emission.spectrum)
    period = max(1, round(count * ratio))
    half = (min(count, period) - 1) // 2
    bins = range(-half, half + 1)
    sent = np.concatenate([emission.spectrum[count - half :], emission.spectrum[: half + 1]])
    sent *= _tones(-emission.chain.delays_samples / count, bins)
    width = max(1, count // _ECHO_FREQUENCIES) if paths.delays_s.any() else len(bins)
    middles = (np.arange(0, len(bins), width) - half + (width - 1) / 2) / count
    table = paths.at(middles * emission.chain.rate_hz).astype(np.complex64)
    padded = np.pad(sent, ((0, -len(bins) % width), (0, 0)))
    blocks = padded.reshape(len(table), width, -1)
    heard = (blocks @ table.transpose(0, 2, 1)).reshape(-1, channels)[: len(bins)]
    heard *= _tones(-receiver.delays_samples / period, bins)
    gap = np.zeros((period - len(bins), channels), np.complex64)
    lap = fft.ifft(np.concatenate([heard[half:], gap, heard[:half]]), axis=0, norm="forward")
    return np.resize(np.roll(lap, -times.start, axis=0), (len(times), channels))


def _tones(cycles_per_step: float | FloatArray, steps: range) -> Samples:
    """exp(j 2 pi cycles_per_step * step), shape (steps, tones)."""
    return phasors(np.outer(np.arange(steps.start, steps.stop), cycles_per_step))
