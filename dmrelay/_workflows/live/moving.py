"""Moving a scenario's nodes. On a site's table they can stand only at its rows."""

from functools import lru_cache
from typing import TYPE_CHECKING

from dmrelay._model.channels import channel_of
from dmrelay._scenario.places import Place, Places
from dmrelay._scenario.scenario import Scenario
from dmrelay._scenario.site_table import SiteTable

if TYPE_CHECKING:
    from scipy.spatial import KDTree


def place_keys(scenario: Scenario, place: Place, prefix: str = "") -> dict[str, object]:
    """A node's keys for this place, or on a table for the nearest row, each after `prefix`."""
    table = scenario.site and scenario.site.table
    if not table:
        return {f"{prefix}angle_deg": place.angle_deg, f"{prefix}distance_m": place.distance_m}
    plan = floor_plan(table)
    [position_m] = Places.of([place]).positions_m
    _, row = plan.query(position_m)
    return {f"{prefix}position_m": plan.data[row].tolist()}


def moved(scenario: Scenario, place: Place) -> Scenario:
    """The scenario with its receiver at this place."""
    if place == scenario.receiver.place:
        return scenario
    return scenario.with_values(place_keys(scenario, place, "receiver."))


def with_fixed_scale(scenario: Scenario) -> Scenario:
    """A measured response is scaled at the receiver's angle. That scale must not follow it."""
    if scenario.array.response is None:
        return scenario
    return scenario.with_channel(channel_of(scenario.with_channel(None)))


@lru_cache(maxsize=1)
def floor_plan(table: SiteTable) -> "KDTree":
    """The rows' x and y, in a tree that finds the nearest."""
    from scipy.spatial import KDTree  # which is slow to load

    assert table.positions_m is not None
    return KDTree(table.positions_m[:, :2])
