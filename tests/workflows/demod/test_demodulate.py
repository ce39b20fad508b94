import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dmrelay._phy.modulation import QPSK
from dmrelay._workflows.demod.demodulate import demodulate
from tests.support import dmrelay, outside_data
from tests.workflows.demod.signals import noisy, random_bits, transmit, turned


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("demod")


def receive(folder, samples, bits, sps=4, rolloff=0.35):
    samples.astype("<c8").tofile(folder / "take.cf32")
    (folder / "bits.txt").write_text("".join(map(str, bits)))
    return demodulate(
        folder / "take.cf32", folder / "bits.txt", samples_per_symbol=sps, rolloff=rolloff
    )


@pytest.mark.parametrize(
    ("name", "offset_hz"),
    [("two-boards", 29_700), ("over-the-air", 0), ("over-the-air-distorted", 0)],
)
def test_real_captures_decode_and_match_no_other_bits(name, offset_hz, folder):
    path, bits = outside_data(f"captures/{name}.ci16"), outside_data("captures/bits.txt")
    result = demodulate(path, bits, samples_per_symbol=8, rolloff=0.35, sample_rate_hz=3.84e6)
    assert (result.bits, result.errors) == (280, 0)
    assert result.evm_percent < 8
    assert result.carrier_offset_hz == pytest.approx(offset_hz, abs=100)
    (folder / "reversed.txt").write_text(bits.read_text()[::-1])
    assert not demodulate(path, folder / "reversed.txt", samples_per_symbol=8, rolloff=0.35).locked


@settings(max_examples=25)
@given(
    symbols=st.sampled_from([64, 140, 3000]),
    sps=st.sampled_from([2, 2.5, 4, 7.68, 8]),
    rolloff=st.sampled_from([0.2, 0.35, 0.5]),
    delay=st.floats(0, 900),
    tuning=st.floats(-1, 1),
    ppm=st.floats(-300, 300),
    dc=st.complex_numbers(max_magnitude=5),
    inverted=st.booleans(),
    scale=st.sampled_from([1e-9, 1, 1e9]),
)
def test_any_burst_is_found_and_measured(
    folder, symbols, sps, rolloff, delay, tuning, ppm, dc, inverted, scale
):
    bits, offset = random_bits(2 * symbols), tuning * (0.4 * sps - (1 + rolloff) / 2)
    sent = transmit(bits, sps, rolloff=rolloff, ppm=ppm, delay=delay)
    samples = turned(sent.conj() if inverted else sent, offset, sps)
    result = receive(folder, scale * (noisy(samples, 20, sps) + dc), bits, sps, rolloff)
    assert (result.bits, result.errors, result.spectrum_inverted) == (len(bits), 0, inverted)
    assert result.evm_percent == pytest.approx(10, abs=2.5)
    assert result.carrier_offset_symbol_rates == pytest.approx(offset, abs=0.05 / symbols)
    assert result.bursts[0].start_samples / sps == pytest.approx(delay * (1 + ppm / 1e6), abs=0.05)
    assert result.clock_offset_ppm == (pytest.approx(ppm, abs=5) if symbols == 3000 else None)


@pytest.mark.parametrize(("snr_db", "ppm"), [(7, 1000), (0, -200), (-8, 50)])
def test_the_ber_of_a_long_burst_is_that_of_theory(folder, snr_db, ppm):
    bits = random_bits(60_000)
    result = receive(folder, noisy(turned(transmit(bits, ppm=ppm, tail=60), 0.1), snr_db), bits)
    expected = len(bits) * QPSK.ber(10 ** (snr_db / 10))
    assert result.bits == len(bits)
    assert result.errors == pytest.approx(expected, abs=4 * np.sqrt(expected))


def test_fitting_on_short_bursts_does_not_lower_the_count(folder):
    bits = random_bits(280)
    burst = transmit(bits, delay=10, tail=10)
    samples = noisy(np.tile(burst, 150), 1)
    # The same noise, heard by a receiver that is told the timing, the carrier and the phase.
    pulse = transmit(np.zeros(2, int), delay=10, tail=9) * (1 - 1j)
    ideal = np.correlate(samples, pulse.real, "full")[len(pulse) - 1 :: 4].reshape(150, -1)[:, :140]
    ideal_errors = np.sum((np.ascontiguousarray(ideal).view(float) < 0) != bits)
    result = receive(folder, samples, bits)
    assert len(result.bursts) == 150
    assert 0.99 < result.errors / ideal_errors < 1.04


def test_bits_that_differ_are_counted_exactly(folder):
    bits, wrong = random_bits(280), np.zeros(280, int)
    wrong[[0, 1, 2, 3, 77, 150, 279]] = 1
    assert receive(folder, noisy(transmit(bits), 25), bits ^ wrong).errors == 7


@pytest.mark.parametrize(
    ("count", "first", "last"), [(280, 0, 20), (280, 130, 154), (40_000, 700, 800)]
)
def test_a_run_of_wrong_bits_is_not_taken_for_a_turn_of_the_phase(folder, count, first, last):
    bits = random_bits(count)
    samples = noisy(turned(transmit(bits), 0.04), 18)
    bits[first:last] ^= 1
    assert receive(folder, samples, bits).errors == last - first


def test_a_brief_fade_is_counted_as_errors(folder):
    bits = random_bits(20_000)
    samples = transmit(bits)
    samples[20_000:20_800] = 0  # 400 bits, each now right by chance only
    result = receive(folder, noisy(samples, 20), bits)
    assert result.bits == len(bits)
    assert result.errors == pytest.approx(200, abs=40)


def test_bursts_count_whatever_their_gain_and_carrier_and_a_broken_one_is_told(folder):
    bits = random_bits(280)
    whole, broken = transmit(bits), transmit(bits[:160], tail=100)
    takes = [(whole, 0.1), (0.1 * whole, -0.2), (broken, 0), (3 * whole, 0.2)]
    result = receive(folder, noisy(np.concatenate([turned(*take) for take in takes]), 45), bits)
    offsets = [burst.carrier_offset_symbol_rates for burst in result.bursts]
    assert offsets == pytest.approx([0.1, -0.2, 0.2], abs=1e-3)
    assert (result.errors, result.partial_matches) == (0, 1)


def test_every_whole_burst_of_a_cyclic_transmitter_counts(folder):
    bits = random_bits(280)
    samples = noisy(turned(transmit(np.tile(bits, 6), delay=0, tail=0), -0.07), 20)
    result = receive(folder, samples[150:-150], bits)
    assert (len(result.bursts), result.bits, result.errors) == (4, 4 * 280, 0)


def test_a_recording_of_part_of_the_bits_counts_that_part(folder, caplog):
    bits = random_bits(20_000)
    result = receive(folder, noisy(transmit(bits[9000:12_000], delay=0.5, tail=0)[:-2], 20), bits)
    assert (result.bits, result.errors) == (3000, 0)
    assert "no whole burst" in caplog.text


def test_bits_that_repeat_within_the_file_are_one_burst(folder, caplog):
    bits = np.tile(random_bits(254), 30)
    result = receive(folder, noisy(transmit(bits, delay=2000), 20), bits)
    assert (result.bits, result.errors, caplog.text) == (len(bits), 0, "")


def test_gain_steps_phase_drift_and_leakage_are_followed(folder):
    bits = random_bits(8000)
    samples = transmit(bits) + 0.5
    times = np.linspace(0, 1, len(samples))
    samples *= np.exp(20j * times**2 + 2j * np.sin(30 * times))
    samples = noisy(turned(samples, 0.03), 25) * np.where(times > 0.4, 4 * np.exp(0.5j), 1)
    result = receive(folder, samples + 2 * times, bits)
    assert (result.bits, result.errors) == (8000, 0)
    assert result.evm_percent < 12


def test_a_carrier_held_after_the_burst_is_not_taken_for_its_dc(folder):
    bits = random_bits(280)
    samples = np.concatenate([transmit(bits, tail=1), np.full(5000, 1.2 + 1j)])
    assert receive(folder, noisy(samples, 30), bits).evm_percent < 4


BITS = random_bits(600)
TEXTS = [np.unpackbits(np.uint8(random_bits((400, 4), n) @ [1, 2, 4, 8] + 97)) for n in (1, 2)]
STRANGERS = {
    "noise": (noisy(np.zeros(4000), 0), BITS),
    "silence": (np.zeros(4000), BITS),
    "a tone": (turned(np.ones(4000), 0.2), BITS),
    "too short": (transmit(BITS)[200:300], BITS),
    "other bits": (transmit(random_bits(600, seed=5)), BITS),
    "another rate": (transmit(BITS, sps=8), BITS),
    "the same preamble": (transmit(np.append(BITS[:300], random_bits(300, seed=5))), BITS),
    "a burst that stops": (noisy(transmit(BITS[:400], tail=200), 20), BITS),
    "dropped samples": (np.delete(transmit(BITS), np.s_[900:913]), BITS),
    "other text": (transmit(TEXTS[0].astype(int)), TEXTS[1]),
}


@pytest.mark.parametrize("kind", STRANGERS)
def test_a_recording_without_the_bits_gives_no_lock_and_no_ber(kind, folder):
    result = receive(folder, *STRANGERS[kind])
    assert (result.locked, result.bits, result.errors, result.ber) == (False, 0, None, None)
    assert result.reason


@pytest.mark.parametrize("seed", range(5))
def test_other_bits_never_lock(seed, folder):
    samples = noisy(
        turned(transmit(random_bits(600, 100 + seed)), 0.1 * seed), 10 * seed, seed=seed
    )
    assert not receive(folder, samples, BITS).locked


@pytest.mark.parametrize(
    ("count", "rest"),
    [(400, "other bits"), (400, "noise"), (400, "nothing"), (1200, "other bits")],
)
def test_a_bit_file_that_belongs_only_in_small_part_is_refused(count, rest, folder):
    bits, sent = random_bits(6000), random_bits(6000, seed=5)
    sent[:count] = bits[:count]
    tail = {"other bits": 30, "noise": 3000, "nothing": 3}[rest]
    samples = transmit(sent if rest == "other bits" else sent[:count], tail=tail)
    result = receive(folder, noisy(turned(samples, 0.02), 25), bits)
    assert not result.locked
    low, high = map(int, re.search(r"only.* bits (\d+) to (\d+)", result.reason).groups())
    assert (low, high) == pytest.approx((0, count), abs=count / 4)


def test_the_command_prints_counts_or_no_lock(tmp_path):
    (noisy(transmit(BITS), 20).view(float) * 1000).astype("<i2").tofile(tmp_path / "take.CI16")
    (tmp_path / "bits.txt").write_text("".join(map(str, BITS)))
    command = ["demod", "take.CI16", "--bits-file", "bits.txt", "--rolloff", 0.35, "--sps"]
    done = dmrelay(*command, 4, "--plot", "points.png", cwd=tmp_path)
    assert done.returncode == 0
    assert "0 in 600" in done.stdout
    assert re.search("Mapping +gray\n", done.stdout)
    assert (tmp_path / "points.png").read_bytes().startswith(b"\x89PNG")

    lost = dmrelay(*command, 5, "--json", cwd=tmp_path)
    assert lost.returncode == 2
    assert "no lock" in lost.stderr
    assert json.loads(lost.stdout)["errors"] is None
