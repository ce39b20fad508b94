"""One AD936x radio: connect, tune, send a frame in a loop, capture, and fall silent."""

import errno
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Literal

import numpy as np
from pydantic import JsonValue

from dmrelay._bench.drivers.addresses import HOST, PORT, matching
from dmrelay._bench.drivers.attributes import BoardError, lacks
from dmrelay._bench.drivers.controls import AD9363_BANDWIDTH_HZ, Controls, refusal_of
from dmrelay._bench.drivers.interface import (
    ConnectionLostError,
    TransientRadioError,
    Tuning,
    check_level,
    count_samples,
)
from dmrelay._bench.drivers.interrupts import uninterrupted
from dmrelay._bench.drivers.pyadi import filter_for, open_streams, synchronise
from dmrelay._errors import DeviceError, DmrelayError, InputError
from dmrelay._phy.pulse import ROLLOFF
from dmrelay._units import Samples

# libiio searches the network for "ip:" and takes any device for "usb:".
_URI = rf"ip:{HOST}(?::{PORT})?|usb:\d+\.\d+(?:\.\d+)?|serial:\S+|local:"
_FULL_SCALE, _DAC_SHIFT = 2048, 16  # both converters have 12 bits; the DAC's are the top ones
_EMULATOR_MODEL = "dmrelay emulator"
_MODELS = {1: "AD936x, 1 channel", 2: "AD936x, 2 channels", 4: "FMComms5"}


class Ad936x:
    """A `Transceiver`: an ADALM-PLUTO, an FMComms2/3 or an FMComms5."""

    buffer_samples = (16 << 20) // 4  # the kernel's default limit for one block
    more_channels = (
        "On an ADALM-PLUTO of revision C or D with firmware v0.32 or later, log in (ssh as root, "
        "password analog) and run fw_setenv attr_name compatible; "
        "fw_setenv attr_val ad9361; fw_setenv compatible ad9361; fw_setenv mode 2r2t; reboot."
    )

    def __init__(self, role: str, uri: str) -> None:
        self.role, self.uri = role, uri
        self.gains_db: dict[str, float] = {}
        self.sent_samples = self.clipped_samples = self.overloaded_samples = self.overflows = 0
        self.peak = 0.0
        self._sdr: Any = None
        self._connection: Controls | None = None
        with self.talking("connecting") as controls:
            facts = controls.context.attrs
        self.channels: int = controls.channels
        self.keeps_phase = len(controls.chips) == 1  # two LOs come up in any phase
        self.model: str = facts.get("hw_model") or _MODELS.get(self.channels, "AD936x")
        self.serial: str | None = facts.get("hw_serial")
        self.firmware: str | None = facts.get("fw_version") or facts.get("local,kernel")
        self.emulated = self.model.startswith(_EMULATOR_MODEL)

    @staticmethod
    def spelling(text: str) -> str | None:
        backend, colon, place = (matching(_URI, text) or "").partition(":")
        return f"{backend.lower()}:{place}" if colon else None

    def port(self, channel: int, side: Literal["TX", "RX"] = "TX") -> str:
        chip = f" of chip {'AB'[channel // 2]}" if self.channels > 2 else ""
        return f"{side}{channel % 2 + 1}{chip}"

    def record(self) -> dict[str, JsonValue]:
        names = ("uri", "model", "serial", "channels", "overflows")
        facts = {name: getattr(self, name) for name in names}
        return {**facts, "firmware": self.firmware, **self.gains_db}

    def tune(self, tuning: Tuning) -> None:
        """The LOs come first, and the transmitter is off until all else is set."""
        self._tuning, self._rate_hz = tuning, round(tuning.sample_rate_hz)
        with self.talking("tuning") as controls:
            controls.switch_off(self._drop_buffers)
            with controls.calibration_held():
                controls.set_routes()
                changed = [controls.set_los(tuning.lo_hz), self._set_rate(controls)]
                changed.append(controls.set_tracking())
                if len(controls.chips) > 1 and any(changed):
                    synchronise(controls)
            if tuning.rx_gain_db is not None:
                self.gains_db["rx_gain_db"] = controls.set_gain(tuning.rx_gain_db, output=False)
            if tuning.tx_gain_db is not None:
                controls.start_transmitter()
                self.gains_db["tx_gain_db"] = controls.set_gain(tuning.tx_gain_db, output=True)

    @contextmanager
    def sending(self, samples: Samples, wait_s: float = 0.0) -> Iterator[int]:
        """Repeat `samples`, shape (count, up to `channels`), for as long as the block lasts.

        A gated transmitter may take `wait_s` to start.
        """
        # All channels stay enabled: with fewer, pyadi-iio deals one's samples out to all.
        shifted = np.zeros((self.channels, len(samples)), np.complex64)
        shifted[: samples.shape[1]] = samples.T * self._tuning.intermediate(len(samples))
        codes = np.rint(shifted.view(np.float32) * _FULL_SCALE)
        clipped = count_samples((codes < -_FULL_SCALE) | (codes >= _FULL_SCALE))
        self.clipped_samples += clipped
        self.sent_samples += samples.size
        words = (codes.clip(-_FULL_SCALE, _FULL_SCALE - 1) * _DAC_SHIFT).view(np.complex64)
        try:
            with self.talking("sending") as controls:
                self._sdr.tx(words if self.channels > 1 else words[0])
                time.sleep(wait_s)
                controls.clear_flags(output=True)  # the DACs were dry until now
            yield clipped
            self._check_undisturbed()
        finally:
            with uninterrupted():
                self._sdr.tx_destroy_buffer()

    def capture(self, count: int, channels: int = 1) -> Samples:
        """Fresh samples with no gap, shape (count, channels)."""
        with self.talking("capturing") as controls:
            block = self._fresh_block(controls, count, 1 if channels == 1 else self.channels)
        if block is None:
            self.overflows += 1
            raise TransientRadioError(
                f"{self}: the receiver lost samples to an overflow. Lower sample_rate_hz, and "
                "close other programs that use this radio.",
                "overflow",
            )
        samples = block[:channels]
        check_level(self, samples.view(np.float32), _FULL_SCALE)
        samples -= samples.mean(axis=1, keepdims=True)
        samples *= self._tuning.intermediate(count).conj() / _FULL_SCALE
        return samples.T

    def silence(self) -> None:
        """Turn the transmitter off, over a new connection if this one is lost."""
        with suppress(DeviceError), self.talking("silencing") as controls:
            controls.switch_off(self._drop_buffers)
            return
        self.close()
        with self.talking("silencing") as controls:
            controls.switch_off(self._drop_buffers)

    def close(self) -> None:
        """Let go of the radio, which on USB only one connection can hold."""
        with uninterrupted():
            self._drop_buffers()
            self._sdr = self._connection = None

    @contextmanager
    def talking(self, doing: str) -> Iterator[Controls]:
        """The board's controls, connected if need be. What fails in the block is a DeviceError."""
        with uninterrupted():
            try:
                self._connection = self._connection or Controls(self.uri)
                yield self._connection
            except DmrelayError:
                raise
            except Exception as error:  # pyadi-iio raises nothing narrower
                # A buffer that lived on in a traceback could outlast its context, and crash.
                traceback.clear_frames(error.__traceback__)
                kind, cause = _explain(error, doing if self._connection else "connecting")
                raise kind(f"{self}: {cause}") from error

    def __str__(self) -> str:
        return f"the {self.role} at {self.uri}"

    def _set_rate(self, controls: Controls) -> bool:
        """Whether the clocks had to change."""
        rate_hz, fir = self._rate_hz, filter_for(self._rate_hz)
        holds = controls.has_rate(rate_hz, fir)
        self._sdr = open_streams(controls, self.uri)
        if holds:
            controls.load_filter(fir)
        else:
            with refusal_of(f"the sample rate of {rate_hz / 1e6:g} MS/s, which the chip can do"):
                try:
                    self._sdr.sample_rate = rate_hz
                except OSError:
                    controls.load_filter(fir)  # pyadi-iio wrote both, so see which was refused
                    raise
        bandwidth_hz = controls.set_bandwidth(rate_hz, _bandwidth_hz(rate_hz))
        symbol_rate_hz = rate_hz / self._tuning.samples_per_symbol
        needed_hz = 2 * self._tuning.lo_offset_hz + (1 + ROLLOFF) * symbol_rate_hz
        if bandwidth_hz < needed_hz:
            raise InputError(
                f"sample_rate_hz = {rate_hz / 1e6:g}e6 needs a bandwidth of {needed_hz / 1e6:.1f} "
                f"MHz, and this radio's AD9363 passes {bandwidth_hz / 1e6:g} MHz. Lower "
                "sample_rate_hz, or raise samples_per_symbol."
            )
        return not holds

    def _fresh_block(self, controls: Controls, count: int, channels: int) -> Samples | None:
        """The first block of a new buffer, as an old one holds stale blocks. None on overflow."""
        sdr = self._sdr
        sdr.rx_enabled_channels, sdr.rx_buffer_size = list(range(channels)), count
        try:
            # The flag rises whenever the kernel's blocks are full, as they soon are on a slow link.
            # So it is watched only while the first one fills, which needs this private call.
            sdr._rx_init_channels()
            controls.clear_flags(output=False)
            time.sleep(count / self._rate_hz)
            if controls.lost_samples(output=False):
                return None
            return np.array(sdr.rx(), np.complex64, ndmin=2)
        finally:
            sdr.rx_destroy_buffer()

    def _check_undisturbed(self) -> None:
        """A radio that was silenced from outside must not pass for a null."""
        with self.talking("sending") as controls:
            gain_db = controls.tx_gain_db()
            ran_dry = controls.lost_samples(output=True)
        if gain_db != self.gains_db["tx_gain_db"]:
            raise DeviceError(
                f"{self}: another program set its gain to {gain_db:g} dB. Let one program use a "
                "radio at a time."
            )
        if ran_dry:
            raise TransientRadioError(
                f"{self}: the transmitter ran out of samples (an underflow). Lower sample_rate_hz, "
                "and close other programs that use this radio.",
                "underflow",
            )

    def _drop_buffers(self) -> None:
        if self._sdr:
            self._sdr.tx_destroy_buffer()
            self._sdr.rx_destroy_buffer()


def _bandwidth_hz(rate_hz: int) -> int:
    """Wide enough to be flat over the signal, and within every chip's reach where that can be."""
    return round(max(min(1.5 * rate_hz, AD9363_BANDWIDTH_HZ), 0.8 * rate_hz))


def _explain(error: BaseException, doing: str) -> tuple[type[DeviceError], str]:
    """Whether connecting again may help, and the cause with its remedy."""
    if str(error) == "No device found":  # pyadi-iio's words for every failure to connect
        error = error.__context__ or error
    if isinstance(error, KeyError):  # pyadi-iio's look-up of an attribute
        error = lacks(f"attribute {error}")
    if isinstance(error, BoardError):
        return DeviceError, str(error)
    if not isinstance(error, OSError):
        return DeviceError, f"failed while {doing}: {error!r}. Update its firmware and pyadi-iio."
    cause = error.strerror if error.errno else "no answer"
    if error.errno == errno.EBUSY:
        text = f"busy while {doing}. Close the other program that uses it."
    elif doing == "connecting":
        text = f"cannot connect: {cause}. Check its uri, power and cable; iio_info -s lists radios."
    elif error.errno in (errno.EINVAL, errno.ENOMEM, errno.EOPNOTSUPP):
        if doing not in ("sending", "capturing"):
            return DeviceError, f"refused a request while {doing}: {cause}. Restart it."
        text = f"could not make a buffer while {doing}: {cause}. Restart it."
    else:
        text = f"the connection was lost or timed out while {doing}: {cause}. Check its cables."
    return ConnectionLostError, text
