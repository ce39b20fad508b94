"""ZeroMQ blocks that talk to gr-zeromq's: a PUSH sink and a PULL source, with back-pressure."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

import zmq

from dmrelay._errors import DeviceError, InputError
from dmrelay._stream import wire
from dmrelay._stream.pmt import MalformedError
from dmrelay._stream.wire import Block

ANY_LOOPBACK_PORT = "tcp://127.0.0.1:*"
MAX_MESSAGE_BYTES = 256 << 20
_QUEUED_MESSAGES = 8  # a socket's queue; beyond it the sender waits

Socket: TypeAlias = "zmq.Socket[bytes]"


class Network:
    """Makes sockets whose queues are short, and whose failures name the address."""

    def __init__(self, context: "zmq.Context[Socket]") -> None:
        self._context = context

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

    def _socket(self, kind: int) -> Socket:
        socket = self._context.socket(kind)
        socket.setsockopt(zmq.SNDHWM, _QUEUED_MESSAGES)
        socket.setsockopt(zmq.RCVHWM, _QUEUED_MESSAGES)
        socket.setsockopt(zmq.MAXMSGSIZE, MAX_MESSAGE_BYTES)
        socket.setsockopt(zmq.LINGER, 0)
        return socket


@contextmanager
def open_network() -> Iterator[Network]:
    """On exit every socket is closed, and its port is free."""
    context = zmq.Context()
    try:
        yield Network(context)
    finally:
        context.destroy()


def address_of(socket: Socket) -> str:
    """Where a socket is bound or connected, with a wildcard port resolved."""
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def can_send(socket: Socket, wait_s: float = 0.0) -> bool:
    """Whether a PUSH socket has a peer, and room in its queue."""
    return bool(socket.poll(round(1000 * wait_s), zmq.POLLOUT))


class Sink:
    """Sends blocks from a PUSH socket, as gr-zeromq's PUSH Sink does."""

    def __init__(self, socket: Socket, *, pass_tags: bool = True) -> None:
        self.socket = socket
        self.address = address_of(socket)
        self._offset = 0 if pass_tags else None

    def send(self, block: Block, *, wait: bool = True) -> None:
        """Queue a block. With no room or no peer, wait, or else raise DeviceError."""
        message = wire.encode(block, self._offset)
        try:
            self.socket.send(message, 0 if wait else zmq.DONTWAIT, copy=False)
        except zmq.Again as error:
            raise DeviceError(f"{self.address}: the peer has gone. Start it again.") from error
        if self._offset is not None:
            self._offset += len(block.samples)


class Source:
    """Receives blocks on a PULL socket, as gr-zeromq's PULL Source does, and refuses a gap."""

    def __init__(self, socket: Socket, channels: int, *, pass_tags: bool = True) -> None:
        self.socket = socket
        self.address = address_of(socket)
        self.channels = channels
        self._pass_tags = pass_tags
        self._next_offset: int | None = None

    def receive(self) -> Block:
        """Wait for the next block. Offset 0 starts a new stream, as a restarted sender does."""
        message = self.socket.recv(copy=False).buffer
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
        if offset is not None:
            self._next_offset = offset + len(block.samples)
        return block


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
