"""A study's result against the first key of its grid."""

import logging
import math
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dmrelay._errors import InputError
from dmrelay._report import style
from dmrelay._workflows.study.case import Row, in_order
from dmrelay._workflows.study.plan import Study
from dmrelay._workflows.study.rates import RATE_LABELS, rate_column

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_log = logging.getLogger(__name__)

_MOST_CURVES = 12
_MOST_MARKERS = 16  # on one curve
_AXIS_LABELS = {
    "power.relay_dbm": "Relay power (dBm)",
    "power.source_dbm": "Source power (dBm)",
    "power.noise_dbm": "Noise power (dBm)",
    "array.elements": "Number of elements",
    "harvester.min_dbm": "Required harvest (dBm)",
    "eavesdropper.max_error_deg": "Largest angle error (degrees)",
    "eavesdropper.distance_m": "Eavesdroppers' distance (m)",
    "impairments.phase_error_deg": "Phase error (degrees RMS)",
    "impairments.gain_error_db": "Gain error (dB RMS)",
}


def plot_study(
    study: Study, rows: list[Row], rate: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The rows of `run_study` against the grid's first key, on the axes `ax` or on new ones.

    `rate` is a column of the rows, or "paper", "ergodic", "worst-case" or "colluding".

    >>> study = dmrelay.Study(schemes=["srm", "zf"], grid={"power.relay_dbm": [25, 30]})
    >>> rows = dmrelay.run_study(study, out="power", workers=1)
    >>> dmrelay.plot_study(study, rows, "worst-case").get_ylabel()
    'Worst-case secrecy rate (bit/s/Hz)'
    """
    column, ax = _column(study, rows, rate), style.axes_or_new(ax)
    keys = ["scheme", *study.varied[1:]] if study.varied else []
    title = _draw_panel(ax, study, rows, keys, column)
    ax.set_ylabel(_y_label(study, column))
    if entries := _entries([ax]):
        style.add_legend(ax, handles=list(entries.values()), labels=list(entries), title=title)
    return ax


def save_study_plot(study: Study, rows: list[Row], path: Path, size: style.Size = "screen") -> None:
    """With a panel for each scheme, if more than one key varies."""
    column, others = _column(study, rows, None), study.varied[1:]
    panels = list(map(str, study.schemes)) if others else [""]
    keys, count = others or (["scheme"] if study.varied else []), len(panels)
    narrow = size == "column"
    with style.sized(size, max(8.0, 2.5 + 3.3 * count), 4.5, 1.6 + 1.6 * count) as figure:
        shape = (count, 1) if narrow else (1, count)
        grid = list(figure.subplots(*shape, sharex=True, sharey=True, squeeze=False).flat)
        for ax, scheme in zip(grid, panels, strict=True):
            own = [row for row in rows if scheme in ("", row["scheme"])]
            title = _draw_panel(ax, study, own, keys, column)
            ax.set(title=style.short(scheme), ylabel=_y_label(study, column))
            ax.label_outer()
        if narrow and count > 1:
            figure.supylabel(_y_label(study, column), size="medium")
            for ax in grid:
                ax.set_ylabel("")
        if entries := _entries(grid):
            columns = 2 if narrow and max(map(len, entries)) <= 24 else 1
            place: Any = "outside lower center" if narrow else "outside right upper"
            options: dict[str, Any] = {"title": title, "ncols": columns, "frameon": False}
            figure.legend(list(entries.values()), list(entries), loc=place, **options)
        style.save_figure(figure, path)


def mark_missing(axes: "Axes", places: list[Any], label: str) -> None:
    """Crosses or plus signs on the horizontal axis, where no design exists."""
    if places:
        look: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        marker = "X" if label == "infeasible" else "P"
        axes.plot(places, [0] * len(places), marker, c=style.INK, ms=7, mew=0, label=label, **look)


def _column(study: Study, rows: list[Row], rate: str | None) -> str:
    if not rows:
        raise InputError("no rows to plot. Give those that run_study returned.")
    chosen = rate_column(rate, study.trials) if rate else study.plot_rate
    column = chosen or ("outage" if study.trials else "secrecy_rate")
    if blank := sum(row["status"] == "ok" and row[column] is None for row in rows):
        _log.warning("%d designs were solved by a dmrelay that had no %s.", blank, column)
    return column


def _y_label(study: Study, column: str) -> str:
    if column == "outage":
        return f"Outage at {study.target_rate:g} bit/s/Hz"
    return f"{RATE_LABELS[column]} (bit/s/Hz)"


def _draw_panel(ax: "Axes", study: Study, rows: list[Row], keys: list[str], column: str) -> str:
    """A curve for each value of the `keys`. Returns the legend's title."""
    across = next(iter(study.varied), "scheme")
    curves: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        curves.setdefault(tuple(str(row[key]) for key in keys), []).append(row)
    shown = list(curves)[:: math.ceil(len(curves) / _MOST_CURVES)]
    for number, values in enumerate(shown):
        label = ", ".join(map(style.short, values))
        missing = Counter(row["status"] for row in curves[values] if row["status"] != "ok")
        if missing and keys == ["scheme"]:
            label += f" ({', '.join(f'{count} {status}' for status, count in missing.items())})"
        _draw_curve(ax, curves[values], across, column, style.curve(number) | {"label": label})
    ax.set_xlabel(_AXIS_LABELS.get(across, across))
    ax.grid(alpha=0.3)
    if column == "outage":
        ax.axhline(study.target_outage, color=style.INK, lw=0.6, label="target")
        ax.set(yscale="log", ylim=(1 / study.trials / 2, 1.5))
    title = "" if keys == ["scheme"] else ",\n".join(_AXIS_LABELS.get(key, key) for key in keys)
    return title + f"\n({len(shown)} of {len(curves)} curves)" * (len(shown) < len(curves))


def _entries(grid: list["Axes"]) -> dict[str, Any]:
    """Each label's handle once: the curves, then the marks."""
    pairs = (zip(*ax.get_legend_handles_labels(), strict=True) for ax in grid)
    entries = {label: handle for panel in pairs for handle, label in panel}
    marks = ("infeasible", "failed", "target", "none seen: upper bound")
    return {label: entries[label] for label in sorted(entries, key=marks.__contains__)}


def _draw_curve(ax: "Axes", rows: list[Row], across: str, key: str, look: dict[str, Any]) -> None:
    rows, numeric = in_order(rows, across)
    places: list[Any] = [row[across] if numeric else style.short(row[across]) for row in rows]

    def column(key: str) -> Any:
        return np.array([row[key] for row in rows], float)

    values = (
        np.where(column("outages") > 0, column(key), np.nan) if key == "outage" else column(key)
    )
    if not numeric:
        look = look | {"linestyle": "none"}  # nothing lies between two words
        ax.margins(x=0.15)
    elif np.isfinite(values).all():  # or else a point between two gaps could vanish
        look = look | {"markevery": math.ceil(len(rows) / _MOST_MARKERS)}
    ax.plot(places, values, **look)
    if key == "outage":
        seen, low, high = np.isfinite(values), column("outage_low"), column("outage_high")
        if numeric:
            ax.fill_between(places, low, high, where=seen, color=look["color"], alpha=0.2, lw=0)
        else:
            ax.vlines(places, np.where(seen, low, high), high, color=look["color"], alpha=0.5)
        ax.plot(places, np.where(seen, np.nan, high), "v", color=look["color"], mfc="none")
        if (column("outages") == 0).any():
            ax.plot([], [], "v", color=style.INK, mfc="none", label="none seen: upper bound")
    else:
        ax.ticklabel_format(axis="y", useOffset=False)
    for status in ("infeasible", "failed"):
        missing = [x for x, row in zip(places, rows, strict=True) if row["status"] == status]
        mark_missing(ax, missing, status)
