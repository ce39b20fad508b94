"""The figures of a run's report, and the overlay of several runs."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from dmrelay._report import plots
from dmrelay._report.patterns import plot_map, plot_patterns
from dmrelay._report.secrecy import worst_rows
from dmrelay._report.style import Size, render, save_figure, sized
from dmrelay._results.run import Run

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CONSTELLATIONS = 12
_CONSTELLATIONS_IN_A_ROW = {"screen": 4, "column": 2}
_HEIGHTS_IN = {"map": (5.2, 4.3), "ber-polar": (4.5, 3.0)}  # on a screen, and in a column
_OF_THE_RUN = {"ber": plots.draw_ber, "ber-polar": plots.draw_polar_ber, "sinr": plots.draw_sinr}
_OF_THE_DESIGN: dict[str, Callable[..., object]] = {"map": plot_map, "patterns": plot_patterns}


def render_figures(run: Run, file_format: str = "png", size: Size = "screen") -> dict[str, bytes]:
    """Every figure of a run, by the name of its file."""
    names = ["ber", "map", "sinr"]
    if not run.scenario.site:
        names += ["ber-polar", "patterns"]
    if run.nodes:
        names.append("constellations")
    return {name: render_figure(run, name, file_format, size) for name in names}


def render_figure(run: Run, name: str, file_format: str = "png", size: Size = "screen") -> bytes:
    with _drawn(run, name, size) as axes:
        return render(axes.figure.figure, file_format)


def compare_runs(
    runs: Sequence[Run], out: str | os.PathLike[str], *, size: Size = "screen"
) -> None:
    """Overlay the runs' measured and modelled BER in one PNG, PDF or SVG, as `plot_ber` does.

    Args:
        runs: The runs to compare.
        out: The file to write. Its suffix chooses the format.
        size: "screen", or "column" for one column of a paper.

    >>> settings = dmrelay.SweepSettings(angles_deg="60:120:30", bits=5000)
    >>> dmrelay.compare_runs([dmrelay.sweep(dmrelay.load_scenario(), settings, out="a")], "a.pdf")
    """
    with sized(size, 9.0, 4.5, 3.0 + 0.15 * len(runs)) as figure:
        plots.plot_ber(list(runs), figure.add_subplot())
        save_figure(figure, Path(out))


@contextmanager
def _drawn(run: Run, name: str, size: Size) -> Iterator["Axes"]:
    nodes = [(n.name.capitalize(), n) for n in worst_rows(run)[:_MOST_CONSTELLATIONS]]
    columns = min(len(nodes), _CONSTELLATIONS_IN_A_ROW[size])
    heights_in = _HEIGHTS_IN.get(name, (4.5, 3.2))
    if name == "constellations":
        rows = math.ceil(len(nodes) / columns)
        heights_in = (2.5 * rows, 2.1 * rows)

    with sized(size, 8.0, *heights_in) as figure:
        axes = figure.add_subplot(polar=name == "ber-polar")
        if name == "map" and (run.scenario.site or run.scenario.guard):  # its notes need room
            figure.set_layout_engine("compressed")
        elif size == "screen" or name in ("ber-polar", "constellations"):
            _fix_margins(axes, name)
        if name in _OF_THE_RUN:
            _OF_THE_RUN[name](axes, run)
        elif name in _OF_THE_DESIGN:
            sent = replace(run.design, an_weights=run.sent_model.an_weights)
            _OF_THE_DESIGN[name](run.scenario, sent, axes)
        else:
            inch = 1 / figure.get_figheight()
            axes.set_position((0, 0, 1, 1 - 0.3 * inch))
            plots.draw_constellations(axes, run, nodes, columns)
            figure.suptitle(plots.title(run), size="medium", y=1 - 0.05 * inch)
        yield axes


def _fix_margins(axes: "Axes", name: str) -> None:
    """Margins and labels that place themselves double a figure's time."""
    axes.figure.figure.set_layout_engine(None)
    if name == "ber-polar":
        return
    axes.xaxis.set_label_coords(0.5, -0.075)
    if name == "map":
        axes.set_position((0.08, 0.1, 0.58, 0.8))
        axes.yaxis.set_label_coords(-0.1, 0.5)
    else:
        axes.set_position((0.09, 0.11, 0.62, 0.78))
        axes.yaxis.set_label_coords(-0.085, 0.5)
