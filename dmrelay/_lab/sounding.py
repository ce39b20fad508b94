"""What a sounding at a known angle says about the elements."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from dmrelay._array.channels import channels
from dmrelay._errors import DeviceError
from dmrelay._scenario import Scenario
from dmrelay._units import ComplexArray, FloatArray, to_db

DEAD_DB = -15.0
"""An element this far below the strongest is broken, and not to be evened out."""
_STEADY_DB, _STEADY_DEG, _STEADY_SAMPLES = 0.5, 3.0, 0.1
_TELLING_SPREAD_DEG, _FURTHEST_TURN_DEG = 120.0, 60


@dataclass(frozen=True, eq=False)
class Sounding:
    """Gains run from the DACs' full scale to the ADC's, in whose units the noise is too."""

    angle_deg: float
    gains: ComplexArray
    expected: ComplexArray
    """The scenario's gains at this angle."""
    delays_samples: FloatArray
    noise_power: float
    """A symbol's, measured in the frame's silent blocks."""

    @property
    def errors(self) -> ComplexArray:
        return self.gains / self.expected

    @property
    def level(self) -> float:
        """The bench's gain over the scenario's, as an amplitude."""
        return float(np.linalg.norm(self.gains) / np.linalg.norm(self.expected))

    @property
    def spread(self) -> "Spread":
        return Spread.of(self.errors, self.delays_samples)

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
            phase_deg=_widest_phase_deg(errors),
            delay_samples=float(np.ptp(delays_samples)),
        )

    @property
    def small(self) -> bool:
        return (
            self.gain_db <= _STEADY_DB
            and self.phase_deg <= _STEADY_DEG
            and self.delay_samples <= _STEADY_SAMPLES
        )

    def __str__(self) -> str:
        return (
            f"{self.phase_deg:.1f} degrees, {self.gain_db:.2f} dB and "
            f"{self.delay_samples:.2f} samples"
        )


def expected_gains(scenario: Scenario, angle_deg: float) -> ComplexArray:
    return channels(scenario, angle_deg, scenario.receiver.distance_m).ravel().conj()


def telling_angle_deg(scenario: Scenario, angle_deg: float) -> float:
    """The nearest angle at which the elements' phases have moved well apart."""
    table = scenario.array.response
    half_turn_deg = 180 * (angle_deg // 180)
    low_deg, high_deg = table.angles_deg[[0, -1]] if table else (half_turn_deg, half_turn_deg + 180)
    steps = range(_FURTHEST_TURN_DEG + 1)
    nearby = [angle_deg + sign * step for step in steps for sign in (-1, 1)]
    here = expected_gains(scenario, angle_deg).conj()

    def spread_deg(other_deg: float) -> float:
        return min(
            _widest_phase_deg(expected_gains(scenario, other_deg) * here), _TELLING_SPREAD_DEG
        )

    return max(
        (other for other in nearby if low_deg <= other <= high_deg),
        key=spread_deg,
        default=angle_deg,
    )


def check_order(here: Sounding, there: Sounding) -> None:
    """Refuse an array whose elements do not follow the angle as their places say.

    At one angle, swapped cables are just other phases, which a calibration would hide. Between two
    angles each element's phase moves by an amount that gives its place away.
    """
    moves = there.expected / here.expected

    def misfit(predicted_moves: ComplexArray) -> float:
        predicted = here.gains * predicted_moves
        scale = float(np.linalg.norm(predicted) * np.linalg.norm(there.gains))
        return float(1 - (abs(np.vdot(predicted, there.gains)) / max(scale, 1e-300)) ** 2)

    orders = [list(order) for order in permutations(range(len(moves)))]
    best = min(orders, key=lambda order: misfit(moves[order]))
    as_wired, unmoved = misfit(moves), misfit(np.ones_like(moves))
    if as_wired < max(0.01, 4 * min(misfit(moves[best]), unmoved)):
        return
    if unmoved < misfit(moves[best]):
        raise DeviceError(
            f"the probe hears the same at {here.angle_deg:g} and {there.angle_deg:g} degrees, so "
            "the array did not turn. Check the positioner, and for a leak between the radios."
        )
    places = ", ".join(f"element {n} feeds antenna {at}" for n, at in enumerate(best) if n != at)
    mirrored = " Or the array turns the other way: reverse positioner.direction."
    raise DeviceError(
        f"the cables are swapped: {places}. Connect the outputs in the antennas' order."
        + (mirrored if best == orders[-1] else "")
    )


def _widest_phase_deg(values: ComplexArray) -> float:
    return float(np.degrees(np.abs(np.angle(np.outer(values, values.conj()))).max()))
