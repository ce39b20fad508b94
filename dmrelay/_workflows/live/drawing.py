"""What the page draws, as JSON: the map's shapes, and each probe's constellation and picture."""

import base64
import io
from typing import Any

import numpy as np

from dmrelay._design.coverage import readable_sinr
from dmrelay._model.guard import guard_wedges_deg
from dmrelay._model.model import Model
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import FloatArray, from_db, to_db
from dmrelay._workflows.live.turn import ProbeReading

_ANGLES_DEG = np.arange(0, 360, 0.5)
_PLACE = {"angle_deg", "distance_m", "max_error_deg"}
_BEYOND_THE_EDGE = 10.0  # times the map's radius; the page shrinks the AN's outline in steps


def map_of(model: Model, radius_m: float, noise_mw: float) -> dict[str, Any]:
    """The outlines have one distance for each half degree, as a share of the map's radius."""
    scenario = model.scenario
    response = scenario.array.response
    known = response.covers(_ANGLES_DEG) if response else slice(None)
    powers = model.powers_at(_ANGLES_DEG[known], radius_m)

    def outline(margins: FloatArray) -> list[float]:
        """How far a power reaches that is this many times what is needed at the map's edge."""
        reach_db = to_db(margins) / max(scenario.path_loss.exponent, 1e-3)
        reaches = np.zeros(len(_ANGLES_DEG))
        reaches[known] = from_db(np.minimum(reach_db, to_db(_BEYOND_THE_EDGE)))
        return list(reaches.round(3).tolist())

    spare_mw = powers.message_mw / readable_sinr(scenario) - powers.interference_mw
    even_mw = scenario.power.relay_mw * scenario.path_loss.gain(radius_m) / len(model.W)
    return {
        "radius_m": radius_m,
        "readable": outline(spare_mw / noise_mw),
        "an": outline(powers.an_mw / even_mw / from_db(scenario.array.gain_db)),
        "guard_deg": guard_wedges_deg(scenario),
        "known_deg": response.spans_deg if response else None,
    }


def nodes_of(scenario: Scenario) -> list[dict[str, Any]]:
    """The map's markers, the receiver's first."""
    return [
        {"name": name, "role": role, **node.model_dump(include=_PLACE)}
        for name, role, node in sorted(scenario.nodes, key=lambda each: each.role != "receiver")
    ]


def panel_of(probe: ProbeReading) -> dict[str, Any]:
    """The constellation as I, Q, I, Q..., and the picture as a data URL."""
    png = io.BytesIO()
    probe.picture.save(png, "PNG", compress_level=0)
    return {
        "constellation": probe.constellation.astype(complex).view(float).round(2).tolist(),
        "picture": "data:image/png;base64," + base64.b64encode(png.getvalue()).decode(),
    }
