"""The plots of a run. Each draws on axes that it is given, so the live view shares them."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dmrelay._design.readable import READABLE_BER
from dmrelay._experiment.beam import as_swept_deg, fine_angles_deg
from dmrelay._experiment.point import Point, from_parts
from dmrelay._experiment.run import Run
from dmrelay._report.style import BLUE, GREEN, INK, ORANGE, PURPLE, VERMILION
from dmrelay._units import FloatArray, to_db

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ANGLE_LABEL = "Angle from the array's axis (degrees)"
_LOWEST_SINR_DB = -40
_NODES = _RECEIVER, _HARVESTER, _SECTOR = "Receiver", "Harvester", "Eavesdropper's sector"


def draw_ber(axes: "Axes", run: Run) -> None:
    """The three curves: the ideal model, the model on the sounded channel, the measurement."""
    floor = ber_floor([run])
    angles_deg, sinr = model_curve(run)
    axes.plot(
        angles_deg,
        np.maximum(run.scenario.waveform.constellation.ber(sinr), floor / 10),
        color=INK,
        lw=1,
        label="Model",
    )
    sounded = np.maximum(column(run.points, "ber_sounded"), floor / 10)
    _draw_sounded(axes, run, sounded)
    draw_counts(axes, run.points, BLUE, "Measured, 95 % interval", "No errors: upper bound")
    frame_ber(axes, [run])


def draw_counts(
    axes: "Axes", points: Sequence[Point], colour: str, label: str, bound_label: str | None = None
) -> None:
    """Counts with their intervals. Zero errors is an upper bound, and no lock is a cross."""
    names = ("reported_angle_deg", "ber", "ber_low", "ber_high")
    angles_deg, ber, low, high = (column(points, name) for name in names)
    counted, clean, lost = ber > 0, ber == 0, np.isnan(ber)
    spread = [(ber - low)[counted], (high - ber)[counted]]
    axes.errorbar(
        angles_deg[counted], ber[counted], spread, fmt="o", ms=3, lw=1, color=colour, label=label
    )
    if clean.any():
        axes.plot(angles_deg[clean], high[clean], "v", ms=5, color=colour, label=bound_label)
    if lost.any():
        axes.plot(angles_deg[lost], np.full(lost.sum(), 0.8), "x", color=colour, label="No lock")


def frame_ber(axes: "Axes", runs: Sequence[Run]) -> None:
    axes.axhline(READABLE_BER, color=INK, lw=0.6, ls=":")
    axes.set(yscale="log", ylim=(ber_floor(runs), 1), ylabel="Bit error rate")
    _frame_angles(axes, runs)


def draw_polar_ber(axes: "Axes", run: Run) -> None:
    """The radius grows as the BER falls, so the information beam looks like a beam."""
    reach = -np.log10(ber_floor([run]))
    angles_deg, sinr = model_curve(run)
    depth = -np.log10(np.maximum(run.scenario.waveform.constellation.ber(sinr), 10**-reach))
    axes.plot(np.radians(angles_deg), depth, color=INK, lw=1, label="Model")
    ber, high = column(run.points, "ber"), column(run.points, "ber_high")
    angles_rad = np.radians(column(run.points, "reported_angle_deg"))
    axes.plot(angles_rad[ber > 0], -np.log10(ber[ber > 0]), "o", ms=3, color=BLUE, label="Measured")
    if (ber == 0).any():
        bound = -np.log10(high[ber == 0])
        axes.plot(angles_rad[ber == 0], bound, "^", ms=5, color=BLUE, label="No errors: bound")
    _mark_nodes(axes, run, np.radians)
    decades = range(1, int(reach) + 1)
    axes.set_yticks(decades, [f"1e-{decade}" for decade in decades])
    upper_half = angles_deg[0] >= 0 and angles_deg[-1] <= 180
    span_deg = (0, 180) if upper_half else _span_deg([run], margin_deg=0)
    span_deg = span_deg if span_deg[1] - span_deg[0] < 360 else (-180, 180)
    axes.set(xlim=np.radians(span_deg), ylim=(0, reach))
    axes.grid(alpha=0.3)
    # Matplotlib leaves room for the whole circle, so a half circle must overflow the figure.
    axes.set_position((0.1, -0.16, 0.8, 1.36) if upper_half else (0.1, 0.2, 0.8, 0.66))
    _legend(axes)


def draw_sinr(axes: "Axes", run: Run) -> None:
    angles_deg, sinr = model_curve(run)
    axes.plot(angles_deg, to_db(sinr), color=INK, lw=1, label="Model")
    _draw_sounded(axes, run, column(run.points, "sinr_sounded_db"))
    measured = column(run.points, "reported_angle_deg"), column(run.points, "sinr_db")
    axes.plot(*measured, "o", ms=3, color=BLUE, label="Measured")
    top_db = np.nanmax([to_db(sinr.max()), *measured[1], 0.0])
    axes.set(ylim=(_LOWEST_SINR_DB, top_db + 5), ylabel="SINR (dB)")
    _frame_angles(axes, [run])


def draw_patterns(axes: "Axes", run: Run) -> None:
    """The design's powers at the receiver's distance."""
    angles_deg = _model_angles_deg(run)
    powers = run.model.powers_at(angles_deg)
    axes.plot(angles_deg, to_db(powers.message_mw), color=BLUE, label="Message")
    axes.plot(angles_deg, to_db(powers.an_mw), color=PURPLE, label="Artificial noise")
    noise_dbm = to_db(run.probe_noise_mw)
    axes.axhline(noise_dbm, color=INK, lw=0.8, ls="--", label="Noise at the probe")
    top_dbm = max(to_db(powers.total_mw.max()), noise_dbm)
    axes.set(ylim=(min(noise_dbm - 10, top_dbm - 45), top_dbm + 5), ylabel="Modelled power (dBm)")
    _frame_angles(axes, [run])


def draw_constellation(axes: "Axes", point: Point, name: str) -> None:
    title = f"{name} {point.angle_deg:g}°\n"
    if point.signal:
        symbols = from_parts(point.signal.constellation)
        axes.plot(symbols.real, symbols.imag, ".", ms=2.5, alpha=0.7, color=BLUE)
    axes.set_title(title + (f"SINR {point.sinr_db:.1f} dB" if point.signal else "no lock"), size=10)
    axes.set(xlim=(-2.2, 2.2), ylim=(-2.2, 2.2), aspect="equal", xticks=[0], yticks=[0])
    axes.tick_params(length=0, labelbottom=False, labelleft=False)
    axes.grid(alpha=0.4)


def model_curve(run: Run) -> tuple[FloatArray, FloatArray]:
    angles_deg = _model_angles_deg(run)
    return angles_deg, run.model.powers_at(angles_deg).sinr(run.probe_noise_mw)


def column(points: Sequence[Point], name: str) -> FloatArray:
    """One attribute of the points by ascending angle, with NaN for None."""
    ordered = sorted(points, key=lambda point: point.reported_angle_deg)
    return np.array([getattr(point, name) for point in ordered], dtype=float)


def ber_floor(runs: Sequence[Run]) -> float:
    """Low enough for every count and for the model, as far as the bits could resolve it."""
    resolution = 1 / max(run.settings.bits for run in runs)
    modelled = min(
        float(run.scenario.waveform.constellation.ber(model_curve(run)[1].max())) for run in runs
    )
    counts = [p.ber or p.ber_high or 1.0 for run in runs for p in run.points]
    return min(max(modelled, resolution), *counts, READABLE_BER) / 4


def _model_angles_deg(run: Run) -> FloatArray:
    ends_deg, table = np.array(_span_deg([run], margin_deg=0)), run.scenario.array.response
    return fine_angles_deg(run, *(ends_deg.clip(*table.angles_deg[[0, -1]]) if table else ends_deg))


def _draw_sounded(axes: "Axes", run: Run, values: FloatArray) -> None:
    angles_deg = column(run.points, "reported_angle_deg")
    style: dict[str, Any] = {"ms": 6.5, "mfc": "none", "mew": 0.7, "color": PURPLE}
    axes.plot(angles_deg, values, "s", label="Model on the sounded channel", **style)


def _frame_angles(axes: "Axes", runs: Sequence[Run]) -> None:
    _mark_nodes(axes, runs[0], float)
    axes.set(xlim=_span_deg(runs, margin_deg=1), xlabel=_ANGLE_LABEL)
    axes.locator_params(axis="x", steps=[1, 1.5, 3, 6, 10])
    axes.grid(alpha=0.25)
    _legend(axes)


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
    for number, spy in enumerate(scenario.eavesdroppers):
        centre_deg = as_swept_deg(run, spy.angle_deg)
        edges = (scale(centre_deg + side * spy.max_error_deg) for side in (-1, 1))
        label = None if number else _SECTOR
        axes.axvspan(
            *edges, color=VERMILION, alpha=0.4 if not spy.max_error_deg else 0.13, label=label
        )


def _legend(axes: "Axes") -> None:
    """Curves, then nodes, below the plot."""
    entries = zip(*axes.get_legend_handles_labels(), strict=True)
    handles, labels = zip(*sorted(entries, key=lambda entry: entry[1] in _NODES), strict=True)
    axes.figure.legend(
        handles, labels, loc="outside lower center", ncols=4, frameon=False, fontsize=8.5
    )
