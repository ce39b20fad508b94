"""The result at one angle."""

from typing import Literal

import numpy as np
from pydantic import BaseModel, Field
from scipy.special import betaincinv

from dmrelay._phy.modulation import Modulation, ModulationName
from dmrelay._relay.relay import sounding_share_mw
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, to_db

SINR_CEILING_DB = 40.0
"""The pulse's truncation and the timing's jitter leave interference this far down, or further."""


def binomial_interval(errors: int, bits: int, alpha: float = 0.05) -> tuple[float, float]:
    """Clopper and Pearson's exact interval, which misses the true rate at most `alpha` of the time.

    >>> [round(bound, 4) for bound in binomial_interval(0, 1000)]
    [0.0, 0.0037]
    """
    low = betaincinv(errors, bits - errors + 1, alpha / 2) if errors else 0.0
    high = betaincinv(errors + 1, bits - errors, 1 - alpha / 2) if errors < bits else 1.0
    return float(low), float(high)


class Signal(BaseModel, frozen=True):
    """What a probe that locked measured besides its counts. `ErrorCounter` defines each value."""

    sinr: float
    sinr_sounded: float
    """The model's SINR on the channel and the noise that the soundings measured."""
    symbols: int
    pilot_error_power: float
    carrier_offset_symbol_rates: float
    clock_offset_ppm: float
    gains: list[float]
    """From each element to the probe, as real and imaginary parts, with an arbitrary phase."""
    gain_error: float = 0.0
    """The standard deviation of each gain."""
    noise_mw: float = 0.0
    """What the sounding left unexplained."""
    constellation: list[float]
    """Some symbols, as real and imaginary parts."""


class SoundedPoint(BaseModel):
    """A sounding with no message, as its file holds it."""

    format_version: Literal[1] = 1
    angle_deg: float
    reported_angle_deg: float
    gains: list[float] | None
    """As in `Signal`. None if the probe found no frame."""


class OwnCounts(BaseModel, frozen=True):
    """What a radio's own samples gave, with none of the noise that software adds to them."""

    bits: int
    errors: int
    sinr: float


class Point(BaseModel, frozen=True):
    """The counts at one angle, beside the model. Without a lock there is no BER and no SINR.

    Attributes:
        format_version: The version of the file that stores a point.
        angle_deg: The angle that was asked for.
        reported_angle_deg: Where the positioner said that it stood. The model is evaluated here.
        bits: How many bits were counted.
        errors: How many of those were wrong.
        lost_frames: How many frames the probe did not find. Their bits are not counted.
        sinr_model: The model's linear SINR.
        signal: The SINR, the sounded gains and some symbols, or None if the probe did not lock.
        modulation: The constellation that was sent.
        row: The place's row in a site's table, counted from 0.
        own: On radios, the `bits`, `errors` and `sinr` of the probe's own samples. All other
            figures are the scenario's, with its noise added.

    >>> point = dmrelay.Point(angle_deg=60, reported_angle_deg=60, bits=0, errors=0,
    ...                       lost_frames=3, sinr_model=1.0, signal=None)
    >>> point.status, point.ber, round(point.ber_model, 3)
    ('no-lock', None, 0.159)
    """

    format_version: Literal[1] = 1
    angle_deg: float
    reported_angle_deg: float
    bits: int
    errors: int
    lost_frames: int
    sinr_model: float
    signal: Signal | None = Field(repr=False)
    modulation: ModulationName = "qpsk"
    own: OwnCounts | None = None
    row: int | None = None

    @property
    def status(self) -> str:
        """Either "ok" or "no-lock"."""
        return "ok" if self.signal else "no-lock"

    @property
    def ber(self) -> float | None:
        """The counted bit error rate."""
        return self.errors / self.bits if self.status == "ok" else None

    @property
    def ber_low(self) -> float | None:
        """The lower end of the exact 95 % interval."""
        return binomial_interval(self.errors, self.bits)[0] if self.status == "ok" else None

    @property
    def ber_high(self) -> float | None:
        """The upper end of the exact 95 % interval."""
        return binomial_interval(self.errors, self.bits)[1] if self.status == "ok" else None

    @property
    def ber_model(self) -> float:
        """The model's bit error rate."""
        return self._ber(self.sinr_model)

    @property
    def ber_sounded(self) -> float | None:
        """The model's bit error rate on the measured channel."""
        return self._ber(self.signal.sinr_sounded) if self.signal else None

    @property
    def sinr_db(self) -> float | None:
        """The measured SINR."""
        return to_db(self.signal.sinr) if self.signal else None

    @property
    def sinr_model_db(self) -> float:
        """The model's SINR."""
        return to_db(self.sinr_model)

    @property
    def sinr_sounded_db(self) -> float | None:
        """The model's SINR on the measured channel."""
        return to_db(self.signal.sinr_sounded) if self.signal else None

    @property
    def probe_ber(self) -> float | None:
        """On radios, the bit error rate of the probe's own samples."""
        return self.own.errors / self.own.bits if self.own else None

    @property
    def probe_sinr_db(self) -> float | None:
        """On radios, the SINR of the probe's own samples."""
        return to_db(self.own.sinr) if self.own else None

    def _ber(self, sinr: float) -> float:
        return float(Modulation.named(self.modulation).ber(sinr))


def sounding_error(scenario: Scenario, noise_mw: float, symbols: float) -> float:
    """The standard deviation of a gain that was sounded with so many symbols."""
    return float(np.sqrt(noise_mw / (sounding_share_mw(scenario) * symbols)))


def as_parts(values: ComplexArray) -> list[float]:
    """Complex values as JSON can hold them."""
    return list(np.ascontiguousarray(values, complex).view(float).tolist())


def from_parts(parts: list[float]) -> ComplexArray:
    return np.array(parts, float).view(complex)
