"""A rotator behind Hamlib's rotctld. The azimuths 350 and -10 are a whole turn apart."""

import math
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from time import monotonic, sleep
from typing import TextIO

from dmrelay._bench.drivers.addresses import connect_to
from dmrelay._bench.drivers.positioner_driver import (
    LONGEST_LINE,
    EndStops,
    PositionerTable,
    read_degrees,
)
from dmrelay._errors import DeviceError
from dmrelay._units import wrap_deg

_POLL_S = 0.02
_LEG_DEG = 120.0  # a controller that takes the shorter way round has no choice on such a leg
_EVIDENT_DEG = 3.0  # more than a sensor jitters
_ASTRAY_DEG = 10.0  # more than a motor coasts

_DONE = "RPRT 0"
_REFUSED = "RPRT -1"
_UNSUPPORTED = ("RPRT -4", "RPRT -11")
_REPLY_TIMEOUT_S = 10.0
_STATE_TIMEOUT_S = 2.0
_MOST_STATE_LINES = 20
_ATTEMPTS = 3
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
    _REFUSED: "a value is invalid",
    "RPRT -2": "its configuration is invalid",
    "RPRT -7": "Hamlib had an internal error",
    "RPRT -9": "its controller rejected the command",
    **dict.fromkeys(_UNSUPPORTED, "its back end lacks the command"),
}


class _RotctldConnection:
    """One connection to rotctld."""

    def __init__(self, address: str, connection: socket.socket, replies: TextIO) -> None:
        self.name = f"the rotator at {address}"
        self._connection = connection
        self._replies = replies

    def ask(self, command: str) -> str:
        """The first line of the reply."""
        for _ in range(_ATTEMPTS):
            reply = self.next_line(command)
            if reply not in _PASSING:
                break
        return reply

    def next_line(self, command: str = "") -> str:
        try:
            if command:
                self._connection.sendall(f"{command}\n".encode())
            line = self._replies.readline(LONGEST_LINE)
            if not line:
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
        failed = f"{self.name} could not {doing}"
        if reply in _PASSING:
            return DeviceError(f"{failed}: {_PASSING[reply]} ({reply}). {_CHECK_LINK}")
        if reply in _LASTING:
            return DeviceError(f"{failed}: {_LASTING[reply]} ({reply}). {_CHECK_MODEL}")
        return DeviceError(f"{failed}: it answered {reply!r}. Check that rotctld serves this port.")


@contextmanager
def _connected(address: str, timeout_s: float | None = None) -> Iterator[_RotctldConnection]:
    try:
        connection = connect_to(address, _REPLY_TIMEOUT_S)
    except OSError as error:
        raise DeviceError(
            f"the rotator at {address}: cannot connect: {error}. Start rotctld "
            "(Debian: libhamlib-utils), and check positioner.rotctld."
        ) from error
    connection.settimeout(timeout_s or _REPLY_TIMEOUT_S)
    with connection, connection.makefile("r", encoding="ascii", errors="replace") as replies:
        yield _RotctldConnection(address, connection, replies)


def _read_state(address: str) -> dict[str, str]:
    """The values of `\\dump_state`. Older servers give them in this order, and with no names."""
    in_order = iter(("version", "model", "min_az", "max_az", "min_el", "max_el"))
    state: dict[str, str] = {}
    # A server without the command may fall silent or hang up, so it gets a connection of its own.
    with _connected(address, _STATE_TIMEOUT_S) as session, suppress(DeviceError):
        for command in ["\\dump_state"] + [""] * _MOST_STATE_LINES:
            name, _, value = session.next_line(command).rpartition("=")
            if value in ("", "done") or value.startswith("RPRT"):
                break
            state[name or next(in_order, "")] = value
    return state


@contextmanager
def open_rotator(settings: PositionerTable, address: str) -> Iterator["Rotator"]:
    state = _read_state(address)
    with _connected(address) as session:
        rotator = Rotator(settings, session, state)
        try:
            yield rotator
        finally:
            # An interrupted move must not go on unwatched. Its replies may still be on their way.
            if rotator.moving:
                with suppress(DeviceError), _connected(address) as rotator.session:
                    rotator.stop()


class Rotator:
    """It turns the azimuth, and leaves the elevation where it is. `limits` are as it states."""

    def __init__(
        self, settings: PositionerTable, session: _RotctldConnection, state: Mapping[str, str]
    ) -> None:
        self._settings = settings
        self.session = session
        self.name = session.name
        self.moving = False
        self._south_zero = state.get("south_zero", "0") != "0"
        self.limits = _stated(state, "az")
        if self.limits and self._south_zero:  # Hamlib adds 180 below 180, and takes it off above
            low_deg, high_deg = self.limits
            self.limits = EndStops(max(low_deg, 0) - 180, min(high_deg - 180, 179.99))
        if self.limits and self.limits.low_deg >= self.limits.high_deg:
            self.limits = None
        at_deg, elevation = self._position()
        if self.limits and at_deg > self.limits.high_deg + _ASTRAY_DEG:
            at_deg -= 360  # it takes negative azimuths, and reports them from 0 to 360
        self.at_deg = at_deg
        self._elevations = _stated(state, "el")
        self._elevation_deg = self._elevation_to_keep(elevation, state.get("rot_type") == "Az")

    def true_limits(self, claimed: EndStops | None) -> EndStops:
        """The readings that follow each other without a jump. This may move it a little.

        Back ends such as the GS-232's claim negative azimuths, and then add 360 to them.
        """
        if claimed is None:
            return EndStops(-180, 180) if self._counts_below_zero(-180) else EndStops(0, 360)
        if claimed.low_deg < 0 and not self._counts_below_zero(claimed.low_deg):
            return EndStops(0, claimed.high_deg)
        return claimed

    def travel(self, azimuth_deg: float) -> None:
        start_deg = self.at_deg
        legs = max(1, math.ceil(abs(azimuth_deg - start_deg) / _LEG_DEG))
        for leg in range(1, legs + 1):
            target_deg = start_deg + (azimuth_deg - start_deg) * leg / legs
            if not self._head_for(target_deg):
                raise DeviceError(self._refusal(target_deg))
            self._wait_for(target_deg)

    def arrive(self, azimuth_deg: float, from_deg: float | None) -> float:
        """Go there by way of `from_deg`, come to rest, and return the reading."""
        if from_deg is not None:
            self.travel(from_deg)
        self.travel(azimuth_deg)
        sleep(self._settings.settle_s)
        self._wait_for(azimuth_deg)
        return self.at_deg

    def stop(self) -> bool:
        """Whether it agreed to. One that has no command for it is sent to where it is."""
        stopped = self.session.ask("S") == _DONE or self._head_for(self._position()[0])
        self.moving = not stopped
        return stopped

    def _elevation_to_keep(self, reported: str, one_axis: bool) -> float:
        """Every move has to give an elevation, which Hamlib checks even if nothing can tilt."""
        limits = self._elevations
        if limits and (one_axis or limits.low_deg == limits.high_deg):
            return limits.low_deg
        elevation_deg = self._degrees(reported)
        if limits and limits.hold(elevation_deg) and elevation_deg > 90 + _EVIDENT_DEG:
            raise DeviceError(
                f"{self.name} is flipped over: its elevation is {elevation_deg:g} degrees, so the "
                "array faces away from the azimuth that it reports. Bring the elevation below 90."
            )
        if limits and limits.hold(elevation_deg, spare_deg=_EVIDENT_DEG):
            return limits.clip(elevation_deg)
        return elevation_deg  # under rotctld -O the stated limits are wrong, and this may do

    def _refusal(self, azimuth_deg: float) -> str:
        """Hamlib does not say which of its limits a move is beyond."""
        elevation_deg = self._elevation_deg
        refusal = f"refuses the azimuth {azimuth_deg:g}"
        if self._elevations and not self._elevations.hold(elevation_deg):
            return (
                f"{self.name} refuses to move: its elevation is {elevation_deg:g} degrees, and "
                f"its limits are {self._elevations}. Level it, or set rotctld's -C min_el and "
                "max_el to take that in."
            )
        if self.limits and self.limits.hold(azimuth_deg):
            return (
                f"{self.name} {refusal}, though it states limits of {self.limits}. They are wrong "
                "if rotctld runs with -o: start it without, and give the offset as "
                "positioner.offset_deg. Otherwise give positioner.limits_deg."
            )
        if not self._elevations and not 0 <= elevation_deg <= 90:
            refusal += f", or its own elevation of {elevation_deg:g} degrees"
        return (
            f"{self.name} {refusal}. Give its end stops as positioner.limits_deg, and check "
            "offset_deg and direction."
        )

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
            if self._elevations and not self._elevations.hold(self._elevation_deg):
                self.travel(start_deg)  # if it refuses even this, the elevation is the cause
            return False
        give_up_s = monotonic() + self._settings.stall_s
        while abs(moved_deg := self._position()[0] - start_deg) < _EVIDENT_DEG:
            if monotonic() > give_up_s:
                self.travel(start_deg + _EVIDENT_DEG)  # a dead motor is not an end stop
                return False
            sleep(_POLL_S)
        self.stop()
        self.at_deg = self._position()[0]
        return moved_deg < 0

    def _head_for(self, azimuth_deg: float) -> bool:
        """Whether the position is within Hamlib's limits."""
        was_moving = self.moving
        self.moving = True
        reply = self.session.ask(f"P {azimuth_deg:.2f} {self._elevation_deg:.2f}")
        if reply == _REFUSED:
            self.moving = was_moving
        elif reply != _DONE:
            raise self.session.failure(f"turn to azimuth {azimuth_deg:g}", reply)
        return reply == _DONE

    def _wait_for(self, azimuth_deg: float) -> None:
        """To move is to reach new places, which a jittering sensor or a hunting motor does not."""
        settings = self._settings
        middle_deg = (azimuth_deg + self.at_deg) / 2
        half_deg = abs(azimuth_deg - self.at_deg) / 2
        visited = {round(self.at_deg, 1)}
        moved_s = monotonic()
        while True:
            self.at_deg = middle_deg + wrap_deg(self._position()[0] - middle_deg)
            if abs(self.at_deg - middle_deg) > half_deg + _ASTRAY_DEG + settings.tolerance_deg:
                fate = "was stopped" if self.stop() else "COULD NOT BE STOPPED"
                raise DeviceError(
                    f"{self.name} left its path to azimuth {azimuth_deg:g}, and {fate} at "
                    f"{self.at_deg:g}. It may take the long way round an end stop: check the "
                    "cables, and give its end stops as positioner.limits_deg."
                )
            if round(self.at_deg, 1) not in visited:
                visited.add(round(self.at_deg, 1))
                moved_s = monotonic()
            elif abs(self.at_deg - azimuth_deg) <= settings.tolerance_deg:
                self.moving = False
                return
            if monotonic() - moved_s > settings.stall_s:
                raise DeviceError(
                    f"{self.name} stalled at azimuth {self.at_deg:g} on its way to "
                    f"{azimuth_deg:g}. Check its power and for a caught cable. If that is an end "
                    "stop, give positioner.limits_deg; if it cannot stop closer, raise "
                    "positioner.tolerance_deg."
                )
            sleep(_POLL_S)

    def _position(self) -> tuple[float, str]:
        """The azimuth, and the elevation's text, which may mean nothing."""
        reply = self.session.ask("p")
        if reply in _UNSUPPORTED:
            raise DeviceError(
                f"{self.name} cannot report its position ({reply}), so the angles would be "
                "unknown. Remove positioner.rotctld, and turn the array by hand."
            )
        return self._degrees(reply), self.session.next_line()

    def _degrees(self, reply: str) -> float:
        value_deg = read_degrees(reply)
        if value_deg is None:
            raise self.session.failure("report its position", reply)
        return value_deg


def _stated(state: Mapping[str, str], axis: str) -> EndStops | None:
    low_deg, high_deg = (read_degrees(state.get(f"{end}_{axis}", "")) for end in ("min", "max"))
    return None if low_deg is None or high_deg is None else EndStops(low_deg, high_deg)
