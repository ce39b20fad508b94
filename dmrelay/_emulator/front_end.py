"""The analogue side of an AD936x board: what its settings do, and the errors that it hides."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dmrelay._emulator.firmware import Firmware
from dmrelay._emulator.rf import Chain, Emission
from dmrelay._units import ComplexArray, FloatArray, Samples, from_db

# From the AD9361's and the ADALM-PLUTO's data sheets. The full scales hold at a gain of 0 dB.
TX_FULL_SCALE_DBM = 7.0
_LO_LEAKAGE_DBFS = -50.0
_REFERENCE_HZ = 40e6
_CLOCK_PPM = 25.0
# Estimates. A receiver's full scale is taken as 0 dBm.
_DC_OFFSET_DBFS = -45.0
_GAIN_ERROR_DB = 1.5
_DELAY_SAMPLES = 0.15
_DEG_PER_DB = 0.1
_OTHER_PORT_DB = -50.0
TEST_TONE_SAMPLES = 32


class FrontEnd:
    def __init__(
        self, controls: Firmware, seed: Sequence[int], random: np.random.Generator
    ) -> None:
        self.controls = controls
        self._seed = seed
        self._chips = [controls.board.chips[n // 2] for n in range(controls.board.channels)]
        self.clock = 1 + 1e-6 * random.uniform(-_CLOCK_PPM, _CLOCK_PPM)
        """The reference's true frequency over its nominal one."""
        self.in_array = False
        """Whether other boards transmit beside this one, so that its own phase and delay count."""
        phasors = np.exp(2j * np.pi * random.random((2, len(self._chips))))
        self._leakage = from_db(_LO_LEAKAGE_DBFS / 2) * phasors[0]
        errors = np.random.default_rng([*seed, *b"gains"]).uniform(-1, 1, phasors.shape)
        self._gain_errors_db = _GAIN_ERROR_DB * errors
        self.dc_offset = from_db(_DC_OFFSET_DBFS / 2) * phasors[1]

    def chain(self, transmit: bool) -> Chain:
        """The true state of one direction. Setting its LO or the rate draws new phases."""
        controls = self.controls
        count = len(self._chips)
        side = "out" if transmit else "in"
        draw = np.random.default_rng([*self._seed, transmit, controls.retunes[transmit]])
        gains_db = self._per_channel(f"{side}_voltage{{}}_hardwaregain")
        # Neighbouring outputs are never so nearly in phase that calibration could be skipped.
        steps_deg = draw.uniform(40, 140, count) if transmit else draw.uniform(-15, 15, count)
        phases_deg = np.cumsum(steps_deg + 180 * draw.integers(2, size=count))
        phases_deg += gains_db * draw.uniform(-_DEG_PER_DB, _DEG_PER_DB, count)
        gains_db += self._gain_errors_db[int(transmit)]
        if transmit:
            gains_db += TX_FULL_SCALE_DBM
        for channel, chip in enumerate(self._chips):
            if not controls.is_connected(chip, transmit):
                gains_db[channel] += _OTHER_PORT_DB
            if not controls.is_on(chip, transmit):
                gains_db[channel] = -np.inf
        delays_samples = draw.uniform(-_DELAY_SAMPLES, _DELAY_SAMPLES, count)
        if not controls.chips_in_step:
            delays_samples[2:] += draw.integers(1, 4)
        # The second chip, if there is one, against the first.
        phases_deg[2:] += 360 * self._fraction(controls.syncs, transmit * controls.power_downs)
        if self.in_array:
            phases_deg += 360 * self._fraction(controls.retunes[transmit], controls.power_downs)
            delays_samples += self._fraction(controls.rate_writes, *b"delay")
        lo = "out_altvoltage1_TX_LO" if transmit else "out_altvoltage0_RX_LO"
        clock = self.clock * _REFERENCE_HZ / controls.number(self._chips[0], "xo_correction")
        return Chain(
            rate_hz=clock * controls.rate_hz,
            lo_hz=clock * self._per_channel(f"{lo}_frequency"),
            gains=np.asarray(from_db(gains_db / 2) * np.exp(1j * np.radians(phases_deg)), complex),
            delays_samples=delays_samples,
        )

    def emission(self, chain: Chain, spectrum: Samples | None, *, idle: bool) -> Emission:
        """A board is `idle` when it has no buffer."""
        tones = self._generator_tones() if idle else {}
        testing = self.testing(transmit=True)
        if testing.any():
            tones = {at_hz: tone * ~testing for at_hz, tone in tones.items()}
            tones[chain.rate_hz / TEST_TONE_SAMPLES] = testing.astype(complex)
            if spectrum is not None:
                spectrum = spectrum * ~testing
        tones[0.0] = tones.get(0.0, 0) + self._leakage
        return Emission(chain, spectrum, tones)

    def testing(self, transmit: bool) -> NDArray[np.bool_]:
        """Which channels carry their chip's test signal in place of samples."""
        return np.array([self.controls.is_testing(chip, transmit) for chip in self._chips])

    def _fraction(self, *counts: int) -> float:
        """A number from 0 to 1 that is new whenever one of these counts is."""
        return float(np.random.default_rng([*self._seed, *b"chip", *counts]).random())

    def _per_channel(self, filename: str) -> FloatArray:
        """A number from each channel's chip. `{}` stands for the channel's number on its chip."""
        number = self.controls.number
        return np.array([number(c, filename.format(n % 2)) for n, c in enumerate(self._chips)])

    def _generator_tones(self) -> dict[float, ComplexArray]:
        """What the DACs fall back to without a buffer: two sines on each rail."""
        tones: dict[float, ComplexArray] = {}
        for channel in range(len(self._chips)):
            core = self.controls.board.tone_cores[channel // 2]
            port = channel % 2
            for index, label in enumerate(("I_F1", "I_F2", "Q_F1", "Q_F2")):
                stem = f"out_altvoltage{4 * port + index}_TX{port + 1}_{label}"
                on, scale, frequency_hz, phase_mdeg = (
                    self.controls.number(core, f"{stem}_{name}")
                    for name in ("raw", "scale", "frequency", "phase")
                )
                if not (on and scale):
                    continue
                rail = 1j if label.startswith("Q") else 1
                for sign in (1, -1):  # a sine is two complex tones
                    half = sign * scale / 2j * np.exp(sign * 1j * np.radians(phase_mdeg / 1000))
                    tone = tones.setdefault(sign * frequency_hz, np.zeros_like(self._leakage))
                    tone[channel] += rail * half
        return tones
