"""The simulated array as a process of its own."""

import re
import signal
import struct
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from dmrelay import DeviceError, InputError, load_scenario
from dmrelay._relay.stream.sockets import ANY_LOOPBACK_PORT, Sink, Source, address_of
from dmrelay._relay.stream.wire import Block, Tag
from dmrelay._workflows.serve.array import open_array
from tests.relay.stream.support import PATIENCE_S, started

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
            tags = Tag(0, "frame", number), Tag(99, "note", {"gain": 0.5})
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
