"""The figures of Zhou et al., arXiv:1803.05278, as plots and tables."""

import math
import os
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dmrelay._design.solve import design_for
from dmrelay._errors import InputError, argument, option
from dmrelay._files.atomic import writing
from dmrelay._files.explain import suggest
from dmrelay._files.spreadsheet import write_csv
from dmrelay._phy.modulation import QPSK
from dmrelay._report import style
from dmrelay._scenario.places import Places
from dmrelay._scenario.scenario import Scenario, load_scenario
from dmrelay._units import FloatArray
from dmrelay._workflows.processes import check_workers
from dmrelay._workflows.study.case import Case, evaluate, evaluate_all, warn_of_failures
from dmrelay._workflows.study.panels import add_legend_below, mark_missing
from dmrelay._workflows.study.table import (
    DESIGN_COLUMNS,
    LABELS,
    LAST_COLUMNS,
    RATES,
    Row,
    plotted_columns,
    rounded,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BER_ANGLES_DEG = np.arange(0, 180.25, 0.5)
_EAVESDROPPERS_DEG = (60, 110, 135, 30, 120, 80)
_POWERS_DBM = (22.5, 25, 27.5, 30, 32.5, 35, 37.5, 40)
_HARVESTS_DBM = (0, 2, 4, 5, 6, 8, 9, 10, 10.5, 10.9, 11.5)

_PERFECT = "SRM, perfect angles"
_SCHEMES = {_PERFECT: "srm", "SRM": "srm", "SCA": "sca", "Max-SLANR": "slanr", "ZF": "zf"}


class _RateFigure(NamedTuple):
    column: str
    axis_label: str
    scenarios: dict[float, Scenario]


def paper_figures(
    out: str | os.PathLike[str],
    *,
    file_format: str = "png",
    size: style.Size = "screen",
    rate: str = "paper",
    only: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[Path]:
    """Draw the paper's figures, each with a CSV of its numbers.

    Args:
        out: The folder to write to.
        file_format: "png", "pdf" or "svg".
        size: "screen", or "column" for one column of a paper.
        rate: The rate to plot: "paper", "ergodic", "worst-case" or "colluding".
        only: The name of one figure, such as "rate-power". By default, all are drawn.
        workers: The number of local processes. By default, one for each core.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Is called with the number of finished designs and the number of all.

    Returns:
        The plots' paths.

    >>> plots = dmrelay.paper_figures(".", file_format="pdf", size="column", only="geometry")
    >>> [plot.name for plot in plots]
    ['geometry.pdf']
    """
    column = plotted_columns(rate.replace(",", " "), list(RATES.values()), argument("rate"))[0]
    check_workers(workers, scheduler)
    suffix = style.check_format(file_format, f"{argument('file_format', '--format')} {file_format}")
    paper = load_scenario().with_values({"power.relay_dbm": 30, "harvester.min_dbm": 10})
    figures = _rate_figures(paper)
    names = ["geometry", *figures, "ber-angle"]
    if only is not None:
        if only not in names:
            raise InputError(f"{option('only', only)}: no such figure. {suggest(only, names)}")
        names = [only]
    folder = Path(out)
    with writing(folder):  # first, so that a folder that cannot be written fails at once
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()

    drawn = [figures[name] for name in names if name in figures]
    scenarios = [scenario for each in drawn for scenario in each.scenarios.values()]
    cases = list({_case(curve, scenario) for scenario in scenarios for curve in _SCHEMES})
    results: dict[Case, Row] = {}
    with closing(evaluate_all(evaluate, dict(enumerate(cases)), workers, scheduler)) as finished:
        for number, row in finished:
            results[cases[number]] = row
            if progress:
                progress(len(results), len(cases))
    warn_of_failures(list(results.values()))

    plots = [folder / f"{name}.{suffix}" for name in names]
    for path in plots:
        with style.sized(size, 5.6, 4.2, column_height_in=3.2) as figure:
            axes = figure.subplots()
            axes.grid(alpha=0.3)
            if path.stem == "geometry":
                _geometry(axes, paper, path)
            elif path.stem == "ber-angle":
                _ber(axes, load_scenario(), path)
            else:
                _rate(axes, figures[path.stem], column, results, path)
            add_legend_below(figure, [axes])
            style.save_figure(figure, path)
    return plots


def _case(curve: str, scenario: Scenario) -> Case:
    if curve == _PERFECT:
        scenario = scenario.with_values({"eavesdropper.max_error_deg": 0})
    return Case(scenario, _SCHEMES[curve])


def _rate_figures(paper: Scenario) -> dict[str, _RateFigure]:
    def varied(scenario: Scenario, key: str, values: Any) -> dict[float, Scenario]:
        return {value: scenario.with_values({key: value}) for value in values}

    powers = varied(paper.with_values({"harvester.min_dbm": 5}), "power.relay_dbm", _POWERS_DBM)
    harvests = varied(paper, "harvester.min_dbm", _HARVESTS_DBM)
    errors = varied(paper, "eavesdropper.max_error_deg", range(0, 11, 2))
    moves: dict[float, Scenario] = {y: _with_relay_at(paper, y) for y in range(0, 61, 10)}
    eavesdroppers = [dict(paper.eavesdroppers[0], angle_deg=angle) for angle in _EAVESDROPPERS_DEG]
    crowds: dict[float, Scenario] = {
        count: paper.with_values({"eavesdropper": eavesdroppers[:count]}) for count in range(1, 7)
    }
    return {
        "rate-power": _RateFigure("relay_dbm", "Relay power (dBm)", powers),
        "rate-harvest": _RateFigure("min_dbm", "Required harvest (dBm)", harvests),
        "rate-angle-error": _RateFigure("max_error_deg", "Largest angle error (degrees)", errors),
        "rate-relay-position": _RateFigure("relay_y_m", "The relay's position, y (m)", moves),
        "rate-eavesdroppers": _RateFigure("eavesdroppers", "Number of eavesdroppers", crowds),
    }


def _positions_m(scenario: Scenario) -> dict[str, FloatArray]:
    """x and y of each node, with the array along x at the origin."""
    return {each.key: Places.of([each.node.place]).positions_m[0] for each in scenario.nodes}


def _with_relay_at(scenario: Scenario, y_m: float) -> Scenario:
    moved = {f"{key}.position_m": (x, y - y_m) for key, (x, y) in _positions_m(scenario).items()}
    return scenario.with_values(moved)


def _geometry(axes: "Axes", scenario: Scenario, path: Path) -> None:
    positions_m = {"relay": np.zeros(2)} | _positions_m(scenario)
    rows = [(key, round(x_m, 3), round(y_m, 3)) for key, (x_m, y_m) in positions_m.items()]
    colours = {"eavesdropper": style.VERMILION, "receiver": style.BLUE, "harvester": style.GREEN}
    for key, x_m, y_m in rows:
        colour = colours.get(key.partition(".")[0], style.INK)
        axes.plot([0, x_m], [0, y_m], ":o", color=colour, markevery=[1], linewidth=1)
        side = "right" if x_m < 0 else "left"
        offset = (math.copysign(6, x_m), 8 if key == "receiver" else -2)
        name = key.replace(".", " ")
        axes.annotate(name, (x_m, y_m), offset, textcoords="offset points", ha=side)
    axes.set(xlabel="x (m)", ylabel="y (m)", xlim=(-120, 130), ylim=(-90, 100), aspect="equal")
    _save_rows(path, ["node", "x_m", "y_m"], rows)


def _rate(
    axes: "Axes", figure: _RateFigure, rate: str, results: dict[Case, Row], path: Path
) -> None:
    axes.set(xlabel=figure.axis_label, ylabel=LABELS[rate].replace(" (", "\n("))
    columns = ["status", *DESIGN_COLUMNS, *LAST_COLUMNS]
    table = []
    for number, curve in enumerate(_SCHEMES):
        rows = {x: results[_case(curve, scenario)] for x, scenario in figure.scenarios.items()}
        rates = [row.get(rate, math.nan) for row in rows.values()]
        axes.plot(list(rows), rates, label=curve, **style.curve(number))
        for x, row in rows.items():
            cells = row | {"format_version": 1}
            table.append([x, curve, *map(cells.get, columns)])
            if row["status"] != "ok":
                mark_missing(axes, x, row["status"])
    write_csv(path.with_suffix(".csv"), [figure.column, "curve", *columns], table)


def _ber(axes: "Axes", scenario: Scenario, path: Path) -> None:
    table = []
    for number, curve in enumerate(_SCHEMES):
        case = _case(curve, scenario)
        bers = QPSK.ber(design_for(case.scenario, case.scheme).model.sinr_at(_BER_ANGLES_DEG))
        look = style.curve(number) | {"label": curve, "markevery": (8 * number, 40)}
        axes.semilogy(_BER_ANGLES_DEG, bers, **look)
        for angle_deg, ber in zip(_BER_ANGLES_DEG, bers, strict=True):
            table.append([angle_deg, curve, "ok", rounded(ber)])
    for node in scenario.eavesdroppers:
        band = axes.axvspan(*node.span_deg, color=style.INK, alpha=0.08, linewidth=0)
    band.set_label("Eavesdroppers")
    axes.set(
        xlabel="Angle (degrees)", ylabel="BER (model)", xlim=(0, 180), xticks=range(0, 181, 30)
    )
    _save_rows(path, ["angle_deg", "curve", "status", "ber_model"], table)


def _save_rows(plot: Path, columns: list[str], rows: list[Any]) -> None:
    write_csv(plot.with_suffix(".csv"), [*columns, "format_version"], ([*row, 1] for row in rows))
