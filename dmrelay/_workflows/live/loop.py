"""The live loop: sound, track, design and send, one frame a turn."""

import itertools
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Self

from dmrelay._bench.interface import Bench, Origin
from dmrelay._design.choice import SchemeFunction
from dmrelay._errors import DeviceError, InputError, SolverError
from dmrelay._model.model import Model, secrecy_rate
from dmrelay._scenario.scenario import Scenario
from dmrelay._workflows.live.drift import DriftWatch
from dmrelay._workflows.live.log import TurnLog
from dmrelay._workflows.live.moving import moved, place_keys, with_fixed_scale
from dmrelay._workflows.live.picture import PictureStream
from dmrelay._workflows.live.probes import LiveProbes
from dmrelay._workflows.live.steering import Steering, onto_channel, silent, without_an
from dmrelay._workflows.live.tracker import KnownPlace, Tracker
from dmrelay._workflows.live.turn import ProbeReading, Turn, heard_with
from dmrelay._workflows.measuring.benches import simulated_bench

_LEAST_RATE = 0.02  # bit/s/Hz; below it, the noise of the soundings would decide
_FRAME_BITS = 20_000  # in simulation: a quarter of the picture, and enough to count a BER of 1 %
_WALK_DEG = 30  # to each side
_SETTLING_TURNS = 3  # in a room; a receiver that is being dragged rests for less than this
_FAULT_PAUSE_S = 0.5
_LONGEST_FAULT_S = 120.0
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
        self,
        steering: Steering,
        radios: Bench | None,
        picture: PictureStream,
        log: TurnLog | None,
        seed: int,
    ) -> None:
        self.artificial_noise = True
        self._steering = steering
        self._radios = radios
        self._picture = picture
        self._log = log
        self._seed = seed
        self._scenario = steering.design.scenario  # in simulation, it has the receiver's true place
        self._first_place = steering.aim
        self._frames = itertools.count(1)
        self._start_s = time.monotonic()
        self._walk_deg: Iterator[float] | None = None
        self._turns_to_wait = 0
        self._fault_since_s: float | None = None
        self._set_up(self._scenario)

    @property
    def origin(self) -> Origin:
        """Where the samples come from: "simulation", "emulator" or "device"."""
        return self._probes.bench.facts.origin

    @property
    def scenario(self) -> Scenario:
        """The scenario as it stands now. On radios, its receiver is where it was tracked."""
        if self._radios:
            return moved(self._scenario, self._tracker.place)
        return self._scenario

    @property
    def probes(self) -> tuple[ProbeReading, ...]:
        """Each probe's reading of the last frame. They are blank once a listener has moved."""
        return self._probes.readings

    @property
    def scheme(self) -> str:
        """The scheme that makes the designs. Assign to it anything that `solve` takes."""
        return self._steering.scheme

    @scheme.setter
    def scheme(self, scheme: str | SchemeFunction) -> None:
        self._steering = Steering(self._steering.design.scenario, scheme)

    @property
    def turned_down(self) -> bool:
        """Whether the message is weaker than the scheme made it, to hide the picture in a room."""
        return self._steering.turned_down

    @property
    def walking(self) -> bool:
        """Whether a simulated receiver walks 30 degrees to each side, at up to a degree a turn."""
        return self._walk_deg is not None

    @walking.setter
    def walking(self, walking: bool) -> None:
        self._require_simulation()
        if not walking:
            self._walk_deg = None
        elif not self.walking:
            centre_deg = self._scenario.receiver.angle_deg
            steps = itertools.count(1)
            self._walk_deg = (centre_deg + _WALK_DEG * math.sin(n / _WALK_DEG) for n in steps)

    def change(self, values: Mapping[str, object]) -> None:
        """Change the scenario. The relay learns of a moved receiver only by sounding.

        Args:
            values: New values under dotted keys, as `Scenario.with_values` takes them. On radios,
                only the guard zone can change.
        """
        tables = {key.split(".")[0] for key in values}
        if tables - {"guard"}:
            self._require_simulation()
        scenario = self._scenario.with_values(values)
        aim = self._steering.aim
        is_for_everyone = scenario.site and scenario.guard and _is_secret(self._steering.design)
        if tables - _NODE_TABLES:
            at_start = with_fixed_scale(moved(scenario, self._first_place))
            scenario = moved(at_start, scenario.receiver.place)
            steering = Steering(moved(scenario, aim), self.scheme)
            self._set_up(at_start)
            self._steering = steering
        elif tables == {"eavesdropper"} and is_for_everyone:
            self._steering.keep_weights(moved(scenario, aim))
        elif tables != {"receiver"}:
            self._steering = Steering(moved(scenario, aim), self.scheme)

        if len(scenario.eavesdroppers) != len(self._scenario.eavesdroppers):
            self._picture.forget_eavesdroppers()
        if scenario.site and scenario.receiver.place != self._tracker.place:
            self._tracker.place = scenario.receiver.place
            self._turns_to_wait = _SETTLING_TURNS
        self._probes.place(scenario)
        self._scenario = scenario

    def pause(self) -> None:
        """Silence the radios for a break. The next turn finds the receiver before it sends."""
        self._tracker.update(None)
        self._probes.bench.silence()

    def calibrate(self) -> None:
        """Calibrate the radios again, on a probe that stands still.

        If the receiver is the only probe, first put it back where it started.
        """
        self._tracker.update(None)
        self._probes.bench.calibrate()
        self._drift.update([])

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Turn:
        if self._walk_deg:
            ahead = self._scenario.receiver.place._replace(angle_deg=next(self._walk_deg))
            with suppress(InputError):  # it waits at a wall, or at the end of a measured response
                self.change(place_keys(self._scenario, ahead, "receiver."))
        try:
            stopped, model = self._take_turn()
            self._fault_since_s = None
        except DeviceError as fault:
            stopped = self._ride_out(fault)
            model = silent(self._steering.design.scenario)
        turn = Turn(
            origin=self.origin,
            frame=next(self._frames),
            time_s=time.monotonic() - self._start_s,
            scheme=self.scheme,
            artificial_noise=self.artificial_noise,
            stopped=stopped,
            warning=self._drift.warning(self._tracker) if self._radios else None,
            tracked_deg=self._tracker.place.angle_deg,
            tracked_m=self._tracker.place.distance_m,
            probes=self.probes,
            model=model,
            noise_mw=self._probes.noise_mw,
        )
        if self._log:
            self._log.append(turn)
        return turn

    def _set_up(self, scenario: Scenario) -> None:
        """Every probe must now stand at its known angle, as a reference for what follows."""
        bench = self._radios or simulated_bench(scenario, seed=self._seed, bits=_FRAME_BITS)
        self._probes = LiveProbes(bench, scenario, self._picture)
        self._tracker = KnownPlace(scenario.receiver.place)
        if scenario.site is None:
            self._tracker = Tracker(scenario, self.probes)
        self._drift = DriftWatch(self.probes[1:])

    def _take_turn(self) -> tuple[str | None, Model]:
        """Why the frame carried no message, if it did not, and the model of what was sent."""
        sent = ideal = silent(self._steering.design.scenario)
        if self._tracker.latest is None:
            self._send(sent, ideal)
        stopped = None
        try:
            sent, ideal = self._aim()
        except _NoMessageError as reason:
            stopped = str(reason)
        if not self.artificial_noise:
            sent, ideal = without_an(sent), without_an(ideal)
        self._send(sent, ideal)
        return stopped, ideal

    def _send(self, sent: Model, ideal: Model) -> None:
        self._probes.send(sent, ideal)
        receiver, *standing = self.probes
        self._tracker.update(receiver.channel)
        self._drift.update(standing)

    def _aim(self) -> tuple[Model, Model]:
        """The weights for the next frame, and their design on the ideal array."""
        if self._turns_to_wait:
            self._turns_to_wait -= 1
            raise _NoMessageError(
                "It waits for the receiver to stand still. In a room, a step of a centimetre "
                "changes the echoes, and the artificial noise would no longer cancel there."
            )
        estimate = self._tracker.predict()
        if estimate is None:
            raise _NoMessageError("The receiver is lost: its probe does not find the frame.")
        try:
            design = self._steering.follow(estimate.place)
        except (InputError, SolverError) as error:
            raise _NoMessageError(f"There is no design for this position: {error}") from None
        if not _is_secret(design):
            raise _NoMessageError(
                f"No secrecy rate remains: with {self.scheme}, an eavesdropper could hear as well "
                f"as the receiver. {self._advice()}"
            )

        sent = onto_channel(design, estimate.channel)
        receiver, *others = self.probes
        sinr = sent.powers(estimate.channel).sinr(receiver.noise_mw).item()
        leaks = {
            probe.name: sent.powers(probe.channel).sinr(probe.noise_mw).item()
            for probe in others
            if probe.channel is not None and not probe.trusted
        }
        unprobed = heard_with(design, self._probes.noise_mw)
        leaks["an eavesdropper with a radio as quiet as the probes"] = unprobed.worst_sinr
        for name, leak in leaks.items():
            if secrecy_rate(sent.scenario, sinr, leak) < _LEAST_RATE:
                raise _NoMessageError(
                    f"No secrecy rate remains: {name} would hear as well as the receiver."
                )
        return sent, design

    def _advice(self) -> str:
        if self.scheme == "worst-case":
            return "Move the nodes apart, or give the array more elements."
        if self._scenario.guard:
            return (
                "The guard zone asks for secrecy everywhere outside it. Choose the scheme "
                "worst-case, or switch the guard zone off."
            )
        return "Try the scheme worst-case."

    def _ride_out(self, fault: DeviceError) -> str:
        self._fault_since_s = self._fault_since_s or time.monotonic()
        if time.monotonic() - self._fault_since_s > _LONGEST_FAULT_S:
            raise fault
        self._tracker.update(None)
        time.sleep(_FAULT_PAUSE_S)
        return f"A radio failed, and the link tries again for two minutes: {fault}"

    def _require_simulation(self) -> None:
        if self._radios:
            raise InputError("Only a simulation can change that. On radios, move the probes.")


def _is_secret(design: Model) -> bool:
    return design.worst_case_secrecy_rate >= _LEAST_RATE
