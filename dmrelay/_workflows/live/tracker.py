"""Where the receiver is, from its soundings alone, and where it will be one frame later."""

from collections import deque
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from dmrelay._model.channels import channels, within_response
from dmrelay._model.peaks import is_peak
from dmrelay._scenario.places import Place
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, FloatArray, wrap_deg
from dmrelay._workflows.live.turn import ProbeReading

_STEP_DEG = 0.05
_DOUBT_FACTOR = 3
_MOST_DOUBT = 0.03  # within it lie a grating lobe, and the back of a measured line array
_ALONG_THE_AXIS = 0.999  # a cosine; at its axis, a line array's estimate can go no further
_LARGEST_BIAS = 0.2  # in the cosine; a reference that seems further off is an alias or an echo
_STRETCH_RIDGE = 0.02  # a probe beside the receiver says little about the spacing


class TrackedReceiver(NamedTuple):
    """A place of the receiver, and its channel h there."""

    place: Place
    channel: ComplexArray


class KnownPlace:
    """A receiver whose `place` the relay is told, as in a room, where echoes hide its direction.

    Its channel still comes from its soundings alone.
    """

    def __init__(self, place: Place) -> None:
        self.place = place
        self._recent: deque[TrackedReceiver] = deque(maxlen=3)

    @property
    def latest(self) -> TrackedReceiver | None:
        """What the last frame showed. None if the receiver is lost."""
        return self._recent[-1] if self._recent else None

    def update(self, channel: ComplexArray | None) -> None:
        """Take one frame's sounding. None means that the receiver did not lock."""
        if channel is None:
            self._recent.clear()
            return
        self.place = self.locate(channel)
        self._recent.append(TrackedReceiver(self.place, channel))

    def locate(self, channel: ComplexArray) -> Place:
        """The place of a receiver with this channel."""
        return self.place

    def predict(self) -> TrackedReceiver | None:
        """The estimate for the next frame. None if the receiver is lost."""
        return self.latest


class Tracker(KnownPlace):
    """Matches a channel against the array's steering vectors, which is the ML estimate.

    Real antennas bias that estimate by several degrees. `references` take most of the bias out of
    a line array. They are probes that stand at known angles.
    """

    def __init__(self, scenario: Scenario, references: Iterable[ProbeReading] = ()) -> None:
        super().__init__(scenario.receiver.place)
        self._scenario = scenario
        self._ideal = partial(channels, scenario, distance_m=scenario.receiver.distance_m)
        array = scenario.array
        is_line = not (array.response or np.ptp(array.element_positions_wavelengths[:, 1]))
        # A line array cannot tell front from back, so the receiver stays on its first side.
        self._side = -1 if -180 < wrap_deg(self.place.angle_deg) < 0 else 1
        self._grid_deg = self._side * np.arange(0 if is_line else -180, 180, _STEP_DEG)
        if array.response:
            self._grid_deg = self._grid_deg[array.response.covers(self._grid_deg)]
        steering = self._ideal(self._grid_deg)
        self._matched = steering.conj() / (np.linalg.norm(steering, axis=1)[:, None] + 1e-300)
        half_step_rad = np.pi * array.aperture_wavelengths * np.radians(_STEP_DEG) / 2
        self._step_misfit = half_step_rad**2 / 2  # at most, for a peak between two grid points
        self._cosines = self._fit_cosines(references) if is_line else None

    def locate(self, channel: ComplexArray) -> Place:
        angle_deg = self.angle_deg(channel)
        distance_m = self._scenario.receiver.distance_m
        exponent = self._scenario.path_loss.exponent
        if exponent:
            weaker = np.linalg.norm(self._ideal(angle_deg)) / np.linalg.norm(channel)
            distance_m *= float(weaker ** (2 / exponent))
        return Place(angle_deg, distance_m)

    def predict(self) -> TrackedReceiver | None:
        """The estimate for the next frame, if the receiver goes on as it did.

        The smaller of the last two steps is used, so that neither noise nor one jump is repeated.
        """
        steps_deg = wrap_deg(np.diff([estimate.place.angle_deg for estimate in self._recent]))
        if len(steps_deg) < 2 or steps_deg.prod() <= 0:
            return self.latest
        step_deg = float(min(steps_deg, key=abs))
        next_deg = within_response(self._scenario, self.place.angle_deg + step_deg)
        here, there = self._ideal([self.place.angle_deg, next_deg])
        channel = self._recent[-1].channel * np.exp(1j * np.angle(there * here.conj()))
        return TrackedReceiver(Place(next_deg, self.place.distance_m), channel)

    def angle_deg(self, channel: ComplexArray) -> float:
        """The direction of a receiver with this channel."""
        apparent_deg = self._apparent_deg(channel, self.place.angle_deg)
        if self._cosines is None:
            return apparent_deg
        cosine = np.interp(np.cos(np.radians(apparent_deg)), *self._cosines)
        return self._side * float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))

    def _apparent_deg(self, channel: ComplexArray, near_deg: float) -> float:
        """The direction that fits best. Of several that fit equally, the nearest to `near_deg`."""
        match = np.abs(self._matched @ channel) / np.linalg.norm(channel)
        # The misfit of the best direction shows how much noise and errors could have changed.
        doubt = min(_DOUBT_FACTOR * (1 - match.max()) + self._step_misfit, _MOST_DOUBT)
        peaks_deg = self._grid_deg[is_peak(match) & (match >= match.max() - doubt)]
        return float(peaks_deg[np.abs(wrap_deg(peaks_deg - near_deg)).argmin()])

    def _fit_cosines(self, references: Iterable[ProbeReading]) -> FloatArray | None:
        """A row of apparent cosines, and one of the true cosines that belong to them.

        An error in the spacing stretches the cosine. That stretch is fitted first, and what it
        leaves at the references is interpolated between them.
        """
        pairs_deg = [
            (self._apparent_deg(probe.channel, probe.angle_deg), probe.angle_deg)
            for probe in references
            if probe.channel is not None
        ]
        pairs = np.cos(np.radians(pairs_deg)).reshape(-1, 2)
        pairs = pairs[np.abs(pairs).max(axis=1) < _ALONG_THE_AXIS]
        pairs = pairs[np.ptp(pairs, axis=1) < _LARGEST_BIAS]
        if len(pairs) < 2:
            return None
        apparent, true = pairs[pairs[:, 0].argsort()].T
        offsets = apparent - apparent.mean()
        stretch = 1 + offsets @ (true - apparent) / (offsets @ offsets + _STRETCH_RIDGE)
        knots = np.r_[-1, apparent, 1]
        rest = np.interp(knots, apparent, true - stretch * apparent)
        return np.array([knots, stretch * knots + rest])
