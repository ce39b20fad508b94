"""The plots of a run. Each draws on axes that it is given, so the live view shares them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from dmrelay._design.coverage import READABLE_BER
from dmrelay._errors import InputError
from dmrelay._report import style
from dmrelay._report.style import BLUE, GREEN, INK, ORANGE, PURPLE
from dmrelay._report.text import ORIGINS, where
from dmrelay._results.beam import as_swept_deg, model_curve
from dmrelay._results.point import Point, from_parts
from dmrelay._results.run import Run, number_of
from dmrelay._units import FloatArray, to_db

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ANGLE_LABEL = "Angle from the array's axis (degrees)"
_PLACE_LABEL = "Place of the site, from the worst to the safest"
_LOWEST_SINR_DB = -40
_BOUND = "No errors (upper bound)"
_NO_LOCK = "No lock"
_SOUNDED = "Model on the\nmeasured channel"
_RECEIVER = "Receiver"
_HARVESTER = "Harvester"
_MARKS = (_BOUND, _NO_LOCK, _RECEIVER, _HARVESTER, style.SECTOR, style.GUARD_ZONE)
# A constellation's cell, in units of its root mean square.
_CELL_WIDTH = 4.8
_CELL_HEIGHT = 6.0
_HALF_BOX = 2.2
_BOX = _HALF_BOX * np.array([-1 - 1j, -1 + 1j, 1 + 1j, 1 - 1j, -1 - 1j])
_CROSS = _HALF_BOX * np.array([-1, 1, np.nan, -1j, 1j])
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def plot_ber(runs: Run | Sequence[Run], ax: "Axes | None" = None) -> "Axes":
    """Measured and modelled BER against angle, of one run or of several.

    Args:
        runs: One run, or several to overlay. The nodes that are marked are the first run's.
        ax: The Matplotlib axes to draw on. By default, new ones.

    Returns:
        The axes.

    >>> settings = dmrelay.SweepSettings(angles_deg="60:120:30", bits=5000)
    >>> dmrelay.plot_ber(dmrelay.sweep(dmrelay.load_scenario(), settings, out="run")).get_title()
    'Simulated array, N = 6, scheme srm'
    """
    if not runs:
        raise InputError("no runs to compare. Give at least one.")
    ax = style.axes_or_new(ax)
    if isinstance(runs, Run):
        draw_ber(ax, runs)
        return ax
    for number, (name, run) in enumerate(named_runs(runs)):
        look = style.curve(number)
        ax.plot(*_model_ber(run, 1e-30), color=look["color"], ls=look.pop("linestyle"), lw=0.8)
        label = f"{style.short(name)} ({run.origin})"
        if not run.record.feasible:
            label += ", INFEASIBLE"
        _draw_counts(ax, run, look | {"ms": 4}, label)
    _frame_ber(ax, runs)
    ax.set_title("Measured (points) and modelled (lines)", size="medium")
    return ax


def named_runs(runs: Sequence[Run]) -> list[tuple[str, Run]]:
    """Each run under its folder's name. If two share one, all go by their paths."""
    names = [run.folder.absolute().name for run in runs]
    if len(set(names)) < len(runs):
        names = [str(run.folder) for run in runs]
    return list(zip(names, runs, strict=True))


def title(run: Run) -> str:
    """Says where the samples came from, so that a plot cannot be taken for something else."""
    scheme = style.short(run.design.scheme)
    array = f"{ORIGINS[run.origin]}, N = {run.scenario.array.elements}, scheme {scheme}"
    marks = {
        run.scenario.waveform.constellation.label: run.scenario.waveform.modulation != "qpsk",
        "adapted": run.settings.adapt,
        "noise added": run.record.on_radios and not run.settings.bench_noise,
        "AN off": not run.settings.artificial_noise,
        "INFEASIBLE": not run.record.feasible,
    }
    return ", ".join([array, *filter(marks.get, marks)])


def draw_ber(axes: "Axes", run: Run) -> None:
    """The three curves: the model, the model on the measured channel, and the counts."""
    floor = ber_floor([run]) / 10
    axes.plot(*_model_ber(run, floor), color=INK, lw=1, label="Model")
    _draw_sounded(axes, run, np.maximum(column(run, "ber_sounded"), floor))
    look = {"color": BLUE, "marker": "o", "ms": 3}
    _draw_counts(axes, run, look, "Measured, 95 % interval")
    _frame_ber(axes, [run])


def draw_polar_ber(axes: "Axes", run: Run) -> None:
    """The radius grows as the BER falls, so the information beam looks like a beam."""
    floor = ber_floor([run])
    reach = -np.log10(floor)
    angles_deg, modelled = _model_ber(run, floor)
    axes.plot(np.radians(angles_deg), -np.log10(modelled), color=INK, lw=1, label="Model")
    ber = column(run, "ber")
    high = column(run, "ber_high")
    angles_rad = np.radians(abscissas(run))
    axes.plot(angles_rad[ber > 0], -np.log10(ber[ber > 0]), "o", ms=3, color=BLUE, label="Measured")
    if (ber == 0).any():
        bound = -np.log10(high[ber == 0])
        axes.plot(angles_rad[ber == 0], bound, "^", ms=5, color=BLUE, label=_BOUND)
    _mark_nodes(axes, run, np.radians)
    decades = range(1, int(reach) + 1, 1 + int(reach) // 5)
    axes.set_yticks(decades, [_power_of_ten(-decade) for decade in decades])
    span_deg = _span_deg([run])
    narrow = axes.figure.bbox.width / axes.figure.dpi <= style.COLUMN_IN
    axes.set_position((0.1, 0.3, 0.8, 0.54))
    if span_deg[0] >= 0 and span_deg[1] <= 180:
        span_deg = (0, 180)
        # Matplotlib leaves room for the whole circle, so a half circle must overflow the figure.
        axes.set_position((0.12, -0.04, 0.76, 1.3) if narrow else (0.12, -0.08, 0.76, 1.24))
    elif np.ptp(span_deg) >= 360:
        span_deg = (-180, 180)
    axes.set(xlim=np.radians(span_deg), ylim=(0, reach))
    axes.grid(alpha=0.3)
    axes.figure.legend(*_entries(axes), loc="lower center", ncols=2 if narrow else 4, frameon=False)
    axes.figure.suptitle(title(run), size="medium")


def draw_sinr(axes: "Axes", run: Run) -> None:
    angles_deg, sinr = model_curve(run, *_span_deg([run]))
    axes.plot(angles_deg, to_db(sinr), color=INK, lw=1, label="Model")
    _draw_sounded(axes, run, column(run, "sinr_sounded_db"))
    measured_db = column(run, "sinr_db")
    axes.plot(abscissas(run), measured_db, "o", ms=3, color=BLUE, label="Measured")
    top_db = np.nanmax([*to_db(sinr), *measured_db, 0.0])
    axes.set(ylim=(_LOWEST_SINR_DB, top_db + 5), ylabel="SINR (dB)")
    _frame_angles(axes, [run])


def draw_constellations(
    axes: "Axes", run: Run, points: Sequence[tuple[str, Point]], columns: int
) -> None:
    """Each point's symbols in a cell of one grid, which costs far less than axes for each."""
    for number, (name, point) in enumerate(points):
        x = _CELL_WIDTH * (number % columns)
        y = -_CELL_HEIGHT * (number // columns)
        for outline, colour in ((_BOX, INK), (_CROSS, "0.85")):
            axes.plot(x + outline.real, y + outline.imag, color=colour, lw=0.7)
        symbols = from_parts(point.signal.constellation if point.signal else [])
        symbols = symbols[np.maximum(abs(symbols.real), abs(symbols.imag)) < _HALF_BOX]
        axes.plot(x + symbols.real, y + symbols.imag, ".", ms=2.5, alpha=0.7, color=BLUE)
        heard = point.status if point.sinr_db is None else f"SINR {point.sinr_db:.1f} dB"
        text = f"{name}\n{where(run, point)}, {heard}"
        axes.text(x, y + _HALF_BOX + 0.15, text, ha="center", va="bottom")
    right = _CELL_WIDTH * (columns - 1)
    bottom = -_CELL_HEIGHT * ((len(points) - 1) // columns)
    axes.set(xlim=(-2.4, right + 2.4), ylim=(bottom - 2.4, 3.6), aspect="equal")
    axes.set_axis_off()


def abscissas(run: Run) -> FloatArray:
    """Each point's angle, or on a site's table its rank."""
    if run.record.rows:
        return np.array([number_of(run, point) for point in run.points], float)
    return column(run, "reported_angle_deg")


def column(run: Run, name: str) -> FloatArray:
    """One attribute of the points, with NaN for None."""
    return np.array([getattr(point, name) for point in run.points], float)


def ber_floor(runs: Sequence[Run]) -> float:
    """Low enough for every count and for the model, as far as the bits could resolve it."""
    resolution = 1 / max(run.settings.bits for run in runs)
    modelled = min(float(np.nanmin(_model_ber(run, resolution)[1], initial=1)) for run in runs)
    counts = [p.ber or p.ber_high or 1.0 for run in runs for p in run.points]
    return min(modelled, *counts, READABLE_BER / 10) / 4


def _model_ber(run: Run, floor: float) -> tuple[FloatArray, FloatArray]:
    angles_deg, sinr = model_curve(run, *_span_deg([run]))
    return angles_deg, np.maximum(run.scenario.waveform.constellation.ber(sinr), floor)


def _draw_counts(axes: "Axes", run: Run, look: dict[str, Any], label: str) -> None:
    """Counts with their intervals. Zero errors is an upper bound, and no lock is a cross."""
    angles_deg = abscissas(run)
    ber, low, high = (column(run, name) for name in ("ber", "ber_low", "ber_high"))
    colour = look["color"]
    counted = ber > 0
    clean = ber == 0
    lost = np.isnan(ber)
    axes.vlines(angles_deg[counted], low[counted], high[counted], lw=1, color=colour)
    axes.plot(angles_deg[counted], ber[counted], ls="none", label=label, **look)
    if clean.any():
        axes.plot(angles_deg[clean], high[clean], "v", ms=5, color=colour, label=_BOUND)
    if lost.any():
        tops = np.full(lost.sum(), 0.8)
        axes.plot(angles_deg[lost], tops, "x", color=colour, label=_NO_LOCK)


def _draw_sounded(axes: "Axes", run: Run, values: FloatArray) -> None:
    axes.plot(abscissas(run), values, "s", mfc="none", mew=0.7, color=PURPLE, label=_SOUNDED)


def _frame_ber(axes: "Axes", runs: Sequence[Run]) -> None:
    axes.axhline(READABLE_BER, color=INK, lw=0.6, ls=":")
    axes.set(yscale="log", ylim=(ber_floor(runs), 1), ylabel="Bit error rate")
    # Mathematical text and minor ticks would double the time that the plot takes.
    axes.yaxis.set_major_formatter(lambda ber, _: _power_of_ten(round(np.log10(ber))))
    axes.minorticks_off()
    _frame_angles(axes, runs)


def _power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(_SUPERSCRIPTS) if exponent else "1"


def _frame_angles(axes: "Axes", runs: Sequence[Run]) -> None:
    if runs[0].record.rows:
        axes.axvline(0, color=GREEN, lw=1.2, label=_RECEIVER)
        axes.set_xlabel(_PLACE_LABEL)
    else:
        _mark_nodes(axes, runs[0], float)
        axes.set(xlim=_span_deg(runs, margin_deg=1), xlabel=_ANGLE_LABEL)
        axes.locator_params(axis="x", steps=[1, 1.5, 3, 6, 10])
    axes.grid(alpha=0.25)
    axes.set_title(title(runs[0]), size="medium", y=1, wrap=True)
    handles, labels = _entries(axes)
    style.add_legend(axes, handles=handles, labels=labels)


def _span_deg(runs: Sequence[Run], margin_deg: float = 0) -> tuple[float, float]:
    angles_deg = [angle for run in runs for angle in run.settings.angles_deg]
    if len(set(angles_deg)) == 1:
        margin_deg = 5
    return min(angles_deg) - margin_deg, max(angles_deg) + margin_deg


def _mark_nodes(axes: "Axes", run: Run, scale: Callable[[float], float]) -> None:
    scenario = run.scenario
    swept_deg = partial(as_swept_deg, run)
    angle = scale(swept_deg(scenario.receiver.angle_deg))
    axes.axvline(angle, color=GREEN, lw=1.2, label=_RECEIVER)
    if scenario.harvester:
        angle = scale(swept_deg(scenario.harvester.angle_deg))
        axes.axvline(angle, color=ORANGE, lw=1.2, ls="-.", label=_HARVESTER)
    style.shade_sectors(axes, scenario, swept_deg, scale)


def _entries(axes: "Axes") -> tuple[list[Any], list[str]]:
    """The legend's curves, then once each the marks that all curves share."""
    handles, labels = axes.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    labels = [label for label in entries if label not in _MARKS]
    labels += [label for label in _MARKS if label in entries]
    return [entries[label] for label in labels], labels
