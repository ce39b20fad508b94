"""The plots of a run."""

import re
import warnings
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

from dmrelay import InputError, compare_runs, load_scenario
from dmrelay._report import figures, plots, style
from dmrelay._report.style import new_figure
from tests.support import dmrelay, measure


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plots") / "_<img src=x onerror=alert(1)> $a_$ &amp;"
    return measure(folder, load_scenario("paper"), angles_deg="0:180:15", bits=5000)


def test_plots_for_a_column_come_as_vector_files_without_type_3_fonts(run, monkeypatch):
    names = {"ber", "map", "ber-polar", "sinr", "patterns", "constellations"}

    def all_but_the_pages(run, *options):
        return figures.render_figures(run, *options) if options else dict.fromkeys(names, b"")

    monkeypatch.setattr("dmrelay._report.page.render_figures", all_but_the_pages)
    assert dmrelay("report", run.folder, "--plots", "pdf", "--size", "column").returncode == 0
    files = list(run.folder.glob("plots/*.pdf"))
    assert {file.stem for file in files} == names
    for content in (file.read_bytes() for file in files):
        assert b"/MediaBox [ 0 0 252 " in content
        assert b"/Type3" not in content


def drawn(draw, run, **options):
    axes = new_figure().add_subplot(**options)
    draw(axes, run)
    return {line.get_label(): np.array(line.get_data()) for line in axes.lines}


def test_the_ber_plot_draws_the_counts_the_model_and_the_nodes(run):
    lines = drawn(plots.draw_ber, run)
    counted = [(point.angle_deg, point.errors / point.bits) for point in run.points if point.errors]
    assert pytest.approx(np.array(counted)) == lines["Measured, 95 % interval"].T
    for point in (point for point in run.points if point.ber_model > 1e-4):
        assert np.interp(point.angle_deg, *lines["Model"]) == pytest.approx(point.ber_model)
        sounded = np.interp(point.angle_deg, *lines["Model on the\nmeasured channel"])
        assert sounded == pytest.approx(point.ber_sounded)
    assert (lines["Receiver"][0, 0], lines["Harvester"][0, 0]) == (90, 45)
    assert lines["No errors (upper bound)"].ravel() == pytest.approx([90, 1 - 0.025 ** (1 / 5000)])


def test_the_other_plots_draw_the_same_points(run):
    sinr = drawn(plots.draw_sinr, run)
    assert sinr["Measured"][1] == pytest.approx([point.sinr_db for point in run.points])
    assert np.interp(90, *sinr["Model"]) == pytest.approx(run.points[6].sinr_model_db)
    angles_rad, depths = drawn(plots.draw_polar_ber, run, projection="polar")["Measured"]
    counted = np.array([(point.angle_deg, point.ber) for point in run.points if point.errors])
    assert pytest.approx(counted) == np.array([np.degrees(angles_rad), 10**-depths]).T


def test_a_constellation_shows_the_receivers_four_clouds(run):
    axes = new_figure().add_subplot()
    plots.draw_constellations(axes, run, [("Receiver", run.nodes[0])], 1)
    assert np.abs(axes.lines[-1].get_data()).mean(axis=1) == pytest.approx([0.7, 0.7], abs=0.05)
    assert axes.texts[0].get_text() == f"Receiver\n90°, SINR {run.nodes[0].sinr_db:.1f} dB"


def test_runs_are_overlaid_under_their_names(run, tmp_path):
    other = measure(tmp_path / "second", angles_deg="80:100:10", bits=1000)
    result = dmrelay("compare", run.folder, other.folder, "--out", tmp_path / "a.svg")
    assert result.returncode == 0
    assert re.search(
        rf"^second +{other.measured.worst_case_secrecy_rate:.3f} ", result.stdout, re.M
    )
    assert "Harvest (dBm)" in result.stdout
    markers = {
        line.get_marker() for line in plots.plot_ber([run, other], new_figure().add_subplot()).lines
    }
    assert markers >= {"o", "s"}
    labels = re.findall(r"<!-- +(.*) \(simulation\) -->", (tmp_path / "a.svg").read_text())
    assert labels[0].startswith("_&lt;img")
    assert labels[1:] == ["second"]
    with pytest.raises(InputError, match="Use png, pdf, svg"):
        compare_runs([run], tmp_path / "a.jpg")


def test_a_comparison_explains_its_bounds_once(tmp_path):
    clean = load_scenario("bench-2")
    runs = [measure(tmp_path / name, clean, angles_deg="60,90", bits=1000) for name in "ab"]
    legend = plots.plot_ber(runs, new_figure().add_subplot()).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == [
        *("a (simulation)", "b (simulation)", "No errors (upper bound)", "Receiver", "Eavesdropper")
    ]


@pytest.mark.parametrize("size", ["screen", "column"])
@pytest.mark.parametrize("name", ["ber", "ber-polar"])
def test_the_legend_lies_within_the_figure(run, name, size):
    with figures._drawn(run, name, size) as axes:
        axes.figure.draw_without_rendering()
        box = (axes.get_legend() or axes.figure.legends[0]).get_window_extent()
    assert all(axes.figure.bbox.contains(*corner) for corner in box.corners())


def test_a_rooms_map_keeps_its_legend(tmp_path):
    run = measure(tmp_path, load_scenario("office"), angles_deg="90", bits=1, scheme="nsp")
    with figures._drawn(run, "map", "screen") as axes:
        axes.figure.draw_without_rendering()
        box = (axes.get_legend() or axes.figure.legends[0]).get_window_extent()
    assert all(axes.figure.bbox.contains(*corner) for corner in box.corners())


@pytest.mark.parametrize("file_format", style.FORMATS)
def test_any_name_can_be_drawn(file_format):
    figure = new_figure()
    figure.text(0, 0, style.literal("a\x01\x1b[2J\n\udcff\uffff\u202e 实验 📡 é $"))
    with warnings.catch_warnings(action="error"):
        content = style.render(figure, file_format)
    if file_format == "svg":
        ElementTree.fromstring(content)
        assert r"a\x01\x1b[2J\n\udcff\uffff\u202e \u5b9e\u9a8c \U0001f4e1 é" in content.decode()
    assert len(style.short("实验" * 15)) < 45


def test_a_character_is_kept_if_one_of_the_users_fonts_has_it():
    assert style.literal("の") == r"\u306e"
    with matplotlib.rc_context({"font.family": ["DejaVu Sans", "STIXGeneral"]}):
        assert style.literal("の") == "の"
