"""Finding cables that are swapped for good.

At one angle, swapped cables only change the elements' phases, which a calibration would hide.
Between two angles, each element's phase changes by an amount that shows where its antenna stands.
Echoes change it too, so the cables are blamed only if another order fits well, and far better.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from dmrelay._bench.hardware.sounding import (
    ArraySounding,
    expected_gains,
    probe_place,
    widest_phase_deg,
)
from dmrelay._errors import DeviceError
from dmrelay._model.channels import within_response
from dmrelay._scenario.places import Place
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray

_CLEAR_SPREAD_DEG = 120.0  # between the elements' phases
_FURTHEST_TURN_DEG = 60
_WIDE_TURNS_DEG = (-45, -30, -15, 15, 30, 45)
# Misfits run from 0 to 1 - 1/N. In a modelled office the right order has up to 0.13.
_PLAIN = 0.02
_PLAUSIBLE = 0.16
_UNMOVED = 0.005
# How much better one order must fit than another, to settle the matter or to be blamed.
_PLAIN_RATIO = 3.0
_BLAMING_RATIO = 2.0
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
        if len(set(guess)) == len(wired):
            orders.add(tuple(guess))
    fits = [(_misfit(gains, expected[:, order]), order) for order in orders - {wired}]
    return OrderFit(_misfit(gains, expected), *min(fits, default=(1.0, wired)))


def check_order(
    scenario: Scenario,
    first: ArraySounding,
    sound: Callable[[Place], ArraySounding],
    reaches: Callable[[Place], bool],
) -> None:
    """Refuse swapped cables and an array that does not turn. One more angle mostly settles it."""
    here_deg = first.stop.angle_deg
    soundings = [first, sound(wiring_check_place(scenario, here_deg, reaches))]
    fit, still = _fit(soundings)
    if fit.as_wired < min(_PLAIN, min(fit.misfit, still) / _PLAIN_RATIO):
        return

    soundings += map(sound, filter(reaches, _turned(scenario, here_deg, _WIDE_TURNS_DEG)))
    fit, still = _fit(soundings)
    if still < min(_UNMOVED, fit.misfit) and fit.as_wired > _PLAIN:
        raise DeviceError(
            f"the probe hears the same at {here_deg:g} and {soundings[1].stop.angle_deg:g} "
            "degrees, so the array did not turn. Check the positioner, and for a leak between "
            "the radios."
        )
    if fit.swapped and fit.misfit < still:
        raise DeviceError(
            _swapped(fit, "the array turns the other way: reverse positioner.direction")
        )


def check_order_at_probes(soundings: Sequence[ArraySounding]) -> str | None:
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


def _turned(scenario: Scenario, here_deg: float, turns_deg: Iterable[float]) -> Iterator[Place]:
    """The places after these turns that the scenario knows, on the same side of the array."""
    for turn_deg in turns_deg:
        angle_deg = here_deg + turn_deg
        if scenario.array.response:
            known = within_response(scenario, angle_deg) == angle_deg
        else:
            known = 0 <= here_deg % 180 + turn_deg <= 180
        if known:
            yield probe_place(scenario, angle_deg)


def wiring_check_place(
    scenario: Scenario, here_deg: float, reaches: Callable[[Place], bool]
) -> Place:
    """The nearest place at which the elements' phases have moved well apart."""
    here = probe_place(scenario, here_deg)
    h = expected_gains(scenario, here).conj()
    turns_deg = sorted(range(-_FURTHEST_TURN_DEG, _FURTHEST_TURN_DEG + 1), key=abs)

    def spread_deg(place: Place) -> float:
        return min(widest_phase_deg(expected_gains(scenario, place) * h), _CLEAR_SPREAD_DEG)

    nearby = filter(reaches, _turned(scenario, here_deg, turns_deg))
    return max(nearby, key=spread_deg, default=here)


def _fit(soundings: Sequence[ArraySounding]) -> tuple[OrderFit, float]:
    """The fit of the orders, and the misfit of an array that stands still."""
    gains = np.array([sounding.gains for sounding in soundings])
    expected = np.array([sounding.expected for sounding in soundings])
    return fit_order(gains, expected), _misfit(gains, np.ones(1, complex))


def _misfit(gains: ComplexArray, predicted: ComplexArray) -> float:
    """What a phase for each element and one for each angle leave unexplained."""
    return float(1 - np.linalg.norm(_phasors(gains, predicted), 2) ** 2 / gains.size)


def _phasors(gains: ComplexArray, predicted: ComplexArray) -> ComplexArray:
    return np.asarray(np.exp(1j * np.angle(gains * predicted.conj())))
