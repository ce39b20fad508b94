"""The figures of a run's report, and the overlay of several runs."""

import os
from collections.abc import Callable, Sequence
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from dmrelay._errors import InputError
from dmrelay._experiment.run import Run
from dmrelay._report import plots
from dmrelay._report.style import COLOURS, literal, new_figure, save_figure
from dmrelay._report.words import ORIGINS, node_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CONSTELLATIONS_A_ROW = 4
_MOST_CONSTELLATIONS = 12


def run_figures(run: Run) -> dict[str, "Figure"]:
    """Every figure of a run, by the name of its file."""
    figures = {
        "ber": _figure(run, plots.draw_ber),
        "ber-polar": _figure(run, plots.draw_polar_ber, "polar"),
        "sinr": _figure(run, plots.draw_sinr),
        "patterns": _figure(run, plots.draw_patterns),
    }
    if nodes := node_points(run)[:_MOST_CONSTELLATIONS]:
        rows = -(-len(nodes) // _CONSTELLATIONS_A_ROW)
        figure = figures["constellations"] = new_figure(height_in=2.4 * rows)
        for place, (name, point) in enumerate(nodes, start=1):
            axes = figure.add_subplot(rows, min(len(nodes), _CONSTELLATIONS_A_ROW), place)
            plots.draw_constellation(axes, point, f"{name},")
    return figures


def compare_runs(runs: Sequence[Run], out: str | os.PathLike[str]) -> None:
    """Overlay the runs' measured and modelled BER in one PNG, PDF or SVG.

    The receiver, the harvester and the sectors that are marked are the first run's.
    """
    if not runs:
        raise InputError("no runs to compare. Give at least one.")
    figure = new_figure()
    axes = figure.add_subplot()
    names = [run.folder.absolute().name for run in runs]
    for run, name, colour in zip(runs, names, cycle(COLOURS)):
        angles_deg, sinr = plots.model_curve(run)
        axes.plot(
            angles_deg,
            np.maximum(run.scenario.waveform.constellation.ber(sinr), 1e-30),
            color=colour,
            lw=0.8,
        )
        label = f"{name if names.count(name) == 1 else run.folder} ({run.origin})"
        plots.draw_counts(axes, run.points, colour, literal(label))
    plots.frame_ber(axes, runs)
    axes.set_title("Measured (points) and modelled (lines)", size=10, loc="left")
    save_figure(figure, Path(out))


def title(run: Run) -> str:
    """Says where the samples came from, so that a plot cannot be taken for something else."""
    an = "" if run.settings.artificial_noise else ", AN off"
    elements = f"N = {run.scenario.array.elements}"
    return literal(f"{ORIGINS[run.origin]}, {elements}, scheme {run.design.scheme}{an}")


def _figure(
    run: Run, draw: Callable[["Axes", Run], None], projection: str | None = None
) -> "Figure":
    figure = new_figure()
    draw(figure.add_subplot(projection=projection), run)
    figure.suptitle(title(run), size=10)
    return figure
