"""Means over an eavesdropper's angle error, which is a truncated Gaussian."""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from dmrelay._model.channels import channel, channel_of
from dmrelay._model.threats import Sector
from dmrelay._scenario.nodes import Eavesdropper
from dmrelay._scenario.places import Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray, FloatArray

_NODES_PER_PANEL = 16
_ROUNDING = 1e-14


def quadrature(
    scenario: Scenario, eavesdropper: Eavesdropper, refinement: int = 1
) -> tuple[Places, FloatArray]:
    """Places, and weights that sum to 1, for a mean over the sector.

    Gauss-Legendre panels span two lobes and four standard deviations at most, which makes a
    covariance exact to rounding. Functions with sharper features need a `refinement`.
    """
    sector = Sector.of(scenario, eavesdropper)
    if sector.max_error_deg == 0:
        return sector.places(sector.angle_deg), np.ones(1)
    half_width_sigmas = -NormalDist().inv_cdf((1 - eavesdropper.error_coverage) / 2)
    panels = math.ceil(max(sector.lobes, half_width_sigmas) / 2) or 1
    corners_deg = sector.grid_deg(panels * refinement)
    if len(corners_deg) == 1:  # the sector is narrower than rounding
        return sector.places(corners_deg), np.ones(1)
    widths_deg = np.diff(corners_deg)[:, None]
    nodes, node_weights = _gauss_legendre()
    angles_deg = (corners_deg[:-1, None] + widths_deg * (nodes + 1) / 2).ravel()
    sigmas = (angles_deg - sector.angle_deg) / sector.max_error_deg * half_width_sigmas
    weights = (widths_deg * node_weights).ravel() * np.exp(-(sigmas**2) / 2)
    return sector.places(angles_deg), weights / weights.sum()


def covariance_root(scenario: Scenario, eavesdropper: Eavesdropper) -> ComplexArray:
    """R, shape (N, k), with R R^H = E[h h^H] over the sector.

    Powers computed through R keep their digits in a null, where those from E[h h^H] cancel.
    """
    if scenario.array.covariance == "closed-form" and scenario.is_mirrored:
        # A negative eigenvalue would promise a negative power, so it counts as zero.
        values, axes = np.linalg.eigh(closed_form_covariance(scenario, eavesdropper))
        kept = values > _ROUNDING * values[-1]
        return np.asarray(axes[:, kept] * np.sqrt(values[kept]))
    places, weights = quadrature(scenario, eavesdropper)
    return np.asarray(channel_of(scenario).gains(places).conj().T * np.sqrt(weights))


def closed_form_covariance(scenario: Scenario, eavesdropper: Eavesdropper) -> ComplexArray:
    """E[h h^H] to second order in the angle error: the paper's Appendix A. It can be indefinite."""
    places, weights = quadrature(scenario, eavesdropper)
    variance_rad2 = weights @ np.radians(places.angles_deg - eavesdropper.angle_deg) ** 2
    index = np.arange(scenario.array.elements)
    alpha = 2 * np.pi * scenario.array.spacing_wavelengths * (index - index[:, None])
    angle_rad = np.radians(eavesdropper.angle_deg)
    spread = (alpha * np.sin(angle_rad)) ** 2 + 1j * alpha * np.cos(angle_rad)
    h = channel(scenario, eavesdropper)
    return np.asarray(np.outer(h, h.conj()) * (1 - variance_rad2 / 2 * spread))


@cache
def _gauss_legendre() -> tuple[FloatArray, FloatArray]:
    return np.polynomial.legendre.leggauss(_NODES_PER_PANEL)
