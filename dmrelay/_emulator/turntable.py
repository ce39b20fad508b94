"""A fast turntable that speaks the protocol of Hamlib's rotctld."""

import socketserver
import time
from collections.abc import Callable

import numpy as np

from dmrelay._emulator.server import LoopbackServer

_SPEED_DEG_PER_S = 1000.0
_DONE, _REFUSED = "RPRT 0\n", "RPRT -1\n"


class Turntable(LoopbackServer):
    """`play_deg` is the slack between the motor, which the sensor watches, and the array."""

    def __init__(self, play_deg: float = 0.0, *, at_deg: float = 0.0) -> None:
        super().__init__(_Session)
        self.play_deg = play_deg
        self.limits_deg = (-180.0, 180.0)
        self.states_limits = True
        self.wraps_negative = False
        """Adds 360 to a negative azimuth, as Hamlib's GS-232 back ends do."""
        self.moves: list[tuple[float, float]] = []
        """From where and to where it was sent."""
        self.stalled = False
        self.before_move: Callable[[int], None] = lambda moves: None
        """Is told how many moves went before."""
        self._move = (at_deg, at_deg, time.monotonic())
        self._array_deg = at_deg

    @property
    def azimuth_deg(self) -> float:
        start_deg, target_deg, started_s = self._move
        reach_deg = _SPEED_DEG_PER_S * (time.monotonic() - started_s)
        return float(np.clip(target_deg, start_deg - reach_deg, start_deg + reach_deg))

    @property
    def true_azimuth_deg(self) -> float:
        """Where the array points. The motor drags it along only once the slack is used up."""
        motor_deg, slack_deg = self.azimuth_deg, self.play_deg / 2
        return float(np.clip(self._array_deg, motor_deg - slack_deg, motor_deg + slack_deg))

    def answer(self, words: list[str]) -> str:
        low_deg, high_deg = self.limits_deg
        match words:
            case ["p" | "\\get_pos"]:
                return f"{self.azimuth_deg:.2f}\n0.00\n"
            case ["P" | "\\set_pos", azimuth, _]:
                try:
                    target_deg = float(azimuth)
                except ValueError:
                    return _REFUSED
                if not low_deg <= target_deg <= high_deg:
                    return _REFUSED
                if self.wraps_negative and target_deg < 0:
                    target_deg += 360
                self.before_move(len(self.moves))
                self.moves.append((self.azimuth_deg, target_deg))
                self._head_for(self.azimuth_deg if self.stalled else round(target_deg, 2))
                return _DONE
            case ["S" | "\\stop"]:
                self._head_for(self.azimuth_deg)
                return _DONE
            case ["\\dump_state"] if self.states_limits:
                limits = f"min_az={low_deg:f}\nmax_az={high_deg:f}\nmin_el=0\nmax_el=0\n"
                return f"1\n1\n{limits}south_zero=0\nrot_type=Az\ndone\n"
        return _REFUSED

    def _head_for(self, target_deg: float) -> None:
        self._array_deg = self.true_azimuth_deg
        self._move = (self.azimuth_deg, target_deg, time.monotonic())


class _Session(socketserver.StreamRequestHandler):
    server: Turntable

    def handle(self) -> None:
        while line := self.rfile.readline(256):
            words = line.decode("ascii", "replace").split()
            if words in (["q"], ["Q"]):
                break
            if words:
                self.wfile.write(self.server.answer(words).encode())
