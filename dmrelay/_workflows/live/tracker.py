"""Where the receiver is, from its soundings alone, and where it will be one frame later."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dmrelay._model.channels import channels
from dmrelay._model.peaks import is_peak
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, FloatArray, wrap_deg

_STEP_DEG = 0.05
_AMBIGUOUS = 0.97  # of the best match: a grating lobe, or the back of a measured line array
_ALONG_THE_AXIS = 0.999  # a cosine; at its axis, a line array's estimate can go no further
_LARGEST_BIAS = 0.2  # in the cosine; a reference that seems further off is an alias or an echo
_STRETCH_RIDGE = 0.02  # a probe beside the receiver says little about the spacing


@dataclass(frozen=True, eq=False)
class Estimate:
    """A position of the receiver, and its channel h there."""

    angle_deg: float
    distance_m: float
    channel: ComplexArray


class Tracker:
    """Matches a channel against the array's steering vectors, which is the ML estimate.

    Real antennas bias that estimate by several degrees. `references` take most of the bias out of
    a line array. They are the channels of probes at known angles.
    """

    def __init__(
        self, scenario: Scenario, references: Iterable[tuple[float, ComplexArray]] = ()
    ) -> None:
        self._scenario, array = scenario, scenario.array
        self._is_line = not (array.response or np.ptp(array.element_positions_wavelengths[:, 1]))
        self._side = -1 if np.sin(np.radians(scenario.receiver.angle_deg)) < -1e-9 else 1
        # A line array cannot tell front from back, so the receiver stays on its first side.
        grid_deg = self._side * np.arange(0 if self._is_line else -180, 180, _STEP_DEG)
        self._grid_deg = grid_deg[array.response.covers(grid_deg)] if array.response else grid_deg
        steering = self._ideal(self._grid_deg)
        self._matched = steering.conj() / (np.linalg.norm(steering, axis=1)[:, None] + 1e-300)
        self._recent: deque[Estimate] = deque(maxlen=3)
        self._last_deg = scenario.receiver.angle_deg
        self._cosines = self._fit_cosines(references)

    @property
    def latest(self) -> Estimate | None:
        """What the last frame showed. None if the receiver is lost."""
        return self._recent[-1] if self._recent else None

    def update(self, channel: ComplexArray | None) -> None:
        """Take one frame's sounding. None means that the receiver did not lock."""
        if channel is None:
            self._recent.clear()
            return
        angle_deg = self._last_deg = self.angle_deg(channel)
        scenario = self._scenario
        distance_m, exponent = scenario.receiver.distance_m, scenario.path_loss.exponent
        if exponent:
            weaker = np.linalg.norm(self._ideal(angle_deg)) / np.linalg.norm(channel)
            distance_m *= float(weaker ** (2 / exponent))
        self._recent.append(Estimate(angle_deg, distance_m, channel))

    def predict(self) -> Estimate | None:
        """The estimate for the next frame, if the receiver goes on as it did. None if it is lost.

        The smaller of the last two steps is used, so that neither noise nor one jump is repeated.
        """
        if not self._recent:
            return None
        now, step_deg = self._recent[-1], 0.0
        steps_deg = wrap_deg(np.diff([estimate.angle_deg for estimate in self._recent]))
        if len(steps_deg) == 2 and steps_deg.prod() > 0:
            step_deg = float(min(steps_deg, key=abs))
        response = self._scenario.array.response
        if response and not response.covers(now.angle_deg + step_deg):
            return now
        here, there = self._ideal([now.angle_deg, now.angle_deg + step_deg])
        channel = now.channel * np.exp(1j * np.angle(there * here.conj()))
        return Estimate(now.angle_deg + step_deg, now.distance_m, channel)

    def angle_deg(self, channel: ComplexArray) -> float:
        """The direction of a receiver with this channel."""
        apparent_deg = self._apparent_deg(channel, self._last_deg)
        if self._cosines is None:
            return apparent_deg
        cosine = np.interp(np.cos(np.radians(apparent_deg)), self._cosines[0], self._cosines[1])
        return self._side * float(np.degrees(np.arccos(np.clip(cosine, -1, 1))))

    def _apparent_deg(self, channel: ComplexArray, near_deg: float) -> float:
        """The direction that fits best. Of several that fit equally, the nearest to `near_deg`."""
        match = np.abs(self._matched @ channel)
        peaks_deg = self._grid_deg[is_peak(match) & (match >= _AMBIGUOUS * match.max())]
        return float(peaks_deg[np.abs(wrap_deg(peaks_deg - near_deg)).argmin()])

    def _ideal(self, angles_deg: ArrayLike) -> ComplexArray:
        return channels(self._scenario, angles_deg, self._scenario.receiver.distance_m)

    def _fit_cosines(self, references: Iterable[tuple[float, ComplexArray]]) -> FloatArray | None:
        """A row of apparent cosines, and one of the true cosines that belong to them.

        An error in the spacing stretches the cosine. That stretch is fitted first, and what it
        leaves at the references is interpolated between them.
        """
        pairs_deg = [(self._apparent_deg(h, angle_deg), angle_deg) for angle_deg, h in references]
        pairs = np.cos(np.radians(pairs_deg)).reshape(-1, 2)
        pairs = pairs[np.abs(pairs).max(axis=1) < _ALONG_THE_AXIS]
        pairs = pairs[np.ptp(pairs, axis=1) < _LARGEST_BIAS]
        if not self._is_line or len(pairs) < 2:
            return None
        apparent, true = pairs[pairs[:, 0].argsort()].T
        offsets, errors = apparent - apparent.mean(), true - apparent
        stretch = 1 + offsets @ errors / (offsets @ offsets + _STRETCH_RIDGE)
        knots = np.r_[-1, apparent, 1]
        rest = np.interp(knots, apparent, true - stretch * apparent)
        return np.array([knots, stretch * knots + rest])
