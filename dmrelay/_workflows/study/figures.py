"""The figures of Zhou et al., arXiv:1803.05278, as plots and tables."""

import cmath
import math
import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, Any

import numpy as np

from dmrelay._design import Scheme
from dmrelay._errors import InputError, argument, option
from dmrelay._files.atomic import writing
from dmrelay._files.explain import suggest
from dmrelay._files.spreadsheet import write_csv
from dmrelay._phy.modulation import QPSK
from dmrelay._report import style
from dmrelay._scenario.scenario import Scenario, load_scenario
from dmrelay._workflows.study.case import Case, Row, solve_case, warn_of_failures
from dmrelay._workflows.study.columns import (
    DESIGN_COLUMNS,
    LABELS,
    LAST_COLUMNS,
    RATES,
    plotted_columns,
)
from dmrelay._workflows.study.curves import mark_missing
from dmrelay._workflows.study.workers import check_workers, run_all

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BER_ANGLES_DEG = np.arange(0, 180.25, 0.5)
_EAVESDROPPERS_DEG = (60, 110, 135, 30, 120, 80)
_POWERS_DBM = (22.5, 25, 27.5, 30, 32.5, 35, 37.5, 40)


@dataclass(frozen=True)
class _Curve:
    name: str
    scheme: Scheme
    perfect_angles: bool = False

    def case(self, scenario: Scenario) -> Case:
        changes = {"eavesdropper.max_error_deg": 0} if self.perfect_angles else {}
        return Case(scenario.with_values(changes), self.scheme)


_CURVES = (
    _Curve("SRM, perfect angles", "srm", perfect_angles=True),
    _Curve("SRM", "srm"),
    _Curve("SCA", "sca"),
    _Curve("Max-SLANR", "slanr"),
    _Curve("ZF", "zf"),
)


@dataclass(frozen=True)
class _RateFigure:
    name: str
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
    suffix = "." + style.check_format(
        file_format, f"{argument('file_format', '--format')} {file_format}"
    )
    folder, ber_scenario = Path(out), load_scenario()
    paper = ber_scenario.with_values({"power.relay_dbm": 30, "harvester.min_dbm": 10})
    figures = _rate_figures(paper)
    names = ["geometry", *(figure.name for figure in figures), "ber-angle"]
    if only is not None and only not in names:
        raise InputError(f"{option('only', only)}: no such figure. {suggest(only, names)}")
    plots = {name: folder / f"{name}{suffix}" for name in names if only in (None, name)}
    with writing(folder):  # first, so that a folder that cannot be written fails at once
        folder.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=folder).close()

    figures = [figure for figure in figures if figure.name in plots]
    scenarios = [ber_scenario] * ("ber-angle" in plots)
    scenarios += [each for figure in figures for each in figure.scenarios.values()]
    cases = list(dict.fromkeys(curve.case(each) for each in scenarios for curve in _CURVES))
    results: dict[Case, Row] = {}
    with closing(run_all(_evaluate, dict(enumerate(cases)), workers, scheduler)) as finished:
        for number, row in finished:
            results[cases[number]] = row
            if progress:
                progress(len(results), len(cases))
    warn_of_failures(results.values())
    rate_figures = {figure.name: figure for figure in figures}
    for name, path in plots.items():
        with _drawing(path, size) as axes:
            if name in rate_figures:
                _rate(axes, rate_figures[name], column, results, path)
            elif name == "geometry":
                _geometry(axes, paper, path)
            else:
                _ber(axes, ber_scenario, results, path)
    return list(plots.values())


def _rate_figures(paper: Scenario) -> list[_RateFigure]:
    def varied(scenario: Scenario, key: str, values: Any) -> dict[float, Scenario]:
        return {value: scenario.with_values({key: value}) for value in values}

    powers = varied(paper.with_values({"harvester.min_dbm": 5}), "power.relay_dbm", _POWERS_DBM)
    harvests = varied(paper, "harvester.min_dbm", (0, 2, 4, 5, 6, 8, 9, 10, 10.5, 10.9, 11.5))
    errors = varied(paper, "eavesdropper.max_error_deg", range(0, 11, 2))
    moves: dict[float, Scenario] = {y: _with_relay_at(paper, y) for y in range(0, 61, 10)}
    eavesdroppers = [dict(paper.eavesdroppers[0], angle_deg=angle) for angle in _EAVESDROPPERS_DEG]
    crowds: dict[float, Scenario] = {
        count: paper.with_values({"eavesdropper": eavesdroppers[:count]}) for count in range(1, 7)
    }
    return [
        _RateFigure("rate-power", "relay_dbm", "Relay power (dBm)", powers),
        _RateFigure("rate-harvest", "min_dbm", "Required harvest (dBm)", harvests),
        _RateFigure("rate-angle-error", "max_error_deg", "Largest angle error (degrees)", errors),
        _RateFigure("rate-relay-position", "relay_y_m", "The relay's position, y (m)", moves),
        _RateFigure("rate-eavesdroppers", "eavesdroppers", "Number of eavesdroppers", crowds),
    ]


def _positions_m(scenario: Scenario) -> dict[str, complex]:
    """x + jy for each node, with the array along x at the origin."""
    return {
        key: cmath.rect(n.distance_m, math.radians(n.angle_deg)) for key, n in scenario._nodes()
    }


def _with_relay_at(scenario: Scenario, y_m: float) -> Scenario:
    changes = {}
    for key, position_m in _positions_m(scenario).items():
        distance_m, angle_rad = cmath.polar(position_m - 1j * y_m)
        changes[f"{key}.distance_m"] = round(distance_m, 9)
        changes[f"{key}.angle_deg"] = round(math.degrees(angle_rad), 9)
    return scenario.with_values(changes)


def _evaluate(case: Case) -> Row:
    row, model = solve_case(case)
    return row | {"ber": QPSK.ber(model.sinr_at(_BER_ANGLES_DEG)) if model else None}


def _geometry(axes: "Axes", scenario: Scenario, path: Path) -> None:
    positions_m = {"relay": 0j} | _positions_m(scenario)
    rows = [(key, round(at.real, 3), round(at.imag, 3)) for key, at in positions_m.items()]
    axes.set(xlabel="x (m)", ylabel="y (m)")
    colours = {"eavesdropper": style.VERMILION, "receiver": style.BLUE, "harvester": style.GREEN}
    for key, x_m, y_m in rows:
        colour = colours.get(key.partition(".")[0], style.INK)
        axes.plot([0, x_m], [0, y_m], ":o", color=colour, markevery=[1], linewidth=1)
        side, above = ("right" if x_m < 0 else "left"), (8 if key == "receiver" else -2)
        offset = (-6 if x_m < 0 else 6, above)
        axes.annotate(
            key.replace(".", " "), (x_m, y_m), offset, textcoords="offset points", ha=side
        )
    axes.set(xlim=(-120, 130), ylim=(-90, 100), aspect="equal")
    _save_rows(path, ["node", "x_m", "y_m"], rows)


def _rate(
    axes: "Axes", figure: _RateFigure, rate: str, results: dict[Case, Row], path: Path
) -> None:
    axes.set(xlabel=figure.axis_label, ylabel=LABELS[rate].replace(" (", "\n("))
    table: list[Row] = []
    missing: dict[str, list[float]] = {}
    for curve in _CURVES:
        rows = {x: results[curve.case(scenario)] for x, scenario in figure.scenarios.items()}
        rates = [row.get(rate, math.nan) for row in rows.values()]
        axes.plot(list(rows), rates, **_line(curve))
        for x, row in rows.items():
            table.append({figure.column: x, "curve": curve.name, "format_version": 1} | row)
            if row["status"] != "ok":
                missing.setdefault(row["status"], []).append(x)
    for status, places in missing.items():
        mark_missing(axes, places, status)
    columns = [figure.column, "curve", "status", *DESIGN_COLUMNS, *LAST_COLUMNS]
    write_csv(path.with_suffix(".csv"), columns, (map(row.get, columns) for row in table))


def _ber(axes: "Axes", scenario: Scenario, results: dict[Case, Row], path: Path) -> None:
    axes.set(xlabel="Angle (degrees)", ylabel="BER (model)")
    table = []
    for curve in _CURVES:
        row = results[curve.case(scenario)]
        bers = np.full(len(_BER_ANGLES_DEG), math.nan) if row["ber"] is None else row["ber"]
        axes.semilogy(
            _BER_ANGLES_DEG, bers, markevery=(8 * _CURVES.index(curve), 40), **_line(curve)
        )
        points = zip(_BER_ANGLES_DEG, bers, strict=True)
        table += [[angle, curve.name, row["status"], float(f"{ber:.8g}")] for angle, ber in points]
    for node in scenario.eavesdroppers:
        band = axes.axvspan(*node.span_deg, color=style.INK, alpha=0.08, linewidth=0)
    band.set_label("Eavesdroppers")
    axes.set(xlim=(0, 180), xticks=range(0, 181, 30))
    _save_rows(path, ["angle_deg", "curve", "status", "ber_model"], table)


def _line(curve: _Curve) -> dict[str, Any]:
    return style.curve(_CURVES.index(curve)) | {"label": curve.name}


@contextmanager
def _drawing(path: Path, size: style.Size) -> Iterator["Axes"]:
    with style.sized(size, 5.6, 4.2, column_height_in=3.2) as figure:
        axes = figure.subplots()
        axes.grid(alpha=0.3)
        yield axes
        if axes.get_legend_handles_labels()[0]:
            columns = 2 if size == "column" else 3
            figure.legend(loc="outside lower center", ncols=columns, frameon=False)
        style.save_figure(figure, path)


def _save_rows(plot: Path, columns: list[str], rows: list[Any]) -> None:
    write_csv(plot.with_suffix(".csv"), [*columns, "format_version"], ([*row, 1] for row in rows))
