"""Any radio behind SoapySDR, such as a USRP, a LimeSDR or a bladeRF, through its C interface.

Such radios have no cyclic buffer, so a thread repeats the frame. The facts about single devices are
from the sources of SoapyUHD, UHD, LimeSuite and SoapyBladeRF. None was tried on a physical radio.
"""

import math
import re
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from ctypes import c_int, c_longlong, c_size_t, c_void_p
from threading import Event
from typing import Any

import numpy as np

from dmrelay._bench.drivers.interface import (
    ConnectionLostError,
    Finding,
    Side,
    Transceiver,
    Tuning,
    require_range,
)
from dmrelay._bench.drivers.soapy_library import libsoapysdr
from dmrelay._errors import DeviceError, InputError
from dmrelay._interrupts import uninterrupted
from dmrelay._units import Samples

# From SoapySDR's Constants.h and Errors.h.
_TX, _RX = range(2)
_END_BURST = 1 << 1
_HAS_TIME = 1 << 2
_TIMEOUT = -1
_GAPS = (-3, -4, -6, -7)  # corruption, overflow, a missed time and underflow

_LARGEST = 0.99  # a bladeRF wraps a sample of 1, and an 8-bit ADC never reaches it
_CLOCK_TOLERANCE = 1e-6  # far inside any crystal's own error
_GAIN_TOLERANCE_DB = 3.0  # half of the widest step that a tuner has
_STALE_SAMPLES = 40 * 4096  # a bladeRF keeps 32 buffers of 4096 samples filled between captures
_MOST_DISCARD_S = 0.5  # of samples, which empties any real queue. A simulated one may not end
_GAP_SAMPLES = 256  # the least that a read counts for, as a device may keep reporting gaps
_PIECE_S = 0.025  # of one write, so that a short frame takes no more calls than a long one
_LEAD_S = 0.05  # from asking for a timed start to that start
_LATENCY_S = 0.01  # from the host to the antenna, beyond what is queued
_MOST_QUEUED_S = 0.1  # outlasts a busy host, and is waited out after each frame
_CALL_TIMEOUT_US = 100_000
_SILENCE_S = 3.0  # a stream that moves no sample for this long is lost
# Their channels share each packet. A USRP's do not, and are in step only after a timed start.
_ALWAYS_IN_STEP = ("lime", "bladerf")
_SERIAL_KEYS = (b"mboard_serial", b"boardSerialNumber", b"serial")  # UHD's, Lime's and the others'


class Soapy(Transceiver):
    """It uses all of its outputs, or as a probe its first input. Gains are in its own dB."""

    buffer_samples = 1 << 22  # only the host holds a frame, so this merely bounds its length

    def __init__(self, role: str, uri: str) -> None:
        super().__init__(role, uri)
        self._arguments = _arguments_in(uri)
        self._device: int | None = None
        self._streams: dict[int, _Stream] = {}
        self._outputs: int = self.call("getNumChannels", _TX)
        self._inputs: int = self.call("getNumChannels", _RX)
        self.channels = self._outputs or self._inputs
        hardware = self.call("getHardwareKey").decode(errors="replace")
        self.model = hardware or self._arguments["driver"]
        info = self.call("getHardwareInfo")
        for index in range(info.size):
            if info.keys[index] in _SERIAL_KEYS:
                self.serial = info.values[index].decode(errors="replace")

    @staticmethod
    def spelling(text: str) -> str | None:
        """Without a driver's name, SoapySDR would search the network and take any device.

        >>> Soapy.spelling("Soapy: driver=uhd, serial=31A4"), Soapy.spelling("soapy:serial=31A4")
        ('soapy:driver=uhd,serial=31A4', None)
        """
        pair = r"\s*[\w.-]+\s*=[^,=\0]*"
        if not re.fullmatch(rf"\s*soapy:{pair}(,{pair})*", text, re.IGNORECASE):
            return None
        arguments = _arguments_in(text)
        if not arguments.get("driver"):
            return None
        return "soapy:" + ",".join(f"{key}={value}" for key, value in arguments.items())

    @staticmethod
    def libraries() -> Iterator[Finding]:
        """A bench that needs a missing library stops with the same words when it connects."""
        try:
            yield "SoapySDR", "ok", libsoapysdr().SoapySDR_getAPIVersion().decode()
        except DeviceError as error:
            yield "SoapySDR", "warning", f"only {error}"

    def port(self, channel: int, side: Side = "TX") -> str:
        return f"{side} channel {channel}"

    def tune(self, tuning: Tuning) -> None:
        """The streams then stay set up, as a USRP B210 calibrates aloud for each new one."""
        self._tuning = tuning
        self.silence()
        sends = tuning.tx_gain_db is not None
        # A B210 refuses to send on two channels while it receives on one.
        inputs = self.channels if sends else 1
        if sends and not self._outputs:
            raise InputError(f"{self.uri} can only receive. Use it as a probe.")
        if tuning.rx_gain_db is not None:
            if self._inputs < inputs:
                raise InputError(f"{self.uri} has {self._inputs} inputs, and needs {inputs}.")
            self._set_up(_RX, inputs, "rx", tuning.rx_gain_db)
        if tuning.tx_gain_db is not None:
            self._set_up(_TX, self._outputs, "tx", tuning.tx_gain_db)

    @contextmanager
    def sending(self, samples: Samples) -> Iterator[int]:
        shifted, clipped = self._to_dac(samples, _LARGEST)
        stream = self._stream(_TX)
        begun = Event()
        enough = Event()
        feeder = ThreadPoolExecutor(1)
        try:
            with uninterrupted():
                ran_dry = feeder.submit(stream.repeat, shifted, begun, enough)
            begun.wait()
            time.sleep(stream.lead_s + _LATENCY_S)
            yield clipped
        finally:
            with uninterrupted():
                enough.set()
                feeder.shutdown()
        if ran_dry.result():
            raise self._underflow()

    def capture(self, count: int, channels: int = 1) -> Samples:
        samples = self._stream(_RX).fresh(count)
        if samples is None:
            raise self._overflow()
        return self._from_adc(samples[:channels], _LARGEST)

    def silence(self) -> None:
        with uninterrupted():
            try:
                self._switch_off()
            except DeviceError:
                self.close()
                self._switch_off()

    def close(self) -> None:
        with uninterrupted():
            with suppress(DeviceError):
                self._close_streams()
            libsoapysdr().SoapySDRDevice_unmake(self._device)
            self._streams = {}
            self._device = None

    def call(self, name: str, *arguments: object) -> Any:
        """One of SoapySDR's functions on this device, which is opened if need be."""
        library = libsoapysdr()
        self._device = self._device or self._open()
        result = getattr(library, f"SoapySDRDevice_{name}")(self._device, *arguments)
        if library.SoapySDRDevice_lastStatus():
            cause = library.SoapySDRDevice_lastError().decode(errors="replace")
            raise ConnectionLostError(f"{self}: {name} failed: {cause}. Check its cable and power.")
        return result

    def _open(self) -> int:
        library = libsoapysdr()
        with uninterrupted():
            device: int = library.SoapySDRDevice_makeStrArgs(self.uri.partition(":")[2].encode())
        if device:
            return device
        cause = library.SoapySDRDevice_lastError().decode(errors="replace")
        driver = self._arguments["driver"]
        if cause.endswith("make() no match"):
            package = "lms7" if driver == "lime" else driver
            raise DeviceError(
                f"{self}: SoapySDR has no module for the driver {driver}. On Debian or Ubuntu: "
                f"sudo apt install soapysdr-module-{package}. SoapySDRUtil --info lists them."
            )
        raise ConnectionLostError(
            f"{self}: cannot connect: {cause}. Check its power and cable, and close other programs "
            f"that use it. SoapySDRUtil --find=driver={driver} lists such radios."
        )

    def _switch_off(self) -> None:
        for channel in range(self._outputs):
            self.call("setGain", _TX, channel, self.call("getGainRange", _TX, channel).low)
        self._close_streams()

    def _close_streams(self) -> None:
        while self._streams:
            _, stream = self._streams.popitem()
            self.call("closeStream", stream.handle)

    def _stream(self, direction: int) -> "_Stream":
        if direction not in self._streams:
            raise ConnectionLostError(f"{self}: it was switched off, and has to be tuned again.")
        return self._streams[direction]

    def _set_up(self, direction: int, channels: int, side: str, gain_db: float) -> None:
        """The frequency comes first, as a new rate may start a calibration that radiates."""
        tuning = self._tuning
        key = f"{side}_gain_db"
        gains = self.call("getGainRange", direction, 0)
        require_range(key, gain_db, gains.low, gains.high, "this radio")
        for channel in range(channels):
            place = (direction, channel)
            self._set_clock("Frequency", place, "the LO for frequency_hz", tuning.lo_hz, None)
            self._set_clock("SampleRate", place, "sample_rate_hz", tuning.sample_rate_hz)
            self._set_bandwidth(place)
            antenna = self._arguments.get(f"{side}_antenna")
            if antenna:
                self._set_antenna(place, antenna)
            if self.call("hasGainMode", *place):
                self.call("setGainMode", *place, False)
        in_step = channels == 1 or self._arguments["driver"] in _ALWAYS_IN_STEP
        timed = not in_step and self.call("hasHardwareTime", b"")
        self._streams[direction] = _Stream(self, direction, channels, tuning.sample_rate_hz, timed)
        for channel in range(channels):
            self.call("setGain", direction, channel, gain_db)
            self.gains_db[key] = self.call("getGain", direction, channel)
            if abs(self.gains_db[key] - gain_db) > _GAIN_TOLERANCE_DB:
                raise DeviceError(
                    f"{self}: {key} was set to {gain_db:g} and reads back as "
                    f"{self.gains_db[key]:g}. Choose a gain that this radio has."
                )

    def _set_clock(
        self, name: str, place: tuple[int, int], key: str, value_hz: float, *more: None
    ) -> None:
        """A device takes its nearest value without a word. `more` is what its setter also takes."""
        ranges = self._ranges(name, place)
        if ranges:
            require_range(key, value_hz, min(ranges)[0], max(ranges)[1], "this radio")
        self.call(f"set{name}", *place, value_hz, *more)
        taken_hz = self.call(f"get{name}", *place)
        if not math.isclose(taken_hz, value_hz, rel_tol=_CLOCK_TOLERANCE):
            raise InputError(
                f"{key} is {value_hz:.10g}, and this radio made it {taken_hz:.10g}. Choose a value "
                "that it can make."
            )

    def _set_bandwidth(self, place: tuple[int, int]) -> None:
        """Wide enough to be flat over the signal, on a device that has a filter to set."""
        ranges = self._ranges("Bandwidth", place)
        if not ranges:
            return
        wanted_hz = 1.5 * self._tuning.sample_rate_hz
        wide_enough = [max(low, wanted_hz) for low, high in ranges if high >= wanted_hz]
        self.call("setBandwidth", *place, min(wide_enough, default=max(ranges)[1]))
        self._require_passband(self.call("getBandwidth", *place), "this radio")

    def _set_antenna(self, place: tuple[int, int], antenna: str) -> None:
        with suppress(ConnectionLostError):  # some modules refuse a name, and others ignore it
            self.call("setAntenna", *place, antenna.encode())
        if self.call("getAntenna", *place) != antenna.encode():
            raise InputError(
                f"uri: this radio has no antenna {antenna}. SoapySDRUtil --probe lists them."
            )

    def _ranges(self, name: str, place: tuple[int, int]) -> list[tuple[float, float]]:
        count = c_size_t()
        found = self.call(f"get{name}Range", *place, count)
        ranges = [(each.low, each.high) for each in found[: count.value]]
        libsoapysdr().SoapySDR_free(found)
        return ranges


class _Stream:
    """One direction's samples. A `timed` one starts its channels together, at a time ahead."""

    def __init__(
        self, radio: Soapy, direction: int, channels: int, rate_hz: float, timed: bool
    ) -> None:
        self._radio = radio
        self._function = "writeStream" if direction == _TX else "readStream"
        self._channels = channels
        self._rate_hz = rate_hz
        self.lead_s = _LEAD_S if timed else 0.0
        self._gap = False
        numbers = (c_size_t * channels)(*range(channels))
        self.handle = radio.call("setupStream", direction, b"CF32", numbers, channels, None)

    def fresh(self, count: int) -> Samples | None:
        """Samples from after this call began, shape (channels, count). None if any were lost."""
        stale = np.empty((self._channels, _STALE_SAMPLES), np.complex64)
        samples = np.empty((self._channels, count), np.complex64)
        self._discard_queue(stale)
        with self._active(*self._start_time()):
            self._move(stale)
            self._had_gap()  # so far it does no harm
            self._move(samples)
            return None if self._had_gap() else samples

    def repeat(self, frame: Samples, begun: Event, enough: Event) -> bool:
        """Write a frame over and over as one burst, and return whether the device ran dry.

        This ends once the last sample has left, so that no later capture hears the frame.
        """
        piece = round(_PIECE_S * self._rate_hz)
        try:
            laps = np.pad(frame, ((0, 0), (0, piece)), "wrap")
            with self._active():
                sent_by_s = time.monotonic() + self.lead_s + _PIECE_S
                self._move(laps[:, :piece], *self._start_time())
                if not self.lead_s:  # a gap so far cannot have put the channels out of step
                    self._had_gap()
                begun.set()
                start = 0
                while not enough.wait(sent_by_s - time.monotonic() - _MOST_QUEUED_S):
                    sent_by_s = max(sent_by_s, time.monotonic()) + _PIECE_S
                    start = (start + piece) % frame.shape[1]
                    self._move(laps[:, start : start + piece])
                ran_dry = self._had_gap()
                self._move(np.zeros_like(frame[:, :1]), _END_BURST)
                time.sleep(max(0.0, sent_by_s - time.monotonic()) + _LATENCY_S)
                return ran_dry
        finally:
            begun.set()

    @contextmanager
    def _active(self, flags: int = 0, time_ns: int = 0) -> Iterator[None]:
        self._had_gap()  # forgets what was reported since its last use
        try:
            self._check(self._radio.call("activateStream", self.handle, flags, time_ns, 0))
            yield
        finally:
            self._radio.call("deactivateStream", self.handle, 0, 0)

    def _start_time(self) -> tuple[int, int]:
        """The flags and the device's time, in nanoseconds, with which it starts."""
        if not self.lead_s:
            return 0, 0
        return _HAS_TIME, self._radio.call("getHardwareTime", b"") + round(self.lead_s * 1e9)

    def _discard_queue(self, scrap: Samples) -> None:
        """Not every module stops between captures, and an old frame would pass for a null."""
        left = _MOST_DISCARD_S * self._rate_hz  # counted in samples, since a busy host reads slowly
        with suppress(ConnectionLostError):  # a module may refuse to read a stopped stream
            while left > 0:
                result = self._transfer(scrap, timeout_us=0)
                if result <= 0 and result not in _GAPS:
                    return
                left -= max(result, _GAP_SAMPLES)

    def _move(self, samples: Samples, flags: int = 0, time_ns: int = 0) -> None:
        """Read or write all of them. One call may move only some, or none."""
        moved_s = time.monotonic()
        while samples.size:
            result = self._transfer(samples, _CALL_TIMEOUT_US, flags, time_ns)
            self._check(result)
            if result > 0:
                samples = samples[:, result:]
                flags = 0
                moved_s = time.monotonic()
            elif time.monotonic() > moved_s + _SILENCE_S:
                raise ConnectionLostError(f"{self._radio}: its samples stopped. Check its cable.")

    def _transfer(self, samples: Samples, timeout_us: int, flags: int = 0, time_ns: int = 0) -> int:
        rows = (c_void_p * self._channels)(*(row.ctypes.data for row in samples))
        arguments = (rows, samples.shape[1], c_int(flags), c_longlong(time_ns), timeout_us)
        return int(self._radio.call(self._function, self.handle, *arguments))

    def _check(self, result: int) -> None:
        if result in _GAPS:
            self._gap = True
        elif result < 0 and result != _TIMEOUT:
            raise ConnectionLostError(
                f"{self._radio}: its stream failed with SoapySDR's error {result}. Check its cable."
            )

    def _had_gap(self) -> bool:
        """Whether samples were lost since this was last asked. Most devices say so only here."""
        found = self._gap
        self._gap = False
        outputs = (c_size_t(), c_int(), c_longlong())
        for _ in range(1000):  # a device may keep reporting
            status = self._radio.call("readStreamStatus", self.handle, *outputs, 0)
            if status in _GAPS:
                found = True
            elif status < 0:  # it has no more to report, or never has any
                break
        return found


def _arguments_in(uri: str) -> dict[str, str]:
    pairs = [pair.split("=") for pair in uri.partition(":")[2].split(",")]
    return {key.strip(): value.strip() for key, value in pairs}
