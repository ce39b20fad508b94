"""What a real bench adds to an ideal one: a room's effects, and those of radios and turntable."""

from collections.abc import Iterable, Mapping
from typing import Annotated, ClassVar

from pydantic import Field

from dmrelay._errors import InputError
from dmrelay._files.explain import suggest
from dmrelay._files.fields import respell
from dmrelay._files.schema import validate
from dmrelay._scenario.room import LevelDb, Room

EffectSizes = Mapping[str, float | None] | Iterable[str]
"""Sizes by name, or words such as "wifi" and "backlash=2". No size means the usual one."""

_RADIOS = {
    "backlash_deg": 0.8,
    "phase_jitter_deg": 0.5,
    "wander_hz_per_s": 50.0,
    "warm_up_deg": 2.0,
    "image_dbc": -45.0,
    "lo_leakage_dbc": -40.0,
    "oip3_dbm": 19.0,
    "crosstalk_db": -50.0,
    "leakage_db": -60.0,
}
_WIFI = {"wifi_dbm": -60.0, "wifi_share": 0.3}
USUAL = {
    **Room.PRESETS["office"],
    "echo_delay_ns": 40.0,
    **_RADIOS,
    **_WIFI,
    **dict.fromkeys(["swap_share", "loss_share", "underflow_share", "slip_share"], 0.15),
    "board_drift_deg": 1.0,
    "stall_s": 4.0,
}

_FORMER_NAMES = {
    **dict.fromkeys(["play", "play_deg"], "backlash_deg"),
    # In a scenario's [impairments], phase_noise_deg is the step of a random walk.
    **dict.fromkeys(["phase_noise", "phase_noise_deg"], "phase_jitter_deg"),
}

Share = Annotated[float, Field(ge=0, le=1)]
_SHARE, _LEVEL = "Give a fraction: 15 % is 0.15.", "Give a level of 0 dB or less."


class Effects(Room):
    """`docs/emulator.md` explains each key."""

    PRESETS: ClassVar[Mapping[str, Mapping[str, float]]] = {
        "chamber": {**Room.PRESETS["chamber"], **_RADIOS},
        "office": {**Room.PRESETS["office"], **_RADIOS, **_WIFI},
    }

    backlash_deg: float | None = Field(None, ge=0, le=20, description="Give degrees, as 0.8.")
    wifi_dbm: float | None = Field(None, ge=-200, le=0, description="Give dBm in 20 MHz, as -60.")
    wifi_share: Share | None = Field(None, description=_SHARE)
    phase_jitter_deg: float | None = Field(None, ge=0, le=30, description="Give the rms, as 0.5.")
    wander_hz_per_s: float | None = Field(None, ge=-1e5, le=1e5, description="Give Hz/s, as 50.")
    warm_up_deg: float | None = Field(None, ge=-180, le=180, description="Give degrees, as 2.")
    image_dbc: LevelDb | None = Field(None, description=_LEVEL)
    lo_leakage_dbc: LevelDb | None = Field(None, description=_LEVEL)
    oip3_dbm: float | None = Field(None, ge=0, le=200, description="Give dBm at 0 dB, as 19.")
    crosstalk_db: LevelDb | None = Field(None, description=_LEVEL)
    leakage_db: LevelDb | None = Field(None, description=_LEVEL)
    swap_share: Share | None = Field(None, description=_SHARE)
    loss_share: Share | None = Field(None, description=_SHARE)
    underflow_share: Share | None = Field(None, description=_SHARE)
    slip_share: Share | None = Field(None, description=_SHARE)
    board_drift_deg: float | None = Field(None, ge=0, le=180, description="Give degrees, as 1.")
    stall_s: float | None = Field(None, gt=0, le=3600, description="Give seconds, as 4.")


def choose_effects(room: Room, preset: str | None, effects: EffectSizes) -> dict[str, float]:
    """The size of each effect: from `effects`, or else the scenario's room, or else the preset.

    >>> choose_effects(Room(), None, ["wifi", "warm-up=5"])
    {'wifi_dbm': -60.0, 'warm_up_deg': 5.0}
    """
    pairs: Iterable[tuple[str, object]]
    if isinstance(effects, Mapping):
        pairs = effects.items()
    else:
        words = [effects] if isinstance(effects, str) else effects
        pairs = [(name, size or None) for name, _, size in (w.partition("=") for w in words)]
    given = room.model_dump(exclude_none=True) | ({"preset": preset} if preset else {})
    for name, size in pairs:
        key = _key(name)
        given[key] = USUAL[key] if size is None else size
    return validate(Effects, given, "the emulator's effects").sizes


def _key(name: str) -> str:
    """A key may be cut short after any of its words. The first that fits is meant."""
    stems = {key.rsplit("_", cut)[0]: key for key in reversed(USUAL) for cut in range(4)}
    stems |= _FORMER_NAMES
    if key := stems.get(respell(name, stems)):
        return key
    raise InputError(f"effect = {name!r}: unknown. {suggest(name, USUAL)}")
