"""From a recording and a file of bits to counted errors."""

import logging
import math
import os
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from dmrelay._demod.correct import correct, mismatch
from dmrelay._demod.recording import read_recording
from dmrelay._demod.result import Burst, Demodulation
from dmrelay._demod.search import PEAK_SYMBOLS, Search, searches
from dmrelay._demod.track import CLOCK_FIT_SYMBOLS, Track, follow
from dmrelay._errors import InputError
from dmrelay._files.bits import read_bits
from dmrelay._units import Samples
from dmrelay._waveform.qpsk import modulate

_log = logging.getLogger(__name__)

_FEWEST_SYMBOLS = 48
_MOST_SAMPLES_PER_SYMBOL = 1000
_MOST_OVERLAPS = 16


def demodulate(
    recording: str | os.PathLike[str],
    bits_file: str | os.PathLike[str],
    *,
    samples_per_symbol: float,
    rolloff: float,
    sample_rate_hz: float | None = None,
    channel: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Demodulation:
    """Count the errors in each burst of the known bits that a QPSK recording holds.

    `sample_rate_hz` only turns the carrier offset into hertz; SigMF metadata can give it too.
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
    known = _read_symbols(Path(bits_file))
    source = read_recording(Path(recording), channel)
    rate_hz = sample_rate_hz or source.sample_rate_hz
    if len(source.samples) < _FEWEST_SYMBOLS * samples_per_symbol:
        return Demodulation(reason=f"it is shorter than {_FEWEST_SYMBOLS} symbols")

    samples = _conditioned(source.samples, samples_per_symbol)
    unlocked, spent = Demodulation(reason="nothing in it matches these bits"), None
    for search in searches(Track(samples, known, math.ceil(samples_per_symbol), rolloff), progress):
        if search.piece == spent:
            continue  # another carrier would find only the skirt of the signal that did not lock
        bursts, lost = _bursts(search, samples_per_symbol)
        if bursts:
            return Demodulation(
                _whole_bursts(bursts, len(lost), 2 * len(known), recording),
                spectrum_inverted=search.inverted,
                partial_matches=len(lost),
                symbol_rate_hz=rate_hz / samples_per_symbol if rate_hz else None,
            )
        if lost:
            unlocked, spent = Demodulation(reason=lost[0], partial_matches=len(lost)), search.piece
    return unlocked


def _read_symbols(path: Path) -> Samples:
    bits = read_bits(path)
    if len(bits) % 2 or len(bits) < 2 * _FEWEST_SYMBOLS:
        raise InputError(
            f"{path}: holds {len(bits)} bits. Give an even number, {2 * _FEWEST_SYMBOLS} or more."
        )
    known = modulate(bits)
    if abs(np.mean(known[1:] * known[:-1].conj())) > 0.9:
        raise InputError(f"{path}: these bits make a tone, which has no start. Send random bits.")
    return known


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


def _bursts(search: Search, recorded_per_symbol: float) -> tuple[list[Burst], list[str]]:
    """The bursts that lock, in order, and the reason for each match that does not."""
    bursts: list[Burst] = []
    lost: list[str] = []
    length, low = len(search.guess.known), -math.inf
    overlaps, lost_until = 0, -math.inf
    while match := search.first(low):
        track = follow(match, search.piece)
        span, period = track.recorded(), track.samples_per_symbol
        known = track.known[span]
        cycles = track.carrier_symbol_rates * (1 + track.clock_error)
        symbols = correct(track.symbols(span), known, cycles)
        start = match.start_samples / period
        if reason := mismatch(symbols, known, span.start):
            # Bits that repeat within the file match early too, so the next try may overlap.
            if start > lost_until:
                lost.append(reason)
                overlaps, lost_until = 0, start + length - PEAK_SYMBOLS
            overlaps += 1
            low = start + PEAK_SYMBOLS if overlaps < _MOST_OVERLAPS else lost_until + 1
            continue
        if start < lost_until:
            lost.pop()
            lost_until = -math.inf
        burst = Burst(
            symbols.conj() if search.inverted else symbols,
            known.conj() if search.inverted else known,
            start_samples=track.start_samples / period * recorded_per_symbol,
            carrier_offset_symbol_rates=math.remainder(track.carrier_symbol_rates, period),
            clock_offset_ppm=1e6 * track.clock_error if len(known) >= CLOCK_FIT_SYMBOLS else None,
        )
        bursts.append(burst)
        low = start + length * (1 + track.clock_error) - PEAK_SYMBOLS
        tuned = replace(search.guess, carrier_symbol_rates=track.carrier_symbol_rates)
        search = replace(search, guess=tuned)
    return bursts, lost


def _whole_bursts(bursts: list[Burst], lost: int, bits: int, name: object) -> tuple[Burst, ...]:
    """Bursts that the recording's ends cut short count only if there is no whole one."""
    if lost:
        _log.warning("%s: %d more bursts match only in part, and are not counted.", name, lost)
    whole = [burst for burst in bursts if burst.bits == bits]
    if not whole:
        held = sum(burst.bits for burst in bursts)
        _log.warning("%s: holds no whole burst of %d bits; %d are counted.", name, bits, held)
    return tuple(whole or bursts)
