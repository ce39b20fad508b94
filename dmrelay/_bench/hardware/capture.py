"""Capturing one period of a repeating frame, and checking it without a look at its bits."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from dmrelay._bench.drivers.interface import RadioReceiver, Transmitter
from dmrelay._bench.hardware.recovery import CorruptFrameError, Retries
from dmrelay._phy.estimators import Detection, detect
from dmrelay._phy.frame import GUARD_SYMBOLS, SOUNDING_BLOCK, FrameFormat
from dmrelay._phy.receiver import Reception, receive
from dmrelay._units import FloatArray, Samples

_MARGIN_SYMBOLS = 32  # kept on each side of a frame, for the error of the receiver's clock
_SURE_SCORE = 100.0  # of a preamble that no noise can move
_SLIP_SYMBOLS = 0.75
_LOCK_ATTEMPTS = 3

# In symbol rates from the centre: clear of the pulse at any carrier offset, and of the band's edge.
_IN_BAND = 0.3
_BESIDE_BAND = (0.95, 1.45)
_WINDOW_SYMBOLS = 64
_CALM_QUANTILE = 0.1
# A slot is hit if it stands RISE times above the calm ones, and at FLOOR times the signal or more.
_BESIDE_RISE = 3.0
_BESIDE_FLOOR = 1e-4
_LOUD_FLOOR = 0.03
_SOUNDING_RISE = 8.0
_SOUNDING_FLOOR = 1e-3
_FLOORS_A_CLIP = 10  # a clipped sample is a burst too, which every attempt would repeat


@dataclass(frozen=True, eq=False)
class FrameCapture:
    """One frame, shape (samples, streams), and what a receiver made of the loudest stream."""

    samples: Samples
    reception: Reception | None = None
    time_s: float | None = None
    """When the capture was asked for, as POSIX time. Its first sample follows soon after."""


def spare_symbols(layout: FrameFormat) -> int:
    """What a capture needs beyond its frames."""
    return layout.preamble_symbols + 5 * _MARGIN_SYMBOLS


def capture_frame(
    sender: Transmitter,
    waveform: Samples,
    receiver: RadioReceiver,
    layout: FrameFormat,
    inputs: int = 1,
) -> FrameCapture:
    """Send a frame, and return exactly one period of it, so that no bit is counted twice.

    Raises CorruptFrameError.
    """
    with sender.sending(waveform) as clipped:
        time_s = time.time()
        heard = receiver.capture(_two_periods(layout), inputs)
    return _one_period(heard, time_s, receiver, layout, clipped)


def hear_frame(receiver: RadioReceiver, layout: FrameFormat, clipped: int) -> FrameCapture:
    """`capture_frame` for a frame that is on the air already, with `clipped` samples clipped."""
    time_s = time.time()
    return _one_period(receiver.capture(_two_periods(layout)), time_s, receiver, layout, clipped)


def until_locked(attempt: Callable[[], FrameCapture], retries: Retries) -> FrameCapture:
    """An unspoiled capture, tried a few times if no frame is found. Finding none is no error."""
    for failures in range(_LOCK_ATTEMPTS):
        capture = retries.run(attempt)
        if capture.reception:
            retries.counts.update(["no lock"] * failures)
            break
    return capture


def _two_periods(layout: FrameFormat) -> int:
    return 2 * layout.samples + spare_symbols(layout) * layout.samples_per_symbol


def _one_period(
    heard: Samples, time_s: float, receiver: RadioReceiver, layout: FrameFormat, clipped: int
) -> FrameCapture:
    sps = layout.samples_per_symbol
    stream = loudest(heard)
    skipped = (_MARGIN_SYMBOLS + GUARD_SYMBOLS) * sps
    searched_symbols = layout.symbols + _MARGIN_SYMBOLS // 2
    found = detect(heard[skipped:, stream], layout.preamble, sps, searched_symbols)
    periods = heard[int(found.start_samples) :]
    frame = periods[: layout.samples + 2 * _MARGIN_SYMBOLS * sps]

    slots = frame[(_MARGIN_SYMBOLS + layout.first_slot) * sps :, stream]
    hit = slots_hit(slots[: layout.slots * layout.slot_symbols * sps], layout, clipped)
    if hit > 1:  # the seam where samples were lost passes for a burst in one
        raise interference(receiver)
    reception = receive(frame[:, stream], layout)
    slipped = _slipped(periods[layout.samples :, stream], layout, found, reception)
    if (slipped or not reception) and slots_hit(heard[:, stream], layout, clipped, _LOUD_FLOOR):
        raise interference(receiver)  # which drowned a preamble
    if slipped:
        raise lost_samples(receiver)
    if hit:
        raise interference(receiver)
    if reception:
        _check_soundings(reception, receiver, clipped)
    return FrameCapture(frame, reception, time_s)


def slots_hit(
    samples: Samples, layout: FrameFormat, clipped: int, share: float = _BESIDE_FLOOR
) -> int:
    """How many slots hold a burst that is wider than the signal, by the power beside its band."""
    sps = layout.samples_per_symbol
    size = _WINDOW_SYMBOLS * sps
    slot = layout.slot_symbols * sps
    windows = samples[: len(samples) // slot * slot].reshape(-1, slot // size, size)
    spectra = fft.fft(windows * np.hanning(size).astype(np.float32))
    powers = np.mean(np.abs(spectra) ** 2, axis=1)
    frequencies = fft.fftfreq(size, 1 / sps)
    low, high = _BESIDE_BAND
    beside = (low < np.abs(frequencies)) & (np.abs(frequencies) < high)
    signal = np.median(powers[:, np.abs(frequencies) < _IN_BAND].mean(axis=1))
    floor = signal * share * (1 + _FLOORS_A_CLIP * clipped)
    # An IQ image or a neighbouring channel fills one side alone.
    below, above = (
        _stand_out(powers[:, beside & side].mean(axis=1), _BESIDE_RISE, floor)
        for side in (frequencies < 0, frequencies > 0)
    )
    return int(np.count_nonzero(below & above))


def interference(receiver: RadioReceiver) -> CorruptFrameError:
    return CorruptFrameError(
        f"{receiver}: bursts of interference hit every frame. Choose a quieter frequency_hz, or "
        "move the bench away from Wi-Fi and Bluetooth.",
        "interference",
    )


def lost_samples(receiver: RadioReceiver) -> CorruptFrameError:
    return CorruptFrameError(
        f"{receiver}: every capture loses samples, though no flag is raised. Lower sample_rate_hz, "
        "and close other programs that use the radios.",
        "lost samples",
    )


def loudest(samples: Samples) -> int:
    return int(np.argmax([np.vdot(column, column).real for column in samples.T]))


def _slipped(
    later: Samples, layout: FrameFormat, first: Detection, reception: Reception | None
) -> bool:
    """Wherever samples went missing, the preamble comes round at the wrong time."""
    if first.score < _SURE_SCORE:
        return False
    sps = layout.samples_per_symbol
    second = detect(later, layout.preamble, sps, 2 * _MARGIN_SYMBOLS + GUARD_SYMBOLS)
    gone = second.score < first.score / 3
    if gone or not reception:
        return gone
    timing = reception.timing
    due = timing.start_samples + GUARD_SYMBOLS * sps + timing.clock_error * layout.samples
    return abs(second.start_samples - due) > _SLIP_SYMBOLS * sps


def _check_soundings(reception: Reception, receiver: RadioReceiver, clipped: int) -> None:
    """Every slot must sound alike: none with a gap, and none with a burst within the band."""
    layout = reception.layout
    chips = reception.blocks[:, SOUNDING_BLOCK] * layout.scrambler.conj()
    gains = chips @ layout.codes / layout.block
    levels = np.sum(np.abs(gains) ** 2, axis=1)
    fitted = gains @ layout.codes.T
    # Phase noise turns a chip, so only what lies along the chip tells of a burst.
    along = ((chips - fitted) * np.exp(-1j * np.angle(fitted))).real
    rest = 2 * np.mean(along**2, axis=1)
    level = float(np.median(levels))
    missing = (np.sqrt(levels) - level**0.5) ** 2
    floor = level * _SOUNDING_FLOOR * (1 + _FLOORS_A_CLIP * clipped)
    if _stand_out(rest + missing, _SOUNDING_RISE, floor).any():
        if levels.min() < level / 2:
            raise lost_samples(receiver)
        raise interference(receiver)


def _stand_out(powers: FloatArray, rise: float, floor: float) -> np.ndarray:
    return np.asarray(powers > rise * np.quantile(powers, _CALM_QUANTILE) + floor)
