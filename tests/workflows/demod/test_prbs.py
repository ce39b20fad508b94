"""A PRBS resembles shifted copies of itself, and none of them may be taken for it."""

import numpy as np
import pytest
from scipy.signal import max_len_seq

from tests.workflows.demod.signals import noisy, shape, turned
from tests.workflows.demod.test_mapping import DEGREES, qam, receive

TAPS = {7: 6, 9: 5, 11: 9, 15: 14, 20: 3, 23: 18}  # ITU-T O.150's polynomials, and PRBS7


def prbs(order, count, seed):
    state = np.append(1, np.random.default_rng(seed).integers(0, 2, order - 1))
    return max_len_seq(order, state, count, taps=[order - TAPS[order]])[0].astype(int)


def looped(bits, name, entry, symbols, snr_db=20, gap=0):
    """The bits again and again from the symbol `entry`, with `gap` other symbols between."""
    pairs = np.append(2 * bits[::2] + bits[1::2], np.random.default_rng(0).integers(0, 4, gap))
    pairs = pairs[np.arange(entry, entry + symbols + 9) % len(pairs)]
    if name == "differential-gnuradio-qpsk":
        sent = np.array([-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j])[np.cumsum(pairs) % 4] / np.sqrt(2)
    else:
        angles = np.radians(DEGREES[name])[pairs]
        sent = np.exp(1j * (np.cumsum(angles) if "differential" in name else angles))
    return noisy(turned(shape(sent, delay=0.3, tail=0)[: 4 * symbols], 0.02), snr_db)


@pytest.mark.parametrize(
    ("order", "count", "name", "entry", "gap"),
    [
        (7, 254, "gray", 30, 0),
        (7, 3000, "natural", 700, 0),
        (9, 2000, "gray", 786, 0),
        (9, 1022, "differential-gray", 100, 40),
        (9, 1022, "differential-gnuradio-qpsk", 100, 0),
        (11, 2000, "gray-qi", 900, 90),
        (23, 1000, "natural-lsb", 10, 0),
    ],
)
def test_every_whole_turn_of_a_loop_is_counted(order, count, name, entry, gap):
    bits, turn = prbs(order, count, seed=order), count // 2 + gap
    result = receive(looped(bits, name, entry, 3 * turn - entry + 9, gap=gap), bits)
    assert (result.bits, result.errors) == (2 * count, 0)
    assert result.bursts[0].start_samples / 4 == pytest.approx(turn - entry + 0.3, abs=0.1)


def test_a_noisy_loop_has_the_ber_of_theory():
    bits = prbs(9, 2000, seed=0)
    result = receive(looped(bits, "gray", 786, 4300, snr_db=3), bits)
    assert (result.bits, result.ber) == (8000, pytest.approx(0.0789, abs=0.012))


def test_a_part_of_a_long_prbs_is_found_at_its_own_place():
    bits = prbs(15, 2 * 32767, seed=0)
    result = receive(looped(bits, "gray", 20_000, 6000), bits)
    assert (result.bits, result.errors) == (12_000, 0)


def test_a_prbs_that_was_sent_as_qam_is_not_counted_as_qpsk():
    bits = prbs(11, 1800, seed=1)
    samples = noisy(turned(shape(np.tile(qam("natural", bits, 2), 3)), 0.02), 25)
    assert not receive(samples, bits).locked
    assert receive(samples, bits, modulation="16qam").errors == 0


@pytest.mark.parametrize(("order", "count", "snr_db"), [(7, 254, 8), (9, 180, 25)])
def test_the_signs_of_qam_are_the_same_prbs_and_still_give_no_count(order, count, snr_db):
    """In noise only the bits show the true modulation. With too few bits, the levels do."""
    sent = prbs(order, 4 * (2**order - 1), seed=0)
    signs = np.tile(sent[::2], 2)[:count]
    result = receive(noisy(shape(qam("gray", sent, 2)), snr_db), signs)
    assert (result.locked, result.ber) == (False, None)
    assert "probably 16qam" in result.reason


def test_a_burst_of_qam_that_silence_cuts_short_does_not_hide_the_whole_one():
    sent = qam("natural", prbs(9, 7056, seed=665), 2)[:651]
    result = receive(noisy(shape(sent), 14), prbs(9, 588, seed=665))
    assert "probably 16qam" in result.reason
