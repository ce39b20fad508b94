"""A bench file: which radios there are, how they are set, and what turns the array."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PrivateAttr, field_validator, model_validator

from dmrelay._files.schema import Table, load_toml

Setup = Literal["over-the-air", "cabled", "two-hops"]

_HOST = r"(?:\w[\w.-]*|\[[0-9a-f:]+(?:%\w+)?\])"
# libiio searches the network for "ip:" and takes any device for "usb:".
_URI = re.compile(
    rf"ip:{_HOST}(?::(?P<port>[1-9]\d{{0,4}}))?|usb:\d+\.\d+(?:\.\d+)?|serial:\S+|local:",
    re.ASCII | re.IGNORECASE,
)
_ADDRESS = re.compile(rf"{_HOST}:(?P<port>[1-9]\d{{0,4}})", re.ASCII | re.IGNORECASE)
_URI_REMEDY = (
    'Give the radio\'s address, as "ip:192.168.2.1" or "usb:1.4.5"; iio_info -s lists them.'
)


def checked_uri(text: str) -> str:
    """A URI that names one radio, in libiio's spelling.

    >>> checked_uri(" IP:127.0.0.1:30431 ")
    'ip:127.0.0.1:30431'
    """
    found = _URI.fullmatch(text.strip())
    if not found or int(found["port"] or 0) > 65535 or not text.strip().isascii():
        raise ValueError(f"{text[:80]!r} does not name one radio. {_URI_REMEDY}")
    backend, _, place = found[0].partition(":")
    return f"{backend.lower()}:{place}"


def _checked_address(text: str) -> str:
    found = _ADDRESS.fullmatch(text.strip())
    if not found or int(found["port"]) > 65535:
        raise ValueError(f'cannot read {text[:80]!r}. Give host and port, as "127.0.0.1:4533".')
    return found[0]


TxGainDb = Annotated[float, Field(ge=-89.75, le=0, description="Give -89.75 to 0 dB.")]
RxGainDb = Annotated[float, Field(ge=-10, le=77, description="Give 0 to 70 dB.")]


class RadioTable(Table):
    uri: Annotated[str, AfterValidator(checked_uri)] = Field(description=_URI_REMEDY)


class Probe(RadioTable):
    rx_gain_db: RxGainDb = 30.0


class Source(RadioTable):
    tx_gain_db: TxGainDb = -40.0


class Relay(Probe, Source):
    pass


class Positioner(Table):
    """The positioner's own scale reads `offset_deg + direction * angle_deg`."""

    rotctld: Annotated[str, AfterValidator(_checked_address)] | None = None
    """With no address, the array is turned by hand."""
    offset_deg: float = Field(0.0, ge=-360, le=360)
    direction: int = Field(1, description="Give 1 or -1.")
    tolerance_deg: float = Field(0.5, ge=0.01, le=10)
    settle_s: float = Field(0.5, ge=0, le=600)
    stall_s: float = Field(5.0, ge=0.1, le=600)

    @field_validator("direction")
    @classmethod
    def _check_sign(cls, direction: int) -> int:
        if direction not in (1, -1):
            raise ValueError("not a sign. Give 1 or -1.")
        return direction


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
    positioner: Positioner | None = None

    _origin: str = PrivateAttr("bench")

    @property
    def origin(self) -> str:
        """The file that this came from, for messages."""
        return self._origin

    @property
    def radios(self) -> dict[str, RadioTable]:
        tables = {"relay": self.relay, "probe": self.probe, "source": self.source}
        return {role: table for role, table in tables.items() if table}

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
