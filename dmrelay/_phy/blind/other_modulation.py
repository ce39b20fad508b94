"""A signal of another modulation, which can lock as if it were a noisy one of the given kind.

Every other bit of a PRBS is the same PRBS again. So if a PRBS is sent as 16-QAM, the signs of the
symbols are that PRBS in QPSK, and their levels pass for noise at 6 dB of SINR.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from dmrelay._phy.blind.burst import Burst
from dmrelay._phy.blind.bursts import find_bursts
from dmrelay._phy.blind.correct import kurtosis
from dmrelay._phy.blind.mapping import candidates_for
from dmrelay._phy.blind.search import FEWEST_SYMBOLS, searches
from dmrelay._phy.blind.track import Track
from dmrelay._phy.modulation import MODULATIONS, Modulation
from dmrelay._units import Bits, ComplexArray

_CLEAR_LEAD_DB = 1.0
_MOST_SYMBOLS = 2048
_MOST_BITS = 1 << 18  # a longer sequence takes too long to search again
_LEAST_GATHERING = 0.5  # QPSK with an interfering tone reaches 0.4
_MOST_KURTOSIS = 1.6  # QAM has up to 1.4, and noise 2


def other_modulation(burst: Burst, guess: Track, bits: Bits) -> Modulation | None:
    """The modulation that explains the samples around a burst better, if there is one."""
    period = guess.samples_per_symbol
    start = max(0, round(burst.start_samples / period))
    length = min(len(burst.sent), _MOST_SYMBOLS)
    # The true burst may lie beside this one, or be cut short by silence just outside it.
    spans = (start, start + length), (max(0, start - 3 * length), start + 3 * length)
    needed_db = max(burst.sinr_db, 0) + _CLEAR_LEAD_DB
    for modulation in MODULATIONS:
        width = modulation.bits_per_symbol
        if modulation is burst.mapping.modulation:
            continue
        for sent, (low, high) in itertools.product(_whole_symbols(bits, width), spans):
            candidates = candidates_for(sent, modulation)
            samples = guess.samples[low * period : high * period]
            stretch = replace(guess, samples=samples, candidate=candidates[0])
            search = searches(stretch, candidates, carriers=[burst.carrier_offset_symbol_rates])
            others = find_bursts(search).bursts
            if any(len(b.sent) >= FEWEST_SYMBOLS and b.sinr_db > needed_db for b in others):
                return modulation
        if width > burst.mapping.modulation.bits_per_symbol and _on_grid(burst.symbols, modulation):
            return modulation
    return None


def _whole_symbols(bits: Bits, width: int) -> list[Bits]:
    """Bits that leave the last symbol unfilled were either cut short or sent in a loop."""
    spare = len(bits) % width
    turns = width // math.gcd(width, spare)
    ways = [bits[:-spare], np.tile(bits, turns)] if spare else [bits]
    return [way for way in ways if FEWEST_SYMBOLS * width <= len(way) <= _MOST_BITS]


def _on_grid(symbols: ComplexArray, modulation: Modulation) -> bool:
    """Whether the symbols gather at the levels of this QAM. Noise spreads them evenly."""
    step = 2 * np.abs(modulation.points.real).min()
    scaled = symbols / np.sqrt(np.mean(np.abs(symbols) ** 2))
    levels = np.concatenate([scaled.real, scaled.imag])
    gathering = -np.cos(2 * np.pi * levels / step).mean()
    # A fade's outliers can shrink clean QPSK onto one level, but they raise the kurtosis.
    return bool(gathering > _LEAST_GATHERING and kurtosis(symbols) < _MOST_KURTOSIS)
