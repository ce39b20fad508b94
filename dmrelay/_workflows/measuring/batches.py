"""Where the probes stand, and which of them hear the same frames."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmrelay._bench.interface import Bench
from dmrelay._model.channels import channels
from dmrelay._relay.relay import sounding_share_mw
from dmrelay._results.positions import HARVESTER, NodePosition
from dmrelay._results.run import Run
from dmrelay._units import NOISELESS_GAIN, from_db, to_db

_LOCK_MARGIN_DB = 1.0  # a frame still locks this far below the SNR that it was chosen for
_FAINT_DB = 6.0  # further below the noise, 200000 bits leave a power in doubt by over 3 %


@dataclass(frozen=True)
class ProbePosition:
    """One of the sweep's angles, or of its nodes. `index` counts in the run's list of those."""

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
    """Names the frames: batches of one name hear the same."""
    positions: Sequence[ProbePosition]
    missing: Sequence[ProbePosition]
    colluders: int = 0
    """So many of the first positions also combine their samples."""


def angle_batches(run: Run, bench: Bench) -> list[ProbeBatch]:
    finished = {point.angle_deg for point in run.points}
    positions = [ProbePosition(*each) for each in enumerate(run.settings.angles_deg)]
    # Simulated angles all hear the same frames, but in a run that version 1 began.
    shared = bench.pipelined and bench.layout.version > 1
    return [
        ProbeBatch(0 if shared else number, some, [p for p in some if p.angle_deg not in finished])
        for number, some in enumerate(_cut(positions, bench.probes, bench.probes))
    ]


def node_batches(run: Run, bench: Bench) -> list[ProbeBatch]:
    """By ascending angle, which spares a turntable. Colluders share the first batch if they can."""
    nodes = sorted(run.record.places, key=lambda node: node.angle_deg)
    positions = [node_probe(run, bench, node) for node in nodes if bench.reaches(node.angle_deg)]
    colluders = [p for p in positions if p.node and "colluding" in p.node.roles]
    if (
        not bench.simultaneous_probes
        or run.scenario.first_hop
        or any(position.boost_db for position in colluders)
        or len(colluders) < sum("colluding" in node.roles for node in nodes)
    ):
        colluders = []
    positions = colluders + [position for position in positions if position not in colluders]
    finished, attacking = (
        set(map(run.record.index_of, run.nodes)),
        [] if run.collusion else colluders,
    )
    batches = _cut(positions, max(bench.probes, len(colluders)), bench.probes)
    return [
        ProbeBatch(
            f"nodes {number}",
            some,
            [p for p in some if p.index not in finished or p in attacking],
            0 if number else len(attacking),
        )
        for number, some in enumerate(batches)
    ]


def node_probe(run: Run, bench: Bench, node: NodePosition) -> ProbePosition:
    """A node too far off to lock is measured nearer, and so is a harvest that noise would hide."""
    index, angle_deg = run.record.index_of(node), stop_deg(node, bench.angle_step_deg)
    angle_deg = angle_deg if bench.reaches(angle_deg) else node.angle_deg
    if node.noiseless:
        return ProbePosition(index, angle_deg, node, NOISELESS_GAIN)
    scenario, gain = run.scenario, run.scenario.path_loss.gain
    path_gain = gain(node.distance_m) / gain(scenario.probe_distance_m)
    h = channels(scenario, node.angle_deg, node.distance_m)
    snr = float(np.sum(np.abs(h) ** 2)) * sounding_share_mw(scenario) / run.probe_noise_mw
    short_db = min(to_db(bench.layout.least_snr) - to_db(snr), 300.0)
    if node.name == HARVESTER and not node.roles:
        faint_db = to_db(run.probe_noise_mw) - to_db(float(run.model.powers(h).total_mw[0]))
        short_db = max(short_db, min(faint_db, 40.0)) if faint_db > _FAINT_DB else short_db
    boost_db = short_db if short_db > _LOCK_MARGIN_DB else 0.0
    return ProbePosition(index, angle_deg, node, path_gain * from_db(boost_db), boost_db)


def stop_deg(node: NodePosition, step_deg: float) -> float:
    """Where the probe is put for a node. A person is asked for a sector's angles in whole steps."""
    return (
        round(node.angle_deg / step_deg) * step_deg if step_deg and node.roles else node.angle_deg
    )


def _cut(every: Sequence[ProbePosition], first: int, size: int) -> list[Sequence[ProbePosition]]:
    return [every[:first], *(every[at : at + size] for at in range(first, len(every), size))]
