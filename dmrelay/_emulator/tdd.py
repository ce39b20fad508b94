"""The TDD engine of a Pluto's FPGA, which can make a buffer wait for a trigger.

This follows library/axi_tdd and projects/pluto in Analog Devices' hdl, and adi-axi-tdd.c in their
Linux. The engine counts ticks of the data clock, and drives three outputs. Channel 0 goes to the
pin L10P, channel 1 gates the receive DMA, and channel 2 gates the transmit DMA.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from dmrelay._emulator.description import GPIO, TDD
from dmrelay._emulator.firmware import Firmware

PIN, RX_GATE, TX_GATE = range(3)
IDLE, ARMED, WAITING, RUNNING = range(4)

_SWITCHES = ("enable", "polarity", "sync_external", "sync_internal", "sync_reset", "sync_soft")
_LOCKED_WHILE_ENABLED = ("_raw", "polarity", "burst_count")
_READ_ONLY = ("version", "core_id", "magic", "state", "label")
# From one engine's counter to the next one's. A sample lasts two ticks, so this is 2 or 3 samples.
_WIRE_TICKS = (4, 5, 6)
_FAR_TICKS = 1 << 24


@dataclass(frozen=True)
class Pulses:
    """An output that is high for `width` ticks of every `period`, first at the tick `rise`."""

    rise: int
    width: int
    period: int

    def next_high(self, tick: int) -> int:
        into = (tick - self.rise) % self.period
        return tick if into < self.width else tick + self.period - into


class EmulatedTdd:
    """`followers` have their L12N wired to this L10P."""

    def __init__(self, controls: Firmware, random: np.random.Generator) -> None:
        self._controls = controls
        self._files = controls.files
        self.followers: list[EmulatedTdd] = []
        self.leader: EmulatedTdd | None = None
        self._started_s = 0.0
        self._random = random
        self._registers = self._files[TDD]
        self._resets_unpacker = controls.board.firmware == "v0.38"
        # The outputs start at the design's default, though the polarity register starts at 0.
        self._polarities = [False, True, not self._resets_unpacker]
        self._timing = dict(self._registers)
        self._origin: int | None = None
        self._edge: int | None = None
        self._ends_s = math.inf
        self._pin_was: bool | Pulses = False

    @property
    def state(self) -> int:
        now_s = time.monotonic()
        if self._origin is None or now_s >= self._ends_s:
            return ARMED if self._is_set("enable") else IDLE
        waiting = (
            now_s < self._started_s + self._latched("startup_delay_raw") / self._controls.tick_hz
        )
        return WAITING if waiting else RUNNING

    def output(self, channel: int) -> bool | Pulses:
        """A steady level, or pulses."""
        rest = self._polarities[channel]
        period = self._latched("frame_length_raw") + 1
        on = self._latched(f"out_channel{channel}_on_raw")
        off = self._latched(f"out_channel{channel}_off_raw")
        enabled = self._is_set(f"out_channel{channel}_enable")
        if self._origin is None or self.state < WAITING or not enabled or on == off or on >= period:
            return rest
        if off >= period:
            return not rest
        rise, fall = (off, on) if rest else (on, off)
        return Pulses(self._origin + rise, (fall - rise) % period, period)

    @property
    def tx_gate(self) -> bool | Pulses:
        """Firmware v0.38 has no such gate. There a high channel 2 holds the samples back."""
        output = self.output(TX_GATE)
        return output is not True if self._resets_unpacker else output

    def read(self, device: str, filename: str) -> str:
        if filename == "sync_soft":
            raise ValueError(filename)
        if filename.endswith("_ms"):
            ticks = int(self._registers[filename.replace("_ms", "_raw")])
            return f"{ticks / self._controls.tick_hz * 1e3:.6f}"
        return str(self.state) if filename == "state" else self._files[device][filename]

    def write(self, device: str, filename: str, value: str) -> None:
        """Raises ValueError if `value` is refused. The FPGA ignores some writes in silence."""
        if filename.endswith(_READ_ONLY) or filename.startswith("in_"):
            raise ValueError(filename)
        if filename.endswith("_ms"):
            ticks = round(float(value) * 1e-3 * self._controls.tick_hz)
            filename = filename.replace("_ms", "_raw")
            value = str(ticks)
        number = int(value, 0)
        if not 0 <= number < 1 << 32:
            raise ValueError(value)
        if device == GPIO or filename.endswith(_SWITCHES):
            number = int(number > 0)
        if device == TDD and filename.endswith(_LOCKED_WHILE_ENABLED) and self._is_set("enable"):
            return
        if filename == "enable":
            self._switch(on=bool(number))
        if filename != "sync_soft":
            self._files[device][filename] = str(number)
        elif number:
            self._trigger(self._any_tick())
        (self.leader or self)._drive_wire()

    def _switch(self, *, on: bool) -> None:
        """A running engine that is disabled ends its period first. That takes the longest here."""
        if self.state < WAITING:
            self._origin = None
        if on:
            self._timing = dict(self._registers)
            self._polarities = [self._is_set(f"out_channel{n}_polarity") for n in range(3)]
        if not self._latched("burst_count"):
            self._ends_s = math.inf if on else min(self._ends_s, time.monotonic() + self._period_s)

    def _trigger(self, tick: int) -> None:
        if self.state == ARMED or (self.state == RUNNING and self._is_set("sync_reset")):
            delay = self._latched("startup_delay_raw")
            self._origin = tick + delay
            self._started_s = time.monotonic()
            self._ends_s = math.inf
            if bursts := self._latched("burst_count"):
                self._ends_s = (
                    self._started_s + delay / self._controls.tick_hz + bursts * self._period_s
                )

    def _drive_wire(self) -> None:
        pin = self.output(PIN) if self._has_pins else False
        steps_up = pin is True and self._pin_was is not True
        self._pin_was = pin
        if not (steps_up or isinstance(pin, Pulses)):
            return
        edge = pin.rise if isinstance(pin, Pulses) else self._any_tick()
        for follower in self.followers:
            listens = follower._has_pins and follower._is_set("sync_external")
            if listens and (follower.state == ARMED or follower._edge != edge):
                follower._trigger(edge + int(follower._random.choice(_WIRE_TICKS)))
                follower._edge = edge

    @property
    def _has_pins(self) -> bool:
        """Whether phaser_enable has taken L10P and L12N from the SPI port."""
        return self._files[GPIO]["out_voltage0_raw"] == "1"

    @property
    def _period_s(self) -> float:
        return (self._latched("frame_length_raw") + 1) / self._controls.tick_hz

    def _is_set(self, filename: str) -> bool:
        return self._registers[filename] == "1"

    def _latched(self, filename: str) -> int:
        return int(self._timing[filename])

    def _any_tick(self) -> int:
        """A command from the host arrives at no particular time."""
        return int(self._random.integers(_FAR_TICKS))
