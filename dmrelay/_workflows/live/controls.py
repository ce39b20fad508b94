"""What the page may ask for. A request holds only numbers, switches and names from a list."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from dmrelay._errors import InputError
from dmrelay._model.channels import within_response
from dmrelay._scenario.nodes import Eavesdropper
from dmrelay._scenario.places import Place, Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._workflows.live.moving import place_keys

# What the page can set. A scenario's file may have more.
_MOST_ELEMENTS = 32
_MOST_EAVESDROPPERS = 8


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False, frozen=True)


class Move(_Strict):
    node: str = Field(pattern=r"^(receiver|harvester|source|eavesdropper [0-9]{1,2})$")
    angle_deg: float
    distance_m: float


class Control(_Strict):
    """One change. Exactly one field is given, so that a request is never applied in part."""

    scheme: str | None = None
    artificial_noise: bool | None = None
    guard_zone: bool | None = None
    paused: bool | None = None
    walking: bool | None = None
    calibrate: Literal[True] | None = None
    move: Move | None = None
    elements: int | None = Field(None, ge=2, le=_MOST_ELEMENTS)
    relay_dbm: float | None = None
    add_eavesdropper: Literal[True] | None = None
    remove_eavesdropper: int | None = None

    def values(self, scenario: Scenario) -> dict[str, object]:
        """The change to the scenario, under dotted keys. It is empty for the other controls."""
        nodes = list(scenario.eavesdroppers)
        if self.move:
            place = Place(self.move.angle_deg, self.move.distance_m)
            return place_keys(scenario, place, self.move.node.replace(" ", ".") + ".")
        if self.elements is not None:
            return {"array.elements": self.elements}
        if self.relay_dbm is not None:
            return {"power.relay_dbm": self.relay_dbm}
        if self.add_eavesdropper:
            return {"eavesdropper": [*nodes, _new_eavesdropper(scenario)]}
        number = self.remove_eavesdropper
        if number is not None:
            if not 1 <= number <= len(nodes):
                raise InputError(f"There is no eavesdropper {number}.")
            return {"eavesdropper": [*nodes[: number - 1], *map(_pinned, nodes[number:])]}
        return {}

    @model_validator(mode="after")
    def _check_one_change(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise ValueError("Give exactly one change")
        return self


def _pinned(node: Eavesdropper) -> Eavesdropper:
    """A node that has a table's row by its name must keep it when its number changes."""
    if node.place.row is None:
        return node
    [position_m] = Places.of([node.place]).positions_m.tolist()
    return node.model_copy(update={"position_m": tuple(position_m)})


def _new_eavesdropper(scenario: Scenario) -> dict[str, object]:
    """At the receiver's distance, in the direction that is furthest from everyone else."""
    if len(scenario.eavesdroppers) >= _MOST_EAVESDROPPERS:
        raise InputError(f"The page has room for {_MOST_EAVESDROPPERS} eavesdroppers. Remove one.")
    taken_deg = [each.node.angle_deg for each in scenario.nodes]
    distance_m = scenario.receiver.distance_m
    angles_deg = [within_response(scenario, angle_deg) for angle_deg in range(10, 171, 5)]
    site = scenario.site
    if site and not site.table:
        angles_deg = [each for each in angles_deg if site.holds(Places.on_arc(each, distance_m))]
    angle_deg = max(
        angles_deg,
        key=lambda angle_deg: min(abs(angle_deg - other_deg) for other_deg in taken_deg),
        default=scenario.receiver.angle_deg,
    )
    return place_keys(scenario, Place(angle_deg, distance_m))
