"""Channels: steering vectors, and their statistics over an eavesdropper's sector."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from dmrelay._scenario.array.antenna import Array
from dmrelay._scenario.array.patterns import PATCH_KNEES_DEG, patch_amplitude
from dmrelay._scenario.array.response import Response
from dmrelay._scenario.nodes import Eavesdropper, Node
from dmrelay._scenario.places import Channel, Place, Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._scenario.tables import PathLoss
from dmrelay._units import ComplexArray, FloatArray, from_db

_NODES_PER_PANEL = 16


@dataclass(frozen=True)
class IdealArray:
    """Elements in free space. On a line, h_n = sqrt(g/N) exp(-j 2 pi (n - (N-1)/2) s cos(angle)).

    Positions in a plane and an element's pattern generalise this.
    """

    array: Array
    path_loss: PathLoss

    def gains(self, places: Places) -> ComplexArray:
        array = self.array
        power = self.path_loss.gain(places.distances_m) * from_db(array.gain_db) / array.elements
        amplitudes = np.sqrt(power)
        if array.pattern == "patch":
            amplitudes *= patch_amplitude(places.angles_deg)
        return np.asarray(self._plane_waves(places.angles_deg) * amplitudes[..., None])

    def _plane_waves(self, angles_deg: FloatArray) -> ComplexArray:
        """exp(+j 2 pi (x cos(angle) + y sin(angle))) for each element."""
        array = self.array
        angles_rad = np.radians(angles_deg)
        if array.is_uniform_line:
            step_rad = 2 * np.pi * array.spacing_wavelengths * np.cos(angles_rad)
            return _centred_phasors(step_rad, array.elements)
        directions = np.stack([np.cos(angles_rad), np.sin(angles_rad)], axis=-1)
        return np.asarray(np.exp(2j * np.pi * directions @ array.element_positions_wavelengths.T))


@dataclass(frozen=True)
class MeasuredArray:
    """A measured response times one `scale`, with the path loss on top."""

    response: Response
    scale: float
    path_loss: PathLoss

    def gains(self, places: Places) -> ComplexArray:
        rows = self.response.at(places.angles_deg.ravel())
        rows = rows.reshape(*places.angles_deg.shape, rows.shape[1])
        amplitudes = self.scale * np.sqrt(self.path_loss.gain(places.distances_m))
        return np.asarray(rows * amplitudes[..., None])


@dataclass(frozen=True, eq=False)
class AmendedChannel:
    """A channel whose gains to a few places are known better, as from a sounding."""

    base: Channel
    known: Mapping[Place, ComplexArray]

    def gains(self, places: Places) -> ComplexArray:
        gains = self.base.gains(places)
        for place, known_gains in self.known.items():
            there = (places.angles_deg == place.angle_deg) & (
                places.distances_m == place.distance_m
            )
            if place.row is not None:
                there = places.rows == place.row
            gains[there] = known_gains
        return gains


def channel_of(scenario: Scenario) -> Channel:
    """The channel that the scenario was given, or else the one that it describes."""
    if scenario.given_channel:
        return scenario.given_channel
    array = scenario.array
    if array.response is None:
        return IdealArray(array, scenario.path_loss)
    at_receiver = array.response.at(np.array([scenario.receiver.angle_deg]))
    scale = math.sqrt(from_db(array.gain_db)) / float(np.linalg.norm(at_receiver))
    return MeasuredArray(array.response, scale, scenario.path_loss)


def channels(scenario: Scenario, angles_deg: ArrayLike, distance_m: float) -> ComplexArray:
    """The channel h from the relay to each angle.

    Args:
        scenario: It gives the array and the path loss.
        angles_deg: The directions from the array's axis.
        distance_m: The distance from the relay, which sets the path gain g.

    Returns:
        One row for each angle, shape (angles, N).

    >>> scenario = dmrelay.load_scenario("paper")
    >>> channels(scenario, [60, 90, 110], distance_m=10).shape
    (3, 6)
    """
    return channel_of(scenario).gains(Places.on_arc(angles_deg, distance_m)).conj()


def channel(scenario: Scenario, node: Node) -> ComplexArray:
    """The channel h of one node at its nominal place.

    Args:
        scenario: It gives the array and the path loss.
        node: Any node, such as `scenario.receiver`.

    Returns:
        One entry for each element, shape (N,).

    >>> scenario = dmrelay.load_scenario("paper")
    >>> float(np.linalg.norm(channel(scenario, scenario.receiver)).round(6))  # 10 m over 80 m
    0.125
    """
    return channel_of(scenario).gains(Places.of([node.place])).conj().ravel()


def probe_gains(scenario: Scenario, angles_deg: ArrayLike) -> ComplexArray:
    """The gain from each element to a bench's probe at each angle, shape (angles, N)."""
    return channels(scenario, angles_deg, scenario.probe_distance_m).conj()


def within_response(scenario: Scenario, reported_deg: float) -> float:
    """A positioner may stop a little beyond a measured table. Its last row then stands in."""
    table = scenario.array.response
    return table.nearest_covered_deg(reported_deg) if table else reported_deg


def sector_lobes(scenario: Scenario, eavesdropper: Eavesdropper) -> float:
    """How many of the array's narrowest lobes fit in the sector, which sets a grid's size."""
    return float(scenario.array.aperture_wavelengths * np.radians(2 * eavesdropper.max_error_deg))


def sector_corners_deg(scenario: Scenario, eavesdropper: Eavesdropper, panels: int) -> FloatArray:
    """The sector cut into equal panels, and again wherever the array's response has a kink."""
    corners = eavesdropper.angle_deg + eavesdropper.max_error_deg * np.linspace(-1, 1, panels + 1)
    array = scenario.array
    if array.response is None and array.pattern == "isotropic":
        return corners
    kinks = array.response.angles_deg if array.response else PATCH_KNEES_DEG
    kinks = np.concatenate([kinks + 360 * turns for turns in range(-2, 3)])
    return np.union1d(corners, kinks[(kinks > corners[0]) & (kinks < corners[-1])])


def sector_quadrature(
    scenario: Scenario, eavesdropper: Eavesdropper, refinement: int = 1
) -> tuple[FloatArray, FloatArray]:
    """Angles in degrees, and weights that sum to 1, for a mean over the truncated Gaussian.

    Gauss-Legendre panels span two lobes and four standard deviations at most, which makes a
    covariance exact to rounding. Functions with sharper features need a `refinement`.
    """
    if eavesdropper.max_error_deg == 0:
        return np.array([eavesdropper.angle_deg]), np.ones(1)
    half_width_sigmas = -NormalDist().inv_cdf((1 - eavesdropper.error_coverage) / 2)
    panels = math.ceil(max(sector_lobes(scenario, eavesdropper), half_width_sigmas) / 2) or 1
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
    if scenario.array.covariance == "closed-form" and scenario.is_mirrored:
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
    width = math.isqrt(count)
    coarse = np.exp(1j * step_rad[..., None] * (np.arange(0, count, width) - (count - 1) / 2))
    fine = np.exp(1j * step_rad[..., None] * np.arange(width))
    products = coarse[..., :, None] * fine[..., None, :]
    return np.asarray(products.reshape(*step_rad.shape, width * coarse.shape[-1])[..., :count])


@cache
def _gauss_legendre() -> tuple[FloatArray, FloatArray]:
    return np.polynomial.legendre.leggauss(_NODES_PER_PANEL)
