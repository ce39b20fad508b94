"""A bench file: which radios there are, how they are set, and what turns the array."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PrivateAttr, field_validator, model_validator

from dmrelay._files.schema import Table, load_toml
from dmrelay._radio.drivers import URI_REMEDY, checked_uri
from dmrelay._radio.interface import Tuning
from dmrelay._radio.scale import PositionerTable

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
        """What a resumed run must keep. Addresses and waiting times may change."""
        moving: dict[str, Any] = {role: {"uri"} for role in self.radios}
        moving["positioner"] = {"rotctld", "settle_s", "stall_s", "tolerance_deg"}
        return self.model_dump(mode="json", exclude=moving)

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
                raise ValueError(f"{role}.uri: the same as {first}.uri. Give each its own radio.")
        return self


def load_bench(path: str | os.PathLike[str]) -> BenchFile:
    """Read a bench file. No radio is contacted."""
    bench = load_toml(BenchFile, Path(path))
    bench._origin = str(path)
    return bench
