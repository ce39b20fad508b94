"""A positioner's settings, and the driver that asks a person. `rotctld` has the other driver."""

import math
import sys
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, Field, field_validator, model_validator

from dmrelay._bench.drivers.addresses import HOST, PORT, matching
from dmrelay._errors import DeviceError
from dmrelay._files.fields import respell
from dmrelay._files.schema import Table

LONGEST_LINE = 256
_LARGEST_DEG = 1080


class EndStops(NamedTuple):
    """The readings at the two end stops."""

    low_deg: float
    high_deg: float

    @property
    def middle_deg(self) -> float:
        return (self.low_deg + self.high_deg) / 2

    @property
    def span_deg(self) -> float:
        return self.high_deg - self.low_deg

    def hold(self, reading_deg: float, spare_deg: float = 0.0) -> bool:
        return self.low_deg - spare_deg <= round(reading_deg, 2) <= self.high_deg + spare_deg

    def clip(self, reading_deg: float) -> float:
        return min(max(reading_deg, self.low_deg), self.high_deg)

    def __str__(self) -> str:
        return f"{self.low_deg + 0:g} to {self.high_deg + 0:g}"


def _checked_address(text: str) -> str:
    address = matching(f"{HOST}:{PORT}", text)
    if not address:
        raise ValueError(f'cannot read {text[:80]!r}. Give host and port, as "127.0.0.1:4533".')
    return address


def _checked_limits(ends_deg: tuple[float, ...]) -> tuple[float, ...]:
    if len(ends_deg) != 2 or not -_LARGEST_DEG <= ends_deg[0] < ends_deg[1] <= _LARGEST_DEG:
        raise ValueError("not two end stops. Give the lowest and the highest reading, as [0, 360].")
    return ends_deg


class PositionerTable(Table):
    """The positioner's own scale reads `offset_deg + direction * angle_deg`."""

    rotctld: Annotated[str, AfterValidator(_checked_address)] | None = None
    """With no address, the array is turned by hand."""
    offset_deg: float = Field(0.0, ge=-360, le=360)
    direction: int = Field(1, description="Give 1 or -1.")
    limits_deg: Annotated[tuple[float, ...], AfterValidator(_checked_limits)] | None = Field(
        None, description="Give the lowest and the highest reading, as [0, 360]."
    )
    backlash_deg: float = Field(1.0, ge=0, le=10)
    uncertainty_deg: float = Field(0.5, ge=0, le=10)
    tolerance_deg: float = Field(0.5, ge=0.01, le=10)
    settle_s: float = Field(0.5, ge=0, le=600)
    stall_s: float = Field(5.0, ge=0.1, le=600)

    @model_validator(mode="before")
    @classmethod
    def _upgrade(cls, given: Any) -> Any:
        """The first bench files call the backlash play_deg."""
        if not isinstance(given, dict):
            return given
        table = {respell(key, ["play_deg"]): value for key, value in given.items()}
        if "play_deg" in table:
            if "backlash_deg" in table:
                raise ValueError("backlash_deg and play_deg say the same thing. Keep backlash_deg.")
            table["backlash_deg"] = table.pop("play_deg")
        return table

    @field_validator("direction")
    @classmethod
    def _check_sign(cls, direction: int) -> int:
        if direction not in (1, -1):
            raise ValueError("not a sign. Give 1 or -1.")
        return direction


class ByHand:
    """A turntable that a person turns to whole degrees, when asked on the terminal."""

    name = "the turntable"
    limits: EndStops | None = None
    at_deg: float | None = None
    _asked_deg: int | None = None
    _reached_deg = 0.0

    def true_limits(self, claimed: EndStops | None) -> EndStops:
        return claimed or EndStops(-math.inf, math.inf)

    def travel(self, reading_deg: float) -> None:
        pass

    def arrive(self, reading_deg: float, from_deg: float | None) -> float:
        whole_deg = round(reading_deg)
        if whole_deg != self._asked_deg:
            run_up_deg = 0.0 if from_deg is None else round(from_deg - reading_deg, 6)
            self._reached_deg = self._ask(whole_deg, run_up_deg)
            self._asked_deg = whole_deg
        return self._reached_deg

    def _ask(self, reading_deg: int, run_up_deg: float) -> float:
        way = " without turning back,"
        if run_up_deg < 0:
            way = f", coming from {reading_deg + math.floor(run_up_deg)} or below,"
        elif run_up_deg > 0:
            way = f", coming from {reading_deg + math.ceil(run_up_deg)} or above,"
        while True:
            sys.stderr.write(
                f"Turn to {reading_deg:g} degrees{way} and step away. Press Enter, or type the "
                "angle that the scale shows.\n"
            )
            sys.stderr.flush()
            line = sys.stdin.readline(LONGEST_LINE) if sys.stdin else ""
            if not line:
                raise DeviceError(
                    "the array is turned by hand, and standard input has ended. Run this in a "
                    "terminal, or give positioner.rotctld."
                )
            typed = line.strip().removesuffix("°").replace(",", ".")
            reached_deg = read_degrees(typed or str(reading_deg))
            if reached_deg is not None:
                return reached_deg


def read_degrees(text: str) -> float | None:
    try:
        value_deg = float(text)
    except ValueError:
        return None
    return value_deg if abs(value_deg) <= _LARGEST_DEG else None
