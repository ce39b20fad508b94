"""What a probe can tell about several boards: whether they share a clock, and keep in step."""

import numpy as np

from dmrelay._bench.drivers.interface import Receiver, Transmitter
from dmrelay._bench.hardware.retries import Retries
from dmrelay._errors import DeviceError
from dmrelay._phy.estimators import tone_cycles
from dmrelay._phy.receiver import Reception
from dmrelay._units import ComplexArray, from_db

CHANNELS = 2
"""Of each board."""
_SLIP_SAMPLES = 0.6  # a board slips by whole samples; a room's echoes delay it by less than this
_VANISHED_DB = -20.0  # a board that is late by a symbol or more no longer matches its sounding
_BEATS, _BEAT_TOLERANCE = 16, 0.1  # cycles in one frame
_BEAT_DEPTH = 0.05  # two equal tones give 0.5. With less than this, one of them is missing
_CLOCK_TRIALS = 3


def slipped_board(reception: Reception, expected: ComplexArray) -> int | None:
    """The number, from 1, of a board that is out of step with the others in a calibrated frame."""
    starts = np.arange(0, len(expected), CHANNELS)
    powers = np.abs(reception.sounded) ** 2
    heard, due = (np.add.reduceat(each, starts) for each in (powers, np.abs(expected) ** 2))
    shares = (heard / heard.sum()) / np.maximum(due / due.sum(), 1e-30)
    if shares.min() < from_db(_VANISHED_DB):
        return int(shares.argmin()) + 1
    delays_samples = (
        np.add.reduceat(powers * reception.element_slopes_samples().real, starts) / heard
    )
    if np.ptp(delays_samples) > _SLIP_SAMPLES:
        # Of two boards, the follower is named: the leader gives the time.
        apart = np.abs(delays_samples - np.median([delays_samples[0], *delays_samples]))
        return int(apart.argmax()) + 1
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
        for _ in range(_CLOCK_TRIALS):
            if (cycles := retries.run(offset_cycles)) < _BEAT_TOLERANCE:
                break
        else:
            raise DeviceError(
                f"the boards run on their own clocks: relay.{element // CHANNELS + 1} is about "
                f"{cycles * rate_hz / count:.0f} Hz from relay.1. Feed one 40 MHz clock to every "
                "board's CLK_IN, run fw_setenv refclk_source external on each, and reboot them."
            )
