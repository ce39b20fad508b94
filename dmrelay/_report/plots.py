"""The plots of a run. Each draws on axes that it is given, so the live view shares them."""

from collections.abc import Callable, Sequence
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
    for number, (run, name) in enumerate(zip(runs, run_names(runs), strict=True)):
        look = style.curve(number)
        line = {"color": look["color"], "linestyle": look.pop("linestyle"), "lw": 0.8}
        ax.plot(*_model_ber(run, 1e-30), **line)
        label = f"{style.short(name)} ({run.origin}){'' if run.record.feasible else ', INFEASIBLE'}"
        _draw_counts(ax, run, look | {"ms": 4}, label)
    _frame_ber(ax, runs)
    ax.set_title("Measured (points) and modelled (lines)", size="medium")
    return ax


def run_names(runs: Sequence[Run]) -> list[str]:
    """Each folder's name, or its path where two share one."""
    names = [run.folder.absolute().name for run in runs]
    return [n if names.count(n) == 1 else str(r.folder) for r, n in zip(runs, names, strict=True)]


def title(run: Run) -> str:
    """Says where the samples came from, so that a plot cannot be taken for something else."""
    parts = [ORIGINS[run.origin], f"N = {run.scenario.array.elements}"]
    parts += [f"scheme {style.short(run.design.scheme)}"]
    marks = {
        run.scenario.waveform.constellation.label: run.scenario.waveform.modulation != "qpsk",
        "adapted": run.settings.adapt,
        "noise added": run.record.on_radios and not run.settings.bench_noise,
        "AN off": not run.settings.artificial_noise,
        "INFEASIBLE": not run.record.feasible,
    }
    return ", ".join([*parts, *(mark for mark, holds in marks.items() if holds)])


def draw_ber(axes: "Axes", run: Run) -> None:
    """The three curves: the model, the model on the measured channel, and the counts."""
    floor = ber_floor([run]) / 10
    axes.plot(*_model_ber(run, floor), color=INK, lw=1, label="Model")
    _draw_sounded(axes, run, np.maximum(column(run, "ber_sounded"), floor))
    look = {"color": BLUE, "marker": "o", "ms": 3}
    _draw_counts(axes, run, look, "Measured, 95 % interval")
    _frame_ber(axes, [run])
    _entitle(axes, run)


def draw_polar_ber(axes: "Axes", run: Run) -> None:
    """The radius grows as the BER falls, so the information beam looks like a beam."""
    floor = ber_floor([run])
    reach = -np.log10(floor)
    angles_deg, modelled = _model_ber(run, floor)
    axes.plot(np.radians(angles_deg), -np.log10(modelled), color=INK, lw=1, label="Model")
    ber = column(run, "ber")
    high = column(run, "ber_high")
    angles_rad = np.radians(column(run, "reported_angle_deg"))
    axes.plot(angles_rad[ber > 0], -np.log10(ber[ber > 0]), "o", ms=3, color=BLUE, label="Measured")
    if (ber == 0).any():
        bound = -np.log10(high[ber == 0])
        axes.plot(angles_rad[ber == 0], bound, "^", ms=5, color=BLUE, label=_BOUND)
    _mark_nodes(axes, run, np.radians)
    decades = range(1, int(reach) + 1, 1 + int(reach) // 5)
    axes.set_yticks(decades, [_power_of_ten(-decade) for decade in decades])
    upper_half = angles_deg[0] >= 0 and angles_deg[-1] <= 180
    span_deg = (0, 180) if upper_half else _span_deg([run], margin_deg=0)
    span_deg = span_deg if span_deg[1] - span_deg[0] < 360 else (-180, 180)
    axes.set(xlim=np.radians(span_deg), ylim=(0, reach))
    axes.grid(alpha=0.3)
    # Matplotlib leaves room for the whole circle, so a half circle must overflow the figure.
    narrow = axes.figure.bbox.width / axes.figure.dpi <= style.COLUMN_IN
    half_circle = (0.12, -0.04, 0.76, 1.3) if narrow else (0.12, -0.08, 0.76, 1.24)
    axes.set_position(half_circle if upper_half else (0.1, 0.3, 0.8, 0.54))
    axes.figure.legend(*_entries(axes), loc="lower center", ncols=2 if narrow else 4, frameon=False)
    axes.figure.suptitle(title(run), size="medium")


def draw_sinr(axes: "Axes", run: Run) -> None:
    angles_deg, sinr = model_curve(run, *_span_deg([run], margin_deg=0))
    axes.plot(angles_deg, to_db(sinr), color=INK, lw=1, label="Model")
    _draw_sounded(axes, run, column(run, "sinr_sounded_db"))
    measured = column(run, "reported_angle_deg"), column(run, "sinr_db")
    axes.plot(*measured, "o", ms=3, color=BLUE, label="Measured")
    top_db = np.nanmax([*to_db(sinr), *measured[1], 0.0])
    axes.set(ylim=(_LOWEST_SINR_DB, top_db + 5), ylabel="SINR (dB)")
    _frame_angles(axes, [run])
    _entitle(axes, run)


def draw_constellations(
    axes: "Axes", run: Run, points: Sequence[tuple[str, Point]], columns: int
) -> None:
    """Each point's symbols in a cell of one grid, which costs far less than axes for each."""
    half = 2.2
    pitch = (4.8, 6.0)
    for number, (name, point) in enumerate(points):
        x = pitch[0] * (number % columns)
        y = -pitch[1] * (number // columns)
        box = half * np.array([-1 - 1j, -1 + 1j, 1 + 1j, 1 - 1j, -1 - 1j])
        cross = half * np.array([-1, 1, np.nan, -1j, 1j])
        for outline, colour in ((box, INK), (cross, "0.85")):
            axes.plot(x + outline.real, y + outline.imag, color=colour, lw=0.7)
        symbols = from_parts(point.signal.constellation if point.signal else [])
        symbols = symbols[np.maximum(abs(symbols.real), abs(symbols.imag)) < half]
        axes.plot(x + symbols.real, y + symbols.imag, ".", ms=2.5, alpha=0.7, color=BLUE)
        heard = point.status if point.sinr_db is None else f"SINR {point.sinr_db:.1f} dB"
        text = f"{name}\n{where(run, point)}, {heard}"
        axes.text(x, y + half + 0.15, text, ha="center", va="bottom")
    right = pitch[0] * (columns - 1)
    bottom = -pitch[1] * ((len(points) - 1) // columns)
    axes.set(xlim=(-2.4, right + 2.4), ylim=(bottom - 2.4, 3.6), aspect="equal")
    axes.set_axis_off()


def column(run: Run, name: str) -> FloatArray:
    """One attribute of the points, with NaN for None. A table's rank stands in for the angle."""
    if run.record.rows and name == "reported_angle_deg":
        return np.array([number_of(run, point) for point in run.points], dtype=float)
    return np.array([getattr(point, name) for point in run.points], dtype=float)


def ber_floor(runs: Sequence[Run]) -> float:
    """Low enough for every count and for the model, as far as the bits could resolve it."""
    resolution = 1 / max(run.settings.bits for run in runs)
    modelled = min(float(np.nanmin(_model_ber(run, resolution)[1], initial=1)) for run in runs)
    counts = [p.ber or p.ber_high or 1.0 for run in runs for p in run.points]
    return min(modelled, *counts, READABLE_BER / 10) / 4


def _model_ber(run: Run, floor: float) -> tuple[FloatArray, FloatArray]:
    angles_deg, sinr = model_curve(run, *_span_deg([run], margin_deg=0))
    return angles_deg, np.maximum(run.scenario.waveform.constellation.ber(sinr), floor)


def _draw_counts(axes: "Axes", run: Run, look: dict[str, Any], label: str) -> None:
    """Counts with their intervals. Zero errors is an upper bound, and no lock is a cross."""
    names = ("reported_angle_deg", "ber", "ber_low", "ber_high")
    angles_deg, ber, low, high = (column(run, name) for name in names)
    counted = ber > 0
    clean = ber == 0
    lost = np.isnan(ber)
    bars = np.array([low, high, np.full_like(low, np.nan)]).T[counted].ravel()
    axes.plot(angles_deg[counted].repeat(3), bars, lw=1, color=look["color"])
    axes.plot(angles_deg[counted], ber[counted], ls="none", label=label, **look)
    if clean.any():
        axes.plot(angles_deg[clean], high[clean], "v", ms=5, color=look["color"], label=_BOUND)
    if lost.any():
        tops = np.full(lost.sum(), 0.8)
        axes.plot(angles_deg[lost], tops, "x", color=look["color"], label=_NO_LOCK)


def _draw_sounded(axes: "Axes", run: Run, values: FloatArray) -> None:
    angles_deg = column(run, "reported_angle_deg")
    look: dict[str, Any] = {"mfc": "none", "mew": 0.7, "color": PURPLE}
    axes.plot(angles_deg, values, "s", label=_SOUNDED, **look)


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
    handles, labels = _entries(axes)
    style.add_legend(axes, handles=handles, labels=labels)


def _entitle(axes: "Axes", run: Run) -> None:
    axes.set_title(title(run), size="medium", y=1, wrap=True)


def _span_deg(runs: Sequence[Run], margin_deg: float) -> tuple[float, float]:
    angles_deg = [angle for run in runs for angle in run.settings.angles_deg]
    margin_deg = margin_deg if len(set(angles_deg)) > 1 else 5
    return min(angles_deg) - margin_deg, max(angles_deg) + margin_deg


def _mark_nodes(axes: "Axes", run: Run, scale: Callable[[float], float]) -> None:
    scenario = run.scenario
    axes.axvline(
        scale(as_swept_deg(run, scenario.receiver.angle_deg)), color=GREEN, lw=1.2, label=_RECEIVER
    )
    if scenario.harvester:
        angle = scale(as_swept_deg(run, scenario.harvester.angle_deg))
        axes.axvline(angle, color=ORANGE, lw=1.2, ls="-.", label=_HARVESTER)
    style.shade_sectors(axes, scenario, lambda angle_deg: as_swept_deg(run, angle_deg), scale)


def _entries(axes: "Axes") -> tuple[list[Any], list[str]]:
    """The legend's curves, then once each the marks that all curves share."""
    handles, labels = axes.get_legend_handles_labels()
    last = {label: number for number, label in enumerate(labels)}
    order = [number for number, label in enumerate(labels) if label not in _MARKS]
    order += [last[label] for label in _MARKS if label in last]
    return [handles[number] for number in order], [labels[number] for number in order]
