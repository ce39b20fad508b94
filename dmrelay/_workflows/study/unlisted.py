"""The place at which the unlisted eavesdropper hears best, in many trials at once."""

from collections.abc import Callable

import numpy as np

from dmrelay._model.draws import ChannelDraw
from dmrelay._model.eavesdropping import Overheard, overheard, search_axes
from dmrelay._model.first_slot import source_angles_deg
from dmrelay._model.threats import GuardSector, SitePlaces
from dmrelay._model.transmission import Transmission
from dmrelay._scenario.places import Places
from dmrelay._units import FloatArray

_POINTS_A_LOBE = 12
_MOST_HALVINGS = 20  # of the grid's step, which only a null of the AN needs
_FLAT = 0.01  # a peak is at most a quarter of this higher, which is 0.004 bit/s/Hz
_PLACES_AT_ONCE = 256


def best_on_site(site: SitePlaces, sent: Transmission, draw: ChannelDraw) -> FloatArray:
    """The highest SINR in each trial, but for the places that `guard.outage` spares."""
    kept = site.spared + 1
    highest = np.zeros((kept, draw.arrays))
    rows = np.arange(len(site.places))[:, None]  # the second axis is the trials'
    for start in range(0, len(rows), _PLACES_AT_ONCE):
        places = site.places[rows[start : start + _PLACES_AT_ONCE]]
        arriving = sent.leaky_powers(draw.gains(places), site.errors(places))
        sinr = overheard(site, places, arriving).sinr
        highest = np.sort(np.vstack([highest, sinr]), axis=0)[-kept:]
    return np.asarray(highest[0])


def best_in_sector(sector: GuardSector, hear: Callable[[Places], Overheard]) -> FloatArray:
    """The highest SINR in each trial. A point is an angle and a nearness, along a first axis."""
    first_deg, last_deg = sector.span_deg

    def heard(points: FloatArray) -> Overheard:
        return hear(sector.places(points[0].clip(first_deg, last_deg), points[1].clip(0, 1)))

    count = 16 + int(_POINTS_A_LOBE * sector.lobes)
    angles_deg, step_deg = np.linspace(first_deg, last_deg, count, retstep=True)
    angles_deg = np.union1d(angles_deg, source_angles_deg(sector))
    steps = [[step_deg, 0]]
    rings: FloatArray = np.ones(1)
    if sector.range_lobes:
        rings = search_axes(sector)[1]
        steps.append([0, rings[1]])
    on_rings = [hear(sector.places(angles_deg[:, None], ring)) for ring in rings]

    # A null of the AN can hide a spike of SINR that is far narrower than the grid's step.
    quiet = _peaks(-np.array([each.hiding_mw for each in on_rings]), angles_deg, rings)
    nulls = _climb(lambda points: -heard(points).hiding_mw, quiet, steps)
    loud = _peaks(np.array([each.sinr for each in on_rings]), angles_deg, rings)
    starts = np.concatenate([loud, nulls], axis=1)
    peaks = _climb(lambda points: heard(points).sinr, starts, steps)
    return np.asarray(heard(peaks).sinr.max(axis=0))


def _peaks(values: FloatArray, angles_deg: FloatArray, rings: FloatArray) -> FloatArray:
    """From values of shape (rings, angles, trials), the points (2, peaks, trials) of the maxima.

    Other points fill in where a trial has fewer maxima than the rest.
    """
    rises = np.diff(values.max(axis=0), axis=0, prepend=-np.inf, append=-np.inf) > 0
    is_peak = rises[:-1] & ~rises[1:]
    angles = np.argsort(~is_peak, axis=0, kind="stable")[: is_peak.sum(axis=0).max()]
    best_rings = np.take_along_axis(values.argmax(axis=0), angles, axis=0)
    return np.array([angles_deg[angles], rings[best_rings]])


def _climb(
    function: Callable[[FloatArray], FloatArray], points: FloatArray, steps: list[list[float]]
) -> FloatArray:
    """The maximum within a step of each point. The steps are halved until the function is flat."""
    values = function(points)
    moves = np.vstack([steps, np.negative(steps)])
    for halving in range(1, _MOST_HALVINGS + 1):
        flat = True
        for move in moves:
            tried = points + move[:, None, None] / 2**halving
            found = function(tried)
            flat &= bool(np.all(np.abs(found - values) <= _FLAT * np.abs(values)))
            points = np.where(found > values, tried, points)
            values = np.maximum(found, values)
        if flat:
            break
    return points
