"""A least-squares fit of sounded gains: the scenario's array, with the errors of a real one.

    sounded[k, n] = c[k] d[n] ((e exp(j s p)) (I + a L))[k, n] + rest

For angle k and element n, e is the scenario's gain, p is the phase from the element's position, and
L describes how coupling falls with distance. The fit finds the pattern c that all elements share,
each element's own error d, the spacing's error s and the coupling a. The rest is the room's.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from dmrelay._units import ComplexArray, FloatArray

_STRETCHES = np.linspace(-0.3, 0.3, 25)  # where the search starts: a lobe is wider than a step
_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Fit:
    by_angle: ComplexArray
    by_element: ComplexArray
    rest: ComplexArray
    """What the fit leaves unexplained, over the root of the power that it explains."""
    stretch: float = 0.0
    coupling: complex = 0j

    @classmethod
    def of(
        cls, sounded: ComplexArray, expected: ComplexArray, stretch: float = 0.0, leak: complex = 0j
    ) -> Self:
        """c and d by alternating least squares, from the strongest row."""
        matches, weights = sounded * expected.conj(), np.abs(expected) ** 2 + 1e-150
        by_element = matches[np.abs(matches).sum(axis=1).argmax()] / weights.mean(axis=0)
        for _ in range(_ROUNDS):
            by_element = by_element / max(np.sqrt(np.mean(np.abs(by_element) ** 2)), 1e-150)
            by_angle = matches @ by_element.conj() / (weights @ np.abs(by_element) ** 2 + 1e-300)
            by_element = by_angle.conj() @ matches / (np.abs(by_angle) ** 2 @ weights + 1e-300)
        fitted = np.outer(by_angle, by_element) * expected
        rest = (sounded - fitted) / max(float(np.linalg.norm(fitted)), 1e-150)
        return cls(by_angle, by_element, rest, stretch, leak)

    @cached_property
    def misfit(self) -> float:
        """The power that the fit leaves, over the power that it explains."""
        return float(np.vdot(self.rest, self.rest).real)


@dataclass(frozen=True, eq=False)
class Soundings:
    """Gains have a row an angle, in any common phase. Positions are (x, y) in wavelengths."""

    angles_deg: FloatArray
    positions: FloatArray
    sounded: ComplexArray
    expected: ComplexArray

    @cached_property
    def phases_rad(self) -> FloatArray:
        angles_rad = np.radians(self.angles_deg)
        directions = np.column_stack([np.cos(angles_rad), np.sin(angles_rad)])
        return np.asarray(2 * np.pi * directions @ (self.positions - self.positions.mean(axis=0)).T)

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

    def fit(self, *, stretch: bool = False, coupling: bool = False) -> Fit:
        """The best fit in which the spacing and the coupling are free, or are the scenario's."""
        free = np.array([stretch, coupling, coupling])
        if not free.any():
            return self._fit_for(0, 0, 0)
        from scipy.optimize import least_squares

        def fit_for(values: FloatArray) -> Fit:
            every = np.zeros(3)
            every[free] = values
            return self._fit_for(*every)

        def rest(values: FloatArray) -> FloatArray:
            return fit_for(values).rest.ravel().view(float)

        start = np.zeros(free.sum())
        if stretch:
            misfits = [self._fit_for(each, 0, 0).misfit for each in _STRETCHES]
            start[0] = _STRETCHES[np.argmin(misfits)]
        return fit_for(least_squares(rest, start, bounds=(-0.5, 0.5), max_nfev=20).x)

    def _fit_for(self, stretch: float, leak_real: float, leak_imaginary: float) -> Fit:
        expected = self.expected * np.exp(1j * stretch * self.phases_rad)
        if leak := complex(leak_real, leak_imaginary):
            expected = expected + leak * (expected @ self._leaks)
        return Fit.of(self.sounded, expected, float(stretch), leak)

    @cached_property
    def _leaks(self) -> ComplexArray:
        """1 between the nearest neighbours, and a spherical wave's share of that further off."""
        apart = np.linalg.norm(self.positions[:, None] - self.positions, axis=2)
        others = apart > 0
        nearest = apart[others].min(initial=np.inf)
        leaks = np.zeros(apart.shape, complex)
        leaks[others] = nearest / apart[others] * np.exp(-2j * np.pi * (apart[others] - nearest))
        return leaks
