"""A picture of an array's response, to check that its files were read correctly."""

import textwrap
from typing import TYPE_CHECKING

import numpy as np

from dmrelay._model.channels import IdealArray
from dmrelay._report.style import COLOURS, INK, curve, literal, new_figure
from dmrelay._scenario.array.response import Response
from dmrelay._scenario.places import Places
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
    places = Places.on_arc(angles_deg, scenario.path_loss.reference_m, curvature=0)
    gains = IdealArray(array, scenario.path_loss).gains(places)
    return Response(scenario.origin, angles_deg, gains)


def response_figure(response: Response, title: str, scenario: Scenario | None = None) -> "Figure":
    """Each element's level, and its phase against the element before it, over the angle.

    The phase between neighbours shows the geometry at a glance: one curve for an even line.
    """
    figure = new_figure(9, 6.5)
    level, phase = figure.subplots(2, sharex=True)
    angles_deg = response.angles_deg
    gains = response.gains
    elements = gains.shape[1]
    gaps = np.flatnonzero(~response.covers((angles_deg[1:] + angles_deg[:-1]) / 2)) + 1
    gains = np.insert(gains / np.abs(gains).max(), gaps, np.nan, axis=0)  # NaN breaks a line
    angles_deg = np.insert(angles_deg, gaps, np.nan)
    levels_db = to_db(np.abs(gains) ** 2)
    shown = np.linspace(0, elements - 1, min(elements, _MOST_CURVES), dtype=int)
    for number, n in enumerate(shown):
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
    if scenario and not scenario.site:  # its nodes need not have angles
        _mark_nodes(level, phase, scenario, response)
    figure.legend(loc="outside right center", title=f"Element\n(of {elements})", frameon=False)
    figure.suptitle(textwrap.fill(literal(title), 110, max_lines=4), fontsize=9)
    return figure


def _mark_nodes(level: "Axes", phase: "Axes", scenario: Scenario, response: Response) -> None:
    first_deg = response.angles_deg[0] - 1e-6
    ticks = {}
    for name, _, node in scenario.nodes:
        place_deg = first_deg + (node.place.angle_deg - first_deg) % 360
        reach_deg = getattr(node, "max_error_deg", 0)
        ticks[place_deg] = name.replace("eavesdropper", "eav.")
        for axes in (level, phase):
            axes.axvline(place_deg, color=INK, linewidth=0.6, alpha=0.6)
            axes.axvspan(place_deg - reach_deg, place_deg + reach_deg, color=COLOURS[1], alpha=0.1)
    top = level.secondary_xaxis("top")
    top.set_xticks(list(ticks), ticks.values(), rotation=45, ha="left", fontsize=8)
