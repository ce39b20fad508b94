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
    """One of the sweep's angles, or a node's `node`. `index` counts in the run's list of those."""

    index: int
    angle_deg: float
    node: NodePosition | None = None
    path_gain: float = 1.0
    boost_db: float = 0.0
    """How much of `path_gain` is there only so that the probe can measure."""

    @property
    def name(self) -> str:
        return f"node {self.index}" if self.node else str(self.index)


@dataclass(frozen=True)
class ProbeBatch:
    name: int | str
    """Of its frames: batches of one name hear the same."""
    positions: Sequence[ProbePosition]
    missing: Sequence[ProbePosition]
    colluders: int = 0
    """So many of the first positions also combine their samples."""


def angle_batches(run: Run, bench: Bench) -> list[ProbeBatch]:
    finished = {point.angle_deg for point in run.points}
    positions = [
        ProbePosition(index, angle_deg) for index, angle_deg in enumerate(run.settings.angles_deg)
    ]
    # Simulated angles all hear the same frames, but in a run that version 1 began.
    shared = bench.pipelined and bench.layout.version > 1
    return [
        ProbeBatch(0 if shared else number, some, [p for p in some if p.angle_deg not in finished])
        for number, some in enumerate(_cut(positions, bench.probes, bench.probes))
    ]


def node_batches(run: Run, bench: Bench) -> list[ProbeBatch]:
    """By ascending angle, which spares a turntable. Simulated colluders share the first batch."""
    positions = [
        node_probe(run, bench, node)
        for node in sorted(run.record.places, key=lambda node: node.angle_deg)
        if bench.reaches(node.angle_deg)
    ]
    colluders = [
        position for position in positions if position.node and "colluding" in position.node.roles
    ]
    if not bench.simultaneous_probes or any(position.boost_db for position in colluders):
        colluders = []
    positions = colluders + [position for position in positions if position not in colluders]
    finished = set(map(run.record.index_of, run.nodes))
    attacking = [] if run.collusion else colluders
    return [
        ProbeBatch(
            f"nodes {number}",
            some,
            [
                position
                for position in some
                if position.index not in finished or position in attacking
            ],
            0 if number else len(attacking),
        )
        for number, some in enumerate(
            _cut(positions, max(bench.probes, len(colluders)), bench.probes)
        )
    ]


def node_probe(run: Run, bench: Bench, node: NodePosition) -> ProbePosition:
    """A node too far off to lock is measured nearer, and so is a harvest that noise would hide."""
    scenario, gain = run.scenario, run.scenario.path_loss.gain
    path_gain = gain(node.distance_m) / gain(scenario.receiver.distance_m)
    h = channels(scenario, node.angle_deg, node.distance_m)
    snr = float(np.sum(np.abs(h) ** 2)) * sounding_share_mw(scenario) / run.probe_noise_mw
    short_db = min(to_db(bench.layout.least_snr) - to_db(snr), 300.0)
    if node.name == HARVESTER and not node.roles:
        faint_db = to_db(run.probe_noise_mw) - to_db(float(run.model.powers(h).total_mw[0]))
        short_db = max(short_db, min(faint_db, 40.0)) if faint_db > _FAINT_DB else short_db
    boost_db = short_db if short_db > _LOCK_MARGIN_DB else 0.0
    index = run.record.index_of(node)
    return ProbePosition(index, node.angle_deg, node, path_gain * from_db(boost_db), boost_db)


node_post = node_probe


def _cut(
    positions: Sequence[ProbePosition], first: int, size: int
) -> list[Sequence[ProbePosition]]:
    return [
        positions[:first],
        *(positions[at : at + size] for at in range(first, len(positions), size)),
    ]
