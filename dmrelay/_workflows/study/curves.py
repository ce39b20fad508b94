"""One panel of curves: a column of a study's table against the first key of its grid."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dmrelay._report import style
from dmrelay._units import FloatArray
from dmrelay._workflows.study.case import Row, grouped, in_order
from dmrelay._workflows.study.columns import DEMAND_COLUMN
from dmrelay._workflows.study.grid import HARVEST_FRACTION
from dmrelay._workflows.study.labels import name_of, value_of
from dmrelay._workflows.study.plan import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OUTAGES = ("outage", "harvest_outage")
NONE_SEEN = "No outage (upper bound)"
_BROKEN, _TARGET = "Misses a constraint", "Target outage"
_MISSING = {"infeasible": ("Infeasible", "X"), "failed": ("Failed", "P")}
_MARKS = (_BROKEN, *(label for label, _ in _MISSING.values()), _TARGET, NONE_SEEN)
_MOST_CURVES = 12
_MOST_MARKERS = 16  # on one curve


def draw_curves(ax: "Axes", study: Study, rows: list[Row], keys: list[str], column: str) -> str:
    """A curve for each value of the `keys`. Returns the legend's title."""
    across = next(iter(study.varied), "scheme")
    across = DEMAND_COLUMN if across == HARVEST_FRACTION else across
    curves = list(grouped(rows, keys).values())
    shown = curves[:: math.ceil(len(curves) / _MOST_CURVES)]
    missing: dict[tuple[str, Any], list[str]] = {}
    for number, curve in enumerate(shown):
        curve, numeric = in_order(curve, across)
        places = [row[across] if numeric else value_of(study, across, row[across]) for row in curve]
        label = ", ".join(value_of(study, key, curve[0][key]) for key in keys)
        look = style.curve(number) | {"label": label}
        _draw_curve(ax, places, curve, column, look if numeric else look | {"linestyle": "none"})
        for place, row in zip(places, curve, strict=True):
            if row["status"] != "ok" and row["secrecy_rate"] is None:
                missing.setdefault((row["status"], place), []).append(look["color"])
    for (status, place), colours in missing.items():
        mark_missing(ax, [place], status, colours[0] if len(colours) == 1 else style.INK)
    if not numeric:
        ax.margins(x=0.15)
    elif all(type(row[across]) is int for row in rows):
        ax.locator_params(axis="x", integer=True)
    ax.set_xlabel(name_of(study, across))
    ax.grid(alpha=0.3)
    if column == "outage":
        ax.axhline(study.target_outage, color=style.INK, lw=0.6, label=_TARGET)
    if column in OUTAGES:
        ax.set(yscale="log", ylim=(1 / study.trials / 2, 1.5))
    else:
        ax.ticklabel_format(axis="y", useOffset=False)
    title = "" if keys == ["scheme"] else ", ".join(name_of(study, key) for key in keys)
    return title + f"\n({len(shown)} of {len(curves)} curves)" * (len(shown) < len(curves))


def mark_missing(ax: "Axes", places: list[Any], status: str, colour: str = style.INK) -> None:
    """Crosses or plus signs on the horizontal axis, where a curve has no design."""
    label, marker = _MISSING[status]
    look: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False, "zorder": 3}
    ax.plot(places, [0] * len(places), marker, c=colour, ms=7, mew=0, **look)
    _explain(ax, label, marker=marker, ms=7, mew=0)


def mark_broken(ax: "Axes", x: Any, y: Any, colour: str = style.INK) -> None:
    """Crosses over the numbers of designs that miss a constraint."""
    if len(x):
        ax.plot(x, y, "x", color=colour, zorder=3)
        _explain(ax, _BROKEN, marker="x")


def legend_entries(grid: Sequence["Axes"]) -> dict[str, Any]:
    """Each label's handle once: the curves, then the marks."""
    pairs = (zip(*ax.get_legend_handles_labels(), strict=True) for ax in grid)
    entries = {label: handle for panel in pairs for handle, label in panel}
    ranks = dict.fromkeys(entries, -1) | {mark: rank for rank, mark in enumerate(_MARKS)}
    return {label: entries[label] for label in sorted(entries, key=ranks.__getitem__)}


def values_of(rows: list[Row], column: str) -> FloatArray:
    """A column, with NaN where a cell is empty."""
    return np.array([row.get(column) for row in rows], float)


def _draw_curve(
    ax: "Axes", places: list[Any], rows: list[Row], column: str, look: dict[str, Any]
) -> None:
    x, colour = np.array(places), look["color"]
    values = shown = values_of(rows, column)
    if column in OUTAGES:
        low, high = values_of(rows, f"{column}_low"), values_of(rows, f"{column}_high")
        values, shown = np.where(values > 0, values, np.nan), np.where(values > 0, values, high)
        seen = np.isfinite(values)
        ax.vlines(x, np.where(seen, low, high), high, color=colour, lw=0.8)
        if (bounded := np.isfinite(shown) & ~seen).any():
            ax.plot(x[bounded], high[bounded], "v", color=colour, mfc="none")
            _explain(ax, NONE_SEEN, marker="v", mfc="none")
    broken = np.array([row["status"] != "ok" for row in rows]) & np.isfinite(shown)
    step = math.ceil(len(rows) / _MOST_MARKERS)
    thinned = look["linestyle"] != "none" and np.isfinite(values).all()  # a lone point must show
    marked = np.arange(len(rows)) % step == 0 if thinned else np.ones(len(rows), bool)
    ax.plot(x, values, markevery=marked & ~broken, **look)
    mark_broken(ax, x[broken], shown[broken], colour)


def _explain(ax: "Axes", label: str, **look: Any) -> None:
    """An entry in the legend, in no curve's colour."""
    if label not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], linestyle="none", color=style.INK, label=label, **look)
