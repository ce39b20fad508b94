"""From a frame's bits to the waveform that the array sends."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from dmrelay._bench.interface import Bench
from dmrelay._bench.workers import one_ahead
from dmrelay._model.model import Model
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.randomness import Keystream
from dmrelay._relay.relay import Framer, RelayInput
from dmrelay._relay.source import source_symbols
from dmrelay._relay.stream.engine import Engine, open_engine
from dmrelay._results.settings import SweepSettings
from dmrelay._units import Bits, Samples


class Link:
    """The source, the bench's first hop and the running relay."""

    def __init__(self, bench: Bench, engine: Engine, model: Model, layout: FrameFormat) -> None:
        self.bench, self.layout = bench, layout
        self._engine, self._framer = engine, Framer(layout, model)

    def waveform(self, bits: Bits, noise: Keystream, an: Keystream | None) -> Samples:
        """What to give `bench.transmit`. `noise` is the first hop's; with no `an` there is none."""
        return self._engine.forward(self._arriving(bits, noise, an))

    def secret_waveforms(self, frames: Iterable[Bits]) -> Iterator[Samples]:
        """Each frame's waveform, under keys that nobody keeps. A simulated source works ahead."""

        def arriving(bits: Bits) -> RelayInput:
            return self._arriving(bits, Keystream.secret(), Keystream.secret())

        ahead = one_ahead if self.bench.origin == "simulation" else map
        for frame in ahead(arriving, frames):
            yield self._engine.forward(frame)

    def _arriving(self, bits: Bits, noise: Keystream, an: Keystream | None) -> RelayInput:
        symbols = source_symbols(self.layout, bits)
        return self._framer.frame(self.bench.first_hop(symbols, noise), an)


@contextmanager
def open_link(
    bench: Bench, model: Model, settings: SweepSettings, layout: FrameFormat | None = None
) -> Iterator[Link]:
    """Start the settings' engine for frames of this layout, by default the bench's."""
    layout = layout or bench.layout
    with open_engine(
        settings.engine, layout, model.W, model.an_weights, flowgraph=settings.flowgraph
    ) as engine:
        yield Link(bench, engine, model, layout)
