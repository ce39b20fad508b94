"""The layers of a design's map: the plane around the relay, its nodes, and what must stay empty."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dmrelay._design.coverage import READABLE_BER, readable_sinr
from dmrelay._model.first_slot import both_slots, first_slot
from dmrelay._model.guard import Span, grating_lobes_deg, guard_wedges_deg
from dmrelay._model.model import Model
from dmrelay._model.threats import UNLISTED, named_eavesdroppers
from dmrelay._report import style
from dmrelay._units import FloatArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAKING_BER = 0.2  # a wrong bit in five still leaves over a quarter of each bit's information
_NOISE, _LEAKS, _READABLE = "#f4f4f4", "#c6dbef", "#5b9fd3"  # these darken in grey too
_ALARM = "#b00020"
_MOST_NUMBERED = 12
_RINGS = 100


def _mark(label: str, marker: str, colour: str) -> dict[str, Any]:
    look = {"linestyle": "none", "mec": style.INK, "mew": 0.6, "zorder": 4}
    return {"label": label, "marker": marker, "color": colour, **look}


_RELAY, _SOURCE = _mark("Relay", "s", style.INK), _mark("Source", "D", "white")
RECEIVER, HARVESTER = _mark("Receiver", "o", style.GREEN), _mark("Harvester", "^", style.ORANGE)


def draw_zones(ax: "Axes", model: Model, radius_m: float) -> None:
    """Colour each place by the BER that an eavesdropper would have there."""
    scenario = model.scenario
    leaking_sinr = float(scenario.waveform.constellation.sinr_for(_LEAKING_BER))
    readable, leaking = (f"{100 * ber:g} %" for ber in (READABLE_BER, _LEAKING_BER))
    zones = [
        (readable_sinr(scenario), _READABLE, f"Readable: BER under {readable}"),
        (leaking_sinr, _LEAKS, f"Leaks: BER {readable} to {leaking}"),
    ]
    for number, span_deg in enumerate(known_spans_deg(model)):
        angles_deg = _angles_deg(model, span_deg)
        if scenario.first_hop:  # the source has a zone of its own, which no ray's reach describes
            x, y, sinr = _sinr_over_plane(model, angles_deg, radius_m)
            levels = np.log1p([leaking_sinr, readable_sinr(scenario), 1e300])
            ax.contourf(x, y, np.log1p(sinr), levels, colors=[_LEAKS, _READABLE], zorder=1.1)
        for depth, (sinr_needed, colour, label) in enumerate(zones):
            outline = _xy([*angles_deg, 0], [*reach_m(model, angles_deg, sinr_needed, radius_m), 0])
            _fill(ax, outline, "" if number else label, color=colour, lw=0, zorder=1.2 - depth / 5)
        label = "" if number else f"Garbled: BER over {leaking}"
        _fill(ax, _wedge(span_deg, radius_m), label, fc=_NOISE, ec="0.7", lw=0.6, zorder=0.9)


def draw_rates(ax: "Axes", model: Model, radius_m: float) -> None:
    """Colour each place by the secrecy rate against one eavesdropper there."""
    from matplotlib.ticker import MaxNLocator

    capacity = np.log2(1 + model.sinr(model.scenario.receiver)) / 2
    levels = MaxNLocator(14, steps=[1, 2, 2.5, 5, 10]).tick_values(0, max(capacity, 0.01))
    filled = None
    for span_deg in known_spans_deg(model):
        x, y, sinr = _sinr_over_plane(model, _angles_deg(model, span_deg), radius_m)
        rates = capacity - np.log2(1 + sinr) / 2
        filled = ax.contourf(x, y, rates, levels, cmap="YlGnBu_r", extend="min")
        filled.set_cmap(filled.get_cmap().with_extremes(under=_ALARM))
    if filled:
        ax.figure.colorbar(filled, ax=ax, label="Secrecy rate (bit/s/Hz)", shrink=0.9)
        _fill(ax, np.zeros((2, 1)), "No secrecy", color=_ALARM, lw=0)


def draw_unknown(ax: "Axes", model: Model, radius_m: float) -> None:
    """Hatch the directions that a measured table lacks."""
    spans_deg = known_spans_deg(model) or [(0.0, 0.0)]
    starts_deg = [*(first for first, _ in spans_deg[1:]), spans_deg[0][0] + 360]
    label = "Unknown: not in the table"
    for (_, first), last in zip(spans_deg, starts_deg, strict=True):
        if last > first + 1e-6:
            _fill(ax, _wedge((first, last), radius_m), label, fc="none", ec="0.7", hatch="xxx")
            label = ""


def draw_guard(ax: "Axes", model: Model, radius_m: float) -> None:
    """Hatch what must stay empty, and show the directions that the guard zone does not close."""
    scenario, look = model.scenario, {"fc": "none", "ec": style.INK, "lw": 0.8, "zorder": 2}
    if not (guard := scenario.guard):
        return
    names = [("Keep empty: guard zone", "//"), ("Keep empty: mirror zone", "\\\\")]
    for span_deg, (label, hatch) in zip(guard_wedges_deg(scenario), names, strict=False):
        _fill(ax, _wedge(span_deg, radius_m), label, hatch=hatch, **look)
    discs = {"relay": (0.0, 0.0, guard.nearest_m)}
    if scenario.first_hop and scenario.first_hop.clear_m:
        source = scenario.source
        discs["source"] = source.angle_deg, source.distance_m, scenario.first_hop.clear_m
    for name, (angle_deg, distance_m, clear_m) in discs.items():
        if clear_m:
            outline = _wedge((0, 360), clear_m) + _xy([angle_deg], distance_m)
            _fill(ax, outline, f"Keep empty: near {name}", hatch="..", **look)
    if lobes_deg := grating_lobes_deg(scenario):
        _draw_rays(ax, lobes_deg, radius_m, "--", color=style.INK, label="Keep empty: grating lobe")


def draw_nodes(ax: "Axes", model: Model, radius_m: float) -> None:
    """Mark each node, and where an eavesdropper can read the message."""
    scenario = model.scenario
    ax.plot(0, 0, **_RELAY)
    for node, look in (
        (scenario.source, _SOURCE),
        (scenario.receiver, RECEIVER),
        (scenario.harvester, HARVESTER),
    ):
        if node and node.distance_m <= radius_m:
            ax.plot(*_xy(node.angle_deg, node.distance_m), **look)
    numbered = 1 < len(scenario.eavesdroppers) <= _MOST_NUMBERED
    for number, node in enumerate(scenario.eavesdroppers, 1):
        look = _mark("Eavesdropper" if number == 1 else "", "X", style.VERMILION)
        look.update(linestyle="-", lw=2, markevery=[16])
        ax.plot(*_xy(np.linspace(*node.span_deg, 33), node.distance_m), **look)
        if numbered:
            place, outward = _xy(node.angle_deg, node.distance_m), _xy(node.angle_deg, 9.0)
            centred: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 5}
            ax.annotate(str(number), (*place,), (*outward,), textcoords="offset points", **centred)
    peaks = [(name, model.worst_angle(node)) for name, node in named_eavesdroppers(scenario)]
    readers = [(name, peak) for name, peak in peaks if peak.sinr >= readable_sinr(scenario)]
    if listed := [peak for name, peak in readers if name != UNLISTED]:
        places = _xy([peak.angle_deg for peak in listed], [peak.distance_m for peak in listed])
        ax.plot(*places, "o", ms=12, mfc="none", mec=_ALARM, mew=1.5, label="Can read it here")
    if open_deg := [peak.angle_deg for name, peak in readers if name == UNLISTED]:
        _draw_rays(ax, open_deg, radius_m, ":", color=_ALARM, label="Can read it this way")


def reach_m(model: Model, angles_deg: FloatArray, sinr: float, limit_m: float) -> FloatArray:
    """How far from the relay its signal has at least this SINR at each angle, up to `limit_m`.

    Distance weakens the message and the AN alike, so only the thermal noise gains on them:
    g message / (g interference + noise) >= sinr  iff  g >= sinr noise / surplus.
    """
    scenario, powers = model.scenario, model.powers_at(angles_deg, limit_m)
    surplus_mw = powers.message_mw - sinr * powers.interference_mw
    share = np.clip(surplus_mw / (sinr * scenario.power.noise_mw), 0, 1)
    exponent = scenario.path_loss.exponent
    return np.asarray(limit_m * (share ** (1 / exponent) if exponent else share == 1), float)


def known_spans_deg(model: Model) -> list[Span]:
    """The ranges of angle that a measured table covers, or else the whole circle."""
    table = model.scenario.array.response
    return [(a, b) for a, b in table.spans_deg if b > a] if table else [(-180.0, 180.0)]


def grid_deg(model: Model, span_deg: Span) -> FloatArray:
    return np.linspace(*span_deg, np.clip(32 * model.scenario.array.elements, 1441, 8001))


def _angles_deg(model: Model, span_deg: Span) -> FloatArray:
    """A grid that never steps over the receiver, or over a narrow peak of an eavesdropper's."""
    scenario, (first_deg, last_deg) = model.scenario, span_deg
    peaks_deg = [model.sinr_peaks(node)[0] for _, node in named_eavesdroppers(scenario)]
    exact_deg = np.concatenate([[scenario.receiver.angle_deg], *peaks_deg])
    exact_deg = first_deg + (np.append(exact_deg, -exact_deg) - first_deg) % 360  # and mirrored
    return np.union1d(grid_deg(model, span_deg), exact_deg[exact_deg <= last_deg])


def _sinr_over_plane(
    model: Model, angles_deg: FloatArray, radius_m: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """x, y and the SINR over both slots, on rings around the relay."""
    scenario, powers = model.scenario, model.powers_at(angles_deg, radius_m)
    shares = np.linspace(0.1 / _RINGS, 1, _RINGS)[:, None]
    noise_mw = scenario.power.noise_mw * shares**scenario.path_loss.exponent
    rest_mw = powers.forwarded_noise_mw + powers.an_mw + noise_mw
    first = first_slot(scenario, angles_deg, radius_m * shares)
    sinr = both_slots(*first, powers.message_mw / rest_mw, powers.jamming_mw / rest_mw)
    x, y = _xy(angles_deg[None], radius_m * shares)
    return x, y, sinr


def _wedge(span_deg: Span, radius_m: float) -> FloatArray:
    rim = _xy(np.linspace(*span_deg, 181), radius_m)
    return rim if span_deg[1] - span_deg[0] > 359.99 else np.append(rim, [[0], [0]], axis=1)


def _draw_rays(
    ax: "Axes", angles_deg: list[float], radius_m: float, line: str, **look: Any
) -> None:
    rays = _xy(np.repeat(angles_deg, 3), np.tile([0, radius_m, np.nan], len(angles_deg)))
    ax.plot(*rays, line, lw=1.5, zorder=3, **look)


def _fill(ax: "Axes", outline: FloatArray, label: str, **look: Any) -> None:
    """`ax.fill` takes a tenth of a second to find the limits, which the map sets itself."""
    from matplotlib.patches import Polygon

    ax.add_artist(Polygon(outline.T, label=label, **look))


def _xy(angles_deg: Any, distances_m: Any) -> FloatArray:
    angles_rad = np.radians(angles_deg)
    return np.asarray(np.array([np.cos(angles_rad), np.sin(angles_rad)]) * distances_m)
