"""The server rtl_tcp in front of one emulated dongle, after osmocom's rtl_tcp.c.

It streams in real time to one client, and queues the blocks that the client has not yet read.
"""

import selectors
import socket
import socketserver
import struct
import threading
import time
from collections import deque

from dmrelay._emulator.dongle import BLOCK_SAMPLES, GAINS_DB, Block, Command, Dongle
from dmrelay._emulator.server import LoopbackServer

_COMMAND = struct.Struct(">Bi")
_R820T = 5
_SILENCE_S = 5.0  # after this long with no samples from the dongle, rtl_tcp hangs up


class RtlTcpServer(LoopbackServer):
    def __init__(self, radio: Dongle) -> None:
        super().__init__(_RtlTcpSession)
        self.radio = radio
        self.greeting = struct.pack(">4sII", b"RTL0", _R820T, len(GAINS_DB))
        self.most_blocks = 500
        self.turn = threading.Lock()
        """A second client is connected, and hears nothing until the first has left."""

    @property
    def uri(self) -> str:
        return f"rtl_tcp:{self.address}"


class _RtlTcpSession(socketserver.BaseRequestHandler):
    server: RtlTcpServer
    request: socket.socket

    def handle(self) -> None:
        with self.server.turn, selectors.DefaultSelector() as selector:
            self._dongle = dongle = self.server.radio
            self._queue: deque[Block] = deque(maxlen=self.server.most_blocks)
            self._commands, self._unsent = b"", memoryview(self.server.greeting)
            self.request.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2 * BLOCK_SAMPLES)
            self.request.setblocking(False)
            selector.register(self.request, selectors.EVENT_READ)
            with dongle.lock:
                dongle.start()
            while self._fill_one_block(selector):
                pass

    def _fill_one_block(self, selector: selectors.BaseSelector) -> bool:
        """Serve the client for as long as a block takes. Returns whether to go on."""
        dongle = self._dongle
        with dongle.lock:
            block, stall_s = dongle.next_block(), dongle.stall.remaining_s()
            block_s = BLOCK_SAMPLES / dongle.settings[Command.RATE]
        full_s = time.monotonic() + (min(stall_s, _SILENCE_S) or block_s)
        while (left_s := full_s - time.monotonic()) > 0:
            writing = selectors.EVENT_WRITE if self._unsent or self._queue else 0
            selector.modify(self.request, selectors.EVENT_READ | writing)
            for _, events in selector.select(left_s):
                if events & selectors.EVENT_READ and not self._take_commands():
                    return False
                if events & selectors.EVENT_WRITE:
                    self._send()
        if not stall_s:
            self._queue.append(block)
        return stall_s < _SILENCE_S

    def _take_commands(self) -> bool:
        self._commands += (arrived := self.request.recv(4096))
        whole = len(self._commands) // _COMMAND.size * _COMMAND.size
        with self._dongle.lock:
            for command, value in _COMMAND.iter_unpack(self._commands[:whole]):
                self._dongle.obey(command, value)
        self._commands = self._commands[whole:]
        return bool(arrived)

    def _send(self) -> None:
        if not self._unsent:
            with self._dongle.lock:
                self._unsent = memoryview(self._dongle.samples_of(self._queue.popleft()))
        self._unsent = self._unsent[self.request.send(self._unsent) :]
