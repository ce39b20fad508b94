"""What a sounding at a known angle says about the elements."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dmrelay._model.channels import channels, within_response
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, FloatArray, to_db

DEAD_DB = -15.0
"""An element this far below the strongest is broken, so no calibration should make up for it."""
_STEADY_DB, _STEADY_DEG, _STEADY_SAMPLES = 0.5, 3.0, 0.1


@dataclass(frozen=True, eq=False)
class Sounding:
    """Gains run from the DACs' full scale to the ADC's, in whose units the noise is too."""

    angle_deg: float
    gains: ComplexArray
    expected: ComplexArray
    """The scenario's gains at this angle."""
    slopes_samples: ComplexArray
    """Each element's delay, and as the imaginary part the tilt of its level across the band."""
    noise_power: float
    """A symbol's, measured in the frame's silent blocks."""

    def against(self, standard: Self) -> Self:
        """This sounding, compared with an earlier one in place of the scenario."""
        slopes_samples = self.slopes_samples - standard.slopes_samples
        return replace(
            self, expected=standard.gains / standard.level, slopes_samples=slopes_samples
        )

    @property
    def errors(self) -> ComplexArray:
        return self.gains / self.expected

    @property
    def level(self) -> float:
        """The bench's gain over the scenario's, as an amplitude."""
        return float(np.linalg.norm(self.gains) / np.linalg.norm(self.expected))

    @property
    def spread(self) -> "Spread":
        return Spread.of(self.errors, self.slopes_samples.real)

    @property
    def below_strongest_db(self) -> FloatArray:
        """0 for the strongest element, and negative for the others."""
        levels_db = to_db(np.abs(self.errors) ** 2)
        return np.asarray(levels_db - levels_db.max())


@dataclass(frozen=True)
class Spread:
    """How far apart the elements are, between the two that differ most."""

    gain_db: float
    phase_deg: float
    delay_samples: float

    @classmethod
    def of(cls, errors: ComplexArray, delays_samples: FloatArray) -> "Spread":
        return cls(
            gain_db=float(np.ptp(to_db(np.abs(errors) ** 2))),
            phase_deg=widest_phase_deg(errors),
            delay_samples=float(np.ptp(delays_samples)),
        )

    def small(self, spare_deg: float = 0.0) -> bool:
        return (
            self.gain_db <= _STEADY_DB
            and self.phase_deg <= _STEADY_DEG + spare_deg
            and self.delay_samples <= _STEADY_SAMPLES
        )

    def __str__(self) -> str:
        return (
            f"{self.phase_deg:.1f} degrees, {self.gain_db:.2f} dB and "
            f"{self.delay_samples:.2f} samples"
        )


def expected_gains(scenario: Scenario, angle_deg: float) -> ComplexArray:
    angle_deg = within_response(scenario, angle_deg)
    return channels(scenario, angle_deg, scenario.receiver.distance_m).ravel().conj()


def widest_phase_deg(values: ComplexArray) -> float:
    return float(np.degrees(np.abs(np.angle(np.outer(values, values.conj()))).max()))
