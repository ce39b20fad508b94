"""Several Plutos on one clock as one transmitter, started together by their TDD engines.

The method is inferred from Analog Devices' sources, and has run on no physical radio. Every
engine opens its transmit DMA once a period, and the first board's engine triggers the others over
a wire. A buffer one period long thus starts at the same time on all boards, whenever it is pushed.
What remains is a delay of about a sample and a phase for each board, which the calibration finds.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager

from pydantic import JsonValue

from dmrelay._bench.drivers.ad936x import Ad936x
from dmrelay._bench.drivers.interface import ConnectionLostError, Side, Transmitter, Tuning
from dmrelay._bench.drivers.tdd import GATING_FIRMWARE
from dmrelay._errors import DeviceError
from dmrelay._units import Samples

CHANNELS = 2
"""Of each board."""


class PlutoArray(Transmitter):
    """Its channels follow the boards' order. All its sends have one length."""

    one_clock_remedy = (
        "Feed one 40 MHz clock to every board's CLK_IN, run fw_setenv refclk_source external on "
        "each, and reboot them."
    )

    def __init__(self, boards: Sequence[Transmitter]) -> None:
        """Refuses boards that cannot be one array. Nothing has transmitted by then."""
        self._boards = [_checked(board) for board in boards]
        self._leader = leader = self._boards[0]
        super().__init__("relay", " ".join(board.uri for board in boards))
        self.model = f"{len(boards)} x {leader.model}"
        self.serial = " ".join(board.serial or "unknown" for board in boards)
        self.channels = CHANNELS * len(boards)
        self.buffer_samples = leader.buffer_samples * len(boards)
        self.gains_db = leader.gains_db
        self._period_samples: int | None = None
        self._require_equal("xo_correction")

    def tune(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self._period_samples = None
        for board in self._boards:
            board.tune(tuning)
        for setting in ("xo_correction", "LO frequency", "sample rate"):
            self._require_equal(setting)

    @contextmanager
    def sending(self, samples: Samples) -> Iterator[int]:
        if self._period_samples is None:
            self._start(len(samples))
        assert len(samples) == self._period_samples, "a new period would void the calibration"
        with ExitStack() as playing:
            clipped = 0
            period_s = len(samples) / self._tuning.sample_rate_hz
            for number, board in enumerate(self._boards):
                own = samples[:, CHANNELS * number : CHANNELS * (number + 1)]
                clipped += playing.enter_context(board.sending(own, wait_s=period_s))
            self.sent_samples += samples.size
            self.clipped_samples += clipped
            yield clipped
            stopped = self._waiting_board()
            if stopped:
                raise ConnectionLostError(
                    f"{stopped}: its TDD engine has stopped. Close other programs that use it."
                )

    def silence(self) -> None:
        with ExitStack() as every:  # one that fails does not keep the others on
            for board in self._boards:
                every.callback(board.silence)

    def close(self) -> None:
        for board in self._boards:
            board.close()

    def port(self, channel: int, side: Side = "TX") -> str:
        board = self._boards[channel // CHANNELS]
        return f"{board.port(channel % CHANNELS, side)} of {board.role}"

    def record(self) -> dict[str, JsonValue]:
        boards: list[JsonValue] = [board.record() for board in self._boards]
        return {"model": self.model, "channels": self.channels, "boards": boards, **self.gains_db}

    def __str__(self) -> str:
        return f"the relay of {len(self._boards)} Plutos"

    def _start(self, period_samples: int) -> None:
        for board in self._boards:
            with board.talking("arming its TDD engine") as controls:
                controls.tdd.arm(period_samples, leader=board is self._leader)
        with self._leader.talking("triggering") as controls:
            controls.tdd.trigger()
        time.sleep(2 * period_samples / self._tuning.sample_rate_hz)
        waiting = self._waiting_board()
        if waiting is self._leader:
            raise DeviceError(f"{waiting}: its TDD engine does not start. Restart the radio.")
        if waiting:
            raise DeviceError(
                f"{waiting}: the trigger did not arrive. Check the trigger wire from pin L10P of "
                f"{self._leader.role} to pin L12N of {waiting.role}, and the ground between them."
            )
        self._period_samples = period_samples

    def _waiting_board(self) -> Ad936x | None:
        for board in self._boards:
            with board.talking("sending") as controls:
                if not controls.tdd.running:
                    return board
        return None

    def _require_equal(self, setting: str) -> None:
        """Exactly equal, as one hertz between two carriers turns a null by 360 degrees a second."""
        values_hz = {}
        for board in self._boards:
            with board.talking("reading its clocks") as controls:
                values_hz[board.role] = controls.clocks_hz()[setting]
        if len(set(values_hz.values())) > 1:
            found = ", ".join(f"{role} {value_hz:.0f}" for role, value_hz in values_hz.items())
            raise DeviceError(
                f"the boards differ in their {setting} ({found}), so their carriers would drift "
                'apart. On each, run fw_setenv ad936x_ext_refclk_override "<40000000>"; '
                "fw_setenv xo_correction; reboot. The boards must also share one clock, and not "
                "run on their own clocks."
            )


def _checked(board: Transmitter) -> Ad936x:
    if isinstance(board, Ad936x) and board.channels == 1:
        raise DeviceError(f"{board} has one channel (1r1t), and needs two. {board.more_channels}")
    if not isinstance(board, Ad936x) or board.channels != CHANNELS:
        raise DeviceError(f"{board} is no ADALM-PLUTO. Only Plutos can be joined into one array.")
    with board.talking("connecting") as controls:
        if not controls.tdd or (controls.tdd.firmware or GATING_FIRMWARE) < GATING_FIRMWARE:
            raise DeviceError(
                f"{board}: its firmware, {board.firmware or 'of unknown version'}, has no TDD "
                "engine that can start its transmitter in step with other boards. Use an "
                "ADALM-PLUTO of revision C or D with firmware v0.39 or later."
            )
    return board
