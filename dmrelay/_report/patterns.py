"""Pictures of a design, computed from the model: where the message can be read, and its beams."""

from collections.abc import Iterator
from os import PathLike
from textwrap import fill
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np

from dmrelay._design.constraints import violations
from dmrelay._design.design import Design, model_of
from dmrelay._errors import InputError
from dmrelay._model.model import Model
from dmrelay._report import plane, style
from dmrelay._report.coverage import beyond_the_map, empty_radius
from dmrelay._report.design_site import draw_site
from dmrelay._report.words import percent
from dmrelay._scenario.nodes import NamedNode
from dmrelay._scenario.places import Places
from dmrelay._scenario.scenario import Scenario, as_scenario
from dmrelay._units import to_db

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MapKind = Literal["readable", "rate"]

_RATE_TITLE = "Secrecy rate against an eavesdropper at each place"
_READABLE_TITLE = "Where the message can be read"
_LINE_CHARACTERS = 47  # about the width of the legend
_MARGIN = 1.25  # the map's radius, over the farthest node's distance


def plot_map(
    scenario: Scenario | str | PathLike[str],
    design: Design,
    ax: "Axes | None" = None,
    *,
    show: MapKind = "readable",
) -> "Axes":
    """The plane around the relay, coloured by what an eavesdropper would get at each place.

    Args:
        scenario: A Scenario, or the name or path of one. What must stay empty is marked.
        design: The weights to show.
        ax: The Matplotlib axes to draw on. By default, new ones.
        show: "readable" for where the message can be read, or "rate" for the secrecy rate
            against one eavesdropper at each place. A site always shows the rate.

    Returns:
        The axes.

    >>> scenario = dmrelay.load_scenario()
    >>> dmrelay.plot_map(scenario, dmrelay.solve(scenario)).figure.savefig("map.png")
    """
    if show not in get_args(MapKind):
        raise InputError(f"show={show!r}: unknown. Use {' or '.join(get_args(MapKind))}.")
    scenario = as_scenario(scenario)
    model = model_of(scenario, design)
    ax = style.axes_or_new(ax)
    shows_rate = bool(scenario.site) or show == "rate"
    if scenario.site:
        draw_site(ax, model)
    else:
        _draw_plane(ax, model, shows_rate)
    _entitle(ax, model, design, _RATE_TITLE if shows_rate else _READABLE_TITLE)
    caveats = "\n".join(fill(sentence, _LINE_CHARACTERS) for sentence in _caveats(model))
    heading: dict[str, Any] = {"title": caveats, "title_fontsize": "small", "alignment": "left"}
    style.add_legend(ax, below=shows_rate, handlelength=1.4, **heading)
    return ax


def plot_patterns(
    scenario: Scenario | str | PathLike[str], design: Design, ax: "Axes | None" = None
) -> "Axes":
    """The modelled power of the message and of the AN against angle, at the receiver's distance.

    Args:
        scenario: A Scenario, or the name or path of one.
        design: The weights to show.
        ax: The Matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    >>> scenario = dmrelay.load_scenario()
    >>> dmrelay.plot_patterns(scenario, dmrelay.solve(scenario)).get_xlabel()
    'Angle (degrees)'
    """
    scenario = as_scenario(scenario)
    model = model_of(scenario, design)
    ax = style.axes_or_new(ax)
    if scenario.site and scenario.site.table:
        raise InputError(f"{scenario.origin}: a site's table has no pattern. Use plot_map.")
    table = scenario.array.response
    noise_dbm = scenario.power.noise_dbm
    in_front = all(0 <= each.node.angle_deg <= 180 for each in _listening(scenario))
    spans_deg = table.spans_deg if table else [(-180.0, 180.0)]
    first_deg = spans_deg[0][0]
    last_deg = spans_deg[-1][1]
    if in_front and scenario.is_mirrored:
        first_deg = 0.0

    def shown_deg(angle_deg: float) -> float:
        inside = first_deg <= angle_deg <= last_deg
        return angle_deg if inside else first_deg + (angle_deg - first_deg) % 360

    angles_deg = plane.grid_deg(model, (first_deg, last_deg))
    known = table.covers(angles_deg) if table else slice(None)
    if scenario.site:
        low_m, high_m = scenario.site.corners_m
        arc_m = Places.on_arc(angles_deg, scenario.receiver.distance_m).positions_m
        known = np.all((low_m <= arc_m) & (arc_m <= high_m), axis=1)
    powers = model.powers_at(angles_deg[known])
    levels_dbm = np.full((2, len(angles_deg)), np.nan)
    levels_dbm[:, known] = to_db(np.array([powers.message_mw, powers.an_mw]))
    ax.plot(angles_deg, levels_dbm[0], color=style.BLUE, label="Message")
    ax.plot(angles_deg, levels_dbm[1], "--", color=style.PURPLE, label="Artificial noise")
    ax.axhline(noise_dbm, color=style.INK, lw=0.8, ls=":", label="Thermal noise")
    for _, role, node in _listening(scenario):
        if role != "eavesdropper":
            at_the_top = ax.get_xaxis_transform()
            ax.plot(shown_deg(node.angle_deg), 0.96, transform=at_the_top, **plane.mark(role))
    style.shade_sectors(ax, scenario, shown_deg)
    top_dbm = max(to_db(float(powers.total_mw.max())), noise_dbm)
    ax.set(xlim=(first_deg, last_deg), ylim=(min(noise_dbm - 10, top_dbm - 45), top_dbm + 8))
    ax.set(xlabel="Angle (degrees)", ylabel="Power (dBm)")
    ax.locator_params(axis="x", steps=[1, 1.5, 3, 6, 10])
    ax.grid(alpha=0.25)
    _entitle(ax, model, design, f"What arrives at {scenario.receiver.distance_m:g} m")
    style.add_legend(ax)
    return ax


def _draw_plane(ax: "Axes", model: Model, shows_rate: bool) -> None:
    scenario = model.scenario
    radius_m = _MARGIN * max(each.node.distance_m for each in _listening(scenario))
    if scenario.first_hop and scenario.source:
        around_source_m = _MARGIN * scenario.source.distance_m + (scenario.first_hop.clear_m or 0)
        radius_m = max(radius_m, around_source_m)
    if shows_rate:
        plane.draw_rates(ax, model, radius_m)
    else:
        plane.draw_zones(ax, model, radius_m)
    plane.draw_unknown(ax, model, radius_m)
    plane.draw_guard(ax, model, radius_m)
    plane.draw_nodes(ax, model, radius_m)
    span_m = (-1.02 * radius_m, 1.02 * radius_m)
    ax.set(xlim=span_m, ylim=span_m, aspect="equal", ylabel="y (m)")
    ax.set_xlabel("x (m), along the array" if scenario.array.is_ideal_line else "x (m)")


def _caveats(model: Model) -> Iterator[str]:
    """What a guard zone needs that a flat picture cannot show."""
    scenario = model.scenario
    if not scenario.guard:
        return
    if model.uncovered_share and model.worst_case_secrecy_rate:
        yield f"At most {percent(model.uncovered_share)} of the room is not covered."
    if empty_radius(scenario):
        yield f"Keep {empty_radius(scenario)} around the relay empty."
    yield from beyond_the_map(scenario)


def _listening(scenario: Scenario) -> list[NamedNode]:
    return [each for each in scenario.nodes if each.role != "source"]


def _entitle(ax: "Axes", model: Model, design: Design, title: str) -> None:
    scheme = style.short(design.scheme)
    if violations(model):
        scheme += ", INFEASIBLE"
    ax.set_title(f"{title}\n{scheme}: from the model", size="medium", y=1)
