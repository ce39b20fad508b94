"""A scenario: the array, the powers and where everyone stands."""

import math
import os
from collections.abc import Iterator, Mapping
from importlib.resources import as_file, files
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from dmrelay._files.keys import with_values
from dmrelay._files.resume import differences
from dmrelay._files.schema import Table, load_toml, validate
from dmrelay._scenario.array.antenna import Array
from dmrelay._scenario.nodes import (
    Eavesdropper,
    Harvester,
    NamedNode,
    Node,
    Receiver,
    UncertainNode,
)
from dmrelay._scenario.places import Channel
from dmrelay._scenario.room import Room
from dmrelay._scenario.tables import Fading, Impairments, PathLoss, Power, Waveform
from dmrelay._scenario.templates.examples import find_scenario
from dmrelay._scenario.threats import FirstHop, Guard

RESPONSE_FILE = "scenario-response.csv"
MAX_EAVESDROPPERS = 64
_PATH_GAIN_RANGE_DB = (-300, 100)
_MAX_APERTURE_GUARDED, _MAX_APERTURE_BOTH_THREATS = 1024, 128  # wavelengths


class Scenario(Table):
    """Everything that a design depends on. `docs/scenarios.md` explains each key.

    Attributes:
        format_version: The version of the file format.
        array: The relay's antenna.
        power: The transmit powers and the noise.
        path_loss: How the gain falls with distance.
        source: The node that sends the message to the relay.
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
    source: Node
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
        return 2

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
        return (*self.eavesdroppers, untrusted)

    @property
    def nodes(self) -> list[NamedNode]:
        """The source, the receiver, any harvester, and then the listed eavesdroppers."""
        nodes = [
            NamedNode("source", "source", self.source),
            NamedNode("receiver", "receiver", self.receiver),
        ]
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
        return self.array.is_ideal_line and self._channel is None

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
        scenario = validate(Scenario, with_values(self, values, self.origin), self.origin)
        scenario._origin = self._origin
        scenario._overrides = self._overrides
        scenario._channel = self._channel
        return scenario

    def __repr__(self) -> str:
        count = len(self.eavesdroppers)
        return (
            f"<Scenario {self.origin}: {self.array.elements} elements, a receiver at "
            f"{self.receiver.angle_deg:g} degrees, {count} eavesdropper{'s' * (count != 1)}"
            f"{', a harvester' * bool(self.harvester)}{', a guard zone' * bool(self.guard)}>"
        )

    def _values(self) -> tuple[Any, ...]:
        return (*super()._values(), id(self._channel))

    @field_validator("eavesdroppers", mode="before")
    @classmethod
    def _allow_single_brackets(cls, given: Any) -> Any:
        return [given] if isinstance(given, Mapping) else given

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
            return {key: value for key, value in given if key in Receiver.model_fields}
        return given

    @model_validator(mode="after")
    def _check_clear_radius(self) -> Self:
        if self.guard and self.first_hop and self.first_hop.clear_m is None:
            raise ValueError(
                "first_hop.clear_m: missing. With [guard], an eavesdropper could stand right "
                "beside the source. Give the empty radius around the source, in metres."
            )
        return self

    @model_validator(mode="after")
    def _check_guarded_aperture(self) -> Self:
        limit = _MAX_APERTURE_BOTH_THREATS if self.first_hop else _MAX_APERTURE_GUARDED
        if self.guard and (aperture := self.array.aperture_wavelengths) > limit:
            tables = "[guard] and [first_hop]" if self.first_hop else "[guard]"
            raise ValueError(
                f"array: it spans {aperture:,.0f} wavelengths, and with {tables} the limit is "
                f"{limit:,}, since every lobe must be searched. Check the spacing and its unit."
            )
        return self

    @model_validator(mode="after")
    def _check_path_gains(self) -> Self:
        low_db, high_db = _PATH_GAIN_RANGE_DB
        distances_m = {f"{each.key}.distance_m": each.node.distance_m for each in self.nodes}
        if self.guard and self.guard.nearest_m:
            distances_m["guard.nearest_m"] = self.guard.nearest_m
        for key, distance_m in distances_m.items():
            decades = math.log10(distance_m) - math.log10(self.path_loss.reference_m)
            gain_db = -10 * self.path_loss.exponent * decades
            if not low_db <= gain_db <= high_db:
                raise ValueError(
                    f"{key} = {distance_m:g}: the path gain of {gain_db:.0f} dB "
                    f"is outside {low_db} to {high_db} dB. Check the distance and [path_loss]."
                )
        return self

    @model_validator(mode="after")
    def _check_measured_angles(self) -> Self:
        response = self.array.response
        if response is None:
            return self
        if self.guard:
            try:
                response.check_steps()
            except ValueError as error:
                raise ValueError(f"guard: {error}") from None
        for each in self.nodes:
            key, node = each.key, each.node
            error_deg = node.max_error_deg if isinstance(node, UncertainNode) else 0.0
            for name, reach_deg in (("angle_deg", 0.0), ("max_error_deg", error_deg)):
                try:
                    response.check_covers_span(
                        node.angle_deg - reach_deg, node.angle_deg + reach_deg
                    )
                except ValueError as error:
                    raise ValueError(f"{key}.{name} = {getattr(node, name):g}: {error}") from None
        for key, node in (("source", self.source), ("receiver", self.receiver)):
            gains = response.at(np.array([node.angle_deg]))
            if np.abs(gains).max() < 1e-12 * np.abs(response.gains).max():
                raise ValueError(
                    f"{key}.angle_deg = {node.angle_deg:g}: {response.name} has no gain there. "
                    "Choose another angle, or measure that row again."
                )
        return self

    @model_validator(mode="after")
    def _check_element_lists(self) -> Self:
        elements = self.array.elements
        for key in ("element_gains_db", "element_phases_deg", "element_order"):
            count = len(getattr(self.impairments, key))
            if count not in (0, elements):
                raise ValueError(
                    f"impairments.{key}: {count} values. Give {elements}, one an element."
                )
        order = self.impairments.element_order
        if sorted(order) != list(range(len(order))):
            raise ValueError(f"impairments.element_order: name each of 0 to {elements - 1} once.")
        return self


def load_scenario(path: str | os.PathLike[str] | None = None) -> Scenario:
    """Read a scenario.

    Args:
        path: A TOML file, or the name of a bundled example. The default is the paper's BER
            experiment.

    >>> load_scenario("paper").power.relay_dbm
    30.0
    """
    if path is None:
        with as_file(files("dmrelay") / "_scenario/templates/scenario.toml") as default:
            scenario = load_toml(Scenario, default)
    else:
        scenario = load_toml(Scenario, find_scenario(path))
    scenario._origin = str(path or "the paper's BER experiment")
    return scenario


def stored_scenario(scenario: Scenario) -> tuple[dict[str, Any], dict[str, str]]:
    """The scenario as JSON, and the text of each file that it needs beside it, by name."""
    content, response = scenario.model_dump(mode="json", by_alias=True), scenario.array.response
    if response is None:
        return content, {}
    content["array"]["response"] = RESPONSE_FILE
    return content, {RESPONSE_FILE: response.to_csv()}


def scenario_changes(before: Scenario, after: Scenario) -> Iterator[str]:
    """A phrase for each value that differs. Files count by their values, wherever they lie."""
    contents = [stored_scenario(scenario)[0] for scenario in (before, after)]
    for content in contents:
        if content["harvester"]:
            content["harvester"].setdefault("trusted", True)
    yield from differences("scenario", *contents)
    if before.array.response != after.array.response:
        yield "scenario.array.response holds other values"
