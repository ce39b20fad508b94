"""The best explanation of the symbols around a match, over every mapping and every shift.

A PRBS agrees in half of its bits with a shifted copy of itself, and wholly with a copy that is
shifted by its period. So the first match in a recording is often not the true one.
"""

import cmath
import math
from dataclasses import replace

import numpy as np
from scipy import fft

from dmrelay._phy.blind.mapping import CandidateSequence
from dmrelay._phy.blind.search import PEAK_SYMBOLS, steps_of
from dmrelay._phy.blind.track import Track

_MOST_SYMBOLS = 1 << 17  # of the recording; far more than it takes to rank the candidates
_MATCHED_SYMBOLS = 1024
_NEARLY_PERFECT = 0.8  # of the best possible score, which a false match of a PRBS stays far below


def best_overlapping(
    track: Track, matched: slice, candidates: list[CandidateSequence], earliest: float
) -> tuple[Track, slice] | None:
    """The best-fitting burst that overlaps the track's, and some of its symbols to start from.

    It starts after the symbol period `earliest`. None means that the track itself is the best.
    """
    length = track.length
    start = track.start_samples / track.period_samples
    reach = min(2 * length, _MOST_SYMBOLS)
    low = max(matched.start - reach, math.ceil(max(earliest, 0) - start), -length)
    high = min(matched.stop + reach, int(len(track.samples) / track.period_samples - start))
    lags = np.arange(max(low - length, math.ceil(max(earliest - start, -length))) + 1, length)
    lags = lags[(lags < high) & (np.abs(lags) <= length - PEAK_SYMBOLS)]
    if high - low < 2 or not lags.size:
        return None
    heard = track.symbols(slice(low, high))
    heard /= np.maximum(np.abs(heard), 1e-30)  # a louder burst is no better
    heard = steps_of(heard)
    overlaps = np.minimum(lags + length, high) - np.maximum(lags, low)
    overlaps = overlaps.astype(np.float32)
    size = fft.next_fast_len(len(heard) + length)
    spectrum = fft.fft(heard, size)

    best_score = 0.0
    other = track
    lag = 0
    for candidate in candidates:
        known = steps_of(candidate.symbols())
        matches = fft.ifft(spectrum * fft.fft(known - known.mean(), size).conj())[lags - low]
        scores = np.abs(matches) ** 2 / overlaps
        # Of shifts that fit equally well, as whole periods do, the earliest loses no burst.
        place = np.argmax(scores >= scores.max() * (1 - 1 / math.sqrt(length)) ** 0.25)
        if scores.max() > best_score:
            best_score = scores.max()
            lag = int(lags[place])
            offset = cmath.phase(matches[place]) / math.tau
            other = replace(
                track,
                candidate=candidate,
                start_samples=track.start_samples + lag * track.period_samples,
                carrier_symbol_rates=track.carrier_symbol_rates + offset,
            )
        if best_score > _NEARLY_PERFECT * min(len(heard), length):
            break
    if other.candidate is track.candidate and not lag:
        return None
    first = max(0, min(max(matched.start, low) - lag, min(length, high - lag) - _MATCHED_SYMBOLS))
    return other, slice(first, min(length, first + _MATCHED_SYMBOLS))
