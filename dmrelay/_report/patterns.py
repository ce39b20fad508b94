"""Pictures of a design, computed from the model: where the message can be read, and its beams."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dmrelay._design.constraints import violations
from dmrelay._design.decodability import (
    READABLE_BER,
    EavesdropperSinr,
    readable_sinr,
    worst_listeners,
)
from dmrelay._design.design import Design
from dmrelay._design.summary import model_of
from dmrelay._model.model import Model
from dmrelay._report import style
from dmrelay._scenario.nodes import Node
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import FloatArray, to_db

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAKING_BER = 0.2  # a wrong bit in five still leaves over a quarter of each bit's information
_NOISE, _LEAKS, _READABLE = "#f4f4f4", "#c6dbef", "#5b9fd3"  # these darken in grey too
_MARGIN = 1.25  # the map's radius, over the farthest node's distance
_MOST_NUMBERED = 12


def plot_map(scenario: Scenario, design: Design, ax: "Axes | None" = None) -> "Axes":
    """The plane around the relay, coloured by where the model says that the message can be read.

    It draws on the Matplotlib axes `ax`, or on new ones, and returns them.

    >>> scenario = dmrelay.load_scenario()
    >>> dmrelay.plot_map(scenario, dmrelay.solve(scenario)).figure.savefig("map.png")
    """
    model, ax = model_of(scenario, design), style.axes_or_new(ax)
    nodes = [scenario.receiver, scenario.harvester, *scenario.eavesdroppers]
    radius_m = _MARGIN * max(node.distance_m for node in nodes if node)
    _draw_zones(ax, model, radius_m)
    _draw_nodes(ax, model, radius_m)
    span_m = (-1.02 * radius_m, 1.02 * radius_m)
    ax.set(xlim=span_m, ylim=span_m, aspect="equal", ylabel="y (m)")
    ax.set_xlabel("x (m), along the array" if scenario.array.is_ideal_line else "x (m)")
    _finish(ax, model, design, "Where the message can be read")
    return ax


def plot_patterns(scenario: Scenario, design: Design, ax: "Axes | None" = None) -> "Axes":
    """The modelled power of the message and of the AN against angle, at the receiver's distance.

    It draws on the Matplotlib axes `ax`, or on new ones, and returns them.

    >>> scenario = dmrelay.load_scenario()
    >>> dmrelay.plot_patterns(scenario, dmrelay.solve(scenario)).get_xlabel()
    'Angle (degrees)'
    """
    model, ax = model_of(scenario, design), style.axes_or_new(ax)
    nodes = [
        node for node in (scenario.receiver, scenario.harvester, *scenario.untrusted_nodes) if node
    ]
    in_front = scenario.array.is_ideal_line and all(0 <= n.angle_deg <= 180 for n in nodes)
    angles_deg = _angles_deg(model, (0, 180) if in_front else (-180, 180))
    powers, noise_dbm = model.powers_at(angles_deg), scenario.power.noise_dbm
    ax.plot(angles_deg, to_db(powers.message_mw), color=style.BLUE, label="Message")
    ax.plot(angles_deg, to_db(powers.an_mw), "--", color=style.PURPLE, label="Artificial noise")
    ax.axhline(noise_dbm, color=style.INK, lw=0.8, ls=":", label="Thermal noise")
    for node, look in ((scenario.receiver, _RECEIVER), (scenario.harvester, _HARVESTER)):
        if node:
            ax.plot(_among(angles_deg, node), 0.96, transform=ax.get_xaxis_transform(), **look)
    for number, spy in enumerate(scenario.eavesdroppers):
        edges_deg = _among(angles_deg, spy) + spy.max_error_deg * np.array([-1, 1])
        label = None if number else "Eavesdropper"
        ax.axvspan(*edges_deg, color=style.VERMILION, alpha=0.2, label=label)
    top_dbm = max(to_db(float(powers.total_mw.max())), noise_dbm)
    ax.set(xlim=angles_deg[[0, -1]], ylim=(min(noise_dbm - 10, top_dbm - 45), top_dbm + 8))
    ax.set(xlabel="Angle (degrees)", ylabel="Power (dBm)")
    ax.locator_params(axis="x", steps=[1, 1.5, 3, 6, 10])
    ax.grid(alpha=0.25)
    _finish(ax, model, design, f"What arrives at {scenario.receiver.distance_m:g} m")
    return ax


def reach_m(model: Model, angles_deg: FloatArray, sinr: float, limit_m: float) -> FloatArray:
    """How far from the relay the SINR is at least `sinr` at each angle, up to `limit_m`.

    Distance weakens the message and the AN alike, so only the thermal noise gains on them:
    g message / (g interference + noise) >= sinr  iff  g >= sinr noise / surplus.
    """
    scenario, powers = model.scenario, model.powers_at(angles_deg, limit_m)
    surplus_mw = powers.message_mw - sinr * (powers.an_mw + powers.forwarded_noise_mw)
    share = np.clip(surplus_mw / (sinr * scenario.power.noise_mw), 0, 1)
    exponent = scenario.path_loss.exponent
    return np.asarray(limit_m * (share ** (1 / exponent) if exponent else share == 1), float)


def _mark(label: str, marker: str, colour: str) -> dict[str, Any]:
    look = {"linestyle": "none", "mec": style.INK, "mew": 0.6, "zorder": 4}
    return {"label": label, "marker": marker, "color": colour, **look}


_RELAY, _SOURCE = _mark("Relay", "s", style.INK), _mark("Source", "D", "white")
_RECEIVER, _HARVESTER = _mark("Receiver", "o", style.GREEN), _mark("Harvester", "^", style.ORANGE)


def _draw_zones(ax: "Axes", model: Model, radius_m: float) -> None:
    scenario = model.scenario
    angles_deg = _angles_deg(model, (-180, 180))
    whole = np.ptp(angles_deg) > 359.99
    leaking_sinr = float(scenario.waveform.constellation.sinr_for(_LEAKING_BER))
    readable, leaking = (f"{100 * ber:g} %" for ber in (READABLE_BER, _LEAKING_BER))
    zones = [
        (readable_sinr(scenario), _READABLE, f"Readable: BER under {readable}"),
        (leaking_sinr, _LEAKS, f"Leaks: BER {readable} to {leaking}"),
    ]
    for depth, (sinr, colour, label) in enumerate(zones):
        outline = _xy([*angles_deg, 0], [*reach_m(model, angles_deg, sinr, radius_m), 0])
        _fill(ax, outline, color=colour, lw=0, zorder=1.2 - depth / 10, label=label)
    rim = np.append(_xy(angles_deg, radius_m), np.zeros((2, 0 if whole else 1)), axis=1)
    _fill(ax, rim, fc=_NOISE, ec="0.7", lw=0.6, label=f"Garbled: BER over {leaking}")
    if not whole:
        rest_deg = np.linspace(angles_deg[-1], angles_deg[0] + 360, 181)
        rest = np.append(_xy(rest_deg, radius_m), [[0], [0]], axis=1)
        _fill(ax, rest, fc="none", ec="0.7", lw=0.6, hatch="///", label="Unknown: not in the table")


def _fill(ax: "Axes", outline: FloatArray, **look: Any) -> None:
    """`ax.fill` takes a tenth of a second to find the limits, which the map sets itself."""
    from matplotlib.patches import Polygon

    ax.add_artist(Polygon(outline.T, **look))


def _draw_nodes(ax: "Axes", model: Model, radius_m: float) -> None:
    scenario = model.scenario
    ax.plot(0, 0, **_RELAY)
    for node, look in (
        (scenario.source, _SOURCE),
        (scenario.receiver, _RECEIVER),
        (scenario.harvester, _HARVESTER),
    ):
        if node and node.distance_m <= radius_m:
            ax.plot(*_xy(node.angle_deg, node.distance_m), **look)
    numbered = 1 < len(scenario.eavesdroppers) <= _MOST_NUMBERED
    for number, spy in enumerate(scenario.eavesdroppers, 1):
        arc_deg = spy.angle_deg + spy.max_error_deg * np.linspace(-1, 1, 33)
        look = _mark("Eavesdropper" if number == 1 else "", "X", style.VERMILION)
        look.update(linestyle="-", lw=2, markevery=[16])
        ax.plot(*_xy(arc_deg, spy.distance_m), **look)
        if numbered:
            place, outward = _xy(spy.angle_deg, spy.distance_m), _xy(spy.angle_deg, 9.0)
            centred: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 5}
            ax.annotate(str(number), (*place,), (*outward,), textcoords="offset points", **centred)
    if readers := [each for each in worst_listeners(model) if each.sinr >= readable_sinr(scenario)]:
        places = _xy([each.angle_deg for each in readers], [each.distance_m for each in readers])
        ax.plot(*places, "o", ms=12, mfc="none", mec="#b00020", mew=1.5, label="Can read it here")


def _angles_deg(model: Model, span_deg: tuple[float, float]) -> FloatArray:
    """Those of a measured table, or else `span_deg`. A node's own angle is never stepped over."""
    scenario, table = model.scenario, model.scenario.array.response
    first_deg, last_deg = table._rows[0][[0, -1]] if table else span_deg
    grid_deg = np.linspace(first_deg, last_deg, np.clip(32 * scenario.array.elements, 1441, 8001))
    nodes: list[Node | EavesdropperSinr] = [scenario.receiver, *worst_listeners(model)]
    exact_deg = [_among(grid_deg, node) for node in nodes]
    return np.union1d(grid_deg, np.clip(exact_deg, first_deg, last_deg))


def _among(angles_deg: FloatArray, node: Node | EavesdropperSinr) -> float:
    """The node's angle, turned by 360 degrees if that brings it among the others."""
    inside = angles_deg[0] <= node.angle_deg <= angles_deg[-1]
    return float(
        node.angle_deg if inside else (node.angle_deg - angles_deg[0]) % 360 + angles_deg[0]
    )


def _xy(angles_deg: Any, distances_m: Any) -> FloatArray:
    angles_rad = np.radians(angles_deg)
    return np.asarray(np.array([np.cos(angles_rad), np.sin(angles_rad)]) * distances_m)


def _finish(ax: "Axes", model: Model, design: Design, title: str) -> None:
    """Say what is shown, and put the legend beside the axes, or below those of a column."""
    mark = ", INFEASIBLE" if violations(model) else ""
    ax.set_title(f"{title}\n{style.short(design.scheme)}{mark}: from the model", size="medium")
    style.add_legend(ax)
