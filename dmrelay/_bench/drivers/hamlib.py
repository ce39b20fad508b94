"""The line protocol of Hamlib's rotctld, and what its error codes mean."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from dmrelay._bench.drivers.addresses import connect_to
from dmrelay._bench.drivers.positioner_driver import LONGEST_LINE
from dmrelay._errors import DeviceError

DONE, REFUSED = "RPRT 0", "RPRT -1"
UNSUPPORTED = ("RPRT -4", "RPRT -11")

_REPLY_TIMEOUT_S, _STATE_TIMEOUT_S = 10.0, 2.0
_MOST_STATE_LINES, _ATTEMPTS = 20, 3
_CHECK_LINK = "Check the controller's power and serial cable, and rotctld's -m, -r and -s."
_CHECK_MODEL = "Check rotctld's model (-m) and its settings (-C)."
# From rig.h. The first kind may pass, so the command is sent again.
_PASSING = {
    "RPRT -5": "its controller timed out",
    "RPRT -6": "input/output to its controller failed",
    "RPRT -8": "its controller's reply made no sense",
    "RPRT -14": "its bus is busy",
}
_LASTING = {
    REFUSED: "a value is invalid",
    "RPRT -2": "its configuration is invalid",
    "RPRT -7": "Hamlib had an internal error",
    "RPRT -9": "its controller rejected the command",
    **dict.fromkeys(UNSUPPORTED, "its back end lacks the command"),
}


class Session:
    """One connection to rotctld."""

    def __init__(self, address: str, connection: socket.socket, replies: TextIO) -> None:
        self.name = f"the rotator at {address}"
        self._connection, self._replies = connection, replies

    def ask(self, command: str) -> str:
        """The first line of the reply."""
        for _ in range(_ATTEMPTS):
            if (reply := self.next_line(command)) not in _PASSING:
                break
        return reply

    def next_line(self, command: str = "") -> str:
        try:
            if command:
                self._connection.sendall(f"{command}\n".encode())
            if not (line := self._replies.readline(LONGEST_LINE)):
                raise ConnectionError("closed by rotctld")
        except TimeoutError as error:
            raise DeviceError(
                f"{self.name}: no answer within {self._connection.gettimeout():g} s. {_CHECK_LINK}"
            ) from error
        except OSError as error:
            raise DeviceError(
                f"{self.name}: the connection was lost: {error}. Restart rotctld."
            ) from error
        return line.strip()

    def failure(self, doing: str, reply: str) -> DeviceError:
        """The error for a reply that is not the one expected."""
        if cause := _PASSING.get(reply) or _LASTING.get(reply):
            remedy = _CHECK_LINK if reply in _PASSING else _CHECK_MODEL
            return DeviceError(f"{self.name} could not {doing}: {cause} ({reply}). {remedy}")
        return DeviceError(
            f"{self.name} could not {doing}: it answered {reply!r}. Check that rotctld serves "
            "this port."
        )


@contextmanager
def open_session(address: str, timeout_s: float | None = None) -> Iterator[Session]:
    try:
        connection = connect_to(address, _REPLY_TIMEOUT_S)
    except OSError as error:
        raise DeviceError(
            f"the rotator at {address}: cannot connect: {error}. Start rotctld "
            "(Debian: libhamlib-utils), and check positioner.rotctld."
        ) from error
    connection.settimeout(timeout_s or _REPLY_TIMEOUT_S)
    with connection, connection.makefile("r", encoding="ascii", errors="replace") as replies:
        yield Session(address, connection, replies)


def read_state(address: str) -> dict[str, str]:
    """The values of `\\dump_state`. Older servers give them in this order, and with no names."""
    in_order = iter(("version", "model", "min_az", "max_az", "min_el", "max_el"))
    state: dict[str, str] = {}
    # A server without the command may fall silent or hang up, so it gets a connection of its own.
    with open_session(address, _STATE_TIMEOUT_S) as session, suppress(DeviceError):
        for command in ["\\dump_state"] + [""] * _MOST_STATE_LINES:
            name, _, value = session.next_line(command).rpartition("=")
            if value in ("", "done") or value.startswith("RPRT"):
                break
            state[name or next(in_order, "")] = value
    return state
