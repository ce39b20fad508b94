"""Where a node is measured, and whether a direction lies in a span."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel

from dmrelay._model.guard import Span
from dmrelay._model.threats import Sector, threats
from dmrelay._scenario.places import AT_A_PROBE_DEG, Place, Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import NOISELESS_GAIN

RECEIVER = "receiver"
HARVESTER = "harvester"
POSITIONER_ERROR_DEG = 0.5


class NodePosition(BaseModel, frozen=True):
    """One row of `nodes.csv`, before it is measured.

    Attributes:
        name: "receiver", "harvester", "eavesdropper N" or "unlisted eavesdropper".
        angle_deg: The direction from the relay.
        distance_m: The distance from the relay. It is 0 where every distance gives the same SINR.
        roles: Why an eavesdropper is measured here: "centre", "edge", "between", "worst",
            "colluding", or "probe" where a fixed probe stands. A trusted node has none.
        noiseless: Whether the node has no noise of its own, as with `guard.nearest_m = 0`.
        row: Its place's row in a site's table, counted from 0.
        curvature: One over its range in wavelengths, if that does not follow from its distance.
        antenna_gain: The power that it takes in over that of one plain antenna, before its noise.
    """

    name: str
    angle_deg: float
    distance_m: float
    roles: tuple[str, ...] = ()
    noiseless: bool = False
    row: int | None = None
    curvature: float | None = None
    antenna_gain: float = 1.0

    @property
    def role(self) -> str:
        """The roles, as `nodes.csv` writes them."""
        return " ".join(self.roles)

    @property
    def key(self) -> tuple[str, float]:
        """What tells it from a run's other positions."""
        return self.name, self.angle_deg if self.row is None else self.row

    @property
    def gain(self) -> float:
        """The power gain that gives a probe with the scenario's noise this node's SNR."""
        return NOISELESS_GAIN if self.noiseless else self.antenna_gain

    def place(self, scenario: Scenario) -> Place:
        """Where a probe hears the relay for it. Without noise, its distance does not matter."""
        anywhere = self.noiseless and not scenario.site
        distance_m = scenario.probe_distance_m if anywhere else self.distance_m
        return Place(self.angle_deg, distance_m, self.row, self.curvature)


def probes_in(span_deg: Span, probes_deg: Iterable[float]) -> list[float]:
    """Those probes that stand in the span."""
    return [a for a in probes_deg if within([span_deg], a, AT_A_PROBE_DEG)]


def within(
    spans_deg: Iterable[Span], angles_deg: ArrayLike, margin_deg: float = 1e-6
) -> NDArray[np.bool_]:
    """Whether each direction lies in any of the spans.

    >>> within([(-75, 75)], [300, 90]).tolist()
    [True, False]
    """
    lows_deg, highs_deg = np.reshape(list(spans_deg), (-1, 2)).T
    beyond_deg = (np.subtract.outer(angles_deg, lows_deg) + margin_deg) % 360
    return np.asarray(np.any(beyond_deg <= highs_deg - lows_deg + 2 * margin_deg, axis=-1))


def node_spans_deg(scenario: Scenario) -> list[Span]:
    """The first and the last angle at which each listed node of the second hop may stand."""
    fixed = filter(None, [scenario.receiver, scenario.harvester])
    spans_deg = [(node.angle_deg, node.angle_deg) for node in fixed]
    return spans_deg + [eavesdropper.span_deg for eavesdropper in scenario.eavesdroppers]


def sectors_of(scenario: Scenario) -> list[Sector]:
    """All threats but the places of a site."""
    return [threat for threat in threats(scenario) if isinstance(threat, Sector)]


def in_room(scenario: Scenario, angles_deg: ArrayLike) -> NDArray[np.bool_]:
    """Whether the receiver's arc lies inside the rectangular room, if any, at each angle."""
    positions_m = Places.on_arc(angles_deg, scenario.probe_distance_m).positions_m
    low_m, high_m = scenario.site.corners_m if scenario.site else (-np.inf, np.inf)
    return np.asarray(np.all((low_m <= positions_m) & (positions_m <= high_m), axis=-1))
