"""From a recording and a file of bits to counted errors."""

import logging
import math
import os
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from dmrelay._errors import InputError, argument
from dmrelay._files.bits import bits_of, read_bits
from dmrelay._files.faults import ContentError, naming
from dmrelay._files.recordings.recording import read_recording, recording_of
from dmrelay._phy.blind.bursts import Found, absurdity, find_bursts
from dmrelay._phy.blind.mapping import CandidateSequence, candidates_for
from dmrelay._phy.blind.other_modulation import other_modulation
from dmrelay._phy.blind.search import FEWEST_SYMBOLS, searches
from dmrelay._phy.blind.track import Track
from dmrelay._phy.modulation import Modulation
from dmrelay._phy.pulse import ROLLOFF
from dmrelay._units import Bits, Samples
from dmrelay._workflows.demod.frames import Export, count_frames, read_export
from dmrelay._workflows.demod.result import Demodulation

_log = logging.getLogger(__name__)

_MOST_SAMPLES_PER_SYMBOL = 1000
_MOST_BITS = 1 << 26
_DOUBTFUL_SINR_DB = 8.0  # the wrong modulation gives 6 dB at best
_DOUBTFUL_BER = 0.1  # a wrong mapping can lock, and gives 0.25 or more


def demodulate(
    recording: str | os.PathLike[str] | ArrayLike,
    bits_file: str | os.PathLike[str] | ArrayLike,
    *,
    samples_per_symbol: float | None = None,
    rolloff: float = ROLLOFF,
    modulation: str | None = None,
    mapping: str | None = None,
    sample_rate_hz: float | None = None,
    channel: int = 0,
    raw_format: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Demodulation:
    """Find the known bits in a recording, and count the errors in each burst of them.

    Args:
        recording: A file of samples, or an array.
        bits_file: The bits that were sent, as a file or an array. For dmrelay's own frames, give
            the `.bits.txt` or the `.sigmf-meta` that `export_waveform` wrote.
        samples_per_symbol: The sample rate over the symbol rate. It need not be whole. For an
            export it follows from the sample rate.
        rolloff: The roll-off of the root raised cosine.
        modulation: `"qpsk"`, which is the default, `"16qam"` or `"64qam"`.
        mapping: How bits became symbols, such as `"gray"`. By default, the one that fits best.
        sample_rate_hz: The recording's rate, if its file does not give it.
        channel: Which of the recording's channels to take, from 0.
        raw_format: A raw file's type, such as `"ci16"`, whatever its name.
        progress: Called with the number of searches that are done, and the most there can be.

    Returns:
        The counts for each burst and in total, or with no lock the reason.

    >>> bits = np.random.default_rng(0).integers(0, 2, 400)
    >>> samples = np.repeat(1j ** (2 * bits[::2] + bits[1::2]), 4)
    >>> dmrelay.demodulate(samples, bits, samples_per_symbol=4, rolloff=1.0)
    <Demodulation: 0 errors in 400 bits, natural mapping>
    """
    if not 0 < rolloff <= 1:
        raise InputError(f"{argument('rolloff')} {rolloff:g}: outside 0 to 1. Give it as 0.35.")
    if sample_rate_hz is not None and not 0 < sample_rate_hz < math.inf:
        name = argument("sample_rate_hz", "--sample-rate")
        raise InputError(f"{name} {sample_rate_hz:g}: not a rate. Give hertz, as 3.84e6.")
    export = read_export(Path(bits_file)) if isinstance(bits_file, str | os.PathLike) else None
    if export:
        _check_fits_export(export, rolloff, modulation, mapping)
    else:
        _checked_period(samples_per_symbol)
        constellation = _named(modulation or "qpsk")
        bits = _known_bits(bits_file, constellation)
        candidates = candidates_for(bits, constellation, mapping)
    if isinstance(recording, str | os.PathLike):
        source = read_recording(Path(recording), channel, raw_format)
    else:
        with naming("the recording"):
            source = recording_of(np.asarray(recording), channel)
    rate_hz = sample_rate_hz or source.sample_rate_hz
    if export and samples_per_symbol is None:
        own_period = export.layout.samples_per_symbol
        samples_per_symbol = rate_hz / export.symbol_rate_hz if rate_hz else own_period
    period = _checked_period(samples_per_symbol)
    if len(source.samples) < FEWEST_SYMBOLS * period:
        return Demodulation(reason=f"it is shorter than {FEWEST_SYMBOLS} symbols")

    samples = _conditioned(source.samples, period)
    if export:
        result = count_frames(samples, math.ceil(period), export)
    else:
        guess = Track(samples, candidates[0], math.ceil(period), rolloff)
        found = find_bursts(searches(guess, candidates, progress), keep_absurd=bool(mapping))
        result = _counted(found, len(bits))
        reason = _doubt(result, guess, bits, mapping)
        if reason:
            result = Demodulation(reason=reason, partial_matches=len(result.bursts))
    stretch = period / math.ceil(period)
    return replace(
        result,
        bursts=tuple(replace(b, start_samples=stretch * b.start_samples) for b in result.bursts),
        symbol_rate_hz=rate_hz and rate_hz / period,
        mirror_mapping=None if mapping else result.mirror_mapping,
    )


def _doubt(result: Demodulation, guess: Track, bits: Bits, mapping: str | None) -> str | None:
    """Why a count with many errors is no lock after all, or None if it stands."""
    if result.sinr_db is not None and result.sinr_db <= _DOUBTFUL_SINR_DB:
        other = other_modulation(result.bursts[0], guess, bits)
        if other:
            return f"it resembles the bits, but has another modulation, probably {other.name}"
    if mapping and (result.ber or 0) > _DOUBTFUL_BER:
        candidates = candidates_for(bits, guess.candidate.mapping.modulation)
        best = find_bursts(searches(guess, candidates)).candidate
        if best and mapping not in (best.mapping.name, best.mapping.mirror):
            _log.warning(
                "It is counted as given, but the mapping %s fits better.", best.mapping.name
            )
            return None
    return absurdity(result.bursts)  # short bursts show it only together


def _checked_period(samples_per_symbol: float | None) -> float:
    if samples_per_symbol is None or not 2 <= samples_per_symbol <= _MOST_SAMPLES_PER_SYMBOL:
        problem = " is missing" if samples_per_symbol is None else f" {samples_per_symbol:g}"
        raise InputError(
            f"{argument('samples_per_symbol', '--sps')}{problem}: give the sample rate over the "
            f"symbol rate, from 2 to {_MOST_SAMPLES_PER_SYMBOL}."
        )
    return samples_per_symbol


def _named(modulation: str) -> Modulation:
    try:
        return Modulation.named(modulation.lower().replace("-", ""))
    except ValueError as error:
        raise InputError(f"{argument('modulation')}: {error}") from None


def _check_fits_export(
    export: Export, rolloff: float, modulation: str | None, mapping: str | None
) -> None:
    own = {"rolloff": ROLLOFF, "modulation": export.layout.modulation.name, "mapping": "gray"}
    given = (rolloff, modulation and _named(modulation).name, mapping)
    for (name, value), other in zip(own.items(), given, strict=True):
        if other not in (None, value):
            raise InputError(f"{argument(name)} {other}: the export has {value}. Leave it out.")


def _known_bits(given: str | os.PathLike[str] | ArrayLike, modulation: Modulation) -> Bits:
    width = modulation.bits_per_symbol
    with naming(given if isinstance(given, str | os.PathLike) else "the bits"):
        if isinstance(given, str | os.PathLike):
            bits = read_bits(Path(given), width)
        else:
            bits = bits_of(np.asarray(given), width)
        if len(bits) % width or not width * FEWEST_SYMBOLS <= len(bits) <= _MOST_BITS:
            raise ContentError(
                f"holds {len(bits)} bits. Give a multiple of {width}, from "
                f"{width * FEWEST_SYMBOLS} to {_MOST_BITS}. If they were sent in a loop, as a "
                f"PRBS is, repeat them {width} times."
            )
        if any(map(_is_tone, candidates_for(bits, modulation))):
            raise ContentError("these bits make a tone, which has no start. Send random bits.")
    return bits


def _is_tone(candidate: CandidateSequence) -> bool:
    symbols = candidate.symbols()
    return bool(
        abs(np.vdot(symbols[:-1], symbols[1:])) > 0.9 * np.vdot(symbols[1:], symbols[1:]).real
    )


def _conditioned(samples: Samples, samples_per_symbol: float) -> Samples:
    """Scaled to about 1, and resampled to a whole number of samples a symbol."""
    parts = samples.view(np.float32)
    peak = max(parts.max(), -parts.min(), 1e-30)
    samples = samples / np.float32(peak)
    ratio = Fraction(math.ceil(samples_per_symbol) / samples_per_symbol).limit_denominator(10_000)
    if ratio == 1:
        return samples
    from scipy.signal import resample_poly

    resampled = resample_poly(samples - samples.mean(), ratio.numerator, ratio.denominator)
    return np.asarray(resampled, np.complex64)


def _counted(found: Found, bits: int) -> Demodulation:
    """Bursts that the recording's ends cut short count only if there is no whole one."""
    lost = len(found.lost)
    if found.candidate is None:
        reason = found.lost[0] if found.lost else "nothing in it matches these bits"
        return Demodulation(reason=reason, partial_matches=lost)
    if lost:
        _log.warning("%d more bursts match only in part, and are not counted.", lost)
    whole = [burst for burst in found.bursts if burst.bits == bits]
    if not whole:
        held = sum(burst.bits for burst in found.bursts)
        _log.warning("The recording holds no whole burst of %d bits; %d are counted.", bits, held)
    mirror = found.candidate.mapping.mirror
    return Demodulation(
        tuple(whole or found.bursts), found.candidate.inverted, lost, mirror_mapping=mirror
    )
