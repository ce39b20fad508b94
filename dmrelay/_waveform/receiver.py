"""The probe's receiver. It knows the frame's layout, and takes all else from the samples."""

from dataclasses import asdict, dataclass

import numpy as np

from dmrelay._units import FloatArray, Samples
from dmrelay._waveform.estimators import smooth_phase
from dmrelay._waveform.frame import PILOT_BLOCK, SLOT_BLOCKS, SOUNDING_BLOCK, Layout
from dmrelay._waveform.pulse import ROLLOFF, TAIL_SYMBOLS, matched_filter, phasors
from dmrelay._waveform.synchronise import Timing, refine, synchronise

_PILOT_LEAD = 10.0  # in power over the sounding
_TRACKING_SNR = 4.0  # of one sounding block as a whole; below it the phase slips by whole turns


@dataclass(frozen=True, eq=False)
class Reception:
    """One frame at the symbol rate, turned to one phase, which is arbitrary."""

    layout: Layout
    timing: Timing
    blocks: Samples
    """Shape (slots, SLOT_BLOCKS, block)."""
    sounded: Samples
    """What arrives from each element while it sounds: its gain times its amplitude."""
    noise_power: float
    """What the sounding leaves unexplained, in the same units squared."""

    @property
    def pilots(self) -> Samples:
        return self.blocks[:, PILOT_BLOCK]

    @property
    def payload(self) -> Samples:
        return self.blocks[:, 2:]

    @property
    def sounding_snr(self) -> float:
        return _energy(self.sounded) / max(self.noise_power, 1e-300)

    def element_delays_samples(self) -> FloatArray:
        """How much later than the frame each element arrives.

        This is a first-order estimate: beyond a fifth of a symbol, correct and measure again.
        """
        layout = self.layout
        sent = layout.scrambler[:, :, None] * layout.codes.astype(complex)
        lags = np.subtract.outer(np.arange(layout.block), np.arange(layout.block))
        # The raised cosine's slope at whole symbols from its peak.
        slopes = (-1.0) ** lags * np.cos(np.pi * ROLLOFF * lags) / (1 - (2 * ROLLOFF * lags) ** 2)
        slopes *= np.divide(1, lags, where=lags != 0, out=np.zeros(lags.shape))
        slopes[np.abs(lags) > TAIL_SYMBOLS] = 0
        regressors = np.concatenate([sent, slopes @ sent], axis=2).reshape(-1, 2 * layout.elements)
        heard = self.blocks[:, SOUNDING_BLOCK].ravel()
        gains, leaks = np.linalg.lstsq(regressors, heard)[0].reshape(2, -1)
        return np.asarray(-(leaks / gains).real * layout.samples_per_symbol)


def receive(capture: Samples, layout: Layout) -> Reception | None:
    """Find and synchronise the frame in one channel of samples. None means no lock."""
    capture = np.asarray(capture, np.complex64)
    timing = synchronise(capture, layout)
    if timing is None:
        return None
    blocks = _take_blocks(capture, layout, timing)
    # In the main lobe of a large array, the message needs more precision than the sounding has.
    on_pilots = _pilots_stand_out(blocks, layout)
    if on_pilots:
        timing = refine(capture, layout, timing, layout.pilots, PILOT_BLOCK)
        blocks = _take_blocks(capture, layout, timing)

    chips = blocks[:, SOUNDING_BLOCK] * layout.scrambler.conj()
    by_slot: Samples = np.matmul(chips, layout.codes) / layout.block
    turns = _common_turns(by_slot)
    sounded = turns.conj() @ by_slot / layout.slots
    unexplained = chips - turns[:, None] * (layout.codes @ sounded)
    freedom = chips.size - layout.slots / 2 - layout.elements  # the phases and gains were fitted
    noise_power = _energy(unexplained) / freedom
    if not layout.block * _energy(sounded) > _TRACKING_SNR * noise_power:
        return None

    if on_pilots:
        corrections = _corrections(*_pilot_gains(blocks, layout), PILOT_BLOCK)
    else:
        noise_rad2 = noise_power / (2 * layout.block * _energy(sounded))
        corrections = _corrections(turns, noise_rad2, SOUNDING_BLOCK)
    blocks *= corrections[:, :, None]
    sounded = corrections[:, SOUNDING_BLOCK] @ by_slot / layout.slots
    return Reception(layout, timing, blocks, sounded, noise_power)


def _take_blocks(capture: Samples, layout: Layout, timing: Timing) -> Samples:
    symbols = matched_filter(capture, layout.samples_per_symbol, layout.symbols, **asdict(timing))
    return layout.blocks(symbols)


def _pilots_stand_out(blocks: Samples, layout: Layout) -> bool:
    louder = _energy(blocks[:, PILOT_BLOCK]) > _PILOT_LEAD * _energy(blocks[:, SOUNDING_BLOCK])
    return louder and _pilot_gains(blocks, layout)[1] < 1 / (2 * layout.block)


def _pilot_gains(blocks: Samples, layout: Layout) -> tuple[Samples, float]:
    """Each slot's gain on the pilots, and the variance of its phase."""
    chips = blocks[:, PILOT_BLOCK] * layout.pilots.conj()
    gains = chips.mean(axis=1)
    noise_to_signal = _energy(chips - gains[:, None]) / max(layout.block * _energy(gains), 1e-300)
    return gains, noise_to_signal / (2 * (layout.block - 1))


def _corrections(gains: Samples, noise_rad2: float, place: int) -> Samples:
    """What undoes the phase of every block, from the gains of each slot's block at `place`."""
    phases_rad = smooth_phase(np.unwrap(np.angle(gains)), noise_rad2)
    in_slots = (np.arange(len(gains) * SLOT_BLOCKS) - place) / SLOT_BLOCKS
    cycles = np.interp(in_slots, np.arange(len(gains)), phases_rad / (2 * np.pi))
    return phasors(-cycles).reshape(-1, SLOT_BLOCKS)


def _common_turns(by_slot: Samples) -> Samples:
    """Each slot's phase as a unit phasor, given that all slots see one channel."""
    matches = by_slot @ by_slot[len(by_slot) // 2].conj()
    for _ in range(2):
        turns = phasors(np.angle(matches) / (2 * np.pi))
        matches = by_slot @ (turns @ by_slot.conj())
    return phasors(np.angle(matches) / (2 * np.pi))


def _energy(values: Samples) -> float:
    return float(np.vdot(values, values).real)
