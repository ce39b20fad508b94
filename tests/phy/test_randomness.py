import numpy as np
import pytest
from scipy import stats

from dmrelay._phy.randomness import Keystream


def test_noise_is_circular_white_and_gaussian():
    noise = Keystream.seeded(1).gaussian(500_000, power=2.0).astype(complex)
    assert stats.kstest(noise.view(float), "norm").pvalue > 0.01
    limit = 4 * 2.0 / np.sqrt(len(noise))
    assert abs(np.mean(noise**2)) < limit
    assert abs(np.mean(noise[1:] * noise[:-1].conj())) < limit


def test_the_tail_is_whole():
    parts = Keystream.seeded(2).gaussian(4_000_000, power=2.0).view(np.float32)
    expected = len(parts) * 2 * stats.norm.sf(4)
    assert np.count_nonzero(np.abs(parts) > 4) == pytest.approx(expected, abs=4 * expected**0.5)


def test_labels_name_a_stream():
    first = Keystream.seeded(7, "bits", 0).bits(256)
    assert np.array_equal(first, Keystream.seeded(7, "bits", 0).bits(256))
    assert not np.array_equal(first, Keystream.seeded(7, "bits", 1).bits(256))


def test_secret_streams_never_repeat():
    assert not np.array_equal(Keystream.secret().bits(256), Keystream.secret().bits(256))
