"""The live loop: sound, track, design and send, one frame a turn."""

import itertools
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Self

from dmrelay._bench.hardware.bench import RadioBench
from dmrelay._bench.interface import Origin
from dmrelay._design.choice import SchemeFunction
from dmrelay._errors import DeviceError, InputError, SolverError
from dmrelay._model.model import Model
from dmrelay._scenario.scenario import Scenario
from dmrelay._workflows.live.bench import LiveBench
from dmrelay._workflows.live.log import TurnLog
from dmrelay._workflows.live.probes import node_sites
from dmrelay._workflows.live.steering import (
    Steering,
    onto_channel,
    silent,
    sinr_over,
    with_receiver_at,
    without_an,
)
from dmrelay._workflows.live.turn import ProbeReading, Turn, secrecy_rate

_LEAST_RATE = 0.02  # bit/s/Hz; below it, the noise of the soundings would decide
_WALK_DEG = 30  # to each side
_FAULT_PAUSE_S, _LONGEST_FAULT_S = 0.5, 120.0
_NODE_TABLES = {"receiver", "eavesdropper", "harvester", "source", "guard"}


class _NoMessageError(Exception):
    """Why the next frame must carry no message."""


class LiveLink:
    """A running link that follows its receiver. Each `next` sends one frame and gives a `Turn`.

    `dmrelay.live` makes one. You can change it between two turns. A change for which there is no
    design raises InputError or SolverError, and the link goes on as it was.

    Attributes:
        artificial_noise: Set it to False to send the message without its AN. The message then
            goes on, although it is not secret.
    """

    def __init__(
        self, steering: Steering, bench: LiveBench, log: TurnLog | None, seed: int
    ) -> None:
        self.artificial_noise = True
        self._steering, self._bench, self._log, self._seed = steering, bench, log, seed
        self._scenario = bench.start  # in simulation, it holds the receiver's true position
        self._tracked = bench.start.receiver.angle_deg, bench.start.receiver.distance_m
        self._frame, self._start_s, self._must_sound = 0, time.monotonic(), True
        self._walk_deg: Iterator[float] | None = None
        self._fault_since_s: float | None = None

    @property
    def origin(self) -> Origin:
        """Where the samples come from: "simulation", "emulator" or "device"."""
        return self._bench.bench.origin

    @property
    def scenario(self) -> Scenario:
        """The scenario as it stands now. On radios, its receiver is where it was tracked."""
        if self._bench.bench.radiates:
            return with_receiver_at(self._scenario, *self._tracked)
        return self._scenario

    @property
    def scheme(self) -> str:
        """The scheme that makes the designs. Assign to it anything that `solve` takes."""
        return self._steering.scheme

    @scheme.setter
    def scheme(self, scheme: str | SchemeFunction) -> None:
        self._steering = Steering(self._steering.design.scenario, scheme)

    @property
    def walking(self) -> bool:
        """Whether a simulated receiver walks 30 degrees to each side, at up to a degree a turn."""
        return self._walk_deg is not None

    @walking.setter
    def walking(self, walking: bool) -> None:
        self._require_simulation()
        centre_deg = self._scenario.receiver.angle_deg
        path_deg = (centre_deg + _WALK_DEG * math.sin(n / _WALK_DEG) for n in itertools.count(1))
        self._walk_deg = (self._walk_deg or path_deg) if walking else None

    def change(self, values: Mapping[str, object]) -> None:
        """Change the simulated scenario. The relay learns of a moved receiver only by sounding.

        Args:
            values: New values under dotted keys, as `Scenario.with_values` takes them.
        """
        self._require_simulation()
        tables, before = {key.split(".")[0] for key in values}, self._scenario.receiver
        changed = self._scenario.with_values(values)
        unmoved = changed.with_values({"receiver.angle_deg": before.angle_deg})
        scenario = with_receiver_at(
            unmoved, changed.receiver.angle_deg, changed.receiver.distance_m
        )
        steering, bench = self._steering, self._bench
        if tables - {"receiver"}:
            steering = Steering(with_receiver_at(scenario, *self._tracked), self.scheme)
        if tables - _NODE_TABLES:
            start = bench.start.receiver
            at_start = with_receiver_at(scenario, start.angle_deg, start.distance_m)
            bench, self._must_sound = LiveBench.simulated(at_start, bench.picture, self._seed), True
        bench.place(node_sites(scenario))
        self._scenario, self._steering, self._bench = scenario, steering, bench

    def pause(self) -> None:
        """Call this before a break. The next turn then finds the receiver before it sends."""
        self._bench.tracker.update(None)
        self._must_sound = True

    def calibrate(self) -> None:
        """Calibrate the radios again, on a probe that stands still.

        If the receiver is the only probe, first put it back where it started.
        """
        if not isinstance(radios := self._bench.bench, RadioBench):
            raise InputError("A simulated array does not drift, so it needs no calibration.")
        self.pause()
        radios.recalibrate()
        self._bench.drift.update({})

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Turn:
        if self._walk_deg:
            with suppress(InputError):  # it waits at the end of a measured response
                self.change({"receiver.angle_deg": next(self._walk_deg)})
        try:
            stopped, model, probes = self._send()
            self._fault_since_s = None
        except DeviceError as fault:
            stopped, model, probes = self._ride_out(fault)
        bench, warning = self._bench, None
        if estimate := bench.tracker.latest:
            self._tracked = estimate.angle_deg, estimate.distance_m
            if bench.bench.radiates:
                warning = bench.drift.warning(bench.tracker, estimate.channel)
        self._frame += 1
        turn = Turn(
            origin=self.origin,
            frame=self._frame,
            time_s=time.monotonic() - self._start_s,
            scheme=self.scheme,
            artificial_noise=self.artificial_noise,
            stopped=stopped,
            warning=warning,
            tracked_deg=self._tracked[0],
            tracked_m=self._tracked[1],
            probes=probes,
            model=model,
        )
        if self._log:
            self._log.append(turn)
        return turn

    def _send(self) -> tuple[str | None, Model, tuple[ProbeReading, ...]]:
        if self._must_sound:
            self._bench.sound(self._scenario)
            self._must_sound = False
        stopped = None
        try:
            sent, ideal = self._aim()
        except _NoMessageError as reason:
            stopped = str(reason)
            sent = ideal = silent(self._steering.design.scenario)
        if not self.artificial_noise:
            sent, ideal = without_an(sent), without_an(ideal)
        return stopped, ideal, self._bench.send(sent, ideal)

    def _aim(self) -> tuple[Model, Model]:
        """The weights for the next frame, and their design on the ideal array."""
        bench = self._bench
        if (estimate := bench.tracker.predict()) is None:
            raise _NoMessageError("The receiver is lost: its probe does not find the frame.")
        try:
            design = self._steering.follow(estimate)
        except (InputError, SolverError) as error:
            raise _NoMessageError(f"There is no design for this position: {error}") from None
        if design.worst_case_secrecy_rate < _LEAST_RATE:
            advice = "" if self.scheme == "worst-case" else " Try the scheme worst-case."
            raise _NoMessageError(
                f"No secrecy rate remains: with {self.scheme}, an eavesdropper could hear as well "
                f"as the receiver.{advice}"
            )
        sent = onto_channel(design, estimate.channel)
        receiver_sinr = sinr_over(sent, estimate.channel)
        for site in bench.sites:
            h = None if site.trusted else bench.channels.get(site.name)
            if h is not None and secrecy_rate(receiver_sinr, sinr_over(sent, h)) < _LEAST_RATE:
                raise _NoMessageError(
                    f"No secrecy rate remains: {site.name} would hear as well as the receiver."
                )
        return sent, design

    def _ride_out(self, fault: DeviceError) -> tuple[str, Model, tuple[ProbeReading, ...]]:
        self._fault_since_s = self._fault_since_s or time.monotonic()
        if time.monotonic() - self._fault_since_s > _LONGEST_FAULT_S:
            raise fault
        self.pause()
        time.sleep(_FAULT_PAUSE_S)
        ideal = silent(self._steering.design.scenario)
        reason = f"A radio failed, and the link is trying again: {fault}"
        return reason, ideal, self._bench.unmeasured(ideal)

    def _require_simulation(self) -> None:
        if self._bench.bench.radiates:
            raise InputError("Only a simulation can change that. On radios, move the probes.")
