"""A rotator behind Hamlib's rotctld. The azimuths 350 and -10 are a whole turn apart."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from time import monotonic, sleep

from dmrelay._bench.drivers.hamlib import (
    DONE,
    REFUSED,
    UNSUPPORTED,
    Session,
    open_session,
    read_state,
)
from dmrelay._bench.drivers.positioner_driver import Limits, PositionerTable, read_degrees
from dmrelay._errors import DeviceError
from dmrelay._units import wrap_deg

_POLL_S = 0.02
_LEG_DEG = 120.0  # a controller that takes the shorter way round has no choice on such a leg
_EVIDENT_DEG = 3.0  # more than a sensor jitters
_ASTRAY_DEG = 10.0  # more than a motor coasts


@contextmanager
def open_rotator(settings: PositionerTable, address: str) -> Iterator["Rotator"]:
    state = read_state(address)
    with open_session(address) as session:
        rotator = Rotator(settings, session, state)
        try:
            yield rotator
        finally:
            # An interrupted move must not go on unwatched. Its replies may still be on their way.
            if rotator.moving:
                with suppress(DeviceError), open_session(address) as rotator.session:
                    rotator.stop()


class Rotator:
    """A `PositionerDriver`. It turns the azimuth, and leaves the elevation where it is."""

    def __init__(
        self, settings: PositionerTable, session: Session, state: Mapping[str, str]
    ) -> None:
        self._settings, self.session, self.name = settings, session, session.name
        self.moving = False
        self._south_zero = state.get("south_zero", "0") != "0"
        self.limits = _stated(state, "az")
        if self.limits and self._south_zero:  # Hamlib adds 180 below 180, and takes it off above
            low_deg, high_deg = self.limits
            self.limits = Limits(max(low_deg, 0) - 180, min(high_deg - 180, 179.99))
        if self.limits and self.limits.low_deg >= self.limits.high_deg:
            self.limits = None
        at_deg, elevation = self._position()
        if self.limits and at_deg > self.limits.high_deg + _ASTRAY_DEG:
            at_deg -= 360  # it takes negative azimuths, and reports them from 0 to 360
        self.at_deg = at_deg
        self._elevations = _stated(state, "el")
        self._elevation_deg = self._elevation_to_keep(elevation, state.get("rot_type") == "Az")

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
                raise DeviceError(self._refusal(target_deg))
            self._wait_for(target_deg)

    def arrive(self, azimuth_deg: float, from_deg: float | None) -> float:
        if from_deg is not None:
            self.travel(from_deg)
        self.travel(azimuth_deg)
        sleep(self._settings.settle_s)
        self._wait_for(azimuth_deg)
        return self.at_deg

    def stop(self) -> bool:
        """Whether it agreed to. One that has no command for it is sent to where it is."""
        stopped = self.session.ask("S") == DONE or self._head_for(self._position()[0])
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
        elevation_deg, refusal = self._elevation_deg, f"refuses the azimuth {azimuth_deg:g}"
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
        was_moving, self.moving = self.moving, True
        reply = self.session.ask(f"P {azimuth_deg:.2f} {self._elevation_deg:.2f}")
        if reply == REFUSED:
            self.moving = was_moving
        elif reply != DONE:
            raise self.session.failure(f"turn to azimuth {azimuth_deg:g}", reply)
        return reply == DONE

    def _wait_for(self, azimuth_deg: float) -> None:
        """To move is to reach new places, which a jittering sensor or a hunting motor does not."""
        settings = self._settings
        middle_deg, half_deg = (azimuth_deg + self.at_deg) / 2, abs(azimuth_deg - self.at_deg) / 2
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
        if (reply := self.session.ask("p")) in UNSUPPORTED:
            raise DeviceError(
                f"{self.name} cannot report its position ({reply}), so the angles would be "
                "unknown. Remove positioner.rotctld, and turn the array by hand."
            )
        return self._degrees(reply), self.session.next_line()

    def _degrees(self, reply: str) -> float:
        if (value_deg := read_degrees(reply)) is None:
            raise self.session.failure("report its position", reply)
        return value_deg


def _stated(state: Mapping[str, str], axis: str) -> Limits | None:
    low_deg, high_deg = (read_degrees(state.get(f"{end}_{axis}", "")) for end in ("min", "max"))
    return None if low_deg is None or high_deg is None else Limits(low_deg, high_deg)
