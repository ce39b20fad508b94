import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dmrelay._model.impairments import Oscillator, SampleClock
from dmrelay._phy.count import ErrorCounter
from dmrelay._phy.equaliser import PilotEqualiser
from dmrelay._phy.frame import PILOT_BLOCK, FrameFormat
from dmrelay._phy.modulation import MODULATIONS, QPSK
from dmrelay._phy.pulse import shape
from dmrelay._phy.randomness import Keystream
from dmrelay._phy.receiver import Capture, receive, receive_each
from dmrelay._relay.source import source_symbols
from dmrelay._results.point import binomial_interval
from dmrelay._scenario.scenario import Impairments
from dmrelay._units import from_db, to_db

GAINS = np.array([0.6, 0.8j], np.complex64)
PILOT_BOOST = 3.0


def capture(layout, message_gain, noise_power, *, seed=0, **impairments):
    """One frame from two elements, and its bits. The sounding arrives with unit power."""
    draws, sps = Keystream.seeded(seed), layout.samples_per_symbol
    bits = draws.bits(layout.bits)
    symbols = layout.sounding(2.0) @ GAINS
    message = message_gain * source_symbols(layout, bits)
    layout.blocks(symbols)[:, 1:] = message.reshape(layout.slots, -1, layout.block)
    layout.blocks(symbols)[:, PILOT_BLOCK] *= PILOT_BOOST**0.5
    faults = Impairments(**impairments)
    clock = SampleClock(faults, sps)
    samples = clock(np.pad(shape(symbols, sps), (0, clock.latency_samples)))
    samples = Oscillator(faults, sps)(samples, draws)
    return samples + draws.gaussian(len(samples), power=noise_power * sps), bits


def counted(layout, samples, bits):
    counter = ErrorCounter(PILOT_BOOST)
    counter.add(receive(samples, layout), bits)
    return counter


@settings(max_examples=25)
@given(
    sps=st.sampled_from([2, 3, 4]),
    carrier=st.floats(-0.25, 0.25),
    ppm=st.floats(-100, 100),
    delay=st.floats(0, 3000),
)
def test_timing_clock_and_carrier_come_from_the_samples(sps, carrier, ppm, delay):
    layout = FrameFormat(2, sps)
    faults = {"carrier_offset_symbol_rates": carrier, "clock_offset_ppm": ppm}
    samples, bits = capture(layout, 1.0, 0.01, delay_symbols=delay, **faults)
    timing = receive(samples, layout).timing
    assert timing.start_samples / sps == pytest.approx(delay * (1 + ppm * 1e-6), abs=0.02)
    assert timing.clock_error * 1e6 == pytest.approx(ppm, abs=1)
    assert timing.carrier_symbol_rates == pytest.approx(carrier, abs=1e-5)
    counter = counted(layout, samples, bits)
    assert counter.errors == 0
    assert to_db(counter.sinr) == pytest.approx(20, abs=0.15)


@pytest.mark.parametrize("modulation", MODULATIONS, ids=lambda modulation: modulation.name)
@pytest.mark.parametrize("sinr_db", [-15, -5, 0, 5, 12, 20])
def test_a_message_of_any_strength_gives_a_synchronised_eavesdroppers_ber(modulation, sinr_db):
    layout, sinr = FrameFormat(2, bits_per_symbol=modulation.bits_per_symbol), from_db(sinr_db)
    counter = counted(layout, *capture(layout, np.sqrt(0.01 * sinr) * 1j, 0.01))
    low, high = binomial_interval(counter.errors, counter.bits, alpha=1e-3)
    assert low <= modulation.ber(sinr) <= high
    assert counter.interference_power == pytest.approx(0.01, rel=0.03)
    assert counter.message_power**0.5 == pytest.approx(np.sqrt(0.01 * sinr), abs=2e-3)


@pytest.mark.parametrize("bits_per_symbol", [2, 4, 6])
def test_a_perfect_null_is_not_biased_below_one_half(bits_per_symbol):
    layout = FrameFormat(2, slots=8, bits_per_symbol=bits_per_symbol)
    counters = [counted(layout, *capture(layout, 0.0, 0.1, seed=seed)) for seed in range(150)]
    low, high = binomial_interval(sum(c.errors for c in counters), 150 * layout.bits, alpha=0.01)
    assert low < 0.5 < high


def test_the_pilots_of_all_frames_bring_the_payload_onto_the_constellation():
    layout, equaliser = FrameFormat(2, slots=30, bits_per_symbol=6), PilotEqualiser(PILOT_BOOST)
    for seed in range(4):
        samples, bits = capture(layout, 0.3 - 0.4j, 0.0025, seed=seed, delay_symbols=seed / 3)
        payload = equaliser.equalise(receive(samples * 1j**seed, layout))
        noise = payload - layout.modulation.modulate(bits)
        assert np.mean(np.abs(noise) ** 2) == pytest.approx(0.01, rel=0.05)
    assert equaliser.gain_variance == pytest.approx(0.0025 / 3 / (4 * 30 * 32), rel=0.06)


@pytest.mark.parametrize("sps", [2, 3, 4])
@pytest.mark.parametrize("message_gain", [0.5, 1.7, 5.0])
def test_the_receivers_own_interference_is_50_db_down(sps, message_gain):
    layout = FrameFormat.choose(2, sps, 1e6, bits=20_000, bits_per_symbol=6)
    faults = {"carrier_offset_symbol_rates": 0.1, "clock_offset_ppm": 5, "delay_symbols": 0.3}
    for seed in range(5):
        samples, bits = capture(layout, message_gain, 1e-9, seed=seed, **faults)
        assert to_db(counted(layout, samples, bits).sinr) > 50


@pytest.mark.parametrize(
    "layout",
    [
        FrameFormat(2, slots=521),
        *(FrameFormat.choose(2, 3, snr, bits) for snr, bits in [(9, 1), (9, 10**5), (0.2, 50_000)]),
    ],
)
def test_captures_received_together_give_what_each_gives_alone_to_the_last_bit(layout):
    cases = [(1.0, 0.1), (3.0, 0.1), (0.0, 1e4), (0.1, 0.3), (0.0, 0.01)]
    captures = [
        capture(layout, *case, seed=seed, carrier_offset_symbol_rates=seed / 50)[0]
        for seed, case in enumerate(cases)
    ]
    together = receive_each([Capture(samples) for samples in captures], layout)
    assert [each is None for each in together] == [False, False, True, False, False]
    for samples, reception in zip(captures, together, strict=True):
        if alone := receive(samples, layout):
            assert (alone.timing, alone.noise_power) == (reception.timing, reception.noise_power)
            np.testing.assert_array_equal(alone.blocks, reception.blocks)
            np.testing.assert_array_equal(alone.sounded, reception.sounded)


def test_the_sounding_gives_each_elements_gain_and_the_noise():
    layout = FrameFormat(2)
    reception = receive(capture(layout, 1.0, 0.01)[0], layout)
    sounded = reception.sounded * np.exp(-1j * np.angle(reception.sounded[0]))
    np.testing.assert_allclose(sounded, GAINS, atol=0.01)
    receptions = [receive(capture(layout, 1.0, 0.01, seed=seed)[0], layout) for seed in range(40)]
    assert np.mean([each.noise_power for each in receptions]) == pytest.approx(0.01, rel=0.008)


def test_a_longer_frame_locks_below_the_noise():
    layout = FrameFormat.choose(2, 2, from_db(-7.0))
    counter = counted(layout, *capture(layout, 1.0, from_db(7.0)))
    assert counter.errors / counter.bits == pytest.approx(QPSK.ber(from_db(-7.0)), abs=0.01)


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda size: Keystream.seeded(5).gaussian(size), id="noise"),
        pytest.param(lambda size: np.zeros(size), id="silence"),
        pytest.param(lambda size: np.exp(0.3j * np.arange(size)), id="tone"),
        pytest.param(lambda size: np.ones(10), id="too short"),
    ],
)
def test_no_frame_is_no_lock(make):
    layout = FrameFormat(2)
    assert receive(make(2 * layout.samples), layout) is None
