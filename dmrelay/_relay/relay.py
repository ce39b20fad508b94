"""The relay, W y + F v, at the symbol rate.

Pulse shaping commutes with the matrices. Shaping their sum therefore gives the AN the message's
own spectrum, so that no filter can tell them apart, and keeps the power budget at any sample rate.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from dmrelay._model.model import Model
from dmrelay._model.transmission import factors
from dmrelay._phy.frame import PILOT_BLOCK, FrameFormat
from dmrelay._phy.linear import parts, real_form
from dmrelay._phy.randomness import Keystream
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, Samples

_LARGEST_PILOT_BOOST = 100.0  # 20 dB; a gain that is known better changes no decision
_WIDEST_UNFACTORED = 8  # beyond it, b (u^H y) is faster than W y
_VALUES_IN_CACHE = 1 << 16
_FEWEST_ROWS = 256  # at once; with fewer, the calls cost more than their work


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
    matrices = reversed(factors(W)) if len(W) > _WIDEST_UNFACTORED else [W]
    stages = [real_form(matrix) for matrix in matrices]
    an_stage = real_form(an_weights)
    y = parts(frame.received)
    v = parts(frame.an_draws)
    sounding = parts(frame.sounding)
    sent = np.empty_like(sounding)
    step = max(_VALUES_IN_CACHE // len(W), _FEWEST_ROWS)
    for start in range(0, len(sent), step):
        rows = slice(start, start + step)
        np.matmul(v[rows], an_stage, out=sent[rows])
        sent[rows] += reduce(np.matmul, stages, y[rows])
        sent[rows] += sounding[rows]
    return sent.view(np.complex64)


class Framer:
    """Lays out the relay's input so that every part of a frame has the design's total power."""

    def __init__(self, layout: FrameFormat, model: Model) -> None:
        self._layout = layout
        self._rank = model.an_weights.shape[1]
        self._pilot_amplitude = pilot_boost(model) ** 0.5
        self._sounding = layout.sounding(layout.elements * sounding_share_mw(model.scenario))

    def frame(self, received: Samples, an: Keystream | None) -> RelayInput:
        """Frame the first hop's output and fresh AN. With no keystream the AN is off."""
        layout = self._layout
        y = np.zeros((layout.symbols, layout.elements), np.complex64)
        layout.blocks(y)[:, 1:] = received.reshape(layout.slots, -1, layout.block, layout.elements)
        layout.blocks(y)[:, PILOT_BLOCK] *= self._pilot_amplitude
        v = np.zeros((layout.symbols, self._rank), np.complex64)
        if an is not None:
            payload = layout.blocks(v)[:, 2:]
            payload[:] = an.gaussian(*payload.shape)
        return RelayInput(y, v, self._sounding)


def pilot_boost(model: Model) -> float:
    """The pilots' power over the message's.

    They carry no secret, so they take the AN's power too, within each element's limit.
    """
    power = model.scenario.power
    elements = model.element_powers
    forwarded_mw = elements.message_mw + elements.forwarded_noise_mw + elements.jamming_mw
    forwarded_mw = np.maximum(forwarded_mw, 1e-200)
    by_total = elements.total_mw.sum() / forwarded_mw.sum()
    by_element = (power.element_mw or power.relay_mw) / forwarded_mw.max()
    return float(np.clip(min(by_total, by_element), 1, _LARGEST_PILOT_BOOST))


def sounding_share_mw(scenario: Scenario) -> float:
    """What each element sends while it sounds: an equal share of the budget, within its limit."""
    power = scenario.power
    return min(power.relay_mw / scenario.array.elements, power.element_mw or power.relay_mw)
