"""A scenario: the array, the powers and where everyone stands."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from dmrelay._errors import InputError
from dmrelay._files.fields import Allowed
from dmrelay._files.keys import spell_key, with_values
from dmrelay._files.resume import differences
from dmrelay._files.schema import Table, load_toml, validate
from dmrelay._scenario.array.antenna import Array
from dmrelay._scenario.checks import check
from dmrelay._scenario.nodes import (
    POLAR_KEYS,
    UNPLACED,
    Eavesdropper,
    Harvester,
    NamedNode,
    Node,
    Receiver,
)
from dmrelay._scenario.places import Channel, Place, Places
from dmrelay._scenario.room import Room
from dmrelay._scenario.site import Site
from dmrelay._scenario.tables import Fading, Impairments, PathLoss, Power, Waveform
from dmrelay._scenario.templates.examples import find_scenario
from dmrelay._scenario.threats import FirstHop, Guard

RESPONSE_FILE = "scenario-response.csv"
SITE_FILE = "scenario-site.csv"
MAX_EAVESDROPPERS = 64
DEFAULT_ORIGIN = "the paper's BER experiment"
_DEFAULT = Path(__file__).parent / "templates" / "scenario.toml"


class Scenario(Table):
    """Everything that a design depends on. `docs/scenarios.md` explains each key.

    Attributes:
        format_version: The version of the file format.
        array: The relay's antenna.
        power: The transmit powers and the noise.
        path_loss: How the gain falls with distance.
        site: A room, which replaces free space.
        source: The node that sends the message to the relay. With none, the array has it itself.
        receiver: The node that the message is for.
        harvester: A node that must be sent power, if there is one.
        eavesdroppers: The listed eavesdroppers, each with a sector of angles.
        guard: An empty zone around the receiver. An eavesdropper may be anywhere outside it.
        first_hop: If it is given, eavesdroppers also hear the source.
        waveform: The modulation.
        impairments: Faults of the simulated array.
        room: Real antennas and echoes for the simulated array.
        fading: Rician fading, for a study's trials.

    >>> scenario = dmrelay.load_scenario("paper")
    >>> scenario.array.elements, [node.angle_deg for node in scenario.eavesdroppers]
    (6, [60.0, 110.0])
    """

    format_version: Literal[1] = Field(1, description="A newer file needs a newer dmrelay.")
    array: Array
    power: Power
    path_loss: PathLoss = PathLoss()
    site: Site | None = None
    source: Node | None = None
    receiver: Receiver
    harvester: Harvester | None = None
    eavesdroppers: tuple[Eavesdropper, ...] = Field(
        (), alias="eavesdropper", max_length=MAX_EAVESDROPPERS
    )
    guard: Guard | None = None
    first_hop: FirstHop | None = None
    waveform: Waveform = Waveform()
    impairments: Impairments = Impairments()
    room: Room = Room()
    fading: Fading | None = None

    _origin: str = PrivateAttr("scenario")
    _overrides: tuple[str, ...] = PrivateAttr(())
    _channel: Channel | None = PrivateAttr(None)

    @property
    def origin(self) -> str:
        """The file that this came from, for messages."""
        return self._origin

    @property
    def overrides(self) -> tuple[str, ...]:
        """Each KEY=VALUE that `--set` has applied since the file was read."""
        return self._overrides

    @property
    def slots(self) -> int:
        """The time slots that a symbol takes, by which every rate is divided."""
        return 2 if self.source else 1

    @property
    def relay_noise_mw(self) -> float:
        """The noise with which each element receives the message."""
        return self.power.noise_mw if self.source else 0.0

    @property
    def probe_distance_m(self) -> float:
        """The distance at which a bench's probe stands, and to which sounded gains refer."""
        return self.receiver.distance_m

    @property
    def untrusted_nodes(self) -> tuple[Eavesdropper, ...]:
        """The listed eavesdroppers, and then the harvester if it is not trusted."""
        harvester = self.harvester
        if harvester is None or harvester.trusted:
            return self.eavesdroppers
        untrusted = Eavesdropper(angle_deg=harvester.angle_deg, distance_m=harvester.distance_m)
        return (*self.eavesdroppers, untrusted.placed_at(harvester.place))

    @property
    def nodes(self) -> list[NamedNode]:
        """Any source, the receiver, any harvester, and then the listed eavesdroppers."""
        nodes = [NamedNode("receiver", "receiver", self.receiver)]
        if self.source:
            nodes.insert(0, NamedNode("source", "source", self.source))
        if self.harvester:
            nodes.append(NamedNode("harvester", "harvester", self.harvester))
        for number, node in enumerate(self.eavesdroppers, 1):
            nodes.append(NamedNode(f"eavesdropper {number}", "eavesdropper", node))
        return nodes

    @property
    def given_channel(self) -> Channel | None:
        """The channel of `with_channel`, if there is one."""
        return self._channel

    @property
    def is_mirrored(self) -> bool:
        """Whether the channel is the ideal line's, for which an angle equals its negative."""
        return self.array.is_ideal_line and not (self.site or self._channel)

    def share_of(self, node: Node) -> float:
        """The share of the power at its antenna that a node gets, which a split makes less than 1.

        Args:
            node: Any node.
        """
        split = self.harvester and self.harvester.split
        if split and isinstance(node, Harvester):
            return split
        if split and isinstance(node, Receiver):
            return 1 - split
        return 1.0

    def with_channel(self, channel: Channel | None) -> "Scenario":
        """A copy whose designs and models use this channel, such as one that was sounded.

        Args:
            channel: It replaces the array and the path loss on both hops. It is not stored.
        """
        scenario = self.model_copy()
        scenario._channel = channel
        return scenario

    def with_values(self, values: Mapping[str, object]) -> "Scenario":
        """A checked copy with other values under some keys.

        Args:
            values: The new values, under dotted keys such as "eavesdropper.2.angle_deg".
                Eavesdroppers count from 1, and a key without a number changes them all.

        >>> wider = load_scenario().with_values({"eavesdropper.max_error_deg": 8})
        >>> [eavesdropper.max_error_deg for eavesdropper in wider.eavesdroppers]
        [8.0, 8.0]
        """
        content = with_values(self, {**self._displaced_by(values), **values}, self.origin)
        scenario = validate(Scenario, content, self.origin)
        scenario._origin = self._origin
        scenario._overrides = self._overrides
        scenario._channel = self._channel
        return scenario

    def noting(self, overrides: Sequence[str]) -> "Scenario":
        """A copy that lists these among its `overrides`.

        Args:
            overrides: Each KEY=VALUE that has been applied.
        """
        scenario = self.model_copy()
        scenario._overrides = (*self._overrides, *overrides)
        return scenario

    def __repr__(self) -> str:
        count = len(self.eavesdroppers)
        parts = [
            f"{self.array.elements} elements",
            f"a receiver at {self.receiver.angle_deg:g} degrees",
            "1 eavesdropper" if count == 1 else f"{count} eavesdroppers",
        ]
        optional = {"a harvester": self.harvester, "a guard zone": self.guard, "a site": self.site}
        parts += [words for words, table in optional.items() if table]
        return f"<Scenario {self.origin}: {', '.join(parts)}>"

    def _displaced_by(self, values: Mapping[str, object]) -> dict[str, object]:
        """A node's place can be given in three ways, and a new value replaces the other two."""
        changes: dict[str, object] = {}
        for key, value in values.items():
            table, _, name = spell_key(Scenario, key).rpartition(".")
            if value is None or name not in (*POLAR_KEYS, "position_m", "split"):
                continue
            for each in self.nodes:
                if table in (each.key, each.role):
                    for polar_key in POLAR_KEYS:
                        kept = getattr(each.node, polar_key) if name in POLAR_KEYS else None
                        changes[f"{each.key}.{polar_key}"] = kept
                    changes[f"{each.key}.position_m"] = None
        return {key: value for key, value in changes.items() if key not in values}

    def _values(self) -> tuple[Any, ...]:
        return (*super()._values(), id(self._channel))

    @field_validator("eavesdroppers", mode="before")
    @classmethod
    def _allow_single_brackets(cls, given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, Mapping):
            given = [given]
        if not isinstance(given, list | tuple):
            return given
        return [_unplaced(each, info, "eavesdropper") for each in given]

    @field_validator("source", "receiver", "harvester", mode="before")
    @classmethod
    def _allow_only_one(cls, given: Any, info: ValidationInfo) -> Any:
        if isinstance(given, list | tuple) and given and isinstance(given[0], Mapping | Node):
            if len(given) > 1:
                raise ValueError(
                    f"{len(given)} are given, and only one {info.field_name} is supported. "
                    "Keep one, and put each of the others in a scenario of its own."
                )
            given = given[0]
        if info.field_name == "receiver" and isinstance(given, Node):
            return given.model_dump(include=set(Receiver.model_fields))
        return _unplaced(given, info, str(info.field_name))

    @model_validator(mode="before")
    @classmethod
    def _allow_a_receiver_by_name(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and given.get("site"):
            given = Allowed((cls,)).tidy(given)
            given.setdefault("receiver", {})
        return given

    @model_validator(mode="after")
    def _place_and_check(self) -> Self:
        placed = {each.name: each.node.placed_at(self._place_of(each)) for each in self.nodes}
        if self.harvester and self.harvester.split:
            placed["harvester"] = self.harvester.placed_at(placed["receiver"].place)
        for role in ("source", "receiver", "harvester"):
            object.__setattr__(self, role, placed.pop(role, None))
        object.__setattr__(self, "eavesdroppers", tuple(placed.values()))
        check(self)
        return self

    def _place_of(self, named: NamedNode) -> Place:
        """The node's own place, or on a table the row that its position or its name picks."""
        node = named.node
        own = Place(node.angle_deg, node.distance_m)
        table = self.site and self.site.table
        if not table or (isinstance(node, Harvester) and node.split):
            return own
        try:
            row = table.row_at(node.position_m) if node.position_m else table.row_named(named.name)
        except InputError as error:
            raise ValueError(f"{named.key}: {error}") from None
        if row is None and named.role != "source":
            raise ValueError(
                f'{named.key}: {table.name} has no row named "{named.name}". Name one, give the '
                "node a row's position_m, or remove the node."
            )
        if row is None or table.positions_m is None:
            return own._replace(row=row)
        return Places.at_positions(table.positions_m[row], row).place(0)


def _unplaced(given: Any, info: ValidationInfo, name: str) -> Any:
    """A node of a site's table needs no place of its own, since a row may have its name."""
    site = info.data.get("site")
    if not (site and site.table and isinstance(given, Mapping)):
        return given
    if given.get("position_m") or given.get("split"):
        return given
    if name == "source" and site.table.row_named(name) is None:
        return given
    return {**UNPLACED, **given}


def as_scenario(scenario: "Scenario | str | os.PathLike[str] | None") -> Scenario:
    """The scenario itself, or the one that has this name or path."""
    if isinstance(scenario, Scenario):
        return scenario
    if scenario is None or isinstance(scenario, str | os.PathLike):
        return load_scenario(scenario)
    raise InputError(
        f"scenario: got a {type(scenario).__name__}. Give a Scenario, a file's path, or the name "
        'of an example such as "paper".'
    )


def load_scenario(path: str | os.PathLike[str] | None = None) -> Scenario:
    """Read a scenario.

    Args:
        path: A TOML file, or the name of a bundled example. The default is the paper's BER
            experiment.

    Returns:
        The scenario, checked.

    >>> load_scenario("paper").power.relay_dbm
    30.0
    """
    scenario = load_toml(Scenario, _DEFAULT if path is None else find_scenario(path))
    scenario._origin = str(path or DEFAULT_ORIGIN)
    return scenario


def stored_scenario(scenario: Scenario) -> tuple[dict[str, Any], dict[str, str]]:
    """The scenario as JSON, and the text of each file that it needs beside it, by name."""
    content = scenario.model_dump(mode="json", by_alias=True)
    texts = {}
    if scenario.array.response:
        content["array"]["response"] = RESPONSE_FILE
        texts[RESPONSE_FILE] = scenario.array.response.to_csv()
    if scenario.site and scenario.site.table:
        content["site"]["table"] = SITE_FILE
        texts[SITE_FILE] = scenario.site.table.to_csv()
    return content, texts


def scenario_changes(before: Scenario, after: Scenario) -> Iterator[str]:
    """A phrase for each value that differs. Files count by their values, wherever they lie."""
    contents = [stored_scenario(scenario)[0] for scenario in (before, after)]
    for content in contents:
        if content["harvester"]:
            content["harvester"].setdefault("trusted", True)
    yield from differences("scenario", *contents)
    if before.array.response != after.array.response:
        yield "scenario.array.response holds other values"
    if before.site and after.site and before.site.table != after.site.table:
        yield "scenario.site.table holds other values"
