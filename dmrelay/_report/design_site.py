"""A design's map on a site: the room, the rate at each place, and the places not covered."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dmrelay._model.model import Model, secrecy_margin
from dmrelay._model.site import ROOM_PLACES, site_places
from dmrelay._model.threats import Threat, site_threat
from dmrelay._report import plane, style
from dmrelay._scenario.places import Places
from dmrelay._scenario.site import Site
from dmrelay._units import FloatArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PIXELS = 30_000  # 4 cm apart in an office, which shows the fading at 2450 MHz
_MOST_RAYS = 12_000_000  # over all pixels and elements, which takes about half a second
_INK_POINTS2 = 30_000  # the area that the dots of a table share
_ROUNDING = 1e-9  # bit/s/Hz


def draw_site(ax: "Axes", model: Model) -> None:
    """A rectangular room as a picture, a table as dots, and a survey in the order of its rows."""
    site = model.scenario.site
    assert site
    if not site.has_coordinates:
        _draw_rows(ax, model)
        return
    places = _draw_dots(ax, model) if site.table else _draw_picture(ax, model, site)
    reach_m = places.distances_m.max()
    plane.draw_nodes(ax, model, reach_m)
    plane.draw_guard(ax, model, reach_m)
    ax.set(aspect="equal", xlabel="x (m), from the array's centre", ylabel="y (m)")


def _draw_dots(ax: "Axes", model: Model) -> Places:
    places = _without_receiver(model)
    rates = _rates(model, places)
    x_m, y_m = places.positions_m.T
    order = np.argsort(-rates)  # the lowest lie on top
    size = np.clip(_INK_POINTS2 / len(places), 8, 60)
    ax.set_facecolor("0.8")  # where the table has no place
    look = {"lw": 0, "rasterized": True, **_colours(model)}
    dots = ax.scatter(x_m[order], y_m[order], size, rates[order], **look)
    plane.add_colour_bar(ax, dots)
    _mark_uncovered(ax, model, x_m, y_m, rates)
    return places


def _draw_picture(ax: "Axes", model: Model, site: Site) -> Places:
    x_m, y_m = _pixels_m(site, model.scenario.array.elements)
    places = Places.at_positions(np.column_stack([x_m.ravel(), y_m.ravel()]))
    rates = _rates(model, places).reshape(x_m.shape)
    extent_m: Any = tuple(site.corners_m.T.ravel())
    picture = ax.imshow(rates, origin="lower", extent=extent_m, **_colours(model))
    ax.autoscale(False)  # the walls are the limits
    plane.add_colour_bar(ax, picture)
    _mark_uncovered(ax, model, x_m, y_m, rates)
    return places


def _draw_rows(ax: "Axes", model: Model) -> None:
    places = _without_receiver(model)
    rates = _rates(model, places)
    numbers = places.rows + 1
    ax.plot(numbers, rates.clip(0), ".", color=style.BLUE, ms=4, label="One place")
    ax.axhline(model.worst_case_secrecy_rate, color=style.INK, ls="--", label="Claimed rate")
    _mark_uncovered(ax, model, numbers, rates.clip(0), rates)
    ax.set(xlabel="Row of the table, which has no coordinates", ylabel=plane.RATE_LABEL)


def _mark_uncovered(ax: "Axes", model: Model, x: Any, y: Any, rates: FloatArray) -> None:
    claimed = _claimed(model)
    uncovered = rates < claimed - _ROUNDING
    if not uncovered.any():
        return
    label = f"Not covered: under {claimed:.2f}" if claimed else "No secrecy"
    # The white rims lie below all the dots, so that neighbours join into one area.
    ax.plot(x[uncovered], y[uncovered], "o", ms=5, mew=0, color="white", rasterized=True)
    ax.plot(
        x[uncovered],
        y[uncovered],
        "o",
        ms=4,
        mew=0,
        color=plane.ALARM,
        label=label,
        rasterized=True,
    )


def _claimed(model: Model) -> float:
    """The rate that the whole room should have. Without a guard zone, it is promised none."""
    return model.worst_case_secrecy_rate if model.scenario.guard else 0.0


def _colours(model: Model) -> dict[str, Any]:
    capacity = secrecy_margin(model.scenario, model.receiver_sinr, 0.0)
    return {"cmap": plane.RATE_COLOURS, "vmin": _claimed(model), "vmax": max(capacity, 0.01)}


def _rates(model: Model, places: Places) -> FloatArray:
    """The secrecy rate against the guard's eavesdropper at each place. It may be negative."""
    threat = site_threat(model.scenario) or Threat(model.scenario, "")
    leaks = model.overheard(threat, places).sinr
    return secrecy_margin(model.scenario, np.asarray(model.assured_sinr), leaks)


def _without_receiver(model: Model) -> Places:
    places = site_places(model.scenario)
    return places[places.rows != model.scenario.receiver.place.row]


def _pixels_m(site: Site, elements: int) -> tuple[FloatArray, ...]:
    """x and y of the centres of square pixels. The design has seen none of these places."""
    rays = elements * (1 + site.reflections) ** 3
    count = np.clip(_MOST_RAYS / rays, ROOM_PLACES, _MOST_PIXELS)
    low_m, high_m = site.corners_m
    step_m = np.sqrt(np.prod(high_m - low_m) / count)
    centres_m = []
    for first_m, last_m in zip(low_m, high_m, strict=True):
        pixels = int(np.ceil((last_m - first_m) / step_m))
        centres_m.append(np.linspace(first_m, last_m, 2 * pixels + 1)[1::2])
    return np.meshgrid(*centres_m)
