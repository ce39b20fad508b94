"""A bench file: which radios there are, how they are set, and what turns the array."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PrivateAttr, field_validator, model_validator

from dmrelay._bench.drivers.drivers import URI_REMEDY, checked_uri
from dmrelay._bench.drivers.interface import Tuning
from dmrelay._bench.drivers.positioner_driver import PositionerTable
from dmrelay._files.resume import differences
from dmrelay._files.schema import Table, load_toml

Setup = Literal["over-the-air", "cabled", "two-hops"]

TxGainDb = Annotated[float, Field(ge=-89.75, le=0, description="Give -89.75 to 0 dB.")]
RxGainDb = Annotated[float, Field(ge=-10, le=77, description="Give 0 to 70 dB.")]


class RadioTable(Table):
    uri: Annotated[str, AfterValidator(checked_uri)] = Field(description=URI_REMEDY)


class Probe(RadioTable):
    rx_gain_db: RxGainDb = 30.0


class Source(RadioTable):
    tx_gain_db: TxGainDb = -40.0


class Relay(Probe, Source):
    pass


class BenchFile(Table):
    """`docs/radios.md` explains each key."""

    format_version: Literal[1] = Field(1, description="A newer file needs a newer dmrelay.")
    setup: Setup = Field(description='Give "over-the-air", "cabled" or "two-hops".')
    frequency_hz: float = Field(
        ge=70e6, le=6e9, description="Give a frequency in Hz that you may transmit on, as 2450e6."
    )
    sample_rate_hz: float = Field(4e6, ge=521e3, le=30.72e6, description="Give Hz, as 4e6.")
    samples_per_symbol: int = Field(4, ge=4, le=16)
    backoff_db: float = Field(12.0, ge=0, le=40)
    calibration_angle_deg: float | None = Field(None, ge=-360, le=360)
    tolerance_db: float = Field(1.0, gt=0, le=10)
    relay: Relay
    probe: Probe | None = None
    source: Source | None = None
    positioner: PositionerTable | None = None

    _origin: str = PrivateAttr("bench")

    @property
    def origin(self) -> str:
        """The file that this came from, for messages."""
        return self._origin

    @property
    def radios(self) -> dict[str, RadioTable]:
        tables = {"relay": self.relay, "probe": self.probe, "source": self.source}
        return {role: table for role, table in tables.items() if table}

    def tuning(self, role: str) -> Tuning:
        """Over the air the relay only sends."""
        gains_db = self.radios[role].model_dump(include={"tx_gain_db", "rx_gain_db"})
        if role == "relay" and self.setup == "over-the-air":
            del gains_db["rx_gain_db"]
        return Tuning(self.frequency_hz, self.sample_rate_hz, self.samples_per_symbol, **gains_db)

    def identity(self) -> dict[str, Any]:
        """What a run stores for `changes_since`. Addresses and the way of turning may change."""
        kept = self.model_dump(mode="json", exclude={role: {"uri"} for role in self.radios})
        if self.positioner:
            kept["positioner"] = self.positioner.model_dump(include={"offset_deg", "direction"})
        return kept

    def changes_since(self, identity: Mapping[str, Any] | None, *, bench_noise: bool) -> list[str]:
        """What keeps a run that stored `identity` from resuming on this bench.

        Gains and the back-off may change, as every attempt measures them again and adds noise up
        to the scenario's. With the bench's own noise, those of the second hop set the SNR.
        """
        free = {"source", "relay.rx_gain_db"} if self.setup == "two-hops" else set()
        free |= set() if bench_noise else {"backoff_db", "relay", "probe", "source"}
        found = differences("bench", identity, self.identity())
        return [
            change
            for change in found
            if not change.startswith(tuple(f"bench.{key}" for key in free))
        ]

    @model_validator(mode="before")
    @classmethod
    def _refuse_several_relays(cls, given: Any) -> Any:
        tables = given.items() if isinstance(given, Mapping) else ()
        relays = {key: table for key, table in tables if key.lower().startswith("relay")}
        if (count := len(set(uris_in(relays)))) > 1:
            raise ValueError(
                f"relay: {count} radios cannot be one array. Each has its own LO and starts its "
                "buffer in its own time, so the phase and the delay between them are new in every "
                "frame; a shared clock locks only their frequency. Use one board: an ADALM-PLUTO "
                "of revision C or D in 2r2t mode or an FMComms2/3 for 2 elements, an FMComms5 for "
                '4, or setup = "cabled" for more. Spare radios can be the probe and the source.'
            )
        return given

    @field_validator("relay", "probe", "source", "positioner", mode="before")
    @classmethod
    def _allow_double_brackets(cls, given: Any) -> Any:
        return given[0] if isinstance(given, list) and len(given) == 1 else given

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        in_air = self.setup != "cabled"
        needs = {"probe": in_air, "positioner": in_air, "source": self.setup == "two-hops"}
        for name, needed in needs.items():
            if needed and getattr(self, name) is None:
                raise ValueError(
                    f"{name}: missing. The set-up {self.setup} needs a table [{name}]."
                )
            if not needed and getattr(self, name) is not None:
                raise ValueError(f"{name}: the set-up {self.setup} has none. Remove [{name}].")
        roles: dict[str, str] = {}
        for role, table in self.radios.items():
            if (first := roles.setdefault(table.uri.lower(), role)) != role:
                raise ValueError(
                    f"{role}.uri: the same as {first}.uri. Give each its own radio. Plutos all "
                    "come as 192.168.2.1: set ipaddr and ipaddr_host in config.txt on one's drive, "
                    "or use the usb: URIs that iio_info -s lists."
                )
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
    return bench
