"""Whether the elements follow the angle as their places say.

At one angle, swapped cables are just other phases, which a calibration would hide. From angle to
angle each element's phase moves by an amount that gives its place away. Echoes move it too, so
cables are blamed only if another order fits well, and far better, over a wide span of angles.
"""

from collections.abc import Callable, Sequence
from itertools import permutations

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


def check_order(
    scenario: Scenario,
    first: Sounding,
    sound_at: Callable[[float], Sounding],
    reaches: Callable[[float], bool],
) -> None:
    """Refuse swapped cables and an array that does not turn. One more angle mostly settles it."""
    here_deg = first.angle_deg
    steps_deg = [sign * step for step in range(_FURTHEST_TURN_DEG + 1) for sign in (-1, 1)]
    nearby_deg = [
        a for step in steps_deg if _is_open(scenario, here_deg, a := here_deg + step) and reaches(a)
    ]
    soundings = [first, sound_at(_telling_angle_deg(scenario, here_deg, nearby_deg))]
    as_wired, *others = _misfits(soundings).values()
    if as_wired < min(_PLAIN, min(others) / _PLAIN_RATIO):
        return

    soundings += [sound_at(a) for turn in _WIDE_TURNS_DEG if (a := here_deg + turn) in nearby_deg]
    misfits = _misfits(soundings)
    as_wired, best = next(iter(misfits.values())), min(misfits, key=misfits.__getitem__)
    if as_wired < max(_PLAIN, _BLAMING_RATIO * misfits[best]):
        return
    if not best and misfits[best] < _UNMOVED:
        raise DeviceError(
            f"the probe hears the same at {here_deg:g} and {soundings[1].angle_deg:g} degrees, so "
            "the array did not turn. Check the positioner, and for a leak between the radios."
        )
    if best and misfits[best] < _PLAUSIBLE:
        places = ", ".join(
            f"element {n} feeds antenna {at}" for n, at in enumerate(best) if n != at
        )
        mirrored = " Or the array turns the other way: reverse positioner.direction."
        raise DeviceError(
            f"the cables are swapped: {places}. Connect the outputs in the antennas' order."
            + (mirrored if list(best) == sorted(best, reverse=True) else "")
        )


def _is_open(scenario: Scenario, here_deg: float, other_deg: float) -> bool:
    """Whether the scenario knows that angle, and it lies on the same side of the array."""
    if scenario.array.response:
        return within_response(scenario, other_deg) == other_deg
    return 0 <= other_deg - 180 * (here_deg // 180) <= 180


def _telling_angle_deg(scenario: Scenario, here_deg: float, nearby_deg: Sequence[float]) -> float:
    """The nearest angle at which the elements' phases have moved well apart."""
    here = expected_gains(scenario, here_deg).conj()

    def spread_deg(other_deg: float) -> float:
        moves = expected_gains(scenario, other_deg) * here
        return min(widest_phase_deg(moves), _TELLING_SPREAD_DEG)

    return max(nearby_deg, key=spread_deg, default=here_deg)


def _misfits(soundings: Sequence[Sounding]) -> dict[tuple[int, ...], float]:
    """For each order, the wired one first, and under () for an array that stands still."""
    gains = np.array([sounding.gains for sounding in soundings])
    expected = np.array([sounding.expected for sounding in soundings])

    def misfit(predicted: ComplexArray) -> float:
        """What a phase for each element and one for each sounding leave unexplained."""
        turns = np.exp(1j * np.angle(gains * predicted.conj()))
        return float(1 - np.linalg.norm(turns, 2) ** 2 / turns.size)

    orders = permutations(range(gains.shape[1]))
    return {order: misfit(expected[:, order]) for order in orders} | {
        (): misfit(np.ones(1, complex))
    }
