"""The hash, and the leakage bound against exact enumeration."""

import itertools
from functools import reduce

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.special import ndtr

from dmrelay._phy.coding import hashing
from dmrelay._phy.coding.hashing import ToeplitzHash
from dmrelay._phy.coding.leakage import RenyiInformation
from dmrelay._phy.coding.multilevel import MultilevelCode
from dmrelay._phy.coding.wiretap import BlockRequirements, WiretapCode
from dmrelay._phy.modulation import MODULATIONS, QPSK
from dmrelay._phy.randomness import Keystream


def words(length):
    """All the words of this length, in the order of their numbers."""
    return np.array(list(itertools.product((0, 1), repeat=length)), np.uint8)


def number(digits, base=2):
    return digits @ base ** np.arange(digits.shape[-1])[::-1]


@pytest.mark.parametrize(("message_bits", "random_bits"), [(1, 1), (50, 7), (7, 50), (32, 48)])
def test_the_hash_is_the_toeplitz_product(message_bits, random_bits, monkeypatch):
    monkeypatch.setattr(hashing, "_SHORTEST_FFT", 4)
    draws = Keystream.seeded()
    diagonals = draws.bits(message_bits + random_bits - 1)
    message, random = draws.bits(message_bits), draws.bits(random_bits)
    matrix = toeplitz(diagonals[random_bits - 1 :], diagonals[random_bits - 1 :: -1])
    mixed = ToeplitzHash(diagonals, random_bits).invert(message, random)
    assert np.array_equal(mixed, np.concatenate([(message + matrix @ random) % 2, random]))
    assert np.array_equal(ToeplitzHash(diagonals, random_bits)(mixed), message)


def test_the_hash_is_two_universal():
    hashes = np.array([[number(ToeplitzHash(d, 3)(x)) for x in words(5)] for d in words(4)])
    collisions = (hashes[:, :, None] == hashes[:, None, :]).mean(axis=0)
    assert collisions[~np.eye(32, dtype=bool)].max() == 1 / 4


def exact_leakage(code, message_bits, chances, masks, seeds):
    """The largest statistical distance between two messages, over all that an eavesdropper sees."""
    levels, (_, axes) = code.modulation.levels, code.shape
    random_bits, unmasked = code.data_bits - message_bits, np.zeros(code.shape, np.uint8)
    sent = np.array([code.encode(data, unmasked) for data in words(code.data_bits)])
    codewords = number(np.abs(sent.view(np.float32)[..., None] - levels).argmin(2), len(levels))
    # The channel in two halves keeps the matrices small.
    half = reduce(np.kron, [chances] * (axes // 2))
    pairs = list(itertools.combinations(range(2**message_bits), 2))
    distances, silent = np.zeros(len(pairs)), np.zeros(message_bits, np.uint8)
    randoms = words(random_bits)
    for diagonals in seeds:
        invert = ToeplitzHash(diagonals, random_bits).invert
        rows = np.array([invert(silent, unit) for unit in np.eye(random_bits, dtype=np.uint8)])
        mixed = number(randoms @ rows % 2)
        inputs = np.zeros((2**message_bits, len(masks), len(half) ** 2))
        for message, chance in enumerate(inputs):
            masked = codewords[mixed ^ message << random_bits] ^ masks[:, None]
            np.put_along_axis(chance, masked, 2.0**-random_bits, axis=1)
        views = half.T @ inputs.reshape(*inputs.shape[:2], len(half), -1) @ half
        distances += [np.abs(views[a] - views[b]).sum() / 2 for a, b in pairs]
    return distances.max() / len(masks) / len(seeds)


def quantised(modulation, sinr, thresholds):
    edges = np.array([-np.inf, *thresholds, np.inf])
    return np.diff(ndtr(edges - modulation.levels[:, None] * np.sqrt(2 * sinr)))


def tiny_code(modulation, symbols, data_bits):
    start = (6000, 6400)[: modulation.bits_per_symbol // 2]
    codes = (MultilevelCode(modulation, symbols, start, lowest) for lowest in range(0, 8000, 20))
    return next(code for code in codes if code.data_bits == data_bits)


def test_the_exact_leakage_is_below_the_target_with_the_hash_and_above_it_without():
    code, chances, target = tiny_code(QPSK, 6, 11), quantised(QPSK, 0.1, [0]), 0.2
    assert RenyiInformation.of_channel(chances).random_bits(12, target) == 9
    bound = RenyiInformation.of_channel(chances).bound(12, 9)
    one_mask = np.array([0])  # on a symmetric channel a mask only renames the outputs
    hashed = exact_leakage(code, 2, chances, one_mask, words(10))
    bare = exact_leakage(code, 2, chances, one_mask, words(10)[:1])
    assert 0 < hashed < bound <= target < bare


@pytest.mark.parametrize("sinr", [0.02, 0.3])
def test_the_exact_leakage_of_coded_qam_is_below_the_gaussian_channels_bound(sinr):
    qam = MODULATIONS[1]
    chances = quantised(qam, sinr, [-1, 0, 1])
    exact = exact_leakage(tiny_code(qam, 2, 7), 1, chances, np.arange(256), words(6))
    assert (
        0
        < exact
        < RenyiInformation.of_channel(chances).bound(4, 6)
        < RenyiInformation.of_symbol(qam, sinr).bound(2, 6)
    )
    assert RenyiInformation.of_symbol(qam, sinr).bound(2, 6) < 1


@pytest.mark.parametrize("modulation", MODULATIONS, ids=lambda m: m.name)
@pytest.mark.parametrize("sinr", [0.0, 0.123, 5.0, 300.0, 9000.0, np.inf])
def test_the_random_bits_exceed_the_eavesdroppers_information_and_approach_it(modulation, sinr):
    leak, information = (
        RenyiInformation.of_symbol(modulation, sinr),
        float(modulation.information(sinr)),
    )
    needed = leak.random_bits(10**6, 1e-6)
    assert information < needed / 10**6 < information + 0.01
    assert leak.bound(10**6, needed) <= 1e-6 < leak.bound(10**6, needed - 1)
    assert leak.bound(10**6, int(information * 10**6)) == 1


def test_each_block_has_random_bits_of_its_own_and_decodes():
    sizing = BlockRequirements(QPSK, 10.0, 1e-6, RenyiInformation.of_symbol(QPSK, 0.1), 1e-6)
    symbols, message = sizing.fewest_symbols(1000), np.zeros(1000, np.uint8)
    assert sizing.message_bits(symbols - 64) < 1000 <= sizing.message_bits(symbols)
    code = WiretapCode.draw(sizing.most_robust_code(1000, symbols), 1000)
    first, second = code.encode(message), code.encode(message)
    assert 0.6 < np.mean(first != second) < 0.9
    assert 0.4 < code.mask.mean() < 0.6
    assert not code.decode(first, 10.0).any()
