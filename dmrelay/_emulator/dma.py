"""The transmit DMA, which repeats a buffer. Each lap starts only while its gate is open."""

from dataclasses import dataclass
from functools import lru_cache
from time import monotonic

import numpy as np
from scipy import fft

from dmrelay._emulator.tdd import Pulses
from dmrelay._units import Samples

_LONGEST_LAP_SAMPLES = 1 << 23  # a buffer that waits longer than this passes for silence


@dataclass(frozen=True, eq=False)
class Lap:
    """What the DACs repeat: the Fourier series of a buffer and of the zeros that follow it."""

    spectrum: Samples | None
    start_samples: int = 0
    has_gap: bool = True


@dataclass(frozen=True, eq=False)
class CyclicBuffer:
    """`samples` were pushed at the tick `pushed_at`, when the gate was as `gate` says."""

    samples: Samples
    gate: bool | Pulses
    pushed_at: int
    pushed_s: float
    tick_hz: float
    ticks_a_sample: int
    late_samples: int = 0

    def lap(self, gate: bool | Pulses) -> Lap:
        """After a push the buffer waits for the next pulse, which here takes a whole period."""
        count, ticks = len(self.samples), self.ticks_a_sample
        if not isinstance(gate, Pulses):
            return Lap(_series(self, count), self.pushed_at // ticks, False) if gate else Lap(None)
        start = gate.next_high(self.pushed_at) if gate == self.gate else gate.rise
        lap = -((start - gate.next_high(start + count * ticks)) // ticks)
        waiting = gate == self.gate and monotonic() < self.pushed_s + gate.period / self.tick_hz
        if waiting or lap > _LONGEST_LAP_SAMPLES:
            return Lap(None)
        return Lap(_series(self, lap), start // ticks + self.late_samples, lap > count)


@lru_cache(8)
def _series(buffer: CyclicBuffer, count: int) -> Samples:
    return np.asarray(fft.fft(buffer.samples, count, axis=0, norm="forward"))
