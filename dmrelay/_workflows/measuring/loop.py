"""The sweep loop. Simulation, the emulator and radios differ only behind `Bench`."""

import itertools
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import Capture, Reception
from dmrelay._results.collusion import CollusionResult, MvdrCombiner
from dmrelay._results.point import Point
from dmrelay._results.run import Run
from dmrelay._units import Bits, Samples
from dmrelay._workflows.link import Link, Probe
from dmrelay._workflows.measuring.accumulator import ProbeAccumulator, frame_bits, unreached
from dmrelay._workflows.measuring.batches import (
    ProbeBatch,
    ProbePosition,
    angle_batches,
    node_batches,
)
from dmrelay._workflows.measuring.progress import AT_NODES, SWEEPING, StagedProgress
from dmrelay._workflows.measuring.recording import Recorder, record_probe

Results = list[Point | CollusionResult]


@dataclass(eq=False)
class _Probe:
    number: int
    position: ProbePosition
    reported_angle_deg: float
    accumulator: ProbeAccumulator
    recorder: Recorder | None
    result: Point | None = None


@dataclass(frozen=True, eq=False)
class _Frame:
    name: int | str
    """The name of the batches that hear it."""
    number: int
    sent: Bits
    waveform: Samples


class _Mark(NamedTuple):
    stage: str
    done: float
    total: float


class SweepLoop:
    """Measures the angles and the nodes that a run lacks, in batches that hear the same frames.

    Every random stream is named by its position or batch, and by its frame. The counts at a
    position thus depend neither on the order of the work nor on where an earlier attempt stopped.

    While a simulation's probes hear one frame, the calling thread hands over the results of the
    last and makes the next. Radios go step by step, so that a fault loses nothing.
    """

    def __init__(
        self, run: Run, link: Link, progress: StagedProgress, only: ProbeBatch | None = None
    ) -> None:
        """With `only`, it measures that batch of angles and nothing else."""
        self._run, self._settings = run, run.settings
        self._link, self._bench, self._progress = link, link.bench, progress
        self._overlaps = self._bench.pipelined
        angles = [only] if only else angle_batches(run, self._bench)
        nodes = [] if only else node_batches(run, self._bench)
        self._nodes = () if only else run.record.places
        self._due = [*_marked(SWEEPING, angles), *_marked(AT_NODES, nodes)]
        if self._bench.probes == 1 and any(batch.missing for batch in angles) and run.record.places:
            # A turntable takes the nodes on its way through the angles.
            angles.sort(key=_first_deg)
            self._due = [*_marked(SWEEPING, angles), *((b, None) for b in nodes if b.missing)]
            self._due.sort(key=lambda due: _first_deg(due[0]))
        self._following = {id(a): b for (a, _), (b, _) in itertools.pairwise(self._due)}
        self._ready: _Frame | None = None
        self._unreported: tuple[Results, _Mark | None] | None = None
        self._moved: tuple[list[float], Sequence[float]] = [], []

    def results(self) -> Generator[Results, None, None]:
        """What each frame finishes."""
        run, bench = self._run, self._bench
        yield [unreached(run, node) for node in self._nodes if not bench.reaches(node.angle_deg)]
        for batch, end in self._due:
            with ExitStack() as recordings:
                yield from self._measure(batch, self._move_probes(batch, recordings), end)
        yield from self._report()

    def _move_probes(self, batch: ProbeBatch, recordings: ExitStack) -> list[_Probe]:
        # Probes stand at the batch's finished positions too, so that a resume rounds the same way.
        angles_deg = [position.angle_deg for position in batch.positions]
        if angles_deg != self._moved[0]:
            self._moved = angles_deg, self._bench.move_probes(angles_deg)
        return [
            _Probe(
                number,
                position,
                self._moved[1][number],
                ProbeAccumulator(self._run, self._bench.layout, position.node),
                recordings.enter_context(record_probe(self._run, self._bench, position, batch.name))
                if self._settings.record
                else None,
            )
            for number, position in enumerate(batch.positions)
            if position in batch.missing
        ]

    def _measure(
        self, batch: ProbeBatch, probes: list[_Probe], end: _Mark | None
    ) -> Iterator[Results]:
        attack, colluders = None, probes[: batch.colluders]
        # Noise that the colluders would not have cannot be taken out of their samples.
        if colluders and all(self._excess_noise(probe) == 1 for probe in colluders):
            attack = MvdrCombiner(self._link.layout.modulation, self._settings.bits)
        for number in itertools.count():
            frame = self._frame(batch, number)
            by_link = {self._link_probe(probe, frame): probe for probe in probes}
            count = partial(self._count, by_link, frame, bool(batch.colluders))
            with self._link.playing(frame.waveform, [*by_link], count) as heard:
                yield from self._report()
                if self._overlaps:
                    self._make_next(batch, frame)
            results: Results = [probe.result for probe in probes if probe.result]
            if attack:
                if all(together := heard[: batch.colluders]):
                    attack.add([each.payload for each in together if each], frame.sent)
                if any(probe.result for probe in colluders):
                    results += filter(None, [attack.result()])
                    attack = None
            heard.clear()
            probes = [probe for probe in probes if not probe.result]
            left = sum(1 - probe.accumulator.counter.bits / self._settings.bits for probe in probes)
            self._unreported = results, end and end._replace(done=end.done - left)
            if not self._overlaps:
                yield from self._report()
            if not probes:
                return

    def _report(self) -> Iterator[Results]:
        if self._unreported:
            (results, mark), self._unreported = self._unreported, None
            yield results
            if mark:
                self._progress(*mark)

    def _frame(self, batch: ProbeBatch, number: int) -> _Frame:
        frame, self._ready = self._ready, None
        if not (frame and (frame.name, frame.number) == (batch.name, number)):
            frame = self._make(batch, number)
        return frame

    def _make_next(self, batch: ProbeBatch, frame: _Frame) -> None:
        """Make the frame that follows, unless a lost lock or `stop_errors` decides otherwise."""
        if (frame.number + 1) * self._link.layout.bits < self._settings.bits:
            self._ready = self._make(batch, frame.number + 1)
        elif after := self._following.get(id(batch)):
            again = (frame.name, frame.number) == (after.name, 0)
            self._ready = frame if again else self._make(after, 0)

    def _make(self, batch: ProbeBatch, number: int) -> _Frame:
        seed = self._settings.seed
        sent = frame_bits(seed, batch.name, number, self._link.layout)
        waveform = self._link.waveform(
            sent, (seed, batch.name, number), artificial_noise=self._settings.artificial_noise
        )
        return _Frame(batch.name, number, sent, waveform)

    def _link_probe(self, probe: _Probe, frame: _Frame) -> Probe:
        noise = Keystream.seeded(self._settings.seed, "probe", probe.position.name, frame.number)
        return Probe(probe.number, probe.position.path_gain, noise)

    def _count(
        self,
        probes: Mapping[Probe, _Probe],
        frame: _Frame,
        keep: bool,
        link_probe: Probe,
        capture: Capture,
        reception: Reception | None,
    ) -> Reception | None:
        """Count the frame at one probe. Only colluders need the reception to be kept."""
        probe = probes[link_probe]
        if probe.recorder:
            probe.recorder.add_capture(capture)
        probe.accumulator.count(reception, frame.sent, (frame.name, frame.number))
        if probe.accumulator.done:
            probe.result = self._finish(probe)
        return reception if keep else None

    def _finish(self, probe: _Probe) -> Point:
        if probe.recorder:
            probe.recorder.finish()
        position = probe.position
        if position.node is None:
            return probe.accumulator.point(position.angle_deg, probe.reported_angle_deg)
        excess_noise = self._excess_noise(probe)
        return probe.accumulator.node(probe.reported_angle_deg, position.boost_db, excess_noise)

    def _excess_noise(self, probe: _Probe) -> float:
        noise_mw = self._bench.noise_mw(probe.number, probe.position.path_gain)
        return round(noise_mw / self._run.probe_noise_mw, 9)  # the record holds it in dBm


def _first_deg(batch: ProbeBatch) -> float:
    return batch.positions[0].angle_deg


def _marked(stage: str, batches: Sequence[ProbeBatch]) -> Iterator[tuple[ProbeBatch, _Mark | None]]:
    """The unfinished batches, each with the stage's progress at its end."""
    total = sum(len(batch.positions) for batch in batches)
    done = total - sum(len(batch.missing) for batch in batches)
    for batch in (batch for batch in batches if batch.missing):
        done += len(batch.missing)
        yield batch, _Mark(stage, done, total)
