"""The measuring loop: move, send, count, store. Simulation and radios differ only behind `Bench`.

Every random stream is named by its position or batch, and by its frame. The counts at a position
thus depend neither on the order of the work nor on where an earlier attempt stopped.
"""

import itertools
from collections.abc import Generator, Sequence
from contextlib import ExitStack
from functools import lru_cache

from dmrelay._phy.combiner import MvdrCombiner
from dmrelay._phy.receiver import Reception
from dmrelay._results.collusion import CollusionResult, counted_collusion
from dmrelay._results.point import Point
from dmrelay._results.run import Run
from dmrelay._units import Samples
from dmrelay._workflows.measuring.accumulator import Frame, ProbeAccumulator, frame_of
from dmrelay._workflows.measuring.batches import ProbeBatch
from dmrelay._workflows.measuring.link import Link
from dmrelay._workflows.measuring.progress import Progress
from dmrelay._workflows.measuring.recording import record_probe

Results = list[Point | CollusionResult]


def measure_batches(
    run: Run, link: Link, batches: Sequence[ProbeBatch], progress: Progress
) -> Generator[Results, None, None]:
    """What each frame finishes, for the caller to store before the next frame is sent."""
    settings = run.settings

    @lru_cache(1)  # in simulation, one batch after the other hears the same frame
    def make(name: int | str, number: int) -> tuple[Frame, Samples]:
        frame = frame_of(settings.seed, name, number, link.layout)
        with_an = settings.artificial_noise
        return frame, link.waveform(frame.bits, frame.seed, artificial_noise=with_an)

    done = 0
    total = sum(len(batch.missing) for batch in batches)
    for batch in batches:
        done += len(batch.missing)
        counting = [ProbeAccumulator(run, link.layout, each) for each in batch.missing]
        attack = MvdrCombiner(link.layout.modulation, settings.bits)
        colluders = batch.colluders
        numbers = itertools.count()
        with ExitStack() as recordings:
            if settings.record:
                for each in counting:
                    recording = record_probe(run, link.bench.facts, each.position, batch.name)
                    each.recorder = recordings.enter_context(recording)
            while counting:
                frame, waveform = make(batch.name, next(numbers))
                kept = _play(link, batch, counting, frame, waveform)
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
                progress(done - sum(each.share_left for each in counting), total)


def _play(
    link: Link, batch: ProbeBatch, counting: list[ProbeAccumulator], frame: Frame, waveform: Samples
) -> list[Reception | None]:
    """Send one frame, and count it on the workers' threads. Only colluders keep their samples."""
    playback = link.bench.play(waveform, [position.place for position in batch.positions])
    played = [position.index for position in batch.positions]
    by_probe = {each.probe(frame): each for each in counting}
    probes = {played.index(each.position.index): probe for probe, each in by_probe.items()}
    return link.hear(playback, probes, lambda probe, heard: by_probe[probe].hear(heard, frame))
