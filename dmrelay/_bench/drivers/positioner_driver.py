"""A positioner's own scale: its settings, what every kind offers, and the kind that is a person."""

import math
import sys
from typing import Annotated, NamedTuple, Protocol

from pydantic import AfterValidator, Field, field_validator

from dmrelay._bench.drivers.addresses import HOST, PORT, matching
from dmrelay._errors import DeviceError
from dmrelay._files.schema import Table

LONGEST_LINE = 256
_LARGEST_DEG = 1080


class Limits(NamedTuple):
    """The readings at the two end stops."""

    low_deg: float
    high_deg: float

    def hold(self, reading_deg: float) -> bool:
        return self.low_deg <= round(reading_deg, 2) <= self.high_deg

    def __str__(self) -> str:
        return f"{self.low_deg + 0:g} to {self.high_deg + 0:g}"


def _checked_address(text: str) -> str:
    if not (address := matching(f"{HOST}:{PORT}", text)):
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
    play_deg: float = Field(1.0, ge=0, le=10)
    uncertainty_deg: float = Field(0.5, ge=0, le=10)
    tolerance_deg: float = Field(0.5, ge=0.01, le=10)
    settle_s: float = Field(0.5, ge=0, le=600)
    stall_s: float = Field(5.0, ge=0.1, le=600)

    @field_validator("direction")
    @classmethod
    def _check_sign(cls, direction: int) -> int:
        if direction not in (1, -1):
            raise ValueError("not a sign. Give 1 or -1.")
        return direction


class PositionerDriver(Protocol):
    """What turns the array, in its own readings."""

    name: str
    limits: Limits | None
    """What it says of itself."""

    @property
    def at_deg(self) -> float | None: ...

    def true_limits(self, claimed: Limits | None) -> Limits:
        """The readings that follow each other without a jump. This may move it a little."""

    def travel(self, reading_deg: float, /) -> None:
        """Go there, to show that it can."""

    def arrive(self, reading_deg: float, from_deg: float | None, /) -> float:
        """Go there by way of `from_deg`, come to rest, and return the reading."""


class ByHand:
    """A `PositionerDriver` that a person turns, when asked on the terminal."""

    name = "the turntable"
    limits: Limits | None = None
    at_deg: float | None = None

    def true_limits(self, claimed: Limits | None) -> Limits:
        return claimed or Limits(-math.inf, math.inf)

    def travel(self, reading_deg: float) -> None:
        pass

    def arrive(self, reading_deg: float, from_deg: float | None) -> float:
        way = " without turning back,"
        if from_deg is not None:
            side = "below" if from_deg < reading_deg else "above"
            way = f", coming from {from_deg:g} or {side},"
        while True:
            sys.stderr.write(
                f"Turn to {reading_deg:g} degrees{way} and step away. Press Enter, or type the "
                "angle that the scale shows.\n"
            )
            sys.stderr.flush()
            if not (line := sys.stdin.readline(LONGEST_LINE) if sys.stdin else ""):
                raise DeviceError(
                    "the array is turned by hand, and standard input has ended. Run this in a "
                    "terminal, or give positioner.rotctld."
                )
            typed = line.strip().removesuffix("°").replace(",", ".")
            if (reached_deg := read_degrees(typed) if typed else reading_deg) is not None:
                return reached_deg


def read_degrees(text: str) -> float | None:
    try:
        value_deg = float(text)
    except ValueError:
        return None
    return value_deg if abs(value_deg) <= _LARGEST_DEG else None


def wrapped(angle_deg: float) -> float:
    return (angle_deg + 180) % 360 - 180
