"""`sweep --dry-run`: what a sweep would cost, worked out without touching a radio."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import chain, groupby, pairwise

from dmrelay._bench.drivers.positioner import Positioner
from dmrelay._bench.drivers.positioner_driver import ByHand, PositionerTable
from dmrelay._bench.hardware.bench_file import BenchFile, load_bench
from dmrelay._bench.hardware.cabled import Cabled
from dmrelay._bench.hardware.preflight import expected_start
from dmrelay._bench.simulated import SimulatedBench
from dmrelay._model.model import Model
from dmrelay._model.threats import named_eavesdroppers
from dmrelay._phy.frame import FrameFormat
from dmrelay._results.positions import node_spans_deg, plan_at_probes, plan_positions
from dmrelay._results.settings import SweepSettings
from dmrelay._workflows.measuring.adapt import adapting_angles_deg
from dmrelay._workflows.measuring.batches import stop_deg
from dmrelay._workflows.measuring.search import survey_angles_deg

# Guesses for a desk-top bench, which the estimate of the time rests on.
ROTATOR_DEG_PER_S, PROMPT_S, LINK_BYTES_PER_S = 6.0, 15.0, 15e6
_FRAME_OVERHEAD_S, _SIMULATED_BITS_PER_S = 0.2, 20e6
_RADIO_SAMPLE_BYTES, _RECORDED_SAMPLE_BYTES = 4, 8


@dataclass(frozen=True)
class SweepCost:
    """A healthy sweep's work. The real array's worst angles will differ a little."""

    stages: dict[str, list[float]]
    """The angles of each stage, in order."""
    bits: int
    """To count at most, over all angles and nodes."""
    frames: int
    recorded_bytes: int
    seconds: float
    radio_bytes: int = 0
    moves: int = 0
    travel_deg: float = 0.0
    prompts: int = 0


class _Rehearsal(ByHand):
    """A positioner's driver that only notes where it is sent."""

    def __init__(self) -> None:
        self.path_deg: list[float] = []

    def arrive(self, reading_deg: float, from_deg: float | None) -> float:
        self.path_deg += [reading_deg] if from_deg is None else [from_deg, reading_deg]
        return reading_deg


def sweep_cost(model: Model, settings: SweepSettings) -> SweepCost:
    """The cost of measuring this design. `settings` have the angles of any fixed probes."""
    bench, swept_deg = (
        load_bench(settings.bench) if settings.bench else None,
        [*settings.angles_deg],
    )
    start_deg, start_frames, layout, probes = _start(model, settings, bench)
    sounded_deg, nodes_deg = _other_angles_deg(model, settings, bench, probes)
    driver, positioner = _Rehearsal(), None
    if bench and bench.positioner:
        needed_deg = [a for span in node_spans_deg(model.scenario) * settings.adapt for a in span]
        positioner = Positioner(bench.positioner, driver)
        positioner.plan([*start_deg[:1], *swept_deg, *needed_deg])
        start_deg, sounded_deg, nodes_deg = (
            [*filter(positioner.reaches, each)] for each in (start_deg, sounded_deg, nodes_deg)
        )
    work = {"Sweeping": swept_deg, "Sounding": sounded_deg, "Measuring the nodes": nodes_deg}
    if settings.adapt:
        both_deg = sorted(swept_deg + nodes_deg)
        work = {"Sounding": sounded_deg, "Sweeping and measuring the nodes": both_deg}
    stages = {"Calibrating": start_deg, **work, "Checking for drift": start_deg[:1]}

    frames_each, points = math.ceil(settings.bits / layout.bits), len(swept_deg) + len(nodes_deg)
    sounding, *counting = (math.ceil(len(a) / probes) for a in (sounded_deg, swept_deg, nodes_deg))
    captures = points * frames_each
    cost = SweepCost(
        stages={name: _distinct(angles_deg) for name, angles_deg in stages.items() if angles_deg},
        bits=points * settings.bits,
        frames=start_frames + sounding + frames_each * sum(counting),
        recorded_bytes=settings.record * captures * layout.samples * _RECORDED_SAMPLE_BYTES,
        seconds=(captures + len(sounded_deg)) * layout.bits / _SIMULATED_BITS_PER_S,
    )
    if bench:
        cost = _on_radios(cost, bench, layout)
    if bench and bench.positioner and positioner:
        for angle_deg in (stops_deg := _distinct(chain(*cost.stages.values()))):
            positioner.turn(angle_deg)
        cost = _turned(cost, bench.positioner, len(stops_deg), driver.path_deg)
    return cost


def _other_angles_deg(
    model: Model, settings: SweepSettings, bench: BenchFile | None, probes: int
) -> tuple[list[float], list[float]]:
    """Where the array is sounded, and where the nodes are measured if it is as modelled."""
    scenario, swept_deg = model.scenario, [*settings.angles_deg]
    if bench and bench.fixed_angles_deg:
        nodes_deg = sorted(node.angle_deg for node in plan_at_probes(model, swept_deg))
        return swept_deg * settings.adapt, [a for a in nodes_deg if a in swept_deg]
    whole_deg = bench.angle_step_deg if bench else 0.0
    nodes = plan_positions(model, named_eavesdroppers(scenario), settings.sector_angles)
    nodes_deg = sorted(stop_deg(node, whole_deg) for node in nodes)
    if settings.adapt:
        return adapting_angles_deg(scenario, swept_deg, whole_deg, turning=probes == 1), nodes_deg
    return survey_angles_deg(scenario, swept_deg, whole_deg), nodes_deg


def _start(
    model: Model, settings: SweepSettings, bench: BenchFile | None
) -> tuple[list[float], int, FrameFormat, int]:
    """The angles and the frames of the calibration, the frame, and how many probes hear it."""
    if bench is None:
        simulated = SimulatedBench(
            model, settings.angles_deg, settings.samples_per_symbol or 2, settings.seed
        )
        return [], 0, simulated.layout, simulated.probes
    probes = Cabled.probes if bench.setup == "cabled" else len(bench.fixed_angles_deg or [None])
    return *expected_start(bench, model.scenario), probes


def _on_radios(cost: SweepCost, bench: BenchFile, layout: FrameFormat) -> SweepCost:
    """Each receiver captures two turns of the relay's cyclic buffer."""
    streams = layout.elements + 2 * len(bench.fixed_angles_deg or [None])
    radio_bytes = cost.frames * layout.samples * streams * _RADIO_SAMPLE_BYTES
    frames_s = cost.frames * (_FRAME_OVERHEAD_S + 2 * layout.samples / bench.sample_rate_hz)
    return replace(cost, radio_bytes=radio_bytes, seconds=frames_s + radio_bytes / LINK_BYTES_PER_S)


def _turned(
    cost: SweepCost, table: PositionerTable, stops: int, path_deg: list[float]
) -> SweepCost:
    travel_deg = sum(abs(end - start) for start, end in pairwise(path_deg))
    cost = replace(cost, moves=len(path_deg), travel_deg=travel_deg)
    if table.rotctld is None:
        return replace(cost, prompts=stops, seconds=cost.seconds + stops * PROMPT_S)
    turning_s = stops * table.settle_s + travel_deg / ROTATOR_DEG_PER_S
    return replace(cost, seconds=cost.seconds + turning_s)


def _distinct(angles_deg: Iterable[float]) -> list[float]:
    """The probe stays where it is for an angle that comes twice in a row."""
    return [angle_deg for angle_deg, _ in groupby(angles_deg)]
