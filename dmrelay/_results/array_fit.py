"""A least-squares fit of sounded gains: the scenario's array, with the errors of a real one.

    sounded[k, n] = c[k] d[n] ((e w(s, u)) (I + a L))[k, n] + rest

For angle k and element n, e is the scenario's gain, and L describes how coupling falls with
distance. w is the wave of a probe with the nearness u on an array whose spacing is off by s, over
the scenario's plane wave. The fit finds s, u, the coupling a, the pattern c that all elements
share, and each element's own error d. The rest is the room's.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmrelay._model.channels import spherical_waves
from dmrelay._model.impairments import coupling_matrix
from dmrelay._units import ComplexArray, FloatArray

CAUSES = ("spacing", "coupling", "nearness")
_CAUSE_OF_PARAMETER = ("spacing", "nearness", "coupling", "coupling")
_STRETCHES = np.linspace(-0.3, 0.3, 25)  # where the search starts: a lobe is wider than a step
_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class ArrayFit:
    by_angle: ComplexArray
    by_element: ComplexArray
    rest: ComplexArray
    """What the fit leaves unexplained, over the root of the power that it explains."""
    stretch: float = 0.0
    nearness: float = 0.0
    """The outermost element's distance from the array's centre, over the probe's."""
    coupling: complex = 0j

    @cached_property
    def misfit(self) -> float:
        """The power that the fit leaves, over the power that it explains."""
        return float(np.vdot(self.rest, self.rest).real)


def factorise(
    sounded: ComplexArray, expected: ComplexArray
) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """c, d and the rest, by alternating least squares from the strongest row."""
    matches = sounded * expected.conj()
    weights = np.abs(expected) ** 2 + 1e-150
    by_element = matches[np.abs(matches).sum(axis=1).argmax()] / weights.mean(axis=0)
    for _ in range(_ROUNDS):
        by_element = by_element / max(np.sqrt(np.mean(np.abs(by_element) ** 2)), 1e-150)
        by_angle = matches @ by_element.conj() / (weights @ np.abs(by_element) ** 2 + 1e-300)
        by_element = by_angle.conj() @ matches / (np.abs(by_angle) ** 2 @ weights + 1e-300)
    fitted = np.outer(by_angle, by_element) * expected
    return by_angle, by_element, (sounded - fitted) / max(float(np.linalg.norm(fitted)), 1e-150)


@dataclass(frozen=True, eq=False)
class ArrayFitter:
    """Gains have a row an angle, in any common phase. Positions are x + jy from the centre."""

    angles_deg: FloatArray
    positions: ComplexArray
    """In wavelengths."""
    sounded: ComplexArray
    expected: ComplexArray

    @cached_property
    def radius(self) -> float:
        """The outermost element's distance from the centre."""
        return float(np.abs(self.positions).max())

    @cached_property
    def phases_rad(self) -> FloatArray:
        directions = np.exp(-1j * np.radians(self.angles_deg))
        return 2 * np.pi * np.outer(directions, self.positions).real

    @cached_property
    def independent_values(self) -> float:
        """About how many independent values an echo has in these gains.

        An echo changes once a lobe, and the pattern takes up one element's gain at each angle.
        """
        lobes = np.ptp(self.phases_rad, axis=0).max() / np.pi
        return (len(self.positions) - 1) * float(min(lobes, len(self.angles_deg) - 1))

    def stretch_error(self, misfit: float) -> float:
        """The standard deviation of a fitted stretch, if echoes leave this share of the power."""
        weights = np.abs(self.sounded) ** 2
        phases_rad = self.phases_rad - np.average(self.phases_rad, axis=0, weights=weights)
        leverage = np.average(phases_rad**2, weights=weights)
        return float(np.sqrt(misfit / (2 * self.independent_values * leverage)))

    def fit(self, causes: Collection[str]) -> ArrayFit:
        """The best fit in which these of the CAUSES are free, and the others the scenario's."""
        from scipy.optimize import least_squares

        free = np.isin(_CAUSE_OF_PARAMETER, list(causes))
        parameters = np.zeros(len(free))
        if "spacing" in causes:
            parameters[0] = min(_STRETCHES, key=lambda stretch: self.fit_with(stretch).misfit)

        def rest(values: FloatArray) -> FloatArray:
            parameters[free] = values
            return self.fit_with(*parameters).rest.ravel().view(float)

        parameters[free] = least_squares(rest, parameters[free], bounds=(-0.5, 0.5), max_nfev=20).x
        return self.fit_with(*parameters)

    def fit_with(
        self, stretch: float = 0, nearness: float = 0, leak_real: float = 0, leak_imag: float = 0
    ) -> ArrayFit:
        """The fit of c and d alone."""
        expected = self.expected * np.exp(1j * stretch * self.phases_rad)
        if nearness:
            curvature = np.array(nearness / self.radius)
            wave = spherical_waves(self.positions, self.angles_deg, curvature)
            expected *= wave / np.exp(1j * self.phases_rad)
        leak = complex(leak_real, leak_imag)
        if leak:
            expected += leak * (expected @ self._leaks)
        return ArrayFit(*factorise(self.sounded, expected), stretch, nearness, leak)

    @cached_property
    def _leaks(self) -> ComplexArray:
        """Of size 1 between the nearest neighbours, and less further off."""
        return coupling_matrix(self.positions, 0.0) - np.eye(len(self.positions))
