"""Root-raised-cosine pulses: shaping, and the matched filter at any timing and carrier.

Shaping keeps the power, and the matched filter undoes it with unit gain. White noise of power
sps * N0 a sample comes out with power N0 a symbol.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from scipy import fft

from dmrelay._phy.linear import parts
from dmrelay._units import ComplexArray, FloatArray, Samples

ROLLOFF = 0.35
TAIL_SYMBOLS = 8
"""The pulse is cut this far from its centre."""
FFT_SYMBOLS = 128
"""The matched filter's block: short enough that one timing holds, even with a clock error."""

# The shaper's sizes were the fastest in a benchmark.
_SHAPE_BLOCK_SYMBOLS = 8
_STRETCHES = 8
_FEW_COLUMNS = 4
_SAMPLES_AT_ONCE = 320_000  # fewer would fit the cache, but threads then wait for each other
_TIMING_STEPS = 256  # to a sample


def spectrum(frequency_symbol_rates: FloatArray, rolloff: float = ROLLOFF) -> FloatArray:
    """The pulse's frequency response, 1 in the passband.

    >>> spectrum(np.array([0.0, 0.5, 0.7])).round(3)
    array([1.   , 0.707, 0.   ])
    """
    into_slope = (np.abs(frequency_symbol_rates) - 0.5) / max(rolloff, 1e-9) + 0.5
    return np.asarray(np.cos(np.pi / 2 * np.clip(into_slope, 0, 1)))


def slopes(lags_symbols: NDArray[np.intp]) -> FloatArray:
    """The slope of the pulse behind its matched filter, at whole symbols from its peak."""
    lags = np.where(np.abs(lags_symbols) > TAIL_SYMBOLS, 0, lags_symbols)
    envelope = (-1.0) ** lags * np.cos(np.pi * ROLLOFF * lags) / (1 - (2 * ROLLOFF * lags) ** 2)
    return np.asarray(envelope / np.where(lags, lags, np.inf))


def taps(samples_per_symbol: int, rolloff: float = ROLLOFF) -> FloatArray:
    """The pulse as an FIR filter, with an energy of `samples_per_symbol`."""
    frequencies = fft.rfftfreq(1024 * samples_per_symbol, 1 / samples_per_symbol)
    reach = TAIL_SYMBOLS * samples_per_symbol
    pulse = fft.irfft(spectrum(frequencies, rolloff))[np.arange(-reach, reach + 1)]
    return np.asarray(pulse * np.sqrt(samples_per_symbol / np.sum(pulse**2)))


def shape(symbols: ComplexArray, samples_per_symbol: int, rolloff: float = ROLLOFF) -> Samples:
    """Pulses for symbols along axis 0. Symbol k peaks at sample k * samples_per_symbol."""
    count, *others = symbols.shape
    columns = math.prod(others)
    stretch = math.ceil(count / (_STRETCHES * _SHAPE_BLOCK_SYMBOLS)) * _SHAPE_BLOCK_SYMBOLS
    padded = np.zeros((_STRETCHES * stretch + 2 * TAIL_SYMBOLS, columns), np.complex64)
    padded[TAIL_SYMBOLS : TAIL_SYMBOLS + count] = symbols.reshape(count, columns)
    matrix = _shaping_matrix(samples_per_symbol, rolloff)
    if columns > _FEW_COLUMNS:
        shaped = _by_blocks(matrix, padded)
    else:  # they would leave the processor's vectors part empty, so stretches lie side by side
        rows = padded.view(f"V{padded[0].nbytes}").ravel()
        abreast = _sliding(rows, stretch + 2 * TAIL_SYMBOLS)[::stretch].T.copy().view(np.complex64)
        shaped = _by_blocks(matrix, abreast).view(rows.dtype).T.copy().view(np.complex64)
    return shaped.reshape(-1, *others)[: count * samples_per_symbol]


def _by_blocks(matrix: FloatArray, symbols: Samples) -> Samples:
    blocks = _sliding(parts(symbols).T, matrix.shape[1])[:, ::_SHAPE_BLOCK_SYMBOLS]
    shaped: Samples = (matrix @ blocks.transpose(1, 2, 0)).view(np.complex64)
    return shaped.reshape(-1, symbols.shape[1])


def matched_filter(
    samples: Samples,
    samples_per_symbol: int,
    symbols: int,
    *,
    start_samples: float = 0.0,
    clock_error: float = 0.0,
    carrier_symbol_rates: float = 0.0,
    rolloff: float = ROLLOFF,
) -> Samples:
    """Remove a carrier offset from one channel, filter it and take `symbols` symbols.

    Symbol k is taken at sample `start_samples + k * samples_per_symbol * (1 + clock_error)`, and
    the carrier's phase is zero at sample 0. Samples beyond either end count as zero. Several
    captures with one timing may be the rows of `samples`.
    """
    size = FFT_SYMBOLS
    kept = size - 2 * TAIL_SYMBOLS
    centres = np.arange(0, symbols, kept) + kept / 2
    starts = start_samples + (centres * (1 + clock_error) - size / 2) * samples_per_symbol
    whole = np.floor(starts).astype(np.intp)
    steps = np.rint((starts - whole) * _TIMING_STEPS).astype(np.intp)
    carrier_cycles = carrier_symbol_rates / samples_per_symbol

    above, below = _delayed_responses(samples_per_symbol, rolloff)
    mixer = phasors(-carrier_cycles * np.arange(size * samples_per_symbol))
    rotations = phasors(-carrier_cycles * whole)[:, None]

    taken = np.empty((*samples.shape[:-1], len(whole), kept), np.complex64)
    step = max(1, _SAMPLES_AT_ONCE // len(mixer))
    for first in range(0, len(whole), step):
        some = slice(first, first + step)
        blocks = windows(samples, whole[some], len(mixer))
        blocks *= mixer
        spectra = fft.fft(blocks, overwrite_x=True)
        folded = np.multiply(above[steps[some]], spectra[..., :size])
        folded += np.multiply(spectra[..., -size:], below[steps[some]])
        filtered = fft.ifft(folded, overwrite_x=True)[..., TAIL_SYMBOLS:-TAIL_SYMBOLS]
        np.multiply(filtered, rotations[some], out=taken[..., some, :])
    return taken.reshape(*samples.shape[:-1], -1)[..., :symbols]


def windows(samples: Samples, starts: NDArray[np.intp], length: int) -> Samples:
    """Copies of the stretches at ascending `starts` on the last axis, with zeros outside it."""
    *rows, count = samples.shape
    if count < length:
        samples = np.pad(samples, [(0, 0)] * len(rows) + [(0, length - count)])
        count = length
    every: Samples = _sliding(samples, length)
    if starts[0] >= 0 and starts[-1] <= count - length:
        return every[..., starts, :]
    inside = np.minimum(np.maximum(starts, 0), count - length)
    blocks = every[..., inside, :]
    for edge in np.flatnonzero(inside != starts):
        start = int(starts[edge])
        part = samples[..., max(start, 0) : max(start + length, 0)]
        blocks[..., edge, :] = 0
        blocks[..., edge, max(-start, 0) :][..., : part.shape[-1]] = part
    return blocks


def _sliding(values: NDArray[Any], length: int) -> NDArray[Any]:
    """`sliding_window_view` on the last axis, without its checks, which take longer than a copy."""
    *rows, count = values.shape
    strides = (*values.strides, values.strides[-1])
    return as_strided(values, (*rows, count - length + 1, length), strides, writeable=False)


def phasors(cycles: FloatArray) -> Samples:
    """exp(j 2 pi cycles) in single precision, however many whole cycles there are."""
    phase_rad = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    result = np.empty(phase_rad.shape, np.complex64)
    result.real = np.cos(phase_rad)
    result.imag = np.sin(phase_rad)
    return result


@lru_cache(maxsize=8)
def _shaping_matrix(samples_per_symbol: int, rolloff: float) -> FloatArray:
    """Turns a block's symbols, and those whose tails reach into it, into its samples."""
    pulse = np.append(taps(samples_per_symbol, rolloff), 0.0)
    sample = np.arange(_SHAPE_BLOCK_SYMBOLS * samples_per_symbol)[:, None]
    symbol = np.arange(_SHAPE_BLOCK_SYMBOLS + 2 * TAIL_SYMBOLS)
    index = sample + (2 * TAIL_SYMBOLS - symbol) * samples_per_symbol
    return np.asarray(pulse[np.clip(index, -1, len(pulse) - 1)], np.float32, order="F")


@lru_cache(maxsize=8)
def _delayed_responses(samples_per_symbol: int, rolloff: float) -> Samples:
    """The filter at each timing step, on the bins above zero and on their aliases below."""
    advance_symbols = np.arange(_TIMING_STEPS + 1) / _TIMING_STEPS / samples_per_symbol
    frequencies = np.arange(FFT_SYMBOLS) / FFT_SYMBOLS - np.arange(2)[:, None, None]
    response = (spectrum(frequencies, rolloff) / samples_per_symbol).astype(np.float32)
    return phasors(frequencies * advance_symbols[:, None]) * response
