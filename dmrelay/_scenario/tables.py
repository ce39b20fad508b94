"""The small tables of a scenario: powers, path loss, impairments, fading and the waveform."""

import re
from typing import Annotated, Any, cast

from pydantic import Field, field_validator

from dmrelay._files.schema import Table
from dmrelay._phy.modulation import Modulation, ModulationName
from dmrelay._scenario.nodes import DistanceM, PowerDbm
from dmrelay._units import Quantity, from_db

PhaseDeg = Annotated[float, Field(ge=-720, le=720, description="Give a phase in degrees.")]


class Power(Table):
    """Transmit powers, and the noise power at every antenna.

    Attributes:
        source_dbm: The source's power, if there is a source.
        relay_dbm: The limit on the power of all the relay's elements together.
        noise_dbm: The noise at each antenna, in the bandwidth of the symbol rate.
        element_dbm: A limit on each element's power, if there is one.
    """

    source_dbm: PowerDbm | None = None
    relay_dbm: PowerDbm
    noise_dbm: PowerDbm
    element_dbm: PowerDbm | None = None

    @property
    def source_mw(self) -> float:
        return 0.0 if self.source_dbm is None else from_db(self.source_dbm)

    @property
    def relay_mw(self) -> float:
        return from_db(self.relay_dbm)

    @property
    def noise_mw(self) -> float:
        return from_db(self.noise_dbm)

    @property
    def element_mw(self) -> float | None:
        return None if self.element_dbm is None else from_db(self.element_dbm)


class PathLoss(Table):
    """The power gain over a distance: g = (distance_m / reference_m) ** -exponent."""

    reference_m: DistanceM = 10.0
    exponent: float = Field(2.0, ge=0, le=10, description="Give 2 for free space.")

    def gain(self, distance_m: Quantity) -> Quantity:
        """The power gain over one distance, or over each of many."""
        return cast(Quantity, (distance_m / self.reference_m) ** -self.exponent)


class Impairments(Table):
    """What the simulated array does wrong. The solver and the model know nothing of it."""

    gain_error_db: float = Field(0.0, ge=0, le=20, description="Give a standard deviation.")
    phase_error_deg: float = Field(0.0, ge=0, le=180, description="Give a standard deviation.")
    element_gains_db: tuple[Annotated[float, Field(ge=-200, le=40)], ...] = Field(
        (), description="Give a list with one gain in dB for each element."
    )
    element_phases_deg: tuple[PhaseDeg, ...] = Field(
        (), description="Give a list with one phase in degrees for each element."
    )
    element_order: tuple[int, ...] = Field((), description="List the elements, counted from 0.")
    coupling_db: float | None = Field(
        None, ge=-200, le=0, description="Give the leak to a neighbour, as -15."
    )
    coupling_phase_deg: PhaseDeg = 0.0
    dac_bits: int | None = Field(None, ge=2, le=24, description="Give 12 for an AD936x.")
    amplifier_backoff_db: float | None = Field(
        None, ge=-20, le=100, description="Give the saturation power over the mean, in dB."
    )
    carrier_offset_symbol_rates: float = Field(
        0.0, ge=-0.5, le=0.5, description="Give a fraction of the symbol rate: 10 % is 0.1."
    )
    clock_offset_ppm: float = Field(0.0, ge=-1000, le=1000, description="Give parts per million.")
    delay_symbols: float = Field(0.0, ge=0, le=100_000, description="Give a time in symbols.")
    phase_noise_deg: float = Field(
        0.0, ge=0, le=90, description="Give the random walk's standard deviation over one symbol."
    )


class Fading(Table):
    """Rician fading of each channel from the relay, which a study's trials draw.

    Attributes:
        rician_k_db: The power of the direct path over that of the scattered paths.
        known: Whether each trial designs again, for the receiver's and the harvester's channels.
    """

    rician_k_db: float = Field(
        ge=-300, le=300, description="Give the Rician factor in dB, as 10. Rayleigh is -300."
    )
    known: bool = False


class Waveform(Table):
    """What the source sends."""

    modulation: ModulationName = "qpsk"

    @property
    def constellation(self) -> Modulation:
        """The points, labels and exact BER of `modulation`."""
        return Modulation.named(self.modulation)

    @field_validator("modulation", mode="before")
    @classmethod
    def _allow_other_spellings(cls, given: Any) -> Any:
        if not isinstance(given, str):
            return given
        name = re.sub(r"^qam(\d+)$", r"\1qam", re.sub(r"[-_\s]", "", given.lower()))
        return "qpsk" if name == "4qam" else name
