"""What a probe can tell about several boards: whether they share a clock, and how late each is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from dmrelay._bench.drivers.interface import RadioReceiver
from dmrelay._bench.hardware.radios import Radios
from dmrelay._errors import DeviceError
from dmrelay._phy.estimators import Detection, detect, tone_cycles
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.modulation import QPSK
from dmrelay._phy.pulse import shape
from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import Reception
from dmrelay._units import ComplexArray, FloatArray, Samples, from_db

_SLIP_SAMPLES = 0.6  # a board slips by whole samples; echoes seldom delay it by this much
_VANISHED_DB = -20.0  # a board that is late by a symbol or more no longer matches its sounding
_BEATS = 16  # cycles in one frame
_BEAT_TOLERANCE = 0.1
_BEAT_DEPTH = 0.05  # two equal tones give 0.5. With less than this, one of them is missing
_TRIALS = 3
_MARK_SYMBOLS = 256
_LATEST_SYMBOLS = 8
_MARK_SCORE = 50.0  # of a mark that noise cannot fake


@dataclass(frozen=True, eq=False)
class BoardArrivals:
    """Each board's share of the power at a probe, and its delay there."""

    shares: FloatArray
    delays_samples: FloatArray

    @classmethod
    def of(
        cls, gains: ComplexArray, channels: int, delays_samples: FloatArray | float = 0.0
    ) -> Self:
        """For boards of so many channels. A faded element's delay counts for little."""
        starts = np.arange(0, len(gains), channels)
        powers = np.abs(gains) ** 2 + 1e-30
        by_board = np.add.reduceat(powers, starts)
        weighted = np.add.reduceat(powers * delays_samples, starts)
        return cls(by_board / by_board.sum(), weighted / by_board)

    @classmethod
    def heard_in(cls, reception: Reception, channels: int) -> Self:
        delays_samples = reception.element_slopes_samples().real
        return cls.of(reception.sounded.astype(complex), channels, delays_samples)

    @classmethod
    def median(cls, several: Sequence[Self]) -> Self:
        return cls(*np.median([(each.shares, each.delays_samples) for each in several], axis=0))

    def slipped_board(self, usual: Self) -> int | None:
        """The number, from 1, of a board that is out of step with the others."""
        changes = self.shares / usual.shares
        if changes.min() < from_db(_VANISHED_DB):
            return int(changes.argmin()) + 1
        late = self.delays_samples - usual.delays_samples
        if np.ptp(late) > _SLIP_SAMPLES:
            # The first board gives the time, so it counts twice.
            return int(np.abs(late - np.median([late[0], *late])).argmax()) + 1
        return None


def require_one_clock(radios: Radios, probe: RadioReceiver, count: int) -> None:
    """Refuse boards whose carriers differ. No attribute tells which clock a board runs on.

    The leader and one follower each send a tone of `count` samples. The power at the probe then
    beats at the difference of the two, whatever the probe's own clock does.
    """
    relay = radios.relay
    cycles = 2j * np.pi * np.arange(count)

    def beat_error_cycles(element: int) -> float:
        tones = np.zeros((count, relay.channels), np.complex64)
        tones[:, 0] = 1
        tones[:, element] = np.exp(cycles * _BEATS / count)
        with relay.sending(tones / 8):
            power = np.abs(probe.capture(count)[:, 0]) ** 2
        ripple = power - power.mean()
        beat = abs(tone_cycles(ripple[:, None]))
        depth = abs(ripple @ np.exp(cycles * beat)) / power.sum()
        return abs(beat * count - _BEATS) if depth > _BEAT_DEPTH else 0.0

    for board in range(1, len(radios.bench.relays)):
        # A burst or a slip can spoil one trial, and a wrong clock spoils all.
        trial = partial(beat_error_cycles, board * radios.board_channels)
        error_cycles = min(radios.retries.run(trial) for _ in range(_TRIALS))
        if error_cycles >= _BEAT_TOLERANCE:
            offset_hz = error_cycles * radios.bench.sample_rate_hz / count
            raise DeviceError(
                f"the boards run on their own clocks: relay.{board + 1} is about {offset_hz:.0f} "
                f"Hz from relay.1. {relay.one_clock_remedy}"
            )


def rough_delays_samples(radios: Radios, probe: RadioReceiver, layout: FrameFormat) -> FloatArray:
    """Each element's delay behind the first board, to a sample. A frame needs that to be sounded.

    The elements take turns to send a known sequence. A board that is not heard counts as on time.
    """
    sps = layout.samples_per_symbol
    elements = layout.elements
    channels = radios.board_channels
    stride = _MARK_SYMBOLS + 4 * _LATEST_SYMBOLS
    marks = QPSK.modulate(Keystream.seeded("marks").bits(2 * elements * _MARK_SYMBOLS))
    marks = marks.reshape(elements, -1)
    starts = stride * np.arange(elements) + 2 * _LATEST_SYMBOLS
    frame = np.zeros((layout.symbols, elements), np.complex64)
    for element, start in enumerate(starts):
        frame[start : start + _MARK_SYMBOLS, element] = marks[element]
    waveform = shape(frame, sps) / 4

    def measure() -> FloatArray:
        with radios.relay.sending(waveform):
            heard = probe.capture(layout.samples + 3 * elements * stride * sps)[:, 0]
        # The clearest element shows where the frame lies, and the others are sought near there.
        skipped = heard[elements * stride * sps :]
        found = [_find(skipped, mark, sps, layout.symbols + 8) for mark in marks[:channels]]
        first = np.argmax([each.score for each in found])
        origin = round(found[first].start_samples) + (elements * stride - starts[first]) * sps
        near = [
            _find(heard[origin + (start - _LATEST_SYMBOLS) * sps :], mark, sps, 2 * _LATEST_SYMBOLS)
            for start, mark in zip(starts, marks, strict=True)
        ]
        delays_samples = np.zeros(elements)
        for board_start in range(0, elements, channels):
            board = slice(board_start, board_start + channels)
            best = max(near[board], key=lambda each: each.score)
            if best.score > _MARK_SCORE:
                delays_samples[board] = best.start_samples - _LATEST_SYMBOLS * sps
        return delays_samples

    # The median ignores a buffer in which a board slipped.
    return np.asarray(np.median([radios.retries.run(measure) for _ in range(_TRIALS)], axis=0))


def _find(samples: Samples, known: Samples, sps: int, symbols: int) -> Detection:
    """Search so many symbols at every sample, where `detect` alone steps by half a symbol."""
    found = [detect(samples[shift:], known, sps, symbols) for shift in range((sps + 1) // 2)]
    shift = int(np.argmax([each.score for each in found]))
    return replace(found[shift], start_samples=found[shift].start_samples + shift)
