"""Turning the array in the scenario's angles, on a path that is planned before it moves.

All angles lie on one branch of the scale, `offset_deg + 360 turns + direction * angle_deg`, so a
small step is a small move. Each is reached from the same side, which takes up the gears' backlash.
"""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from dmrelay._bench.drivers.positioner_driver import (
    ByHand,
    EndStops,
    PositionerTable,
)
from dmrelay._bench.drivers.rotctld import Rotator, open_rotator
from dmrelay._errors import InputError
from dmrelay._units import wrap_deg

_TURNS_DEG = (0, 360, -360, 720, -720)
_FAR_DEG = 270.0
_log = logging.getLogger(__name__)


@contextmanager
def open_positioner(settings: PositionerTable) -> Iterator["Positioner"]:
    """Opening moves nothing."""
    if settings.rotctld is None:
        yield Positioner(settings, ByHand())
        return
    with open_rotator(settings, settings.rotctld) as rotator:
        yield Positioner(settings, rotator)


class Positioner:
    """Call `plan` first."""

    def __init__(self, settings: PositionerTable, driver: ByHand | Rotator) -> None:
        self._settings = settings
        self._driver = driver
        self._run_up_deg = 0.0
        if settings.backlash_deg:
            self._run_up_deg = settings.backlash_deg + 2 * settings.tolerance_deg
        self._side = settings.direction
        self.uncertainty_deg = settings.uncertainty_deg
        """The most by which an angle that `turn` returns may be wrong."""

    def plan(self, angles_deg: Iterable[float]) -> None:
        """Choose the branch and the side for the angles that must be visited, or refuse them."""
        settings = self._settings
        driver = self._driver
        self._zero_deg = settings.offset_deg
        readings_deg = [self._reading_deg(angle_deg) for angle_deg in angles_deg]
        asked = EndStops(min(readings_deg), max(readings_deg))
        start_deg = driver.at_deg
        claimed = self._claimed_limits()
        if claimed:
            self._branch(asked, claimed, start_deg)  # refuses what it can without a move
        self._limits = driver.true_limits(claimed)
        turns_deg = self._branch(asked, self._limits, start_deg, assumed=not claimed)
        self._zero_deg = settings.offset_deg + turns_deg
        self._path = path = EndStops(asked.low_deg + turns_deg, asked.high_deg + turns_deg)

        self.uncertainty_deg = settings.uncertainty_deg
        for side in (self._side, -self._side):
            if all(self._has_room(end_deg, side) for end_deg in path):
                self._side = side
                break
        else:  # there is no room for a run-up, so the backlash stays unknown
            self.uncertainty_deg += settings.backlash_deg
        self._last_deg: float | None = None
        if start_deg is None:
            return
        nearer_deg, further_deg = sorted(path, key=lambda end_deg: abs(end_deg - start_deg))
        if abs(further_deg - start_deg) > _FAR_DEG:
            _log.warning(
                "%s stands at azimuth %g and will turn as far as %g. Leave the cables that slack.",
                *(driver.name, start_deg, further_deg),
            )
        if not claimed:  # only going there shows that nothing stops it
            driver.travel(nearer_deg)
            driver.travel(further_deg)

    def reaches(self, angle_deg: float) -> bool:
        """Whether `turn` can go there, on the plan's branch and as exactly as to its angles."""
        reading_deg = self._reading_deg(angle_deg)
        if self._path.low_deg - 1e-4 <= reading_deg <= self._path.high_deg + 1e-4:
            return True
        return self._limits.hold(reading_deg) and self._has_room(reading_deg, self._side)

    def turn(self, angle_deg: float) -> float:
        """Go to an angle, wait, and return the angle that was reached."""
        asked_deg = self._reading_deg(angle_deg)
        if not self.reaches(angle_deg):
            raise InputError(
                f"positioner: the angle {angle_deg:g} needs azimuth {asked_deg:g}, and "
                f"{self._driver.name} turns from {self._limits}. Change positioner.offset_deg."
            )
        onward = self._last_deg is not None and (asked_deg - self._last_deg) * self._side >= 0
        from_deg = self._limits.clip(asked_deg - self._side * self._run_up_deg)
        self._last_deg = None
        direct = onward or from_deg == asked_deg
        reached_deg = self._driver.arrive(asked_deg, None if direct else from_deg)
        miss_deg = wrap_deg(reached_deg - asked_deg)
        self._last_deg = asked_deg
        # A rotator reports two decimals, so a smaller miss is no miss.
        return round(angle_deg + self._settings.direction * round(miss_deg, 2), 9)

    def _reading_deg(self, angle_deg: float) -> float:
        return round(self._zero_deg + self._settings.direction * angle_deg, 6) + 0.0

    def _has_room(self, reading_deg: float, side: int) -> bool:
        return self._limits.hold(reading_deg - side * self._run_up_deg)

    def _claimed_limits(self) -> EndStops | None:
        known = [ends for ends in (self._driver.limits, self._settings.limits_deg) if ends]
        if not known:
            return None
        limits = EndStops(max(ends[0] for ends in known), min(ends[1] for ends in known))
        if limits.low_deg >= limits.high_deg:
            raise InputError(
                f"positioner.limits_deg: {self._driver.name} turns from {self._driver.limits}. "
                "Give limits within those."
            )
        return limits

    def _branch(
        self, asked: EndStops, limits: EndStops, at_deg: float | None, *, assumed: bool = False
    ) -> float:
        """The whole turns that put the path within the limits, and nearest to where it stands."""
        fitting = [turns for turns in _TURNS_DEG if all(limits.hold(e + turns) for e in asked)]
        if not fitting:
            raise InputError(self._misfit(asked, limits, at_deg, assumed))
        if at_deg is None:
            return fitting[0]
        middle_deg = asked.middle_deg
        turns_deg = min(fitting, key=lambda turns: abs(middle_deg + turns - at_deg))
        gap_deg = abs(middle_deg + turns_deg - at_deg) - asked.span_deg / 2
        if gap_deg > 180:
            raise InputError(
                f"{self._misfit(asked, limits, at_deg, assumed, gap_deg)} Or take the cables off, "
                f"and turn it to azimuth {middle_deg + turns_deg:g} first."
            )
        return turns_deg

    def _misfit(
        self,
        asked: EndStops,
        limits: EndStops,
        at_deg: float | None,
        assumed: bool,
        gap_deg: float = 0,
    ) -> str:
        offset_deg = self._settings.offset_deg
        cause = (
            f"positioner.offset_deg = {offset_deg:g}: the angles need azimuths from {asked}, and "
            f"{self._driver.name} turns from {limits}"
        )
        if assumed:
            cause += " (it states no limits: give other ones as positioner.limits_deg)"
        if asked.span_deg > limits.span_deg:
            return f"{cause}. No offset fits: sweep at most {limits.span_deg:g} degrees."
        turn = "A step across its end stop would be almost a whole turn"
        if gap_deg:
            turn = f"From {at_deg:g} its first move would go {gap_deg:g} degrees the long way round"
        middle_deg = limits.middle_deg
        if at_deg is not None and abs(middle_deg - at_deg) - asked.span_deg / 2 > 180:
            middle_deg = at_deg + math.copysign(180, middle_deg - at_deg)
        fit_deg = offset_deg + middle_deg - asked.middle_deg
        decimals = 0 if limits.span_deg - asked.span_deg > 1 else 2
        fit_deg = round(fit_deg, decimals)
        if abs(fit_deg) > 360:
            fit_deg %= 360
        return (
            f"{cause}. {turn}, with the cables attached. offset_deg = {fit_deg + 0:g} would fit: "
            f"turn the array on its mount by {abs(wrap_deg(fit_deg - offset_deg)):g} degrees to "
            "match it."
        )
