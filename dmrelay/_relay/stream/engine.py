"""The relays behind one interface: a frame goes in, and its waveform comes out."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Literal, Protocol

from dmrelay._errors import InputError, option
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.pulse import shape
from dmrelay._relay.relay import RelayInput, mix
from dmrelay._units import ComplexArray, Samples

EngineName = Literal["numpy", "gnuradio"]


class Engine(Protocol):
    """A running relay. Call it from one thread. A fault raises DeviceError."""

    def set_weights(self, W: ComplexArray, an_weights: ComplexArray) -> None:
        """Return once every later frame is sure to get these weights."""

    def forward(self, frame: RelayInput) -> Samples:
        """The frame's waveform as the array receives it, shape (layout.samples, N)."""


class DirectRelay:
    """The relay in NumPy, as a function call."""

    def __init__(self, layout: FrameFormat, W: ComplexArray, an_weights: ComplexArray) -> None:
        _keep_freed_memory()
        self._layout = layout
        self.set_weights(W, an_weights)

    def set_weights(self, W: ComplexArray, an_weights: ComplexArray) -> None:
        self._weights = W, an_weights

    def forward(self, frame: RelayInput) -> Samples:
        return shape(mix(frame, *self._weights), self._layout.samples_per_symbol)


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
    if name == "gnuradio":
        from dmrelay._relay.stream.launch import launch_relay

        with launch_relay(layout, flowgraph) as engine:
            engine.set_weights(W, an_weights)
            yield engine
    elif flowgraph:
        raise InputError(f"{flowgraph}: a flowgraph needs {option('engine', 'gnuradio')}.")
    else:
        yield DirectRelay(layout, W, an_weights)


@cache
def _keep_freed_memory() -> None:
    """Stop glibc from returning each frame's arrays to the kernel, to be faulted in again.

    That would make the relay up to three times as slow. glibc's thresholds follow the largest block
    that has been freed, up to 32 MiB: see mallopt(3). Any large array has the same effect.
    """
    bytes(30 << 20)
