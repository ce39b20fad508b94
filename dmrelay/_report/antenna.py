"""A picture of an array's response, to check that its files were read correctly."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from dmrelay._model.channels import channels
from dmrelay._report.style import COLOURS, INK, curve, literal, new_figure
from dmrelay._scenario.array.response import Response
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import to_db

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CURVES = 8
_RANGE_DB = 40


def response_of(scenario: Scenario) -> Response:
    """The scenario's own table, or one that is computed from its geometry."""
    array = scenario.array
    if array.response:
        return array.response
    step_deg = np.clip(5 / array.aperture_wavelengths, 0.05, 1)
    angles_deg = np.linspace(-180, 180, int(360 / step_deg) + 1)
    gains = channels(scenario, angles_deg, scenario.path_loss.reference_m).conj()
    return Response(scenario.origin, angles_deg, gains)


def response_figure(response: Response, title: str, scenario: Scenario | None = None) -> "Figure":
    """Each element's level, and its phase against the element before it, over the angle.

    The phase between neighbours shows the geometry at a glance: one curve for an even line.
    """
    figure = new_figure(9, 6.5)
    level, phase = figure.subplots(2, sharex=True)
    angles_deg, gains = response.angles_deg, response.gains
    elements = gains.shape[1]
    gaps = np.flatnonzero(~response.covers((angles_deg[1:] + angles_deg[:-1]) / 2)) + 1
    gains = np.insert(gains / np.abs(gains).max(), gaps, np.nan, axis=0)  # NaN breaks a line
    angles_deg, levels_db = np.insert(angles_deg, gaps, np.nan), to_db(np.abs(gains) ** 2)
    for number, n in enumerate(np.unique(np.linspace(0, elements - 1, _MOST_CURVES).round())):
        n = int(n)
        look = curve(number) | {"markevery": (0.02 * number, 0.16), "markersize": 5}
        level.plot(angles_deg, levels_db[:, n], label=str(n), **look)
        if n:
            steps_deg = np.degrees(np.angle(gains[:, n] * gains[:, n - 1].conj()))
            wraps = np.flatnonzero(np.abs(np.diff(steps_deg)) > 180) + 1
            phase.plot(*(np.insert(x, wraps, np.nan) for x in (angles_deg, steps_deg)), **look)
    level.set(ylabel="Level (dB)", ylim=(max(np.nanmin(levels_db), -_RANGE_DB) - 2, 2))
    phase.set(ylabel="Phase relative to the\nprevious element (degrees)", ylim=(-190, 190))
    phase.set(xlabel="Angle (degrees)", yticks=range(-180, 181, 90))
    phase.locator_params(axis="x", steps=[1, 1.5, 3, 4.5, 9, 10])
    for axes in (level, phase):
        axes.grid(alpha=0.3)
        axes.margins(x=0)
    if scenario:
        _mark_nodes(level, phase, scenario, response)
    shown = "" if elements <= _MOST_CURVES else f"\n({_MOST_CURVES} of {elements})"
    figure.legend(loc="outside right center", title=f"Element{shown}", frameon=False)
    figure.suptitle(textwrap.fill(literal(title), 110, max_lines=4), fontsize=9)
    return figure


def _mark_nodes(level: "Axes", phase: "Axes", scenario: Scenario, response: Response) -> None:
    nodes = [("source", scenario.source, 0.0), ("receiver", scenario.receiver, 0.0)]
    nodes += [("harvester", scenario.harvester, 0.0)] if scenario.harvester else []
    nodes += [(f"eav. {k}", e, e.max_error_deg) for k, e in enumerate(scenario.eavesdroppers, 1)]
    first_deg = response.angles_deg[0] - 1e-6
    places_deg = [first_deg + (node.angle_deg - first_deg) % 360 for _, node, _ in nodes]
    for place_deg, (_, _, reach_deg) in zip(places_deg, nodes, strict=True):
        for axes in (level, phase):
            axes.axvline(place_deg, color=INK, linewidth=0.6, alpha=0.6)
            axes.axvspan(place_deg - reach_deg, place_deg + reach_deg, color=COLOURS[1], alpha=0.1)
    top = level.secondary_xaxis("top")
    top.set_xticks(places_deg, [name for name, _, _ in nodes], rotation=45, ha="left", fontsize=8)
