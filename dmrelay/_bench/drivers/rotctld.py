"""A rotator behind Hamlib's rotctld. The azimuths 350 and -10 are a whole turn apart."""

import math
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from dmrelay._bench.drivers.positioner_driver import (
    LONGEST_LINE,
    Limits,
    PositionerTable,
    read_degrees,
    wrapped,
)
from dmrelay._errors import DeviceError

_REPLY_TIMEOUT_S, _STATE_TIMEOUT_S, _POLL_S = 10.0, 2.0, 0.02
_MOST_STATE_LINES = 20
_LEG_DEG = 120.0  # a controller that takes the shorter way round has no choice on such a leg
_EVIDENT_DEG = 3.0  # more than a sensor jitters
_ASTRAY_DEG = 10.0  # more than a motor coasts


@contextmanager
def open_rotator(settings: PositionerTable, address: str) -> Iterator["Rotator"]:
    # A server without the command may fall silent or hang up, so it gets a connection of its own.
    with _connection(address, _STATE_TIMEOUT_S) as (connection, replies):
        state = _read_state(connection, replies)
    with _connection(address, _REPLY_TIMEOUT_S) as (connection, replies):
        try:
            yield Rotator(settings, connection, replies, state)
        finally:
            with suppress(OSError):
                connection.sendall(b"S\n")  # an interrupted move must not go on unwatched


class Rotator:
    """A `PositionerDriver`."""

    def __init__(
        self,
        settings: PositionerTable,
        connection: socket.socket,
        replies: TextIO,
        state: dict[str, float],
    ) -> None:
        self._settings, self._connection, self._replies = settings, connection, replies
        self.name = f"the rotator at {settings.rotctld}"
        self._south_zero = bool(state.get("south_zero"))
        self.limits = _stated_limits(state)
        at_deg, self._elevation_deg = self._position()
        if self.limits and at_deg > self.limits.high_deg + _ASTRAY_DEG:
            at_deg -= 360  # it takes negative azimuths, and reports them from 0 to 360
        self.at_deg = at_deg

    def true_limits(self, claimed: Limits | None) -> Limits:
        """Back ends such as the GS-232's claim negative azimuths, and then add 360 to them."""
        if claimed is None:
            return Limits(-180, 180) if self._counts_below_zero(-180) else Limits(0, 360)
        if claimed.low_deg < 0 and not self._counts_below_zero(claimed.low_deg):
            return Limits(0, claimed.high_deg)
        return claimed

    def travel(self, azimuth_deg: float) -> None:
        start_deg = self.at_deg
        legs = max(1, math.ceil(abs(azimuth_deg - start_deg) / _LEG_DEG))
        for leg in range(1, legs + 1):
            target_deg = start_deg + (azimuth_deg - start_deg) * leg / legs
            if not self._head_for(target_deg):
                raise DeviceError(
                    f"{self.name} refuses the azimuth {target_deg:g}. Give its end stops as "
                    "positioner.limits_deg, and check offset_deg and direction."
                )
            self._wait_for(target_deg)

    def arrive(self, azimuth_deg: float, from_deg: float | None) -> float:
        if from_deg is not None:
            self.travel(from_deg)
        self.travel(azimuth_deg)
        time.sleep(self._settings.settle_s)
        self._wait_for(azimuth_deg)
        return self.at_deg

    def _counts_below_zero(self, lowest_deg: float) -> bool:
        """Ask for a negative azimuth, and stop as soon as it shows which way it sets off."""
        start_deg = self.at_deg
        if start_deg < -_EVIDENT_DEG or self._south_zero:
            return True
        if start_deg > 180:
            return False
        # Half a turn away, so that neither way round is longer, even if it cannot be stopped.
        near_deg = max(lowest_deg, -2 * _EVIDENT_DEG)
        far_deg = max(lowest_deg, min(near_deg, start_deg - 180))
        if start_deg - far_deg <= _EVIDENT_DEG:
            return False
        if not (self._head_for(far_deg) or self._head_for(near_deg)):
            return False
        give_up_s = time.monotonic() + self._settings.stall_s
        while abs(moved_deg := self._position()[0] - start_deg) < _EVIDENT_DEG:
            if time.monotonic() > give_up_s:
                self.travel(start_deg + _EVIDENT_DEG)  # a dead motor is not an end stop
                return False
            time.sleep(_POLL_S)
        self._ask("S")
        self.at_deg = self._position()[0]
        return moved_deg < 0

    def _head_for(self, azimuth_deg: float) -> bool:
        return self._ask(f"P {azimuth_deg:.2f} {self._elevation_deg:.2f}") == "RPRT 0"

    def _wait_for(self, azimuth_deg: float) -> None:
        """To move is to reach new places, which a jittering sensor or a hunting motor does not."""
        settings = self._settings
        middle_deg, half_deg = (azimuth_deg + self.at_deg) / 2, abs(azimuth_deg - self.at_deg) / 2
        visited = {round(self.at_deg, 1)}
        moved_s = time.monotonic()
        while True:
            self.at_deg = middle_deg + wrapped(self._position()[0] - middle_deg)
            if abs(self.at_deg - middle_deg) > half_deg + _ASTRAY_DEG + settings.tolerance_deg:
                self._ask("S")
                raise DeviceError(
                    f"{self.name} left its path to azimuth {azimuth_deg:g}, and was stopped at "
                    f"{self.at_deg:g}. It may take the long way round an end stop: check the "
                    "cables, and give its end stops as positioner.limits_deg."
                )
            if round(self.at_deg, 1) not in visited:
                visited.add(round(self.at_deg, 1))
                moved_s = time.monotonic()
            elif abs(self.at_deg - azimuth_deg) <= settings.tolerance_deg:
                return
            if time.monotonic() - moved_s > settings.stall_s:
                raise DeviceError(
                    f"{self.name} stalled at azimuth {self.at_deg:g} on its way to "
                    f"{azimuth_deg:g}. Check its power and for a caught cable. If that is an end "
                    "stop, give positioner.limits_deg; if it cannot stop closer, raise "
                    "positioner.tolerance_deg."
                )
            time.sleep(_POLL_S)

    def _position(self) -> tuple[float, float]:
        return self._degrees(self._ask("p")), self._degrees(self._ask(""))

    def _degrees(self, reply: str) -> float:
        if (value_deg := read_degrees(reply)) is None:
            raise DeviceError(
                f"{self.name} gave {reply!r} for its position. Check that rotctld serves this "
                "port, and its cable to the rotator."
            )
        return value_deg

    def _ask(self, command: str) -> str:
        """The next line of the reply. With no command, the reply to the last one goes on."""
        try:
            if command:
                self._connection.sendall(f"{command}\n".encode())
            if not (line := self._replies.readline(LONGEST_LINE)):
                raise ConnectionError("closed by rotctld")
        except OSError as error:
            raise DeviceError(
                f"{self.name}: the connection was lost: {error}. Restart rotctld."
            ) from error
        return line.strip()


@contextmanager
def _connection(address: str, timeout_s: float) -> Iterator[tuple[socket.socket, TextIO]]:
    host, _, port = address.rpartition(":")
    try:
        connection = socket.create_connection((host.strip("[]"), int(port)), _REPLY_TIMEOUT_S)
    except (OSError, UnicodeError) as error:
        raise DeviceError(
            f"the rotator at {address}: cannot connect: {error}. Start rotctld "
            "(Debian: libhamlib-utils), and check positioner.rotctld."
        ) from error
    connection.settimeout(timeout_s)
    with connection, connection.makefile("r", encoding="ascii", errors="replace") as replies:
        yield connection, replies


def _read_state(connection: socket.socket, replies: TextIO) -> dict[str, float]:
    """The numbers of `\\dump_state`. Older servers give them in this order, and with no names."""
    in_order = iter(("version", "model", "min_az", "max_az"))
    state: dict[str, float] = {}
    with suppress(OSError):
        connection.sendall(b"\\dump_state\n")
        for _line in range(_MOST_STATE_LINES):
            name, _, value = replies.readline(LONGEST_LINE).strip().rpartition("=")
            if value in ("", "done") or value.startswith("RPRT"):
                break
            name = name or next(in_order, "")
            if (number := read_degrees(value)) is not None:
                state[name] = number
    return state


def _stated_limits(state: dict[str, float]) -> Limits | None:
    low_deg, high_deg = state.get("min_az", math.inf), state.get("max_az", -math.inf)
    if state.get("south_zero"):  # Hamlib adds 180 below an azimuth of 180, and takes it off above
        low_deg, high_deg = max(low_deg, 0) - 180, min(high_deg - 180, 179.99)
    return Limits(low_deg, high_deg) if low_deg < high_deg else None
