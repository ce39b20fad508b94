"""A fast turntable that speaks the protocol of Hamlib's rotctld."""

import socketserver
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from dmrelay._emulator.server import LoopbackServer

_DONE = "RPRT 0\n"
_REFUSED = "RPRT -1\n"
_TIMED_OUT = "RPRT -5\n"
_NOT_AVAILABLE = "RPRT -11\n"
_LETTERS = {"\\get_pos": "p", "\\set_pos": "P", "\\stop": "S"}
_FAULTS: dict[str | None, dict[str, object]] = {
    "rotator-elevation": {"elevation_deg": 135.0},
    "tilted-rotator": {"kind": "AzEl", "elevation_deg": -12.0, "elevation_limits_deg": (0, 90)},
    "flipped-rotator": {"kind": "AzEl", "elevation_deg": 180.0, "elevation_limits_deg": (0, 180)},
    "rotator-offset": {"offset_deg": 70.0, "limits_deg": (-180, 150)},
    "rotator-no-stop": {"lacks": ("S",)},
    "rotator-no-position": {"lacks": ("p",)},
}


class EmulatedRotator(LoopbackServer):
    """`backlash_deg` is the slack between the motor, which the sensor watches, and the array."""

    def __init__(self, backlash_deg: float = 0.0, *, at_deg: float = 0.0) -> None:
        super().__init__(_RotctldSession)
        self.backlash_deg = backlash_deg
        self.speed_deg_per_s = 1000.0
        self.limits_deg = (-180.0, 180.0)
        self.states_limits = True
        self.wraps_negative = False
        """Adds 360 to a negative azimuth, as Hamlib's GS-232 back ends do."""
        self.moves: list[tuple[float, float]] = []
        """From where and to where it was sent."""
        self.stalled = False
        self.before_move: Callable[[], None] = lambda: None
        self.kind = "Az"
        self.elevation_deg = 0.0
        self.elevation_limits_deg = (0.0, 0.0)
        self.offset_deg = 0.0
        """The option -o of rotctld, which moves the stated limits the wrong way."""
        self.lacks: tuple[str, ...] = ()
        """The commands that its back end does not have."""
        self.timeouts = 0.0
        """How many of the next commands the controller does not answer."""
        self._move = (at_deg, at_deg, time.monotonic())
        self._array_deg = at_deg

    @property
    def azimuth_deg(self) -> float:
        start_deg, target_deg, started_s = self._move
        reach_deg = self.speed_deg_per_s * (time.monotonic() - started_s)
        return float(np.clip(target_deg, start_deg - reach_deg, start_deg + reach_deg))

    @property
    def true_azimuth_deg(self) -> float:
        """Where the array points. The motor drags it along only once the slack is used up."""
        motor_deg = self.azimuth_deg
        slack_deg = self.backlash_deg / 2
        return float(np.clip(self._array_deg, motor_deg - slack_deg, motor_deg + slack_deg))

    def adopt(self, fault: str | None) -> None:
        """Behave as the rotator of this fault does, if it is one that is there from the start."""
        vars(self).update(_FAULTS.get(fault, {}))

    def answer(self, words: list[str]) -> str:
        command, *values = words
        command = _LETTERS.get(command, command)
        if command == "\\dump_state" and self.states_limits:
            return self._state()
        if command in self.lacks:
            return _NOT_AVAILABLE
        if self.timeouts:
            self.timeouts -= 1
            return _TIMED_OUT
        match command, values:
            case "p", []:
                return f"{self.azimuth_deg - self.offset_deg:.2f}\n{self.elevation_deg:.2f}\n"
            case "P", [azimuth, elevation]:
                with suppress(ValueError):
                    return self._set_position(float(azimuth) + self.offset_deg, float(elevation))
            case "S", []:
                self._head_for(self.azimuth_deg)
                return _DONE
        return _REFUSED

    def _state(self) -> str:
        ends_deg = [*np.add(self.limits_deg, self.offset_deg), *self.elevation_limits_deg]
        limits = "min_az={:f}\nmax_az={:f}\nmin_el={:f}\nmax_el={:f}\n".format(*ends_deg)
        return f"1\n1\n{limits}south_zero=0\nrot_type={self.kind}\ndone\n"

    def _set_position(self, target_deg: float, elevation_deg: float) -> str:
        """Hamlib checks both axes against their limits, even if only one of them turns."""
        low_deg, high_deg = self.limits_deg
        lowest_deg, highest_deg = self.elevation_limits_deg
        if not (low_deg <= target_deg <= high_deg and lowest_deg <= elevation_deg <= highest_deg):
            return _REFUSED
        if self.wraps_negative and target_deg < 0:
            target_deg += 360
        if self.kind != "Az":
            self.elevation_deg = elevation_deg
        self.before_move()
        self.moves.append((self.azimuth_deg, target_deg))
        self._head_for(self.azimuth_deg if self.stalled else round(target_deg, 2))
        return _DONE

    def _head_for(self, target_deg: float) -> None:
        self._array_deg = self.true_azimuth_deg
        self._move = (self.azimuth_deg, target_deg, time.monotonic())


class _RotctldSession(socketserver.StreamRequestHandler):
    server: EmulatedRotator

    def handle(self) -> None:
        while line := self.rfile.readline(256):
            words = line.decode("ascii", "replace").split()
            if words in (["q"], ["Q"]):
                break
            if words:
                self.wfile.write(self.server.answer(words).encode())
