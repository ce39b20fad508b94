import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dmrelay._bench.impairments import Oscillator, SampleClock
from dmrelay._experiment.point import binomial_interval
from dmrelay._modulation import QPSK
from dmrelay._scenario import Impairments
from dmrelay._units import from_db, to_db
from dmrelay._waveform.count import Counter
from dmrelay._waveform.frame import Layout
from dmrelay._waveform.pulse import shape
from dmrelay._waveform.randomness import Keystream
from dmrelay._waveform.receiver import receive
from dmrelay._waveform.source import source_symbols

GAINS = np.array([0.6, 0.8j], np.complex64)


def capture(layout, message_gain, noise_power, *, seed=0, **impairments):
    """One frame from two elements, and its bits. The sounding arrives with unit power."""
    draws, sps = Keystream.seeded(seed), layout.samples_per_symbol
    bits = draws.bits(layout.bits)
    symbols = layout.sounding(2.0) @ GAINS
    message = message_gain * source_symbols(layout, bits)
    layout.blocks(symbols)[:, 1:] = message.reshape(layout.slots, -1, layout.block)
    faults = Impairments(**impairments)
    clock = SampleClock(faults, sps)
    samples = clock(np.pad(shape(symbols, sps), (0, clock.latency_samples)))
    samples = Oscillator(faults, sps)(samples, draws)
    return samples + draws.gaussian(len(samples), power=noise_power * sps), bits


def counted(layout, samples, bits):
    counter = Counter()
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
    layout = Layout(2, sps)
    faults = {"carrier_offset_symbol_rates": carrier, "clock_offset_ppm": ppm}
    samples, bits = capture(layout, 1.0, 0.01, delay_symbols=delay, **faults)
    timing = receive(samples, layout).timing
    assert timing.start_samples / sps == pytest.approx(delay * (1 + ppm * 1e-6), abs=0.02)
    assert timing.clock_error * 1e6 == pytest.approx(ppm, abs=1)
    assert timing.carrier_symbol_rates == pytest.approx(carrier, abs=1e-5)
    counter = counted(layout, samples, bits)
    assert counter.errors == 0
    assert to_db(counter.sinr) == pytest.approx(20, abs=0.15)


@pytest.mark.parametrize("sinr_db", [-15, -5, 0, 5])
def test_a_weak_message_gives_a_synchronised_listeners_ber(sinr_db):
    layout, sinr = Layout(2), from_db(sinr_db)
    counter = counted(layout, *capture(layout, np.sqrt(0.1 * sinr) * 1j, 0.1))
    low, high = binomial_interval(counter.errors, counter.bits, miss=1e-3)
    assert low < QPSK.ber(sinr) < high


def test_a_perfect_null_is_not_biased_below_one_half():
    layout = Layout(2, slots=8)
    counters = [counted(layout, *capture(layout, 0.0, 0.1, seed=seed)) for seed in range(150)]
    low, high = binomial_interval(sum(c.errors for c in counters), 150 * layout.bits, miss=0.01)
    assert low < 0.5 < high


def test_the_sounding_gives_each_elements_gain_and_the_noise():
    layout = Layout(2)
    reception = receive(capture(layout, 1.0, 0.01)[0], layout)
    sounded = reception.sounded * np.exp(-1j * np.angle(reception.sounded[0]))
    np.testing.assert_allclose(sounded, GAINS, atol=0.01)
    receptions = [receive(capture(layout, 1.0, 0.01, seed=seed)[0], layout) for seed in range(40)]
    assert np.mean([each.noise_power for each in receptions]) == pytest.approx(0.01, rel=0.008)


def test_a_longer_frame_locks_below_the_noise():
    layout = Layout.choose(2, 2, from_db(-7.0))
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
    layout = Layout(2)
    assert receive(make(2 * layout.samples), layout) is None
