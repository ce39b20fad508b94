"""A scenario's `[room]`: how the antennas and their surroundings depart from the ideal."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from dmrelay._files.schema import Table

Preset = Literal["chamber", "office"]

# Estimates for a desk-top bench at 2450 MHz.
_ANTENNAS = {
    "patch_exponent": 1.5,
    "ripple_db": 0.5,
    "coupling_db": -17.0,
    "range_m": 2.0,
    "axis_offset_m": 0.02,
    "spacing_error_percent": 5.0,
}

LevelDb = Annotated[float, Field(ge=-200, le=0)]


class Room(Table):
    """Effects that the solver and the model know nothing of. A preset fills in those not given.

    Attributes:
        preset: "chamber" or "office": typical sizes of all the other effects.
        patch_exponent: Each element's amplitude falls as this power of the cosine off broadside.
        ripple_db: The RMS ripple of each element's own pattern.
        coupling_db: The leak from an element to its neighbour.
        range_m: The probe's true distance, which makes the wave spherical.
        axis_offset_m: The distance of the array's centre from the turntable's axis.
        spacing_error_percent: How much wider the spacing is than the scenario says.
        echoes: The number of echoes.
        echo_db: The strongest echo, relative to the direct path.
        echo_delay_ns: How much later than the direct path the last echo arrives.

    >>> Room(preset="office", ripple_db=1).sizes["ripple_db"], Room().sizes
    (1.0, {})
    """

    PRESETS: ClassVar[Mapping[str, Mapping[str, float]]] = {
        "chamber": _ANTENNAS | {"echoes": 1, "echo_db": -30.0},
        "office": _ANTENNAS | {"echoes": 6, "echo_db": -8.0},
    }

    preset: Preset | None = Field(None, description='Give "chamber" or "office".')
    patch_exponent: float | None = Field(
        None, ge=0, le=20, description="Give the power of the cosine off broadside, as 1.5."
    )
    ripple_db: float | None = Field(
        None, ge=0, le=6, description="Give the rms ripple of each element's pattern, as 0.5."
    )
    coupling_db: LevelDb | None = Field(None, description="Give the leak to a neighbour, as -17.")
    range_m: float | None = Field(
        None, ge=0.1, le=1e9, description="Give the probe's true distance in metres, as 2."
    )
    axis_offset_m: float | None = Field(
        None, ge=0, le=1, description="Give metres from the turntable's axis, as 0.02."
    )
    spacing_error_percent: float | None = Field(
        None, ge=-50, le=100, description="Give how much wider the spacing really is, as 5."
    )
    echoes: int | None = Field(None, ge=0, le=64, description="Give their number, as 6.")
    echo_db: LevelDb | None = Field(
        None, description="Give the strongest echo against the direct path, as -8."
    )
    echo_delay_ns: float | None = Field(
        None, ge=0, le=1000, description="Give how late the last echo is, as 40."
    )

    @property
    def sizes(self) -> dict[str, float]:
        """The size of every effect that is present."""
        given = self.model_dump(exclude_none=True, exclude={"preset"})
        return {**self.PRESETS.get(self.preset or "", {}), **given}
