"""An RTL-SDR with an R820T tuner behind the server rtl_tcp, after librtlsdr.c and rtl_tcp.c.

The server streams in real time to one client, and queues the blocks that it has not yet read.
"""

import select
import socket
import socketserver
import struct
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any

import numpy as np

from dmrelay._emulator.rf import Arrival, Chain, received
from dmrelay._emulator.server import LoopbackServer, Stall
from dmrelay._phy.randomness import Keystream
from dmrelay._units import from_db

_COMMAND = struct.Struct(">Bi")
_R820T = 5
_MOST_BLOCKS = 500
_SILENCE_S = 5.0  # after this long with no samples from the dongle, rtl_tcp hangs up

BLOCK_SAMPLES = 1 << 17
# The tuner raises its LNA and its mixer in turn, by these tenths of a dB.
_LNA_STEPS = (9, 13, 40, 38, 13, 31, 22, 26, 31, 26, 14, 19, 5, 35)
_MIXER_STEPS = (5, 10, 10, 19, 9, 10, 25, 17, 10, 8, 16, 13, 6, 16)
GAINS_DB = np.cumsum([0, *np.ravel([_LNA_STEPS, _MIXER_STEPS], "F")]) / 10

_CRYSTAL_HZ = 28_800_000
_TUNING_HZ = (24e6, 1766e6)
_RATES_HZ = ((225_001, 300_000), (900_001, 3_200_000))
_LOSSLESS_HZ = 2_400_000
_LOST_SAMPLES = 94  # one USB packet
_ZERO_CODE = 127.4  # as gr-osmosdr has it
_FULL_SCALE = 128
# Estimates.
_CLOCK_PPM = (15.0, 60.0)
_GAIN_ERROR_DB = 1.5
_AGC_GAINS = 8  # how many of the highest gains an AGC moves among
_NOISE_DBM_PER_HZ = -174.0 + 6.0
_ADC_NOISE_DBFS = -50.0

Block = tuple[Sequence[Arrival], Chain, int] | None
"""What reached the antenna, the receiver's state, and the first sample's number. None is a test."""


class Command(IntEnum):
    FREQUENCY = 1
    RATE = 2
    MANUAL_GAIN = 3
    GAIN = 4
    PPM = 5
    TEST_MODE = 7
    DIGITAL_AGC = 8
    DIRECT_SAMPLING = 9
    GAIN_INDEX = 13


class Dongle:
    """Hold `lock` to use it. Full scale is 0 dBm at a gain of 0 dB, which is an estimate."""

    def __init__(self, seed: Sequence[int], lock: "threading.RLock") -> None:
        self.lock = lock
        self.surroundings: Callable[[], Sequence[Arrival]] = list
        self.overflows = False
        self.unflagged_loss_share = 0.0
        self.stall = Stall()
        self.has_test_mode = True
        self.has_16_bits = False
        self.unplugged = False
        """The server then sends its last block again and again, as users report."""
        self._last_block = b""
        self.reset()
        self._random = random = np.random.default_rng([*seed, *b"dongle"])
        self._noise = Keystream.seeded("dongle", *seed)
        self._clock = 1 + 1e-6 * random.uniform(*_CLOCK_PPM) * random.choice([-1, 1])
        self._gains_db = GAINS_DB + random.uniform(-_GAIN_ERROR_DB, _GAIN_ERROR_DB, len(GAINS_DB))
        self._position = int(random.integers(1 << 24))

    def reset(self) -> None:
        self.settings: dict[int, int] = dict.fromkeys(Command, 0)
        """The last value that it took for each command, as rtl_tcp starts it."""
        self.settings |= {Command.FREQUENCY: 100_000_000, Command.RATE: 2_048_000}

    def obey(self, command: int, value: int) -> None:
        """What it cannot do, it leaves undone without a word."""
        settings = self.settings
        refused: dict[int, bool] = {
            Command.FREQUENCY: not _TUNING_HZ[0] <= value <= _TUNING_HZ[1],
            Command.RATE: not any(low <= value <= high for low, high in _RATES_HZ),
            Command.TEST_MODE: not self.has_test_mode,
            Command.GAIN_INDEX: not 0 <= value < len(GAINS_DB),
        }
        if command not in settings or refused.get(command):
            return
        settings[command] = value
        if command == Command.MANUAL_GAIN:
            settings[Command.GAIN_INDEX] = 0
        elif command == Command.GAIN:  # it climbs until the gain is reached or passed
            settings[Command.GAIN_INDEX] = int(np.searchsorted(GAINS_DB[:-1], value / 10))
        if command in (Command.GAIN, Command.GAIN_INDEX):
            settings[Command.MANUAL_GAIN] = 1

    def chain(self) -> Chain:
        """Its true state. Under either AGC, each block has another gain."""
        settings = self.settings
        index = settings[Command.GAIN_INDEX]
        if settings[Command.DIGITAL_AGC] or not settings[Command.MANUAL_GAIN]:
            index = -1 - int(self._random.integers(_AGC_GAINS))
        gain = 0 if settings[Command.DIRECT_SAMPLING] else from_db(self._gains_db[index] / 2)
        clock = self._clock / (1 + 1e-6 * settings[Command.PPM])
        ratio = (_CRYSTAL_HZ << 22) // settings[Command.RATE] & ~3  # the resampler's register
        return Chain(
            rate_hz=clock * (_CRYSTAL_HZ << 22) / ratio,
            lo_hz=np.array([clock * settings[Command.FREQUENCY]]),
            gains=np.array([gain], complex),
            delays_samples=np.zeros(1),
        )

    def next_block(self) -> Block:
        """Note what there is to hear now. `samples_of` computes it, if a client ever reads it."""
        self._position += BLOCK_SAMPLES
        if self.settings[Command.TEST_MODE]:
            return None
        return self.surroundings(), self.chain(), self._position

    def samples_of(self, block: Block) -> bytes:
        """I and then Q of each sample."""
        if not (self.unplugged and self._last_block):
            self._last_block = self._digitised(block)
        return self._last_block

    def _digitised(self, block: Block) -> bytes:
        if block is None:
            return bytes(range(256)) * (2 * BLOCK_SAMPLES // 256)
        arrivals, chain, start = block
        samples = received(arrivals, chain, start, BLOCK_SAMPLES)
        thermal = from_db(_NOISE_DBM_PER_HZ) * chain.rate_hz * abs(chain.gains[0]) ** 2
        samples += self._noise.gaussian(BLOCK_SAMPLES, 1, power=thermal + from_db(_ADC_NOISE_DBFS))
        lossy = self.overflows or self.settings[Command.RATE] > _LOSSLESS_HZ
        if lossy or self._random.random() < self.unflagged_loss_share:
            gap = int(self._random.integers(BLOCK_SAMPLES - _LOST_SAMPLES))
            samples = np.delete(samples, np.s_[gap : gap + _LOST_SAMPLES], axis=0)
        if self.has_16_bits:
            return bytes((samples.view(np.float32).clip(-1, 1) * 32767).astype("<i2"))
        codes = np.rint(samples.view(np.float32) * _FULL_SCALE + _ZERO_CODE)
        return bytes(codes.clip(0, 255).astype(np.uint8))


class RtlTcpServer(LoopbackServer):
    def __init__(self, radio: Dongle) -> None:
        super().__init__(_RtlTcpSession)
        self.radio = radio
        self.greeting = struct.pack(">4sII", b"RTL0", _R820T, len(GAINS_DB))
        self.clients = 0
        self.takes_one_client = False
        """In its whole life, as the server for Android does."""
        self.turn = threading.Lock()
        """A second client is connected, and hears nothing until the first has left."""

    @property
    def uri(self) -> str:
        return f"rtl_tcp:{self.address}"

    def verify_request(self, request: Any, client_address: Any) -> bool:
        self.clients += 1
        return self.plugged_in and not (self.takes_one_client and self.clients > 1)

    def restart(self) -> None:
        self.drop_connections()
        self.radio.reset()

    def become_rsp_tcp(self, sample_bytes: int) -> None:
        """SDRplay's server with -E. It has no test mode, and a second header (rsp_tcp_api.h)."""
        self.greeting += struct.pack(">4sIIIII21x", b"RSP0", 1, 0, 0, 255, sample_bytes)
        self.radio.has_test_mode = False
        self.radio.has_16_bits = sample_bytes == 2


class _RtlTcpSession(socketserver.BaseRequestHandler):
    server: RtlTcpServer
    request: socket.socket

    def handle(self) -> None:
        with self.server.turn:
            self._dongle = self.server.radio
            self._queue: deque[Block] = deque(maxlen=_MOST_BLOCKS)
            self._commands = b""
            self._unsent = memoryview(self.server.greeting)
            self.request.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2 * BLOCK_SAMPLES)
            self.request.setblocking(False)
            while self._fill_one_block():
                pass

    def _fill_one_block(self) -> bool:
        """Serve the client for as long as a block takes. Returns whether to go on.

        A dongle enters and leaves its test mode within a block. Here that ends the block.
        """
        dongle = self._dongle
        with dongle.lock:
            block = dongle.next_block()
            stall_s = dongle.stall.remaining_s()
            testing = dongle.settings[Command.TEST_MODE]
            block_s = BLOCK_SAMPLES / dongle.settings[Command.RATE]
        full_s = time.monotonic() + (min(stall_s, _SILENCE_S) or block_s)
        while time.monotonic() < full_s and dongle.settings[Command.TEST_MODE] == testing:
            sending = [self.request] if self._unsent or self._queue else []
            left_s = max(0.0, full_s - time.monotonic())
            readable, writable, _ = select.select([self.request], sending, [], left_s)
            if readable and not self._take_commands():
                return False
            if writable:
                self._send()
        if not stall_s:
            self._queue.append(block)
        return stall_s < _SILENCE_S or time.monotonic() < full_s

    def _take_commands(self) -> bool:
        arrived = self.request.recv(4096)
        self._commands += arrived
        whole = len(self._commands) // _COMMAND.size * _COMMAND.size
        with self._dongle.lock:
            for command, value in _COMMAND.iter_unpack(self._commands[:whole]):
                self._dongle.obey(command, value)
        self._commands = self._commands[whole:]
        return bool(arrived)

    def _send(self) -> None:
        if not self._unsent:
            with self._dongle.lock:
                self._unsent = memoryview(self._dongle.samples_of(self._queue.popleft()))
        self._unsent = self._unsent[self.request.send(self._unsent) :]
