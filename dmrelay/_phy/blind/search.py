"""Every place in a recording where the known symbols start, at any carrier offset."""

import itertools
import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from dmrelay._phy.blind.mapping import CandidateSequence
from dmrelay._phy.blind.track import Track, coherence
from dmrelay._phy.pulse import TAIL_SYMBOLS, matched_filter, phasors
from dmrelay._units import FloatArray, Samples

_log = logging.getLogger(__name__)

FEWEST_SYMBOLS = 48
PEAK_SYMBOLS = 8
"""Matches nearer to each other than this are one."""

_PIECE_SYMBOLS = (1024, 8192)  # the first bears a large clock error, the second a weak signal
_DC_SYMBOLS = 32
_MOST_CARRIERS = 16
_MOST_PLACES = 1 << 16  # searched at once
_FALSE_MATCHES = 1e-6  # for a whole recording
_SECONDS_PER_PLACE = 3e-8  # for one candidate on one core, measured on a recording of noise


@dataclass(frozen=True, eq=False)
class Piece:
    """A `span` of the known symbols in each of several candidates, which are the arrays' rows."""

    span: slice
    candidates: list[CandidateSequence]

    @cached_property
    def symbols(self) -> Samples:
        return np.stack([candidate.symbols(self.span) for candidate in self.candidates])

    @cached_property
    def redundancies(self) -> FloatArray:
        """How often the symbols repeat themselves, and how often their steps do: 1 if random.

        A chance match with another signal of the same kind scores that many times higher.
        """
        both = np.stack([self.symbols[:, 1:], steps_of(self.symbols)])
        powers = np.abs(fft.fft(both, 2 * self.symbols.shape[1])) ** 2
        return np.asarray(np.mean(powers**2, axis=-1) / np.mean(powers, axis=-1) ** 2 / 2)


@dataclass(frozen=True, eq=False)
class Search:
    """A search for one `piece` of the known symbols, within half a symbol rate of one carrier."""

    guess: Track
    piece: Piece
    chance_score: float
    """A score above this is a match, since noise practically never reaches it."""

    def first(self, low: float = -math.inf) -> Track | None:
        """The earliest match that puts the burst's start after the symbol period `low`."""
        span = self.piece.span
        period = self.guess.samples_per_symbol
        length = span.stop - span.start
        place = int(max(low + span.start, -length // 2))
        end = len(self.guess.samples) // period - length // 2
        size = length
        while place < end:
            high = min(place + size, end)
            earliest = None
            while high > place:
                match = self._best(place, high)
                if not match:
                    break
                earliest = round(match.start_samples / period) + span.start
                high = earliest - PEAK_SYMBOLS
            if earliest is not None:
                # The range's edge may have cut the peak, leaving only its flank.
                match = self._best(earliest - PEAK_SYMBOLS // 2, earliest + PEAK_SYMBOLS // 2)
                if match:
                    return match
            place += size
            size = min(2 * size, _MOST_PLACES)
        return None

    def _best(self, low: int, high: int) -> Track | None:
        """The best match of any candidate that starts the piece between two symbol periods."""
        guess = self.guess
        known = self.piece.symbols
        length = known.shape[1]
        heard = _heard(guess, low, high + length - 1)
        step_scores, halves, places, carriers = _match_steps(heard, known)
        windows = sliding_window_view(heard, length, axis=1)[halves, places]
        scores = np.stack([coherence(windows * _centred(known).conj()), step_scores])
        repeats = np.minimum(self.chance_score * self.piece.redundancies, length / 2)
        margins = (scores / np.maximum(self.chance_score, repeats)).max(axis=0)
        best = margins.argmax()
        if margins[best] < 1:
            return None
        start_symbols = low + places[best] + halves[best] / 2 - self.piece.span.start
        return replace(
            guess,
            candidate=self.piece.candidates[best],
            start_samples=float(start_symbols) * guess.samples_per_symbol,
            carrier_symbol_rates=guess.carrier_symbol_rates + float(carriers[best]),
        )


def searches(
    guess: Track,
    candidates: list[CandidateSequence],
    progress: Callable[[int, int], None] | None = None,
    carriers: list[float] | None = None,
) -> Iterator[Search]:
    """The searches that cover every case, the likeliest first."""
    places = max(1, len(guess.samples) // guess.samples_per_symbol)
    spans = list(_pieces(guess.length, places))
    carriers = carriers or likely_carriers(guess.samples, guess.samples_per_symbol)
    cases = len(spans) * len(carriers)
    minutes = cases * len(candidates) * places * _SECONDS_PER_PLACE / 60
    if minutes > 2:
        _log.warning("If the bits are hard to find, this takes up to %.0f minutes.", minutes)
    done = itertools.count()
    for length, alike in itertools.groupby(spans, lambda span: span.stop - span.start):
        # A score is exponential where there is no match; two timings, and two carriers a symbol.
        trials = cases * len(candidates) * 4 * places * length
        for carrier, span in itertools.product(carriers, alike):
            if progress:
                progress(next(done), cases)
            tuned = replace(guess, carrier_symbol_rates=carrier)
            yield Search(tuned, Piece(span, candidates), math.log(trials / _FALSE_MATCHES))


def _heard(guess: Track, low: int, high: int) -> Samples:
    """The symbols from `low` to `high` on the guessed carrier: on time, and half a symbol late."""
    period = guess.samples_per_symbol
    samples = _without_dc(guess.samples, low * period, high * period, period)
    samples *= phasors(-guess.carrier_symbol_rates / period * np.arange(len(samples)))
    heard = np.stack(
        [
            matched_filter(samples, period, high - low, start_samples=late, rolloff=guess.rolloff)
            for late in (0.0, period / 2)
        ]
    )
    heard /= max(np.abs(heard).max(), 1e-30)  # fourth powers must not underflow
    return heard


def _match_steps(heard: Samples, known: Samples) -> tuple[NDArray[Any], ...]:
    """For each row of `known`: its best score, the row and place in `heard`, and the carrier.

    In the steps from each symbol to the next, a carrier offset is only a constant phase.
    """
    steps = steps_of(heard)
    known_steps = _centred(steps_of(known))
    places = heard.shape[1] - known.shape[1] + 1
    size = fft.next_fast_len(heard.shape[1])
    running = np.pad(np.cumsum(np.abs(steps) ** 2, axis=1, dtype=float), ((0, 0), (1, 0)))
    energies = running[:, known_steps.shape[1] :] - running[:, :places]
    # In silence the correlation is only the FFT's rounding, which must not be magnified.
    scale = ((energies + 1e-10 * running[:, -1:] + 1e-30) ** -0.5).astype(np.float32)
    spectra = fft.fft(steps, size) * fft.fft(known_steps, size).conj()[:, None]
    matches = (fft.ifft(spectra, overwrite_x=True)[..., :places] * scale).reshape(len(known), -1)
    best = np.abs(matches).argmax(axis=1)
    peaks = matches[np.arange(len(known)), best]
    return np.abs(peaks) ** 2, *np.divmod(best, places), np.angle(peaks) / (2 * np.pi)


def _centred(rows: Samples) -> Samples:
    """Without the mean, in which any two messages with more 0s than 1s are alike."""
    return np.asarray(rows - rows.mean(axis=1, keepdims=True))


def steps_of(symbols: Samples) -> Samples:
    """Each symbol times the conjugate of the one before, along the last axis."""
    return symbols[..., 1:] * symbols[..., :-1].conj()


def _pieces(symbols: int, places: int) -> Iterator[slice]:
    """Pieces so spaced that a recording of any part of a long burst holds one."""
    for length in sorted({min(size, symbols, places) for size in _PIECE_SYMBOLS}):
        count = math.ceil((symbols - length) / places) + 1
        for start in np.linspace(0, symbols - length, count).astype(int).tolist():
            yield slice(start, start + length)


def likely_carriers(samples: Samples, period: int) -> list[float]:
    """Offsets half a symbol rate apart, those with the most power around them first."""
    size = 16 * period
    powers = np.zeros(size)
    for start in range(0, len(samples), 256 * size):
        stretch = samples[start : start + 256 * size]
        blocks = np.resize(stretch, (math.ceil(len(stretch) / size), size))
        powers += np.sum(np.abs(fft.fft(blocks)) ** 2, axis=0)
    powers[0] = 0  # DC
    in_band = ndimage.uniform_filter1d(powers, 17, mode="wrap")[::8]
    offsets = fft.fftfreq(2 * period, 1 / period)[np.argsort(-in_band, kind="stable")]
    return list(dict.fromkeys([*offsets[: _MOST_CARRIERS - 1].tolist(), 0.0]))


def _without_dc(samples: Samples, low: int, high: int, period: int) -> Samples:
    """samples[low:high] less their running mean, since a burst's DC is not its surroundings'."""
    result = np.zeros(high - low + TAIL_SYMBOLS * period, np.complex64)
    inside = samples[max(low, 0) : max(low + len(result), 0)]
    if len(inside):
        running_mean = ndimage.uniform_filter1d(inside, _DC_SYMBOLS * period)
        result[max(-low, 0) :][: len(inside)] = inside - running_mean
    return result
