"""Fixed probes, through pyadi-iio with nothing of dmrelay between."""

import tomllib
from contextlib import contextmanager

import numpy as np
import pytest

from tests.bench.hardware.rooms import emulated

pytestmark = pytest.mark.needs("libiio", "libad9361")
SAMPLES, TONES = 1 << 13, (200, 400)


@contextmanager
def two_tones(folder, **options):
    """Each element sends a tone of its own. Yields the bench, and what a probe hears of both."""
    import adi

    with emulated("pluto", folder, probes=[60, 90, 120], **options) as room:
        relay = adi.ad9361(uri=room.servers["relay"].uri)
        relay.tx_cyclic_buffer = True
        relay.tx([8000 * np.exp(2j * np.pi * k * np.arange(SAMPLES) / SAMPLES) for k in TONES])

        def levels(number):
            probe = adi.Pluto(room.servers[f"probe {number + 1}"].uri)
            if probe.gain_control_mode_chan0 != "manual":  # a retune would change its gain
                probe.rx_lo, probe.gain_control_mode_chan0 = relay.tx_lo, "manual"
            probe.rx_hardwaregain_chan0, probe.rx_buffer_size = 30, SAMPLES
            powers = np.abs(np.fft.fft(probe.rx() * np.hanning(SAMPLES)) / SAMPLES) ** 2
            probe.rx_destroy_buffer()
            return np.sqrt([powers[k - 60 : k + 60].sum() for k in TONES])

        yield room, levels
        relay.tx_destroy_buffer()


def test_the_bench_file_lists_them_and_no_positioner(tmp_path):
    with emulated("pluto", tmp_path, probes=[60, 90.5]) as room:
        bench = tomllib.loads(room.path.read_text())
        assert bench["probe"] == [
            {"uri": room.servers[f"probe {n}"].uri, "angle_deg": angle_deg, "rx_gain_db": 30}
            for n, angle_deg in [(1, 60), (2, 90.5)]
        ]
        assert "positioner" not in bench
        assert len({radio.chain(False).rate_hz for radio in room.radios.values()}) == 3


def test_each_hears_its_true_channel_through_a_gain_of_its_own(tmp_path):
    effects = {"echoes": 6, "echo_delay": 0, "patch": 1.5}
    with two_tones(tmp_path, effects=effects) as (room, levels):
        gains = np.array([levels(n) for n in range(3)]) / np.abs(room.true_probe_gains())
        assert gains[:, 0] == pytest.approx(gains[:, 1], rel=0.01)
        assert gains.max() / gains.min() > 1.1

        before = levels(1)
        room.move_probe(1, 20)
        assert levels(1) / np.abs(room.true_probe_gains()[1]) == pytest.approx(gains[1], rel=0.02)
        assert levels(1) != pytest.approx(before, rel=0.2)


def test_a_dead_probe_hears_only_noise(tmp_path):
    with two_tones(tmp_path, fault="dead-probe") as (_, levels):
        assert levels(2).max() < levels(0).min() / 100


def test_a_lost_probe_never_answers_again(tmp_path):
    with two_tones(tmp_path, fault="lost-probe") as (room, levels):
        assert levels(2).min() > 10
        room.faults.strike_when_due()
        with pytest.raises(Exception, match="No device found"):
            levels(2)
        assert levels(1).min() > 10
