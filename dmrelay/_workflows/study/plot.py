"""A study's figure: curves against the first key of its grid, or a heat map over two keys."""

import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING

from dmrelay._errors import InputError
from dmrelay._report import style
from dmrelay._workflows.study.labels import name_of, upright_name, value_of
from dmrelay._workflows.study.panels import (
    add_legend_below,
    draw_curves,
    draw_heat_maps,
    legend_entries,
)
from dmrelay._workflows.study.plan import Study
from dmrelay._workflows.study.table import Row, grouped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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
    >>> rows = dmrelay.run_study(study, workers=1)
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
    title = draw_curves(ax, study, rows, _other_keys(study), column)
    ax.set_ylabel(upright_name(study, column))
    entries = legend_entries([ax])
    if entries:
        style.add_legend(ax, handles=list(entries.values()), labels=list(entries), title=title)
    return ax


def save_study_plot(study: Study, rows: list[Row], path: Path, size: style.Size = "screen") -> None:
    """Schemes share a panel. Each plotted column gets one, and so does each value of a second key.

    With one scheme, those values are the curves, and a third key makes the panels. A heat map has
    a panel for each scheme.
    """
    columns = _columns(study, rows, None)
    others = _other_keys(study)
    keys = ["scheme"] if study.heat_map else others[1:]
    groups = grouped(rows, keys)
    shown = groups if study.heat_map else groups[:: math.ceil(len(groups) / _MOST_PANELS)]
    count = len(columns) * len(shown)
    abreast = 1
    if size != "column":
        together = len(shown) if len(shown) > 1 else count
        abreast = math.ceil(together / math.ceil(together / _ABREAST))
    down = math.ceil(count / abreast)
    width_in = max(7.0, 1.2 + 3.5 * abreast)
    with style.sized(size, width_in, 1.3 + 3.2 * down, 1.0 + 2.0 * down) as figure:
        grid = [figure.add_subplot(down, abreast, number + 1) for number in range(count)]
        title = ""
        for number, column in enumerate(columns):
            panels = list(zip(grid[number * len(shown) :], shown, strict=False))
            for ax, own in panels:
                ax.set_title(_panel_title(study, keys, own[0]), size="medium")
            if study.heat_map:
                draw_heat_maps(panels, study, column)
                continue
            for index, (ax, own) in enumerate(panels):
                ax.sharey(panels[0][0])
                title = draw_curves(ax, study, own, others[:1], column)
                if index % abreast == 0:
                    ax.set_ylabel(upright_name(study, column, size))
        for ax in grid[:-abreast]:
            ax.set_xlabel("")
        figure.align_ylabels(grid)
        if len(shown) < len(groups):
            figure.suptitle(f"{len(shown)} of {len(groups)} combinations", size="medium")
        add_legend_below(figure, grid, title)
        style.save_figure(figure, path)


def _columns(study: Study, rows: list[Row], rate: str | None) -> list[str]:
    if not rows:
        raise InputError("no rows to plot. Give those that run_study returned.")
    columns = study.plotted_columns(rate, "rate")
    for column in columns:
        if column in ("secrecy_rate", "ergodic_secrecy_rate") and study.end_scenarios[-1].guard:
            _log.warning("%s leaves out the unlisted eavesdropper of [guard].", column)
        blank = sum(row["status"] == "ok" and row.get(column) is None for row in rows)
        if blank:
            _log.warning("%d designs have no %s, so the plot leaves them out.", blank, column)
    return columns


def _other_keys(study: Study) -> list[str]:
    """What tells the rows apart, besides the key along the horizontal axis."""
    others = study.varied[1:]
    if not study.varied or (others and len(study.schemes) == 1):
        return others
    return ["scheme", *others]


def _panel_title(study: Study, keys: list[str], row: Row) -> str:
    if keys == ["scheme"]:
        return value_of(study, "scheme", row["scheme"])
    return "\n".join(f"{name_of(study, key)}: {value_of(study, key, row[key])}" for key in keys)
