"""A Pluto's TDD engine: a counter in the FPGA whose pulses gate the two DMAs.

The facts are from Analog Devices' HDL (projects/pluto, library/axi_tdd) and Linux driver
(adi-axi-tdd.c). pyadi-iio's `tddn` is not used, as all its instances share one list of channels.
"""

import re
import time
from typing import Any

from dmrelay._bench.drivers.attributes import BoardError, Part

GATING_FIRMWARE = (0, 39)
"""The first whose engine gates the transmit DMA. In v0.38 that channel is a reset, active high."""
_TRIGGER_PIN = "channel0"
_RX_GATE = "channel1"
_TX_GATE = "channel2"
_IDLE = 0
_RUNNING = 3
_TICKS_PER_SAMPLE = 2  # with two channels
# A gate is a level, so a buffer that arrived during a longer pulse would start late.
_PULSE_TICKS = {_TRIGGER_PIN: 10, _TX_GATE: _TICKS_PER_SAMPLE}
_STATE_TIMEOUT_S = 2.0  # a disabled engine runs to the end of its period


def firmware_version(text: str | None) -> tuple[int, int] | None:
    """The release that a Pluto's `fw_version` names, if it names one.

    >>> firmware_version("v0.38-5-gabc1234"), firmware_version("custom")
    ((0, 38), None)
    """
    found = re.match(r"v?(\d+)\.(\d+)", text or "")
    return (int(found[1]), int(found[2])) if found else None


class TddEngine:
    """False if the board has none."""

    def __init__(self, context: Any) -> None:
        self._engine = Part(context.find_device("iio-axi-tdd-0"), "device iio-axi-tdd-0")
        self._pins = Part(context.find_device("one-bit-adc-dac"), "device one-bit-adc-dac")
        self.firmware = firmware_version(context.attrs.get("fw_version"))

    def __bool__(self) -> bool:
        return bool(self._engine)

    @property
    def running(self) -> bool:
        return self._engine.number("state") == _RUNNING

    def open_gates(self) -> None:
        """Let both DMAs run freely, as they do at boot."""
        if not self:
            return
        self._stop()
        self._set_output(_TRIGGER_PIN, rests_high=False)
        self._set_output(_RX_GATE, rests_high=True)
        self._set_output(_TX_GATE, rests_high=self.firmware != (0, 38))
        self._engine.write("sync_external", 0)
        self._engine.write("enable", 1)  # a polarity takes effect only on enabling
        self._stop()
        pins = self._sync_pins()
        if pins:
            pins.set("raw", 0)

    def arm(self, period_samples: int, *, leader: bool) -> None:
        """Hold the transmit DMA back but for one pulse a period, from a trigger on."""
        pins = self._sync_pins()
        if not pins:
            raise BoardError(
                "it has no PHASER_ENABLE pin, which the trigger needs. Use an ADALM-PLUTO of "
                "revision C or D with Analog Devices' own firmware."
            )
        self._stop()
        self._engine.set("burst_count", 0)
        self._engine.set("startup_delay_raw", 0)
        self._engine.set("frame_length_raw", _TICKS_PER_SAMPLE * period_samples - 1)
        self._set_output(_TRIGGER_PIN, rests_high=False, pulses=leader)
        self._set_output(_RX_GATE, rests_high=True)
        self._set_output(_TX_GATE, rests_high=False, pulses=True)
        self._engine.restore("sync_reset", 0)
        pins.set("raw", 1)
        self._engine.set("sync_external", 1)
        self._engine.set("enable", 1)

    def trigger(self) -> None:
        self._engine.write("sync_soft", 1)

    def _set_output(self, name: str, *, rests_high: bool, pulses: bool = False) -> None:
        output = self._engine.channel(name, output=True)
        output.set("polarity", int(rests_high))
        output.set("enable", int(pulses))
        if pulses:
            output.set("on_raw", 0)
            output.set("off_raw", _PULSE_TICKS[name])

    def _stop(self) -> None:
        """An engine that is not idle ignores new timings and polarities."""
        self._engine.write("enable", 0)
        deadline_s = time.monotonic() + _STATE_TIMEOUT_S
        while self._engine.number("state") != _IDLE:
            if time.monotonic() > deadline_s:
                raise BoardError("its TDD engine does not stop. Restart the radio.")
            time.sleep(0.005)

    def _sync_pins(self) -> Part | None:
        """The switch that routes the engine to the pins L10P and L12N."""
        for pin in self._pins.channels.values() if self._pins else ():
            if pin.offers("label") and pin.read("label").upper() == "PHASER_ENABLE":
                return pin
        return None
