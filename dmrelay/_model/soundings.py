"""The channel as a probe sounded it, filled in by the scenario's array wherever it did not."""

from collections.abc import Mapping

import numpy as np

from dmrelay._model.channels import channel_of, within_response
from dmrelay._scenario.array.interpolation import Interpolation
from dmrelay._scenario.array.spans import Spans
from dmrelay._scenario.places import Place, Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray

STOPS_SHORT_DEG = 1.0
"""A positioner may miss the end of a span by this much."""

# The outermost element's phase then turns by 0.55 rad a step at most, and a polynomial through
# six soundings is off by less than -60 dB.
_STEP_DEG_WAVELENGTHS = 10.0
_LONGEST_STEP_DEG = 5.0
_SHORTEST_STEP_DEG = 0.09  # 2000 steps in half a turn
_GAP_STEPS = 1.6  # soundings that lie further apart say nothing of the angles between them
_LEAST_GAP_DEG = 1.1  # a person turns an array in whole degrees


def sounding_step_deg(scenario: Scenario) -> float:
    """The longest step between soundings that resolves the array's lobes: a sixth of a lobe."""
    step_deg = _STEP_DEG_WAVELENGTHS / max(scenario.array.aperture_wavelengths, 1e-3)
    return float(np.clip(step_deg, _SHORTEST_STEP_DEG, _LONGEST_STEP_DEG))


class ArcSoundings:
    """Soundings along the probe's arc, interpolated over the `spans_deg` where they lie close.

    The scenario's array carries them to other distances, and stands in for all other directions.
    """

    def __init__(self, scenario: Scenario, sounded: Mapping[Place, ComplexArray]) -> None:
        """`sounded` has the gains to places on the arc, each in any common phase."""
        self._modelled = channel_of(scenario)
        self._distance_m = scenario.probe_distance_m
        rows = {within_response(scenario, place.angle_deg): sounded[place] for place in sounded}
        angles_deg = np.sort(list(rows))
        gap_deg = max(_GAP_STEPS * sounding_step_deg(scenario), _LEAST_GAP_DEG)
        starts = np.diff(angles_deg, prepend=-np.inf) > gap_deg
        self._spans = Spans(angles_deg[starts], angles_deg[np.roll(starts, -1)])
        self.spans_deg = list(self._spans.spans_deg)
        gains = np.array([rows[angle_deg] for angle_deg in angles_deg])
        self._between = Interpolation.of(angles_deg, gains, np.cumsum(starts))

    def gains(self, places: Places) -> ComplexArray:
        gains = self._modelled.gains(places)
        firsts_deg = self._spans.firsts_deg
        lasts_deg = self._spans.lasts_deg
        reach = Spans(firsts_deg - STOPS_SHORT_DEG, lasts_deg + STOPS_SHORT_DEG)
        angles_deg = reach.locate(places.angles_deg)
        inside = ~np.isnan(angles_deg)
        if inside.any():
            span = reach.span_of(angles_deg[inside])
            nearest_deg = angles_deg[inside].clip(firsts_deg[span], lasts_deg[span])
            modelled = self._modelled.gains(Places.on_arc(nearest_deg, self._distance_m))
            gains[inside] *= _ratio(self._between.gains(nearest_deg), modelled)
        return gains


class ProbeSoundings:
    """The scenario's channel, corrected at each fixed probe and by a blend of those in between."""

    def __init__(self, scenario: Scenario, sounded: Mapping[Place, ComplexArray]) -> None:
        self._modelled = channel_of(scenario)
        places = Places.of(sounded)
        self._angles_deg = places.angles_deg
        errors = _ratio(np.array(list(sounded.values())), self._modelled.gains(places))
        self._errors = errors * np.exp(-1j * np.angle(errors.sum(axis=1, keepdims=True)))

    def gains(self, places: Places) -> ComplexArray:
        blend = [
            np.interp(places.angles_deg, self._angles_deg, errors, period=360)
            for errors in self._errors.T
        ]
        return np.asarray(self._modelled.gains(places) * np.stack(blend, axis=-1))


def _ratio(sounded: ComplexArray, modelled: ComplexArray) -> ComplexArray:
    return np.asarray(np.divide(sounded, modelled, out=np.ones_like(sounded), where=modelled != 0))
