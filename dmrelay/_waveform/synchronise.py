"""Finding a frame's start, clock and carrier from its preamble and its soundings."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from dmrelay._units import FloatArray, Samples
from dmrelay._waveform.estimators import detect, tone_cycles
from dmrelay._waveform.frame import GUARD_SYMBOLS, HOP_SYMBOLS, SOUNDING_BLOCK, Layout
from dmrelay._waveform.pulse import ROLLOFF, block_spectra, phasors, spectrum

_DETECTION_SCORE = 24.0  # exp(-24) false alarms a place
_MOST_SLOTS = 132  # a longer frame is timed on some of its slots
_LAG_STEP_SYMBOLS = 0.25
_LAGS = np.arange(-32, 33)  # a clock error may move the last slot by 7.5 symbols


@dataclass(frozen=True)
class Timing:
    """The arguments with which `matched_filter` takes a frame's symbols."""

    start_samples: float
    clock_error: float
    carrier_symbol_rates: float


def synchronise(capture: Samples, layout: Layout) -> Timing | None:
    """The timing of a frame that lies whole in `capture`, or None if no preamble is there."""
    sps = layout.samples_per_symbol
    places = (len(capture) - layout.samples) // sps + 2 * GUARD_SYMBOLS
    if places < 1:
        return None
    found = detect(capture, layout.preamble, sps, places)
    if not found.score > _DETECTION_SCORE:
        return None

    turning = phasors(-found.carrier_symbol_rates * np.arange(layout.preamble_symbols))
    hops = (found.symbols * layout.preamble.conj() * turning).reshape(-1, HOP_SYMBOLS).sum(axis=1)
    basis, inverse = _hop_space(layout)
    cycles_a_hop = tone_cycles(hops[:, None] * basis.conj())
    gains = inverse @ (hops * phasors(-cycles_a_hop * np.arange(len(hops))))
    coarse = Timing(
        start_samples=found.start_samples - GUARD_SYMBOLS * sps,
        clock_error=0.0,
        carrier_symbol_rates=found.carrier_symbol_rates + cycles_a_hop / HOP_SYMBOLS,
    )
    sounding = layout.scrambler * (layout.codes @ (gains / np.linalg.norm(gains)))
    return refine(capture, layout, coarse, sounding, SOUNDING_BLOCK)


def refine(capture: Samples, layout: Layout, coarse: Timing, known: Samples, place: int) -> Timing:
    """Fit one line to the delays of a block that each slot has, and one tone to its phases.

    `known` has shape (slots, block), and `place` is that block's number within a slot.
    """
    sps, block = layout.samples_per_symbol, layout.block
    search = _search(layout, place)
    origin = round(coarse.start_samples)
    starts = origin + (search.centres - block) * sps
    carrier_cycles = coarse.carrier_symbol_rates / sps
    heard = block_spectra(capture, starts, 2 * block * sps, carrier_cycles)

    expected = np.zeros((len(starts), 2 * block), np.complex64)
    expected[:, block // 2 : -block // 2] = known[:: search.stride]
    cross = heard[:, search.bins] * fft.fft(expected).conj()[:, search.bins]
    cross *= search.response / np.abs(cross).max()

    strengths = np.abs(cross @ search.to_lags) ** 2
    line = search.lines[strengths.ravel()[search.line_cells].sum(axis=1).argmax()]
    for _ in range(2):  # Newton's method on the sum of squared correlations
        delays = (search.regressors @ line).astype(np.float32)
        aligned = cross * phasors(delays[:, None] * search.frequencies)
        match, slope, bend = (aligned @ search.derivatives).T
        gradient = (match.conj() * slope).real
        curvature = (match.conj() * bend).real + np.abs(slope) ** 2
        hessian = (search.regressors.T * curvature) @ search.regressors
        if not (hessian[0, 0] < 0 < np.linalg.det(hessian)):
            break
        line = line - np.clip(np.linalg.solve(hessian, search.regressors.T @ gradient), -0.5, 0.5)

    match = match * phasors(-carrier_cycles * starts)
    cycles_a_slot = np.angle(np.vdot(match[:-1], match[1:])).item() / (2 * np.pi * search.stride)
    return Timing(
        start_samples=origin + float(line[0]) * sps,
        clock_error=float(line[1]) / layout.symbols,
        carrier_symbol_rates=coarse.carrier_symbol_rates + cycles_a_slot / layout.slot_symbols,
    )


@dataclass(frozen=True, eq=False)
class _Search:
    """The constants of `refine`. A line is (first delay, drift over the frame) in symbols."""

    stride: int
    centres: NDArray[np.intp]
    bins: NDArray[np.intp]
    frequencies: FloatArray
    response: FloatArray
    to_lags: Samples
    derivatives: Samples
    regressors: FloatArray
    lines: FloatArray
    line_cells: NDArray[np.intp]


@lru_cache(maxsize=4)
def _search(layout: Layout, place: int) -> _Search:
    stride, block = -(-layout.slots // _MOST_SLOTS), layout.block
    slots = np.arange(0, layout.slots, stride)
    centres = layout.first_slot + slots * layout.slot_symbols + place * block + block // 2
    edge = int(block * (1 + ROLLOFF))
    bins = np.arange(-edge, edge + 1)
    frequencies = bins / (2 * block)
    regressors = np.column_stack([np.ones(len(slots)), centres / layout.symbols])
    lines = np.array([(start, drift) for start in range(-2, 3) for drift in _LAGS[2:-2]])
    lag_index = np.rint(lines @ regressors.T).astype(np.intp) - _LAGS[0]
    return _Search(
        stride=stride,
        centres=centres,
        bins=bins,
        frequencies=frequencies.astype(np.float32),
        response=spectrum(frequencies).astype(np.float32),
        to_lags=phasors(np.outer(frequencies, _LAGS * _LAG_STEP_SYMBOLS)),
        derivatives=((2j * np.pi * frequencies[:, None]) ** np.arange(3)).astype(np.complex64),
        regressors=regressors,
        lines=lines * _LAG_STEP_SYMBOLS,
        line_cells=slots // stride * len(_LAGS) + lag_index,
    )


@lru_cache(maxsize=4)
def _hop_space(layout: Layout) -> tuple[Samples, Samples]:
    """An orthonormal basis of what the hops can sound like, and the map back to element gains."""
    basis, triangle = np.linalg.qr(layout.hops)
    return basis, np.linalg.solve(triangle, basis.conj().T)
