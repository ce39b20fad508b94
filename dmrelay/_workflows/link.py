"""The frame loop that every job shares: bits, source, relay, array, probes and their receivers."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

from dmrelay._bench.interface import Bench
from dmrelay._bench.workers import Workers, one_ahead, open_workers
from dmrelay._model.model import Model
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import Capture, Reception, receive_each
from dmrelay._relay.relay import Framer, RelayInput
from dmrelay._relay.source import jammed, seeded_jamming, source_symbols
from dmrelay._relay.stream.engine import DirectRelay, Engine, open_engine
from dmrelay._results.settings import SweepSettings
from dmrelay._units import Bits, Samples

_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Probe:
    """One of the bench's probes, as it hears one frame. `Bench.capture` explains the fields."""

    number: int
    path_gain: float = 1.0
    noise: Keystream = field(default_factory=Keystream.secret)


class Link:
    """A source and a running relay on a bench. Its design can change between two frames."""

    def __init__(
        self,
        bench: Bench,
        model: Model,
        layout: FrameFormat | None = None,
        engine: Engine | None = None,
        workers: Workers | None = None,
    ) -> None:
        """`engine` holds the model's weights already. By default the relay runs in this thread."""
        self.bench, self.model, self.layout = bench, model, layout or bench.layout
        self._engine = engine or DirectRelay(self.layout, model.W, model.an_weights)
        self._workers = workers or Workers()
        self._framer = Framer(self.layout, model)

    def load(self, model: Model) -> None:
        """Send every later frame with this design."""
        self.bench.load(model)
        self._engine.set_weights(model.W, model.an_weights)
        self.model, self._framer = model, Framer(self.layout, model)

    def waveform(
        self, bits: Bits, seed: Sequence[int | str] = (), *, artificial_noise: bool = True
    ) -> Samples:
        """What the array sends for one frame of bits, shape (layout.samples, N).

        `seed` is a run's seed and then the frame's name. It fixes the first hop's noise, and in
        simulation the AN and the jamming too. Other keys come from the system, and are not kept.
        """
        return self._engine.forward(self._relay_input(bits, seed, artificial_noise))

    def waveforms(self, frames: Iterable[Bits]) -> Iterator[Samples]:
        """`waveform` for each frame, with no seed. A simulated source works one frame ahead."""
        ahead = one_ahead if self.bench.pipelined else map
        return map(self._engine.forward, ahead(self._relay_input, frames))

    def play(self, waveform: Samples, probes: Sequence[Probe]) -> list[Reception | None]:
        """Send one frame, and return what each probe received. None means no lock."""
        with self.playing(waveform, probes, lambda probe, capture, found: found) as receptions:
            pass
        return receptions

    def playing(
        self,
        waveform: Samples,
        probes: Sequence[Probe],
        use: Callable[[Probe, Capture, Reception | None], _Result],
    ) -> AbstractContextManager[list[_Result]]:
        """Send one frame. The probes receive it and `use` it while the caller's block runs.

        After the block, the list holds what `use` returned for each probe.
        """

        def hear(some: Sequence[Probe]) -> list[_Result]:
            captures = [self.bench.capture(p.number, p.noise, p.path_gain) for p in some]
            return list(map(use, some, captures, receive_each(captures, self.layout)))

        self.bench.transmit(waveform)
        return self._workers.batches(hear, probes)

    def _relay_input(
        self, bits: Bits, seed: Sequence[int | str] = (), artificial_noise: bool = True
    ) -> RelayInput:
        noise, an, jamming = Keystream.secret(), Keystream.secret(), Keystream.secret()
        if seed:
            noise = Keystream.seeded(seed[0], "first hop", *seed[1:])
        if seed and not self.bench.radiates:
            an = Keystream.seeded(seed[0], "AN", *seed[1:])
            jamming = seeded_jamming(seed)
        received = self.bench.first_hop(source_symbols(self.layout, bits), noise)
        received = jammed(self.model.scenario, received, jamming)
        return self._framer.frame(received, an if artificial_noise else None)


@contextmanager
def open_link(
    bench: Bench, model: Model, settings: SweepSettings, layout: FrameFormat | None = None
) -> Iterator[Link]:
    """A link through the settings' engine, for frames of this layout, by default the bench's."""
    layout = layout or bench.layout
    weights = model.W, model.an_weights
    with (
        open_engine(settings.engine, layout, *weights, flowgraph=settings.flowgraph) as engine,
        open_workers() as workers,
    ):
        yield Link(bench, model, layout, engine, workers)
