"""What a sounding at a known place says about the elements."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dmrelay._model.channels import channel_of, within_response
from dmrelay._scenario.places import Place, Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, FloatArray, to_db

DEAD_DB = -15.0
"""An element this far below the strongest is broken, so no calibration should make up for it."""
# Errors of this size between two elements keep their null about 30 dB deep.
_STEADY_DB = 0.5
_STEADY_DEG = 3.0
_STEADY_SAMPLES = 0.1


@dataclass(frozen=True)
class Spread:
    """How far apart the elements are, between the two that differ most."""

    gain_db: float
    phase_deg: float
    delay_samples: float

    def is_small(self, spare_deg: float = 0.0) -> bool:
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


@dataclass(frozen=True, eq=False)
class ArraySounding:
    """Gains run from the DACs' full scale to the ADC's, in whose units the noise is too."""

    stop: Place
    gains: ComplexArray
    expected: ComplexArray
    """The scenario's gains to that place."""
    slopes_samples: ComplexArray
    """Each element's delay, and as the imaginary part the tilt of its level across the band."""
    noise_power: float
    """A symbol's, measured in the frame's silent blocks."""
    gain_variance: float = 0.0
    """E|error|^2 of each of `gains`, from the noise during the sounding."""

    def against(self, standard: Self) -> Self:
        """This sounding, compared with an earlier one in place of the scenario."""
        return replace(
            self,
            expected=self.expected * standard.errors / standard.level,
            slopes_samples=self.slopes_samples - standard.slopes_samples,
        )

    @property
    def errors(self) -> ComplexArray:
        return self.gains / self.expected

    @property
    def level(self) -> float:
        """The bench's gain over the scenario's, as an amplitude."""
        return float(np.linalg.norm(self.gains) / np.linalg.norm(self.expected))

    @property
    def below_strongest_db(self) -> FloatArray:
        """0 for the strongest element, and negative for the others."""
        levels_db = to_db(np.abs(self.errors) ** 2)
        return np.asarray(levels_db - levels_db.max())

    def spread(self, elements: slice | np.ndarray = np.s_[:]) -> Spread:
        """Among these elements."""
        return Spread(
            gain_db=float(np.ptp(self.below_strongest_db[elements])),
            phase_deg=widest_phase_deg(self.errors[elements]),
            delay_samples=float(np.ptp(self.slopes_samples.real[elements])),
        )


def probe_place(scenario: Scenario, angle_deg: float) -> Place:
    """A probe at this angle counts as standing at the receiver's distance."""
    return Place(angle_deg, scenario.receiver.place.distance_m)


def expected_gains(scenario: Scenario, place: Place) -> ComplexArray:
    covered = place._replace(angle_deg=within_response(scenario, place.angle_deg))
    return channel_of(scenario).gains(Places.of([covered])).ravel()


def widest_phase_deg(values: ComplexArray) -> float:
    """The largest difference in phase between any two of these."""
    products = np.outer(values, values.conj())
    return float(np.degrees(np.abs(np.angle(products)).max()))
