"""From the relay's outputs through the air, to one probe that moves or to several that stand."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial

import numpy as np

from dmrelay._bench.drivers.positioner import Positioner
from dmrelay._bench.hardware.capture import FrameCapture, capture_frame, hear_frame, until_locked
from dmrelay._bench.hardware.preflight import BenchPlan
from dmrelay._bench.hardware.radios import Radios
from dmrelay._bench.hardware.recovery import Recovery
from dmrelay._bench.hardware.sounding import expected_gains, probe_place
from dmrelay._errors import DeviceError, InputError
from dmrelay._phy.frame import FrameFormat
from dmrelay._scenario.places import Place
from dmrelay._units import ComplexArray, Samples


class SecondHop(ABC):
    """`Turntable`, `FixedProbes` or `Cabled`. The defaults suit a hop through the air.

    A probe's stop is the place at which it stands in for the place that was asked for. That is at
    the angle which the probe reports, and at the receiver's distance.
    """

    description: str
    """A sentence for a run's summary."""
    in_air = True

    def __init__(self, radios: Radios, plan: BenchPlan) -> None:
        self._radios = radios
        self._plan = plan
        self._retries = radios.retries

    @abstractmethod
    def reaches(self, place: Place) -> bool: ...

    @abstractmethod
    def point(self, places: Sequence[Place]) -> list[Place]:
        """Put the probes at these places, unless they are there, and return their stops."""

    @abstractmethod
    def role_at(self, place: Place) -> str:
        """The radio that listens there."""

    @abstractmethod
    def carry(
        self, waveform: Samples, layout: FrameFormat, places: Sequence[Place]
    ) -> list[FrameCapture]:
        """Send one frame, and return one unspoiled capture for each place."""

    def expected(self, stop: Place) -> ComplexArray:
        """The scenario's gains to a stop."""
        return expected_gains(self._plan.scenario, stop)

    def path_gain(self, place: Place, stop: Place) -> float:
        """The power at a place over that at its stop."""
        if self._plan.scenario.site:
            return 1.0
        gain = self._plan.scenario.path_loss.gain
        return gain(place.distance_m) / gain(stop.distance_m)

    def noise_gain(self, stop: Place) -> float:
        """The noise in a capture, over that of the radio that listens."""
        return 1.0

    def hurry(self) -> None:
        """From now on, do not hold a frame up for a probe that has failed."""
        return


class Turntable(SecondHop):
    """The array radiates, and one probe listens from wherever the positioner puts it."""

    description = "The array sent the second hop over the air, to a probe radio with its own clock."

    def __init__(self, radios: Radios, plan: BenchPlan, positioner: Positioner) -> None:
        super().__init__(radios, plan)
        self._positioner = positioner
        self._asked_deg: float | None = None
        self._stop = plan.calibration_place

    def reaches(self, place: Place) -> bool:
        return self._positioner.reaches(place.angle_deg)

    def point(self, places: Sequence[Place]) -> list[Place]:
        [angle_deg] = {place.angle_deg for place in places}
        if angle_deg != self._asked_deg:
            self._asked_deg = None  # in case the positioner fails on its way
            self._stop = probe_place(self._plan.scenario, self._positioner.turn(angle_deg))
            self._asked_deg = angle_deg
        return [self._stop] * len(places)

    def role_at(self, place: Place) -> str:
        return "probe"

    def carry(
        self, waveform: Samples, layout: FrameFormat, places: Sequence[Place]
    ) -> list[FrameCapture]:
        self.point(places)
        probe = self._radios.receivers["probe"]
        attempt = partial(capture_frame, self._radios.relay, waveform, probe, layout)
        return [until_locked(attempt, self._retries)] * len(places)


class FixedProbes(SecondHop):
    """The probes capture one after another while the frame repeats.

    A probe that fails is noted in `radios.lost`, and its captures are silent from then on.
    """

    def __init__(self, radios: Radios, plan: BenchPlan) -> None:
        super().__init__(radios, plan)
        self._recoveries = {
            role: Recovery(partial(radios.reconnect_probe, role), radios.recovery.log)
            for role in radios.receivers
        }
        probes = "1 fixed probe" if len(plan.stops) == 1 else f"{len(plan.stops)} fixed probes"
        self.description = (
            f"The array sent the second hop over the air, to {probes}, each scaled to the model's "
            "mean power at its angle."
        )

    def reaches(self, place: Place) -> bool:
        return self._plan.probe_at(place) is not None

    def point(self, places: Sequence[Place]) -> list[Place]:
        return [self._plan.stops[self.role_at(place)] for place in places]

    def role_at(self, place: Place) -> str:
        role = self._plan.probe_at(place)
        if role is None:
            listed = ", ".join(f"{stop.angle_deg:g}" for stop in self._plan.stops.values())
            raise InputError(
                f"no probe stands at {place.angle_deg:g} degrees. The probes stand at {listed}: "
                "choose among those angles, or add a [[probe]]."
            )
        return role

    def carry(
        self, waveform: Samples, layout: FrameFormat, places: Sequence[Place]
    ) -> list[FrameCapture]:
        roles = [self.role_at(place) for place in places]
        alive = [role for role in dict.fromkeys(roles) if role not in self._radios.lost]
        # A probe is blamed only once the transmitter has been found to work.
        heard, failures = self._retries.run(partial(self._hear, waveform, layout, alive))
        for role, error in failures.items():
            self._radios.lose(role, error)
        silence = FrameCapture(np.zeros((layout.samples, 1), np.complex64))
        return [heard.get(role, silence) for role in roles]

    def hurry(self) -> None:
        for recovery in self._recoveries.values():
            recovery.waits_s = [0.0]

    def _hear(
        self, waveform: Samples, layout: FrameFormat, roles: Sequence[str]
    ) -> tuple[dict[str, FrameCapture], dict[str, DeviceError]]:
        heard = {}
        failures = {}
        with self._radios.relay.sending(waveform) as clipped:
            for role in roles:
                hear = partial(hear_frame, self._radios.receivers[role], layout, clipped)
                try:
                    heard[role] = self._recoveries[role].run(
                        partial(until_locked, hear, self._retries)
                    )
                except DeviceError as error:
                    failures[role] = error.with_traceback(None)
        return heard, failures
