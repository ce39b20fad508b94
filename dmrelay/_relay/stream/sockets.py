"""ZeroMQ blocks that talk to gr-zeromq's: a PUSH sink and a PULL source, with back-pressure."""

import errno
import logging
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeAlias

import zmq

from dmrelay._errors import DeviceError, InputError
from dmrelay._relay.stream import wire
from dmrelay._relay.stream.pmt import MalformedError
from dmrelay._relay.stream.wire import Block

_log = logging.getLogger(__name__)

ANY_LOOPBACK_PORT = "tcp://127.0.0.1:*"
MAX_MESSAGE_BYTES = 256 << 20
TICK_S = 0.1
"""Every wait goes in steps of this, since a signal does not always end a blocking call."""
_QUEUED_MESSAGES = 8  # a socket's queue; beyond it the sender waits
_KINDS: dict[object, tuple[str, str]] = {
    zmq.PULL: ("PUB Sink", "PUSH Sink"),
    zmq.PUSH: ("SUB Source", "PULL Source"),
}
_HANDSHAKE_EVENTS = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED,
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL,
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL,
)

Socket: TypeAlias = "zmq.Socket[bytes]"


class Peers:
    """Counts who is connected to a socket, which a full queue hides from `can_send`."""

    def __init__(self, events: Socket) -> None:
        self._events = events
        self._counts: Counter[int] = Counter()

    @property
    def present(self) -> int:
        departed = self.departed
        return self._counts[zmq.EVENT_ACCEPTED] - departed

    @property
    def departed(self) -> int:
        while self._events.poll(0):
            event, _address = self._events.recv_multipart()  # pyzmq's own parser imports asyncio
            self._counts[int.from_bytes(event[:2], sys.byteorder)] += 1
        return self._counts[zmq.EVENT_DISCONNECTED]

    @property
    def mismatched(self) -> bool:
        """libzmq drops a peer of the wrong kind, and says neither that it failed nor succeeded."""
        departed = self.departed
        return departed > sum(self._counts[event] for event in _HANDSHAKE_EVENTS)

    @property
    def hung_up(self) -> bool:
        """Whether a peer left in the middle of its handshake."""
        return bool(self.departed and self._counts[zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL])


class Network:
    """Makes sockets whose queues are short, and whose failures name the address."""

    def __init__(self, context: "zmq.Context[Socket]", stack: ExitStack) -> None:
        self._context = context
        self._stack = stack
        self.peers: dict[Socket, Peers] = {}
        """Of each PUSH and PULL socket."""
        self._warned: set[Socket] = set()

    def bind(self, kind: int, address: str) -> Socket:
        socket = self._socket(kind)
        with _explained(address):
            socket.bind(address)
        return socket

    def connect(self, kind: int, address: str) -> Socket:
        socket = self._socket(kind)
        with _explained(address):
            socket.connect(address)
        return socket

    def check_kinds(self) -> None:
        """Raise if a peer came with a socket of another kind, as nothing would ever flow.

        One that notices first just hangs up, as a port scanner would, which is worth a warning.
        """
        for socket, peers in self.peers.items():
            if peers.mismatched:
                raise DeviceError(_wrong_kind(socket, "the peer's socket is"))
            if peers.hung_up and socket not in self._warned:
                self._warned.add(socket)
                _log.warning("%s", _wrong_kind(socket, "a peer hung up at once. Its socket may be"))

    def _socket(self, kind: int) -> Socket:
        socket = self._stack.enter_context(self._context.socket(kind))
        socket.setsockopt(zmq.SNDHWM, _QUEUED_MESSAGES)
        socket.setsockopt(zmq.RCVHWM, _QUEUED_MESSAGES)
        socket.setsockopt(zmq.MAXMSGSIZE, MAX_MESSAGE_BYTES)
        socket.setsockopt(zmq.LINGER, 0)
        if kind in _KINDS:
            wanted = zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED | sum(_HANDSHAKE_EVENTS)
            events = socket.get_monitor_socket(wanted)
            self._stack.callback(events.close, linger=0)
            self._stack.callback(_stop_events, socket)
            self.peers[socket] = Peers(events)
        return socket


def _stop_events(socket: Socket) -> None:
    """An event with no reader blocks libzmq."""
    if not socket.closed:
        socket.disable_monitor()


@contextmanager
def open_network() -> Iterator[Network]:
    """On exit every socket is closed, and its port is free."""
    with zmq.Context() as context, ExitStack() as stack:
        yield Network(context, stack)


def address_of(socket: Socket) -> str:
    """Where a socket is bound or connected, with a wildcard port resolved."""
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def can_send(socket: Socket, wait_s: float = 0.0) -> bool:
    """Whether a PUSH socket has a peer, and room in its queue."""
    return bool(socket.poll(round(1000 * wait_s), zmq.POLLOUT))


def ready(source: Socket, sink: "Socket | None", wait_s: float) -> tuple[bool, bool]:
    """Wait until `source` can be read or `sink` written, and say which."""
    readable, writable, _ = zmq.select([source], [sink] if sink else [], [], wait_s)
    return bool(readable), bool(writable)


class Sink:
    """Sends blocks from a PUSH socket, as gr-zeromq's PUSH Sink does. A wait calls `idle`."""

    def __init__(
        self, socket: Socket, *, pass_tags: bool = True, idle: Callable[[], None] = lambda: None
    ) -> None:
        self.socket = socket
        self._idle = idle
        self.address = address_of(socket)
        self._offset = 0 if pass_tags else None

    def send(self, block: Block, *, wait: bool = True) -> None:
        """Queue a block. With no room or no peer, wait, or else raise DeviceError."""
        message = wire.encode(block, self._offset)
        while True:
            try:
                self.socket.send(message, zmq.DONTWAIT)
                break
            except zmq.Again as error:
                if not wait:
                    problem = f"{self.address}: the peer has gone. Start it again."
                    raise DeviceError(problem) from error
            if not can_send(self.socket, TICK_S):
                self._idle()
        if self._offset is not None:
            self._offset += len(block.samples)


class Source:
    """Receives blocks on a PULL socket, as gr-zeromq's PULL Source does, and refuses a gap."""

    def __init__(
        self,
        socket: Socket,
        channels: int,
        *,
        pass_tags: bool = True,
        idle: Callable[[], None] = lambda: None,
    ) -> None:
        self.socket = socket
        self._idle = idle
        self.address = address_of(socket)
        self.channels = channels
        self.streams = 0
        """How many streams have begun at offset 0."""
        self._pass_tags = pass_tags
        self._next_offset: int | None = None

    def receive(self) -> Block:
        """Wait for the next block. Offset 0 starts a new stream, as a restarted sender does."""
        while not self.socket.poll(round(1000 * TICK_S)):
            self._idle()
        # A copy, since pyzmq's frames swallow a Ctrl-C that arrives while one is freed.
        message = self.socket.recv()
        try:
            block, offset = wire.decode(message, self.channels, pass_tags=self._pass_tags)
        except MalformedError as error:
            raise DeviceError(f"{self.address}: malformed message: {error}.") from error
        if offset and self._next_offset not in (None, offset):
            raise DeviceError(
                f"{self.address}: gap in the stream: item {offset} came where {self._next_offset} "
                f"was due. Check that the sender's vector length (vlen) is {self.channels}, and "
                "that nothing else reads from it."
            )
        if offset == 0:
            self.streams += 1
        if offset is not None:
            self._next_offset = offset + len(block.samples)
        return block


def _wrong_kind(socket: Socket, finding: str) -> str:
    wrong, right = _KINDS[socket.getsockopt(zmq.TYPE)]
    return (
        f"{address_of(socket)}: {finding} of another kind, such as a ZMQ {wrong}. Use a ZMQ "
        f"{right}. PUB and SUB drop samples without a word, so no count can rest on them."
    )


@contextmanager
def _explained(address: str) -> Iterator[None]:
    try:
        yield
    except zmq.ZMQError as error:
        if error.errno == errno.EADDRINUSE:
            raise DeviceError(
                f"{address}: the port is in use. Stop the program that holds it, or choose another."
            ) from error
        raise InputError(
            f"{address}: cannot open this address: {zmq.strerror(error.errno or 0)}. "
            "Give one such as tcp://127.0.0.1:5660."
        ) from error
