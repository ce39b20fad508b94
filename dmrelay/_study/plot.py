"""A study's result against the first key of its grid, with a panel for each scheme."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dmrelay._report.style import COLOURS, INK, literal, new_figure, save_figure
from dmrelay._study.case import Row, in_order
from dmrelay._study.plan import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RATE_LABEL = "Secrecy rate (bit/s/Hz)"
_MOST_CURVES = 12
_LONGEST_LABEL = 40


def save_study_plot(study: Study, rows: list[Row], path: Path) -> None:
    """The outage if there were trials, or else the secrecy rate."""
    across, *others = study.varied or ["scheme"]
    panels = list(study.schemes) if others else [None]
    curve_keys = others or (["scheme"] if study.varied else [])
    figure = new_figure(max(8.0, 2.5 + 3.3 * len(panels)), 4.5)
    grid = figure.subplots(1, len(panels), sharex=True, sharey=True, squeeze=False)[0]
    for axes, scheme in zip(grid, panels, strict=True):
        curves: dict[str, list[Row]] = {}
        for row in rows:
            if scheme in (None, row["scheme"]):
                curves.setdefault(", ".join(_text(row[key]) for key in curve_keys), []).append(row)
        names = list(curves)[:: math.ceil(len(curves) / _MOST_CURVES)]
        for index, name in enumerate(names):
            style = {"color": COLOURS[index % len(COLOURS)], "label": name}
            style["linestyle"] = "-" if index < len(COLOURS) else "--"
            _draw_curve(axes, curves[name], across, bool(study.trials), style)
        axes.set(xlabel=across, title=scheme)
        axes.grid(alpha=0.3)
        if study.trials:
            axes.axhline(study.target_outage, color=INK, linestyle=":", label="target")
    outage_label = f"Outage: secrecy rate at most {study.target_rate:g} bit/s/Hz"
    grid[0].set(ylabel=outage_label if study.trials else RATE_LABEL)
    if study.trials:
        grid[0].set(yscale="log", ylim=(1 / study.trials / 2, 1.5))
    title = ",\n".join(curve_keys)
    if len(names) < len(curves):
        title += f"\n({len(names)} of {len(curves)} curves)"
    entries = {
        name: handle
        for axes in grid
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        labels = sorted(entries, key=lambda label: label not in names)  # curves before marks
        handles = [entries[label] for label in labels]
        figure.legend(handles, labels, title=title, loc="outside right upper")
    save_figure(figure, path)


def mark_missing(axes: "Axes", places: list[Any], label: str) -> None:
    """Crosses on the frame's foot, where no design exists."""
    if places:
        foot = axes.get_xaxis_transform()
        axes.plot(places, [0.03] * len(places), "x", color=INK, transform=foot, label=label)


def _draw_curve(
    axes: "Axes", rows: list[Row], across: str, outage: bool, style: dict[str, Any]
) -> None:
    rows, numeric = in_order(rows, across)
    places: list[Any] = [row[across] if numeric else _text(row[across]) for row in rows]

    if not numeric:
        style = style | {"linestyle": "none"}  # nothing lies between two words

    def column(key: str) -> Any:
        return np.array([row[key] for row in rows], float)

    if outage:
        seen, high = column("outages") > 0, column("outage_high")
        axes.plot(places, np.where(seen, column("outage"), np.nan), marker="o", ms=3, **style)
        low = column("outage_low")
        if numeric:
            axes.fill_between(places, low, high, where=seen, color=style["color"], alpha=0.2, lw=0)
        else:
            axes.vlines(places, np.where(seen, low, high), high, color=style["color"], alpha=0.5)
        axes.plot(places, np.where(seen, np.nan, high), "v", color=style["color"], mfc="none")
        if (column("outages") == 0).any():
            axes.plot([], [], "v", color=INK, mfc="none", label="none seen: upper bound")
    else:
        axes.plot(places, column("secrecy_rate"), marker="o", ms=3, **style)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.margins(y=0.08)  # room for the crosses
    for status in ("infeasible", "failed"):
        missing = [x for x, row in zip(places, rows, strict=True) if row["status"] == status]
        mark_missing(axes, missing, status)


def _text(value: object) -> str:
    text = str(value)
    half = _LONGEST_LABEL // 2
    return literal(text if len(text) <= _LONGEST_LABEL else f"{text[:half]}...{text[-half:]}")
