"""Why the sounded gains differ from the scenario's: wiring, patterns, spacing or the room.

The sounded gain of element n at angle k is fitted as c_k d_n exp(j s p_kn) e_kn, where e is the
scenario's gain and p the phase that the element's place gives it. Then |c| is the pattern that
all elements share, d each element's own error, s the spacing's error, and the rest the room's.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from dmrelay._array.channels import channels, within_response
from dmrelay._scenario import Scenario
from dmrelay._units import ComplexArray, FloatArray, from_db, to_db

_GAIN_ERROR_DB, _PHASE_ERROR_DEG, _DEAD_DB = 0.5, 3.0, -20.0
_MOST_NAMED = 8
_FEWEST_ANGLES = 4  # with fewer, any one of the causes can stand in for the others
_SWAP_GAIN, _ALL_ORDERS = 4.0, 4  # another order fits so much better; so many elements are tried
_WIDEST_STRETCH, _NOTABLE_STRETCH = 0.3, 0.01
_NOTABLE_PATTERN_DB, _NOTABLE_REST_DB = 1.0, -36.0
_DB_PER_NEPER = 20 / np.log(10)


@dataclass(frozen=True)
class Diagnosis:
    """Sentences, each with its evidence."""

    silent: list[str]
    wiring: list[str]
    differences: list[str]
    """What a design for the sounded table makes up for."""


@dataclass(frozen=True, eq=False)
class _Fit:
    by_angle: ComplexArray
    by_element: ComplexArray
    rest: float
    """The power that the fit leaves, over the power that it explains."""

    @classmethod
    def of(cls, sounded: ComplexArray, expected: ComplexArray) -> "_Fit":
        """Alternating least squares, from the leading singular vector."""
        matches, weights = sounded * expected.conj(), np.abs(expected) ** 2 + 1e-300
        by_element = matches[np.abs(matches).sum(axis=1).argmax()] / weights.mean(axis=0)
        for _ in range(6):
            by_element = by_element / max(np.sqrt(np.mean(np.abs(by_element) ** 2)), 1e-300)
            by_angle = matches @ by_element.conj() / (weights @ np.abs(by_element) ** 2 + 1e-300)
            by_element = by_angle.conj() @ matches / (np.abs(by_angle) ** 2 @ weights + 1e-300)
        fitted = np.outer(by_angle, by_element) * expected
        return cls(by_angle, by_element, _energy(sounded - fitted) / max(_energy(fitted), 1e-300))


def diagnose(
    scenario: Scenario, angles_deg: Sequence[float], sounded: ComplexArray, gain_error: float
) -> Diagnosis:
    """`sounded` has a row for each angle, in any common phase, with errors of `gain_error`."""
    angles = np.array([within_response(scenario, angle_deg) for angle_deg in angles_deg])
    expected = channels(scenario, angles, scenario.receiver.distance_m).conj()
    levels_db = to_db(np.sum(np.abs(sounded) ** 2, 0)) - to_db(np.sum(np.abs(expected) ** 2, 0))
    alive = levels_db > levels_db.max() + _DEAD_DB
    silent = [f"Element {n} is silent." for n in np.flatnonzero(~alive)][:_MOST_NAMED]
    numbers, sounded, expected = np.flatnonzero(alive), sounded[:, alive], expected[:, alive]

    noise = gain_error**2 * sounded.size / max(_energy(sounded), 1e-300)
    plain = _Fit.of(sounded, expected)
    directions = np.column_stack([np.cos(np.radians(angles)), np.sin(np.radians(angles))])
    places = scenario.array.element_positions_wavelengths[alive]
    phases_rad = 2 * np.pi * directions @ (places - places.mean(axis=0)).T
    stretch, fit = _stretch(sounded, expected, phases_rad, plain)
    if fit.rest > max(10 * noise, 0.01) and (order := _better_order(sounded, expected, fit)):
        return Diagnosis(silent, [_swap(numbers, order)], [])

    differences: list[str] = []
    # The fit takes up one element's worth of whatever it does not model.
    room = max(fit.rest - noise, 0.0) * len(numbers) / max(len(numbers) - 1, 1)
    if len(angles) >= _FEWEST_ANGLES:
        differences += _pattern(angles, fit, np.sqrt(room))
        differences += _spacing(scenario, stretch)
        if room > max(from_db(_NOTABLE_REST_DB), noise):
            differences.append(
                f"There are reflections, or coupling between the elements, at {to_db(room):.0f} dB "
                "to the direct path."
            )
    # Calibrating in a room puts its echoes at that one angle into every element.
    differences += _element_errors(numbers, fit, 3 * np.sqrt(room), stretch, phases_rad)
    return Diagnosis(silent, [], differences)


def _stretch(
    sounded: ComplexArray, expected: ComplexArray, phases_rad: FloatArray, plain: _Fit
) -> tuple[float, _Fit]:
    """The share by which the array is larger than the scenario says, if that explains much."""
    if len(sounded) < _FEWEST_ANGLES or not np.ptp(phases_rad, axis=0).any():
        return 0.0, plain

    def fit(stretch: float) -> _Fit:
        return _Fit.of(sounded, expected * np.exp(1j * stretch * phases_rad))

    best, reach = 0.0, _WIDEST_STRETCH
    for _ in range(3):
        best = min(best + np.linspace(-reach, reach, 25), key=lambda each: fit(each).rest)
        reach /= 12
    stretched = fit(best)
    telling = abs(best) >= _NOTABLE_STRETCH and plain.rest > 1.5 * stretched.rest
    return (float(best), stretched) if telling else (0.0, plain)


def _better_order(sounded: ComplexArray, expected: ComplexArray, fit: _Fit) -> list[int] | None:
    """Each element's antenna, if another order of them fits far better."""
    count = sounded.shape[1]
    if count <= _ALL_ORDERS:
        orders = [list(order) for order in permutations(range(count))]
    else:  # the elements that are in their places give each angle's phase
        matches = np.abs(sounded.T @ (fit.by_angle[:, None] * expected).conj())
        orders = [matches.argmax(axis=1).tolist(), list(range(count))[::-1]]
    best = min(orders, key=lambda order: _Fit.of(sounded, expected[:, order]).rest)
    fits_better = _SWAP_GAIN * _Fit.of(sounded, expected[:, best]).rest < fit.rest
    return best if fits_better and len(set(best)) == count else None


def _swap(numbers: np.ndarray, order: list[int]) -> str:
    moved = [(numbers[n], numbers[at]) for n, at in enumerate(order) if n != at]
    places = ", ".join(f"element {n} follows antenna {at}" for n, at in moved[:_MOST_NAMED])
    mirrored = " Or the angle runs the other way." * (order == sorted(order, reverse=True))
    return (
        f"Another order of the elements fits far better, so look for swapped cables: {places}."
        + mirrored
    )


def _pattern(angles_deg: FloatArray, fit: _Fit, room: float) -> Iterator[str]:
    """A level that all elements share, smooth in the angle, and more than the echoes can do."""
    levels_db = to_db(np.abs(fit.by_angle) ** 2)
    degree = min(4, len(set(angles_deg)) - 2)
    if degree < 1:
        return
    smooth_db = np.polynomial.Polynomial.fit(angles_deg, levels_db, degree)(angles_deg)
    if np.ptp(smooth_db) > _NOTABLE_PATTERN_DB + 2 * _DB_PER_NEPER * room:
        best, worst = levels_db.argmax(), levels_db.argmin()
        yield (
            f"The elements' pattern is not the scenario's: their level falls by "
            f"{np.ptp(levels_db):.1f} dB from {angles_deg[best]:.0f} to {angles_deg[worst]:.0f} "
            "degrees."
        )


def _spacing(scenario: Scenario, stretch: float) -> Iterator[str]:
    if stretch:
        array, more = scenario.array, "more" if stretch > 0 else "less"
        spacing = f": {array.spacing_wavelengths * (1 + stretch):.3f} wavelengths"
        yield (
            f"The spacing is {abs(stretch):.1%} {more} than the scenario says"
            f"{spacing if array.is_uniform_line and not array.response else ''}."
        ).replace("%", " %")


def _element_errors(
    numbers: np.ndarray, fit: _Fit, doubt: float, stretch: float, phases_rad: FloatArray
) -> list[str]:
    errors = fit.by_element / fit.by_element[len(numbers) // 2]
    gains_db, phases_deg = to_db(np.abs(errors) ** 2), np.degrees(np.angle(errors))
    gains_db, phases_deg = gains_db - np.median(gains_db), phases_deg - np.median(phases_deg)
    doubt_rad = doubt + abs(stretch) * np.abs(phases_rad).max()
    wrong = (np.abs(gains_db) > _GAIN_ERROR_DB + _DB_PER_NEPER * doubt) | (
        np.abs(phases_deg) > _PHASE_ERROR_DEG + np.degrees(doubt_rad)
    )
    return [
        f"Element {numbers[n]} is off by {gains_db[n]:+.1f} dB and {phases_deg[n]:+.0f} degrees."
        for n in np.flatnonzero(wrong)[:_MOST_NAMED]
    ]


def _energy(values: ComplexArray) -> float:
    return float(np.vdot(values, values).real)
