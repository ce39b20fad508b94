"""The vote among soundings, on gains that are made up."""

from types import SimpleNamespace

import numpy as np
import pytest

from dmrelay import DeviceError
from dmrelay._bench.hardware.port_swap import PortSwapDetector
from dmrelay._bench.hardware.recovery import Retries
from dmrelay._phy.frame import FrameFormat


class Place:
    """Two elements `apart_deg` apart in phase, whose ports swap in a share of the buffers."""

    def __init__(self, share=0.0, drift_deg=0.0, wobble_deg=0.0):
        self.share, self.drift_deg, self.wobble_deg = share, drift_deg, wobble_deg
        self.random, self.retries = np.random.default_rng(1), Retries()
        self.detector = PortSwapDetector(self.retries)
        self.apart_deg, self.buffers, self.swaps = 40.0, 0, 0

    def sound(self):
        swapped = self.random.random() < self.share
        self.buffers, self.swaps = self.buffers + 1, self.swaps + swapped
        self.apart_deg += self.drift_deg
        apart_deg = self.apart_deg + self.wobble_deg * self.random.normal()
        gains = np.exp(1j * (np.radians([0, apart_deg]) + 7 * self.random.random()))
        sounded = gains[::-1] if swapped else gains
        return SimpleNamespace(
            layout=FrameFormat(2), sounded=sounded, sounding_snr=1e4, swapped=swapped
        )

    def move(self, by_deg, forecast_deg):
        self.apart_deg += by_deg
        self.detector.restart(np.exp(1j * np.radians([0, forecast_deg])))

    def frame(self):
        while not self.detector.accepts(sounding := self.sound(), self.sound):
            pass
        return sounding


def test_no_swapped_frame_passes_where_nothing_can_be_forecast():
    place = Place(share=0.15)
    for _ in range(400):
        place.move(place.random.uniform(10, 170) - place.apart_deg, 0)
        assert not place.frame().swapped
    assert place.retries.counts == {"swapped ports": place.swaps}


def test_a_swap_of_a_degree_is_still_set_aside():
    place = Place(share=0.15)
    place.apart_deg = 1.0
    assert not any(place.frame().swapped for _ in range(100))


def test_a_bench_that_follows_the_model_sends_nothing_more():
    place = Place()
    place.frame()
    before = place.buffers
    for _ in range(20):
        place.move(9, 9)
        place.frame()
    assert place.buffers - before == 20


@pytest.mark.parametrize(
    "unrest", [{"drift_deg": 1.3}, {"wobble_deg": 0.7}, {"wobble_deg": 2}], ids=str
)
def test_drift_and_phase_noise_are_no_swap(unrest):
    place = Place(**unrest)
    for _ in range(50):
        place.move(5, 0)
        place.frame()
    assert "swapped ports" not in place.retries.counts
    assert place.retries.counts.total() < 0.1 * place.buffers


def test_a_lasting_change_wins():
    place = Place()
    for _ in range(50):
        place.frame()
    place.apart_deg += 30
    place.frame()
    assert place.buffers < 50 + 20


def test_a_channel_that_never_settles_is_a_fault():
    with pytest.raises(DeviceError, match="changes from one frame to the next"):
        Place(drift_deg=47).frame()
