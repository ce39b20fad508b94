"""Where the probes stand, and which of them hear the same frames."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmrelay._bench.interface import Bench, BenchFacts
from dmrelay._model.channels import channel_of
from dmrelay._relay.relay import sounding_share_mw
from dmrelay._results.positions import HARVESTER, NodePosition
from dmrelay._results.run import Run, number_of
from dmrelay._scenario.places import Place, Places
from dmrelay._units import from_db, to_db

_LOCK_MARGIN_DB = 1.0  # a frame still locks this far below the SNR that it was chosen for
_FAINT_DB = 6.0  # further below the noise, 200000 bits leave a power in doubt by over 3 %
_MOST_HARVEST_BOOST_DB = 40.0  # the waveform's ceiling
_MOST_BOOST_DB = 300.0  # the lowest path gain that a scenario may have


@dataclass(frozen=True)
class ProbePosition:
    """One of the sweep's places, or of its nodes. `index` counts in the run's list of those."""

    index: int
    place: Place
    node: NodePosition | None = None
    boost_db: float = 0.0
    """By how much the signal is raised only so that the probe can measure it."""

    @property
    def gain(self) -> float:
        """The power gain that gives a probe this node's SNR."""
        return self.node.gain if self.node else 1.0

    @property
    def boost(self) -> float:
        """The whole power gain before the probe's noise."""
        return from_db(self.boost_db) * self.gain

    @property
    def colludes(self) -> bool:
        return self.node is not None and "colluding" in self.node.roles


@dataclass(frozen=True)
class ProbeBatch:
    name: int | str
    """Names the frames: batches of one name hear the same."""
    positions: Sequence[ProbePosition]
    missing: Sequence[ProbePosition]
    """Those that are to be counted. All are played, since the others affect the rounding."""
    colluders: int = 0
    """So many of the first missing ones also combine their samples."""


def swept_batches(run: Run, facts: BenchFacts) -> list[ProbeBatch]:
    """The swept places that the run lacks. In simulation they all hear the same frames."""
    finished = {number_of(run, point) for point in run.points}
    positions = [ProbePosition(index, place) for index, place in enumerate(run.swept)]
    batches = []
    for number, first in enumerate(range(0, len(positions), facts.probes)):
        group = positions[first : first + facts.probes]
        missing = [position for position in group if position.index not in finished]
        if missing:
            batches.append(ProbeBatch(number if facts.radiates else 0, group, missing))
    return batches


def node_batches(run: Run, bench: Bench) -> list[ProbeBatch]:
    """The nodes that the run lacks, by ascending angle, which spares a turntable.

    Colluders share the first batch if their samples can be combined.
    """
    nodes = sorted(run.record.places, key=lambda node: node.angle_deg)
    positions = [node_probe(run, bench, node) for node in nodes]
    colluders = [p for p in positions if p.colludes]
    combinable = all(bench.reaches(p.place) and not p.boost_db for p in colluders)
    if run.scenario.first_hop or not (combinable and bench.facts.simultaneous_probes):
        colluders = []
    others = [p for p in positions if p not in colluders and bench.reaches(p.place)]

    probes = bench.facts.probes
    room = max(probes - len(colluders), 0)
    groups = [colluders + others[:room]]
    groups += [others[first : first + probes] for first in range(room, len(others), probes)]
    attacking = [] if run.collusion else colluders
    finished = {number_of(run, node) for node in run.nodes}
    batches = []
    for number, group in enumerate(groups):
        missing = [p for p in group if p.index not in finished or p in attacking]
        if missing:
            batches.append(ProbeBatch(f"nodes {number}", group, missing, len(attacking)))
        attacking = []
    return batches


def node_probe(run: Run, bench: Bench, node: NodePosition) -> ProbePosition:
    """A node too far off to lock is measured nearer, and so is a harvest that noise would hide."""
    place = node.place(run.scenario)
    h = channel_of(run.scenario).gains(Places.of([place])).conj() * node.gain**0.5
    sounding_mw = float(np.sum(np.abs(h) ** 2)) * sounding_share_mw(run.scenario)
    short_db = to_db(bench.facts.layout.least_snr * run.probe_noise_mw) - to_db(sounding_mw)
    faint_db = to_db(run.probe_noise_mw) - to_db(float(run.model.powers(h).total_mw[0]))
    if node.name == HARVESTER and not node.roles and faint_db > _FAINT_DB:
        short_db = max(short_db, min(faint_db, _MOST_HARVEST_BOOST_DB))
    boost_db = min(short_db, _MOST_BOOST_DB) if short_db > _LOCK_MARGIN_DB else 0.0
    stop = place._replace(angle_deg=stop_deg(node, bench.facts.angle_step_deg))
    if bench.reaches(stop):
        place = stop
    return ProbePosition(number_of(run, node), place, node, boost_db)


def stop_deg(node: NodePosition, step_deg: float) -> float:
    """Where the probe is put for a node. A person is asked for a sector's angles in whole steps."""
    if step_deg and node.roles:
        return round(node.angle_deg / step_deg) * step_deg
    return node.angle_deg
