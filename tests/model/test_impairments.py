import numpy as np
import pytest

from dmrelay._model.impairments import Oscillator, SampleClock, distort, element_matrix
from dmrelay._phy.randomness import Keystream
from dmrelay._scenario.tables import Impairments
from dmrelay._units import to_db


def test_random_element_errors_have_the_stated_spread():
    faults = Impairments(gain_error_db=1.5, phase_error_deg=8)
    gains = np.diag(element_matrix(faults, 1024, Keystream.seeded(0)))
    assert to_db(np.abs(gains) ** 2).std() == pytest.approx(1.5, rel=0.07)
    assert np.angle(gains, deg=True).std() == pytest.approx(8, rel=0.07)


def test_coupling_leaks_to_neighbours_only():
    faults = Impairments(coupling_db=-20, coupling_phase_deg=90)
    expected = [[1, 0.1j, 0], [0.1j, 1, 0.1j], [0, 0.1j, 1]]
    np.testing.assert_allclose(element_matrix(faults, 3, Keystream.seeded(0)), expected, atol=1e-12)


def test_each_converter_bit_is_worth_six_db():
    samples = Keystream.seeded(0).gaussian(50_000, 2)
    coarse, fine = (
        to_db(np.var(distort(samples, Impairments(dac_bits=bits), 1.0) - samples))
        for bits in (6, 8)
    )
    assert coarse - fine == pytest.approx(12.04, abs=0.1)


def test_an_amplifier_is_linear_when_quiet_and_saturates_when_driven():
    samples = np.array([[0.01j], [1000]], np.complex64)
    amplified = distort(samples, Impairments(amplifier_backoff_db=6), 1.0)
    np.testing.assert_allclose(amplified, [[0.01j], [10**0.3]], rtol=1e-4)


def test_phase_noise_walks_by_its_deviation_each_symbol():
    oscillator = Oscillator(Impairments(phase_noise_deg=2), samples_per_symbol=4)
    turned = oscillator(np.ones(80_000, np.complex64), Keystream.seeded(0))[::4]
    assert np.angle(turned[1:] * turned[:-1].conj(), deg=True).std() == pytest.approx(2, rel=0.03)


def test_clock_and_carrier_are_continuous_across_pieces():
    faults = Impairments(clock_offset_ppm=500, delay_symbols=3.3, carrier_offset_symbol_rates=0.1)
    clock, oscillator = SampleClock(faults, 2), Oscillator(faults, 2)
    tone = np.exp(2j * np.pi * 0.07 * np.arange(9000)).astype(np.complex64)
    pieces = np.split(tone, [1, 7, 4000])
    heard = np.concatenate([oscillator(clock(piece), Keystream.seeded(0)) for piece in pieces])
    index = np.arange(len(heard))
    expected = np.exp(2j * np.pi * (0.07 * (index / 1.0005 - 6.6) + 0.05 * (index + 1)))
    np.testing.assert_allclose(heard[20:], expected[20:], atol=2e-3)
