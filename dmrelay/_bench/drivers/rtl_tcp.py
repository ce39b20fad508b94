"""An RTL-SDR behind the server rtl_tcp, as a probe, on one connection that lasts.

The server streams all the time, acknowledges nothing, and queues what nobody has read. So between
captures a thread discards the stream, and the dongle is in test mode, in which it sends a counter
in place of its samples. Where that counter ends, the samples are fresh, however slow the link is.
"""

import re
import select
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event, Thread

import numpy as np

from dmrelay._bench.drivers.addresses import HOST, PORT, connect_to, matching
from dmrelay._bench.drivers.interface import (
    ConnectionLostError,
    RadioReceiver,
    Tuning,
    require_range,
)
from dmrelay._errors import DeviceError
from dmrelay._units import Samples

# From librtlsdr.c and rtl_tcp.c. The server refuses in silence, so the limits are known here.
_TUNERS = {1: "E4000", 2: "FC0012", 3: "FC0013", 4: "FC2580", 5: "R820T", 6: "R828D"}
_SUPPORTED = ("R820T", "R828D")
_LOWEST_HZ = 24e6
_HIGHEST_HZ = 1766e6
_RATES_HZ = (900_001, 3_200_000)
_GAINS_TENTHS_DB = (
    *(0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254),
    *(280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496),
)
_BLOCK_SAMPLES = 1 << 17  # the server holds this many back
_USUAL_PORT = 1234
_GREETING = struct.Struct(">4sI4x")  # "RTL0" and the tuner
_COMMAND = struct.Struct(">BI")
_FREQUENCY, _RATE, _MANUAL_GAIN, _GAIN = range(1, 5)
_TEST_MODE, _AGC, _DIRECT_SAMPLING = range(7, 10)

# From SDRplay's rsp_tcp_api.h: what follows "RSP0", of which only the sample format matters.
_RSP_HEADER = struct.Struct(">16xI21x")
_UINT8, _INT16 = range(1, 3)  # which are also the bytes of one rail

_LARGEST = 1 - 1 / 128
_CHUNK_SAMPLES = 1 << 13  # more than the dongle itself can hold back
_REPEAT_BYTES = 4096  # so many bytes of noise never come twice
_SETTLE_S = 1.5  # the longest that a server takes over its commands
_TIMEOUT_S = 10.0
_POLL_S = 0.005


class RtlTcp(RadioReceiver):
    channels = 1
    buffer_samples = 1 << 24

    def __init__(self, role: str, uri: str) -> None:
        super().__init__(role, uri)
        self._socket: socket.socket | None = None
        self._discarder: Thread | None = None
        self._wanted = Event()
        self._connect()

    @staticmethod
    def spelling(text: str) -> str | None:
        """The spellings of rtl_433 and gr-osmosdr are read too.

        >>> RtlTcp.spelling("RTL_TCP://pi.local"), RtlTcp.spelling("rtl_tcp=127.0.0.1:1235")
        ('rtl_tcp:pi.local:1234', 'rtl_tcp:127.0.0.1:1235')
        """
        uri = matching(rf"rtl_tcp(?:://|[:=])(?!\d+$){HOST}(?::{PORT})?", text)
        if not uri:
            return None
        address = uri[len("rtl_tcp:") :].removeprefix("//")
        if not re.search(r":\d+$", address):
            address += f":{_USUAL_PORT}"
        return f"rtl_tcp:{address}"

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
        self._tuning = tuning
        wanted_db = tuning.rx_gain_db or 0.0
        tenths_db = min(_GAINS_TENTHS_DB, key=lambda step: abs(step - 10 * wanted_db))
        self.gains_db["rx_gain_db"] = tenths_db / 10
        if not self._socket:
            self._connect()
        with self._streaming() as stream:
            for command, value in [
                (_DIRECT_SAMPLING, 0),
                (_AGC, 0),
                (_RATE, round(tuning.sample_rate_hz)),
                (_FREQUENCY, tuning.lo_hz),
                (_MANUAL_GAIN, 1),
                (_GAIN, tenths_db),
            ]:
                stream.sendall(_COMMAND.pack(command, value))
            self._has_test_mode = self._catch_up(stream)
            stream.sendall(_COMMAND.pack(_TEST_MODE, True))

    def capture(self, count: int, channels: int = 1) -> Samples:
        """Fresh samples, shape (count, 1)."""
        with self._streaming() as stream:
            stale_samples = 2 * _BLOCK_SAMPLES  # one block that is filling, and one on its way
            if self._has_test_mode:
                if not self._catch_up(stream):
                    raise self._unplugged()
                stale_samples = _CHUNK_SAMPLES
            content = self._read(stream, 2 * self._rail_bytes * (stale_samples + count))
            self._require_new(content)
            stream.sendall(_COMMAND.pack(_TEST_MODE, True))
        if self._rail_bytes == _INT16:
            rails = np.frombuffer(content, "<i2") / np.float32(1 << 15)
        else:
            rails = (np.frombuffer(content, np.uint8) - np.float32(127.5)) / 128
        return self._from_adc(rails.view(np.complex64)[None, stale_samples:], _LARGEST)

    def close(self) -> None:
        """Leave test mode first, as settings outlast a connection."""
        with suppress(DeviceError), self._streaming() as stream:
            if self._has_test_mode:
                self._catch_up(stream)
            self._hang_up()

    def _connect(self) -> None:
        self._has_test_mode = False
        self._rail_bytes = _UINT8
        self._received_bytes = 0
        try:
            self._socket = connect_to(self.uri.removeprefix("rtl_tcp:"), _TIMEOUT_S)
        except OSError as error:
            raise ConnectionLostError(
                f"{self}: cannot connect: {error.strerror or error}. Start rtl_tcp (Debian: "
                "rtl-sdr), and check the uri."
            ) from error
        trouble = "no greeting: {}. rtl_tcp serves one program at a time: close the other."
        with self._streaming(trouble) as stream:
            magic, tuner = _GREETING.unpack(self._read(stream, _GREETING.size))
            name = _TUNERS.get(tuner, "unknown")
            if magic != b"RTL0":
                raise DeviceError(f"{self}: the server there is not rtl_tcp. Check the port.")
            if name not in _SUPPORTED:
                raise DeviceError(
                    f"{self}: its tuner is {name}, whose frequencies and gains dmrelay does not "
                    f"know. Use a dongle with an {' or an '.join(_SUPPORTED)}."
                )
            self.model = f"RTL-SDR with an {name} tuner"
            if self._read(stream, 4) == b"RSP0":  # or else these were two samples
                self._read_rsp_header(stream)

    def _read_rsp_header(self, stream: socket.socket) -> None:
        self.model = "SDRplay RSP behind rsp_tcp"
        [self._rail_bytes] = _RSP_HEADER.unpack(self._read(stream, _RSP_HEADER.size))
        self._received_bytes = 0
        if self._rail_bytes not in (_UINT8, _INT16):
            raise DeviceError(
                f"{self}: rsp_tcp announces the unknown sample format {self._rail_bytes}. Start "
                "it with -b 8 or -b 16."
            )

    @contextmanager
    def _streaming(
        self,
        trouble: str = "the samples stopped: {}. Check the server, its dongle and the network.",
    ) -> Iterator[socket.socket]:
        """The connection, whose next byte begins a sample. Whatever goes wrong ends it."""
        self._wanted.set()
        if self._discarder:
            self._discarder.join()
        try:
            if not self._socket:
                raise ConnectionError("the connection is closed")
            self._read(self._socket, -self._received_bytes % (2 * self._rail_bytes))
            yield self._socket
        except OSError as error:
            self._hang_up()
            cause = trouble.format(error.strerror or error)
            raise ConnectionLostError(f"{self}: {cause}") from error
        except DeviceError:
            self._hang_up()
            raise
        if self._socket:
            self._wanted.clear()
            self._discarder = Thread(target=self._discard, args=[self._socket], daemon=True)
            self._discarder.start()

    def _discard(self, stream: socket.socket) -> None:
        """Until the stream is wanted and nothing waits in it. A fault shows at its next use."""
        scrap = bytearray(2 * _BLOCK_SAMPLES)
        with suppress(OSError):
            while True:
                wanted = self._wanted.is_set()
                if select.select([stream], [], [], 0 if wanted else _POLL_S)[0]:
                    self._receive(stream, memoryview(scrap))
                elif wanted:
                    return

    def _hang_up(self) -> None:
        if self._socket:
            with self._socket, suppress(OSError):
                self._socket.shutdown(socket.SHUT_WR)  # or the server waits 5 s for nothing
        self._socket = None

    def _catch_up(self, stream: socket.socket) -> bool:
        """Read on to the samples that follow all commands so far, which are taken in order.

        Returns False if no counter shows, as on a server that has no test mode.
        """
        return self._await_test_mode(stream, on=True) and self._await_test_mode(stream, on=False)

    def _await_test_mode(self, stream: socket.socket, *, on: bool) -> bool:
        """Switch it, and read until that shows. Returns whether it did in time."""
        stream.sendall(_COMMAND.pack(_TEST_MODE, on))
        deadline_s = time.monotonic() + _SETTLE_S
        least_bytes = 2 * _SETTLE_S * self._tuning.sample_rate_hz
        seen = bytearray()
        while len(seen) < least_bytes or time.monotonic() < deadline_s:
            chunk = self._read(stream, 2 * _CHUNK_SAMPLES)
            counting = np.mean(np.diff(np.frombuffer(chunk, np.uint8)) == 1) > 0.9
            if counting == on:
                return True
            seen += chunk
        self._require_new(seen)
        return False

    def _require_new(self, content: bytearray) -> None:
        if content.find(content[-_REPEAT_BYTES:], 0, -1) >= 0:
            raise self._unplugged()

    def _unplugged(self) -> ConnectionLostError:
        return ConnectionLostError(
            f"{self}: the server repeats its last buffer, as it does when its dongle was "
            "unplugged. Plug the dongle in again, and restart rtl_tcp."
        )

    def _read(self, stream: socket.socket, size_bytes: int) -> bytearray:
        content = bytearray(size_bytes)
        rest = memoryview(content)
        while rest:
            rest = rest[self._receive(stream, rest) :]
        return content

    def _receive(self, stream: socket.socket, into: memoryview) -> int:
        count = stream.recv_into(into)
        if not count:
            raise ConnectionError("the server hung up")
        self._received_bytes += count
        return count
