"""What a probe can tell about several boards: whether they share a clock, and how late each is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dmrelay._bench.drivers.interface import Receiver, Transmitter
from dmrelay._bench.drivers.plutos import CHANNELS
from dmrelay._bench.hardware.retries import Retries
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
_BEATS, _BEAT_TOLERANCE = 16, 0.1  # cycles in one frame
_BEAT_DEPTH = 0.05  # two equal tones give 0.5. With less than this, one of them is missing
_TRIALS = 3
_MARK_SYMBOLS, _LATEST_SYMBOLS = 256, 8
_MARK_SCORE = 50.0


@dataclass(frozen=True, eq=False)
class BoardArrivals:
    """Each board's share of the power at a probe, and its delay there."""

    shares: FloatArray
    delays_samples: FloatArray

    @classmethod
    def of(cls, gains: ComplexArray, delays_samples: FloatArray | float = 0.0) -> Self:
        """From the elements' gains and delays. A faded element's delay counts for little."""
        starts, powers = np.arange(0, len(gains), CHANNELS), np.abs(gains) ** 2 + 1e-30
        by_board = np.add.reduceat(powers, starts)
        weighted = np.add.reduceat(powers * delays_samples, starts)
        return cls(by_board / by_board.sum(), weighted / by_board)

    @classmethod
    def heard_in(cls, reception: Reception) -> Self:
        return cls.of(reception.sounded.astype(complex), reception.element_slopes_samples().real)

    @classmethod
    def median(cls, several: Sequence[Self]) -> Self:
        return cls(*np.median([(each.shares, each.delays_samples) for each in several], axis=0))

    def slipped_board(self, usual: Self) -> int | None:
        """The number, from 1, of a board that is out of step with the others."""
        if (changes := self.shares / usual.shares).min() < from_db(_VANISHED_DB):
            return int(changes.argmin()) + 1
        if np.ptp(late := self.delays_samples - usual.delays_samples) > _SLIP_SAMPLES:
            # The first board gives the time, so it counts twice.
            return int(np.abs(late - np.median([late[0], *late])).argmax()) + 1
        return None


def require_one_clock(
    relay: Transmitter, probe: Receiver, count: int, rate_hz: float, retries: Retries
) -> None:
    """Refuse boards whose carriers differ. No attribute tells which clock a board runs on.

    The leader and one follower each send a tone of `count` samples. The power at the probe then
    beats at the difference of the two, whatever the probe's own clock does.
    """
    for element in range(CHANNELS, relay.channels, CHANNELS):
        tones = np.zeros((count, relay.channels), np.complex64)
        tones[:, 0] = 1
        tones[:, element] = np.exp(2j * np.pi * _BEATS * np.arange(count) / count)

        def offset_cycles(tones: np.ndarray = tones) -> float:
            with relay.sending(tones / 8):
                power = np.abs(probe.capture(count)[:, 0]) ** 2
            ripple = power - power.mean()
            beat = abs(tone_cycles(ripple[:, None]))
            depth = abs(ripple @ np.exp(2j * np.pi * beat * np.arange(count))) / power.sum()
            return abs(beat * count - _BEATS) if depth > _BEAT_DEPTH else 0.0

        # A burst or a slip can spoil one trial, and a wrong clock spoils all.
        for _ in range(_TRIALS):
            if (cycles := retries.run(offset_cycles)) < _BEAT_TOLERANCE:
                break
        else:
            raise DeviceError(
                f"the boards run on their own clocks: relay.{element // CHANNELS + 1} is about "
                f"{cycles * rate_hz / count:.0f} Hz from relay.1. Feed one 40 MHz clock to every "
                "board's CLK_IN, run fw_setenv refclk_source external on each, and reboot them."
            )


def rough_delays_samples(
    relay: Transmitter, probe: Receiver, layout: FrameFormat, retries: Retries
) -> FloatArray:
    """Each element's delay behind the first board, to a sample. A frame needs that to be sounded.

    The elements take turns to send a known sequence. A board that is not heard counts as on time.
    """
    sps, elements = layout.samples_per_symbol, layout.elements
    stride = _MARK_SYMBOLS + 4 * _LATEST_SYMBOLS
    marks = QPSK.modulate(Keystream.seeded("marks").bits(2 * elements * _MARK_SYMBOLS))
    marks = marks.reshape(elements, -1)
    starts = stride * np.arange(elements) + 2 * _LATEST_SYMBOLS
    frame = np.zeros((layout.symbols, elements), np.complex64)
    for element, start in enumerate(starts):
        frame[start : start + _MARK_SYMBOLS, element] = marks[element]
    waveform, boards = shape(frame, sps) / 4, np.arange(elements) // CHANNELS

    def measure() -> FloatArray:
        with relay.sending(waveform):
            heard = probe.capture(layout.samples + 3 * elements * stride * sps)[:, 0]
        # The clearest element shows where the frame lies, and the others are sought near there.
        skipped = heard[elements * stride * sps :]
        found = [_find(skipped, mark, sps, layout.symbols + 8) for mark in marks[:CHANNELS]]
        first = max(range(len(found)), key=lambda element: found[element].score)
        origin = round(found[first].start_samples) + (elements * stride - starts[first]) * sps
        near = [
            _find(heard[origin + (start - _LATEST_SYMBOLS) * sps :], mark, sps, 2 * _LATEST_SYMBOLS)
            for start, mark in zip(starts, marks, strict=True)
        ]
        best = [max(near[n : n + CHANNELS], key=lambda each: each.score) for n in boards * CHANNELS]
        late = [each.start_samples - _LATEST_SYMBOLS * sps for each in best]
        return np.where([each.score > _MARK_SCORE for each in best], late, 0.0)

    # The median ignores a buffer in which a board slipped.
    return np.asarray(np.median([retries.run(measure) for _ in range(_TRIALS)], axis=0))


def _find(samples: Samples, known: Samples, sps: int, places: int) -> Detection:
    """`detect`, which searches at every half symbol, at every sample."""
    found = [detect(samples[shift:], known, sps, places) for shift in range(-(-sps // 2))]
    shift = max(range(len(found)), key=lambda shift: found[shift].score)
    return replace(found[shift], start_samples=found[shift].start_samples + shift)
