"""What real hardware does to a signal, for the simulated array."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dmrelay._phy.pulse import phasors
from dmrelay._phy.randomness import Keystream
from dmrelay._scenario.tables import Impairments
from dmrelay._units import ComplexArray, FloatArray, Samples, from_db

_DAC_HEADROOM_DB = 12.0  # a Gaussian signal then clips about once in ten million samples
_RAPP_SMOOTHNESS = 2  # usual for a solid-state amplifier, in Rapp's model
_SINC_TAPS = 16
_SINC_PHASES = 2048


def element_matrix(impairments: Impairments, elements: int, draws: Keystream) -> ComplexArray:
    """The linear faults as one matrix from the relay's outputs to what the antennas radiate."""
    return wiring(impairments, elements) * element_gains(impairments, draws, 1, elements)


def element_gains(
    impairments: Impairments, draws: Keystream, arrays: int, elements: int
) -> ComplexArray:
    """Each element's complex gain, fixed and random errors together, shape (arrays, elements)."""
    normal = draws.gaussian(arrays, elements, power=2.0).astype(complex)
    gains_db = impairments.gain_error_db * normal.real + (impairments.element_gains_db or 0.0)
    phases_deg = impairments.phase_error_deg * normal.imag + (impairments.element_phases_deg or 0.0)
    return np.asarray(np.sqrt(from_db(gains_db)) * np.exp(1j * np.radians(phases_deg)))


def wiring(impairments: Impairments, elements: int) -> ComplexArray:
    """Swapped cables and coupling, as a matrix from the amplifiers to the antennas."""
    matrix = np.eye(elements, dtype=complex)[list(impairments.element_order or range(elements))]
    if impairments.coupling_db is not None:
        phasor = np.exp(1j * np.radians(impairments.coupling_phase_deg))
        neighbours = np.eye(elements, k=1) + np.eye(elements, k=-1)
        matrix += np.sqrt(from_db(impairments.coupling_db)) * phasor * neighbours @ matrix
    return matrix


def coupling_matrix(positions: ComplexArray, neighbour_db: float | None) -> ComplexArray:
    """From each feed to what each antenna radiates. A leak falls and lags with the distance."""
    matrix = np.eye(len(positions), dtype=complex)
    apart = np.abs(positions[:, None] - positions)
    others = apart > 0
    if neighbour_db is not None and others.any():
        leaks = apart[others].min() / apart[others] * np.exp(-2j * np.pi * apart[others])
        matrix[others] = from_db(neighbour_db / 2) * leaks
    return matrix


def distort(samples: Samples, impairments: Impairments, nominal_mw: float) -> Samples:
    """Quantise and compress each element's signal. Both levels are set from `nominal_mw`."""
    if impairments.dac_bits is not None:
        levels = 2 ** (impairments.dac_bits - 1)
        step = (nominal_mw * from_db(_DAC_HEADROOM_DB)) ** 0.5 / levels
        codes = np.rint(np.ascontiguousarray(samples).view(np.float32) / step)
        samples = (np.clip(codes, -levels, levels - 1) * step).view(np.complex64)
    if impairments.amplifier_backoff_db is not None:
        drive = np.abs(samples) ** 2 / (nominal_mw * from_db(impairments.amplifier_backoff_db))
        samples = samples / (1 + drive**_RAPP_SMOOTHNESS) ** (0.5 / _RAPP_SMOOTHNESS)
    return samples


class Oscillator:
    """A probe's carrier offset and phase noise, continuous from one call to the next."""

    def __init__(self, impairments: Impairments, samples_per_symbol: int) -> None:
        self._step_cycles = impairments.carrier_offset_symbol_rates / samples_per_symbol
        self._walk_cycles = impairments.phase_noise_deg / 360 / samples_per_symbol**0.5
        self._cycles = 0.0

    def __call__(self, samples: Samples, noise: Keystream) -> Samples:
        if not (len(samples) and (self._step_cycles or self._walk_cycles)):
            return samples
        steps = np.full(len(samples), self._step_cycles)
        if self._walk_cycles:
            steps += self._walk_cycles * noise.gaussian(len(samples), power=2.0).real
        cycles = self._cycles + np.cumsum(steps)
        self._cycles = cycles[-1] % 1
        return samples * phasors(cycles)


class SampleClock:
    """A probe's delay and clock error, by windowed-sinc interpolation across calls."""

    def __init__(self, impairments: Impairments, samples_per_symbol: int) -> None:
        self._period = 1 / (1 + impairments.clock_offset_ppm * 1e-6)
        delay_samples = impairments.delay_symbols * samples_per_symbol
        self._ideal = self._period == 1 and not delay_samples
        self._position = -delay_samples % 1
        self._pending = np.zeros(int(np.ceil(delay_samples)) + _SINC_TAPS // 2 - 1, np.complex64)
        self.latency_samples = 0 if self._ideal else len(self._pending) + _SINC_TAPS
        """This many more samples push out all that went in."""

    def __call__(self, samples: Samples) -> Samples:
        if self._ideal:
            return samples
        pending = np.concatenate([self._pending, samples])
        count = max(0, int((len(pending) - _SINC_TAPS - self._position) / self._period))
        whole, fraction = np.divmod(self._position + self._period * np.arange(count), 1)
        used, self._position = divmod(self._position + self._period * count, 1)
        self._pending = pending[int(used) :]
        if not count:
            return pending[:0]
        windows = sliding_window_view(pending, _SINC_TAPS)[whole.astype(np.intp)]
        kernels = _SINC_KERNELS[np.rint(fraction * _SINC_PHASES).astype(np.intp)]
        return np.asarray(np.einsum("ij,ij->i", windows, kernels))


def _sinc_kernels() -> FloatArray:
    fractions = np.linspace(0, 1, _SINC_PHASES + 1)[:, None]
    offsets = np.arange(_SINC_TAPS) - (_SINC_TAPS // 2 - 1) - fractions
    kaiser = np.i0(8 * np.sqrt(1 - (2 * offsets / _SINC_TAPS) ** 2)) / np.i0(8)
    return np.asarray(np.sinc(offsets) * kaiser, np.float32)


_SINC_KERNELS = _sinc_kernels()
