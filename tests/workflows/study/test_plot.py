"""A study's figure: what it shows, and what it calls things."""

import numpy as np
import pytest

from dmrelay import InputError, Study, load_scenario, plot_study, run_study
from dmrelay._report import style
from dmrelay._workflows.study.plot import save_study_plot

GRID = {"power.relay_dbm": [20, 30, 35], "eavesdropper.max_error_deg": [0.1 + 0.2, 6]}


@pytest.fixture(scope="module")
def rows(tmp_path_factory):
    study = Study(schemes=["srm", "zf"], grid=GRID, trials=50, target_rate=2.5)
    return run_study(study, out=tmp_path_factory.mktemp("study"), workers=1)


@pytest.fixture
def figure_of(rows, monkeypatch):
    def figure_of(schemes=("srm", "zf"), **keys):
        study, saved = Study(schemes=schemes, grid=GRID, trials=50, target_rate=2.5, **keys), []
        monkeypatch.setattr(style, "save_figure", lambda figure, path: saved.append(figure))
        save_study_plot(study, [row for row in rows if row["scheme"] in schemes], None)
        return saved[0]

    return figure_of


def curve(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_ydata()


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_schemes_share_a_panel_and_any_numeric_column_is_drawn(rows, figure_of):
    labels = {"SRM": r"Optimum, $\rho^*$", "zf": "$a_$\x07", "power": {"relay_dbm": "P (dBm)"}}
    figure = figure_of(plot_rate="harvest_dbm", labels=labels)
    first, second = figure.axes
    assert legend(figure) == [r"Optimum, $\rho^*$", r"\$a_\$\x07", "Infeasible"]
    assert first.get_title() == "Largest angle error (degrees): 0.3"
    assert (first.get_xlabel(), first.get_ylabel()) == ("P (dBm)", "Harvested power (dBm)")
    expected = np.array([row["harvest_dbm"] for row in rows[2::4]], float)
    np.testing.assert_array_equal(curve(second, legend(figure)[0]), expected)
    assert [x for line in first.lines if line.get_marker() == "X" for x in line.get_xdata()] == [20]


def test_one_scheme_has_a_curve_for_each_value_and_a_panel_for_each_column(rows, figure_of):
    figure = figure_of(["srm"], plot_rate=["outage", "paper"])
    assert legend(figure) == ["0.3", "6", "Infeasible", "Target outage", "No outage (upper bound)"]
    assert [ax.get_ylabel().replace("\n", " ") for ax in figure.axes] == [
        "Secrecy outage at 2.5 bit/s/Hz",
        "Secrecy rate, the paper's objective (bit/s/Hz)",
    ]
    assert figure.legends[0].get_window_extent().width <= figure.bbox.width
    bounds = next(line for line in figure.axes[0].lines if line.get_marker() == "v")
    assert bounds.get_ydata() == pytest.approx(1 - 0.025 ** (1 / 50))


def test_a_third_key_of_one_scheme_makes_panels(rows, monkeypatch):
    study = Study(schemes="srm", grid=GRID | {"array.elements": [6, 8]})
    rows = [row | {"array.elements": elements} for row in rows[::2] for elements in (6, 8)]
    saved = []
    monkeypatch.setattr(style, "save_figure", lambda figure, path: saved.append(figure))
    save_study_plot(study, rows, None)
    assert [ax.get_title()[-1] for ax in saved[0].axes] == ["6", "8"]
    assert legend(saved[0]) == ["0.3", "6", "Infeasible"]


def test_a_heat_map_has_each_designs_value_in_its_cell(rows, figure_of):
    srm, zf, bar = figure_of(heat_map=True, plot_rate="worst-case").axes
    cells = np.array([row["worst_case_secrecy_rate"] for row in rows], float).reshape(3, 2, 2).T
    for ax, expected in zip((srm, zf), cells, strict=True):
        np.testing.assert_array_equal(ax.collections[0].get_array().filled(np.nan), expected)
        assert ax.collections[0].get_clim() == (np.nanmin(cells), np.nanmax(cells))
    assert [label.get_text() for label in zf.get_yticklabels()] == ["0.3", "6"]
    assert (zf.get_title(), bar.get_ylabel()) == ("zf", "Worst-case secrecy rate (bit/s/Hz)")
    with pytest.raises(InputError, match="one scheme"):
        plot_study(Study(grid=GRID, heat_map=True), rows)


def test_a_rate_is_drawn_against_the_harvest_that_a_split_gives():
    harvester = {"split": 0.5, "efficiency": 0.8, "min_dbm": 0}
    scenario = load_scenario("paper").with_values({"harvester": harvester})
    grid = {"harvester.split": [0.01, 0.3, 0.9]}
    study = Study(scenario=scenario, grid=grid, plot_against="harvest_mw")
    starved, *rows = run_study(study, workers=1)
    ax = plot_study(study, [starved, *rows], ax=style.new_figure().gca())
    expected = [[row["harvest_mw"], row["worst_case_secrecy_rate"]] for row in rows]
    assert (starved["status"], ax.lines[0].get_xydata().tolist()) == ("infeasible", expected)
    assert ax.get_xlabel() == "Harvested power (mW)"


def test_the_default_plot_shows_the_rate_that_holds_everywhere(tmp_path):
    study = Study(scenario="paper", schemes=["srm", "worst-case"])
    ax = plot_study(study, run_study(study, out=tmp_path, workers=1), ax=style.new_figure().gca())
    assert ax.get_ylabel() == "Worst-case secrecy rate (bit/s/Hz)"
    assert ax.lines[0].get_ydata() == pytest.approx([1.444, 2.160], abs=0.002)


@pytest.mark.parametrize(
    ("grid", "label"),
    [
        ({"fading.rician_k_db": 10}, "Secrecy rate with no fading"),
        ({"room.preset": "office"}, "Secrecy rate without echoes"),
        ({"eavesdropper": [[]]}, "Rate of the link"),
        ({"room.echoes": [6, 0]}, "Secrecy rate without echoes"),
    ],
)
def test_a_rate_that_leaves_something_out_is_named_for_what_it_covers(rows, grid, label):
    rows = [row | {"room.echoes": 6} for row in rows]
    ax = plot_study(Study(grid=GRID | grid), rows, ax=style.new_figure().gca())
    assert ax.get_ylabel().startswith(label)
