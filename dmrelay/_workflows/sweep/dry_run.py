"""`sweep --dry-run`: what a sweep would cost, worked out without touching a radio."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import groupby, pairwise

from dmrelay._bench.drivers.positioner import Positioner
from dmrelay._bench.drivers.positioner_driver import ByHand, PositionerTable
from dmrelay._bench.hardware.bench_file import BenchFile, load_bench
from dmrelay._bench.hardware.preflight import expected_start
from dmrelay._bench.simulated import SimulatedBench
from dmrelay._model.guard import named_eavesdroppers
from dmrelay._model.model import Model
from dmrelay._phy.frame import FrameFormat
from dmrelay._results.positions import node_spans_deg, plan_at_probes, plan_positions
from dmrelay._results.settings import SweepSettings
from dmrelay._workflows.sweep.adapt import adapting_angles_deg
from dmrelay._workflows.sweep.batches import stop_deg
from dmrelay._workflows.sweep.survey import survey_angles_deg

# Guesses for a desk-top bench, which the estimate of the time rests on.
ROTATOR_DEG_PER_S, PROMPT_S, LINK_BYTES_PER_S = 6.0, 15.0, 15e6
_FRAME_OVERHEAD_S, _SIMULATED_BITS_PER_S = 0.2, 20e6
_RADIO_SAMPLE_BYTES, _RECORDED_SAMPLE_BYTES = 4, 8
_CABLED_PROBES = 8


@dataclass(frozen=True)
class SweepCost:
    """A healthy sweep's work. The real array's worst angles will differ a little."""

    stages: dict[str, list[float]]
    """The angles of each stage, in order."""
    moves: int
    travel_deg: float
    prompts: int
    bits: int
    """To count at most, over all angles and nodes."""
    frames: int
    radio_bytes: int
    recorded_bytes: int
    seconds: float


class _Rehearsal(ByHand):
    """A positioner's driver that only notes where it is sent."""

    def __init__(self) -> None:
        self.path_deg: list[float] = []

    def arrive(self, reading_deg: float, from_deg: float | None) -> float:
        self.path_deg += [reading_deg] if from_deg is None else [from_deg, reading_deg]
        return reading_deg


def sweep_cost(model: Model, settings: SweepSettings) -> SweepCost:
    """The cost of measuring this design. `settings` have the angles of any fixed probes."""
    scenario, swept_deg = model.scenario, list(settings.angles_deg)
    bench = load_bench(settings.bench) if settings.bench else None
    start_deg, start_frames, layout, probes = _start(model, settings, bench)
    table, whole_deg = bench and bench.positioner, bench.angle_step_deg if bench else 0.0
    if bench and bench.fixed_angles_deg:
        sounded_deg, nodes = swept_deg * settings.adapt, plan_at_probes(model, swept_deg)
        nodes = [node for node in nodes if node.angle_deg in swept_deg]
    else:
        nodes = plan_positions(model, named_eavesdroppers(scenario), settings.sector_angles)
        sounded_deg = survey_angles_deg(scenario, swept_deg, whole_deg)
        if settings.adapt:
            sounded_deg = adapting_angles_deg(scenario, swept_deg, whole_deg, turning=probes == 1)
    nodes_deg = sorted(stop_deg(node, whole_deg) for node in nodes)

    if table:
        needed_deg = [a for span in node_spans_deg(scenario) * settings.adapt for a in span]
        positioner = Positioner(table, driver := _Rehearsal())
        positioner.plan([*start_deg[:1], *swept_deg, *needed_deg])
        start_deg, sounded_deg, nodes_deg = (
            [*filter(positioner.reaches, each)] for each in (start_deg, sounded_deg, nodes_deg)
        )
    stages = {"Calibrating": start_deg, "Sweeping": swept_deg, "Sounding": sounded_deg}
    stages["Measuring the nodes"] = nodes_deg
    if settings.adapt:
        stages = {"Calibrating": start_deg, "Sounding": sounded_deg}
        stages["Sweeping and measuring the nodes"] = sorted(swept_deg + nodes_deg)
    stages["Checking for drift"] = start_deg[:1]
    stages = {name: _distinct(angles_deg) for name, angles_deg in stages.items() if angles_deg}

    per_point, points = math.ceil(settings.bits / layout.bits), len(swept_deg) + len(nodes_deg)
    batches = [math.ceil(len(each) / probes) for each in (sounded_deg, swept_deg, nodes_deg)]
    frames = start_frames + batches[0] + per_point * (batches[1] + batches[2])
    radio_bytes, seconds = (
        0,
        (points * per_point + len(sounded_deg)) * layout.bits / _SIMULATED_BITS_PER_S,
    )
    if bench:  # each receiver captures two turns of the relay's cyclic buffer
        streams = layout.elements + 2 * len(bench.fixed_angles_deg or [None])
        radio_bytes = frames * layout.samples * streams * _RADIO_SAMPLE_BYTES
        frame_s = _FRAME_OVERHEAD_S + 2 * layout.samples / bench.sample_rate_hz
        seconds = frames * frame_s + radio_bytes / LINK_BYTES_PER_S
    moves, travel_deg, prompts = 0, 0.0, 0
    if table:
        stops_deg = _distinct(angle_deg for stage in stages.values() for angle_deg in stage)
        for angle_deg in stops_deg:
            positioner.turn(angle_deg)
        moves, travel_deg = (
            len(driver.path_deg),
            sum(abs(b - a) for a, b in pairwise(driver.path_deg)),
        )
        prompts = 0 if table.rotctld else len(stops_deg)
        seconds += _turning_s(table, len(stops_deg), travel_deg)
    recorded_bytes = settings.record * points * per_point * layout.samples * _RECORDED_SAMPLE_BYTES
    return SweepCost(
        stages,
        moves,
        travel_deg,
        prompts,
        points * settings.bits,
        frames,
        radio_bytes,
        recorded_bytes,
        seconds,
    )


def _start(
    model: Model, settings: SweepSettings, bench: BenchFile | None
) -> tuple[list[float], int, FrameFormat, int]:
    """The angles and the frames of the calibration, the frame, and how many probes hear it."""
    if bench is None:
        simulated = SimulatedBench(
            model, settings.angles_deg, settings.samples_per_symbol or 2, settings.seed
        )
        return [], 0, simulated.layout, simulated.probes
    probes = _CABLED_PROBES if bench.setup == "cabled" else len(bench.fixed_angles_deg or [None])
    return *expected_start(bench, model.scenario), probes


def _turning_s(table: PositionerTable, stops: int, travel_deg: float) -> float:
    if table.rotctld is None:
        return stops * PROMPT_S
    return stops * table.settle_s + travel_deg / ROTATOR_DEG_PER_S


def _distinct(angles_deg: Iterable[float]) -> list[float]:
    """The probe stays where it is for an angle that comes twice in a row."""
    return [angle_deg for angle_deg, _ in groupby(angles_deg)]
