import numpy as np
import pytest

from dmrelay._phy.modulation import QPSK
from dmrelay._phy.pulse import matched_filter, shape, taps
from dmrelay._phy.randomness import Keystream
from dmrelay._units import to_db

SYMBOLS = QPSK.modulate(Keystream.seeded(0).bits(8000))
each_rate = pytest.mark.parametrize("sps", [2, 3, 4, 8])


@each_rate
def test_shaping_is_a_convolution_that_keeps_the_power(sps):
    impulses = np.zeros(len(SYMBOLS) * sps, complex)
    impulses[::sps] = SYMBOLS
    shaped = shape(SYMBOLS, sps)
    np.testing.assert_allclose(shaped, np.convolve(impulses, taps(sps), "same"), atol=1e-5)
    assert np.mean(np.abs(shaped) ** 2) == pytest.approx(1, abs=2e-3)


@each_rate
def test_the_matched_filter_undoes_shaping_delay_and_carrier(sps):
    delayed = np.pad(shape(SYMBOLS, sps), (11, 0))
    heard = (delayed * np.exp(2j * np.pi * 0.1 / sps * np.arange(len(delayed)))).astype("c8")
    taken = matched_filter(heard, sps, len(SYMBOLS), start_samples=11, carrier_symbol_rates=0.1)
    assert to_db(np.mean(np.abs(taken - SYMBOLS)[8:-8] ** 2)) < -50


@each_rate
def test_white_noise_comes_out_with_its_power_a_symbol(sps):
    noise = Keystream.seeded(1).gaussian(100_000 * sps, power=0.3 * sps)
    assert np.var(matched_filter(noise, sps, 100_000)) == pytest.approx(0.3, rel=0.015)
