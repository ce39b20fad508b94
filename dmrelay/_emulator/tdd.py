"""The TDD engine of a Pluto's FPGA, which can make a buffer wait for a trigger.

This follows library/axi_tdd and projects/pluto in Analog Devices' hdl, and adi-axi-tdd.c in their
Linux. The engine counts ticks of the data clock, and drives three outputs. Channel 0 goes to the
pin L10P, channel 1 gates the receive DMA, and channel 2 gates the transmit DMA.

Bursts, a delayed start and a restart on each trigger are not emulated, and so are refused.
"""

import time
from dataclasses import dataclass

import numpy as np

from dmrelay._emulator.description import GPIO, TDD
from dmrelay._emulator.firmware import Firmware

PIN, RX_GATE, TX_GATE = range(3)
IDLE = 0
ARMED = 1
RUNNING = 3

_SWITCHES = ("enable", "polarity", "sync_external", "sync_soft")
_LOCKED_WHILE_ENABLED = ("_raw", "polarity")
_READ_ONLY = ("state", "label")
_NOT_EMULATED = ("burst_count", "startup_delay_raw", "sync_reset")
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
        self._random = random
        self._registers = self._files[TDD]
        self._resets_unpacker = controls.board.firmware == "v0.38"
        # The outputs start at the design's default, though the polarity register starts at 0.
        self._polarities = [False, True, not self._resets_unpacker]
        self._timing = dict(self._registers)
        self._origin: int | None = None
        """The tick at which it was triggered."""
        self._ends_s = 0.0
        """When it stops, once it is disabled."""

    @property
    def state(self) -> int:
        if self._is_set("enable"):
            return ARMED if self._origin is None else RUNNING
        return RUNNING if time.monotonic() < self._ends_s else IDLE

    def output(self, channel: int) -> bool | Pulses:
        """A steady level, or pulses."""
        rest = self._polarities[channel]
        period = self._latched("frame_length_raw") + 1
        on = self._latched(f"out_channel{channel}_on_raw")
        off = self._latched(f"out_channel{channel}_off_raw")
        enabled = self._is_set(f"out_channel{channel}_enable")
        if self._origin is None or self.state == IDLE or not enabled or on == off or on >= period:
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
        return str(self.state) if filename == "state" else self._files[device][filename]

    def write(self, device: str, filename: str, value: str) -> None:
        """Raises ValueError if `value` is refused. The FPGA ignores some writes in silence."""
        number = int(value, 0)
        if filename.endswith(_READ_ONLY) or not 0 <= number < 1 << 32:
            raise ValueError(value)
        if number and filename in _NOT_EMULATED:
            raise ValueError(value)
        if device == GPIO or filename.endswith(_SWITCHES):
            number = int(number > 0)
        if device == TDD and filename.endswith(_LOCKED_WHILE_ENABLED) and self._is_set("enable"):
            return
        if filename == "enable":
            self._switch(on=bool(number))
        if filename != "sync_soft":
            self._files[device][filename] = str(number)
        elif number and self.state == ARMED:
            self._origin = int(self._random.integers(_FAR_TICKS))  # the host keeps no time
        self._listen()
        for follower in self.followers:
            follower._listen()

    def _switch(self, *, on: bool) -> None:
        """A running engine that is disabled ends its period first. That takes the longest here."""
        if self.state != RUNNING:
            self._origin = None
        elif self._is_set("enable"):
            period_s = (self._latched("frame_length_raw") + 1) / self._controls.tick_hz
            self._ends_s = time.monotonic() + period_s
        if on:
            self._timing = dict(self._registers)
            self._polarities = [self._is_set(f"out_channel{n}_polarity") for n in range(3)]

    def _listen(self) -> None:
        """Start on a pulse of the leader's, if it is armed for one."""
        if not (self.leader and self.leader._has_pins and self._has_pins):
            return
        wire = self.leader.output(PIN)
        if isinstance(wire, Pulses) and self._is_set("sync_external") and self.state == ARMED:
            self._origin = wire.rise + int(self._random.choice(_WIRE_TICKS))

    @property
    def _has_pins(self) -> bool:
        """Whether phaser_enable has taken L10P and L12N from the SPI port."""
        return self._files[GPIO]["out_voltage0_raw"] == "1"

    def _is_set(self, filename: str) -> bool:
        return self._registers[filename] == "1"

    def _latched(self, filename: str) -> int:
        return int(self._timing[filename])
