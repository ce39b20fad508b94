"""`dmrelay serve`, with the flowgraphs that users run beside it."""

import itertools
import re
import socket

import numpy as np
import pytest
import zmq

from dmrelay import DeviceError, InputError, Model, channels, load_scenario, open_array, solve
from dmrelay._bench.simulated import SimulatedProbe
from dmrelay._phy.blind.frame_finder import FrameFinder
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.modulation import QPSK
from dmrelay._phy.pulse import shape
from dmrelay._phy.randomness import Keystream
from dmrelay._relay.stream.flowgraphs import packaged_folder
from dmrelay._relay.stream.gnuradio import run_python
from dmrelay._relay.stream.sockets import ANY_LOOPBACK_PORT, address_of
from dmrelay._workflows.serve import server as server_module
from dmrelay._workflows.serve.endpoints import DEFAULT, Endpoints
from dmrelay._workflows.serve.server import open_server
from tests.relay.stream.support import (
    PATIENCE_S,
    flags,
    free_ports,
    paper_design,
    printed_parameters,
    started,
    wait_until,
)
from tests.support import ROOT


def model_ber(angle_deg):
    design = paper_design()
    return QPSK.ber(Model(load_scenario(), design.W, design.an_weights).sinr_at(angle_deg))[0]


def assert_near_the_model(errors, bits, angle_deg):
    """Within five standard deviations, and 0.15 dB at the receiver's SINR."""
    expected = bits * model_ber(angle_deg)
    assert abs(errors - expected) < 5 * expected**0.5 + min(0.2 * expected, 0.005 * bits)


def counts(row):
    bits, errors = map(int, row.split()[2:4])
    return errors, bits


def test_frames_are_found_in_a_stream_that_starts_anywhere_drifts_and_breaks():
    layout, noise = FrameFormat(6, slots=8), Keystream.seeded(0)
    frames = np.tile(shape(layout.sounding(300.0), 2), (6, 1))
    stream = np.vstack(
        [frames[777:], np.zeros((3 * layout.samples + 123, 6), np.complex64), frames]
    )
    faults = {"impairments.clock_offset_ppm": 300, "impairments.carrier_offset_symbol_rates": 0.05}
    scenario = load_scenario().with_values(faults)
    [h] = channels(scenario, 80, scenario.receiver.distance_m).astype(np.complex64)
    heard = SimulatedProbe(scenario, 2, noise).sample(np.pad(stream @ h.conj(), (0, 200)))
    finder = FrameFinder(layout)
    found = [frame for piece in np.array_split(heard, 50) for _, frame in finder.feed(piece)]
    runs = [(locked, len(list(run))) for locked, run in itertools.groupby(map(bool, found))]
    assert runs == [(True, 5), (False, 3), (True, 6)]


@pytest.mark.needs("grcc")
def test_a_relay_from_the_editor_is_counted_and_may_be_restarted(design_file, compiled, tmp_path):
    with started("serve", "--design", design_file, "--angle", 60, "--port", free_ports(7)) as serve:
        parameters = printed_parameters(serve)["relay.grc"]
        for _ in range(2):
            with run_python(compiled("relay"), *flags(parameters), folder=tmp_path):
                row = serve.line("external  built-in")
            assert_near_the_model(*counts(row), angle_deg=60)
            assert float(row.split()[-1]) == pytest.approx(0.380, abs=1e-3)
            serve.line("has gone")


def test_the_array_command_can_be_the_probe():
    port = free_ports(7)
    ends = Endpoints.from_port(port)
    addresses = "--input", ends.elements, "--output", ends.probe
    with (
        open_server(load_scenario(), paper_design(), port=port) as server,
        started("array", "--connect", *addresses) as array,
    ):
        array.line("Output")
        readings = list(itertools.islice(server.readings(), 10))
    assert {(reading.relay, reading.probe) for reading in readings} == {("built-in", "external")}
    bits = sum(reading.bits for reading in readings)
    assert bits > 500_000
    assert_near_the_model(sum(reading.errors for reading in readings), bits, angle_deg=90)
    assert np.mean([r.ber_sounded for r in readings]) == pytest.approx(model_ber(90), rel=0.2)


@pytest.mark.parametrize("name", ["office", ROOT / "tests/fixtures/rooms/office.toml"])
def test_on_a_site_the_probe_has_the_receivers_channel(name):
    scenario = load_scenario(name).with_values({"power.noise_dbm": -70})
    design = solve(scenario, "nsp")
    port = free_ports(7)
    ends = Endpoints.from_port(port)
    addresses = "--input", ends.elements, "--output", ends.probe
    with (
        open_server(scenario, design, port=port) as server,
        started("array", name, "--set", "power.noise_dbm=-70", "--connect", *addresses) as array,
    ):
        array.line("Output")
        reading = next(server.readings())
    assert reading.sinr == pytest.approx(design.model.receiver_sinr, rel=0.05)


@pytest.mark.parametrize(
    ("name", "complaint"),
    [("office", "outside the room"), (ROOT / "tests/fixtures/rooms/office.toml", "has places")],
)
def test_a_probe_where_a_site_has_no_channel_is_refused(name, complaint):
    design = solve(name, "nsp")
    with pytest.raises(InputError, match=complaint), open_server(name, design, angle_deg=270):
        pass


# Moves the window's own slider whenever the file "angle" changes.
SLIDER = """
import pathlib, runpy, sys
from PyQt5 import Qt
def drag():
    for slider in Qt.QApplication.allWidgets():
        if isinstance(slider, Qt.QSlider) and (angle := pathlib.Path("angle").read_text()):
            slider.setValue(int(angle))
def run(application, run=Qt.QApplication.exec_):
    timer = Qt.QTimer(timeout=drag)
    timer.start(50)
    run()
Qt.QApplication.exec_ = run
sys.argv = sys.argv[1:]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


@pytest.mark.needs("grcc", "Xvfb")
def test_the_slider_dissolves_the_constellation(
    network, display, design_file, compiled, tmp_path, monkeypatch
):
    def settles_at(angle_deg, tolerance):
        (tmp_path / "angle").write_text(str(angle_deg))
        for _ in range(200):
            if np.frombuffer(ber.recv(), "<f4")[0] == pytest.approx(
                model_ber(angle_deg), tolerance
            ):
                while symbols.poll(0):
                    symbols.recv()
                points = np.frombuffer(b"".join(symbols.recv() for _ in range(4)), "<c8")
                return -np.mean(points**4).real  # 1 for clean QPSK, 0 for noise
        raise AssertionError(f"the BER is not the model's at {angle_deg} degrees")

    (tmp_path / "angle").write_text("")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))  # Qt saves the window's place
    with started("serve", "--design", design_file, "--port", free_ports(7)) as serve:
        parameters = printed_parameters(serve)["array_probe.grc"]
        ber, symbols = (
            network.connect(zmq.SUB, parameters[name])
            for name in ("ber_address", "symbols_address")
        )
        for subscriber in (ber, symbols):
            subscriber.subscribe(b"")
            subscriber.rcvtimeo = 1000 * PATIENCE_S
        script = compiled("array_probe")
        with run_python("-c", SLIDER, script, *flags(parameters), folder=tmp_path) as window:
            assert settles_at(90, tolerance=0.2) > 0.6
            assert settles_at(110, tolerance=0.01) < 0.6
            assert settles_at(60, tolerance=0.01) < 0.6
            assert window.process.poll() is None, window.output()


def test_the_flowgraphs_defaults_are_the_fixed_endpoints():
    def defaults(name):
        text = (packaged_folder() / f"{name}.grc").read_text()
        return tuple(re.findall(r"value: (tcp:\S+)", text))

    assert defaults("relay") == DEFAULT[:3]
    assert defaults("array_probe") == DEFAULT[3:]
    assert defaults("iio_transmitter") + defaults("iio_probe") == (DEFAULT.elements, DEFAULT.probe)
    assert all(address.startswith("tcp://127.0.0.1:") for address in DEFAULT)


def test_a_port_in_use_gives_exit_code_3(design_file):
    port = free_ports(7)
    with (
        socket.create_server(("127.0.0.1", port + 5)),
        started("serve", "--design", design_file, "--port", port) as serve,
    ):
        assert serve.finish() == 3
        assert f"{port + 5}: the port is in use" in serve.output


def test_a_reader_that_reads_nothing_is_named(network, monkeypatch):
    monkeypatch.setattr(server_module, "STALL_S", 0.2)
    with open_server(load_scenario(), paper_design(), port=free_ports(7)) as server:
        network.connect(zmq.PULL, server.endpoints.elements)
        with pytest.raises(DeviceError, match=r"stalled.*pass_tags.*\(vlen\) of 6"):
            next(server.readings())


def test_a_probe_with_a_pub_sink_is_named(network):
    with open_server(load_scenario(), paper_design(), port=free_ports(7)) as server:
        network.bind(zmq.PUB, server.endpoints.probe)
        with pytest.raises(DeviceError, match=r"another kind.*Use a ZMQ PUSH Sink"):
            next(server.readings())


@pytest.mark.parametrize("endpoint", ["elements", "relay_input"])
def test_a_sub_source_is_named(endpoint):
    """It speaks ZMTP 3.0 itself, as a real one would race to hang up first."""
    greeting = b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"NULL".ljust(52, b"\0")
    ready = b"\x05READY\x0bSocket-Type\0\0\0\x03SUB"
    with open_server(load_scenario(), paper_design(), port=free_ports(7)) as server:
        port = int(getattr(server.endpoints, endpoint).rpartition(":")[2])
        with socket.create_connection(("127.0.0.1", port)) as peer:
            peer.sendall(greeting + bytes([4, len(ready)]) + ready)
            with pytest.raises(DeviceError, match="Use a ZMQ PULL Source"):
                next(server.readings())


def test_the_array_names_a_pub_sender(network):
    ends = {"input_address": address_of(network.bind(zmq.PUB, ANY_LOOPBACK_PORT))}
    with (
        open_array(
            load_scenario(), connect=True, output_address=ANY_LOOPBACK_PORT, **ends
        ) as array,
        pytest.raises(DeviceError, match="Use a ZMQ PUSH Sink"),
    ):
        array.step()


def test_a_peer_that_hangs_up_first_gets_a_warning(network, caplog):
    port = int(address_of(network.bind(zmq.PULL, ANY_LOOPBACK_PORT)).rpartition(":")[2])
    socket.create_connection(("127.0.0.1", port)).close()
    wait_until(lambda: network.check_kinds() or "Use a ZMQ PUSH Sink" in caplog.text)


@pytest.mark.needs("grcc")
@pytest.mark.parametrize("modulation", ["16qam", "64qam"])
def test_qam_through_the_relay_flowgraph_meets_its_model(modulation, compiled, tmp_path):
    scenario = load_scenario().with_values({"waveform.modulation": modulation})
    with open_server(scenario, paper_design(), port=free_ports(7)) as server:
        names = "input_address", "weights_address", "output_address"
        parameters = flags(dict(zip(names, server.endpoints[:3], strict=True)))
        with run_python(compiled("relay"), *parameters, folder=tmp_path):
            readings = list(itertools.islice(server.readings(), 4))
    ber = sum(reading.errors for reading in readings) / sum(reading.bits for reading in readings)
    assert readings[0].ber_model > 20 * model_ber(90), "it is not QPSK's"
    assert ber == pytest.approx(readings[0].ber_model, rel=0.06)
    assert ber == pytest.approx(np.mean([reading.ber_sounded for reading in readings]), rel=0.1)
