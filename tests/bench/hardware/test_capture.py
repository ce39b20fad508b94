"""The flaws that one capture shows, on a radio that is only an array."""

from contextlib import contextmanager

import numpy as np
import pytest

from dmrelay._bench.hardware.capture import capture_frame
from dmrelay._bench.hardware.recovery import ATTEMPTS, CorruptFrameError, Retries
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.pulse import shape
from dmrelay._phy.randomness import Keystream

LAYOUT = FrameFormat(elements=2, samples_per_symbol=4, slots=12)
LEAD = 1000
SLOT = LAYOUT.slot_symbols * 4
FIRST_SLOT = LEAD + LAYOUT.first_slot * 4


class Loop:
    """Hears what it sends, from `LEAD` samples before a frame, and lets `spoil` at it."""

    def __init__(self, spoil, snr_db):
        self.spoil, self.noise_power = spoil, 4 * 10 ** (-snr_db / 10)

    @contextmanager
    def sending(self, samples):
        self.sent = samples @ np.array([0.8, 0.6j], np.complex64)
        yield 0

    def capture(self, count, channels):
        times = np.arange(count + 5000)
        heard = self.sent.take(times - LEAD, mode="wrap") * np.exp(0.05j * times)
        heard = self.spoil(heard)[:count].astype(np.complex64)
        return (heard + Keystream.seeded("loop").gaussian(count, power=self.noise_power))[:, None]


def cause_of(spoil=lambda heard: heard, snr_db=45, payload_power=1.0):
    frame, draws = LAYOUT.sounding(2.0), Keystream.seeded("payload")
    payload = LAYOUT.blocks(frame)[:, 2:]
    payload[:] = draws.gaussian(*payload.shape, power=payload_power)
    radio = Loop(spoil, snr_db)
    try:
        assert capture_frame(radio, shape(frame, 4), radio, LAYOUT).reception
    except CorruptFrameError as flaw:
        return flaw.cause
    return None


def adding(burst, start):
    def spoil(heard):
        heard[start : start + len(burst)] += burst
        return heard

    return spoil


@pytest.mark.parametrize("payload_power", [0, 1, 4])
@pytest.mark.parametrize("snr_db", [3, 20, 70])
def test_a_clean_frame_passes_whatever_its_payload(snr_db, payload_power):
    assert cause_of(snr_db=snr_db, payload_power=payload_power) is None


@pytest.mark.parametrize("slot", [0, 5, 11])
def test_a_wide_burst_shows_even_between_two_soundings(slot):
    burst = Keystream.seeded("burst").gaussian(SLOT // 2, power=0.02)
    assert cause_of(adding(burst, FIRST_SLOT + slot * SLOT + SLOT // 3)) == "interference"


def test_a_burst_within_the_band_shows_in_a_sounding():
    burst = shape(Keystream.seeded("burst").gaussian(300, power=0.02), 4) * np.hanning(1200)
    assert cause_of(adding(burst, FIRST_SLOT + 4 * SLOT - 540)) == "interference"


@pytest.mark.parametrize("start", [LEAD, LEAD + LAYOUT.samples])
def test_a_burst_that_drowns_a_preamble_is_not_taken_for_lost_samples(start):
    burst = Keystream.seeded("burst").gaussian(2 * SLOT, power=400)
    assert cause_of(adding(burst, start + 100)) == "interference"


def test_phase_noise_is_no_burst():
    knots = np.random.default_rng(0).normal(0, np.radians(5), 1000)

    def spoil(heard):
        return heard * np.exp(1j * np.interp(np.arange(len(heard)) / 80, np.arange(1000), knots))

    assert cause_of(spoil) is None


def test_a_burst_beside_the_frame_is_no_reason():
    burst = Keystream.seeded("burst").gaussian(SLOT, power=0.02)
    assert cause_of(adding(burst, LEAD + LAYOUT.samples + 4 * SLOT)) is None


@pytest.mark.parametrize("count", [5, 64, 1237])
@pytest.mark.parametrize("slots", [2.5, 8.1, 11.6])
def test_lost_samples_show_even_after_the_last_sounding(slots, count):
    start = FIRST_SLOT + int(slots * SLOT)
    assert cause_of(lambda heard: np.delete(heard, np.s_[start : start + count])) == "lost samples"


def test_a_single_lost_sample_and_a_gap_are_refused():
    start = FIRST_SLOT + 6 * SLOT
    assert cause_of(lambda heard: np.delete(heard, start + 500))
    assert cause_of(lambda heard: heard * (abs(np.arange(len(heard)) - start) > 200))


def test_retries_count_each_cause_and_end_with_the_commonest():
    retries = Retries()
    flaws = [
        CorruptFrameError("burst", "interference"),
        *[CorruptFrameError("gap", "lost samples")] * 99,
    ]

    def attempt():
        raise flaws.pop(0)

    with pytest.raises(Exception, match="gap"):
        retries.run(attempt)
    assert retries.counts == {"interference": 1, "lost samples": ATTEMPTS - 1}
