"""The emulator on a site, through pyadi-iio with nothing of dmrelay between."""

import tomllib
from contextlib import contextmanager

import numpy as np
import pytest

from dmrelay import load_scenario
from dmrelay._model.channels import channel_of, likeness
from dmrelay._scenario.places import Places
from tests.bench.hardware.rooms import emulated

pytestmark = pytest.mark.needs("libiio", "libad9361")
SAMPLES, TONES = 1 << 12, (100, 200, 300, 400)
RECEIVER, CARRIED = 0, -1


def office():
    return load_scenario("office").with_values({"array.elements": 4})


@contextmanager
def on_site(folder):
    """Yields the bench, and a function that sends a tone on each element and gives the levels."""
    import adi

    with emulated("fmcomms5", folder, scenario=office()) as room:
        tables = tomllib.loads(room.path.read_text())["probe"]
        relay = adi.FMComms5(uri=room.servers["relay"].uri)
        relay.tx_cyclic_buffer = True
        probes = [adi.Pluto(table["uri"]) for table in tables]
        for probe, table in zip(probes, tables, strict=True):
            probe.rx_lo, probe.gain_control_mode_chan0 = relay.tx_lo, "manual"
            probe.rx_hardwaregain_chan0, probe.rx_buffer_size = table["rx_gain_db"], SAMPLES

        def levels(number):
            relay.tx([8000 * np.exp(2j * np.pi * k * np.arange(SAMPLES) / SAMPLES) for k in TONES])
            powers = np.abs(np.fft.fft(probes[number].rx() * np.hanning(SAMPLES))) ** 2
            probes[number].rx_destroy_buffer()
            relay.tx_destroy_buffer()
            shift = max(range(-25, 25), key=lambda shift: powers[np.add(TONES, shift)].sum())
            return np.sqrt([powers[k + shift - 2 : k + shift + 3].sum() for k in TONES])

        yield room, levels


def test_the_bench_file_has_the_receiver_first_and_a_carried_probe_last(tmp_path):
    with emulated("pluto", tmp_path, scenario=load_scenario("office"), boards=3) as room:
        bench = tomllib.loads(room.path.read_text())
    assert bench["probe"][RECEIVER]["angle_deg"] == pytest.approx(office().receiver.angle_deg)
    assert bench["probe"][CARRIED].keys() == {"uri", "carried", "rx_gain_db"}
    assert 0 < bench["probe"][CARRIED]["rx_gain_db"] < bench["probe"][RECEIVER]["rx_gain_db"]
    assert "positioner" not in bench


def test_the_carried_probe_hears_the_sites_channel_at_each_new_place(tmp_path):
    with on_site(tmp_path) as (room, levels):
        heard = np.array([levels(CARRIED) for _ in range(30)])
        places = Places.of(room.walk.visited[1:])
        truth = room.true_gains_at(places)
    ratios = np.linalg.norm(heard, axis=1) / np.linalg.norm(truth, axis=1)
    assert ratios == pytest.approx(ratios.mean(), rel=0.1)
    assert likeness(heard, np.abs(truth)).min() > 0.995
    errors = truth / channel_of(office()).gains(places)
    assert errors == pytest.approx(np.tile(errors[0], (30, 1)))
    assert 20 < len(set(places)) < 30, "it pauses now and then"
    assert np.ptp(places.positions_m, axis=0).min() > 4


def test_a_power_cycle_gives_new_phases_and_rearranging_a_new_channel(tmp_path):
    with on_site(tmp_path) as (room, levels):
        before = levels(RECEIVER)
        assert levels(RECEIVER) == pytest.approx(before, rel=0.01)
        room.rearrange()
        assert likeness(levels(RECEIVER), before) < 0.99
        gains = room.boards[0].chain(transmit=True).gains
        room.power_cycle()
        changes = room.boards[0].chain(transmit=True).gains / gains
    assert np.abs(changes) == pytest.approx(1)
    assert np.abs(np.angle(changes / changes[0], deg=True)).max() > 20
