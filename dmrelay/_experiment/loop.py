"""The sweep loop. Simulation, the emulator and radios differ only behind `Bench`."""

import itertools
import os
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass

from dmrelay._bench.interface import Bench
from dmrelay._experiment.point import Point
from dmrelay._experiment.recording import Recorder, record_probe
from dmrelay._experiment.run import Run
from dmrelay._experiment.tally import Tally, frame_bits
from dmrelay._stream.engine import Engine
from dmrelay._units import Bits
from dmrelay._waveform.randomness import Keystream
from dmrelay._waveform.relay import Framer
from dmrelay._waveform.source import source_symbols

Progress = Callable[[float, float], None]
_MOST_THREADS = 4  # a third of a probe's time holds the interpreter's lock


@dataclass(frozen=True, eq=False)
class _Probe:
    number: int
    index: int
    reported_angle_deg: float
    tally: Tally
    recorder: Recorder | None


class SweepLoop:
    """Measures the angles that a run lacks, in groups that hear the same frames.

    Every random stream is named by its angle or group and its frame. The counts at an angle thus
    depend neither on the order of the work nor on where an earlier attempt stopped.
    """

    def __init__(self, run: Run, bench: Bench, engine: Engine, progress: Progress | None) -> None:
        self._run, self._settings = run, run.settings
        self._bench, self._engine = bench, engine
        self._framer = Framer(bench.layout, run._model)
        self._progress = progress or (lambda done, total: None)
        self._angles_done = len(run.points)

    def points(self) -> Generator[list[Point], None, None]:
        """The points that each frame finishes."""
        finished = {point.angle_deg for point in self._run.points}
        missing = [i for i, angle in enumerate(self._settings.angles_deg) if angle not in finished]
        with ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1)) as pool:
            for group, indices in itertools.groupby(missing, lambda i: i // self._bench.probes):
                with ExitStack() as recordings:
                    probes = self._place(group, list(indices), recordings)
                    yield from self._measure(group, probes, pool)

    def _place(self, group: int, indices: list[int], recordings: ExitStack) -> list[_Probe]:
        # Probes stand at the group's finished angles too, so that a resume rounds the same way.
        first = group * self._bench.probes
        reported_deg = self._bench.point(self._settings.angles_deg[first:][: self._bench.probes])
        return [
            _Probe(
                index - first,
                index,
                reported_deg[index - first],
                Tally(self._bench.layout, self._settings),
                recordings.enter_context(record_probe(self._run, self._bench, index, group))
                if self._settings.record
                else None,
            )
            for index in indices
        ]

    def _measure(
        self, group: int, probes: list[_Probe], pool: ThreadPoolExecutor
    ) -> Iterator[list[Point]]:
        for frame in itertools.count():
            sent = self._send(group, frame)
            # A lone probe may be a radio, whose driver must stay where signals arrive.
            each = map if len(probes) == 1 else pool.map
            list(each(self._listen, probes, itertools.repeat(frame), itertools.repeat(sent)))
            if points := [self._finish(probe) for probe in probes if probe.tally.done]:
                yield points
            probes = [probe for probe in probes if not probe.tally.done]
            self._angles_done += len(points)
            under_way = sum(probe.tally.counter.bits for probe in probes) / self._settings.bits
            self._progress(self._angles_done + under_way, len(self._settings.angles_deg))
            if not probes:
                return

    def _send(self, group: int, frame: int) -> Bits:
        bench, seed = self._bench, self._settings.seed
        sent = frame_bits(seed, group, frame, bench.layout)
        noise = Keystream.seeded(seed, "first hop", group, frame)
        received = bench.first_hop(source_symbols(bench.layout, sent), noise)
        if not self._settings.artificial_noise:
            an = None
        elif bench.origin == "simulation":
            an = Keystream.seeded(seed, "AN", group, frame)
        else:
            an = Keystream.secret()
        bench.transmit(self._engine.forward(self._framer.frame(received, an)))
        return sent

    def _listen(self, probe: _Probe, frame: int, sent: Bits) -> None:
        noise = Keystream.seeded(self._settings.seed, "probe", probe.index, frame)
        capture = self._bench.listen(probe.number, noise)
        if probe.recorder:
            probe.recorder.add(capture)
        probe.tally.add(capture, sent)

    def _finish(self, probe: _Probe) -> Point:
        if probe.recorder:
            probe.recorder.finish()
        run, angle_deg = self._run, self._settings.angles_deg[probe.index]
        return probe.tally.point(
            run._model, run._probe_noise_mw, angle_deg, probe.reported_angle_deg
        )
