"""The frame loop that every job shares: bits, source, relay, array, probes and their receivers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

from dmrelay._bench.interface import Bench, Faults, Playback, ProbeCapture
from dmrelay._bench.workers import in_batches, open_threads
from dmrelay._model.model import Model
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import Reception, receive_each
from dmrelay._relay.relay import Framer
from dmrelay._relay.source import jammed, seeded_jamming, source_symbols
from dmrelay._relay.stream.engine import DirectRelay, Engine, open_engine
from dmrelay._results.settings import SweepSettings
from dmrelay._scenario.places import Place
from dmrelay._units import Bits, Samples

_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class Probe:
    """A listener to one frame."""

    place: Place
    noise: Keystream = field(default_factory=Keystream.secret)
    boost: float = 1.0
    """A power gain that comes before the noise, so that a faint place can be measured."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Heard(ProbeCapture):
    """One frame at one probe, and what the receiver made of it."""

    reception: Reception | None
    """None means no lock."""
    layout: FrameFormat

    def own_reception(self) -> Reception | None:
        """That of the radio's own samples. In a simulation, it is `reception`."""
        if self.own is None:
            return self.reception
        return receive_each([self.own], self.layout)[0]


class Link:
    """A source and a running relay on a bench. Its design can change between two frames."""

    def __init__(
        self,
        bench: Bench,
        model: Model,
        layout: FrameFormat | None = None,
        engine: Engine | None = None,
        threads: Executor | None = None,
    ) -> None:
        """`engine` holds the model's weights already. By default the relay runs in this thread."""
        self.bench = bench
        self.model = model
        self.layout = layout or bench.facts.layout
        self._engine = engine or DirectRelay(self.layout, model.W, model.an_weights)
        self._threads = threads
        self._framer = Framer(self.layout, model)

    def load(self, model: Model) -> None:
        """Send every later frame with this design."""
        self.bench.load(model)
        self._engine.set_weights(model.W, model.an_weights)
        self.model = model
        self._framer = Framer(self.layout, model)

    def waveform(
        self, bits: Bits, seed: Sequence[int | str] = (), *, artificial_noise: bool = True
    ) -> Samples:
        """What the array sends for one frame of bits, shape (layout.samples, N).

        `seed` is a run's seed and then the frame's name. It fixes the first hop's noise, and in
        simulation the AN and the jamming too. Other keys come from the system, and are not kept.
        """
        noise = Keystream.secret()
        an = Keystream.secret()
        jamming = Keystream.secret()
        if seed:
            noise = Keystream.seeded(seed[0], "first hop", *seed[1:])
        if seed and not self.bench.facts.radiates:
            an = Keystream.seeded(seed[0], "AN", *seed[1:])
            jamming = seeded_jamming(seed)
        received = self.bench.first_hop(source_symbols(self.layout, bits), noise)
        received = jammed(self.model.scenario, received, jamming)
        return self._engine.forward(self._framer.frame(received, an if artificial_noise else None))

    def play(self, waveform: Samples, probes: Sequence[Probe]) -> tuple[list[Heard], Faults]:
        """Send one frame. Return what each probe heard, and what went wrong on the way."""
        playback = self.bench.play(waveform, [probe.place for probe in probes])
        heard = self.hear(playback, dict(enumerate(probes)), lambda probe, heard: heard)
        return heard, playback.faults

    def hear(
        self,
        playback: Playback,
        probes: Mapping[int, Probe],
        use: Callable[[Probe, Heard], _Result],
    ) -> list[_Result]:
        """Listen at the played places with these indices. The threads that receive also `use`."""
        listening = list(probes.items())

        def hear(batch: range) -> list[_Result]:
            some = listening[batch.start : batch.stop]
            captures = [playback.capture(index, probe.noise, probe.boost) for index, probe in some]
            receptions = receive_each([each.capture for each in captures], self.layout)
            return [
                use(probe, Heard(**vars(capture), reception=reception, layout=self.layout))
                for (_, probe), capture, reception in zip(some, captures, receptions, strict=True)
            ]

        return in_batches(hear, len(listening), self._threads)


@contextmanager
def open_link(
    bench: Bench, model: Model, settings: SweepSettings, layout: FrameFormat | None = None
) -> Iterator[Link]:
    """A link through the settings' engine, for frames of this layout, by default the bench's."""
    layout = layout or bench.facts.layout
    opening = open_engine(
        settings.engine, layout, model.W, model.an_weights, flowgraph=settings.flowgraph
    )
    with opening as engine, open_threads() as threads:
        yield Link(bench, model, layout, engine, threads)
