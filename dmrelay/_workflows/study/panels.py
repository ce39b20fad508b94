"""One panel of a study's figure: a column of its table as curves, or as a heat map."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dmrelay._report import style
from dmrelay._units import FloatArray
from dmrelay._workflows.study.labels import name_of, upright_name, value_of
from dmrelay._workflows.study.plan import Study
from dmrelay._workflows.study.table import (
    OUTAGES,
    WORST_CASE,
    Row,
    grouped,
    in_order,
    is_numeric,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NONE_SEEN = "No outage (upper bound)"
_BROKEN = "Misses a constraint"
_TARGET = "Target outage"
_MARKERS = {"Infeasible": "X", "Failed": "P"}
_MARKS = (_BROKEN, *_MARKERS, _TARGET, _NONE_SEEN)
_MOST_CURVES = 12
_MOST_MARKERS = 16  # on one curve
_MOST_TICKS = 7
_BLANK = "0.85"


def draw_curves(ax: "Axes", study: Study, rows: list[Row], keys: list[str], column: str) -> str:
    """A curve for each value of the `keys`. Returns the legend's title."""
    across = study.horizontal_column
    rows = [row for row in rows if row[across] is not None]
    if not rows:
        return ""
    numeric = is_numeric(rows, across)
    curves = grouped(in_order(rows, [*study.varied, across][0]), keys)
    shown = curves[:: math.ceil(len(curves) / _MOST_CURVES)]
    missing: dict[tuple[str, Any], str] = {}
    for number, curve in enumerate(shown):
        look = style.curve(number)
        look["label"] = ", ".join(value_of(study, key, curve[0][key]) for key in keys)
        x = [row[across] for row in curve]
        if not numeric:
            x = [value_of(study, across, value) for value in x]
            look["linestyle"] = "none"
        _draw_curve(ax, np.array(x), curve, column, look)
        for value, row in zip(x, curve, strict=True):
            if row[WORST_CASE] is None:
                shared = (row["status"], value) in missing
                missing[row["status"], value] = style.INK if shared else look["color"]
    for (status, value), colour in missing.items():
        mark_missing(ax, value, status, colour)
    if not numeric:
        ax.margins(x=0.15)
    elif all(type(row[across]) is int for row in rows):
        ax.locator_params(axis="x", integer=True)
    ax.set_xlabel(name_of(study, across))
    ax.grid(alpha=0.3)
    if column in ("outage", "colluding_outage"):
        ax.axhline(study.target_outage, color=style.INK, lw=0.6, label=_TARGET)
    if column in OUTAGES:
        ax.set(yscale="log", ylim=(1 / study.trials / 2, 1.5))
    else:
        ax.ticklabel_format(axis="y", useOffset=False)
    title = "" if keys == ["scheme"] else ", ".join(name_of(study, key) for key in keys)
    if len(shown) < len(curves):
        title += f"\n({len(shown)} of {len(curves)} curves)"
    return title


def draw_heat_maps(panels: Sequence[tuple["Axes", list[Row]]], study: Study, column: str) -> None:
    """Each panel's rows, with a cell for each design. All panels share one colour scale."""
    from matplotlib.colors import LogNorm, Normalize

    scale = LogNorm(1 / study.trials / 2, 1) if column in OUTAGES else Normalize()
    everything = np.concatenate([_values(rows, column) for _, rows in panels])
    scale.autoscale_None(np.ma.masked_invalid(everything))
    for ax, rows in panels:
        x = _cells_along(ax.xaxis, study, study.varied[0], rows)
        y = _cells_along(ax.yaxis, study, study.varied[1], rows)
        values, bounded = _values_or_bounds(rows, column)
        cells = np.full((y.max() + 1, x.max() + 1), np.nan)
        cells[y, x] = values
        mesh = ax.pcolormesh(np.unique(x), np.unique(y), cells, norm=scale, rasterized=True)
        _mark(ax, x[bounded], y[bounded], _NONE_SEEN, marker="v", mfc="white")
        broken = _are_broken(rows)
        _mark(ax, x[broken], y[broken], _BROKEN, "0.6", marker="x")
        if np.isnan(values).any():
            ax.set_facecolor(_BLANK)
            ax.plot([], [], "s", color=_BLANK, ms=8, label="Infeasible, or no value")
    axes = [ax for ax, _ in panels]
    axes[0].figure.colorbar(mesh, ax=axes, label=upright_name(study, column))


def mark_missing(ax: "Axes", x: Any, status: str, colour: str = style.INK) -> None:
    """A cross or a plus sign on the horizontal axis, where a curve has no design."""
    label = status.capitalize()
    look = {"marker": _MARKERS[label], "ms": 7, "mew": 0}
    _mark(ax, [x], [0], label, colour, transform=ax.get_xaxis_transform(), clip_on=False, **look)


def legend_entries(grid: Sequence["Axes"]) -> dict[str, Any]:
    """Each label's handle once: the curves, then the marks."""
    entries: dict[str, Any] = {}
    for ax in grid:
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    for mark in _MARKS:
        if mark in entries:
            entries[mark] = entries.pop(mark)
    return entries


def add_legend_below(figure: "Figure", grid: Sequence["Axes"], title: str = "") -> None:
    """One for all the panels, in as few rows as fit."""
    entries = legend_entries(grid)
    options: dict[str, Any] = {"loc": "outside lower center", "title": title, "frameon": False}
    for lines in range(1, len(entries) + 1):
        columns = math.ceil(len(entries) / lines)
        legend = figure.legend(list(entries.values()), list(entries), ncols=columns, **options)
        if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            return
        legend.remove()


def _draw_curve(ax: "Axes", x: Any, rows: list[Row], column: str, look: dict[str, Any]) -> None:
    colour = look["color"]
    values, bounded = _values_or_bounds(rows, column)
    if column in OUTAGES:
        high = _values(rows, f"{column}_high")
        low = np.where(bounded, high, _values(rows, f"{column}_low"))
        ax.vlines(x, low, high, color=colour, lw=0.8)
    line = np.where(bounded, np.nan, values)
    marked = np.ones(len(rows), bool)
    if look["linestyle"] != "none" and np.isfinite(line).all():  # else a lone point must show
        marked = np.arange(len(rows)) % math.ceil(len(rows) / _MOST_MARKERS) == 0
    broken = _are_broken(rows)
    ax.plot(x, line, markevery=marked & ~broken, **look)
    _mark(ax, x[bounded], values[bounded], _NONE_SEEN, colour, marker="v", mfc="none")
    _mark(ax, x[broken], values[broken], _BROKEN, colour, marker="x")


def _mark(ax: "Axes", x: Any, y: Any, label: str, colour: str = style.INK, **look: Any) -> None:
    """Markers, with one entry in the legend that is in no curve's colour."""
    if len(x):
        ax.plot(x, y, linestyle="none", color=colour, zorder=3, **look)
        entry = ax.plot([], [], linestyle="none", color=style.INK, label=label, **look)[0]
        entry.set_in_layout(False)


def _values(rows: list[Row], column: str) -> FloatArray:
    """A column, with NaN where a cell is empty."""
    return np.array([row.get(column) for row in rows], float)


def _values_or_bounds(rows: list[Row], column: str) -> tuple[FloatArray, Any]:
    """An outage that was never seen is shown by its upper bound. Also says which those are."""
    values = _values(rows, column)
    bounded = (values == 0) & (column in OUTAGES)
    return np.where(bounded, _values(rows, f"{column}_high"), values), bounded


def _are_broken(rows: list[Row]) -> Any:
    """Which rows are rated although they miss a constraint."""
    return np.array([row["status"] != "ok" and row[WORST_CASE] is not None for row in rows])


def _cells_along(axis: Any, study: Study, key: str, rows: list[Row]) -> Any:
    """Label the axis, and return the index of each row's cell along it."""
    values = [group[0][key] for group in grouped(in_order(rows, key), [key])]
    ticks = range(0, len(values), math.ceil(len(values) / _MOST_TICKS))
    axis.set_ticks(ticks, [value_of(study, key, values[tick]) for tick in ticks])
    axis.set_label_text(name_of(study, key))
    return np.array([values.index(row[key]) for row in rows])
