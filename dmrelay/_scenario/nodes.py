"""The nodes of a scenario, each a single antenna at an angle and a distance."""

import logging
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from dmrelay._errors import InfeasibleError
from dmrelay._files.fields import Allowed
from dmrelay._files.schema import TableWithRivals, folder_of
from dmrelay._files.text import path_beside
from dmrelay._scenario.places import Place
from dmrelay._scenario.rectifier.curve import Curve
from dmrelay._scenario.rectifier.table import read_curve
from dmrelay._units import Quantity, from_db, to_db

_log = logging.getLogger(__name__)

PowerDbm = Annotated[float, Field(ge=-200, le=100, description="Give a power in dBm.")]
DistanceM = Annotated[float, Field(ge=1e-6, le=1e9, description="Give a distance in metres.")]
Antennas = Annotated[int, Field(ge=1, le=1_000_000, description="Give a number of antennas.")]

POLAR_KEYS = frozenset({"angle_deg", "distance_m"})
UNPLACED = {"angle_deg": 90.0, "distance_m": 1.0}
"""What a node holds until the scenario places it, and in a table that has no coordinates."""

_GIVE_POSITION = "Give [x, y] in metres from the array's centre, with x along its axis."


class Node(TableWithRivals):
    """A single antenna, as the relay sees it.

    Attributes:
        angle_deg: Its direction from the array's axis, so that 90 is broadside.
        distance_m: Its distance from the relay.
        position_m: In place of those two, its x along the array's axis, and its y.
    """

    rivals: ClassVar[tuple[str, ...]] = ()

    angle_deg: float = Field(ge=-360, le=360, description="Give degrees from the array's axis.")
    distance_m: DistanceM
    position_m: Annotated[tuple[float, float] | None, Field(description=_GIVE_POSITION)] = None

    _row: int | None = PrivateAttr(None)

    @property
    def place(self) -> Place:
        """Where the node stands, or is expected to."""
        return Place(self.angle_deg, self.distance_m, self._row)

    @property
    def unused_rivals(self) -> set[str]:
        if self.position_m:
            return super().unused_rivals | POLAR_KEYS
        return super().unused_rivals | {"position_m"}

    def placed_at(self, place: Place) -> Self:
        """A copy with the place that a site's table or the receiver gives it."""
        node = self.model_copy(
            update={"angle_deg": place.angle_deg, "distance_m": place.distance_m}
        )
        node._row = place.row
        return node

    @model_validator(mode="before")
    @classmethod
    def _work_out_the_direction(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        given = Allowed((cls,)).tidy(given)
        if given.get("position_m") is None:
            return given
        if any(given.get(key) is not None for key in POLAR_KEYS):
            raise ValueError("position_m replaces angle_deg and distance_m. Keep one or the other.")
        try:
            x_m, y_m = map(float, given["position_m"])
        except (TypeError, ValueError):
            raise ValueError(f"position_m is not two numbers. {_GIVE_POSITION}") from None
        if not (x_m or y_m):
            raise ValueError(f"position_m is the array's own centre. {_GIVE_POSITION}")
        angle_deg = math.degrees(math.atan2(y_m, x_m))
        return given | {"angle_deg": angle_deg, "distance_m": math.hypot(x_m, y_m)}


class NamedNode(NamedTuple):
    """A node, with the name that tables and messages give it, such as "eavesdropper 2"."""

    name: str
    role: Literal["source", "receiver", "harvester", "eavesdropper"]
    node: Node

    @property
    def key(self) -> str:
        """The node's table in a scenario, such as "eavesdropper.2"."""
        return self.name.replace(" ", ".")


class Harvester(Node):
    """A node that must be sent `min_dbm` of power, after its conversion losses.

    Attributes:
        min_dbm: The least power that must come out of its rectifier.
        efficiency: The fraction of the arriving power that comes out.
        curve: The efficiency against the arriving power, in place of `efficiency`.
        trusted: If false, it counts as one more eavesdropper. `send` trusts it only if the
            scenario itself says so.
        split: The share that it takes of the power at the receiver's antenna, in place of an
            antenna of its own.
    """

    rivals = ("efficiency", "curve")

    min_dbm: PowerDbm
    efficiency: float | None = Field(None, gt=0, le=1, description="Give a fraction: 80 % is 0.8.")
    curve: Curve | None = None
    trusted: bool = True
    split: float | None = Field(None, gt=0, lt=1, description="Give a share between 0 and 1.")

    _origin: str = PrivateAttr("scenario")

    @property
    def trust_is_stated(self) -> bool:
        """Whether `trusted` is more than a default. A split makes it part of the receiver."""
        return "trusted" in self.model_fields_set or self.split is not None

    @property
    def unused_rivals(self) -> set[str]:
        unused = super().unused_rivals
        if "trusted" not in self.model_fields_set:  # a copy must not state the default
            unused.add("trusted")
        if self.split:
            unused |= POLAR_KEYS
        return unused

    @property
    def min_mw(self) -> float:
        return from_db(self.min_dbm)

    def output_mw(self, input_mw: Quantity) -> Quantity:
        """The harvest when `input_mw` arrives, for one input or for each of many."""
        if self.curve:
            return self.curve.output_mw(input_mw)
        assert self.efficiency
        return self.efficiency * input_mw

    @property
    def min_input_mw(self) -> float:
        """The least power that must arrive. Raises InfeasibleError if no power would do."""
        if not self.curve:
            return self.min_mw / self.output_mw(1.0)
        input_mw = self.curve.least_input_mw(self.min_mw)
        if input_mw == math.inf:
            peak = int(np.argmax(self.curve.outputs_mw))
            most_dbm = math.floor(100 * to_db(float(self.curve.outputs_mw[peak]))) / 100
            raise InfeasibleError(
                f"{self._origin}: harvester.min_dbm = {self.min_dbm:g}: the rectifier of "
                f"harvester.curve gives at most {most_dbm:.2f} dBm, from an input of "
                f"{self.curve.input_dbm[peak]:g} dBm. Ask for less, or extend the curve."
            )
        return input_mw

    @model_validator(mode="before")
    @classmethod
    def _let_the_curve_replace_the_efficiency(cls, given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, Mapping) and given.get("curve") and given.get("efficiency"):
            origin = (info.context or {}).get("origin", "scenario")
            _log.warning("%s: harvester.curve replaces efficiency, which can go.", origin)
            return {key: value for key, value in given.items() if key != "efficiency"}
        return given

    @model_validator(mode="before")
    @classmethod
    def _leave_a_split_unplaced(cls, given: Any) -> Any:
        if not (isinstance(given, Mapping) and given.get("split") is not None):
            return given
        if any(given.get(key) is not None for key in (*POLAR_KEYS, "position_m")):
            raise ValueError("with split it shares the receiver's antenna. Remove its own place.")
        return {**given, **UNPLACED}

    @field_validator("curve", mode="before")
    @classmethod
    def _read_curve(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, str | Path):
            return given
        return read_curve(path_beside(folder_of(info), given))

    @model_validator(mode="after")
    def _check_conversion(self, info: ValidationInfo) -> Self:
        if self.efficiency is None and self.curve is None:
            raise ValueError("efficiency is missing. Give a fraction, as 0.8, or a curve's file.")
        if self.split and not self.trusted:
            raise ValueError("with split it is part of the receiver. Remove trusted = false.")
        self._origin = (info.context or {}).get("origin", self._origin)
        return self


class UncertainNode(Node):
    """A node whose angle is off by a truncated Gaussian error.

    Attributes:
        max_error_deg: The largest error, which is half the width of the node's sector.
        error_coverage: The share of the untruncated Gaussian that lies inside the sector.
    """

    max_error_deg: float = Field(0.0, ge=0, le=90, description="Give half the sector's width.")
    error_coverage: float = Field(
        0.9, gt=0, lt=1, description="Give the share of the Gaussian inside the sector, as 0.9."
    )

    @property
    def span_deg(self) -> tuple[float, float]:
        """The first and the last angle of the sector."""
        return self.angle_deg - self.max_error_deg, self.angle_deg + self.max_error_deg


class Receiver(UncertainNode):
    """The node that the message is for. Designs aim at `angle_deg`, and trials draw the error."""


class Eavesdropper(UncertainNode):
    """A node that must not learn the message, somewhere in its sector.

    Attributes:
        antennas: How many antennas it combines. They share the direct path, and each has its own
            noise and its own fading.
    """

    antennas: Antennas = 1
