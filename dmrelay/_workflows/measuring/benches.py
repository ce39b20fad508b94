"""Opening a bench: the simulation, or the radios of a bench file."""

import os
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from dmrelay._bench.interface import Bench
from dmrelay._bench.simulated import SimulatedBench, locking_layout
from dmrelay._model.draws import ChannelDraw
from dmrelay._model.model import Model
from dmrelay._phy.frame import FrameFormat
from dmrelay._scenario.places import Place, Places
from dmrelay._scenario.scenario import Scenario

if TYPE_CHECKING:  # a simulation starts sooner without the radios' modules
    from dmrelay._bench.hardware.carried import CarriedProbe
    from dmrelay._bench.hardware.preflight import BenchPlan


def plan_bench(path: str | os.PathLike[str], scenario: Scenario) -> "BenchPlan":
    """What a bench file's radios would do for this scenario. None of them is contacted."""
    from dmrelay._bench.hardware.bench_file import load_bench
    from dmrelay._bench.hardware.preflight import BenchPlan

    return BenchPlan(load_bench(path), scenario)


def simulated_bench(
    scenario: Scenario,
    places: Sequence[Place] = (),
    *,
    seed: int = 0,
    samples_per_symbol: int = 2,
    bits: int | None = None,
    layout: FrameFormat | None = None,
) -> Bench:
    """A bench on the array, the room and the fading that `seed` draws.

    With no `layout`, it carries a frame on which probes lock at `places` and at every node. That
    has about `bits` bits, and by default as many as make a sweep fastest.
    """
    channel = ChannelDraw(scenario, seed)
    if layout is None:
        heard = [*places, *(each.node.place for each in scenario.nodes if each.role != "source")]
        for node in scenario.eavesdroppers:
            heard += [node.place._replace(angle_deg=a) for a in np.linspace(*node.span_deg, 5)]
        layout = locking_layout(scenario, channel.gains(Places.of(heard)), samples_per_symbol, bits)
    return SimulatedBench(scenario, channel, layout, seed)


@contextmanager
def open_bench(
    path: str | os.PathLike[str] | None,
    model: Model,
    places: Sequence[Place] = (),
    *,
    seed: int = 0,
    samples_per_symbol: int = 2,
    layout: FrameFormat | None = None,
    calibration: Literal["auto", "off"] | Path = "auto",
    bench_noise: bool = False,
    moving_receiver: bool = False,
) -> Iterator[Bench]:
    """The radios of a bench file, calibrated, or with no file a `simulated_bench`.

    Radios must be able to reach `places`, and are silent once the block ends. With
    `moving_receiver`, the receiver's fixed probe may be carried around. Later checks and
    calibrations then rest on the other probes, if there are any.
    """
    if path is None:
        yield simulated_bench(
            model.scenario, places, seed=seed, samples_per_symbol=samples_per_symbol, layout=layout
        )
        return

    from dmrelay._bench.hardware.bench import RadioBench
    from dmrelay._bench.hardware.calibration import load_calibration
    from dmrelay._bench.hardware.rig import open_rig
    from dmrelay._bench.hardware.safety import connected

    plan = plan_bench(path, model.scenario)
    if isinstance(calibration, Path):
        load_calibration(calibration)  # refuses a damaged file before anything transmits
    with connected(plan.bench) as radios, open_rig(radios, plan, places) as rig:
        yield rig.recovery.run(
            partial(RadioBench, rig, model, calibration, bench_noise, moving_receiver)
        )


def open_carried_probe(
    path: str | os.PathLike[str], scenario: Scenario | None
) -> AbstractContextManager["CarriedProbe"]:
    """The probe that a bench file says is carried, ready for a survey."""
    from dmrelay._bench.hardware.bench_file import load_bench
    from dmrelay._bench.hardware.carried import carried_probe

    return carried_probe(load_bench(path), scenario)
