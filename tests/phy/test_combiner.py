import numpy as np
import pytest

from dmrelay._phy.combiner import MvdrCombiner
from dmrelay._phy.modulation import QPSK
from dmrelay._phy.randomness import Keystream


def test_two_antennas_cancel_one_interferer_and_reach_the_closed_form():
    draws = Keystream.seeded("combiner")
    message, interferer = np.array([1, 0.5j]), np.array([10, 8 + 3j])
    combiner = MvdrCombiner(QPSK, most_bits=70_000)
    for _ in range(2):
        bits = draws.bits(40_000)
        heard = np.outer(message, QPSK.modulate(bits)) + draws.gaussian(2, 20_000, power=0.25)
        heard += np.outer(interferer, draws.gaussian(20_000))
        combiner.add(heard.reshape(2, 100, -1), bits)
    covariance = np.outer(interferer, interferer.conj()) + 0.25 * np.eye(2)
    sinr = np.vdot(message, np.linalg.solve(covariance, message)).real
    assert combiner.sinr == pytest.approx(sinr, rel=0.03)
    assert (combiner.bits, combiner.symbols) == (70_000, 40_000)
    assert combiner.errors / combiner.bits == pytest.approx(QPSK.ber(sinr), rel=0.05)
