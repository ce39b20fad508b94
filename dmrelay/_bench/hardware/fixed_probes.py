"""A second hop to several probes that stand still, and that all hear the same frames."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from dmrelay._bench.hardware.capture import FrameCapture, hear_frame
from dmrelay._bench.hardware.radios import Radios
from dmrelay._bench.hardware.recovery import Recovery
from dmrelay._bench.hardware.retries import Retries
from dmrelay._bench.hardware.second_hop import SecondHop
from dmrelay._errors import DeviceError, InputError
from dmrelay._phy.frame import FrameFormat
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import Samples


class FixedProbes(SecondHop):
    """The probes capture one after another while the frame repeats.

    A probe that fails is noted in `radios.lost`, and its captures are silent from then on.
    """

    angle_error_deg = 0.5

    def __init__(self, radios: Radios, retries: Retries, recovery: Recovery) -> None:
        self._radios, self._retries, self._bench = radios, retries, radios.bench
        self._recoveries = {role: Recovery(recovery.log) for role in radios.receivers}
        self.fixed_angles_deg = self._bench.fixed_angles_deg
        self.probes = len(self._bench.fixed_probes)
        self.description = (
            f"The array sent the second hop over the air, to {self.probes} fixed "
            f"probe{'s' * (self.probes > 1)}, each scaled to the model's mean power at its angle."
        )

    def plan(self, angles_deg: Sequence[float]) -> None:
        for angle_deg in angles_deg:
            self.role_at(angle_deg)

    def reaches(self, angle_deg: float) -> bool:
        return self._bench.probe_at(angle_deg) is not None

    def point(self, angles_deg: Sequence[float], array: Scenario) -> list[float]:
        return [self._bench.fixed_probes[self.role_at(angle_deg)] for angle_deg in angles_deg]

    def role_at(self, angle_deg: float) -> str:
        if role := self._bench.probe_at(angle_deg):
            return role
        listed = ", ".join(f"{each:g}" for each in self._bench.fixed_probes.values())
        raise InputError(
            f"no probe stands at {angle_deg:g} degrees. The probes stand at {listed}: choose among "
            "those angles, or add a [[probe]]."
        )

    def carry(
        self, waveform: Samples, layout: FrameFormat, angles_deg: Sequence[float]
    ) -> list[FrameCapture]:
        roles = [self.role_at(angle_deg) for angle_deg in angles_deg]
        alive = [role for role in dict.fromkeys(roles) if role not in self._radios.lost]
        # A probe is blamed only once the transmitter has been found to work.
        heard, failures = self._retries.run(lambda: self._hear(waveform, layout, alive))
        for role, error in failures.items():
            self._radios.lose(role, error)
        silence = FrameCapture(np.zeros((layout.samples, 1), np.complex64))
        return [heard.get(role, silence) for role in roles]

    def _hear(
        self, waveform: Samples, layout: FrameFormat, roles: Sequence[str]
    ) -> tuple[dict[str, FrameCapture], dict[str, DeviceError]]:
        heard, failures = {}, {}
        with self._radios.relay.sending(waveform) as clipped:
            for role in roles:
                hear = partial(hear_frame, self._radios.receivers[role], layout, clipped)
                try:
                    heard[role] = self._recoveries[role].run(
                        partial(self._retries.lock, hear),
                        partial(self._radios.reconnect_probe, role),
                    )
                except DeviceError as error:
                    failures[role] = error.with_traceback(None)
        return heard, failures
