"""From a recording and a file of bits to counted errors."""

import logging
import math
import os
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from dmrelay._errors import InputError
from dmrelay._files.bits import bits_of, read_bits
from dmrelay._units import Bits, Samples
from dmrelay._workflows.demod.bursts import Found, find_bursts
from dmrelay._workflows.demod.mapping import CandidateSequence, readings_of
from dmrelay._workflows.demod.recording import read_recording, recording_of
from dmrelay._workflows.demod.result import Burst, Demodulation
from dmrelay._workflows.demod.search import searches
from dmrelay._workflows.demod.track import Track

_log = logging.getLogger(__name__)

_FEWEST_SYMBOLS = 48
_MOST_SAMPLES_PER_SYMBOL = 1000
_MOST_BITS = 1 << 26
_DOUBTFUL_BER = 0.1  # a wrong mapping can lock, and gives 0.25 or more


def demodulate(
    recording: str | os.PathLike[str] | ArrayLike,
    bits_file: str | os.PathLike[str] | ArrayLike,
    *,
    samples_per_symbol: float,
    rolloff: float,
    mapping: str | None = None,
    sample_rate_hz: float | None = None,
    channel: int = 0,
    raw_format: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Demodulation:
    """Count the errors in each burst of the known bits that a QPSK recording holds.

    The recording and the bits are files or arrays. With no `mapping`, the one that fits is taken.
    `sample_rate_hz` only turns the carrier offset into hertz; the file may give it too.

    >>> bits = np.random.default_rng(0).integers(0, 2, 400)
    >>> samples = np.repeat(1j ** (2 * bits[::2] + bits[1::2]), 4)
    >>> dmrelay.demodulate(samples, bits, samples_per_symbol=4, rolloff=1.0)
    <Demodulation: 0 errors in 400 bits, natural mapping>
    """
    if not 2 <= samples_per_symbol <= _MOST_SAMPLES_PER_SYMBOL:
        raise InputError(
            f"--sps {samples_per_symbol:g}: outside 2 to {_MOST_SAMPLES_PER_SYMBOL}. "
            "Give the sample rate over the symbol rate."
        )
    if not 0 < rolloff <= 1:
        raise InputError(f"--rolloff {rolloff:g}: outside 0 to 1. Give a fraction, as 0.35.")
    if sample_rate_hz is not None and not 0 < sample_rate_hz < math.inf:
        raise InputError(f"--sample-rate {sample_rate_hz:g}: not a rate. Give hertz, as 3.84e6.")
    bits = _known_bits(bits_file)
    readings = readings_of(bits, mapping)
    if isinstance(recording, str | os.PathLike):
        source = read_recording(Path(recording), channel, raw_format)
    else:
        source = recording_of(np.asarray(recording), channel)
    if len(source.samples) < _FEWEST_SYMBOLS * samples_per_symbol:
        return Demodulation(reason=f"it is shorter than {_FEWEST_SYMBOLS} symbols")

    samples = _conditioned(source.samples, samples_per_symbol)
    guess = Track(samples, readings[0], math.ceil(samples_per_symbol), rolloff)
    found = find_bursts(searches(guess, readings, progress), samples_per_symbol)
    if found.reading is None:
        reason = found.lost[0] if found.lost else "nothing in it matches these bits"
        return Demodulation(reason=reason, partial_matches=len(found.lost))
    rate_hz = sample_rate_hz or source.sample_rate_hz
    result = Demodulation(
        _whole_bursts(found, len(bits), source.name),
        spectrum_inverted=found.reading.inverted,
        partial_matches=len(found.lost),
        symbol_rate_hz=rate_hz / samples_per_symbol if rate_hz else None,
        mirror_mapping=None if mapping else found.reading.mapping.mirror,
    )
    if mapping and (result.ber or 0) > _DOUBTFUL_BER:
        best = find_bursts(searches(guess, readings_of(bits), progress), samples_per_symbol).reading
        if best and mapping not in (best.mapping.name, best.mapping.mirror):
            _log.warning("%s: the mapping %s fits better.", source.name, best.mapping.name)
    return result


def _known_bits(given: str | os.PathLike[str] | ArrayLike) -> Bits:
    if isinstance(given, str | os.PathLike):
        name, bits = os.fspath(given), read_bits(Path(given))
    else:
        name, bits = "the bits", bits_of(np.asarray(given), "the bits")
    if len(bits) % 2 or not 2 * _FEWEST_SYMBOLS <= len(bits) <= _MOST_BITS:
        raise InputError(
            f"{name}: holds {len(bits)} bits. "
            f"Give an even number, from {2 * _FEWEST_SYMBOLS} to {_MOST_BITS}."
        )
    if any(map(_is_tone, readings_of(bits))):
        raise InputError(f"{name}: these bits make a tone, which has no start. Send random bits.")
    return bits


def _is_tone(reading: CandidateSequence) -> bool:
    symbols = reading.symbols()
    return bool(abs(np.vdot(symbols[:-1], symbols[1:])) > 0.9 * (len(symbols) - 1))


def _conditioned(samples: Samples, samples_per_symbol: float) -> Samples:
    """Scaled to about 1, and resampled to a whole number of samples a symbol."""
    peak = max(np.abs(samples.real).max(), np.abs(samples.imag).max(), 1e-30)
    samples = samples / np.float32(peak)
    ratio = Fraction(math.ceil(samples_per_symbol) / samples_per_symbol).limit_denominator(10_000)
    if ratio == 1:
        return samples
    from scipy.signal import resample_poly

    resampled = resample_poly(samples - samples.mean(), ratio.numerator, ratio.denominator)
    return np.asarray(resampled, np.complex64)


def _whole_bursts(found: Found, bits: int, name: str) -> tuple[Burst, ...]:
    """Bursts that the recording's ends cut short count only if there is no whole one."""
    bursts = found.bursts
    if lost := len(found.lost):
        _log.warning("%s: %d more bursts match only in part, and are not counted.", name, lost)
    whole = [burst for burst in bursts if burst.bits == bits]
    if not whole:
        held = sum(burst.bits for burst in bursts)
        _log.warning("%s: holds no whole burst of %d bits; %d are counted.", name, bits, held)
    return tuple(whole or bursts)
