"""One emulated board: its converters and its buffers."""

import errno
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dmrelay._emulator.controls import OVERFLOW, STATUS_REGISTER, UNDERFLOW, Controls, refusal
from dmrelay._emulator.description import DAC, GPIO, TDD, Board, to_xml
from dmrelay._emulator.dma import CyclicBuffer, Lap
from dmrelay._emulator.front_end import TEST_TONE_SAMPLES, FrontEnd
from dmrelay._emulator.rf import Arrival, Chain, Emission, received
from dmrelay._emulator.stall import Stall
from dmrelay._emulator.tdd import RX_GATE, Pulses, TddEngine
from dmrelay._phy.randomness import Keystream
from dmrelay._units import Samples, from_db

Codes = NDArray[np.int16]
"""Converter words, shape (samples, enabled rails): I, then Q, of each channel."""

_FULL_SCALE = 2048
_NOISE_DBM_PER_HZ = -174.0 + 4.0
_ADC_NOISE_DBFS = -68.0
_LOST_SAMPLES, _MOST_SLIPPED_SAMPLES = 1237, 4


class Transceiver:
    """A board. Hold `lock` to use it; boards that hear each other share theirs."""

    def __init__(self, board: Board, seed: Sequence[int], lock: "threading.RLock") -> None:
        self.board, self.lock = board, lock
        self.controls = Controls(board)
        facts = {
            "hw_model": f"dmrelay emulator: {board.model}",
            "hw_serial": "-".join(map(str, seed)),
        } | ({"fw_version": board.firmware} if board.firmware else {})
        self.xml = to_xml(self.controls.devices, facts)
        self.surroundings: Callable[[], Sequence[Arrival]] = list
        """What reaches the inputs just now."""
        self.distort: Callable[[Samples, float], Samples] = lambda samples, rate_hz: samples
        self.overflows = False
        self.swap_share = self.underflow_share = self.unflagged_loss_share = 0.0
        """Of buffers whose first two outputs swap or that run dry, and of captures with a gap."""
        self.swapped_buffers = self.underflowed_buffers = self.unflagged_losses = 0
        self.slip_share, self.slipped_buffers = 0.0, 0
        """Of buffers that start a few samples after their gate opens."""
        self.buffer_errors: list[int] = []
        """The errno with which each of the next buffers fails to open."""
        self.stall = Stall()
        self.before_push: Callable[[], None] = lambda: None
        self.emissions = self.controls.emissions
        self.captures = self.pushes = 0
        self.kernel_blocks = 4
        self.pushed: Codes | None = None
        """The block that the DACs repeat, as it arrived."""

        self._seed = tuple(seed)
        self._random = np.random.default_rng(self._seed)
        self._luck = np.random.default_rng([*self._seed, 2])
        self._noise = Keystream.seeded("emulator", *seed)
        self._front_end = FrontEnd(self.controls, self._seed, self._random)
        self._rails: dict[str, list[int]] = {}
        self._buffer: CyclicBuffer | None = None
        self._timing = np.random.default_rng([*self._seed, *b"timing"])
        self.tdd: TddEngine | None = None
        if board.has_tdd and board.firmware:
            self.tdd = TddEngine(board.firmware, lambda: self._tick_hz, self._timing)
        self._queue: deque[tuple[Sequence[Arrival], Chain]] = deque()
        self._position = 0
        self._running_dry = self._starved = False

    def follow(self, leader: "Transceiver", *, shared_clock: bool) -> None:
        """Join an array: take the leader's trigger, and its reference clock."""
        self._front_end.in_array = leader._front_end.in_array = True
        if shared_clock:
            self._front_end.clock = leader._front_end.clock
        if self.tdd and leader.tdd:
            self.tdd.leader = leader.tdd
            leader.tdd.followers.append(self.tdd)

    def chain(self, transmit: bool) -> Chain:
        return self._front_end.chain(transmit)

    def emission(self) -> Emission:
        chain, lap = self.chain(transmit=True), self._lap()
        if self._front_end.in_array:  # a single board's start is lost in that of the capture
            chain = replace(chain, delays_samples=chain.delays_samples + lap.start_samples)
        return self._front_end.emission(chain, lap.spectrum, idle=not self._buffer)

    def read(self, device: str, filename: str) -> str:
        if self.tdd and device in (TDD, GPIO):
            return self.tdd.read(device, filename)
        return self.controls.files[device][filename]

    def write(self, device: str, filename: str, value: str) -> None:
        """A flag that was cleared rises again for as long as its cause lasts."""
        if self.tdd and device in (TDD, GPIO):
            self.tdd.write(device, filename, value)
            return
        if self.overflows:
            self.flag_overflow()
        if self._running_dry or self._starved:
            self.controls.registers[DAC, STATUS_REGISTER] |= UNDERFLOW
        self.controls.write(device, filename, value)
        self._starved = self._buffer is not None and self._lap().has_gap

    @property
    def radiated_mw(self) -> float:
        """The power at all outputs together, the LO's leakage included."""
        with self.lock:
            emission = self.emission()
        parts = [
            *emission.tones.values(),
            *([] if emission.spectrum is None else [emission.spectrum]),
        ]
        return float(sum(np.sum(np.abs(part * emission.chain.gains) ** 2) for part in parts))

    def open(self, device: str, mask: int) -> int:
        """Start a buffer on the rails in `mask`, and return how many those are."""
        rails = [rail for rail in range(2 * self.board.channels) if mask >> rail & 1]
        if device not in (DAC, self.board.adc) or not rails:
            raise refusal(errno.EINVAL)
        if device in self._rails:
            raise refusal(errno.EBUSY)
        if self.buffer_errors:
            raise refusal(self.buffer_errors.pop(0))
        self._rails[device] = rails
        if device == DAC:
            self.controls.registers[DAC, STATUS_REGISTER] |= UNDERFLOW  # it has nothing to send yet
        else:
            # The kernel fills all its blocks at once, and they wait there until they are read.
            self._queue = deque([self._now()] * self.kernel_blocks)
            self._position = int(self._random.integers(1 << 24))
            self.flag_overflow()  # nothing took the samples until now
        return len(rails)

    def close(self, device: str) -> None:
        del self._rails[device]
        if device == DAC:
            self.pushed = self._buffer = None
            self._running_dry = self._starved = False
            for core in self.board.tone_cores:
                files = self.controls.files[core]
                files.update({name: "1" for name in files if name.endswith("_raw")})

    def push(self, block: Codes) -> None:
        rails = (block >> 4).astype(np.float32)  # the DACs take the top 12 bits
        if block.shape[1] < 2 * self.board.channels:
            rails = rails @ np.eye(2 * self.board.channels, dtype=np.float32)[self._rails[DAC]]
        if self.board.channels > 1 and self._luck.random() < self.swap_share:
            rails[:, :4] = rails[:, [2, 3, 0, 1]]
            self.swapped_buffers += 1
        self._running_dry = self._luck.random() < self.underflow_share
        if self._running_dry:
            rails[len(rails) // 2 :][:_LOST_SAMPLES] = 0
            self.underflowed_buffers += 1
        self.controls.log_buffer()
        self.pushed = block
        self.pushes += 1
        slips = bool(self._timing.random() < self.slip_share)
        self.slipped_buffers += slips
        rails /= _FULL_SCALE
        self._buffer = CyclicBuffer(
            self.distort(rails.view(np.complex64), self.controls.rate_hz),
            self._tx_gate,
            pushed_at=int(self._timing.integers(1 << 25)),
            pushed_s=time.monotonic(),
            tick_hz=self._tick_hz,
            ticks_a_sample=self.board.channels,
            late_samples=slips * int(self._timing.integers(1, _MOST_SLIPPED_SAMPLES + 1)),
        )

    def pull(self, count: int) -> Codes:
        """The oldest block in the kernel's queue."""
        if self.tdd and self.tdd.output(RX_GATE) is False:
            raise refusal(errno.ETIMEDOUT)
        self._queue.append(self._now())
        arrivals, chain = self._queue.popleft()
        unflagged = self._luck.random() < self.unflagged_loss_share
        self.unflagged_losses += unflagged
        lost = _LOST_SAMPLES if self.overflows or unflagged else 0
        samples = received(arrivals, chain, self._position, count + lost)
        if lost:
            gap = int(self._luck.integers(count))
            samples = np.delete(samples, np.s_[gap : gap + lost], axis=0)
        if (testing := self._front_end.testing(transmit=False)).any():
            samples[:, testing] = (
                np.exp(2j * np.pi * np.arange(count) / TEST_TONE_SAMPLES)[:, None] / 2
            )
        self._position += count + lost
        self.captures += 1

        thermal = from_db(_NOISE_DBM_PER_HZ) * chain.rate_hz * np.abs(chain.gains) ** 2
        deviations = np.sqrt(thermal + from_db(_ADC_NOISE_DBFS)).astype(np.float32)
        samples += self._noise.gaussian(*samples.shape) * deviations
        samples += self._front_end.dc_offset.astype(np.complex64)
        levels, rails = samples.view(np.float32), self._rails[self.board.adc]
        levels = (levels if len(rails) == levels.shape[1] else levels[:, rails]) * _FULL_SCALE
        levels.clip(-_FULL_SCALE, _FULL_SCALE - 1, out=levels)
        return np.asarray(np.rint(levels, out=levels), np.int16)

    def flag_overflow(self) -> None:
        self.controls.registers[self.board.adc, STATUS_REGISTER] |= OVERFLOW

    @property
    def _tick_hz(self) -> float:
        """The data clock, which carries the channels' samples in turn."""
        return self.board.channels * self.controls.rate_hz

    @property
    def _tx_gate(self) -> bool | Pulses:
        return self.tdd.tx_gate if self.tdd else True

    def _lap(self) -> Lap:
        return self._buffer.lap(self._tx_gate) if self._buffer else Lap(None)

    def _now(self) -> tuple[Sequence[Arrival], Chain]:
        return self.surroundings(), self.chain(transmit=False)
