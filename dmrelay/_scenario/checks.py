"""Checks of a scenario that span several of its tables. Each raises ValueError."""

import math
from typing import TYPE_CHECKING

import numpy as np

from dmrelay._scenario.nodes import Node, UncertainNode
from dmrelay._scenario.places import Places

if TYPE_CHECKING:
    from dmrelay._scenario.scenario import Scenario

_LOWEST_PATH_GAIN_DB = -300
_HIGHEST_PATH_GAIN_DB = 100
_MAX_APERTURE_GUARDED = 1024  # wavelengths
_MAX_APERTURE_BOTH_THREATS = 128
_NO_GAIN = 1e-12  # of a table's largest
_POINTS_ON_A_SECTOR = 181


def check(scenario: "Scenario") -> None:
    """Refuse tables that do not fit together."""
    _check_source(scenario)
    _check_guard(scenario)
    _check_path_gains(scenario)
    _check_site(scenario)
    _check_measured_angles(scenario)
    _check_element_lists(scenario)


def _check_source(scenario: "Scenario") -> None:
    if scenario.source and scenario.power.source_dbm is None:
        raise ValueError("power.source_dbm: missing. Give the power of [source] in dBm.")
    if scenario.first_hop and not scenario.source:
        raise ValueError("first_hop: with no [source] there is no first hop. Remove the table.")


def _check_guard(scenario: "Scenario") -> None:
    guard = scenario.guard
    if guard is None or scenario.site:
        return
    if guard.half_width_deg is None:
        raise ValueError(
            "guard.half_width_deg: missing. Give the empty angle on each side of the receiver, "
            "as 15. Only a [site] can do without it."
        )
    if guard.radius_m or guard.outage:
        raise ValueError("guard: radius_m and outage need a [site]. Add one, or remove them.")
    if scenario.first_hop and scenario.first_hop.clear_m is None:
        raise ValueError(
            "first_hop.clear_m: missing. With [guard], an eavesdropper could stand right "
            "beside the source. Give the empty radius around the source, in metres."
        )
    limit = _MAX_APERTURE_BOTH_THREATS if scenario.first_hop else _MAX_APERTURE_GUARDED
    aperture = scenario.array.aperture_wavelengths
    if aperture > limit:
        tables = "[guard] and [first_hop]" if scenario.first_hop else "[guard]"
        raise ValueError(
            f"array: it spans {aperture:,.0f} wavelengths, and with {tables} the limit is "
            f"{limit:,}, since every lobe must be searched. Check the spacing and its unit."
        )


def _check_path_gains(scenario: "Scenario") -> None:
    distances_m = {f"{each.key}.distance_m": each.node.distance_m for each in scenario.nodes}
    if scenario.guard and scenario.guard.nearest_m:
        distances_m["guard.nearest_m"] = scenario.guard.nearest_m
    for key, distance_m in distances_m.items():
        decades = math.log10(distance_m) - math.log10(scenario.path_loss.reference_m)
        gain_db = -10 * scenario.path_loss.exponent * decades
        if not _LOWEST_PATH_GAIN_DB <= gain_db <= _HIGHEST_PATH_GAIN_DB:
            raise ValueError(
                f"{key} = {distance_m:g}: the path gain of {gain_db:.0f} dB is outside "
                f"{_LOWEST_PATH_GAIN_DB} to {_HIGHEST_PATH_GAIN_DB} dB. Check the distance and "
                "[path_loss]."
            )


def _check_site(scenario: "Scenario") -> None:
    site = scenario.site
    if site is None:
        return
    rivals = {
        "array.response": scenario.array.response,
        "[room]": scenario.room.sizes,
        "[fading]": scenario.fading,
    }
    for name, given in rivals.items():
        if given:
            raise ValueError(f"site: it gives the whole channel, so {name} cannot. Keep one.")
    if scenario.first_hop:
        raise ValueError(
            "first_hop: a site has no channel from the source to its places, so nothing says what "
            "they hear of it. Remove [first_hop], and keep the source on a cable."
        )
    if site.table is None:
        _check_rectangular_room(scenario)
        return
    elements = site.table.gains.shape[1]
    if elements != scenario.array.elements:
        raise ValueError(
            f"array.elements is {scenario.array.elements}, but {site.table.name} holds "
            f"{elements}. Set elements = {elements}."
        )
    for each in scenario.nodes:
        if _error_deg(each.node):
            raise ValueError(
                f"{each.key}.max_error_deg: a table has single places, and no sectors. Remove "
                "it. A [guard] table covers all of the places."
            )


def _check_rectangular_room(scenario: "Scenario") -> None:
    site = scenario.site
    assert site
    if scenario.array.frequency_hz is None:
        raise ValueError("site: a rectangular room needs array.frequency_hz. Add it, as 2.45e9.")
    low_m, high_m = site.corners_m
    extent = f"x from {low_m[0]:g} to {high_m[0]:g} m, and y from {low_m[1]:g} to {high_m[1]:g} m"
    if not site.holds(Places.at_positions(scenario.array.centred_positions_m)):
        raise ValueError(f"site.relay_m: the array reaches through a wall. The room has {extent}.")
    for each in scenario.nodes:
        node = each.node
        angles_deg = node.angle_deg + _error_deg(node) * np.linspace(-1, 1, _POINTS_ON_A_SECTOR)
        if not site.holds(Places.on_arc(angles_deg, node.distance_m)):
            raise ValueError(
                f"{each.key}: it may stand outside the room, which has {extent} from the array's "
                "centre. Move it inside."
            )


def _check_measured_angles(scenario: "Scenario") -> None:
    response = scenario.array.response
    if response is None:
        return
    if scenario.guard:
        try:
            response.check_steps()
        except ValueError as error:
            raise ValueError(f"guard: {error}") from None
    for each in scenario.nodes:
        node = each.node
        for name, reach_deg in (("angle_deg", 0.0), ("max_error_deg", _error_deg(node))):
            try:
                response.check_covers_span(node.angle_deg - reach_deg, node.angle_deg + reach_deg)
            except ValueError as error:
                raise ValueError(f"{each.key}.{name} = {getattr(node, name):g}: {error}") from None
        gains = response.at(np.array([node.angle_deg]))
        is_deaf = np.abs(gains).max() < _NO_GAIN * np.abs(response.gains).max()
        if is_deaf and each.role in ("source", "receiver"):
            raise ValueError(
                f"{each.key}.angle_deg = {node.angle_deg:g}: {response.name} has no gain there. "
                "Choose another angle, or measure that row again."
            )


def _check_element_lists(scenario: "Scenario") -> None:
    elements = scenario.array.elements
    for key in ("element_gains_db", "element_phases_deg", "element_order"):
        count = len(getattr(scenario.impairments, key))
        if count not in (0, elements):
            raise ValueError(f"impairments.{key}: {count} values. Give {elements}, one an element.")
    order = scenario.impairments.element_order
    if sorted(order) != list(range(len(order))):
        raise ValueError(f"impairments.element_order: name each of 0 to {elements - 1} once.")


def _error_deg(node: Node) -> float:
    return node.max_error_deg if isinstance(node, UncertainNode) else 0.0
