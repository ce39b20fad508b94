"""A bench file: which radios there are, how they are set, and what turns the array."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Discriminator,
    Field,
    PrivateAttr,
    Tag,
    ValidationInfo,
    field_validator,
    model_validator,
)

from dmrelay._bench.drivers.drivers import (
    TWIN_REMEDY,
    URI_REMEDY,
    checked_uri,
    driver_of,
    transmits,
)
from dmrelay._bench.drivers.interface import Tuning
from dmrelay._bench.drivers.positioner_driver import PositionerTable
from dmrelay._bench.interface import Setup
from dmrelay._errors import InputError
from dmrelay._files.schema import Table, load_toml
from dmrelay._scenario.places import AT_A_PROBE_DEG
from dmrelay._units import wrap_deg

MOST_PROBES = 16
MOST_BOARDS = 4
_ANGLE_REMEDY = "Give its angle from the array's axis, where 90 is broadside."


class RadioTable(Table):
    """Each driver knows the ranges of its gains."""

    uri: Annotated[str, AfterValidator(checked_uri)] = Field(description=URI_REMEDY)


class ProbeTable(RadioTable):
    rx_gain_db: float = 30.0


class ListedProbeTable(ProbeTable):
    """A probe that stands at an angle, or the one that someone carries round for a survey."""

    angle_deg: float | None = Field(None, ge=-360, le=360, description=_ANGLE_REMEDY)
    carried: bool = False


class SourceTable(RadioTable):
    tx_gain_db: float = -40.0

    @field_validator("uri")
    @classmethod
    def _check_transmits(cls, uri: str) -> str:
        if not transmits(uri):
            raise ValueError(f"{uri} can only receive. Use it as a probe.")
        return uri


class RelayTable(ProbeTable, SourceTable):
    pass


_ONE_OR_SEVERAL = Discriminator(lambda given: "list" if isinstance(given, list | tuple) else "one")
Relays = Annotated[
    Annotated[RelayTable, Tag("one")] | Annotated[tuple[RelayTable, ...], Tag("list")],
    _ONE_OR_SEVERAL,
]
Probes = Annotated[
    Annotated[ProbeTable, Tag("one")] | Annotated[tuple[ListedProbeTable, ...], Tag("list")],
    _ONE_OR_SEVERAL,
]


class BenchFile(Table):
    """`docs/radios.md` explains each key."""

    format_version: Literal[1, 2] = Field(2, description="A newer file needs a newer dmrelay.")
    setup: Setup = Field(description='Give "over-the-air", "cabled" or "two-hops".')
    frequency_hz: float = Field(
        gt=0, description="Give a frequency in Hz that you may transmit on, as 2450e6."
    )
    licensed: bool = False
    sample_rate_hz: float = Field(4e6, gt=0, description="Give Hz, as 4e6.")
    samples_per_symbol: int = Field(4, ge=4, le=16)
    backoff_db: float = Field(12.0, ge=0, le=40)
    calibration_angle_deg: float | None = Field(None, ge=-360, le=360)
    tolerance_db: float = Field(1.0, gt=0, le=10)
    relay: Relays
    probe: Probes | None = None
    source: SourceTable | None = None
    positioner: PositionerTable | None = None

    _origin: str = PrivateAttr("bench")

    @property
    def origin(self) -> str:
        """The file that this came from, for messages."""
        return self._origin

    @property
    def tables(self) -> dict[str, RadioTable]:
        """Each radio under its role: the table's name, with a number if there are several."""
        radios: dict[str, RadioTable] = {}
        for name, given in ("relay", self.relay), ("probe", self.probe), ("source", self.source):
            if isinstance(given, tuple):
                radios |= {f"{name}.{n}": table for n, table in enumerate(given, start=1)}
            elif given:
                radios[name] = given
        return radios

    @property
    def radios(self) -> dict[str, RadioTable]:
        """The same without the carried probe, which only a survey touches."""
        return {role: table for role, table in self.tables.items() if role not in self.carried}

    @property
    def carried(self) -> list[str]:
        """The role of the carried probe, if there is one."""
        return [role for role, table in self._listed_probes.items() if table.carried]

    @property
    def _listed_probes(self) -> dict[str, ListedProbeTable]:
        tables = self.tables.items()
        return {role: table for role, table in tables if isinstance(table, ListedProbeTable)}

    @property
    def relays(self) -> tuple[RelayTable, ...]:
        """The boards of the array, in the order of their elements."""
        return self.relay if isinstance(self.relay, tuple) else (self.relay,)

    @property
    def fixed_probes(self) -> dict[str, float]:
        """The angle of each probe that stands still, under its role."""
        tables = self._listed_probes.items()
        return {role: table.angle_deg for role, table in tables if table.angle_deg is not None}

    def probe_at(self, angle_deg: float) -> str | None:
        """The role of the fixed probe at this angle, if there is one."""
        for role, probe_deg in self.fixed_probes.items():
            if abs(wrap_deg(angle_deg - probe_deg)) <= AT_A_PROBE_DEG:
                return role
        return None

    def tuning(self, role: str) -> Tuning:
        """Over the air the relay only sends."""
        table = self.relays[0] if role == "relay" else self.tables[role]
        gains_db = table.model_dump(include={"tx_gain_db", "rx_gain_db"})
        if role == "relay" and self.setup == "over-the-air":
            del gains_db["rx_gain_db"]
        return Tuning(self.frequency_hz, self.sample_rate_hz, self.samples_per_symbol, **gains_db)

    @field_validator("relay", "probe", "source", "positioner", mode="before")
    @classmethod
    def _allow_either_brackets(cls, given: Any, info: ValidationInfo) -> Any:
        """One table means the same in single and in double brackets."""
        if isinstance(given, list | tuple) and len(given) == 1:
            given = given[0]
        is_probe = info.field_name == "probe" and isinstance(given, Mapping)
        return [given] if is_probe and given.keys() & {"angle_deg", "carried"} else given

    @model_validator(mode="after")
    def _check_probes(self) -> Self:
        for role, table in self._listed_probes.items():
            if table.carried and table.angle_deg is not None:
                raise ValueError(f"{role}.angle_deg: a carried probe has no angle. Remove it.")
            if not table.carried and table.angle_deg is None:
                raise ValueError(f"{role}.angle_deg: missing. {_ANGLE_REMEDY}")
        if len(self.carried) > 1:
            raise ValueError(f"{self.carried[1]}.carried: only one probe is carried. Keep one.")
        if self.carried and not self.fixed_probes:
            raise ValueError(
                "probe: no probe stands still. Add a [[probe]] with the receiver's angle_deg."
            )
        if len(self.fixed_probes) > MOST_PROBES:
            raise ValueError(f"probe: {len(self.fixed_probes)} probes. Give at most {MOST_PROBES}.")
        for role, angle_deg in self.fixed_probes.items():
            first = self.probe_at(angle_deg)
            if first != role:
                raise ValueError(
                    f"{role}.angle_deg: the same as {first}.angle_deg. Give each its own angle."
                )
        return self

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        in_air = self.setup != "cabled"
        if self.fixed_probes and self.positioner and in_air:
            raise ValueError(
                "positioner: probes that have an angle_deg stand still. Remove [positioner], or "
                "give one [probe] without angle_deg."
            )
        turns = in_air and not self.fixed_probes
        needs = {"probe": in_air, "positioner": turns, "source": self.setup == "two-hops"}
        for name, needed in needs.items():
            if needed and not getattr(self, name):
                remedy = f"The set-up {self.setup} needs a table [{name}]"
                if name == "positioner":
                    remedy += ", or an angle_deg for each probe"
                raise ValueError(f"{name}: missing. {remedy}.")
            if not needed and getattr(self, name):
                raise ValueError(f"{name}: the set-up {self.setup} has none. Remove [{name}].")
        roles: dict[str, str] = {}
        for role, table in self.tables.items():
            first = roles.setdefault(table.uri.lower(), role)
            if first != role:
                raise ValueError(
                    f"{role}.uri: the same as {first}.uri. Give each its own radio. {TWIN_REMEDY}"
                )
        return self

    @model_validator(mode="after")
    def _check_boards(self) -> Self:
        count = len(self.relays)
        if not 1 <= count <= MOST_BOARDS:
            raise ValueError(f"relay: {count} boards. Give 1 to {MOST_BOARDS}.")
        if count > 1 and self.setup != "over-the-air":
            raise ValueError(
                f'relay: {count} radios can be one array only with setup = "over-the-air". Keep '
                "one [relay]; on cables it carries any number of elements."
            )
        if len({board.tx_gain_db for board in self.relays}) > 1:
            raise ValueError("relay: tx_gain_db differs. Give every board the same gain.")
        return self


def uris_in(content: object, key: str = "") -> Iterator[str]:
    """Whatever a bench file gives as a radio's URI, however wrong the rest of it may be."""
    if isinstance(content, Mapping):
        for name, value in content.items():
            yield from uris_in(value, name)
    elif isinstance(content, list):
        for item in content:
            yield from uris_in(item, key)
    elif key.lower().startswith("uri"):
        yield from re.split(r"[,;\s]+(?=[A-Za-z]+:)", str(content).strip())


def load_bench(path: str | os.PathLike[str]) -> BenchFile:
    """Read a bench file. No radio is contacted."""
    bench = load_toml(BenchFile, Path(path))
    bench._origin = str(path)
    for role, table in bench.tables.items():
        with blaming(f"{path}: {role}"):
            driver_of(table.uri).check(bench.tuning(role))
    return bench


@contextmanager
def blaming(origin: str) -> Iterator[None]:
    """Put `origin` before the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
