"""Every place in a recording where the known symbols start, at any carrier offset."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from dmrelay._demod.track import Track
from dmrelay._units import Samples
from dmrelay._waveform.estimators import detect
from dmrelay._waveform.pulse import TAIL_SYMBOLS, phasors

PEAK_SYMBOLS = 8
"""Matches nearer to each other than this are one."""

_PIECE_SYMBOLS = (1024, 8192)  # the first bears a large clock error, the second a weak signal
_DC_SYMBOLS = 32
_MOST_CARRIERS = 16
_MOST_PLACES = 1 << 16  # searched at once
_FALSE_MATCHES = 1e-6  # for a whole recording


@dataclass(frozen=True, eq=False)
class Search:
    """A hunt for one `piece` of the known symbols, within half a symbol rate of one carrier."""

    guess: Track
    piece: slice
    inverted: bool
    threshold: float

    def first(self, low: float = -math.inf) -> Track | None:
        """The earliest match that puts the burst's start after the symbol period `low`."""
        guess, length = self.guess, self.piece.stop - self.piece.start
        place = int(max(low + self.piece.start, -length // 2))
        end, size = len(guess.samples) // guess.samples_per_symbol - length // 2, length
        while place < end:
            high, earliest = min(place + size, end), None
            while high > place and (match := self._best(place, high)):
                earliest = round(match.start_samples / guess.samples_per_symbol) + self.piece.start
                high = earliest - PEAK_SYMBOLS
            # The range's edge may have cut the peak, leaving only its flank.
            if earliest is not None and (
                match := self._best(earliest - PEAK_SYMBOLS // 2, earliest + PEAK_SYMBOLS // 2)
            ):
                return match
            place, size = place + size, min(2 * size, _MOST_PLACES)
        return None

    def _best(self, low: int, high: int) -> Track | None:
        guess, known = self.guess, self.guess.known[self.piece]
        period = guess.samples_per_symbol
        samples = _without_dc(guess.samples, low * period, (high + len(known)) * period, period)
        samples *= phasors(-guess.carrier_symbol_rates / period * np.arange(len(samples)))
        found = detect(samples, known, period, high - low, guess.rolloff)
        gains = found.symbols.astype(complex) * known.conj()
        coherent = np.abs(fft.fft(gains, 2 * len(gains))).max() ** 2
        if max(found.score, coherent / (np.vdot(gains, gains).real + 1e-60)) < self.threshold:
            return None
        return replace(
            guess,
            start_samples=found.start_samples + (low - self.piece.start) * period,
            carrier_symbol_rates=guess.carrier_symbol_rates + found.carrier_symbol_rates,
        )


def searches(guess: Track, progress: Callable[[int, int], None] | None) -> Iterator[Search]:
    """The searches that cover every case, the likeliest first."""
    places = max(1, len(guess.samples) // guess.samples_per_symbol)
    cases = list(itertools.product(_pieces(len(guess.known), places), _carriers(guess), (0, 1)))
    for done, (piece, carrier, inverted) in enumerate(cases):
        if progress:
            progress(done, len(cases))
        # A score is exponential where there is no match; two timings, and two carriers a symbol.
        length = piece.stop - piece.start
        chance = math.log(len(cases) * 4 * places * length / _FALSE_MATCHES)
        threshold = max(chance, min(chance * _redundancy(guess.known[piece]), length / 2))
        known = guess.known.conj() if inverted else guess.known
        tuned = replace(guess, known=known, carrier_symbol_rates=carrier)
        yield Search(tuned, piece, bool(inverted), threshold)


def _redundancy(known: Samples) -> float:
    """1 for random symbols, n for n repeats. Chance matches with its like score that much more."""
    powers = np.abs(fft.fft(known, 2 * len(known))) ** 2
    return float(np.mean(powers**2) / np.mean(powers) ** 2 / 2)


def _pieces(symbols: int, places: int) -> Iterator[slice]:
    """Pieces so spaced that a recording of any part of a long burst holds one."""
    for length in sorted({min(size, symbols, places) for size in _PIECE_SYMBOLS}):
        count = math.ceil((symbols - length) / places) + 1
        for start in np.linspace(0, symbols - length, count).astype(int).tolist():
            yield slice(start, start + length)


def _carriers(guess: Track) -> list[float]:
    """Offsets half a symbol rate apart, those with the most power around them first."""
    period = guess.samples_per_symbol
    size = 16 * period
    powers = np.zeros(size)
    for start in range(0, len(guess.samples), 256 * size):
        stretch = guess.samples[start : start + 256 * size]
        blocks = np.resize(stretch, (-(-len(stretch) // size), size))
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
