"""The mapping is found and named, and finding it takes nothing from the count."""

import numpy as np
import pytest

from dmrelay._phy.modulation import QPSK
from dmrelay._workflows.demod.demodulate import demodulate
from tests.workflows.demod.signals import noisy, random_bits, shape, turned

BITS = random_bits(600)
DEGREES = {  # of the pairs 00, 01, 10 and 11
    "gray": [45, -45, 135, -135],
    "gray-qi": [45, 135, -45, -135],
    "natural": [0, 90, 180, 270],
    "natural-clockwise": [0, -90, -180, -270],
    "natural-lsb": [0, 180, 90, 270],
    "differential-gray": [0, -90, 90, 180],
    "differential-gray-qi": [0, 90, -90, 180],
    "differential-natural": [0, 90, 180, 270],
    "differential-natural-lsb": [0, 180, 90, 270],
}


def send(name, bits=BITS, snr_db=20, repeats=1):
    angles = np.radians(DEGREES[name])[np.tile(2 * bits[::2] + bits[1::2], repeats)]
    symbols = np.exp(1j * (np.cumsum(angles) if "differential" in name else angles))
    return noisy(turned(shape(symbols), 0.03), snr_db)


def receive(samples, bits=BITS, **options):
    return demodulate(samples, bits, samples_per_symbol=4, rolloff=0.35, **options)


@pytest.mark.parametrize("name", DEGREES)
@pytest.mark.parametrize("inverted", [False, True])
def test_a_mapping_is_found_or_given_either_way_up(name, inverted, caplog):
    samples = send(name, repeats=2).conj() if inverted else send(name, repeats=2)
    found, given = receive(samples), receive(samples, mapping=name)
    assert (found.bits, found.errors, given.bits, given.errors) == (1200, 0, 1200, 0)
    assert (given.mapping, given.spectrum_inverted, given.mirror_mapping) == (name, inverted, None)
    assert (found.mapping if found.spectrum_inverted == inverted else found.mirror_mapping) == name
    assert not caplog.text


@pytest.mark.parametrize("name", ["gray", "natural", "differential-gray"])
def test_the_choice_takes_no_error_from_a_weak_signal(name):
    bits = random_bits(280)
    samples = send(name, bits, snr_db=0, repeats=10)
    found, given = receive(samples, bits), receive(samples, bits, mapping=name)
    assert found.mapping == name
    assert (found.bits, found.errors) == (given.bits, given.errors)


@pytest.mark.parametrize("name", ["natural", "differential-gray"])
def test_errors_are_counted_in_the_bits_and_not_in_the_signs(name):
    bits, p = random_bits(40_000), QPSK.ber(10**0.5)
    # A neighbouring point costs 1.5 bits with natural labels, and is wrong twice in a difference.
    expected = {"natural": 1.5 * p - p**2, "differential-gray": 2 * p * (1 - p)}[name]
    assert receive(send(name, bits, snr_db=5), bits).ber == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("name", ["gray", "natural-clockwise"])
def test_a_long_preamble_that_fits_several_mappings_does_not_decide(name):
    preamble = np.outer(random_bits(1100), [0, 1])  # the two mappings agree on 00 and 01
    bits = np.append(preamble, random_bits(4000, seed=2))
    result = receive(send(name, bits), bits)
    assert (result.bits, result.errors) == (len(bits), 0)


@pytest.mark.parametrize("kind", ["", "differential-"])
def test_a_given_mapping_is_kept_but_questioned(kind, caplog):
    bits = random_bits(4000)
    assert receive(send(f"{kind}natural", bits), bits, mapping=f"{kind}gray").ber > 0.2
    assert f"the mapping {kind}natural fits better" in caplog.text


def test_two_messages_that_share_only_their_want_of_ones_do_not_match():
    sent, known = (np.random.default_rng(2).random((2, 4800)) < [[0.1], [0.3]]).astype(int)
    assert not receive(send("differential-gray", sent), known).locked


def qam(name, bits, axis_bits):
    """From each standard's own formula."""
    rows = bits.reshape(-1, 2 * axis_bits)
    axes = (rows[:, ::2], rows[:, 1::2]) if name == "gray-3gpp" else np.hsplit(rows, 2)

    def level(b):
        if name == "gray-3gpp":  # TS 38.211, 5.1.4 and 5.1.5
            s = 1 - 2 * b.T
            return s[0] * (2 - s[1]) if axis_bits == 2 else s[0] * (4 - s[1] * (2 - s[2]))
        binary = np.cumsum(b, axis=1) % 2 if "gray" in name else b
        return 2 * (binary @ 2 ** np.arange(axis_bits)[::-1]) - (2**axis_bits - 1)

    first, second = map(level, axes[::-1] if name == "gray-qi" else axes)
    return (first + 1j * second) / np.sqrt(2 * (4**axis_bits - 1) / 3)


@pytest.mark.parametrize("name", ["gray", "gray-qi", "gray-3gpp", "natural"])
@pytest.mark.parametrize(("modulation", "axis_bits"), [("16qam", 2), ("64-QAM", 3)])
def test_a_qam_mapping_is_found(name, modulation, axis_bits):
    bits = random_bits(1800)
    samples = noisy(turned(shape(qam(name, bits, axis_bits)), 0.03), 32)
    result = receive(samples, bits, modulation=modulation)
    assert (result.bits, result.errors) == (1800, 0)
    assert (result.mirror_mapping if result.spectrum_inverted else result.mapping) == name
    assert result.sinr_db == pytest.approx(32, abs=1.5)


def test_qam_has_the_ber_of_theory():
    bits = random_bits(24_000)
    result = receive(noisy(shape(qam("gray", bits, 2)), 10), bits, modulation="16qam")
    assert result.ber == pytest.approx(0.059, abs=0.006)


def test_qam_that_resembles_the_bits_is_not_counted_as_qpsk():
    bits, others = random_bits(3000), random_bits(3000, seed=3)
    rows = np.column_stack([bits[::2], others[::2], others[1::2], bits[1::2]])
    result = receive(noisy(shape(qam("gray", rows.ravel(), 2)), 25), bits)
    assert (result.locked, result.ber) == (False, None)
    assert "another modulation" in result.reason


def test_qpsk_with_an_interfering_tone_is_not_taken_for_qam():
    samples = send("gray", snr_db=30)
    result = receive(samples + turned(np.full(len(samples), 0.5), 0.2))
    assert (result.errors, result.sinr_db) == (0, pytest.approx(6, abs=1))


def test_another_signal_that_resembles_the_bits_does_not_decide_the_mapping():
    bits = random_bits(2000)
    alike = np.where(np.arange(2000) % 2, random_bits(2000, seed=4), bits)
    result = receive(np.append(send("gray", alike), send("natural", bits)), bits)
    assert (result.mapping, result.errors, result.partial_matches) == ("natural", 0, 1)


def test_qam_whose_signs_mostly_agree_with_the_bits_is_not_counted_as_qpsk():
    bits, others = random_bits(3000), random_bits(3000, seed=3)
    signs = bits ^ (np.random.default_rng(4).random(3000) < 0.16)
    rows = np.column_stack([signs[::2], others[::2], signs[1::2], others[1::2]])
    assert not receive(noisy(shape(qam("gray", rows.ravel(), 2)), 25), bits).locked
