"""The sweep loop. Simulation, the emulator and radios differ only behind `Bench`."""

import itertools
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass

from dmrelay._experiment.collusion import Attack, Collusion
from dmrelay._experiment.link import Link
from dmrelay._experiment.point import Point
from dmrelay._experiment.posts import Group, Post, angle_groups, node_groups
from dmrelay._experiment.recording import Recorder, record_probe
from dmrelay._experiment.run import Run
from dmrelay._experiment.tally import Tally, frame_bits, unreached
from dmrelay._units import Bits
from dmrelay._waveform.randomness import Keystream
from dmrelay._waveform.receiver import Reception

Progress = Callable[[float, float], None]
StagedProgress = Callable[[str, float, float], None]
SOUNDING, SWEEPING, AT_NODES = "Sounding the array", "Sweeping", "Measuring the nodes"
_MOST_THREADS = 4  # a third of a probe's time holds the interpreter's lock

Results = list[Point | Collusion]


@dataclass(frozen=True, eq=False)
class _Probe:
    number: int
    post: Post
    reported_angle_deg: float
    tally: Tally
    recorder: Recorder | None


class SweepLoop:
    """Measures the angles and then the nodes that a run lacks, in groups that hear the same frames.

    Every random stream is named by its post or group and its frame. The counts at a post thus
    depend neither on the order of the work nor on where an earlier attempt stopped.
    """

    def __init__(self, run: Run, link: Link, progress: StagedProgress) -> None:
        self._run, self._settings = run, run.settings
        self._link, self._bench, self._progress = link, link.bench, progress

    def results(self) -> Generator[Results, None, None]:
        """What each frame finishes."""
        run, bench = self._run, self._bench
        with ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1)) as pool:
            yield from self._stage(SWEEPING, angle_groups(run, bench), pool)
            places = run._record.places
            yield [unreached(run, place) for place in places if not bench.reaches(place.angle_deg)]
            yield from self._stage(AT_NODES, node_groups(run, bench), pool)

    def _stage(
        self, stage: str, groups: Sequence[Group], pool: ThreadPoolExecutor
    ) -> Iterator[Results]:
        total = sum(len(group.posts) for group in groups)
        done = total - sum(len(group.missing) for group in groups)
        for group in (group for group in groups if group.missing):
            with ExitStack() as recordings:
                probes = self._place(group, recordings)
                for results, posts_left in self._measure(group, probes, pool):
                    yield results
                    self._progress(stage, done + len(group.missing) - posts_left, total)
            done += len(group.missing)

    def _place(self, group: Group, recordings: ExitStack) -> list[_Probe]:
        # Probes stand at the group's finished posts too, so that a resume rounds the same way.
        reported_deg = self._bench.point([post.angle_deg for post in group.posts])
        return [
            _Probe(
                number,
                post,
                reported_deg[number],
                Tally(self._run, self._bench.layout),
                recordings.enter_context(record_probe(self._run, self._bench, post, group.name))
                if self._settings.record
                else None,
            )
            for number, post in enumerate(group.posts)
            if post in group.missing
        ]

    def _measure(
        self, group: Group, probes: list[_Probe], pool: ThreadPoolExecutor
    ) -> Iterator[tuple[Results, float]]:
        """For each frame, what it finished and how many posts' worth of work is left."""
        attack = Attack(self._settings.bits) if group.colluders else None
        for frame in itertools.count():
            sent = self._send(group, frame)
            # A lone probe may be a radio, whose driver must stay where signals arrive.
            each = map if len(probes) == 1 else pool.map
            heard = list(
                each(self._listen, probes, itertools.repeat(frame), itertools.repeat(sent))
            )
            results: Results = [self._finish(probe) for probe in probes if probe.tally.done]
            if attack:
                attack.add(heard[: group.colluders], sent)
                if any(probe.tally.done for probe in probes[: group.colluders]):
                    results += filter(None, [attack.result()])
                    attack = None
            probes = [probe for probe in probes if not probe.tally.done]
            yield results, sum(1 - p.tally.counter.bits / self._settings.bits for p in probes)
            if not probes:
                return

    def _send(self, group: Group, frame: int) -> Bits:
        seed = self._settings.seed
        sent = frame_bits(seed, group.name, frame, self._link.layout)
        if not self._settings.artificial_noise:
            an = None
        elif self._bench.origin == "simulation":
            an = Keystream.seeded(seed, "AN", group.name, frame)
        else:
            an = Keystream.secret()
        noise = Keystream.seeded(seed, "first hop", group.name, frame)
        self._bench.transmit(self._link.waveform(sent, noise, an))
        return sent

    def _listen(self, probe: _Probe, frame: int, sent: Bits) -> Reception | None:
        noise = Keystream.seeded(self._settings.seed, "probe", probe.post.name, frame)
        capture = self._bench.listen(probe.number, noise, probe.post.path_gain)
        if probe.recorder:
            probe.recorder.add(capture)
        reception = probe.tally.add(capture, sent)
        return reception if probe.post.place else None  # only colluders need it kept

    def _finish(self, probe: _Probe) -> Point:
        if probe.recorder:
            probe.recorder.finish()
        post = probe.post
        if post.place is None:
            return probe.tally.point(post.angle_deg, probe.reported_angle_deg)
        noise_mw = self._bench.noise_mw(probe.number, post.path_gain)
        excess = round(noise_mw / self._run.probe_noise_mw, 9)  # the record holds it in dBm
        return probe.tally.node(post.place, probe.reported_angle_deg, post.nearer_db, excess)
