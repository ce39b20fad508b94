"""Network addresses as users write them."""

import re
import socket

HOST = r"(?:\w[\w.-]*|\[[0-9a-f:]+(?:%\w+)?\])"
PORT = r"(?P<port>[1-9]\d{0,4})"


def matching(pattern: str, text: str) -> str | None:
    """`text`, stripped, if all of it is ASCII that fits `pattern`, and its `PORT` can exist."""
    found = re.fullmatch(pattern, text.strip(), re.ASCII | re.IGNORECASE)
    return found[0] if found and found[0].isascii() and int(found["port"] or 0) <= 65535 else None


def connect_to(address: str, timeout_s: float) -> socket.socket:
    """A TCP connection to HOST:PORT. Every failure is an OSError."""
    host, _, port = address.rpartition(":")
    try:
        return socket.create_connection((host.strip("[]"), int(port)), timeout_s)
    except UnicodeError as error:
        raise OSError("not a host's name") from error
