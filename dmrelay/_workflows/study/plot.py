"""A study's figure: curves against the first key of its grid, or a heat map over two keys."""

import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dmrelay._errors import InputError
from dmrelay._report import style
from dmrelay._workflows.study.case import Row, grouped
from dmrelay._workflows.study.columns import plotted_columns
from dmrelay._workflows.study.curves import draw_curves, legend_entries
from dmrelay._workflows.study.heat_map import draw_heat_maps
from dmrelay._workflows.study.labels import name_of, upright_name, value_of
from dmrelay._workflows.study.plan import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_log = logging.getLogger(__name__)

_MOST_PANELS = 6
_ABREAST = 3


def plot_study(
    study: Study, rows: list[Row], rate: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw a column of a study's results against the first key of its grid.

    Args:
        study: The study. Its `labels` name the schemes and the axes. If it has `heat_map`, give
            the rows of one scheme.
        rows: The rows that `run_study` returned, or some of them.
        rate: A numeric column, or "paper", "ergodic", "worst-case", "colluding", "mean" or
            "first-percentile". By default, the first that the study's own plot shows.
        ax: The Matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    >>> study = dmrelay.Study(schemes=["srm", "zf"], grid={"power.relay_dbm": [25, 30]})
    >>> rows = dmrelay.run_study(study, out="power", workers=1)
    >>> dmrelay.plot_study(study, rows, "worst-case").get_ylabel()
    'Worst-case secrecy rate (bit/s/Hz)'
    """
    column, *more = _columns(study, rows, rate)
    if rate and more:
        raise InputError(f"rate={rate!r}: one pair of axes shows one column. Name one.")
    if study.heat_map and len(grouped(rows, ["scheme"])) > 1:
        raise InputError("rows: a heat map shows one scheme. Give only that scheme's rows.")
    ax = style.axes_or_new(ax)
    if study.heat_map:
        draw_heat_maps([(ax, rows)], study, column)
        return ax
    title = draw_curves(ax, study, rows, _curve_keys(study, []), column)
    ax.set_ylabel(upright_name(study, column))
    if entries := legend_entries([ax]):
        style.add_legend(ax, handles=list(entries.values()), labels=list(entries), title=title)
    return ax


def save_study_plot(study: Study, rows: list[Row], path: Path, size: style.Size = "screen") -> None:
    """Schemes share a panel. Each plotted column gets one, and so does each value of a second key.

    With one scheme, those values are the curves instead. A heat map has a panel for each scheme.
    """
    columns = _columns(study, rows, None)
    keys = ["scheme"] if study.heat_map else study.varied[1:] * (len(study.schemes) > 1)
    groups = list(grouped(rows, keys).values())
    shown = groups if study.heat_map else groups[:: math.ceil(len(groups) / _MOST_PANELS)]
    count = len(columns) * len(shown)
    in_a_row = len(shown) if len(shown) > 1 else count
    abreast = 1 if size == "column" else math.ceil(in_a_row / math.ceil(in_a_row / _ABREAST))
    down = math.ceil(count / abreast)
    inches = max(7.0, 1.2 + 3.5 * abreast), 1.3 + 3.2 * down, 1.0 + 2.0 * down
    with style.sized(size, *inches) as figure:
        grid = [figure.add_subplot(down, abreast, number + 1) for number in range(count)]
        title = ""
        for number, column in enumerate(columns):
            panels = list(zip(grid[number * len(shown) :], shown, strict=False))
            for ax, own in panels:
                ax.set_title(_panel_title(study, keys, own[0]), size="medium")
            if study.heat_map:
                draw_heat_maps(panels, study, column)
                continue
            for place, (ax, own) in enumerate(panels):
                ax.sharey(panels[0][0])
                title = draw_curves(ax, study, own, _curve_keys(study, keys), column)
                if len(shown) == 1 or place % abreast == 0:
                    ax.set_ylabel(upright_name(study, column, size))
        for ax in grid[:-abreast]:
            ax.set_xlabel("")
        figure.align_ylabels(grid)
        if len(shown) < len(groups):
            figure.suptitle(f"{len(shown)} of {len(groups)} combinations", size="medium")
        _add_legend(figure, legend_entries(grid), title)
        style.save_figure(figure, path)


def _columns(study: Study, rows: list[Row], rate: str | None) -> list[str]:
    if not rows:
        raise InputError("no rows to plot. Give those that run_study returned.")
    threats = "worst-case" if study._has("guard") else "paper"
    names = rate or study.plot_rate or ("outage" if study.trials else threats)
    columns = plotted_columns(names, study._numeric_columns, "rate")
    for column in columns:
        if study._has("guard") and column in ("secrecy_rate", "ergodic_secrecy_rate"):
            _log.warning("%s leaves out the unlisted eavesdropper of [guard].", column)
        if blank := sum(row["status"] == "ok" and row.get(column) is None for row in rows):
            _log.warning("%d designs have no %s, so the plot leaves them out.", blank, column)
    return columns


def _curve_keys(study: Study, panel_keys: list[str]) -> list[str]:
    others = [key for key in study.varied[1:] if key not in panel_keys]
    return (
        others if not study.varied or (others and len(study.schemes) == 1) else ["scheme", *others]
    )


def _panel_title(study: Study, keys: list[str], row: Row) -> str:
    names = ("" if key == "scheme" else f"{name_of(study, key)}: " for key in keys)
    return "\n".join(name + value_of(study, k, row[k]) for name, k in zip(names, keys, strict=True))


def _add_legend(figure: "Figure", entries: dict[str, Any], title: str) -> None:
    """Below the panels, in as few rows as fit."""
    options: dict[str, Any] = {"loc": "outside lower center", "title": title, "frameon": False}
    for columns in dict.fromkeys(math.ceil(len(entries) / (n + 1)) for n in range(len(entries))):
        legend = figure.legend(list(entries.values()), list(entries), ncols=columns, **options)
        if columns == 1 or legend.get_window_extent().width <= figure.bbox.width:
            return
        legend.remove()
