"""Why the sounded gains differ from the scenario's: wiring, patterns, spacing or the room.

A cause is named only where the soundings cannot be explained about as well without it, and its
size only where they determine that.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dmrelay._bench.hardware.wiring import OrderFit, fit_order
from dmrelay._model.channels import channels, within_response
from dmrelay._results.array_fit import Fit, Soundings
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, from_db, to_db

_DEAD_DB, _STRONG_DB = -20.0, -8.0
_MOST_NAMED = 8
_FEWEST_ANGLES = 4  # with fewer, any one of the causes can stand in for the others
_SWAP_GAIN, _CAUSE_GAIN = 4.0, 1.5  # by how much a cause must lower the misfit
_CLEAR_SNR = 100.0  # of an angle's sounding, for its level to be trusted
# The smallest that is named, and the smallest that no healthy bench shows.
_STRETCH, _REST_DB, _PATTERN_DB = (0.01, 0.025), (-36.0, -24.0), 1.0
_GAIN_ERROR_DB, _PHASE_ERROR_DEG = (0.5, 2.0), (3.0, 15.0)
_ECHOING_DB = -16.0  # stronger echoes pass for any spacing and any coupling
_STRONGEST_COUPLING = 0.25  # -12 dB: more is an echo that the fit took for it
# A fit to few independent values absorbs echoes, and so is believed only if it is exact.
_FEWEST_VALUES, _FEWEST_VALUES_IF_EXACT, _EXACT_DB = 7.0, 0.45, -45.0
_DEVIATIONS = 4  # of the spacing's error, since the floor's echo resembles another spacing
_DB_PER_NEPER = 20 / np.log(10)


class Difference(NamedTuple):
    sentence: str
    decisive: bool = False
    """Whether it alone shows that the array is not the scenario's."""


@dataclass(frozen=True)
class Diagnosis:
    """Sentences, each with its evidence."""

    silent: list[str]
    wiring: list[str] = field(default_factory=list)
    differences: list[Difference] = field(default_factory=list)
    """What a design for the sounded table makes up for."""

    @property
    def sentences(self) -> list[str]:
        return [*self.wiring, *(each.sentence for each in self.differences)]


def diagnose(
    scenario: Scenario, angles_deg: Sequence[float], sounded: ComplexArray, gain_error: float
) -> Diagnosis:
    """`sounded` has a row for each angle, in any common phase, with errors of `gain_error`."""
    angles = np.array([within_response(scenario, angle_deg) for angle_deg in angles_deg])
    expected = channels(scenario, angles, scenario.receiver.distance_m).conj()
    levels_db = to_db(np.sum(np.abs(sounded) ** 2, 0)) - to_db(np.sum(np.abs(expected) ** 2, 0))
    alive = levels_db > levels_db.max() + _DEAD_DB
    silent = [f"Element {n} is silent." for n in np.flatnonzero(~alive)][:_MOST_NAMED]
    numbers, positions = np.flatnonzero(alive), scenario.array.element_positions_wavelengths
    soundings = Soundings(angles, positions[alive], sounded[:, alive], expected[:, alive])
    noise = gain_error**2 / max(float(np.mean(np.abs(soundings.sounded) ** 2)), 1e-300)

    fit = soundings.fit()
    if fit.misfit > max(10 * noise, 0.01):
        powers = np.sum(np.abs(soundings.sounded) ** 2, axis=1)
        strong = powers > from_db(_STRONG_DB) * powers.max()  # elsewhere echoes set the phases
        order = fit_order(soundings.sounded[strong], soundings.expected[strong])
        reordered = Fit.of(soundings.sounded, soundings.expected[:, order.order])
        if _SWAP_GAIN * reordered.misfit < fit.misfit:
            return Diagnosis(silent, wiring=[_swap(numbers, order)])
    differences: list[Difference] = []
    enough = len(set(angles)) >= _FEWEST_ANGLES
    if enough and _unexplained(fit, noise) > max(from_db(_REST_DB[0]), noise):
        fit = _simplest_fit(soundings, fit, noise)
        differences += _if_determined(soundings, fit, [*_geometry(scenario, soundings, fit, noise)])
    uncertainty = np.sqrt(_unexplained(fit, noise))
    if enough:
        differences[:0] = _pattern(soundings, fit, uncertainty, gain_error)
    # Calibrating puts what is wrong at that one angle into every element.
    uncertainty = (
        3 * uncertainty + 2 * abs(fit.coupling) + abs(fit.stretch) * soundings.phases_rad.max()
    )
    differences += _element_errors(numbers, fit, uncertainty + 4 * np.sqrt(noise / len(angles)))
    return Diagnosis(silent, differences=differences)


def _unexplained(fit: Fit, noise: float) -> float:
    """The power that nothing explains. The fit takes up one element's worth of it."""
    elements = len(fit.by_element)
    return max(fit.misfit * elements / max(elements - 1, 1) - noise, 0.0)


def _simplest_fit(soundings: Soundings, plain: Fit, noise: float) -> Fit:
    """The simplest fit that is about as good as any."""
    one_cause = min(
        soundings.fit(stretch=True), soundings.fit(coupling=True), key=lambda fit: fit.misfit
    )
    both = soundings.fit(stretch=True, coupling=True)
    if _unexplained(both, noise) > from_db(_ECHOING_DB) or abs(both.coupling) > _STRONGEST_COUPLING:
        return plain
    good = _CAUSE_GAIN * both.misfit + from_db(_REST_DB[0] - 10)
    return next(fit for fit in (plain, one_cause, both) if fit.misfit <= good)


def _if_determined(soundings: Soundings, fit: Fit, found: list[Difference]) -> list[Difference]:
    exact = _unexplained(fit, 0.0) < from_db(_EXACT_DB)
    if soundings.independent_values >= (_FEWEST_VALUES_IF_EXACT if exact else _FEWEST_VALUES):
        return found
    sentence = (
        "The array differs from the scenario's. Another spacing, coupling and reflections all "
        f"look alike on {len(fit.by_element)} elements from {soundings.angles_deg.min():.0f} to "
        f"{soundings.angles_deg.max():.0f} degrees, so the soundings give no cause and no size."
    )
    return [Difference(sentence, any(each.decisive for each in found))] if found else []


def _geometry(
    scenario: Scenario, soundings: Soundings, fit: Fit, noise: float
) -> Iterator[Difference]:
    array, room_db = scenario.array, to_db(_unexplained(fit, noise))
    echoes = room_db > max(_REST_DB[0], to_db(noise))
    if abs(fit.stretch) >= _STRETCH[0]:
        size = f"about {100 * abs(fit.stretch):.0f}" if echoes else f"{100 * abs(fit.stretch):.1f}"
        detail = ""
        if echoes:
            error = _DEVIATIONS * soundings.stretch_error(from_db(room_db))
            detail = f", give or take {np.ceil(100 * error):.0f} %"
        elif array.is_uniform_line and not array.response:
            detail = f", or {array.spacing_wavelengths * (1 + fit.stretch):.3f} wavelengths"
        yield Difference(
            f"The spacing is {size} % {'more' if fit.stretch > 0 else 'less'} than the scenario "
            f"says{detail}.",
            abs(fit.stretch) >= _STRETCH[1],
        )
    if (coupling_db := 2 * to_db(abs(fit.coupling))) > _REST_DB[0]:
        sentence = f"Neighbouring elements couple, at about {coupling_db:.0f} dB."
        yield Difference(sentence, coupling_db > _REST_DB[1])
    if echoes:
        what = "reflections" if room_db > _ECHOING_DB else "reflections, or unlike antennas,"
        hiding = " They may hide other causes." * (room_db > _ECHOING_DB)
        sentence = f"There are {what} at roughly {room_db:.0f} dB to the direct path.{hiding}"
        yield Difference(sentence, room_db > _REST_DB[1])


def _pattern(
    soundings: Soundings, fit: Fit, echo: float, gain_error: float
) -> Iterator[Difference]:
    """A level that all elements share, smooth in the angle, and more than the echoes can do."""
    clear = np.mean(np.abs(soundings.expected) ** 2, axis=1) > _CLEAR_SNR * gain_error**2
    angles_deg, levels_db = soundings.angles_deg[clear], to_db(np.abs(fit.by_angle[clear]) ** 2)
    if (degree := min(4, len(set(angles_deg)) - 2)) < 2:
        return
    smooth_db = np.polynomial.Polynomial.fit(angles_deg, levels_db, degree)(angles_deg)
    swing_db = 2 * to_db((1 + 2 * echo) / max(1 - 2 * echo, 1e-9))
    if np.ptp(smooth_db) > _PATTERN_DB + swing_db:
        best_deg, worst_deg = angles_deg[[levels_db.argmax(), levels_db.argmin()]]
        yield Difference(
            f"The elements' pattern is not the scenario's: their level falls by "
            f"{np.ptp(levels_db):.1f} dB from {best_deg:.0f} to {worst_deg:.0f} degrees.",
            True,
        )


def _swap(numbers: NDArray[np.intp], fit: OrderFit) -> str:
    """`numbers` are the elements that were fitted. The others are silent."""
    order = np.arange(numbers.max() + 1)
    order[numbers] = numbers[list(fit.order)]
    found = fit._replace(order=tuple(order.tolist()))
    mirrored = " Or the angle runs the other way." * fit.mirrored
    return f"Another order fits far better, so look for swapped cables: {found}.{mirrored}"


def _element_errors(numbers: NDArray[np.intp], fit: Fit, uncertainty: float) -> list[Difference]:
    errors = fit.by_element * fit.by_element[len(numbers) // 2].conj()
    gains_db, phases_deg = to_db(np.abs(errors) ** 2), np.degrees(np.angle(errors))
    gains_db, phases_deg = gains_db - np.median(gains_db), phases_deg - np.median(phases_deg)
    wrong, decisive = (
        (np.abs(gains_db) > most_db + _DB_PER_NEPER * uncertainty)
        | (np.abs(phases_deg) > most_deg + np.degrees(uncertainty))
        for most_db, most_deg in zip(_GAIN_ERROR_DB, _PHASE_ERROR_DEG, strict=True)
    )
    return [
        Difference(
            f"Element {numbers[n]} is off by {gains_db[n]:+.1f} dB and "
            f"{phases_deg[n]:+.0f} degrees.",
            bool(decisive.any()),  # the worst element may lie beyond those that are named
        )
        for n in np.flatnonzero(wrong)[:_MOST_NAMED]
    ]
