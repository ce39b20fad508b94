"""Finding cables that are swapped for good.

At one angle, swapped cables only change the elements' phases, which a calibration would hide.
Between two angles, each element's phase changes by an amount that shows where its antenna stands.
Echoes change it too, so the cables are blamed only if another order fits well, and far better.
"""

from collections.abc import Callable, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from dmrelay._bench.hardware.sounding import Sounding, expected_gains, widest_phase_deg
from dmrelay._errors import DeviceError
from dmrelay._model.channels import within_response
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray

_TELLING_SPREAD_DEG, _FURTHEST_TURN_DEG = 120.0, 60
_WIDE_TURNS_DEG = (-45, -30, -15, 15, 30, 45)
# Misfits run from 0 to 1 - 1/N. In a modelled office the right order has up to 0.13.
_PLAIN, _PLAUSIBLE, _UNMOVED = 0.02, 0.16, 0.005
_PLAIN_RATIO, _BLAMING_RATIO = 3.0, 2.0
_ALL_ORDERS = 6  # elements, up to which every order of them is tried
_MOST_NAMED = 8


class OrderFit(NamedTuple):
    """How well soundings fit the elements' order as it is wired, and in the best other order."""

    as_wired: float
    misfit: float
    order: tuple[int, ...]
    """The antenna that each element feeds."""

    @property
    def swapped(self) -> bool:
        """Whether the other order fits well, and far better."""
        return self.misfit < _PLAUSIBLE and self.as_wired > max(
            _PLAIN, _BLAMING_RATIO * self.misfit
        )

    @property
    def mirrored(self) -> bool:
        return list(self.order) == sorted(self.order, reverse=True)

    def __str__(self) -> str:
        moved = [(element, at) for element, at in enumerate(self.order) if element != at]
        return ", ".join(f"element {n} feeds antenna {at}" for n, at in moved[:_MOST_NAMED])


def fit_order(gains: ComplexArray, expected: ComplexArray) -> OrderFit:
    """Compare sounded gains with the model's. Both have a row an angle, in any common phase."""
    wired = tuple(range(gains.shape[1]))
    orders = {wired[::-1]}
    if len(wired) <= _ALL_ORDERS:
        orders.update(permutations(wired))
    else:  # the elements that are in their places give each angle's phase
        by_angle = np.linalg.svd(_phasors(gains, expected), full_matrices=False).U[:, :1]
        guess = np.abs(gains.T @ (by_angle * expected).conj()).argmax(axis=1).tolist()
        orders.update([tuple(guess)] if len(set(guess)) == len(wired) else [])
    fits = [(_misfit(gains, expected[:, order]), order) for order in orders - {wired}]
    return OrderFit(_misfit(gains, expected), *min(fits, default=(1.0, wired)))


def check_order(
    scenario: Scenario,
    first: Sounding,
    sound_at: Callable[[float], Sounding],
    reaches: Callable[[float], bool],
) -> None:
    """Refuse swapped cables and an array that does not turn. One more angle mostly settles it."""
    here_deg = first.angle_deg
    soundings = [first, sound_at(telling_angle_deg(scenario, here_deg, reaches))]
    fit, still = _fit(soundings)
    if fit.as_wired < min(_PLAIN, min(fit.misfit, still) / _PLAIN_RATIO):
        return

    wide_deg = [here_deg + turn_deg for turn_deg in _WIDE_TURNS_DEG]
    soundings += [sound_at(a) for a in wide_deg if _is_open(scenario, here_deg, a) and reaches(a)]
    fit, still = _fit(soundings)
    if still < min(_UNMOVED, fit.misfit) and fit.as_wired > _PLAIN:
        raise DeviceError(
            f"the probe hears the same at {here_deg:g} and {soundings[1].angle_deg:g} degrees, so "
            "the array did not turn. Check the positioner, and for a leak between the radios."
        )
    if fit.swapped and fit.misfit < still:
        raise DeviceError(
            _swapped(fit, "the array turns the other way: reverse positioner.direction")
        )


def check_order_at_probes(soundings: Sequence[Sounding]) -> str | None:
    """Refuse swapped cables, or return what doubt remains.

    A few angles prove little, so the other order must fit closely.
    """
    if len(soundings) < 2:
        return "Swapped cables cannot be found with one fixed probe. Check their order yourself."
    fit, _ = _fit(soundings)
    if not (fit.swapped and fit.misfit < _UNMOVED):
        return None
    message = _swapped(fit, "the probes' angles are measured from the array's other end")
    if (len(soundings) - 1) * (len(fit.order) - 1) > 1:
        raise DeviceError(message)
    return f"Unless an echo misleads the two probes, {message}"


def _swapped(fit: OrderFit, or_mirrored: str) -> str:
    message = f"the cables are swapped: {fit}. Connect the outputs in the antennas' order."
    return f"{message} Or {or_mirrored}." if fit.mirrored else message


def _is_open(scenario: Scenario, here_deg: float, other_deg: float) -> bool:
    """Whether the scenario knows that angle, and it lies on the same side of the array."""
    if scenario.array.response:
        return within_response(scenario, other_deg) == other_deg
    return 0 <= other_deg - 180 * (here_deg // 180) <= 180


def telling_angle_deg(
    scenario: Scenario, here_deg: float, reaches: Callable[[float], bool]
) -> float:
    """The nearest angle at which the elements' phases have moved well apart."""
    turned_deg = [here_deg + sign * n for n in range(_FURTHEST_TURN_DEG + 1) for sign in (-1, 1)]
    nearby_deg = [a for a in turned_deg if _is_open(scenario, here_deg, a) and reaches(a)]
    here = expected_gains(scenario, here_deg).conj()

    def spread_deg(other_deg: float) -> float:
        moves = expected_gains(scenario, other_deg) * here
        return min(widest_phase_deg(moves), _TELLING_SPREAD_DEG)

    return max(nearby_deg, key=spread_deg, default=here_deg)


def _fit(soundings: Sequence[Sounding]) -> tuple[OrderFit, float]:
    """The fit of the orders, and the misfit of an array that stands still."""
    gains = np.array([sounding.gains for sounding in soundings])
    expected = np.array([sounding.expected for sounding in soundings])
    return fit_order(gains, expected), _misfit(gains, np.ones(1, complex))


def _misfit(gains: ComplexArray, predicted: ComplexArray) -> float:
    """What a phase for each element and one for each angle leave unexplained."""
    return float(1 - np.linalg.norm(_phasors(gains, predicted), 2) ** 2 / gains.size)


def _phasors(gains: ComplexArray, predicted: ComplexArray) -> ComplexArray:
    return np.asarray(np.exp(1j * np.angle(gains * predicted.conj())))
