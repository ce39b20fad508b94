"""The relays behind one interface: a frame goes in, and its waveform comes out."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, Protocol, get_args

import numpy as np
import zmq

from dmrelay._errors import DeviceError, InputError, option
from dmrelay._phy.frame import FrameFormat
from dmrelay._relay.relay import RelayInput, waveform_pieces
from dmrelay._relay.stream.launch import launch_relay
from dmrelay._relay.stream.loop import STALL_S, Loop
from dmrelay._relay.stream.sockets import (
    ANY_LOOPBACK_PORT,
    Sink,
    Source,
    address_of,
    can_send,
    open_network,
)
from dmrelay._units import ComplexArray, Samples

EngineName = Literal["numpy", "gnuradio"]


class Engine(Protocol):
    """A running relay. Call it from one thread. A fault raises DeviceError."""

    def set_weights(self, W: ComplexArray, an_weights: ComplexArray) -> None:
        """Return once every later frame is sure to get these weights."""

    def forward(self, frame: RelayInput) -> Samples:
        """The frame's waveform as the array receives it, shape (layout.samples, N)."""


@contextmanager
def open_engine(
    name: EngineName,
    layout: FrameFormat,
    W: ComplexArray,
    an_weights: ComplexArray,
    *,
    flowgraph: Path | None = None,
) -> Iterator[Engine]:
    """Run a relay with these weights. `flowgraph` takes the place of GNU Radio's relay.grc."""
    if name == "numpy" and flowgraph is not None:
        raise InputError(f"{flowgraph}: a flowgraph needs {option('engine', 'gnuradio')}.")
    if name not in get_args(EngineName):
        raise InputError(f"unknown engine {name!r}. Use numpy or gnuradio.")
    with _numpy_relay(layout) if name == "numpy" else launch_relay(layout, flowgraph) as engine:
        engine.set_weights(W, an_weights)
        yield engine


class DirectRelay:
    """The relay as a function call, with no socket behind it."""

    def __init__(self, layout: FrameFormat, W: ComplexArray, an_weights: ComplexArray) -> None:
        self._layout, self._weights = layout, (W, an_weights)

    def set_weights(self, W: ComplexArray, an_weights: ComplexArray) -> None:
        self._weights = W, an_weights

    def forward(self, frame: RelayInput) -> Samples:
        pieces = waveform_pieces(frame, *self._weights, self._layout.samples_per_symbol)
        return np.concatenate([*pieces])


class _NumpyRelay:
    """The same waveform, sent through a socket piece by piece."""

    def __init__(self, layout: FrameFormat, loop: Loop) -> None:
        self._layout = layout
        self._loop = loop

    def set_weights(self, W: ComplexArray, an_weights: ComplexArray) -> None:
        self._weights = W, an_weights

    def forward(self, frame: RelayInput) -> Samples:
        sps = self._layout.samples_per_symbol
        pieces = waveform_pieces(frame, *self._weights, sps)
        return self._loop.carry_pieces(pieces, len(frame.sounding) * sps)


@contextmanager
def _numpy_relay(layout: FrameFormat) -> Iterator[Engine]:
    with open_network() as network:
        push = network.bind(zmq.PUSH, ANY_LOOPBACK_PORT)
        pull = network.connect(zmq.PULL, address_of(push))
        if not can_send(push, STALL_S):
            raise DeviceError(f"{address_of(push)}: cannot connect. Allow loopback connections.")
        yield _NumpyRelay(layout, Loop(Sink(push), Source(pull, layout.elements)))
