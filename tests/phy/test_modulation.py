import itertools

import komm
import numpy as np
import pytest
from scipy.special import erfc, logsumexp

from dmrelay._phy.modulation import MODULATIONS, QPSK, Modulation
from dmrelay._phy.randomness import Keystream
from dmrelay._results.point import binomial_interval
from dmrelay._units import from_db

each_modulation = pytest.mark.parametrize("modulation", MODULATIONS, ids=lambda m: m.name)


def labelled_points(modulation):
    labels = np.array(list(itertools.product([0, 1], repeat=modulation.bits_per_symbol)), np.uint8)
    return labels, modulation.modulate(labels.ravel())


def noisy(modulation, sinr, symbols=100_000):
    draws = Keystream.seeded(modulation.name)
    bits = draws.bits(symbols * modulation.bits_per_symbol)
    return bits, modulation.modulate(bits) + draws.gaussian(symbols, power=1 / sinr)


def cho_yoon_ber(order, sinr):
    """Cho and Yoon, IEEE Trans. Commun. 50(7), 2002, equations 14 and 16."""
    side = round(order**0.5)
    bits = side.bit_length() - 1
    return sum(
        (-1) ** (i * 2 ** (k - 1) // side)
        * (2 ** (k - 1) - np.floor(i * 2 ** (k - 1) / side + 0.5))
        * erfc((2 * i + 1) * np.sqrt(1.5 * sinr / (order - 1)))
        for k in range(1, bits + 1)
        for i in range(side - side // 2**k)
    ) / (side * bits)


@each_modulation
def test_it_is_found_by_name_and_by_bits(modulation):
    assert Modulation.named(modulation.name) is Modulation.with_bits(modulation.bits_per_symbol)


def test_an_unknown_one_is_refused_with_the_choices():
    with pytest.raises(ValueError, match="qpsk, 16qam or 64qam"):
        Modulation.named("8psk")
    with pytest.raises(ValueError, match="2, 4 or 6"):
        Modulation.with_bits(3)


@each_modulation
def test_the_points_are_a_square_of_unit_power_whose_neighbours_differ_in_one_bit(modulation):
    labels, points = labelled_points(modulation)
    square = komm.QAMConstellation(len(points)).matrix.ravel()
    square /= np.sqrt(np.mean(np.abs(square) ** 2))
    assert np.abs(square[:, None] - points).min(axis=1).max() < 1e-6
    distances = np.abs(points[:, None] - points)
    first, second = np.nonzero(np.isclose(distances, np.sort(distances[0])[1]))
    assert set(np.sum(labels[first] != labels[second], axis=1)) == {1}


@each_modulation
def test_decisions_match_a_search_of_all_points(modulation):
    labels, points = labelled_points(modulation)
    _, heard = noisy(modulation, 5.0, symbols=2000)
    distances = np.abs(heard[:, None].astype(complex) - points) ** 2
    np.testing.assert_array_equal(modulation.decide(heard), labels[distances.argmin(1)].ravel())


@each_modulation
def test_the_ber_is_the_published_one_at_any_sinr_and_has_an_inverse(modulation):
    sinr = from_db(np.arange(-60.0, 29.0, 4))
    ber = modulation.ber(sinr)
    np.testing.assert_allclose(ber, cho_yoon_ber(2**modulation.bits_per_symbol, sinr), rtol=1e-10)
    np.testing.assert_allclose(modulation.sinr_for(ber), sinr, rtol=1e-9)
    assert modulation.ber([0, np.inf]).tolist() == [0.5, 0]
    assert modulation.sinr_for([0.6, 0.5, 0]).tolist() == [0, 0, np.inf]


@each_modulation
@pytest.mark.parametrize("sinr_db", [-10, 8, 18])
def test_the_information_is_what_a_simulation_finds(modulation, sinr_db):
    sinr = from_db(sinr_db)
    bits, heard = noisy(modulation, sinr, symbols=20_000)
    sent = -sinr * np.abs(heard - modulation.modulate(bits)) ** 2
    any_point = logsumexp(-sinr * np.abs(heard[:, None] - modulation.points) ** 2, axis=1)
    learnt = modulation.bits_per_symbol + (sent - any_point) / np.log(2)
    assert abs(modulation.information(sinr) - learnt.mean()) < 4 * learnt.std() / 20_000**0.5 + 1e-6


@each_modulation
@pytest.mark.parametrize("sinr_db", [-30, 0, 13, 25, 40])
def test_the_noise_is_found_without_the_bits(modulation, sinr_db):
    _, heard = noisy(modulation, from_db(sinr_db))
    assert modulation.noise_power(heard) == pytest.approx(from_db(-sinr_db), rel=0.04)


@each_modulation
@pytest.mark.parametrize(("sinr", "error"), [(0.01, 0.3), (1.0, 0.5), (10.0, 0.5)])
def test_the_range_is_that_of_decisions_with_a_wrong_gain(modulation, sinr, error):
    bits, heard = noisy(modulation, sinr, symbols=30_000)
    wrong = 1 + error / sinr**0.5 * np.outer(
        [0, 0.5, 1], np.exp(1j * np.radians(range(0, 360, 20)))
    )
    errors = [np.count_nonzero(modulation.decide(heard / gain) != bits) for gain in wrong.ravel()]
    for bound, count in zip(
        modulation.ber_range(sinr, sinr, error**2), (min(errors), max(errors)), strict=True
    ):
        low, high = binomial_interval(count, len(bits), alpha=1e-4)
        assert low < bound < high


def test_qpsk_keeps_the_mapping_of_stored_runs():
    assert (labelled_points(QPSK)[1] * 2**0.5).round().tolist() == [
        1 + 1j,
        1 - 1j,
        -1 + 1j,
        -1 - 1j,
    ]
