"""Where the nodes are measured: each at its own distance, and a sector at several angles."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from pydantic import BaseModel, ConfigDict

from dmrelay._model.guard import Span
from dmrelay._model.model import Model
from dmrelay._model.threats import UNLISTED, named_eavesdroppers
from dmrelay._scenario.nodes import Eavesdropper
from dmrelay._scenario.scenario import Scenario

RECEIVER, HARVESTER = "receiver", "harvester"
_SAME_ANGLE_DEG = 1e-6
_AT_A_PROBE_DEG = 0.01

_Wanted = Iterable[tuple[str, float]]
"""Roles and their angles."""


class NodePosition(BaseModel):
    """One row of `nodes.csv`, before it is measured.

    Attributes:
        name: "receiver", "harvester", "eavesdropper N" or "unlisted eavesdropper".
        angle_deg: The direction from the relay.
        distance_m: The distance from the relay. It is 0 where every distance gives the same SINR.
        roles: Why an eavesdropper is measured here: "centre", "edge", "between", "worst",
            "colluding", or "probe" where a fixed probe stands. A trusted node has none.
        noiseless: Whether the node has no noise of its own, as with `guard.nearest_m = 0`.
    """

    model_config = ConfigDict(frozen=True)

    name: str
    angle_deg: float
    distance_m: float
    roles: tuple[str, ...] = ()
    noiseless: bool = False

    @property
    def role(self) -> str:
        """The roles, as `nodes.csv` writes them."""
        return " ".join(self.roles)


def plan_positions(
    model: Model, sectors: Sequence[tuple[str, Eavesdropper]], sector_angles: int
) -> list[NodePosition]:
    """The trusted nodes, and each of the named sectors wherever an eavesdropper may hear best."""
    colluders = len(model.scenario.untrusted_nodes)
    positions = list(_trusted(model.scenario))
    for number, (name, sector) in enumerate(sectors):
        wanted = [("centre", sector.angle_deg)]
        if sector.max_error_deg:
            wanted += [
                ("edge" if abs(side) == 1 else "between", sector.angle_deg + offset_deg)
                for side in np.linspace(-1, 1, sector_angles).tolist()
                if abs(offset_deg := side * sector.max_error_deg) > _SAME_ANGLE_DEG
            ]
            wanted.append(("worst", model.worst_angle(sector).angle_deg))
        if number < colluders > 1:
            wanted.append(("colluding", float(model.worst_collusion.angles_deg[number])))
        positions += _rows(model, name, sector, wanted)
    return positions


def plan_at_probes(model: Model, probes_deg: Sequence[float]) -> list[NodePosition]:
    """The trusted nodes, and a row for each fixed probe in each sector.

    All probes in listed sectors collude. An eavesdropper with no probe gets a row at its centre,
    which cannot be measured, so that it is never taken for deaf.
    """
    scenario = model.scenario
    sectors = named_eavesdroppers(scenario)
    probed = {name for name, sector in sectors if probes_in(sector.span_deg, probes_deg)}
    positions = [
        node.model_copy(update={"angle_deg": angle_deg})
        for node in _trusted(scenario)
        for angle_deg in probes_in((node.angle_deg,) * 2, probes_deg)[:1] or [node.angle_deg]
    ]
    for name, sector in sectors:
        wanted = [("probe", angle_deg) for angle_deg in probes_in(sector.span_deg, probes_deg)]
        if name not in probed:
            wanted = [("centre", sector.angle_deg)]
        if name != UNLISTED and len(scenario.untrusted_nodes) > 1:
            wanted += [("colluding", angle_deg) for _, angle_deg in wanted]
        positions += _rows(model, name, sector, wanted)
    return positions


def probes_in(span_deg: Span, probes_deg: Iterable[float]) -> list[float]:
    """Those probes that stand in the span."""
    return [a for a in probes_deg if within([span_deg], a, _AT_A_PROBE_DEG)]


def within(spans_deg: Iterable[Span], angle_deg: float, margin_deg: float = 1e-6) -> bool:
    """Whether the direction lies in any of the spans.

    >>> within([(-75, 75)], 300), within([(-75, 75)], 90)
    (True, False)
    """
    return any(
        (angle_deg - low_deg + margin_deg) % 360 <= high_deg - low_deg + 2 * margin_deg
        for low_deg, high_deg in spans_deg
    )


def node_spans_deg(scenario: Scenario) -> list[Span]:
    """The first and the last angle at which each listed node of the second hop may stand."""
    fixed = filter(None, [scenario.receiver, scenario.harvester])
    return [(node.angle_deg, node.angle_deg) for node in fixed] + [
        eavesdropper.span_deg for eavesdropper in scenario.eavesdroppers
    ]


def _trusted(scenario: Scenario) -> Iterator[NodePosition]:
    harvester = scenario.harvester if scenario.harvester and scenario.harvester.trusted else None
    for name, node in ((RECEIVER, scenario.receiver), (HARVESTER, harvester)):
        if node:
            yield NodePosition(name=name, angle_deg=node.angle_deg, distance_m=node.distance_m)


def _rows(model: Model, name: str, sector: Eavesdropper, wanted: _Wanted) -> Iterator[NodePosition]:
    """One row for each angle, at the distance from which the eavesdropper hears best there."""
    roles_at: dict[float, list[str]] = {}
    for role, angle_deg in wanted:
        same = (known for known in roles_at if abs(known - angle_deg) < _SAME_ANGLE_DEG)
        roles_at.setdefault(next(same, angle_deg), []).append(role)
    for angle_deg, roles in sorted(roles_at.items()):
        distance_m = 0.0 if sector.noiseless else sector.distance_m
        if name == UNLISTED and model.scenario.first_hop:
            distance_m = (
                model.overheard(sector, sector.places(angle_deg)).places.place(0).distance_m
            )
        yield NodePosition(
            name=name,
            angle_deg=angle_deg,
            distance_m=distance_m,
            roles=tuple(roles),
            noiseless=sector.noiseless,
        )
