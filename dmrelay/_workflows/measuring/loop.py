"""The measuring loop: move, send, count, store. Simulation and radios differ only behind `Bench`.

Every random stream is named by its position or batch, and by its frame. The counts at a position
thus depend neither on the order of the work nor on where an earlier attempt stopped.
"""

import itertools
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack
from functools import lru_cache, partial

from dmrelay._phy.combiner import MvdrCombiner
from dmrelay._phy.receiver import Reception
from dmrelay._results.collusion import CollusionResult, counted_collusion
from dmrelay._results.point import Point
from dmrelay._results.run import Run
from dmrelay._units import Samples
from dmrelay._workflows.measuring.accumulator import Frame, ProbeAccumulator, frame_of
from dmrelay._workflows.measuring.batches import ProbeBatch
from dmrelay._workflows.measuring.link import Heard, Link, Probe
from dmrelay._workflows.measuring.progress import Progress
from dmrelay._workflows.measuring.recording import record_probe

Results = list[Point | CollusionResult]


def measure_batches(
    run: Run, link: Link, batches: Sequence[ProbeBatch], progress: Progress
) -> Generator[Results, None, None]:
    """What each frame finishes, for the caller to store before the next frame is sent."""
    settings, facts = run.settings, link.bench.facts

    @lru_cache(1)  # in simulation, one batch after the other hears the same frame
    def make(name: int | str, number: int) -> tuple[Frame, Samples]:
        frame = frame_of(settings.seed, name, number, link.layout)
        with_an = settings.artificial_noise
        return frame, link.waveform(frame.bits, frame.seed, artificial_noise=with_an)

    done, total = 0, sum(len(batch.missing) for batch in batches)
    for batch in batches:
        done += len(batch.missing)
        with ExitStack() as recordings:
            counting = [ProbeAccumulator(run, link.layout, each) for each in batch.missing]
            for each in counting if settings.record else ():
                recording = record_probe(run, facts, each.position, batch.name)
                each.recorder = recordings.enter_context(recording)
            frames = (make(batch.name, number) for number in itertools.count())
            for results in _count(link, batch, frames, counting, settings.bits):
                yield results
                progress(done - sum(each.share_left for each in counting), total)


def _count(
    link: Link,
    batch: ProbeBatch,
    frames: Iterator[tuple[Frame, Samples]],
    counting: list[ProbeAccumulator],
    most_bits: int,
) -> Iterator[Results]:
    """Send frames until each probe is done."""
    attack, colluders = MvdrCombiner(link.layout.modulation, most_bits), batch.colluders
    places = [position.place for position in batch.positions]
    slots = {position.index: slot for slot, position in enumerate(batch.positions)}
    while counting:
        frame, waveform = next(frames)
        playback = link.bench.play(waveform, places)
        by_probe = {each.probe(frame): each for each in counting}
        probes = {slots[each.position.index]: probe for probe, each in by_probe.items()}
        kept = link.hear(playback, probes, partial(_hear, by_probe, frame, bool(colluders)))
        results: Results = [each.result() for each in counting if each.done]
        payloads = [reception.payload for reception in kept[:colluders] if reception]
        if colluders and len(payloads) == colluders:
            attack.add(payloads, frame.bits)
        if any(each.done for each in counting[:colluders]):
            colluders = 0
            if attack.symbols:
                results.append(counted_collusion(attack))
        counting = [each for each in counting if not each.done]
        yield results


def _hear(
    by_probe: dict[Probe, ProbeAccumulator], frame: Frame, keep: bool, probe: Probe, heard: Heard
) -> Reception | None:
    """Count the frame at one probe, on a worker's thread. Only colluders keep their samples."""
    accumulator = by_probe[probe]
    accumulator.hear(heard, frame)
    # Noise that the colluders would not have cannot be taken out of their samples.
    return heard.reception if keep and accumulator.excess_noise == 1 else None
