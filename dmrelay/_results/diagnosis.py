"""Why the sounded gains differ from the scenario's: wiring, patterns, geometry or the room.

A cause is named only where the soundings cannot be explained about as well without it, and its
size only where they determine that. The thresholds were set on the simulated rooms.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dmrelay._bench.hardware.wiring import OrderFit, fit_order
from dmrelay._model.channels import channel_of, within_response
from dmrelay._results.array_fit import CAUSES, ArrayFit, ArrayFitter, factorise
from dmrelay._scenario.places import Place, Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, from_db, to_db

ECHOING_DB = -16.0
"""Stronger echoes pass for any spacing and any coupling."""

_DEAD_DB = -20.0  # below the strongest element
_STRONG_DB = -8.0  # at weaker angles, echoes set the phases
_FEWEST_ANGLES = 4  # with fewer, any one of the causes can stand in for the others
_SWAP_GAIN = 4.0  # by how much another order must lower the misfit
_CAUSE_GAIN = 1.5  # and by how much one more cause must
_CLEAR_SNR = 100.0  # of an angle's sounding, for its level to be trusted
_STRONGEST_COUPLING = 0.25  # -12 dB: more is an echo that the fit took for it
_DEVIATIONS = 4  # of the spacing's error, since the floor's echo resembles another spacing
_DB_PER_NEPER = 20 / np.log(10)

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


class PatternFall(NamedTuple):
    """A level that all elements share."""

    fall_db: float
    best_deg: float
    worst_deg: float


class ElementError(NamedTuple):
    element: int
    gain_db: float
    phase_deg: float
    decisive: bool


class Geometry(NamedTuple):
    """Each of these is 0 if it is too small to name. Powers are over the direct path's."""

    stretch: float
    stretch_error: float
    probe_wavelengths: float
    """The distance from which the probe's wave seems to come."""
    coupling_power: float
    echo_power: float


@dataclass(frozen=True)
class Diagnosis:
    silent: Sequence[int] = ()
    swap: OrderFit | None = None
    pattern: PatternFall | None = None
    geometry: Geometry | None = None
    determined: bool = True
    """Whether the soundings tell the parts of `geometry` apart."""
    element_errors: Sequence[ElementError] = ()

    @property
    def decisive(self) -> bool:
        """Whether this alone shows that the array is not the scenario's."""
        geometry = self.geometry
        if geometry and (
            abs(geometry.stretch) >= _DECISIVE_STRETCH
            or to_db(max(geometry.coupling_power, geometry.echo_power)) > _DECISIVE_DB
        ):
            return True
        return bool(self.pattern) or any(error.decisive for error in self.element_errors)


def diagnose(
    scenario: Scenario, gains: Mapping[Place, ComplexArray], gain_error: float
) -> Diagnosis:
    """The gains to each place may have any common phase, and have errors of `gain_error`."""
    places = Places.of(
        at._replace(angle_deg=within_response(scenario, at.angle_deg)) for at in gains
    )
    angles, sounded = places.angles_deg, np.array(list(gains.values()))
    expected = channel_of(scenario).gains(places)
    levels_db = to_db(np.sum(np.abs(sounded) ** 2, 0)) - to_db(np.sum(np.abs(expected) ** 2, 0))
    alive = levels_db > levels_db.max() + _DEAD_DB
    silent, elements = np.flatnonzero(~alive).tolist(), np.flatnonzero(alive)
    positions = scenario.array.element_positions_wavelengths[alive]
    fitter = ArrayFitter(angles, positions, sounded[:, alive], expected[:, alive])
    noise = gain_error**2 / max(float(np.mean(np.abs(fitter.sounded) ** 2)), 1e-300)

    fit = fitter.fit_with()
    swap = _swap(fitter, fit, elements) if fit.misfit > max(10 * noise, 0.01) else None
    if swap:
        return Diagnosis(silent, swap)
    enough_angles = len(set(angles)) >= _FEWEST_ANGLES and not scenario.site
    geometry, determined = None, True
    if enough_angles and _unexplained(fit, noise) > max(from_db(_NAMED_DB), noise):
        fit = _simplest_fit(fitter, fit, noise)
        geometry = _geometry(fitter, fit, noise)
        is_exact = _unexplained(fit, 0.0) < from_db(_EXACT_DB)
        fewest_values = _FEWEST_VALUES_IF_EXACT if is_exact else _FEWEST_VALUES
        determined = fitter.independent_values >= fewest_values
    echo = np.sqrt(_unexplained(fit, noise))
    pattern = _pattern(fitter, fit, echo, gain_error) if enough_angles else None
    # Calibrating puts what is wrong at that one angle into every element.
    misplaced_rad = (abs(fit.stretch) + abs(fit.nearness) / 2) * fitter.phases_rad.max()
    doubt = 3 * echo + 2 * abs(fit.coupling) + misplaced_rad + 4 * np.sqrt(noise / len(angles))
    errors = _element_errors(elements, fit, doubt)
    return Diagnosis(silent, None, pattern, geometry, determined, errors)


def _swap(fitter: ArrayFitter, fit: ArrayFit, elements: NDArray[np.intp]) -> OrderFit | None:
    """Another order of the `elements` that are not silent, if it fits far better."""
    powers = np.sum(np.abs(fitter.sounded) ** 2, axis=1)
    strong = powers > from_db(_STRONG_DB) * powers.max()
    found = fit_order(fitter.sounded[strong], fitter.expected[strong])
    reordered = ArrayFit(*factorise(fitter.sounded, fitter.expected[:, found.order]))
    if _SWAP_GAIN * reordered.misfit >= fit.misfit:
        return None
    order = np.arange(elements.max() + 1)
    order[elements] = elements[list(found.order)]
    return found._replace(order=tuple(order.tolist()))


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
    echoing = _unexplained(best, noise) > from_db(ECHOING_DB)
    if echoing or abs(best.coupling) > _STRONGEST_COUPLING or plain.misfit <= good:
        return plain
    for count in range(1, len(causes)):
        fit = min(map(fitter.fit, combinations(causes, count)), key=lambda fit: fit.misfit)
        if fit.misfit <= good:
            return fit
    return best


def _geometry(fitter: ArrayFitter, fit: ArrayFit, noise: float) -> Geometry | None:
    echo_power, coupling_power = _unexplained(fit, noise), abs(fit.coupling) ** 2
    if echo_power <= max(from_db(_NAMED_DB), noise):
        echo_power = 0.0
    geometry = Geometry(
        stretch=fit.stretch if abs(fit.stretch) >= _NAMED_STRETCH else 0.0,
        stretch_error=_DEVIATIONS * fitter.stretch_error(echo_power),
        probe_wavelengths=fitter.radii.max() / fit.nearness if fit.nearness else 0.0,
        coupling_power=coupling_power if coupling_power > from_db(_NAMED_DB) else 0.0,
        echo_power=echo_power,
    )
    return geometry if any(geometry) else None


def _pattern(
    fitter: ArrayFitter, fit: ArrayFit, echo: float, gain_error: float
) -> PatternFall | None:
    """A level that all elements share, smooth in the angle, and more than the echoes can do."""
    clear = np.mean(np.abs(fitter.expected) ** 2, axis=1) > _CLEAR_SNR * gain_error**2
    angles_deg, levels_db = fitter.angles_deg[clear], to_db(np.abs(fit.by_angle[clear]) ** 2)
    degree = min(4, len(set(angles_deg)) - 2)
    if degree < 2:
        return None
    smooth_db = np.polynomial.Polynomial.fit(angles_deg, levels_db, degree)(angles_deg)
    swing_db = 2 * to_db((1 + 2 * echo) / max(1 - 2 * echo, 1e-9))
    if np.ptp(smooth_db) <= _DECISIVE_PATTERN_DB + swing_db:
        return None
    return PatternFall(np.ptp(levels_db), *angles_deg[[levels_db.argmax(), levels_db.argmin()]])


def _element_errors(elements: NDArray[np.intp], fit: ArrayFit, doubt: float) -> list[ElementError]:
    """Each element against the median one. `doubt` is the relative error that proves nothing."""
    errors = fit.by_element * fit.by_element[len(elements) // 2].conj()
    gains_db = to_db(np.abs(errors) ** 2)
    gains_db -= np.median(gains_db)
    phases_deg = np.degrees(np.angle(errors))
    phases_deg -= np.median(phases_deg)
    sure_db = np.abs(gains_db) - _DB_PER_NEPER * doubt
    sure_deg = np.abs(phases_deg) - np.degrees(doubt)
    named = (sure_db > _NAMED_GAIN_DB) | (sure_deg > _NAMED_PHASE_DEG)
    decisive = (sure_db > _DECISIVE_GAIN_DB) | (sure_deg > _DECISIVE_PHASE_DEG)
    return [
        ElementError(elements[n], gains_db[n], phases_deg[n], decisive[n])
        for n in np.flatnonzero(named)
    ]
