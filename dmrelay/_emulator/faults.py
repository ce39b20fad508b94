"""What goes wrong on an emulated bench, and when. `docs/emulator.md` describes each fault."""

import errno
import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from dmrelay._emulator.board import EmulatedBoard
from dmrelay._emulator.description import TDD
from dmrelay._emulator.effects import USUAL
from dmrelay._emulator.options import Fault
from dmrelay._emulator.rtl_tcp import RtlTcpServer
from dmrelay._units import ComplexArray, from_db

if TYPE_CHECKING:
    from dmrelay._emulator.bench import EmulatedBench

_DEAD = from_db(-60 / 2)
_DRIFT_START_DEG = 8.0
_DRIFT_DEG_PER_FRAME = 1.3
_DRIFT_END_DEG = 90.0
_FACTORY_XO_HZ = "40000159"  # from the dump of a real Pluto
_WALK_FRAMES = range(8, 14)  # during the calibration
_WALKER_ECHO = from_db(-12 / 2)


class FaultInjector:
    """Sets a fault up. A late one strikes once, after the first frame with a payload is heard."""

    def __init__(
        self,
        bench: "EmulatedBench",
        fault: Fault | None,
        sizes: Mapping[str, float],
        seed: int,
        probe: int,
    ) -> None:
        """`probe` is the one that the faults of a single probe strike."""
        self._bench = bench
        self._fault = fault
        self._sizes = sizes
        self._seed = seed
        self._probe = probe
        self._server = bench.server_of(bench.receivers[probe])
        self._first_payload_at: int | None = None
        self._struck_at: int | None = None
        self.walk_frames = _WALK_FRAMES if fault == "walk-through" else range(0)
        """The values of `EmulatedBench.frames` at which someone walks past the array."""

        for board in bench.boards:
            board.swap_share = self._share("swap_share", "swapped-ports")
            board.underflow_share = self._share("underflow_share", "underflow")
        for receiver in bench.receivers:
            receiver.overflows = fault == "overflow"
            receiver.unflagged_loss_share = self._share("loss_share", "lost-samples")
        if len(bench.boards) > 1:
            bench.boards[-1].slip_share = self._share("slip_share", "slipping-board")
        self._set_up(bench.boards[-1])

    def watch(self) -> None:
        """Call this whenever a receiver listens. Soundings alone are mostly silence."""
        bench = self._bench
        pushed = bench.boards[0].pushed
        if self._first_payload_at is not None:
            if not bench.turntable and bench.frames > self._first_payload_at:
                self.strike_when_due()
        elif pushed is not None:
            levels = np.abs(pushed[::16].astype(int)).max(axis=1)
            if np.quantile(levels, 0.25) > 0.02 * levels.max():
                self._first_payload_at = bench.frames

    def strike_when_due(self) -> None:
        bench = self._bench
        if self._first_payload_at is None or self._struck_at is not None:
            return
        self._struck_at = bench.frames
        match self._fault:
            case "disconnect" | "brief-disconnect":
                drop = bench.server_of(bench.boards[-1]).drop_connections
                drop()
                if self._fault == "disconnect":
                    bench.boards[-1].before_push = drop
            case "lost-probe":
                self._server.unplug()
            case "restarted-server" if isinstance(self._server, RtlTcpServer):
                self._server.restart()
            case "unplugged-dongle" if isinstance(self._server, RtlTcpServer):
                self._server.radio.unplugged = True
            case "failed-buffer":
                bench.boards[-1].buffer_errors.append(errno.ENOMEM)
            case "stalled-stream":
                stall_s = self._sizes.get("stall_s", USUAL["stall_s"])
                bench.receivers[self._probe].stall.begin(stall_s)
            case "stalled-rotator" if bench.turntable:
                bench.turntable.stalled = True
            case "rotator-timeout" if bench.turntable:
                bench.turntable.timeouts = math.inf

    def on_cables(self, cables: ComplexArray) -> ComplexArray:
        """`cables` has a row for each antenna, and is changed in place."""
        frames = self._bench.frames
        if self._fault == "swapped-cables":
            cables[[0, 1]] = cables[[1, 0]]
        elif self._fault == "dead-element":
            cables[1] *= _DEAD
        elif self._fault == "phase-drift" and self._struck_at is not None:
            drift_deg = _DRIFT_START_DEG + _DRIFT_DEG_PER_FRAME * (frames - self._struck_at)
            cables[1] *= np.exp(1j * np.radians(min(drift_deg, _DRIFT_END_DEG)))
        if frames in self.walk_frames:  # one more echo, from a new place in each frame
            start, step = np.random.default_rng([self._seed, frames]).random(2)
            cycles = start + step * np.arange(len(cables))
            cables *= 1 + _WALKER_ECHO * np.exp(2j * np.pi * cycles)[:, None]
        return cables

    def _set_up(self, board: EmulatedBoard) -> None:
        bench = self._bench
        match self._fault:
            case "dead-probe":
                bench.probe_gains_db[self._probe] = -np.inf
            case "one-client" if isinstance(self._server, RtlTcpServer):
                self._server.takes_one_client = True
            case "rsp-header" | "rsp-16-bit" if isinstance(self._server, RtlTcpServer):
                self._server.become_rsp_tcp(2 if self._fault == "rsp-16-bit" else 1)
            case "failed-chip":  # the converters' cores wait for the chip, so they are missing too
                board.xml = re.sub(r"(?s)<device [^>]*ad9361.*?</device>", "", board.xml)
            case "refused-fir":
                board.controls.refused = ("filter_fir_config",)
            case "refused-rate":
                board.controls.refused = ("sampling_frequency",)
            case "unequal-xo":
                board.controls.write(board.board.chips[0], "xo_correction", _FACTORY_XO_HZ)
            case "no-trigger-wire" if board.tdd:
                board.tdd.leader = None
            case "shut-gates":
                for radio in bench.radios.values():
                    if isinstance(radio, EmulatedBoard) and radio.tdd:
                        # As pyadi-iio's example leaves it: every polarity latched at 0.
                        radio.tdd.write(TDD, "enable", "1")
                        radio.tdd.write(TDD, "enable", "0")
            case fault if bench.turntable:
                bench.turntable.adopt(fault)

    def _share(self, key: str, fault: Fault) -> float:
        return self._sizes.get(key, USUAL[key] if self._fault == fault else 0.0)
