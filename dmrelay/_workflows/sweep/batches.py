"""Where the probes stand, and which of them hear the same frames."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmrelay._bench.interface import Bench
from dmrelay._model.channels import channels
from dmrelay._relay.relay import sounding_share_mw
from dmrelay._results.positions import HARVESTER, NodePosition
from dmrelay._results.run import Run
from dmrelay._units import from_db, to_db

_LOCK_MARGIN_DB = 1.0  # a frame still locks this far below the SNR that it was chosen for
_FAINT_DB = 6.0  # further below the noise, 200000 bits leave a power in doubt by over 3 %


@dataclass(frozen=True)
class ProbePosition:
    """One of the sweep's angles, or a node's `place`. `index` counts in the run's list of those."""

    index: int
    angle_deg: float
    place: NodePosition | None = None
    path_gain: float = 1.0
    nearer_db: float = 0.0
    """How much of `path_gain` is there only so that the probe can measure."""

    @property
    def name(self) -> str:
        return f"node {self.index}" if self.place else str(self.index)


@dataclass(frozen=True)
class ProbeBatch:
    name: int | str
    """Of its frames: groups of one name hear the same."""
    posts: Sequence[ProbePosition]
    missing: Sequence[ProbePosition]
    colluders: int = 0
    """So many of the first posts also combine their samples."""


def angle_groups(run: Run, bench: Bench) -> list[ProbeBatch]:
    finished = {point.angle_deg for point in run.points}
    posts = [
        ProbePosition(index, angle_deg) for index, angle_deg in enumerate(run.settings.angles_deg)
    ]
    # Simulated angles all hear the same frames, but in a run that version 1 began.
    shared = bench.pipelined and bench.layout.version > 1
    return [
        ProbeBatch(0 if shared else number, some, [p for p in some if p.angle_deg not in finished])
        for number, some in enumerate(_cut(posts, bench.probes, bench.probes))
    ]


def node_groups(run: Run, bench: Bench) -> list[ProbeBatch]:
    """By ascending angle, which spares a turntable. Simulated colluders share the first group."""
    posts = [
        node_post(run, bench, place)
        for place in sorted(run._record.places, key=lambda place: place.angle_deg)
        if bench.reaches(place.angle_deg)
    ]
    colluders = [post for post in posts if post.place and "colluding" in post.place.roles]
    if not bench.simultaneous_probes or any(post.nearer_db for post in colluders):
        colluders = []
    posts = colluders + [post for post in posts if post not in colluders]
    finished = {run._index_of(node) for node in run.nodes}
    attacking = [] if run._collusion else colluders
    return [
        ProbeBatch(
            f"nodes {number}",
            some,
            [post for post in some if post.index not in finished or post in attacking],
            0 if number else len(attacking),
        )
        for number, some in enumerate(_cut(posts, max(bench.probes, len(colluders)), bench.probes))
    ]


def node_post(run: Run, bench: Bench, place: NodePosition) -> ProbePosition:
    """A node too far off to lock is measured nearer, and so is a harvest that noise would hide."""
    scenario, gain = run.scenario, run.scenario.path_loss.gain
    path_gain = gain(place.distance_m) / gain(scenario.receiver.distance_m)
    h = channels(scenario, place.angle_deg, place.distance_m)
    snr = float(np.sum(np.abs(h) ** 2)) * sounding_share_mw(scenario) / run.probe_noise_mw
    short_db = min(to_db(bench.layout.least_snr) - to_db(snr), 300.0)
    if place.name == HARVESTER and not place.roles:
        faint_db = to_db(run.probe_noise_mw) - to_db(float(run.model.powers(h).total_mw[0]))
        short_db = max(short_db, min(faint_db, 40.0)) if faint_db > _FAINT_DB else short_db
    nearer_db = short_db if short_db > _LOCK_MARGIN_DB else 0.0
    index = run._index_of(place)
    return ProbePosition(index, place.angle_deg, place, path_gain * from_db(nearer_db), nearer_db)


def _cut(posts: Sequence[ProbePosition], first: int, size: int) -> list[Sequence[ProbePosition]]:
    return [posts[:first], *(posts[at : at + size] for at in range(first, len(posts), size))]
