"""One AD936x radio: connect, tune, send a frame in a loop, capture, and fall silent."""

import errno
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from time import monotonic, sleep
from types import SimpleNamespace
from typing import Any

import numpy as np
from pydantic import JsonValue

from dmrelay._bench.drivers.addresses import HOST, PORT, matching
from dmrelay._bench.drivers.attributes import BoardError, lacks
from dmrelay._bench.drivers.controls import (
    AD9363_BANDWIDTH_HZ,
    KERNEL_BLOCKS,
    LEAST_GAIN_DB,
    Controls,
    refusal_of,
)
from dmrelay._bench.drivers.interface import (
    ConnectionLostError,
    Finding,
    Side,
    Transceiver,
    Tuning,
    require_range,
)
from dmrelay._bench.drivers.libraries import installed_version, libad9361, libiio, pyadi
from dmrelay._errors import DeviceError, DmrelayError
from dmrelay._interrupts import uninterrupted
from dmrelay._units import Samples

# libiio searches the network for "ip:" and takes any device for "usb:".
_URI = rf"ip:{HOST}(?::{PORT})?|usb:\d+\.\d+(?:\.\d+)?|serial:\S+|local:"
_FULL_SCALE = 2048  # both converters have 12 bits
_LARGEST = 1 - 1 / _FULL_SCALE
_DAC_SHIFT = 16  # the DAC takes the top bits of 16
_SYNC_TIMING_AND_RATES = 3  # libad9361's FIXUP_INTERFACE_TIMING and CHECK_SAMPLE_RATES
_SHORT_WAY_HZ = 3_000_000  # slower rates have the same filter, and pyadi-iio asks the chip first
_MODELS = {1: "AD936x, 1 channel", 2: "AD936x, 2 channels", 4: "FMComms5"}


class Ad936x(Transceiver):
    """An ADALM-PLUTO, an FMComms2/3 or an FMComms5. pyadi-iio streams the samples."""

    buffer_samples = (16 << 20) // 4  # the kernel's default limit for one block
    more_channels = (
        "On an ADALM-PLUTO of revision C or D with firmware v0.32 or later, log in (ssh as root, "
        "password analog) and run fw_setenv attr_name compatible; "
        "fw_setenv attr_val ad9361; fw_setenv compatible ad9361; fw_setenv mode 2r2t; reboot."
    )

    def __init__(self, role: str, uri: str) -> None:
        super().__init__(role, uri)
        self._sdr: Any = None
        self._connection: Controls | None = None
        with self.talking("connecting") as controls:
            facts = controls.context.attrs
        self.channels = controls.channels
        self.keeps_phase = len(controls.chips) == 1  # two LOs come up in any phase
        self.model = facts.get("hw_model") or _MODELS.get(self.channels, "AD936x")
        self.serial = facts.get("hw_serial")
        self.firmware: str | None = facts.get("fw_version") or facts.get("local,kernel")

    @staticmethod
    def spelling(text: str) -> str | None:
        backend, colon, place = (matching(_URI, text) or "").partition(":")
        return f"{backend.lower()}:{place}" if colon else None

    @staticmethod
    def check(tuning: Tuning) -> None:
        """The AD9361's limits, from its data sheet. A board may have narrower ones."""
        chip = "an AD936x"
        require_range("frequency_hz", tuning.frequency_hz, 70e6, 6e9, chip, "2450e6")
        require_range("sample_rate_hz", tuning.sample_rate_hz, 521e3, 30.72e6, chip, "4e6")
        require_range("tx_gain_db", tuning.tx_gain_db, LEAST_GAIN_DB, 0, chip, "-20")
        require_range("rx_gain_db", tuning.rx_gain_db, -10, 77, chip, "30")

    @staticmethod
    def libraries() -> Iterator[Finding]:
        try:
            major, minor, _ = libiio().version
            yield "libiio", "ok", f"{major}.{minor}, with pylibiio {installed_version('pylibiio')}"
            yield "pyadi-iio", "ok", pyadi().__version__
        except DeviceError as error:
            yield "libraries", "fault", str(error)
            return
        try:
            libad9361()
            yield "libad9361", "ok", f"with pylibad9361 {installed_version('pylibad9361')}"
        except DeviceError as error:
            yield "libad9361", "warning", f"only an FMComms5 needs it, but {error}"

    def port(self, channel: int, side: Side = "TX") -> str:
        name = f"{side}{channel % 2 + 1}"
        if self.channels > 2:
            name += f" of chip {'AB'[channel // 2]}"
        return name

    def record(self) -> dict[str, JsonValue]:
        return {**super().record(), "firmware": self.firmware}

    def tune(self, tuning: Tuning) -> None:
        """The LOs come first, and the transmitter is off until all else is set."""
        self._tuning = tuning
        with self.talking("tuning") as controls:
            controls.switch_off(self._drop_buffers)
            with controls.calibration_held():
                controls.set_routes()
                new_los = controls.set_los(tuning.lo_hz)
                new_rate = self._set_rate(controls)
                if new_los or new_rate:
                    self.retunes += 1
                new_tracking = controls.set_tracking()
                if len(controls.chips) > 1 and (new_los or new_rate or new_tracking):
                    # This puts the chips' samples in step, and the phase between them is new.
                    libad9361().fmcomms5_multichip_sync(controls.context, _SYNC_TIMING_AND_RATES)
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
        shifted, clipped = self._to_dac(samples, _LARGEST)
        words = np.rint(shifted * _FULL_SCALE) * _DAC_SHIFT
        try:
            with self.talking("sending") as controls:
                self._sdr.tx(words if self.channels > 1 else words[0])
                sleep(wait_s)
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
            raise self._overflow()
        return self._from_adc(block[:channels] / _FULL_SCALE, _LARGEST)

    def silence(self) -> None:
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

    def _set_rate(self, controls: Controls) -> bool:
        """Whether the clocks had to change."""
        rate_hz = round(self._tuning.sample_rate_hz)
        fir = _filter_for(rate_hz)
        holds = controls.has_rate(rate_hz, fir)
        self._sdr = _open_streams(controls, self.uri)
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
        self._require_passband(bandwidth_hz, "this radio's AD9363")
        return not holds

    def _fresh_block(self, controls: Controls, count: int, channels: int) -> Samples | None:
        """The first block of a new buffer, as an old one holds stale blocks. None on overflow."""
        sdr = self._sdr
        sdr.rx_enabled_channels = list(range(channels))
        sdr.rx_buffer_size = count
        try:
            # The flag also rises once the kernel's blocks are full, as they soon are on a slow
            # link. So it is watched only while the first one fills, which needs this private call.
            block_s = count / self._tuning.sample_rate_hz
            full_s = monotonic() + KERNEL_BLOCKS * block_s
            sdr._rx_init_channels()
            controls.clear_flags(output=False)
            sleep(block_s)
            if controls.lost_samples(output=False) and monotonic() < full_s:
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
            raise self._underflow()

    def _drop_buffers(self) -> None:
        if self._sdr:
            self._sdr.tx_destroy_buffer()
            self._sdr.rx_destroy_buffer()


def _open_streams(controls: Controls, uri: str) -> Any:
    """pyadi-iio's object for the board. Making it changes no setting."""
    adi = pyadi()
    if controls.channels == 1:
        sdr = adi.Pluto(uri_ctx=controls.context)
    elif controls.channels == 2:
        sdr = adi.ad9361(uri_ctx=controls.context)
    else:
        # With libad9361 in sight it would sync the chips, and so void a saved calibration.
        library = libad9361()
        adi.fmcomms5.libad9361 = None
        try:
            sdr = adi.FMComms5(uri)
        finally:
            adi.fmcomms5.libad9361 = library
    sdr.tx_cyclic_buffer = True
    return sdr


def _filter_for(rate_hz: int) -> str:
    """The FIR that pyadi-iio loads for this rate. It shows only in what its setter writes."""
    written: dict[str, str] = {}
    recorder = SimpleNamespace(
        _get_iio_attr=lambda *_: 0,
        _set_iio_attr=lambda *_: None,
        _set_iio_dev_attr_str=written.__setitem__,
    )
    pyadi().ad9361.sample_rate.fset(recorder, max(rate_hz, _SHORT_WAY_HZ))
    return written["filter_fir_config"]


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
