"""A threaded TCP server on loopback whose connections can be cut, and whose streams can stall."""

import socket
import socketserver
import sys
import threading
import time
from contextlib import suppress
from typing import Any, Self

HOST = "127.0.0.1"


class LoopbackServer(socketserver.ThreadingTCPServer):
    """Serves on a free port for as long as its `with` block lasts."""

    daemon_threads = True

    def __init__(self, handler: type[socketserver.BaseRequestHandler]) -> None:
        super().__init__((HOST, 0), handler)
        self._connections: set[socket.socket] = set()
        self.plugged_in = True

    @property
    def address(self) -> str:
        return f"{HOST}:{self.server_address[1]}"

    def __enter__(self) -> Self:
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.drop_connections()
        self.server_close()

    def drop_connections(self) -> None:
        for connection in list(self._connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def unplug(self) -> None:
        """Hang up on every client, now and until `plugged_in` is set again."""
        self.plugged_in = False
        self.drop_connections()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self.plugged_in

    def process_request(self, request: Any, client_address: Any) -> None:
        request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._connections.add(request)
        super().process_request(request, client_address)

    def close_request(self, request: Any) -> None:
        self._connections.discard(request)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a client may leave at any moment
            super().handle_error(request, client_address)


class Stall:
    """A stream that stands still for a while, as on a busy USB port."""

    _due_s = 0.0
    _ends_s = 0.0

    def begin(self, duration_s: float) -> None:
        """The time counts from when a client next waits for samples."""
        self._due_s = duration_s

    def remaining_s(self) -> float:
        if self._due_s:
            self._ends_s = time.monotonic() + self._due_s
            self._due_s = 0.0
        return max(0.0, self._ends_s - time.monotonic())
