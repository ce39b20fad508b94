"""`sweep --dry-run`: what a sweep would cost, worked out without touching a radio."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, groupby
from typing import TYPE_CHECKING

from dmrelay._bench.interface import BenchFacts
from dmrelay._model.model import Model
from dmrelay._results.positions import node_spans_deg
from dmrelay._results.run import swept_places
from dmrelay._results.settings import SweepSettings, format_angles
from dmrelay._workflows.measuring.adapt import adapting_angles_deg
from dmrelay._workflows.measuring.batches import stop_deg
from dmrelay._workflows.measuring.benches import plan_bench, simulated_bench
from dmrelay._workflows.measuring.places import swept_rows
from dmrelay._workflows.measuring.search import plan_at_probes, plan_positions, search_angles_deg

if TYPE_CHECKING:  # a simulation starts sooner without the radios' modules
    from dmrelay._bench.hardware.preflight import BenchCost

# Measured on two cores. Each element adds to the cost of a bit.
_SIMULATED_BITS_PER_S = 55e6
_ELEMENTS_AS_COSTLY = 30
_RECORDED_SAMPLE_BYTES = 8


@dataclass(frozen=True)
class SweepCost:
    """A healthy sweep's work. The real array's worst angles will differ a little."""

    stages: list[str]
    """Each stage with its angles, in order."""
    bits: int
    """To count at most, over all angles and nodes."""
    frames: int
    recorded_bytes: int
    seconds: float
    radios: "BenchCost | None"
    physics: Sequence[tuple[str, str, str]]
    """The occupied band, the time on the air and the far field: a subject, a status and a text."""


def sweep_cost(model: Model, settings: SweepSettings) -> SweepCost:
    """The cost of measuring this design. `settings` have the angles of any fixed probes."""
    scenario = model.scenario
    swept_deg = list(settings.angles_deg)
    plan = plan_bench(settings.bench, scenario) if settings.bench else None
    sps = settings.samples_per_symbol or 2
    facts = plan.facts if plan else simulated_bench(scenario, samples_per_symbol=sps).facts
    sounding = adapting_angles_deg if settings.adapt else search_angles_deg
    sounded_deg = list(sounding(scenario, swept_deg, facts))
    nodes_deg = _nodes_deg(model, settings, facts)
    rows = swept_rows(model, settings, nodes_only=False)
    if rows:
        swept_deg = [place.angle_deg for place in swept_places(scenario, settings, rows)]
    start_deg: list[float] = []
    if plan:
        needed_deg = swept_deg.copy()
        if settings.adapt:
            needed_deg += chain(*node_spans_deg(scenario))
        start_deg = plan.reachable(plan.start_deg, needed_deg)
        sounded_deg = plan.reachable(sounded_deg, needed_deg)
        nodes_deg = plan.reachable(nodes_deg, needed_deg)
    work = {"Sweeping": swept_deg, "Sounding": sounded_deg, "Measuring the nodes": nodes_deg}
    if settings.adapt:
        both_deg = sorted(swept_deg + nodes_deg)
        work = {"Sounding": sounded_deg, "Sweeping and measuring the nodes": both_deg}
    stages = {"Calibrating": start_deg, **work, "Checking for drift": start_deg[:1]}

    def plays(angles_deg: list[float]) -> int:
        return math.ceil(len(angles_deg) / facts.probes)

    layout = facts.layout
    points = len(swept_deg) + len(nodes_deg)
    frames_each = math.ceil(settings.bits / layout.bits)
    frames = plays(sounded_deg) + frames_each * (plays(swept_deg) + plays(nodes_deg))
    captures = points * frames_each
    bits_per_s = _SIMULATED_BITS_PER_S / (1 + layout.elements / _ELEMENTS_AS_COSTLY)
    seconds = (captures + len(sounded_deg)) * layout.bits / bits_per_s
    cost = None
    physics = []
    if plan:
        frames += plan.start_frames
        cost = plan.cost(frames, _distinct(chain(*stages.values())))
        seconds = cost.seconds
        physics = plan.physics(frames)
    return SweepCost(
        stages=[_stage(name, stages[name], rows) for name in stages if stages[name]],
        bits=points * settings.bits,
        frames=frames,
        recorded_bytes=captures * layout.samples * _RECORDED_SAMPLE_BYTES if settings.record else 0,
        seconds=seconds,
        radios=cost,
        physics=physics,
    )


def _nodes_deg(model: Model, settings: SweepSettings, facts: BenchFacts) -> list[float]:
    """Where the nodes are measured if the array is as modelled."""
    if facts.fixed_angles_deg:
        nodes = plan_at_probes(model, facts.fixed_angles_deg)
    else:
        nodes = plan_positions(model, settings.sector_angles)
    return sorted(stop_deg(node, facts.angle_step_deg) for node in nodes)


def _stage(name: str, angles_deg: list[float], rows: list[int] | None) -> str:
    if rows:
        return f"{name} at {len(angles_deg)} of the table's rows"
    return f"{name} at {format_angles(tuple(round(a, 2) for a in _distinct(angles_deg)))} degrees"


def _distinct(angles_deg: Iterable[float]) -> list[float]:
    """The probe stays where it is for an angle that comes twice in a row."""
    return [angle_deg for angle_deg, _ in groupby(angles_deg)]
