"""The probe's receiver. It knows the frame's format, and estimates all else from the samples."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dmrelay._phy.estimators import smooth_phase
from dmrelay._phy.frame import PILOT_BLOCK, SLOT_BLOCKS, SOUNDING_BLOCK, FrameFormat
from dmrelay._phy.pulse import matched_filter, phasors, slopes
from dmrelay._phy.synchronise import Timing, refine, synchronise
from dmrelay._units import ComplexArray, FloatArray, Samples

_PILOT_LEAD = 10.0  # in power over the sounding
_TRACKING_SNR = 4.0  # of one sounding block as a whole; below it the phase slips by whole turns


@dataclass(frozen=True, eq=False)
class Capture:
    """One channel of samples that hold a whole frame."""

    samples: Samples
    timing: Timing | None = None
    """Where the frame lies, if a receiver has found it already."""
    time_s: float | None = None
    """When a radio took the first sample, as POSIX time by the computer's clock."""


@dataclass(frozen=True, eq=False)
class Reception:
    """One frame at the symbol rate, with its phase drift removed. The phase itself is arbitrary."""

    layout: FrameFormat
    timing: Timing
    blocks: Samples
    """Shape (slots, SLOT_BLOCKS, block)."""
    sounded: Samples
    """What arrives from each element while it sounds: its gain times its amplitude."""
    noise_power: float
    """The noise during the sounding, in the samples' units squared."""

    @property
    def pilots(self) -> Samples:
        return self.blocks[:, PILOT_BLOCK]

    @property
    def payload(self) -> Samples:
        return self.blocks[:, 2:]

    @property
    def sounding_snr(self) -> float:
        return float(np.vdot(self.sounded, self.sounded).real) / max(self.noise_power, 1e-300)

    def element_slopes_samples(self) -> ComplexArray:
        """Each element's delay behind the frame; the imaginary part is its tilt across the band.

        This is a first-order estimate: beyond a fifth of a symbol, correct and measure again.
        """
        layout = self.layout
        sent = layout.scrambler[:, :, None] * layout.codes.astype(complex)
        lags = np.subtract.outer(np.arange(layout.block), np.arange(layout.block))
        heard = self.blocks[:, SOUNDING_BLOCK].ravel()
        regressors = np.dstack([sent, slopes(lags) @ sent]).reshape(len(heard), -1)
        gains, leaks = np.linalg.lstsq(regressors, heard)[0].reshape(2, -1)
        return np.asarray(-leaks / gains * layout.samples_per_symbol)


def receive(samples: Samples, layout: FrameFormat) -> Reception | None:
    """Find and synchronise the frame in one channel of samples. None means no lock."""
    return receive_each([Capture(samples)], layout)[0]


def receive_each(captures: Sequence[Capture], layout: FrameFormat) -> list[Reception | None]:
    """`receive` for captures of one length. They share the short NumPy calls, and nothing else."""
    samples = [np.asarray(capture.samples, np.complex64) for capture in captures]
    untimed = [row for row, capture in zip(samples, captures, strict=True) if not capture.timing]
    found = iter(synchronise(untimed, layout))
    frames = {}
    for index, capture in enumerate(captures):
        timing = capture.timing or next(found)
        if timing:
            frames[index] = _take_frame(samples[index], layout, timing, final=bool(capture.timing))
    receptions = _track(frames, layout) if frames else {}
    return [receptions.get(index) for index in range(len(captures))]


@dataclass(frozen=True, eq=False)
class _Frame:
    """A frame's symbols, before their phase is tracked."""

    timing: Timing
    blocks: Samples
    on_pilots: bool


def _take_frame(capture: Samples, layout: FrameFormat, timing: Timing, *, final: bool) -> _Frame:
    blocks = _take_blocks(capture, layout, timing)
    on_pilots = _pilots_stand_out(blocks, layout)
    # In the main lobe of a large array, the message needs more precision than the sounding has.
    if on_pilots and not final:
        [timing] = refine([capture], layout, [timing], layout.pilots[None], PILOT_BLOCK)
        blocks = _take_blocks(capture, layout, timing)
    return _Frame(timing, blocks, on_pilots)


def _take_blocks(capture: Samples, layout: FrameFormat, timing: Timing) -> Samples:
    symbols = matched_filter(capture, layout.samples_per_symbol, layout.symbols, **vars(timing))
    return layout.blocks(symbols)


def _track(by_index: Mapping[int, _Frame], layout: FrameFormat) -> dict[int, Reception]:
    """Remove each frame's phase drift, and measure the channel and the noise.

    A frame whose sounding is too faint to follow is left out.
    """
    frames = by_index.values()
    chips = np.stack([frame.blocks[:, SOUNDING_BLOCK] for frame in frames])
    chips *= layout.scrambler.conj()
    by_slot: Samples = chips @ (layout.codes / layout.block)
    rotations = _common_rotations(by_slot)
    sounded = rotations.conj()[:, None] @ by_slot / layout.slots
    chips -= rotations[:, :, None] * (layout.codes @ sounded.mT).mT
    fitted = layout.slots / 2 + layout.elements  # the phases and the gains
    noise_powers = _energies(chips) / (layout.slots * layout.block - fitted)
    block_energies = layout.block * _energies(sounded)
    tracked = block_energies > _TRACKING_SNR * noise_powers

    noise_rad2 = noise_powers / np.maximum(2 * block_energies, 1e-300)
    places = np.full(len(frames), SOUNDING_BLOCK)
    for row, frame in enumerate(frames):
        if frame.on_pilots:
            rotations[row], noise_rad2[row] = _pilot_gains(frame.blocks, layout)
            places[row] = PILOT_BLOCK
    corrections = _corrections(rotations, noise_rad2, places)
    sounded = corrections[:, None, :, SOUNDING_BLOCK] @ by_slot / layout.slots
    receptions = {}
    for row, (index, frame) in enumerate(by_index.items()):
        if tracked[row]:
            np.multiply(frame.blocks, corrections[row, :, :, None], out=frame.blocks)
            noise = float(noise_powers[row])
            receptions[index] = Reception(
                layout, frame.timing, frame.blocks, sounded[row, 0], noise
            )
    return receptions


def _pilots_stand_out(blocks: Samples, layout: FrameFormat) -> bool:
    pilots, sounding = _energies(blocks.swapaxes(0, 1)[[PILOT_BLOCK, SOUNDING_BLOCK]])
    louder = pilots > _PILOT_LEAD * sounding
    return bool(louder and _pilot_gains(blocks, layout)[1] < 1 / (2 * layout.block))


def _pilot_gains(blocks: Samples, layout: FrameFormat) -> tuple[Samples, float]:
    """Each slot's gain on the pilots, and the variance of its phase."""
    chips = blocks[:, PILOT_BLOCK] * layout.pilots.conj()
    gains = chips.mean(axis=1)
    noise = float(_energies(chips - gains[:, None]).sum())
    signal = float(np.vdot(gains, gains).real)
    return gains, noise / max(layout.block * signal, 1e-300) / (2 * (layout.block - 1))


def _corrections(gains: Samples, noise_rad2: FloatArray, places: Iterable[int]) -> Samples:
    """What undoes the phase of every block, from the gains of each slot's block at a place."""
    cycles = smooth_phase(np.unwrap(np.angle(gains)), noise_rad2) / (2 * np.pi)
    blocks = np.arange(gains.shape[1] * SLOT_BLOCKS)
    by_block = [
        np.interp(blocks, blocks[place::SLOT_BLOCKS], row)
        for place, row in zip(places, cycles, strict=True)
    ]
    return phasors(-np.array(by_block)).reshape(len(gains), -1, SLOT_BLOCKS)


def _common_rotations(by_slot: Samples) -> Samples:
    """Each slot's phase as a unit phasor, given that all of a capture's slots see one channel."""
    matches = by_slot @ by_slot[:, by_slot.shape[1] // 2, :, None].conj()
    for _ in range(2):
        rotations = phasors(np.angle(matches) / (2 * np.pi))
        matches = by_slot @ (rotations.mT @ by_slot.conj()).mT
    return phasors(np.angle(matches[:, :, 0]) / (2 * np.pi))


def _energies(values: Samples) -> FloatArray:
    """One for each index of the first axis."""
    rows = values.reshape(len(values), -1)
    return np.asarray(np.vecdot(rows, rows).real, float)
