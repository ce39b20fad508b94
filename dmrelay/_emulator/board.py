"""One emulated AD936x board: its converters and its buffers."""

import errno
import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from time import monotonic

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from dmrelay._emulator.description import DAC, GPIO, TDD, BoardKind, Description
from dmrelay._emulator.firmware import OVERFLOW, STATUS_REGISTER, UNDERFLOW, Firmware, refusal
from dmrelay._emulator.front_end import TEST_TONE_SAMPLES, FrontEnd
from dmrelay._emulator.rf import Arrival, Chain, Emission, received
from dmrelay._emulator.server import Stall
from dmrelay._emulator.tdd import RX_GATE, EmulatedTdd, Pulses
from dmrelay._phy.pulse import phasors
from dmrelay._phy.randomness import Keystream
from dmrelay._units import Samples, from_db

Codes = NDArray[np.int16]
"""Converter words, shape (samples, enabled rails): I, then Q, of each channel."""

_FULL_SCALE = 2048
_NOISE_DBM_PER_HZ = -174.0 + 4.0  # a noise figure of 4 dB
_ADC_NOISE_DBFS = -68.0
_LOST_SAMPLES = 1237  # a multiple of nothing in a frame
_MOST_SLIPPED_SAMPLES = 4
_LONGEST_LAP_SAMPLES = 1 << 23  # a buffer that waits longer than this passes for silence


@dataclass(frozen=True, eq=False)
class _CyclicBuffer:
    """`samples` were pushed at the tick `pushed_at`, when the transmit gate was as `gate` says."""

    samples: Samples
    gate: bool | Pulses
    pushed_at: int
    pushed_s: float
    late_samples: int


class EmulatedBoard:
    """Hold `lock` to use it. Boards that hear each other share theirs."""

    def __init__(self, board: BoardKind, seed: Sequence[int], lock: "threading.RLock") -> None:
        self.board = board
        self.lock = lock
        self.description = Description(board.xml(serial="-".join(map(str, seed))))
        self.xml = self.description.xml
        self.controls = Firmware(board, self.description.files)
        self.surroundings: Callable[[], Sequence[Arrival]] = list
        """What reaches the inputs just now."""
        self.distort: Callable[[Samples, float], Samples] = lambda samples, rate_hz: samples
        self.overflows = False
        self.swap_share = self.underflow_share = self.unflagged_loss_share = 0.0
        """Of buffers whose first two outputs swap or that run dry, and of captures with a gap."""
        self.slip_share = 0.0
        """Of buffers that start a few samples after their gate opens."""
        self.swapped_buffers = self.slipped_buffers = 0
        self.buffer_errors: list[int] = []
        """The errno with which each of the next buffers fails to open."""
        self.stall = Stall()
        self.before_push: Callable[[], None] = lambda: None
        self.emissions = self.controls.emissions
        self.captures = self.pushes = 0
        self.kernel_blocks = 4
        self.pushed: Codes | None = None
        """The block that the DACs repeat, as it arrived."""

        self._random = np.random.default_rng(seed)
        self._luck = np.random.default_rng([*seed, 2])
        self._timing = np.random.default_rng([*seed, *b"timing"])
        self._noise = Keystream.seeded("emulator", *seed)
        self._front_end = FrontEnd(self.controls, seed, self._random)
        self.chain = self._front_end.chain
        self.tdd = EmulatedTdd(self.controls, self._timing) if board.has_tdd else None
        self._rails: dict[str, list[int]] = {}
        self._buffer: _CyclicBuffer | None = None
        self._queue: deque[tuple[Sequence[Arrival], Chain]] = deque()
        self._position = 0
        self._full_s = 0.0
        """When the kernel's blocks are full, and the ADC has nowhere to put its samples."""
        self._running_dry = self._starved = False

    def follow(self, leader: "EmulatedBoard", *, shared_clock: bool) -> None:
        """Join an array: take the leader's trigger, and its reference clock."""
        self._front_end.in_array = leader._front_end.in_array = True
        if shared_clock:
            self._front_end.clock = leader._front_end.clock
        if self.tdd and leader.tdd:
            self.tdd.leader = leader.tdd
            leader.tdd.followers.append(self.tdd)

    def restart(self) -> None:
        """Every setting is as after power-up, and every phase is new."""
        for device, files in Description(self.board.xml(serial="")).files.items():
            self.controls.files[device].update(files)
        self.controls.retune(True, False)

    def emission(self) -> Emission:
        chain = self.chain(transmit=True)
        spectrum, start_samples = self._lap()
        if self._front_end.in_array:  # a single board's start is lost in that of the capture
            chain = replace(chain, delays_samples=chain.delays_samples + start_samples)
        return self._front_end.emission(chain, spectrum, idle=not self._buffer)

    def read(self, device: str, filename: str) -> str:
        if self.tdd and device in (TDD, GPIO):
            return self.tdd.read(device, filename)
        return self.controls.files[device][filename]

    def write(self, device: str, filename: str, value: str) -> None:
        """A flag that was cleared rises again for as long as its cause lasts."""
        if self.tdd and device in (TDD, GPIO):
            self.tdd.write(device, filename, value)
            return
        if self.overflows or monotonic() > self._full_s:
            self.flag_overflow()
        if self._running_dry or self._starved:
            self.controls.registers[DAC, STATUS_REGISTER] |= UNDERFLOW
        self.controls.write(device, filename, value)
        if self._buffer:
            spectrum, _ = self._lap()
            self._starved = spectrum is None or len(spectrum) > len(self._buffer.samples)

    @property
    def radiated_mw(self) -> float:
        """The power at all outputs together, the LO's leakage included."""
        with self.lock:
            emission = self.emission()
        parts = list(emission.tones.values())
        if emission.spectrum is not None:
            parts.append(emission.spectrum)
        return float(sum(np.sum(np.abs(part * emission.chain.gains) ** 2) for part in parts))

    def open(self, device: str, mask: int, samples: int) -> int:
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
            self._full_s = monotonic() + self.kernel_blocks * samples / self.controls.rate_hz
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
        self.controls.log_buffer()
        self.pushed = block
        self.pushes += 1
        slips = self._timing.random() < self.slip_share
        self.slipped_buffers += slips
        pushed_at = int(self._timing.integers(1 << 25))
        slip_samples = int(self._timing.integers(1, _MOST_SLIPPED_SAMPLES + 1))
        rails /= _FULL_SCALE
        self._buffer = _CyclicBuffer(
            self.distort(rails.view(np.complex64), self.controls.rate_hz),
            self._tx_gate,
            pushed_at=pushed_at,
            pushed_s=monotonic(),
            late_samples=slip_samples if slips else 0,
        )

    def pull(self, count: int) -> Codes:
        """The oldest block in the kernel's queue."""
        if self.tdd and self.tdd.output(RX_GATE) is False:
            raise refusal(errno.ETIMEDOUT)
        self._queue.append(self._now())
        arrivals, chain = self._queue.popleft()
        unflagged = self._luck.random() < self.unflagged_loss_share
        lost = _LOST_SAMPLES if self.overflows or unflagged else 0
        samples = received(arrivals, chain, self._position, count + lost)
        if lost:
            gap = int(self._luck.integers(count))
            samples = np.delete(samples, np.s_[gap : gap + lost], axis=0)
        testing = self._front_end.testing(transmit=False)
        if testing.any():
            samples[:, testing] = phasors(np.arange(count) / TEST_TONE_SAMPLES)[:, None] / 2
        self._position += count + lost
        self.captures += 1

        thermal = from_db(_NOISE_DBM_PER_HZ) * chain.rate_hz * np.abs(chain.gains) ** 2
        deviations = np.sqrt(thermal + from_db(_ADC_NOISE_DBFS)).astype(np.float32)
        samples += self._noise.gaussian(*samples.shape) * deviations
        samples += self._front_end.dc_offset.astype(np.complex64)
        levels = samples.view(np.float32).take(self._rails[self.board.adc], axis=1) * _FULL_SCALE
        return np.asarray(np.rint(levels.clip(-_FULL_SCALE, _FULL_SCALE - 1)), np.int16)

    def flag_overflow(self) -> None:
        self.controls.registers[self.board.adc, STATUS_REGISTER] |= OVERFLOW

    @property
    def _tx_gate(self) -> bool | Pulses:
        return self.tdd.tx_gate if self.tdd else True

    def _lap(self) -> tuple[Samples | None, int]:
        """The Fourier series of what the DACs repeat, and the sample at which it starts.

        Each lap of a buffer starts only while the gate is open, and zeros fill the wait.
        """
        buffer = self._buffer
        gate = self._tx_gate
        if not (buffer and gate):
            return None, 0
        count = len(buffer.samples)
        ticks = self.board.channels  # in one sample
        if gate is True:
            return _series(buffer, count), buffer.pushed_at // ticks
        start = gate.rise
        if gate == buffer.gate:  # it waits for the next pulse, which here takes a whole period
            if monotonic() < buffer.pushed_s + gate.period / self.controls.tick_hz:
                return None, 0
            start = gate.next_high(buffer.pushed_at)
        lap_samples = math.ceil((gate.next_high(start + count * ticks) - start) / ticks)
        if lap_samples > _LONGEST_LAP_SAMPLES:
            return None, 0
        return _series(buffer, lap_samples), start // ticks + buffer.late_samples

    def _now(self) -> tuple[Sequence[Arrival], Chain]:
        return self.surroundings(), self.chain(transmit=False)


@lru_cache(8)
def _series(buffer: _CyclicBuffer, count: int) -> Samples:
    return np.asarray(fft.fft(buffer.samples, count, axis=0, norm="forward"))
