"""What turns the array: a rotator behind Hamlib's rotctld, or a person."""

import math
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, TextIO

from pydantic import AfterValidator, Field, field_validator

from dmrelay._errors import DeviceError
from dmrelay._files.schema import Table
from dmrelay._radio.addresses import HOST, PORT, matching

Turn = Callable[[float], float]
"""Goes to an angle in degrees, waits, and returns the angle that was reached."""

_REPLY_TIMEOUT_S, _POLL_S = 10.0, 0.02
_LONGEST_REPLY = 256


def _checked_address(text: str) -> str:
    if not (address := matching(f"{HOST}:{PORT}", text)):
        raise ValueError(f'cannot read {text[:80]!r}. Give host and port, as "127.0.0.1:4533".')
    return address


class PositionerTable(Table):
    """The positioner's own scale reads `offset_deg + direction * angle_deg`."""

    rotctld: Annotated[str, AfterValidator(_checked_address)] | None = None
    """With no address, the array is turned by hand."""
    offset_deg: float = Field(0.0, ge=-360, le=360)
    direction: int = Field(1, description="Give 1 or -1.")
    tolerance_deg: float = Field(0.5, ge=0.01, le=10)
    settle_s: float = Field(0.5, ge=0, le=600)
    stall_s: float = Field(5.0, ge=0.1, le=600)

    @field_validator("direction")
    @classmethod
    def _check_sign(cls, direction: int) -> int:
        if direction not in (1, -1):
            raise ValueError("not a sign. Give 1 or -1.")
        return direction


@contextmanager
def open_positioner(settings: PositionerTable) -> Iterator[Turn]:
    """Turns in the scenario's angles, whatever the positioner's own scale."""
    with _open_scale(settings) as go_to:

        def turn(angle_deg: float) -> float:
            asked_deg = settings.offset_deg + settings.direction * angle_deg
            miss_deg = _wrapped(go_to(asked_deg) - asked_deg)
            # A rotator reports two decimals, so a smaller miss is no miss.
            return round(angle_deg + settings.direction * round(miss_deg, 2), 9)

        yield turn


@contextmanager
def _open_scale(settings: PositionerTable) -> Iterator[Turn]:
    if settings.rotctld is None:
        yield _ask_for
        return
    host, _, port = settings.rotctld.rpartition(":")
    try:
        connection = socket.create_connection((host.strip("[]"), int(port)), _REPLY_TIMEOUT_S)
    except (OSError, UnicodeError) as error:
        raise DeviceError(
            f"the rotator at {settings.rotctld}: cannot connect: {error}. Start rotctld "
            "(Debian: libhamlib-utils), and check positioner.rotctld."
        ) from error
    with connection, connection.makefile("r", encoding="ascii", errors="replace") as replies:
        try:
            yield _Rotator(settings, connection, replies).go_to
        finally:
            with suppress(OSError):
                connection.sendall(b"S\n")  # an interrupted move must not go on unwatched


class _Rotator:
    def __init__(
        self, settings: PositionerTable, connection: socket.socket, replies: TextIO
    ) -> None:
        self._settings, self._connection, self._replies = settings, connection, replies
        self._name = f"the rotator at {settings.rotctld}"
        self._elevation_deg = self._position()[1]

    def go_to(self, azimuth_deg: float) -> float:
        # Rotators count from -180 or from 0, and refuse the same direction under another name.
        for name_deg in dict.fromkeys([azimuth_deg, azimuth_deg % 360, _wrapped(azimuth_deg)]):
            if (reply := self._ask(f"P {name_deg:.2f} {self._elevation_deg:.2f}")) == "RPRT 0":
                return self._wait_for(azimuth_deg)
        raise DeviceError(
            f"{self._name} refuses the azimuth {azimuth_deg:g} ({reply}). Check its limits, the "
            "sweep's angles, and positioner.offset_deg and direction."
        )

    def _wait_for(self, azimuth_deg: float) -> float:
        """To move is to reach new places, which a jittering sensor or a hunting motor does not."""
        settings = self._settings
        visited: set[float] = set()
        moved_s = time.monotonic()
        while True:
            at_deg = self._position()[0]
            if round(at_deg, 1) not in visited:
                visited.add(round(at_deg, 1))
                moved_s = time.monotonic()
            elif abs(_wrapped(at_deg - azimuth_deg)) <= settings.tolerance_deg:
                time.sleep(settings.settle_s)
                at_deg = self._position()[0]
                if abs(_wrapped(at_deg - azimuth_deg)) <= settings.tolerance_deg:
                    return at_deg
                moved_s += settings.settle_s
            if time.monotonic() - moved_s > settings.stall_s:
                raise DeviceError(
                    f"{self._name} stalled at azimuth {at_deg:g} on its way to {azimuth_deg:g}. "
                    "Check its power and for a caught cable. If it cannot stop closer, raise "
                    "positioner.tolerance_deg."
                )
            time.sleep(_POLL_S)

    def _position(self) -> tuple[float, float]:
        return self._degrees(self._ask("p")), self._degrees(self._ask(""))

    def _degrees(self, reply: str) -> float:
        if (value_deg := _read_degrees(reply)) is None:
            raise DeviceError(
                f"{self._name} gave {reply!r} for its position. Check that rotctld serves this "
                "port, and its cable to the rotator."
            )
        return value_deg

    def _ask(self, command: str) -> str:
        """The next line of the reply. With no command, the reply to the last one goes on."""
        try:
            if command:
                self._connection.sendall(f"{command}\n".encode())
            if not (line := self._replies.readline(_LONGEST_REPLY)):
                raise ConnectionError("closed by rotctld")
        except OSError as error:
            raise DeviceError(
                f"{self._name}: the connection was lost: {error}. Restart rotctld."
            ) from error
        return line.strip()


def _ask_for(reading_deg: float) -> float:
    while True:
        sys.stderr.write(
            f"Turn to {reading_deg:g} degrees and step back. Press Enter, or type the angle that "
            "the scale shows.\n"
        )
        sys.stderr.flush()
        if not (line := sys.stdin.readline(_LONGEST_REPLY) if sys.stdin else ""):
            raise DeviceError(
                "the array is turned by hand, and standard input has ended. Run this in a "
                "terminal, or give positioner.rotctld."
            )
        typed = line.strip().removesuffix("°").replace(",", ".")
        if (reached_deg := _read_degrees(typed) if typed else reading_deg) is not None:
            return reached_deg


def _read_degrees(text: str) -> float | None:
    try:
        value_deg = float(text)
    except ValueError:
        return None
    return value_deg if math.isfinite(value_deg) and abs(value_deg) <= 1080 else None


def _wrapped(angle_deg: float) -> float:
    return (angle_deg + 180) % 360 - 180
