"""Channels: steering vectors, and their statistics over an eavesdropper's sector."""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfinv

from dmrelay._scenario import Eavesdropper, Node, Scenario
from dmrelay._units import ComplexArray, FloatArray

_NODES_PER_PANEL = 16


def channels(scenario: Scenario, angles_deg: ArrayLike, distance_m: float) -> ComplexArray:
    """h_n = sqrt(g/N) exp(-j 2 pi (n - (N-1)/2) s cos(angle)), shape (angles, N).

    A measured response replaces the exponential, scaled to unit norm at the receiver's angle.
    """
    array = scenario.array
    angles = np.atleast_1d(np.asarray(angles_deg, dtype=float))
    if array.response is None:
        step_rad = -2 * np.pi * array.spacing_wavelengths * np.cos(np.radians(angles))
        steering = _centred_phasors(step_rad, array.elements)
        norm = np.sqrt(array.elements)
    else:
        steering = array.response.at(angles).conj()
        norm = np.linalg.norm(array.response.at(np.array([scenario.receiver.angle_deg])))
    return np.asarray(steering * (np.sqrt(scenario.path_loss.gain(distance_m)) / norm))


def channel(scenario: Scenario, node: Node) -> ComplexArray:
    """The channel h of one node at its nominal angle, shape (N,)."""
    return channels(scenario, node.angle_deg, node.distance_m).ravel()


def within_response(scenario: Scenario, reported_deg: float) -> float:
    """A positioner may stop a little beyond a measured table. Its last row then stands in."""
    table = scenario.array.response
    return float(np.clip(reported_deg, *table.angles_deg[[0, -1]])) if table else reported_deg


def sector_lobes(scenario: Scenario, eavesdropper: Eavesdropper) -> float:
    """How many of the array's narrowest lobes fit in the sector, which sets a grid's size."""
    aperture_wavelengths = scenario.array.elements * scenario.array.spacing_wavelengths
    return float(aperture_wavelengths * np.radians(2 * eavesdropper.max_error_deg))


def sector_corners_deg(scenario: Scenario, eavesdropper: Eavesdropper, panels: int) -> FloatArray:
    """The sector cut into equal panels, and again at each row of a measured response."""
    corners = eavesdropper.angle_deg + eavesdropper.max_error_deg * np.linspace(-1, 1, panels + 1)
    if scenario.array.response is None:
        return corners
    rows = scenario.array.response.angles_deg
    return np.union1d(corners, rows[(rows > corners[0]) & (rows < corners[-1])])


def sector_quadrature(
    scenario: Scenario, eavesdropper: Eavesdropper, refinement: int = 1
) -> tuple[FloatArray, FloatArray]:
    """Angles in degrees, and weights that sum to 1, for a mean over the truncated Gaussian.

    Gauss-Legendre panels span two lobes and four standard deviations at most, which makes a
    covariance exact to rounding. Functions with sharper features need a `refinement`.
    """
    if eavesdropper.max_error_deg == 0:
        return np.array([eavesdropper.angle_deg]), np.ones(1)
    half_width_sigmas = np.sqrt(2) * erfinv(eavesdropper.error_coverage)
    panels = int(np.ceil(max(sector_lobes(scenario, eavesdropper), half_width_sigmas) / 2))
    corners = sector_corners_deg(scenario, eavesdropper, panels * refinement)
    widths = np.diff(corners)[:, None]
    nodes, node_weights = _gauss_legendre()
    angles_deg = (corners[:-1, None] + widths * (nodes + 1) / 2).ravel()
    offsets = (angles_deg - eavesdropper.angle_deg) / eavesdropper.max_error_deg
    weights = (widths * node_weights).ravel() * np.exp(-((offsets * half_width_sigmas) ** 2) / 2)
    return angles_deg, weights / weights.sum()


def covariance_root(scenario: Scenario, eavesdropper: Eavesdropper) -> ComplexArray:
    """R, shape (N, k), with R R^H = E[h h^H] over the sector.

    Powers computed through R keep their digits in a null, where those from E[h h^H] cancel.
    """
    if scenario.array.covariance == "closed-form":
        # A negative eigenvalue would promise a negative power, so it counts as zero.
        values, axes = np.linalg.eigh(closed_form_covariance(scenario, eavesdropper))
        kept = values > 1e-14 * values[-1]
        return np.asarray(axes[:, kept] * np.sqrt(values[kept]))
    angles_deg, weights = sector_quadrature(scenario, eavesdropper)
    return np.asarray(channels(scenario, angles_deg, eavesdropper.distance_m).T * np.sqrt(weights))


def closed_form_covariance(scenario: Scenario, eavesdropper: Eavesdropper) -> ComplexArray:
    """E[h h^H] to second order in the angle error: the paper's Appendix A. It can be indefinite."""
    angles_deg, weights = sector_quadrature(scenario, eavesdropper)
    variance_rad2 = weights @ np.radians(angles_deg - eavesdropper.angle_deg) ** 2
    index = np.arange(scenario.array.elements)
    alpha = 2 * np.pi * scenario.array.spacing_wavelengths * (index - index[:, None])
    angle_rad = np.radians(eavesdropper.angle_deg)
    spread = (alpha * np.sin(angle_rad)) ** 2 + 1j * alpha * np.cos(angle_rad)
    h = channel(scenario, eavesdropper)
    return np.asarray(np.outer(h, h.conj()) * (1 - variance_rad2 / 2 * spread))


def _centred_phasors(step_rad: FloatArray, count: int) -> ComplexArray:
    """exp(j step (n - (count-1)/2)) for each step. Two short tables spare most exponentials."""
    fine = math.isqrt(count)
    coarse = np.exp(1j * np.outer(step_rad, np.arange(0, count, fine) - (count - 1) / 2))
    products = coarse[:, :, None] * np.exp(1j * np.outer(step_rad, np.arange(fine)))[:, None]
    return np.asarray(products.reshape(len(step_rad), fine * coarse.shape[1])[:, :count])


@cache
def _gauss_legendre() -> tuple[FloatArray, FloatArray]:
    return np.polynomial.legendre.leggauss(_NODES_PER_PANEL)
