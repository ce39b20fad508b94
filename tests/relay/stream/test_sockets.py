"""The ZeroMQ blocks, on real sockets."""

import threading
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
import zmq

from dmrelay import DeviceError, InputError
from dmrelay._relay.stream import loop, wire
from dmrelay._relay.stream.loop import Loop
from dmrelay._relay.stream.sockets import ANY_LOOPBACK_PORT, Sink, Source, address_of, can_send
from dmrelay._relay.stream.wire import Block, Tag
from tests.relay.stream.support import PATIENCE_S

FRAME = np.arange(80_000, dtype=np.float32).view(np.complex64).reshape(-1, 2)  # two messages


def link(network, channels=2, **options):
    push = network.bind(zmq.PUSH, ANY_LOOPBACK_PORT)
    pull = network.connect(zmq.PULL, address_of(push))
    assert can_send(push, PATIENCE_S)
    return Sink(push, **options), Source(pull, channels, **options)


@contextmanager
def loop_through(network, change):
    """A loop whose far end answers each block with the blocks `change(block)`."""
    (sink, far_source), (far_sink, source) = link(network), link(network)
    done = threading.Event()

    def answer():
        while not done.is_set():
            if far_source.socket.poll(20):
                for block in change(far_source.receive()):
                    while not (done.is_set() or can_send(far_sink.socket, 0.02)):
                        pass
                    if not done.is_set():
                        far_sink.send(block)

    thread = threading.Thread(target=answer)
    thread.start()
    try:
        yield Loop(sink, source)
    finally:
        done.set()
        thread.join()


def test_a_slow_reader_holds_the_sender_back_and_loses_nothing(network):
    sink, source = link(network)
    sent = 0
    while can_send(sink.socket, 0.2):
        sink.send(Block(FRAME + sent))
        sent += 1
        assert sent < 500, "the queue has no bound"
    for number in range(sent):
        assert np.array_equal(source.receive().samples, FRAME + number)


def test_a_gap_is_refused_and_a_restart_is_not(network):
    sink, source = link(network)
    for offset in (50, 54, 0, 8):
        sink.socket.send(wire.encode(Block(FRAME[:4]), offset))
    for _ in range(3):
        source.receive()
    with pytest.raises(DeviceError, match="gap in the stream: item 8 came where 4 was due"):
        source.receive()


@pytest.mark.parametrize(
    ("message", "pass_tags", "cause"),
    [
        (wire.encode(Block(FRAME[:4]), None), True, "Turn on .*pass_tags"),
        (wire.encode(Block(FRAME[:4]), 0), False, "Turn off .*pass_tags"),
        (wire.encode(Block(FRAME[:3, :1]), 0), True, r"not whole items.*\(vlen\) of 2"),
        (wire.encode(Block(FRAME[:4], (Tag(4, "k", 1),)), 0), True, "outside its 4 items"),
        (wire.encode(Block(FRAME[:4]), 0)[:10], True, "in the tag header"),
    ],
    ids=range(5),
)
def test_a_malformed_message_names_the_address_and_the_cause(network, message, pass_tags, cause):
    sink, source = link(network, pass_tags=pass_tags)
    sink.socket.send(message)
    with pytest.raises(DeviceError, match=f"{source.address}: malformed message: .*{cause}"):
        source.receive()


def test_a_port_in_use_is_a_fault_and_a_bad_address_is_bad_input(network):
    address = address_of(network.bind(zmq.PUSH, ANY_LOOPBACK_PORT))
    with pytest.raises(DeviceError, match=f"{address}: the port is in use"):
        network.bind(zmq.PUSH, address)
    with pytest.raises(InputError, match=r"5660: cannot open this address"):
        network.bind(zmq.PUSH, "127.0.0.1:5660")


def test_frames_come_back_whole_however_the_messages_are_cut(network):
    def recut(block):
        for start in range(0, len(block.samples), 999):
            tags = [replace(tag, index=tag.index - start) for tag in block.tags * 2]
            kept = tuple(tag for tag in tags if 0 <= tag.index < 999)
            yield Block(block.samples[start : start + 999], kept)

    with loop_through(network, recut) as carrier:
        for number in range(3):
            assert np.array_equal(carrier.carry(FRAME + number), FRAME + number)
        delayed = carrier.carry(FRAME, delay_samples=5)
        assert np.array_equal(delayed, np.pad(FRAME[5:], ((0, 5), (0, 0))))


def drop_a_sample(block):
    return [Block(block.samples[:-1], block.tags) if len(block.samples) == 16384 else block]


def renumber(block):
    return [
        Block(block.samples, tuple(Tag(tag.index, tag.key, tag.value + 1) for tag in block.tags))
    ]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (drop_a_sample, "frame 0 came back with 19999 of its 20000 samples"),
        (renumber, "frame 0 was due, but frame 1 came"),
        (lambda block: [Block(block.samples)], "frame 0 came back without its tags"),
    ],
    ids=["short", "misnumbered", "untagged"],
)
def test_a_damaged_frame_is_refused(network, change, cause):
    with loop_through(network, change) as carrier, pytest.raises(DeviceError, match=cause):
        carrier.carry(FRAME)


def test_a_dead_peer_is_named(network, monkeypatch):
    monkeypatch.setattr(loop, "STALL_S", 0.3)
    (sink, far_source), (_, source) = link(network), link(network)
    far_source.socket.close()
    with pytest.raises(DeviceError, match=r"stalled|has gone"):
        Loop(sink, source).carry(FRAME)


def test_a_peer_that_goes_just_before_a_send_gets_its_own_error(network, monkeypatch):
    def check_peer():
        raise DeviceError("its port is in use")

    sink = Sink(network.bind(zmq.PUSH, ANY_LOOPBACK_PORT))
    source = Source(network.bind(zmq.PULL, ANY_LOOPBACK_PORT), 2)
    answers = iter([(False, True), (False, False)])  # it had room for a moment
    monkeypatch.setattr(loop, "ready", lambda *_: next(answers))
    with pytest.raises(DeviceError, match="its port is in use"):
        Loop(sink, source, check_peer).carry(FRAME)
