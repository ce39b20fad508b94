"""An RTL-SDR behind the server rtl_tcp, as a probe.

The server streams all the time, and queues up to half a minute of samples that nobody has read.
Hanging up empties that queue and keeps the settings, so every capture makes its own connection.
"""

import re
import socket
import struct
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from dmrelay._bench.drivers.addresses import HOST, PORT, connect_to, matching
from dmrelay._bench.drivers.interface import (
    ConnectionLostError,
    RadioReceiver,
    Tuning,
    require_range,
)
from dmrelay._errors import DeviceError
from dmrelay._units import Samples

# From librtlsdr.c. The server acknowledges nothing, so the limits have to be known here.
_TUNERS = {1: "E4000", 2: "FC0012", 3: "FC0013", 4: "FC2580", 5: "R820T", 6: "R828D"}
_SUPPORTED = ("R820T", "R828D")
_LOWEST_HZ, _HIGHEST_HZ = 24e6, 1766e6
_RATES_HZ = (900_001, 3_200_000)
_GAINS_TENTHS_DB = (
    *(0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254),
    *(280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496),
)
_FREQUENCY, _RATE, _MANUAL_GAIN, _GAIN, _TEST_MODE, _AGC, _DIRECT_SAMPLING = 1, 2, 3, 4, 7, 8, 9

_GREETING, _COMMAND = struct.Struct(">4sII"), struct.Struct(">BI")
_USUAL_PORT, _TIMEOUT_S = 1234, 10.0
_FULL_SCALE, _ZERO_CODE = 128, 127.5
_CHUNK_SAMPLES = 1 << 13  # more than the dongle itself can hold back
_SETTLE_S = 1.5


class RtlTcp(RadioReceiver):
    channels = 1
    buffer_samples = 1 << 24

    def __init__(self, role: str, uri: str) -> None:
        super().__init__(role, uri)
        with self._connected():
            self.model = f"RTL-SDR with an {self._tuner} tuner"

    @staticmethod
    def spelling(text: str) -> str | None:
        """The spellings of rtl_433 and gr-osmosdr are read too.

        >>> RtlTcp.spelling("RTL_TCP://pi.local"), RtlTcp.spelling("rtl_tcp=127.0.0.1:1235")
        ('rtl_tcp:pi.local:1234', 'rtl_tcp:127.0.0.1:1235')
        """
        if not (uri := matching(rf"rtl_tcp(?:://|[:=])(?!\d+$){HOST}(?::{PORT})?", text)):
            return None
        address = uri[len("rtl_tcp:") :].removeprefix("//")
        return f"rtl_tcp:{address}" + ("" if re.search(r":\d+$", address) else f":{_USUAL_PORT}")

    @staticmethod
    def check(tuning: Tuning) -> None:
        dongle = "an RTL-SDR"
        low_hz = _LOWEST_HZ + tuning.lo_offset_hz
        high_hz = _HIGHEST_HZ + tuning.lo_offset_hz
        require_range("sample_rate_hz", tuning.sample_rate_hz, *_RATES_HZ, dongle, "2.048e6")
        require_range(
            "frequency_hz", tuning.frequency_hz, low_hz, high_hz, dongle, "868e6 or 915e6"
        )
        require_range("rx_gain_db", tuning.rx_gain_db, 0, 50, dongle, "30")

    def tune(self, tuning: Tuning) -> None:
        """The tuner has 29 uneven gains, of which this takes the nearest."""
        self.check(tuning)
        gain_db = tuning.rx_gain_db or 0.0
        rate_hz = round(tuning.sample_rate_hz)
        tenths_db = min(_GAINS_TENTHS_DB, key=lambda step: abs(step - 10 * gain_db))
        settings = {_DIRECT_SAMPLING: 0, _AGC: 0, _RATE: rate_hz, _FREQUENCY: tuning.lo_hz}
        settings |= {_MANUAL_GAIN: 1, _GAIN: tenths_db}
        with self._connected() as stream:
            stream.sendall(b"".join(_COMMAND.pack(*setting) for setting in settings.items()))
            _await_commands(stream, round(_SETTLE_S * rate_hz))
        self._tuning, self.gains_db["rx_gain_db"] = tuning, tenths_db / 10

    def capture(self, count: int, channels: int = 1) -> Samples:
        """Fresh samples, shape (count, 1)."""
        with self._connected() as stream:
            codes = _read(stream, 2 * (_CHUNK_SAMPLES + count))[2 * _CHUNK_SAMPLES :]
        rails = (codes - np.float32(_ZERO_CODE)) / _FULL_SCALE
        return self._from_adc(rails.view(np.complex64)[None], 1 - 1 / _FULL_SCALE)

    def close(self) -> None:
        """No connection outlasts a call."""

    @contextmanager
    def _connected(self) -> Iterator[socket.socket]:
        """A connection whose next byte is the I of a sample."""
        trouble = "cannot connect: {}. Start rtl_tcp (Debian: rtl-sdr), and check the uri."
        try:
            with connect_to(self.uri.removeprefix("rtl_tcp:"), _TIMEOUT_S) as stream:
                trouble = "no greeting: {}. rtl_tcp serves one program at a time: close the other."
                self._check_greeting(_read(stream, _GREETING.size).tobytes())
                trouble = "the samples stopped: {}. Check the dongle's USB port and the network."
                yield stream
        except OSError as error:
            cause = error.strerror or error
            raise ConnectionLostError(f"{self}: {trouble.format(cause)}") from error

    def _check_greeting(self, greeting: bytes) -> None:
        magic, tuner, _gain_count = _GREETING.unpack(greeting)
        if magic != b"RTL0":
            raise DeviceError(f"{self}: the server there is not rtl_tcp. Check the port.")
        self._tuner = _TUNERS.get(tuner, "unknown")
        if self._tuner not in _SUPPORTED:
            raise DeviceError(
                f"{self}: its tuner is {self._tuner}, whose frequencies and gains dmrelay does not "
                f"know. Use a dongle with an {' or an '.join(_SUPPORTED)}."
            )


def _await_commands(stream: socket.socket, most_samples: int) -> None:
    """Wait until the commands so far have been carried out, since hanging up drops the rest.

    They are taken in order, and test mode shows in the stream: it sends a counter in place of
    the samples. With a server that lacks that mode, this waits for `most_samples` to pass.
    """
    for testing in (True, False):
        stream.sendall(_COMMAND.pack(_TEST_MODE, testing))
        for _ in range(most_samples // _CHUNK_SAMPLES):
            if (np.mean(np.diff(_read(stream, 2 * _CHUNK_SAMPLES)) == 1) > 0.9) == testing:
                break


def _read(stream: socket.socket, size_bytes: int) -> NDArray[np.uint8]:
    content = bytearray(size_bytes)
    rest = memoryview(content)
    while rest:
        if not (count := stream.recv_into(rest)):
            raise ConnectionError("the server hung up")
        rest = rest[count:]
    return np.frombuffer(content, np.uint8)
