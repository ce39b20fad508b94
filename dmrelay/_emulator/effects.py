"""What a real bench adds to an ideal one: a room's effects, and those of radios and turntable."""

from collections.abc import Iterable, Mapping
from typing import Annotated, ClassVar

from pydantic import Field

from dmrelay._errors import InputError
from dmrelay._files.explain import suggest
from dmrelay._files.schema import validate
from dmrelay._scenario.room import Room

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

_OTHER_NAMES = {"play_deg": "backlash_deg", "phase_noise_deg": "phase_jitter_deg"}

Share = Annotated[float | None, Field(ge=0, le=1, description="Give a fraction: 15 % is 0.15.")]
Level = Annotated[float | None, Field(ge=-200, le=0, description="Give a level of 0 dB or less.")]


class Effects(Room):
    """`docs/emulator.md` explains each key."""

    PRESETS: ClassVar[Mapping[str, Mapping[str, float]]] = {
        "chamber": {**Room.PRESETS["chamber"], **_RADIOS},
        "office": {**Room.PRESETS["office"], **_RADIOS, **_WIFI},
    }

    backlash_deg: float | None = Field(None, ge=0, le=20, description="Give degrees, as 0.8.")
    wifi_dbm: float | None = Field(None, ge=-200, le=0, description="Give dBm in 20 MHz, as -60.")
    wifi_share: Share = None
    phase_jitter_deg: float | None = Field(None, ge=0, le=30, description="Give the rms, as 0.5.")
    wander_hz_per_s: float | None = Field(None, ge=-1e5, le=1e5, description="Give Hz/s, as 50.")
    warm_up_deg: float | None = Field(None, ge=-180, le=180, description="Give degrees, as 2.")
    image_dbc: Level = None
    lo_leakage_dbc: Level = None
    oip3_dbm: float | None = Field(None, ge=0, le=200, description="Give dBm at 0 dB, as 19.")
    crosstalk_db: Level = None
    leakage_db: Level = None
    swap_share: Share = None
    loss_share: Share = None
    underflow_share: Share = None
    slip_share: Share = None
    board_drift_deg: float | None = Field(None, ge=0, le=180, description="Give degrees, as 1.")
    stall_s: float | None = Field(None, gt=0, le=3600, description="Give seconds, as 4.")


def choose_effects(room: Room, preset: str | None, effects: EffectSizes) -> dict[str, float]:
    """The size of each effect: from `effects`, or else the scenario's room, or else the preset.

    >>> choose_effects(Room(), None, ["wifi", "warm-up=5"])
    {'wifi_dbm': -60.0, 'wifi_share': 0.3, 'warm_up_deg': 5.0}
    """
    given = room.model_dump(exclude_none=True)
    if preset:
        given["preset"] = preset
    if isinstance(effects, str):
        effects = [effects]
    for effect in effects:
        name, _, typed = effect.partition("=")
        size = effects[effect] if isinstance(effects, Mapping) else typed or None
        key = _key(name)
        given[key] = USUAL[key] if size is None else size
    sizes = validate(Effects, given, "the emulator's effects").sizes
    if sizes.keys() & _WIFI:  # either of its keys switches Wi-Fi on
        return _WIFI | sizes
    return sizes


def _key(name: str) -> str:
    """A key may be cut short after any of its words. The first that fits is meant."""
    stem = name.strip().lower().replace("-", "_").replace(" ", "_")
    for key in [*USUAL, *_OTHER_NAMES]:
        if f"{key}_".startswith(f"{stem}_"):
            return _OTHER_NAMES.get(key, key)
    raise InputError(f"effect = {name!r}: unknown. {suggest(name, USUAL)}")
