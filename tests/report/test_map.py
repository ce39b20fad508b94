"""The map of a design: what must stay empty, the first hop, and the secrecy rate at each place."""

import numpy as np
import pytest
from matplotlib.path import Path as Outline

from dmrelay import Model, Response, load_scenario, plot_map, plot_patterns, solve
from dmrelay._report import style
from dmrelay._scenario.nodes import Eavesdropper

PAPER, GUARDED = load_scenario("paper"), load_scenario("guarded")
DESIGN = solve(PAPER)
BOTH = {"guard.nearest_m": 10, "first_hop": {"clear_m": 40, "jam_dbm": 30}}


def drawn(scenario, design=DESIGN, plot=plot_map, **options):
    axes = plot(scenario, design, style.new_figure().add_subplot(), **options)
    return axes, dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))


def covers(path, angles_deg, distance_m):
    places = distance_m * np.exp(1j * np.radians(angles_deg))
    return path.contains_points(np.column_stack([places.real, places.imag])).tolist()


def test_the_guard_zone_its_mirror_image_and_the_clear_discs_are_hatched():
    parts = drawn(GUARDED.with_values(BOTH))[1]
    zone, mirror, relay, source = (
        Outline(parts[f"Keep empty: {name}"].get_xy())
        for name in ("guard zone", "mirror zone", "near relay", "near source")
    )
    edges_deg, inside = np.array([74, 76, 104, 106]), [False, True, True, False]
    assert covers(zone, edges_deg, 90) == covers(mirror, -edges_deg, 90) == inside
    assert covers(relay, 0, np.array([9, 11])) == [True, False]
    assert covers(source, -70, np.array([39, 41, 119, 121])) == inside
    assert "Keep empty: grating lobe" not in parts
    assert "Can read uncoded data" in parts
    assert "Can read it this way" in drawn(GUARDED)[1]


def test_grating_lobes_are_shown():
    scenario = GUARDED.with_values({"array.spacing_wavelengths": 1.25, "harvester": None})
    x, y = drawn(scenario)[1]["Keep empty: grating lobe"].get_xydata()[1::3].T
    assert sorted(x / np.hypot(x, y)) == pytest.approx([-0.8, -0.8, 0.8, 0.8], abs=1e-4)


def test_the_message_is_readable_around_a_source_that_is_heard():
    axes, _ = drawn(PAPER.with_values({"first_hop.loss_db": 25}))
    # The source alone gives 10^1.5 (10 m / d)^2, which is the readable 5.4 at 24 m.
    readable = [Outline(part) for part in axes.collections[0].get_paths()[1].to_polygons()]
    assert np.sum([covers(part, -60, np.array([80, 110])) for part in readable], 0).tolist() == [
        1,
        0,
    ]


def test_the_rate_map_has_the_models_rate_at_each_place():
    scenario = PAPER.with_values({"first_hop": {"jam_dbm": 25}})
    design = solve(scenario)
    axes, _ = drawn(scenario, design, show="rate")
    filled, model = axes.collections[0], Model(scenario, design.W, design.an_weights)
    assert axes.child_axes[0].get_ylabel() == "Secrecy rate (bit/s/Hz)"
    for angle_deg, distance_m in [(90, 40), (-70, 60), (-5, 70), (100, 90), (170, 30), (200, 95)]:
        sinr = model.sinr(Eavesdropper(angle_deg=angle_deg, distance_m=distance_m))
        rate = np.log2((1 + model.sinr(scenario.receiver)) / (1 + sinr)) / 2
        band = filled.get_paths()[np.searchsorted(filled.levels, rate)]
        assert sum(covers(Outline(p), [angle_deg], distance_m)[0] for p in band.to_polygons()) % 2


def test_nothing_is_drawn_in_a_gap_of_a_table():
    angles_deg = np.array([-70, *range(40, 121, 2), *range(150, 171, 2)])
    gains = np.exp(1j * np.pi * np.outer(np.cos(np.radians(angles_deg)), np.arange(6) - 2.5))
    scenario = PAPER.with_values({"array.response": Response.from_rows("gaps", angles_deg, gains)})
    unknown = [Outline(p.get_xy()) for p in drawn(scenario)[0].patches if p.get_hatch()]
    hatched = np.any([covers(part, [0, 90, 135, 160, 200], 50) for part in unknown], axis=0)
    assert hatched.tolist() == [True, False, True, False, True]
    message = drawn(scenario, plot=plot_patterns)[1]["Message"].get_data()
    assert np.isnan(np.interp([0, 90, 135], *message)).tolist() == [True, False, True]


def test_the_longest_legend_fits_a_column():
    with style.sized("column", column_height_in=4.3) as figure:
        figure.set_layout_engine("compressed")
        legend = plot_map(GUARDED.with_values(BOTH), DESIGN, figure.add_subplot()).get_legend()
        figure.draw_without_rendering()
    assert all(figure.bbox.contains(*corner) for corner in legend.get_window_extent().corners())
