"""Why the sounded gains differ from the scenario's: wiring, patterns, geometry or the room.

A cause is named only where the soundings cannot be explained about as well without it, and its
size only where they determine that. The thresholds were set on the simulated rooms.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dmrelay._bench.hardware.wiring import fit_order
from dmrelay._model.channels import channel_of, within_response
from dmrelay._results.array_fit import CAUSES, ArrayFit, ArrayFitter, factorise
from dmrelay._scenario.array.antenna import Array
from dmrelay._scenario.places import Place, Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import DB_PER_NEPER, ComplexArray, from_db, to_db

_ECHOING_DB = -16.0  # stronger echoes pass for any spacing and any coupling
_DEAD_DB = -20.0  # below the strongest element
_STRONG_DB = -8.0  # at weaker angles, echoes set the phases
_FEWEST_ANGLES = 4  # with fewer, any one of the causes can stand in for the others
_SWAP_GAIN = 4.0  # by how much another order must lower the misfit
_CAUSE_GAIN = 1.5  # and by how much one more cause must
_CLEAR_SNR = 100.0  # of an angle's sounding, for its level to be trusted
_STRONGEST_COUPLING = 0.25  # -12 dB: more is an echo that the fit took for it
_DEVIATIONS = 4  # of the spacing's error, since the floor's echo resembles another spacing
_MOST_ELEMENTS_NAMED = 8

# A fit to few independent values absorbs echoes, and so is believed only if it is exact.
_FEWEST_VALUES = 7.0
_FEWEST_VALUES_IF_EXACT = 0.45
_EXACT_DB = -45.0

# The smallest errors that are named.
_NAMED_STRETCH = 0.01
_NAMED_DB = -36.0
_NAMED_GAIN_DB = 0.5
_NAMED_PHASE_DEG = 3.0

# The smallest that no healthy bench shows.
_DECISIVE_STRETCH = 0.025
_DECISIVE_DB = -24.0
_DECISIVE_GAIN_DB = 2.0
_DECISIVE_PHASE_DEG = 15.0
_DECISIVE_PATTERN_DB = 1.0

_UNDETERMINED = (
    "The array differs from the scenario's. Another spacing, coupling, reflections and a near "
    "probe all look alike on so few elements and angles, so the soundings give no cause and no "
    "size."
)


class Difference(NamedTuple):
    sentence: str
    decisive: bool = False
    """Whether this alone shows that the array is not the scenario's."""


class Diagnosis(NamedTuple):
    silent: Sequence[str] = ()
    """A sentence for each silent element."""
    differences: Sequence[Difference] = ()
    """How the other elements differ from the scenario's."""
    swapped: bool = False

    @property
    def sentences(self) -> list[str]:
        return [each.sentence for each in self.differences]


def diagnose(
    scenario: Scenario, gains: Mapping[Place, ComplexArray], gain_error: float
) -> Diagnosis:
    """The gains to each place may have any common phase, and have errors of `gain_error`."""
    places = Places.of(
        at._replace(angle_deg=within_response(scenario, at.angle_deg)) for at in gains
    )
    sounded = np.array(list(gains.values()))
    expected = channel_of(scenario).gains(places)
    levels_db = to_db(np.sum(np.abs(sounded) ** 2, 0)) - to_db(np.sum(np.abs(expected) ** 2, 0))
    alive = levels_db > levels_db.max() + _DEAD_DB
    silent = [f"Element {n} is silent." for n in np.flatnonzero(~alive)[:_MOST_ELEMENTS_NAMED]]
    elements = np.flatnonzero(alive)
    positions = scenario.array.element_positions_wavelengths[alive] @ [1, 1j]
    positions -= positions.mean()
    fitter = ArrayFitter(places.angles_deg, positions, sounded[:, alive], expected[:, alive])
    noise = gain_error**2 / max(np.mean(np.abs(fitter.sounded) ** 2), 1e-300)

    fit = fitter.fit_with()
    if fit.misfit > max(10 * noise, 0.01):
        swap = _swap(fitter, fit, elements)
        if swap:
            return Diagnosis(silent, [swap], swapped=True)
    differences: list[Difference] = []
    if len(set(places.angles_deg)) >= _FEWEST_ANGLES and not scenario.site:
        if _echo_power(fit, noise):
            fit = _simplest_fit(fitter, fit, noise)
            differences = list(_geometry(fitter, fit, _echo_power(fit, noise), scenario.array))
        if differences and not _is_determined(fitter, fit):
            differences = [Difference(_UNDETERMINED, any(each.decisive for each in differences))]
        differences[:0] = _pattern(fitter, fit, noise, gain_error)
    # Calibrating puts what is wrong at that one angle into every element.
    misplaced_rad = (abs(fit.stretch) + abs(fit.nearness) / 2) * fitter.phases_rad.max()
    doubt = 3 * np.sqrt(_unexplained(fit, noise)) + 4 * np.sqrt(noise / len(places))
    differences += _element_errors(elements, fit, doubt + 2 * abs(fit.coupling) + misplaced_rad)
    return Diagnosis(silent, differences)


def _swap(fitter: ArrayFitter, fit: ArrayFit, elements: NDArray[np.intp]) -> Difference | None:
    """Another order of the `elements` that are not silent, if it fits far better."""
    powers = np.sum(np.abs(fitter.sounded) ** 2, axis=1)
    strong = powers > from_db(_STRONG_DB) * powers.max()
    found = fit_order(fitter.sounded[strong], fitter.expected[strong])
    reordered = ArrayFit(*factorise(fitter.sounded, fitter.expected[:, found.order]))
    if _SWAP_GAIN * reordered.misfit >= fit.misfit:
        return None
    order = np.arange(elements.max() + 1)
    order[elements] = elements[list(found.order)]
    found = found._replace(order=tuple(order.tolist()))
    sentence = f"Another order fits far better, so look for swapped cables: {found}."
    if found.mirrored:
        sentence += " Or the angle runs the other way."
    return Difference(sentence)


def _unexplained(fit: ArrayFit, noise: float) -> float:
    """The power that nothing explains. The fit takes up one element's worth of it."""
    elements = len(fit.by_element)
    return max(fit.misfit * elements / max(elements - 1, 1) - noise, 0.0)


def _simplest_fit(fitter: ArrayFitter, plain: ArrayFit, noise: float) -> ArrayFit:
    """The fit with the fewest causes that is about as good as any."""
    # To a pair, a near probe looks like a distant one.
    causes = CAUSES if len(fitter.positions) > 2 else CAUSES[:2]
    best = fitter.fit(causes)
    good = _CAUSE_GAIN * best.misfit + from_db(_NAMED_DB - 10)
    echoing = _unexplained(best, noise) > from_db(_ECHOING_DB)
    if echoing or abs(best.coupling) > _STRONGEST_COUPLING or plain.misfit <= good:
        return plain
    for count in range(1, len(causes)):
        fit = min(map(fitter.fit, combinations(causes, count)), key=lambda fit: fit.misfit)
        if fit.misfit <= good:
            return fit
    return best


def _echo_power(fit: ArrayFit, noise: float) -> float:
    """What nothing explains, over the direct path's power, or 0 if that is too little to name."""
    power = _unexplained(fit, noise)
    return power if power > max(from_db(_NAMED_DB), noise) else 0.0


def _is_determined(fitter: ArrayFitter, fit: ArrayFit) -> bool:
    """Whether the soundings tell spacing, coupling, reflections and a near probe apart."""
    if _unexplained(fit, 0.0) < from_db(_EXACT_DB):
        return fitter.independent_values >= _FEWEST_VALUES_IF_EXACT
    return fitter.independent_values >= _FEWEST_VALUES


def _geometry(
    fitter: ArrayFitter, fit: ArrayFit, echo_power: float, array: Array
) -> Iterator[Difference]:
    if fit.nearness > 0:
        yield Difference(
            f"The probe is too near: about {fitter.radius / fit.nearness:.1f} wavelengths from the "
            "array, where the wavefront is more curved than the scenario's. Move it further away, "
            "or give array.frequency_hz, with its true distance as receiver.distance_m."
        )
    elif fit.nearness:
        yield Difference(
            "The wavefront is flatter than receiver.distance_m gives, so the probe is further."
        )
    if abs(fit.stretch) >= _NAMED_STRETCH:
        percent = 100 * abs(fit.stretch)
        than = f"% {'more' if fit.stretch > 0 else 'less'} than the scenario says"
        size = f"{percent:.1f} {than}"
        if echo_power:
            error = math.ceil(100 * _DEVIATIONS * fitter.stretch_error(echo_power))
            size = f"about {percent:.0f} {than}, give or take {error} %"
        elif array.is_uniform_line and not array.response:
            size += f", or {array.spacing_wavelengths * (1 + fit.stretch):.3f} wavelengths"
        yield Difference(f"The spacing is {size}.", abs(fit.stretch) >= _DECISIVE_STRETCH)
    coupling_db = to_db(abs(fit.coupling) ** 2)
    if coupling_db > _NAMED_DB:
        sentence = f"Neighbouring elements couple, at about {coupling_db:.0f} dB."
        yield Difference(sentence, coupling_db > _DECISIVE_DB)
    echo_db = to_db(echo_power)
    level = f"at roughly {echo_db:.0f} dB to the direct path"
    if echo_db > _ECHOING_DB:
        yield Difference(f"There are reflections {level}. They may hide other causes.", True)
    elif echo_power:
        sentence = f"There are reflections, or unlike antennas, {level}."
        yield Difference(sentence, echo_db > _DECISIVE_DB)


def _pattern(
    fitter: ArrayFitter, fit: ArrayFit, noise: float, gain_error: float
) -> Iterator[Difference]:
    """A level that all elements share, smooth in the angle, and more than the echoes can do."""
    clear = np.mean(np.abs(fitter.expected) ** 2, axis=1) > _CLEAR_SNR * gain_error**2
    angles_deg = fitter.angles_deg[clear]
    levels_db = to_db(np.abs(fit.by_angle[clear]) ** 2)
    degree = min(4, len(set(angles_deg)) - 2)
    if degree < 2:
        return
    smooth_db = np.polynomial.Polynomial.fit(angles_deg, levels_db, degree)(angles_deg)
    echo = np.sqrt(_unexplained(fit, noise))
    swing_db = 2 * to_db((1 + 2 * echo) / max(1 - 2 * echo, 1e-9))
    if np.ptp(smooth_db) > _DECISIVE_PATTERN_DB + swing_db:
        yield Difference(
            "The elements' pattern is not the scenario's: their level falls by "
            f"{np.ptp(levels_db):.1f} dB from {angles_deg[levels_db.argmax()]:.0f} to "
            f"{angles_deg[levels_db.argmin()]:.0f} degrees.",
            decisive=True,
        )


def _element_errors(
    elements: NDArray[np.intp], fit: ArrayFit, doubt: float
) -> Iterator[Difference]:
    """Each element against the median one. `doubt` is the relative error that proves nothing."""
    errors = fit.by_element * fit.by_element[len(elements) // 2].conj()
    gains_db = to_db(np.abs(errors) ** 2)
    gains_db -= np.median(gains_db)
    phases_deg = np.degrees(np.angle(errors))
    phases_deg -= np.median(phases_deg)
    sure_db = np.abs(gains_db) - DB_PER_NEPER * doubt
    sure_deg = np.abs(phases_deg) - np.degrees(doubt)
    named = (sure_db > _NAMED_GAIN_DB) | (sure_deg > _NAMED_PHASE_DEG)
    decisive = (sure_db > _DECISIVE_GAIN_DB) | (sure_deg > _DECISIVE_PHASE_DEG)
    gravest_first = sorted(np.flatnonzero(named), key=lambda n: not decisive[n])
    for n in gravest_first[:_MOST_ELEMENTS_NAMED]:
        size = f"{gains_db[n]:+.1f} dB and {phases_deg[n]:+.0f} degrees"
        yield Difference(f"Element {elements[n]} is off by {size}.", decisive[n])
