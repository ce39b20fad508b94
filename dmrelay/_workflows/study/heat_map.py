"""A column of a study's table as a colour, over the two keys of its grid."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dmrelay._report import style
from dmrelay._workflows.study.case import Row, grouped, in_order
from dmrelay._workflows.study.curves import NONE_SEEN, OUTAGES, mark_broken, values_of
from dmrelay._workflows.study.labels import name_of, upright_name, value_of
from dmrelay._workflows.study.plan import Study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 7
_BLANK = "0.85"


def draw_heat_maps(panels: Sequence[tuple["Axes", list[Row]]], study: Study, column: str) -> None:
    """Each panel's rows, with a cell for each design. All panels share one colour scale."""
    from matplotlib.colors import LogNorm, Normalize

    scale = LogNorm(1 / study.trials / 2, 1) if column in OUTAGES else Normalize()
    everything = np.concatenate([values_of(rows, column) for _, rows in panels])
    scale.autoscale_None(np.ma.masked_invalid(everything))
    for ax, rows in panels:
        (x, width), (y, height) = (
            _cells(axis, study, key, rows)
            for axis, key in zip((ax.xaxis, ax.yaxis), study.varied, strict=True)
        )
        values = values_of(rows, column)
        if column in OUTAGES and (bounded := values == 0).any():
            values[bounded] = values_of(rows, f"{column}_high")[bounded]
            ax.plot(x[bounded], y[bounded], "v", c="white", mec=style.INK, label=NONE_SEEN)
        cells = np.full((height, width), np.nan)
        cells[y, x] = values
        mesh = ax.pcolormesh(range(width), range(height), cells, norm=scale, rasterized=True)
        broken = np.array([row["status"] != "ok" for row in rows])
        mark_broken(ax, x[broken & np.isfinite(values)], y[broken & np.isfinite(values)], "0.6")
        if np.isnan(values).any():
            ax.set_facecolor(_BLANK)
            ax.plot([], [], "s", color=_BLANK, ms=8, label="Infeasible, or no value")
    axes = [ax for ax, _ in panels]
    axes[0].figure.colorbar(mesh, ax=axes, label=upright_name(study, column))


def _cells(axis: Any, study: Study, key: str, rows: list[Row]) -> tuple[Any, int]:
    """Label the axis. Returns each row's cell along it, and the number of cells."""
    values = [group[0][key] for group in grouped(in_order(rows, key)[0], [key]).values()]
    step = -(-len(values) // _MOST_TICKS)
    axis.set_ticks(range(0, len(values), step), [value_of(study, key, v) for v in values[::step]])
    axis.set_label_text(name_of(study, key))
    cells = {str(value): cell for cell, value in enumerate(values)}
    return np.array([cells[str(row[key])] for row in rows]), len(values)
