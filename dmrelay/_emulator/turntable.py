"""A fast turntable that speaks the protocol of Hamlib's rotctld."""

import socketserver
import time
from collections.abc import Callable

import numpy as np

from dmrelay._emulator.server import LoopbackServer

_SPEED_DEG_PER_S = 1000.0
_LOWEST_DEG, _HIGHEST_DEG = -180.0, 180.0
_DONE, _REFUSED = "RPRT 0\n", "RPRT -1\n"


class Turntable(LoopbackServer):
    def __init__(self) -> None:
        super().__init__(_Session)
        self.stalled = False
        self.before_move: Callable[[int], None] = lambda moves: None
        """Is told how many moves went before."""
        self._moves = 0
        self._move = (0.0, 0.0, time.monotonic())

    @property
    def azimuth_deg(self) -> float:
        start_deg, target_deg, started_s = self._move
        reach_deg = _SPEED_DEG_PER_S * (time.monotonic() - started_s)
        return float(np.clip(target_deg, start_deg - reach_deg, start_deg + reach_deg))

    def answer(self, words: list[str]) -> str:
        match words:
            case ["p" | "\\get_pos"]:
                return f"{self.azimuth_deg:.2f}\n0.00\n"
            case ["P" | "\\set_pos", azimuth, _]:
                try:
                    target_deg = float(azimuth)
                except ValueError:
                    return _REFUSED
                if not _LOWEST_DEG <= target_deg <= _HIGHEST_DEG:
                    return _REFUSED
                self.before_move(self._moves)
                self._moves += 1
                self._head_for(self.azimuth_deg if self.stalled else round(target_deg, 2))
                return _DONE
            case ["S" | "\\stop"]:
                self._head_for(self.azimuth_deg)
                return _DONE
            case ["\\dump_state"]:
                limits = f"min_az={_LOWEST_DEG:f}\nmax_az={_HIGHEST_DEG:f}\nmin_el=0\nmax_el=0\n"
                return f"1\n1\n{limits}south_zero=0\nrot_type=Az\ndone\n"
        return _REFUSED

    def _head_for(self, target_deg: float) -> None:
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
