"""What the page draws, as JSON: the map's shapes, and each probe's constellation and picture."""

import base64
import io
from functools import lru_cache
from typing import Any

import numpy as np
from PIL import Image

from dmrelay._design.coverage import empty_radius_m, readable_sinr
from dmrelay._model.guard import guard_wedges_deg
from dmrelay._model.model import Model
from dmrelay._model.site import rectangular_room
from dmrelay._scenario.array.antenna import Array
from dmrelay._scenario.places import Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._scenario.site import Site
from dmrelay._units import ComplexArray, FloatArray, from_db, to_db
from dmrelay._workflows.live.moving import floor_plan
from dmrelay._workflows.live.probes import separate_nodes
from dmrelay._workflows.live.turn import ProbeReading

_ANGLES_DEG = np.arange(0, 360, 0.5)
_PLACE = ("angle_deg", "distance_m", "max_error_deg")
_BEYOND_THE_EDGE_DB = 10.0  # ten times the map's radius; the page shrinks the AN's outline in steps
_ROOM_PIXELS = 20_000
_FLOOR_MARGIN = 0.02  # of a table's extent, so that places on one line have a floor too
_AN_RANGE_DB = 32  # from the faintest shade on a room's map to the strongest


def map_of(model: Model, radius_m: float, noise_mw: float) -> dict[str, Any]:
    """Where the message can be read, how strong the AN is, and what must stay empty."""
    scenario = model.scenario
    zones = {
        "guard_deg": guard_wedges_deg(scenario),
        "guard_radius_m": scenario.guard and scenario.guard.radius_m,
        "empty_radius_m": empty_radius_m(scenario),
    }
    if scenario.site:
        return zones | _map_of_room(model, scenario.site, noise_mw)
    return zones | _map_of_free_space(model, radius_m, noise_mw)


def _map_of_free_space(model: Model, radius_m: float, noise_mw: float) -> dict[str, Any]:
    """The outlines have one distance for each half degree, as a share of the map's radius."""
    scenario = model.scenario
    response = scenario.array.response
    known = response.covers(_ANGLES_DEG) if response else slice(None)
    powers = model.powers_at(_ANGLES_DEG[known], radius_m)

    def outline(margins: FloatArray) -> list[float]:
        """How far a power reaches that is this many times what is needed at the map's edge."""
        reach_db = to_db(margins) / max(scenario.path_loss.exponent, 1e-3)
        reaches = np.zeros_like(_ANGLES_DEG)
        reaches[known] = from_db(np.minimum(reach_db, _BEYOND_THE_EDGE_DB))
        return list(reaches.round(3).tolist())

    spare_mw = powers.message_mw / readable_sinr(scenario) - powers.interference_mw
    even_mw = scenario.power.relay_mw * scenario.path_loss.gain(radius_m) / len(model.W)
    return {
        "radius_m": radius_m,
        "readable": outline(spare_mw / noise_mw),
        "an": outline(powers.an_mw / even_mw / from_db(scenario.array.gain_db)),
        "known_deg": response.spans_deg if response else None,
    }


def nodes_of(scenario: Scenario) -> list[dict[str, Any]]:
    """The map's markers, the receiver's first."""
    return [
        {"name": name, "role": role, **{key: getattr(node, key, 0) for key in _PLACE}}
        for name, role, node in separate_nodes(scenario)
    ]


def panel_of(probe: ProbeReading) -> dict[str, Any]:
    """The constellation as I, Q, I, Q..., and the picture as a data URL."""
    return {
        "constellation": probe.constellation.astype(complex).view(float).round(2).tolist(),
        "picture": _data_url(probe.picture),
    }


def _map_of_room(model: Model, site: Site, noise_mw: float) -> dict[str, Any]:
    """In place of the outlines it has two masks, each a picture of the floor."""
    scenario = model.scenario
    corners_m = _corners_m(site)
    powers = model.sent.powers(_gains_over_the_floor(site, scenario.array))
    readable = powers.sinr(noise_mw) >= readable_sinr(scenario)
    strong_mw = np.quantile(powers.total_mw, 0.98) + noise_mw
    shades = np.clip(1 + to_db(powers.an_mw / strong_mw) / _AN_RANGE_DB, 0, 1)
    return {
        "radius_m": np.ptp(corners_m, axis=0).max() / 2,
        "floor_m": corners_m.ravel().tolist(),
        "rows": site.table and len(site.table.gains),
        "readable": _data_url(Image.fromarray(readable)),
        "an": _data_url(Image.fromarray((255 * shades).astype(np.uint8))),
    }


def _corners_m(site: Site) -> FloatArray:
    """Those of a rectangular room, or of a floor that holds a table's rows and the array."""
    if site.table is None:
        return site.corners_m
    plan = floor_plan(site.table)
    low_m = np.minimum(plan.mins, 0)
    high_m = np.maximum(plan.maxes, 0)
    margin_m = _FLOOR_MARGIN * max(high_m - low_m)
    return np.array([low_m - margin_m, high_m + margin_m])


@lru_cache(maxsize=1)
def _gains_over_the_floor(site: Site, array: Array) -> ComplexArray:
    """Shape (rows, columns, N), with the rows from the top down, as in a picture.

    On a table, each pixel has the gains of the place at which a node that is dropped there lands.
    """
    (left_m, bottom_m), (right_m, top_m) = _corners_m(site)
    step_m = np.sqrt((right_m - left_m) * (top_m - bottom_m) / _ROOM_PIXELS)
    x_m = np.arange(left_m + step_m / 2, right_m, step_m)
    y_m = np.arange(top_m - step_m / 2, bottom_m, -step_m)
    positions_m = np.dstack(np.meshgrid(x_m, y_m))
    if site.table:
        _, nearest = floor_plan(site.table).query(positions_m)
        return np.asarray(site.table.gains[nearest])
    return rectangular_room(site, array).gains(Places.at_positions(positions_m))


def _data_url(picture: Image.Image) -> str:
    png = io.BytesIO()
    picture.save(png, "PNG", compress_level=0)
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
