"""From matches to bursts: follow each, settle its mapping, and keep it if it matches throughout."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from dmrelay._workflows.demod.correct import correct, mismatch
from dmrelay._workflows.demod.mapping import CandidateSequence
from dmrelay._workflows.demod.result import Burst
from dmrelay._workflows.demod.search import PEAK_SYMBOLS, Piece, Search
from dmrelay._workflows.demod.track import CLOCK_FIT_SYMBOLS, Track, fits, follow

_MOST_OVERLAPS = 16
# A recording may hold only a part of a long burst. With less than either, it is another burst.
_LEAST_SHARE = 0.1
_LEAST_SYMBOLS = 5000


@dataclass
class Found:
    bursts: list[Burst] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)
    """The reason for each match that did not lock."""
    reading: CandidateSequence | None = None


def find_bursts(searches: Iterable[Search], recorded_per_symbol: float) -> Found:
    """What the first search to lock finds, or else the last to match."""
    unlocked, spent = Found(), None
    for search in searches:
        if search.piece is spent:
            continue  # another carrier would find only the skirt of the signal that did not lock
        found = _bursts(search, recorded_per_symbol)
        if found.bursts:
            return found
        if found.lost:
            unlocked, spent = found, search.piece
    return unlocked


def _bursts(search: Search, recorded_per_symbol: float) -> Found:
    found, length, low = Found(), search.guess.length, -math.inf
    overlaps, lost_until = 0, -math.inf
    while match := search.first(low):
        track = _follow_best_reading(match, search.piece)
        start = match.start_samples / track.samples_per_symbol
        burst = _burst(track, recorded_per_symbol)
        if isinstance(burst, str):
            # Bits that repeat within the file match early too, so the next try may overlap.
            if start > lost_until:
                found.lost.append(burst)
                overlaps, lost_until = 0, start + length - PEAK_SYMBOLS
            overlaps += 1
            low = start + PEAK_SYMBOLS if overlaps < _MOST_OVERLAPS else lost_until + 1
            continue
        if start < lost_until:
            found.lost.pop()
            lost_until = -math.inf
        found.bursts.append(burst)
        found.reading = track.reading
        low = start + length * (1 + track.clock_error) - PEAK_SYMBOLS
        search = _for_more_like(track, search)
    return found


def _follow_best_reading(match: Track, piece: Piece) -> Track:
    """The whole burst decides: its first bits may be a preamble that several mappings share."""
    track = follow(match, piece.span)
    if len(piece.readings) > 1:
        best = piece.readings[fits(track, piece.readings).argmax()]
        if best is not track.reading:
            return follow(replace(track, reading=best), piece.span)
    return track


def _for_more_like(track: Track, search: Search) -> Search:
    """One mapping holds for the whole recording: a choice for each burst could flatter it."""
    kind = track.reading.mapping, track.reading.inverted
    alike = [other for other in search.piece.readings if (other.mapping, other.inverted) == kind]
    guess = replace(search.guess, carrier_symbol_rates=track.carrier_symbol_rates)
    return replace(search, guess=guess, piece=Piece(search.piece.span, alike))


def _burst(track: Track, recorded_per_symbol: float) -> Burst | str:
    """The burst on this track, or why there is none."""
    span, period, reading = track.recorded(), track.samples_per_symbol, track.reading
    known = reading.symbols(span)
    cycles = track.carrier_symbol_rates * (1 + track.clock_error)
    symbols = correct(track.symbols(span), known, cycles)
    if reason := mismatch(symbols, known, span.start):
        return reason
    if len(known) < min(_LEAST_SHARE * track.length, _LEAST_SYMBOLS):
        return (
            f"it holds only bits {2 * span.start} to {2 * span.stop} of {2 * track.length}; "
            "to count that part, give it alone"
        )
    return Burst(
        symbols.conj() if reading.inverted else symbols,
        known.conj() if reading.inverted else known,
        reading.mapping,
        start_samples=track.start_samples / period * recorded_per_symbol,
        carrier_offset_symbol_rates=math.remainder(track.carrier_symbol_rates, period),
        clock_offset_ppm=1e6 * track.clock_error if len(known) >= CLOCK_FIT_SYMBOLS else None,
    )
