"""The layers of a design's map: the plane around the relay, its nodes, and what must stay empty."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dmrelay._design.coverage import READABLE_BER, coverage_of, empty_radius_m, readable_sinr
from dmrelay._model.eavesdropping import overheard
from dmrelay._model.guard import Span, grating_lobes_deg, guard_wedges_deg, without
from dmrelay._model.model import Model, secrecy_margin
from dmrelay._model.threats import Threat, threats
from dmrelay._model.transmission import Powers
from dmrelay._report import style
from dmrelay._scenario.places import Place, Places
from dmrelay._units import FloatArray, to_db

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAKING_BER = 0.2  # a wrong bit in five still leaves over a quarter of each bit's information
# These three darken in grey too.
_GARBLED = "#f4f4f4"
_LEAKS = "#c6dbef"
_READABLE = "#5b9fd3"
ALARM = "#b00020"
RATE_COLOURS = "YlGnBu_r"
RATE_LABEL = "Secrecy rate (bit/s/Hz)"
_MOST_NUMBERED = 12
_RINGS = 64  # the SINR is smooth in range, so the contours interpolate well between these
_LEAST_ANGLES = 721
_MOST_ANGLES = 2881  # about one for each pixel of the map's rim
_MARKS = {
    "relay": ("s", style.INK),
    "array": ("s", style.INK),
    "source": ("D", "white"),
    "receiver": ("o", style.GREEN),
    "harvester": ("^", style.ORANGE),
    "eavesdropper": ("X", style.VERMILION),
}


def mark(role: str) -> dict[str, Any]:
    """How a node of this role is drawn."""
    marker, colour = _MARKS[role]
    look = {"linestyle": "none", "mec": style.INK, "mew": 0.6, "zorder": 4}
    return {"label": role.capitalize(), "marker": marker, "color": colour, **look}


def draw_zones(ax: "Axes", model: Model, radius_m: float) -> None:
    """Colour each place by the BER that an eavesdropper would have there."""
    scenario = model.scenario
    leaking_sinr = float(scenario.waveform.constellation.sinr_for(_LEAKING_BER))
    levels_db = [to_db(leaking_sinr), to_db(readable_sinr(scenario)), 1000]
    readable = f"{100 * READABLE_BER:g} %"
    leaking = f"{100 * _LEAKING_BER:g} %"
    _add_to_legend(ax, f"Readable: BER under {readable}", color=_READABLE)
    _add_to_legend(ax, f"Leaks: BER {readable} to {leaking}", color=_LEAKS)
    _add_to_legend(ax, f"Garbled: BER over {leaking}", fc=_GARBLED, ec="0.7", lw=0.6)
    for span_deg in known_spans_deg(model):
        _fill(ax, _wedge(span_deg, radius_m), "", fc=_GARBLED, ec="0.7", lw=0.6, zorder=0.9)
        x, y, sinr = _sinr_over_plane(model, span_deg, radius_m)
        ax.contourf(x, y, to_db(sinr), levels_db, colors=[_LEAKS, _READABLE], antialiased=True)


def draw_rates(ax: "Axes", model: Model, radius_m: float) -> None:
    """Colour each place by the secrecy rate against one eavesdropper there."""
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    capacity = secrecy_margin(model.scenario, model.receiver_sinr, 0.0)
    levels = MaxNLocator(14, steps=[1, 2, 2.5, 5, 10]).tick_values(0, max(capacity, 0.01))
    colours = colormaps[RATE_COLOURS].with_extremes(under=ALARM)
    filled = None
    for span_deg in known_spans_deg(model):
        x, y, sinr = _sinr_over_plane(model, span_deg, radius_m)
        rates = secrecy_margin(model.scenario, np.asarray(model.receiver_sinr), sinr)
        filled = ax.contourf(x, y, rates, levels, cmap=colours, extend="min")
    if filled:
        add_colour_bar(ax, filled)
        _add_to_legend(ax, "No secrecy", color=ALARM)


def add_colour_bar(ax: "Axes", coloured: Any) -> None:
    """The scale of rates, which stays beside the map however wide the legend is."""
    ax.figure.colorbar(coloured, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=RATE_LABEL)


def draw_unknown(ax: "Axes", model: Model, radius_m: float) -> None:
    """Hatch the directions that a measured table lacks."""
    label = "Unknown: not in the table"
    for span_deg in without([(-180, 180)], known_spans_deg(model)):
        _fill(ax, _wedge(span_deg, radius_m), label, fc="none", ec="0.7", hatch="xxx")
        label = ""


def draw_guard(ax: "Axes", model: Model, radius_m: float) -> None:
    """Mark what must stay empty, and show the directions that the guard zone does not close."""
    scenario = model.scenario
    if not scenario.guard:
        return
    look = {"fc": "none", "ec": style.INK, "lw": 0.8, "zorder": 2}
    names = [("guard zone", "//"), ("mirror zone", "\\\\")]
    for span_deg, (name, hatch) in zip(guard_wedges_deg(scenario), names, strict=False):
        _fill(ax, _wedge(span_deg, radius_m), f"Keep empty: {name}", hatch=hatch, **look)
    discs = [("relay", Place(0, 0), empty_radius_m(scenario))]
    if scenario.site:
        discs.append(("receiver", scenario.receiver.place, scenario.guard.radius_m))
    if scenario.first_hop and scenario.source:
        discs.append(("source", scenario.source.place, scenario.first_hop.clear_m))
    for name, centre, clear_m in discs:
        if clear_m:
            disc = _xy([centre.angle_deg], centre.distance_m) + _wedge((0, 360), clear_m)
            _fill(ax, disc, f"Keep empty: near {name}", **look | {"fc": (1, 1, 1, 0.4), "ls": "--"})
    lobes_deg = grating_lobes_deg(scenario)
    _draw_rays(ax, lobes_deg, radius_m, ls="--", color=style.INK, label="Keep empty: grating lobe")


def draw_nodes(ax: "Axes", model: Model, radius_m: float) -> None:
    """Mark each node, and where an eavesdropper can read the message."""
    scenario = model.scenario
    ax.plot(0, 0, **mark("relay" if scenario.source else "array"))
    for _, role, node in scenario.nodes:
        if role != "eavesdropper" and node.distance_m <= radius_m:
            ax.plot(*_xy(node.angle_deg, node.distance_m), **mark(role))
    look = mark("eavesdropper")
    look.update(linestyle="-", lw=2, markevery=[16])
    for number, sector in enumerate(scenario.eavesdroppers, 1):
        ax.plot(*_xy(np.linspace(*sector.span_deg, 33), sector.distance_m), **look)
        look["label"] = ""
        if 1 < len(scenario.eavesdroppers) <= _MOST_NUMBERED:
            ax.annotate(
                str(number),
                xy=tuple(_xy(sector.angle_deg, sector.distance_m)),
                xytext=tuple(_xy(sector.angle_deg, 9.0)),
                textcoords="offset points",
                ha="center",
                va="center",
                zorder=5,
            )
    readers = coverage_of(model).readers
    located = [_xy(each.angle_deg, each.distance_m) for each in readers if each.distance_m]
    if located:
        ring: dict[str, Any] = {"ms": 12, "mfc": "none", "mec": ALARM, "mew": 1.5}
        ax.plot(*np.transpose(located), "o", label="Can read uncoded data", **ring)
    open_deg = [each.angle_deg for each in readers if not each.distance_m]
    _draw_rays(ax, open_deg, radius_m, ls=":", color=ALARM, label="Can read it this way")


def known_spans_deg(model: Model) -> list[Span]:
    """The ranges of angle that a measured table covers, or else the whole circle."""
    table = model.scenario.array.response
    return [(a, b) for a, b in table.spans_deg if b > a] if table else [(-180.0, 180.0)]


def grid_deg(model: Model, span_deg: Span) -> FloatArray:
    """Angles that never step over the receiver, or over a narrow peak of an eavesdropper's."""
    scenario = model.scenario
    first_deg, last_deg = span_deg
    count = np.clip(32 * scenario.array.elements, _LEAST_ANGLES, _MOST_ANGLES)
    peaks_deg = [model.peaks(threat).places.angles_deg for threat in threats(scenario)]
    exact_deg = np.concatenate([[scenario.receiver.angle_deg], *peaks_deg])
    exact_deg = np.append(exact_deg, -exact_deg)  # the search leaves out a line's mirror image
    exact_deg = first_deg + (exact_deg - first_deg) % 360
    return np.union1d(np.linspace(first_deg, last_deg, count), exact_deg[exact_deg <= last_deg])


def _sinr_over_plane(
    model: Model, span_deg: Span, radius_m: float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """x, y and one antenna's SINR over both slots, on rings around the relay."""
    scenario = model.scenario
    shares = np.linspace(0.1 / _RINGS, 1, _RINGS)
    angles_deg, distances_m = np.meshgrid(grid_deg(model, span_deg), radius_m * shares)
    places = Places.on_arc(angles_deg.ravel(), distances_m.ravel())
    if scenario.array.frequency_hz:
        arriving = model.powers_to(places)
    else:  # plane waves only grow weaker, so the rim gives every ring
        at_rim = vars(model.powers_at(angles_deg[0], radius_m)).values()
        gains = shares**-scenario.path_loss.exponent
        arriving = Powers(*(np.outer(gains, part_mw).ravel() for part_mw in at_rim))
    sinr = overheard(Threat(scenario, ""), places, arriving).sinr
    x, y = _xy(angles_deg, distances_m)
    return x, y, sinr.reshape(x.shape)


def _wedge(span_deg: Span, radius_m: float) -> FloatArray:
    rim = _xy(np.linspace(*span_deg, 181), radius_m)
    return rim if span_deg[1] - span_deg[0] > 359.99 else np.append(rim, [[0], [0]], axis=1)


def _draw_rays(ax: "Axes", angles_deg: list[float], radius_m: float, **look: Any) -> None:
    if angles_deg:
        rays = _xy(np.repeat(angles_deg, 3), np.tile([0, radius_m, np.nan], len(angles_deg)))
        ax.plot(*rays, lw=1.5, zorder=3, **look)


def _add_to_legend(ax: "Axes", label: str, **look: Any) -> None:
    _fill(ax, np.full((2, 1), np.nan), label, **look)


def _fill(ax: "Axes", outline: FloatArray, label: str, **look: Any) -> None:
    """`ax.fill` takes a tenth of a second to find the limits, which the map sets itself."""
    from matplotlib.patches import Polygon

    ax.add_artist(Polygon(outline.T, label=label, **look))


def _xy(angles_deg: Any, distances_m: Any) -> FloatArray:
    angles_rad = np.radians(angles_deg)
    return np.asarray(np.array([np.cos(angles_rad), np.sin(angles_rad)]) * distances_m)
