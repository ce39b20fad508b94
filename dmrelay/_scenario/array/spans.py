"""The directions that a table of angles covers: its range, without any gaps in it."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from dmrelay._files.explain import listed
from dmrelay._units import FloatArray

SAME_ANGLE_DEG = 1e-6
_GAP_IN_STEPS = 2.5  # one lost row is bridged, and two are not
_HALF_LOBE_DEG_ELEMENTS = 60.0  # of a line with half-wave spacing
_ALWAYS_BRIDGED_DEG = 6.5  # an adapted sweep leaves steps of up to 6 degrees


@dataclass(frozen=True, eq=False)
class Spans:
    """Ascending spans of angles. Angles that differ by 360 degrees are the same direction.

    >>> Spans.of_rows(np.array([-70.0, 0, 2, 4, 6]), elements=6).spans_deg
    ((-70.0, -70.0), (0.0, 6.0))
    """

    firsts_deg: FloatArray
    lasts_deg: FloatArray

    @classmethod
    def of_rows(cls, angles_deg: FloatArray, elements: int) -> "Spans":
        """A step is a gap if it is wider than half a lobe, and far wider than the usual step."""
        steps_deg = np.diff(angles_deg)
        half_lobe_deg = max(_HALF_LOBE_DEG_ELEMENTS / elements, _ALWAYS_BRIDGED_DEG)
        widest_deg = np.maximum(half_lobe_deg, _GAP_IN_STEPS * _usual_steps_deg(steps_deg))
        gaps = steps_deg > widest_deg + SAME_ANGLE_DEG
        return cls(angles_deg[np.append(True, gaps)], angles_deg[np.append(gaps, True)])

    @property
    def spans_deg(self) -> tuple[tuple[float, float], ...]:
        """Each span's first and last angle."""
        return tuple(zip(self.firsts_deg.tolist(), self.lasts_deg.tolist(), strict=True))

    def locate(self, angles_deg: ArrayLike) -> FloatArray:
        """The same directions as the table counts them (-70 may be 290), or NaN if uncovered."""
        angles_deg = np.asarray(angles_deg, float)
        if self._holds(angles_deg).all():
            return angles_deg
        start_deg = self.firsts_deg[0] - SAME_ANGLE_DEG
        turned_deg = start_deg + (angles_deg - start_deg) % 360
        choices = [angles_deg, turned_deg, turned_deg + 360]
        return np.asarray(np.select(list(map(self._holds, choices)), choices, np.nan))

    def span_of(self, angles_deg: FloatArray) -> NDArray[np.intp]:
        """The number of the last span that starts at or before each angle, from 0."""
        return np.searchsorted(self.firsts_deg, angles_deg + SAME_ANGLE_DEG, side="right") - 1

    def _holds(self, angles_deg: FloatArray) -> NDArray[np.bool_]:
        span = self.span_of(angles_deg)
        return np.asarray((span >= 0) & (angles_deg <= self.lasts_deg[span] + SAME_ANGLE_DEG))

    def __str__(self) -> str:
        spans = [f"{a:g}" if a == b else f"{a:g} to {b:g}" for a, b in self.spans_deg]
        if len(spans) > 6:
            spans[4:-1] = ["..."]
        return listed(spans)


def _usual_steps_deg(steps_deg: FloatArray) -> FloatArray:
    """For each step the median, or more in a part of the table with three wide steps in a row."""
    if not steps_deg.size:
        return steps_deg
    narrowest_deg = sliding_window_view(np.pad(steps_deg, 2), 3).min(axis=1)
    local_deg = sliding_window_view(narrowest_deg, 3).max(axis=1)
    return np.asarray(np.maximum(local_deg, np.quantile(steps_deg, 0.5, method="lower")))
