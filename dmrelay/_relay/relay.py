"""The relay, W y + F v, at the symbol rate.

Pulse shaping commutes with the matrices. Shaping their sum therefore gives the AN the message's
own spectrum, so that no filter can tell them apart, and keeps the power budget at any sample rate.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from dmrelay._model.model import Model, factors
from dmrelay._phy.frame import PAYLOAD_BLOCKS, PILOT_BLOCK, FrameFormat
from dmrelay._phy.linear import parts, real_form
from dmrelay._phy.pulse import SHAPE_SYMBOLS, TAIL_SYMBOLS, shape_inner
from dmrelay._phy.randomness import Keystream
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, Samples

_LARGEST_PILOT_BOOST = 100.0
_WIDEST_UNFACTORED = 8  # beyond it, b (u^H y) is faster than W y
_VALUES_IN_CACHE = 1 << 16
_PIECE_VALUES = 1 << 17  # 1 MiB


@dataclass(frozen=True, eq=False)
class RelayInput:
    """One frame before the matrices, one row a symbol."""

    received: Samples
    """y, shape (symbols, N)."""
    an_draws: Samples
    """v, shape (symbols, r)."""
    sounding: Samples
    """The preamble and the sounding, which bypass the matrices: shape (symbols, N)."""


def mix(frame: RelayInput, W: ComplexArray, an_weights: ComplexArray) -> Samples:
    """W y + F v + sounding, shape (symbols, N)."""
    mixer, sent = _Mixer(frame, W, an_weights), np.empty_like(frame.sounding, order="C")
    for rows in _stretches(frame, _VALUES_IN_CACHE):
        mixer(rows, out=sent[rows])
    return sent


def waveform_pieces(
    frame: RelayInput, W: ComplexArray, an_weights: ComplexArray, samples_per_symbol: int
) -> Iterator[Samples]:
    """`shape(mix(...))` piece by piece, so that one can be sent while the next is made."""
    mixer, count = _Mixer(frame, W, an_weights), len(frame.sounding)
    for rows in _stretches(frame, _PIECE_VALUES // samples_per_symbol):
        stop = min(rows.stop, count + -count % SHAPE_SYMBOLS)
        first, last = rows.start - TAIL_SYMBOLS, stop + TAIL_SYMBOLS
        sent = np.zeros((last - first, len(W)), np.complex64)
        mixer(slice(max(first, 0), last), out=sent[max(-first, 0) : count - first])
        yield shape_inner(sent, samples_per_symbol)[: (count - rows.start) * samples_per_symbol]


def _stretches(frame: RelayInput, values: int) -> Iterator[slice]:
    """The frame's rows, about this many values at a time, in whole blocks of the pulse shaper."""
    count, elements = frame.sounding.shape
    step = SHAPE_SYMBOLS * max(4, values // (SHAPE_SYMBOLS * elements))
    return (slice(start, start + step) for start in range(0, count, step))


class _Mixer:
    def __init__(self, frame: RelayInput, W: ComplexArray, an_weights: ComplexArray) -> None:
        matrices = factors(W)[::-1] if len(W) > _WIDEST_UNFACTORED else [W]
        self._stages, self._an_stage = [real_form(m) for m in matrices], real_form(an_weights)
        self._y, self._v = parts(frame.received), parts(frame.an_draws)
        self._sounding = parts(frame.sounding)

    def __call__(self, rows: slice, out: Samples) -> None:
        sent = parts(out)
        np.matmul(self._v[rows], self._an_stage, out=sent)
        sent += reduce(np.matmul, self._stages, self._y[rows])
        sent += self._sounding[rows]


@dataclass(frozen=True, eq=False)
class Framer:
    """Lays out the relay's input so that every part of a frame has the design's total power."""

    layout: FrameFormat
    model: Model

    def frame(self, received: Samples, an: Keystream | None) -> RelayInput:
        """Frame the first hop's output and fresh AN. With no keystream the AN is off."""
        layout = self.layout
        y = np.zeros((layout.symbols, layout.elements), np.complex64)
        layout.blocks(y)[:, 1:] = received.reshape(layout.slots, -1, layout.block, layout.elements)
        layout.blocks(y)[:, PILOT_BLOCK] *= self._pilot_boost**0.5

        rank = self.model.an_weights.shape[1]
        v = np.zeros((layout.symbols, rank), np.complex64)
        if an is not None:
            layout.blocks(v)[:, 2:] = an.gaussian(layout.slots, PAYLOAD_BLOCKS, layout.block, rank)
        return RelayInput(y, v, self._sounding)

    @cached_property
    def _sounding(self) -> Samples:
        return self.layout.sounding(self.layout.elements * sounding_share_mw(self.model.scenario))

    @cached_property
    def _pilot_boost(self) -> float:
        return pilot_boost(self.model)


def pilot_boost(model: Model) -> float:
    """The pilots' power over the message's.

    They carry no secret, so they take the AN's power too, within each element's limit.
    """
    power, elements = model.scenario.power, model.element_powers
    forwarded_mw = elements.message_mw + elements.forwarded_noise_mw + elements.jamming_mw
    forwarded_mw = np.maximum(forwarded_mw, 1e-200)
    by_total = elements.total_mw.sum() / forwarded_mw.sum()
    by_element = (power.element_mw or power.relay_mw) / forwarded_mw.max()
    return float(np.clip(min(by_total, by_element), 1, _LARGEST_PILOT_BOOST))


def sounding_share_mw(scenario: Scenario) -> float:
    """What each element sends while it sounds: an equal share of the budget, within its limit."""
    power = scenario.power
    return min(power.relay_mw / scenario.array.elements, power.element_mw or power.relay_mw)
