"""Where the nodes are measured: each at its own distance, and a sector at several angles."""

import numpy as np
from pydantic import BaseModel, ConfigDict

from dmrelay._model.model import Model
from dmrelay._scenario.scenario import Scenario

RECEIVER, HARVESTER = "receiver", "harvester"
_SAME_ANGLE_DEG = 1e-6


class NodePosition(BaseModel):
    """One row of `nodes.csv`, before it is measured."""

    model_config = ConfigDict(frozen=True)

    name: str
    angle_deg: float
    distance_m: float
    roles: tuple[str, ...] = ()
    """Why a listener is measured here: "centre", "edge", "between", "worst" or "colluding"."""

    @property
    def role(self) -> str:
        return " ".join(self.roles)


def plan_positions(model: Model, sector_angles: int = 3) -> list[NodePosition]:
    """The receiver, the harvester, and every listener wherever it may do best."""
    scenario = model.scenario
    receiver, harvester = scenario.receiver, scenario.harvester
    places = [
        NodePosition(name=RECEIVER, angle_deg=receiver.angle_deg, distance_m=receiver.distance_m)
    ]
    if harvester and harvester.trusted:
        places.append(
            NodePosition(
                name=HARVESTER, angle_deg=harvester.angle_deg, distance_m=harvester.distance_m
            )
        )
    for number, listener in enumerate(scenario.untrusted_nodes):
        wanted = [("centre", listener.angle_deg)]
        if listener.max_error_deg:
            wanted += [
                ("edge" if abs(side) == 1 else "between", listener.angle_deg + offset_deg)
                for side in np.linspace(-1, 1, sector_angles).tolist()
                if abs(offset_deg := side * listener.max_error_deg) > _SAME_ANGLE_DEG
            ]
            peaks_deg, sinr = model.sinr_peaks(listener)
            wanted.append(("worst", float(peaks_deg[sinr.argmax()])))
        if len(scenario.untrusted_nodes) > 1:
            wanted.append(("colluding", float(model._worst_collusion.angles_deg[number])))
        roles_at: dict[float, list[str]] = {}
        for role, angle_deg in wanted:
            same = (known for known in roles_at if abs(known - angle_deg) < _SAME_ANGLE_DEG)
            roles_at.setdefault(next(same, angle_deg), []).append(role)
        name = f"eavesdropper {number + 1}" if number < len(scenario.eavesdroppers) else HARVESTER
        places += [
            NodePosition(
                name=name, angle_deg=angle, distance_m=listener.distance_m, roles=tuple(roles)
            )
            for angle, roles in sorted(roles_at.items())
        ]
    return places


def node_spans_deg(scenario: Scenario) -> list[tuple[float, float]]:
    """The first and the last angle at which each node of the second hop may stand."""
    fixed = filter(None, [scenario.receiver, scenario.harvester])
    return [(node.angle_deg, node.angle_deg) for node in fixed] + [
        (spy.angle_deg - spy.max_error_deg, spy.angle_deg + spy.max_error_deg)
        for spy in scenario.eavesdroppers
    ]
