"""Flowgraphs with real gr-iio and libiio, against the emulated device."""

import itertools
import socket
import time
from contextlib import contextmanager

import numpy as np
import pytest

from dmrelay import calibrate, load_scenario, silence, solve
from dmrelay._emulator.bench import open_emulated_bench
from dmrelay._relay.stream.gnuradio import run_python
from dmrelay._workflows.serve.server import open_server
from tests.relay.stream.support import PATIENCE_S, flags, free_ports
from tests.support import SCENARIOS, measure

pytestmark = pytest.mark.needs("grcc", "libiio")


@contextmanager
def left_by_dmrelay(scenario, bench):
    """Silenced, and tuned to another band."""
    with open_emulated_bench(scenario, "fmcomms2") as room:
        bench.write_text(room.bench_file())
        silence(bench=bench)
        for radio in room.radios.values():
            radio.write("ad9361-phy", "out_altvoltage1_TX_LO_frequency", "900000000")
            radio.emissions.clear()
        yield room


def test_the_pair_runs_between_dmrelays_own_runs_and_only_in_its_band(compiled, tmp_path):
    def start(name, role, **parameters):
        parameters |= {"uri": room.servers[role].uri, "frequency_hz": "2.45G"}
        return run_python(compiled(name), *flags(parameters), folder=tmp_path)

    def attenuations_db():
        files = room.radios["relay"].controls.files["ad9361-phy"]
        return [-float(files[f"out_voltage{n}_hardwaregain"].split()[0]) for n in (0, 1)]

    scenario = load_scenario(SCENARIOS / "bench-2.toml")
    with (
        left_by_dmrelay(scenario, bench := tmp_path / "bench.toml") as room,
        open_server(scenario, solve(scenario), port=free_ports(7)) as server,
        start(
            "iio_transmitter", "relay", attenuation_db=10, input_address=server.endpoints.elements
        ) as transmitter,
        start("iio_probe", "probe", gain_db=25, probe_address=server.endpoints.probe) as probe,
    ):
        deadline = time.monotonic() + PATIENCE_S
        in_time = itertools.takewhile(lambda _: time.monotonic() < deadline, server.readings())
        locked = list(itertools.islice((reading for reading in in_time if reading.bits), 6))[1:]
        assert len(locked) == 5, transmitter.output() + probe.output()

        # The elements are not calibrated, so the model that applies is the sounded channel's.
        expected = sum(reading.ber_sounded * reading.bits for reading in locked)
        errors = sum(reading.errors for reading in locked)
        assert errors < 0.1 * sum(reading.bits for reading in locked)
        assert abs(errors - expected) < 0.2 * expected + 5 * (len(locked) * expected) ** 0.5

        codes = room.radios["relay"].pushed / 32768
        assert codes.shape == (server.frame_samples, 4)
        assert 10 * np.log10(np.sum(codes**2) / len(codes)) == pytest.approx(-12, abs=0.3)
        assert attenuations_db() == [10, 10]
        for flowgraph in (transmitter, probe):
            flowgraph.process.terminate()
            assert flowgraph.process.wait(PATIENCE_S) == 0, flowgraph.output()
        assert attenuations_db() == [89.75, 89.75]
        assert room.radios["probe"].controls.files["ad9361-phy"]["calib_mode"] == "auto"
        assert not room.radios["probe"].emissions
        assert {round(e.frequency_hz, -6) for e in room.radios["relay"].emissions} == {2.45e9}
        assert calibrate(bench, scenario).holds_for.elements == 2


def test_the_gnuradio_relay_feeds_a_bench(tmp_path):
    scenario, bench = load_scenario(SCENARIOS / "bench-2.toml"), tmp_path / "bench.toml"
    settings = {"angles_deg": "60,90", "bits": 20_000, "engine": "gnuradio", "bench": bench}
    with open_emulated_bench(scenario) as room:
        bench.write_text(room.bench_file())
        run = measure(tmp_path / "run", scenario, **settings)
    assert run.verdict.agrees, run.verdict.reasons
    assert [point.bits for point in run.points] == [20_000] * 2


@pytest.mark.parametrize("name", ["iio_transmitter", "iio_probe"])
def test_without_a_uri_it_stops_before_gr_iio(name, compiled, tmp_path):
    # gr-iio's blocks are removed, so that a broken guard cannot scan for radios.
    code = """
import runpy, sys
from gnuradio import iio
del iio.fmcomms2_sink_fc32, iio.fmcomms2_source_fc32
sys.argv = [sys.argv[1], "--frequency-hz=2.4G"]
runpy.run_path(sys.argv[0], run_name="__main__")
"""
    with run_python("-c", code, compiled(name), folder=tmp_path) as child:
        assert child.process.wait(PATIENCE_S) == 2
        assert "uri is required" in child.output()


@pytest.mark.parametrize(("licensed", "said"), [(0, "licence-free band"), (1, "cannot connect")])
def test_the_transmitter_needs_a_licence_outside_the_free_bands(licensed, said, compiled, tmp_path):
    with socket.socket() as no_radio:  # holds a port that refuses connections
        no_radio.bind(("127.0.0.1", 0))
        uri = f"ip:127.0.0.1:{no_radio.getsockname()[1]}"
        gps = {"uri": uri, "frequency_hz": "1575.42M", "licensed": licensed}
        with run_python(compiled("iio_transmitter"), *flags(gps), folder=tmp_path) as child:
            assert child.process.wait(PATIENCE_S) == 2 + licensed
            assert said in child.output()
