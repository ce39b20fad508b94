"""The error correction: against published error rates, its own forecast, and the capacity."""

import hashlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest

from dmrelay._phy.coding import construction
from dmrelay._phy.coding.multilevel import MAX_SYMBOLS, MultilevelCode
from dmrelay._phy.coding.polar import PolarCode
from dmrelay._phy.modulation import MODULATIONS, QPSK, Modulation
from dmrelay._phy.randomness import Keystream
from dmrelay._units import from_db


def survivors(code, sinr, draws, blocks=1):
    """How many random blocks survive Gaussian noise, when they are decoded together."""
    data = [draws.bits(code.data_bits) for _ in range(blocks)]
    mask = draws.bits(np.prod(code.shape)).reshape(code.shape)
    sent = np.array([code.encode(each, mask) for each in data])
    heard = sent + draws.gaussian(*sent.shape, power=1 / sinr)
    return np.all(code.decode(heard, sinr, mask) == data, axis=1).sum()


# AFF3CT's error_rate_references, POLAR/AWGN/BPSK/SC, the files Polar_N*_K*_SC_GA_*_p32.txt
@pytest.mark.parametrize(
    ("stages", "data_bits", "eb_n0_db", "published"),
    [(12, 2048, 1.6, 0.147), (11, 1723, 3.5, 0.170)],
)
def test_the_frame_error_rate_is_the_published_one(stages, data_bits, eb_n0_db, published):
    snr = from_db(eb_n0_db) * data_bits / 2**stages
    ranks = construction.polarise(
        construction.reliability(construction.bpsk_equivocation(np.array([snr]))[0]), stages
    )
    code = PolarCode(ranks >= np.sort(ranks)[-data_bits])
    assert data_bits <= code.free.sum() <= data_bits + 3
    draws = Keystream.seeded("published")
    words = np.array([code.encode(draws.bits(code.free.sum())) for _ in range(1000)])
    heard = 1 - 2 * words.astype(np.float32) + draws.gaussian(*words.shape, power=1 / snr).real
    llrs = heard * np.float32(4 * snr)
    decoded = code.decode(llrs)
    lost = np.any(decoded != words, axis=1).mean()
    assert 0.6 * published < lost < 1.25 * published  # 0.1 dB is a factor of 1.5
    assert np.array_equal(code.decode(llrs[7]), decoded[7])


@pytest.mark.parametrize(("name", "sinr_db"), [("qpsk", -3), ("16qam", 8), ("64qam", 13.3)])
def test_blocks_are_lost_about_as_often_as_designed(name, sinr_db):
    code = MultilevelCode.design(Modulation.named(name), 320, from_db(sinr_db), failure=0.2)
    draws = Keystream.seeded(name)
    lost = 200 - survivors(code, from_db(sinr_db), draws, 200)
    interval = binomtest(lost, 200).proportion_ci(0.999)
    assert interval.low < 0.2 < 2 * interval.high


@pytest.mark.parametrize("modulation", MODULATIONS, ids=lambda m: m.name)
def test_a_long_code_is_within_one_decibel_of_the_capacity(modulation):
    sinr = from_db(3.0 * modulation.bits_per_symbol - 5)
    bits = MultilevelCode.design(modulation, MAX_SYMBOLS, sinr, 1e-3).data_bits / MAX_SYMBOLS
    assert modulation.information(sinr / from_db(1.0)) < bits < modulation.information(sinr)


@settings(max_examples=25)
@given(st.sampled_from(MODULATIONS), st.integers(1, 700), st.floats(-10, 90))
def test_any_length_crosses_at_its_design_sinr(modulation, symbols, sinr_db):
    code = MultilevelCode.design(modulation, symbols, from_db(sinr_db), 1e-6)
    assert survivors(code, from_db(sinr_db), Keystream.seeded(symbols))


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(("sinr", "rate"), [(0.0, 0), (np.inf, 1)])
def test_the_rate_runs_from_nothing_to_everything(sinr, rate):
    assert MultilevelCode.design(MODULATIONS[2], MAX_SYMBOLS, sinr, 1e-4).rate == rate


def test_the_code_is_linear_as_the_leakage_bound_needs():
    code, draws = MultilevelCode.design(MODULATIONS[2], 100, 20.0, 1e-3), Keystream.seeded()

    def numbers(data):
        axes = code.encode(data, np.zeros(code.shape, np.uint8)).view(np.float32)
        return np.abs(axes[:, None] - code.modulation.levels).argmin(axis=1)

    a, b = draws.bits(code.data_bits), draws.bits(code.data_bits)
    assert np.array_equal(numbers(a ^ b), numbers(a) ^ numbers(b))


def test_reading_without_the_decoder_has_the_uncoded_error_rate():
    code, draws = MultilevelCode.design(QPSK, 20_000, 20.0, 1e-3), Keystream.seeded()
    data, mask = draws.bits(code.data_bits), draws.bits(40_000).reshape(code.shape)
    heard = code.encode(data, mask) + draws.gaussian(code.symbols, power=8.0)
    assert np.mean(code.demap(heard, 1 / 8, mask) != data) == pytest.approx(0.362, abs=0.01)


def test_the_same_integers_name_the_same_code_on_every_machine():
    table = np.concatenate(
        [construction.polarise(start, 1) for start in range(construction.RELIABILITIES)]
    )
    assert np.all(np.diff(table.reshape(-1, 2), axis=0) >= 0)  # so the code can be systematic
    assert np.all(table[::2] <= table[1::2])
    assert hashlib.sha256(table.astype("<i2").tobytes()).hexdigest()[:16] == "bb0206e13aab9469"
