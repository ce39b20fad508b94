"""The array behind its sockets: simulated, and on emulated radios."""

import re
import signal
import struct
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from dmrelay import DeviceError, InputError, channel, channels, load_scenario, solve
from dmrelay._phy.randomness import Keystream
from dmrelay._relay.stream.gnuradio import run_python
from dmrelay._relay.stream.sockets import ANY_LOOPBACK_PORT, Sink, Source, address_of
from dmrelay._relay.stream.wire import Block, Tag
from dmrelay._units import from_db
from dmrelay._workflows.serve.array import open_array
from dmrelay._workflows.serve.endpoints import Endpoints
from tests.bench.hardware.rooms import assert_silent, emulated
from tests.relay.stream.support import (
    PATIENCE_S,
    flags,
    free_ports,
    printed_parameters,
    started,
    wait_until,
)
from tests.support import ROOT

ANY_PORTS = {"input_address": ANY_LOOPBACK_PORT, "output_address": ANY_LOOPBACK_PORT}
ONES = np.ones((100, 6), np.complex64)


@contextmanager
def array_command(network, *options):
    with started(
        "array", "--input", ANY_LOOPBACK_PORT, "--output", ANY_LOOPBACK_PORT, *options
    ) as (array):
        push, pull = (
            network.connect(kind, re.search(r"tcp:\S+", array.line(word))[0])
            for kind, word in ((zmq.PUSH, "Input"), (zmq.PULL, "Output"))
        )
        pull.rcvtimeo = 1000 * PATIENCE_S
        yield array, push, pull


@contextmanager
def linked_array(network, scenario=None):
    with open_array(scenario or load_scenario(), **ANY_PORTS) as array:
        sink = Sink(network.connect(zmq.PUSH, array.input_address))
        yield array, sink, Source(network.connect(zmq.PULL, array.output_address), 1)


def test_a_plain_client_steers_a_beam(network):
    elements, path_gain, noise_mw = np.arange(6) - 2.5, (80 / 10) ** -2, 0.1
    beam = 10 * np.exp(-1j * np.pi * elements * np.cos(np.radians(60)))
    with array_command(network, "--angles", "60,90", "--no-tags", "--sps", 4) as (
        array,
        push,
        pull,
    ):
        push.send(np.tile(beam, (50_000, 1)).astype("<c8").tobytes())
        heard = np.frombuffer(pull.recv(), "<c8").reshape(50_000, 2)
        array.process.send_signal(signal.SIGINT)
        assert array.finish() == 130
    expected = np.sqrt(path_gain / 6) * np.array([60, beam.sum()])
    assert heard.mean(axis=0) == pytest.approx(expected, abs=0.015)
    assert heard.var(axis=0) == pytest.approx(4 * noise_mw, rel=0.03)
    assert abs(np.corrcoef(heard.T)[0, 1]) < 0.02


def test_a_gap_ends_it_with_exit_code_3(network):
    with array_command(network) as (array, push, _):
        for offset in (0, 101):
            push.send(struct.pack("<HBQQ", 0x5FF0, 1, offset, 0) + ONES.tobytes())
        assert array.finish() == 3
        assert "gap in the stream: item 101 came where 100 was due" in array.output


def test_tags_come_through_and_a_missing_frame_is_refused(network):
    with linked_array(network) as (array, sink, source):
        for number in (4, 5, 0):
            tags = Tag(0, "frame", number), Tag(99, "note", ["gain", 1j])
            sink.send(Block(ONES, tags))
            array.step()
            assert source.receive().tags == tags
        sink.send(Block(ONES, (Tag(0, "frame", 2),)))
        with pytest.raises(DeviceError, match="frame 2 came after frame 0"):
            array.step()


def test_a_clock_that_holds_samples_back_loses_no_tag(network):
    scenario = load_scenario().with_values({"impairments.clock_offset_ppm": -500})
    with linked_array(network, scenario) as (array, sink, source):
        for samples in (ONES[:1], ONES):
            sink.send(Block(samples, (Tag(len(samples) - 1, "length", len(samples)),)))
            array.step()
        assert [tag.value for tag in source.receive().tags] == [1, 100]


def test_samples_that_are_not_finite_are_refused(network):
    with linked_array(network) as (array, sink, _):
        sink.send(Block(ONES * np.nan))
        with pytest.raises(DeviceError, match="not finite"):
            array.step()


def test_it_connects_to_a_sender_that_binds(network):
    push = network.bind(zmq.PUSH, ANY_LOOPBACK_PORT)
    ports = ANY_PORTS | {"input_address": address_of(push)}
    with open_array(load_scenario(), [0, 45, 90], **ports, connect=True) as array:
        source = Source(network.connect(zmq.PULL, array.output_address), 3)
        Sink(push).send(Block(ONES))
        array.step()
        assert source.receive().samples.shape == (100, 3)


@pytest.mark.parametrize(
    "options",
    [{"angles_deg": []}, {"angles_deg": [np.nan]}, {"samples_per_symbol": 0}],
    ids=str,
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError), open_array(load_scenario(), **ANY_PORTS, **options):
        pass


@pytest.mark.parametrize(
    "name", ["office", ROOT / "tests/fixtures/rooms/office.toml"], ids=["room", "table"]
)
def test_on_a_site_the_probe_stands_at_the_receiver(name, network):
    scenario = load_scenario(name)
    h = channel(scenario, scenario.receiver)
    with linked_array(network, scenario) as (array, sink, source):
        sink.send(Block((ONES * h / np.vdot(h, h)).astype(np.complex64)))
        array.step()
        assert source.receive().samples == pytest.approx(1, abs=0.01)
    with pytest.raises(InputError, match="angles"), open_array(name, [-90], **ANY_PORTS):
        pass


@pytest.mark.needs("libiio", "libad9361")
def test_a_clients_null_is_deep_on_radios_and_the_answer_is_in_the_models_units(network, tmp_path):
    scenario = load_scenario("bench-4")
    gains = channels(scenario, [90, 70], scenario.receiver.distance_m).conj()
    weights = np.linalg.pinv(gains)[:, 0]
    weights *= scenario.power.relay_mw**0.5 / np.linalg.norm(weights)
    sent = Keystream.seeded(0).gaussian(9001)
    with emulated("fmcomms5", tmp_path, probes=[90, 70]) as room:
        options = {"bench": room.path, "pass_tags": False, **ANY_PORTS}
        with open_array(scenario, [90, 70], **options) as array:
            push = network.connect(zmq.PUSH, array.input_address)
            pull = network.connect(zmq.PULL, array.output_address)
            push.send(np.outer(sent, weights).astype("<c8").tobytes())
            array.step()
            heard = np.frombuffer(pull.recv(), "<c8").reshape(len(sent), 2)
        assert_silent(room)
    beam, null = sent.conj() @ heard / np.vdot(sent, sent)
    assert beam == pytest.approx(gains[0] @ weights, rel=0.05)
    assert abs(null / beam) ** 2 < from_db(-25)
    assert heard[:, 1].var() == pytest.approx(2 * scenario.power.noise_mw, rel=0.3)


@pytest.mark.needs("grcc")
def test_a_users_file_crosses_the_relay_block_to_the_receiver_alone(
    compiled, tmp_path, monkeypatch
):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))  # Qt saves the window's place
    solve(load_scenario("bench-4")).save(tmp_path / "design.npz")
    content = bytes(range(256)) * 4

    def copy_at(angles):
        (tmp_path / "mine.bin").write_bytes(content)
        ends = Endpoints.from_port(free_ports(7))
        addresses = "--connect", "--input", ends.elements, "--output", ends.probe
        with started("array", "bench-4", "--angles", angles, *addresses) as array:
            array.line("noise_dbm")
            parameters = printed_parameters(array)["send_file.grc"]
            parameters |= {"input_address": ends.elements, "probe_address": ends.probe}
            script = compiled("send_file"), "--message=mine.bin", *flags(parameters)
            with run_python(*script, folder=tmp_path) as graph:
                wait_until(lambda: "wrong" in graph.output() or graph.process.poll() is not None)
                assert "of 8192 bits are wrong" in graph.output()
        return np.fromfile(tmp_path / "mine.bin.received", np.uint8)

    assert copy_at("90,60").tobytes() == content
    assert np.unpackbits(copy_at("60,90") ^ np.frombuffer(content, np.uint8)).mean() > 0.3
