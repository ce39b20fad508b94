"""From matches to bursts: follow each, settle its mapping, and keep it if it matches throughout."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dmrelay._phy.blind.burst import Burst
from dmrelay._phy.blind.correct import correct, is_noise, mismatch
from dmrelay._phy.blind.mapping import CandidateSequence
from dmrelay._phy.blind.overlaps import best_overlapping
from dmrelay._phy.blind.search import PEAK_SYMBOLS, Piece, Search
from dmrelay._phy.blind.track import (
    CLOCK_FIT_SYMBOLS,
    Track,
    fits,
    follow,
    stands_out,
    strength,
)

_MOST_ALTERNATIVES = 4
# More than these is no lock, unless noise explains it. A wrong mapping gives a BER of 0.25 or more.
_ABSURD_BER = 0.2
_ABSURD_MEDIAN_ERROR = 0.6
_FEWEST_SYMBOLS = 24
# A recording may hold only a part of a long burst. With less than either, it is another burst.
_LEAST_SHARE = 0.1
_LEAST_SYMBOLS = 5000


@dataclass
class Found:
    bursts: list[Burst] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)
    """The reason for each match that did not lock."""
    candidate: CandidateSequence | None = None


def find_bursts(searches: Iterable[Search], *, keep_absurd: bool = False) -> Found:
    """The bursts of the first search that locks. With no lock, why the last match failed."""
    unlocked = Found()
    spent = []
    for search in searches:
        if search.piece.span in spent:
            continue  # another carrier would find only the skirt of the signal that did not lock
        found = _bursts(search, keep_absurd)
        if found.bursts:
            return found
        if found.lost:
            unlocked = found
            spent.append(search.piece.span)
    return unlocked


def absurdity(bursts: Sequence[Burst]) -> str | None:
    """Why these bursts are no lock, if their errors are more than noise can explain."""
    heard = {burst: burst.uncorrected for burst in bursts if burst.uncorrected is not None}
    if not heard:
        return None
    # Each burst has a gain of its own, which must not pass for the spread of noise.
    levelled = np.concatenate([(each - each.mean()) / each.std() for each in heard.values()])
    share = float(np.mean([burst.message_share for burst in heard]))
    if is_noise(levelled, next(iter(heard)).sent, share):
        return None
    return (
        "it resembles the bits, but with more errors than its noise explains, as if it had "
        "another modulation or mapping"
    )


def _bursts(search: Search, keep_absurd: bool) -> Found:
    """Of the matches that overlap each other, only the strongest can be a burst."""
    found = Found()
    low = -math.inf
    while match := search.first(low):
        track, burst = _strongest_near(match, search.piece, low)
        if isinstance(burst, Burst) and not keep_absurd:
            burst = absurdity([burst]) or burst
        if isinstance(burst, str):
            found.lost.append(burst)
        else:
            found.bursts.append(burst)
            found.candidate = track.candidate
            search = _for_more_like(track, search)
        end_samples = track.start_samples + track.length * track.period_samples
        least_samples = match.start_samples + 2 * PEAK_SYMBOLS * track.period_samples
        low = max(end_samples, least_samples) / track.samples_per_symbol - PEAK_SYMBOLS
    return found


def _follow_best_candidate(match: Track, span: slice, candidates: list[CandidateSequence]) -> Track:
    """The whole burst decides: its first bits may be a preamble that several mappings share."""
    track = follow(match, span)
    if len(candidates) > 1:
        best = candidates[fits(track, candidates).argmax()]
        if best is not track.candidate:
            return follow(replace(track, candidate=best), span)
    return track


def _strongest_near(match: Track, piece: Piece, earliest: float) -> tuple[Track, Burst | str]:
    """Of the tracks that overlap a match, the one that explains the most of the recording."""
    span = piece.span
    track = _follow_best_candidate(match, span, piece.candidates)
    # Following a false match may have spoilt the timing that the search found.
    basis = track if stands_out(track, track.recorded(span.start, span.stop)) else match
    longest = min(track.length, len(track.samples) // track.period_samples - PEAK_SYMBOLS)
    burst = _burst(track)
    for _ in range(_MOST_ALTERNATIVES):
        if isinstance(burst, Burst) and not burst.errors and len(burst.sent) >= longest:
            break
        found = best_overlapping(basis, span, piece.candidates, earliest)
        if not found:
            break
        other, span = found
        heard = other.recorded(span.start, span.stop)
        if heard.stop - heard.start < _FEWEST_SYMBOLS:
            break
        other = _follow_best_candidate(other, heard, piece.candidates)
        if strength(other) <= strength(track):
            break
        basis = track = other
        burst = _burst(track)
    return track, burst


def _for_more_like(track: Track, search: Search) -> Search:
    """One mapping holds for the whole recording: a choice for each burst could hide errors."""
    kind = track.candidate.mapping, track.candidate.inverted
    alike = [other for other in search.piece.candidates if (other.mapping, other.inverted) == kind]
    guess = replace(search.guess, carrier_symbol_rates=track.carrier_symbol_rates)
    return replace(search, guess=guess, piece=Piece(search.piece.span, alike))


def _burst(track: Track) -> Burst | str:
    """The burst on this track, or why there is none."""
    span = track.recorded()
    period = track.samples_per_symbol
    candidate = track.candidate
    known = candidate.symbols(span)
    cycles = track.carrier_symbol_rates * (1 + track.clock_error)
    width = candidate.mapping.modulation.bits_per_symbol
    heard = track.symbols(span)
    symbols = correct(heard, known, cycles, is_qpsk=width == 2)
    reason = mismatch(symbols, known, span.start, width)
    if reason:
        return reason
    if len(known) < min(_LEAST_SHARE * track.length, _LEAST_SYMBOLS):
        return (
            f"it holds only bits {width * span.start} to {width * span.stop} of "
            f"{width * track.length}; to count that part, give it alone"
        )
    if candidate.inverted:
        symbols = symbols.conj()
        known = known.conj()
    burst = Burst(
        symbols,
        known,
        candidate.mapping,
        start_samples=track.start_samples,
        carrier_offset_symbol_rates=math.remainder(track.carrier_symbol_rates, period),
        clock_offset_ppm=1e6 * track.clock_error if len(known) >= CLOCK_FIT_SYMBOLS else None,
    )
    far = np.median(np.abs(symbols - known)) > _ABSURD_MEDIAN_ERROR  # a brief fade is not
    absurd = far or burst.errors > _ABSURD_BER * burst.bits
    return replace(burst, uncorrected=heard) if absurd else burst
