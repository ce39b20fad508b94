"""The probe's receiver. It knows the frame's layout, and takes all else from the samples."""

from dataclasses import asdict, dataclass

import numpy as np

from dmrelay._units import FloatArray, Samples
from dmrelay._waveform.estimators import smooth_phase
from dmrelay._waveform.frame import SLOT_BLOCKS, Layout
from dmrelay._waveform.pulse import ROLLOFF, TAIL_SYMBOLS, matched_filter, phasors
from dmrelay._waveform.synchronise import Timing, synchronise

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
        return self.blocks[:, 1]

    @property
    def payload(self) -> Samples:
        return self.blocks[:, 2:]

    @property
    def sounding_snr(self) -> float:
        return float(np.vdot(self.sounded, self.sounded).real) / max(self.noise_power, 1e-300)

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
        gains, leaks = np.linalg.lstsq(regressors, self.blocks[:, 0].ravel())[0].reshape(2, -1)
        return np.asarray(-(leaks / gains).real * layout.samples_per_symbol)


def receive(capture: Samples, layout: Layout) -> Reception | None:
    """Find and synchronise the frame in one channel of samples. None means no lock."""
    capture = np.asarray(capture, np.complex64)
    timing = synchronise(capture, layout)
    if timing is None:
        return None
    symbols = matched_filter(capture, layout.samples_per_symbol, layout.symbols, **asdict(timing))
    blocks = layout.blocks(symbols)

    chips = blocks[:, 0] * layout.scrambler.conj()
    by_slot: Samples = np.matmul(chips, layout.codes) / layout.block
    turns = _common_turns(by_slot)
    sounded = turns.conj() @ by_slot / layout.slots
    unexplained = chips - turns[:, None] * (layout.codes @ sounded)
    freedom = chips.size - layout.slots / 2 - layout.elements  # the phases and gains were fitted
    noise_power = float(np.vdot(unexplained, unexplained).real) / freedom
    block_energy = layout.block * float(np.vdot(sounded, sounded).real)
    if not block_energy > _TRACKING_SNR * noise_power:
        return None

    phases_rad = smooth_phase(np.unwrap(np.angle(turns)), noise_power / (2 * block_energy))
    in_slots = np.arange(layout.slots * SLOT_BLOCKS) / SLOT_BLOCKS
    cycles = np.interp(in_slots, np.arange(layout.slots), phases_rad / (2 * np.pi))
    corrections = phasors(-cycles).reshape(layout.slots, SLOT_BLOCKS, 1)
    blocks *= corrections
    sounded = corrections[:, 0, 0] @ by_slot / layout.slots
    return Reception(layout, timing, blocks, sounded, noise_power)


def _common_turns(by_slot: Samples) -> Samples:
    """Each slot's phase as a unit phasor, given that all slots see one channel."""
    matches = by_slot @ by_slot[len(by_slot) // 2].conj()
    for _ in range(2):
        turns = phasors(np.angle(matches) / (2 * np.pi))
        matches = by_slot @ (turns @ by_slot.conj())
    return phasors(np.angle(matches) / (2 * np.pi))
