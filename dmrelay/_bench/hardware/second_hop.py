"""From the relay's outputs to probes at chosen angles: the protocol, and one probe that moves."""

from collections.abc import Sequence
from typing import Protocol

from pydantic import JsonValue

from dmrelay._bench.drivers.interface import Receiver, Transmitter
from dmrelay._bench.drivers.positioner import Positioner
from dmrelay._bench.hardware.capture import FrameCapture, capture_frame
from dmrelay._bench.hardware.retries import Retries
from dmrelay._phy.frame import FrameFormat
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import Samples


class SecondHop(Protocol):
    """`Turntable`, `FixedProbes` or `Cabled`. The defaults suit a hop through the air."""

    description: str
    """A sentence for a run's summary."""
    probes: int
    """How many angles hear one frame."""
    in_air: bool = True
    fixed_angles_deg: tuple[float, ...] | None = None

    @property
    def angle_error_deg(self) -> float:
        """How far a probe may stand from the angle that it reports."""

    def plan(self, angles_deg: Sequence[float]) -> None:
        """Prepare to visit these angles, or refuse them with an `InputError`."""

    def reaches(self, angle_deg: float) -> bool: ...

    def point(self, angles_deg: Sequence[float], array: Scenario) -> list[float]:
        """Go to these angles of this array, and return the angles that were reached."""

    def role_at(self, angle_deg: float) -> str:
        """The radio that listens at an angle that was reached."""

    def carry(
        self, waveform: Samples, layout: FrameFormat, angles_deg: Sequence[float]
    ) -> list[FrameCapture]:
        """Send one frame, and return one unspoiled capture for each of the reached angles."""

    def noise_gain(self, angle_deg: float) -> float:
        """The noise in a capture, over that of the radio that listens."""
        return 1.0

    def cancel_leakage(self, sounding: Samples, layout: FrameFormat) -> None:
        """Measure what bypasses the hop, and take it out of later captures."""
        return

    def record(self) -> dict[str, JsonValue]:
        """What the hop adds to a run's link budget."""
        return {}


class Turntable(SecondHop):
    """The array radiates, and one probe listens from wherever the positioner puts it."""

    description = "The array sent the second hop over the air, to a probe radio with its own clock."
    probes = 1

    def __init__(
        self, relay: Transmitter, probe: Receiver, positioner: Positioner, retries: Retries
    ) -> None:
        self._relay, self._probe = relay, probe
        self._positioner, self._retries = positioner, retries

    @property
    def angle_error_deg(self) -> float:
        return self._positioner.uncertainty_deg

    def plan(self, angles_deg: Sequence[float]) -> None:
        self._positioner.plan(angles_deg)

    def reaches(self, angle_deg: float) -> bool:
        return self._positioner.reaches(angle_deg)

    def point(self, angles_deg: Sequence[float], array: Scenario) -> list[float]:
        return [self._positioner.turn(angles_deg[0])]

    def role_at(self, angle_deg: float) -> str:
        return self._probe.role

    def carry(
        self, waveform: Samples, layout: FrameFormat, angles_deg: Sequence[float]
    ) -> list[FrameCapture]:
        relay, probe = self._relay, self._probe
        return [self._retries.lock(lambda: capture_frame(relay, waveform, probe, layout))]
