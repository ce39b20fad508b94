"""The timing, clock and carrier of one burst, followed outwards from a match."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from dmrelay._phy.blind.mapping import CandidateSequence
from dmrelay._phy.estimators import tone_cycles
from dmrelay._phy.pulse import TAIL_SYMBOLS, matched_filter
from dmrelay._units import ComplexArray, FloatArray, Samples

CLOCK_FIT_SYMBOLS = 512
"""In fewer symbols a clock error cannot be told from noise, and does no harm."""

_COHERENT_SYMBOLS = 64
_CHANCE_COHERENCE = 10  # above the logarithm of the length, which noise reaches
_PROBE_SYMBOLS = 0.2  # how early and late the timing detector looks


@dataclass(frozen=True, eq=False)
class Track:
    """Where a burst of the known symbols lies in `samples`. Its ends may lie outside them."""

    samples: Samples
    candidate: CandidateSequence
    samples_per_symbol: int
    rolloff: float
    start_samples: float = 0.0
    carrier_symbol_rates: float = 0.0
    clock_error: float = 0.0

    @property
    def length(self) -> int:
        return len(self.candidate.point_numbers)

    @property
    def period_samples(self) -> float:
        return self.samples_per_symbol * (1 + self.clock_error)

    def recorded(self, low: float = 0, high: float = math.inf) -> slice:
        """Those of the symbols from `low` to `high` whose peaks the recording holds."""
        first = math.ceil(-self.start_samples / self.period_samples - 0.25)
        end = math.ceil((len(self.samples) - self.start_samples) / self.period_samples)
        return slice(int(max(low, first, 0)), int(min(high, end, self.length)))

    def symbols(self, span: slice, late_symbols: float = 0.0) -> Samples:
        """The matched filter's output over `span`, less the mean of the samples there."""
        first, end = (self.start_samples + k * self.period_samples for k in (span.start, span.stop))
        margin = 2 * TAIL_SYMBOLS * self.samples_per_symbol
        low = max(0, int(first) - margin)
        mean = self.samples[max(0, int(first)) : math.ceil(end)].mean()
        return matched_filter(
            self.samples[low : int(end) + margin] - mean,
            self.samples_per_symbol,
            span.stop - span.start,
            start_samples=first - low + late_symbols * self.period_samples,
            clock_error=self.clock_error,
            carrier_symbol_rates=self.carrier_symbol_rates,
            rolloff=self.rolloff,
        )

    def gains(self, span: slice, late_symbols: float = 0.0) -> ComplexArray:
        """Each symbol with its modulation removed."""
        return self.symbols(span, late_symbols) * self.candidate.symbols(span).conj()


def follow(track: Track, matched: slice) -> Track:
    """Refine a rough track on the `matched` symbols, then on twice as many, until it has all."""
    centre = (matched.start + matched.stop) / 2
    reach = (matched.stop - matched.start) / 2
    span = tuned = track.recorded(matched.start, matched.stop)
    track = _tune(track, span)
    # Symbols cannot tell carriers a symbol rate apart, but the pulse's spectrum can.
    aliases = (track.carrier_symbol_rates + step for step in (0, -1, 1))
    track = max(
        (replace(track, carrier_symbol_rates=alias) for alias in aliases),
        key=lambda alias: float(np.linalg.norm(_block_sums(alias.gains(span)))),
    )
    for _ in range(3):
        track = _retime(track, span)
    while reach <= track.length:
        reach *= 2
        wider = track.recorded(centre - reach, centre + reach)
        if wider == span:
            break
        span = wider
        if stands_out(track, span):  # or else noise would lead the track astray
            track = _retime(_tune(track, span), span)
            tuned = span
    return _tune(track, tuned)


def fits(track: Track, candidates: list[CandidateSequence]) -> FloatArray:
    """How much of the whole burst's power each candidate explains, whatever the phase does."""
    span = track.recorded()
    heard = track.symbols(span)
    sums = (_block_sums(heard * candidate.symbols(span).conj()) for candidate in candidates)
    return np.array([np.vdot(blocks, blocks).real for blocks in sums])


def strength(track: Track) -> float:
    """How many of the recorded symbols' worth of power the known symbols explain."""
    gains = track.gains(track.recorded())
    sums = _block_sums(gains / np.maximum(np.abs(gains), 1e-30))
    return float(np.vdot(sums, sums).real) / _COHERENT_SYMBOLS - len(sums)


def coherence(gains: ComplexArray) -> FloatArray:
    """Each row's strongest tone over its mean power: the length at best."""
    gains = gains.astype(complex)
    tones = np.abs(fft.fft(gains, fft.next_fast_len(2 * gains.shape[-1]))).max(axis=-1)
    return np.asarray(tones**2 / (np.sum(np.abs(gains) ** 2, axis=-1) + 1e-60))


def stands_out(track: Track, span: slice) -> bool:
    """Whether the known symbols match over `span` by more than chance."""
    gains = track.gains(span)
    return bool(coherence(gains) > math.log(len(gains)) + _CHANCE_COHERENCE)


def _tune(track: Track, span: slice) -> Track:
    offset = tone_cycles(track.gains(span)[:, None]) / (1 + track.clock_error)
    return replace(track, carrier_symbol_rates=track.carrier_symbol_rates + offset)


def _retime(track: Track, span: slice) -> Track:
    """One Newton step towards the line of timings that gives the blocks most correlation."""
    probes = (-_PROBE_SYMBOLS, 0.0, _PROBE_SYMBOLS)
    early, prompt, late = (_block_sums(track.gains(span, probe)) for probe in probes)
    slopes = ((late - early) * prompt.conj()).real * _PROBE_SYMBOLS / 2
    # A block's own curvature is noisy, so all share one shape and differ by their power.
    powers = np.abs(prompt) ** 2 + 1e-30
    curvature = ((2 * prompt - early - late) * prompt.conj()).real.sum() / powers.sum()
    weights = powers * max(curvature, 2 * _PROBE_SYMBOLS**2)

    places = span.start + _COHERENT_SYMBOLS * (np.arange(len(prompt)) + 0.5)
    centre = np.average(places, weights=weights)
    shift = float(np.clip(slopes.sum() / weights.sum(), -0.3, 0.3))
    drift = 0.0
    count = span.stop - span.start
    if count >= CLOCK_FIT_SYMBOLS:
        drift = slopes @ (places - centre) / (weights @ (places - centre) ** 2)
        drift = float(np.clip(drift, -0.6 / count, 0.6 / count))
    return replace(
        track,
        start_samples=float(track.start_samples + (shift - drift * centre) * track.period_samples),
        clock_error=track.clock_error + drift,
    )


def _block_sums(gains: ComplexArray) -> ComplexArray:
    starts = np.arange(0, len(gains), _COHERENT_SYMBOLS)
    return np.asarray(np.add.reduceat(gains.astype(complex), starts))
