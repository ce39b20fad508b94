"""Finding a frame's start, clock and carrier from its preamble and its soundings.

Several captures go through each step together, one to a row, and no row depends on another.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from dmrelay._phy.estimators import Detection, detect_each, tone_cycles_each
from dmrelay._phy.frame import GUARD_SYMBOLS, HOP_SYMBOLS, SOUNDING_BLOCK, FrameFormat
from dmrelay._phy.pulse import ROLLOFF, TAIL_SYMBOLS, phasors, slopes, spectrum, windows
from dmrelay._units import FloatArray, Samples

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


def synchronise(captures: Sequence[Samples], layout: FrameFormat) -> list[Timing | None]:
    """The timing of the frame that lies whole in each capture, or None if there is none."""
    timings: list[Timing | None] = [None] * len(captures)
    sps = layout.samples_per_symbol
    spare_samples = min(map(len, captures), default=0) - layout.samples
    places = spare_samples // sps + 2 * GUARD_SYMBOLS
    if places < 1:
        return timings
    detections = detect_each(captures, layout.preamble, sps, places)
    locked = [index for index, found in enumerate(detections) if found.score > _DETECTION_SCORE]
    if not locked:
        return timings
    coarse, gains = _from_preamble([detections[index] for index in locked], layout)
    sounding = layout.scrambler * (layout.codes @ gains[:, :, None]).mT
    fine = refine([captures[index] for index in locked], layout, coarse, sounding, SOUNDING_BLOCK)
    for index, timing in zip(locked, fine, strict=True):
        timings[index] = timing
    return timings


def _from_preamble(found: Sequence[Detection], layout: FrameFormat) -> tuple[list[Timing], Samples]:
    """A first timing, and the elements' gains with unit norm, shape (captures, elements)."""
    carriers = np.array([each.carrier_symbol_rates for each in found])
    unwinding = phasors(-carriers[:, None] * np.arange(layout.preamble_symbols))
    chips = np.stack([each.symbols for each in found]) * layout.preamble.conj() * unwinding
    hops = chips.reshape(len(found), -1, HOP_SYMBOLS).sum(axis=2)
    basis, inverse = _hop_space(layout)
    cycles_a_hop = tone_cycles_each(hops[:, :, None] * basis.conj())
    steady = np.multiply(hops, phasors(-cycles_a_hop[:, None] * np.arange(hops.shape[1])))
    gains = (inverse @ steady[:, :, None])[:, :, 0]
    lead_samples = GUARD_SYMBOLS * layout.samples_per_symbol
    timings = [
        Timing(each.start_samples - lead_samples, 0.0, float(carrier))
        for each, carrier in zip(found, carriers + cycles_a_hop / HOP_SYMBOLS, strict=True)
    ]
    return timings, np.stack([row / np.linalg.norm(row) for row in gains])


def refine(
    captures: Sequence[Samples],
    layout: FrameFormat,
    coarse: Sequence[Timing],
    known: Samples,
    place: int,
) -> list[Timing]:
    """Fit one line to the delays of a block that each slot has, and one tone to its phases.

    `known` has shape (captures, slots, block), and `place` is that block's number within a slot.
    """
    sps = layout.samples_per_symbol
    block = layout.block
    search = _search(layout, place)
    origins = np.array([round(timing.start_samples) for timing in coarse])
    carriers = np.array([timing.carrier_symbol_rates for timing in coarse])
    starts = origins[:, None] + (search.centres - block) * sps
    stretches = [windows(*pair, 2 * block * sps) for pair in zip(captures, starts, strict=True)]
    heard = np.stack(stretches)
    heard *= phasors(-carriers[:, None, None] / sps * np.arange(heard.shape[2]))

    known = known[:, :: search.stride]
    expected = np.zeros((*starts.shape, 2 * block), np.complex64)
    expected[..., block // 2 : -block // 2] = known
    heard = fft.fft(heard, overwrite_x=True).take(search.bins, axis=2)
    expected = fft.fft(expected, overwrite_x=True).take(search.bins, axis=2)
    cross = np.multiply(heard, expected.conj())
    weights = search.response / np.abs(cross).max(axis=(1, 2), keepdims=True)
    cross *= weights
    heard *= known.take(search.edges, axis=2).conj() @ search.to_neighbours
    heard *= weights
    lines, matches = _fit_delays(cross, heard, search)

    matches *= phasors(-carriers[:, None] / sps * starts)
    steps_rad = np.angle(np.vecdot(matches[:, :-1], matches[:, 1:])).astype(float)
    carriers += steps_rad / (2 * np.pi * search.stride) / layout.slot_symbols
    starts_samples = origins + lines[:, 0] * sps
    clock_errors = lines[:, 1] / layout.symbols
    return list(map(Timing, starts_samples.tolist(), clock_errors.tolist(), carriers.tolist()))


def _fit_delays(
    cross: Samples, neighbours: Samples, search: "_Search"
) -> tuple[FloatArray, Samples]:
    """The line that maximises the sum of squared correlations, and each slot's correlation on it.

    `cross` holds cross-spectra, shape (captures, slots, bins). A grid finds the peak, and Newton's
    method climbs it. The unknown symbols next to the block add to the correlation's slope, which
    would leave a jitter 45 dB down at any SNR. `neighbours` holds their share, as it was heard.
    """
    strengths = (np.abs(cross @ search.to_lags) ** 2).reshape(len(cross), -1)
    lines = search.lines[strengths.take(search.line_cells, axis=1).sum(axis=2).argmax(axis=1)]
    for _ in range(2):
        delays = (search.regressors @ lines[:, :, None]).astype(np.float32)
        ramps = phasors(delays * search.frequencies)
        match, slope, bend = (cross * ramps @ search.derivatives).transpose(2, 0, 1)
        slope -= (neighbours[:, :, None] @ ramps[..., None])[..., 0, 0]
        gradient = search.regressors.T @ (match.conj() * slope).real[:, :, None]
        curvature = (match.conj() * bend).real + np.abs(slope) ** 2
        hessian = (search.regressors.T * curvature[:, None]) @ search.regressors
        concave = (hessian[:, 0, 0] < 0) & (np.linalg.det(hessian) > 0)
        step = np.linalg.solve(hessian[concave], gradient[concave])[:, :, 0]
        lines[concave] -= np.clip(step, -0.5, 0.5)
    return lines, match.copy()


class _Search:
    """The constants of `refine`. A line is (first delay, drift over the frame) in symbols."""

    def __init__(self, layout: FrameFormat, place: int) -> None:
        block = layout.block
        self.stride = math.ceil(layout.slots / _MOST_SLOTS)
        slots = np.arange(0, layout.slots, self.stride)
        self.centres = layout.first_slot + slots * layout.slot_symbols + place * block + block // 2

        # A stretch of two blocks around each centre is transformed, and its passband is kept.
        edge = int(block * (1 + ROLLOFF))
        self.bins = np.arange(-edge, edge + 1)
        frequencies = self.bins / (2 * block)
        self.frequencies = frequencies.astype(np.float32)
        self.response = spectrum(frequencies).astype(np.float32)
        self.derivatives = np.vander(2j * np.pi * frequencies, 3, True).astype(np.complex64)

        # The grid of lines, and for each line the lag at which it meets each slot.
        self.regressors = np.vander(self.centres / layout.symbols, 2, True)
        lines = np.array([(start, drift) for start in range(-2, 3) for drift in _LAGS[2:-2]])
        self.lines = lines * _LAG_STEP_SYMBOLS
        self.to_lags = phasors(np.outer(frequencies, _LAGS * _LAG_STEP_SYMBOLS))
        lags = np.rint(lines @ self.regressors.T).astype(np.intp) - _LAGS[0]
        self.line_cells = np.arange(len(slots)) * len(_LAGS) + lags

        # The symbols beside the block leak into those at its edges.
        near = np.arange(TAIL_SYMBOLS if layout.version > 1 else 0)
        self.edges = np.append(near, block - 1 - near)
        beside = np.append(-1 - near, block + near)
        leaks = slopes(self.edges[:, None] - beside).astype(np.float32)
        self.to_neighbours = leaks @ phasors(np.outer(beside + block // 2, frequencies))


_search = lru_cache(maxsize=4)(_Search)


@lru_cache(maxsize=4)
def _hop_space(layout: FrameFormat) -> tuple[Samples, Samples]:
    """An orthonormal basis of what the hops can sound like, and the map back to element gains."""
    basis, triangle = np.linalg.qr(layout.hops)
    return basis, np.linalg.solve(triangle, basis.conj().T)
