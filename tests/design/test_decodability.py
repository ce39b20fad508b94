"""What `solve` says, and draws, when the message is not secret."""

import json

import numpy as np
import pytest
from matplotlib.path import Path as Outline
from scipy.special import ndtr

from dmrelay import Design, solve, summarise
from dmrelay._cli.commands.solve import solve as command
from dmrelay._design.coverage import Coverage, Listener, readable_sinr
from dmrelay._design.design import model_of
from dmrelay._errors import InputError
from dmrelay._report.design_warnings import not_secret
from dmrelay._report.patterns import plot_map, plot_patterns
from dmrelay._report.style import new_figure
from dmrelay._scenario.scenario import load_scenario
from tests.design.random_scenarios import random_scenario
from tests.support import ROOT, SCENARIOS

PAPER = load_scenario(SCENARIOS / "paper.toml")
MATCHED = solve(PAPER.with_values({"eavesdropper": [], "harvester": None}))


@pytest.fixture
def near(tmp_path):
    """Eavesdroppers at 8 m, and a matched beam with no AN."""
    head, mark, spies = (SCENARIOS / "paper.toml").read_text().partition("[[eavesdropper]]")
    (tmp_path / "near.toml").write_text(head + mark + spies.replace("_m = 80", "_m = 8"))
    MATCHED.save(tmp_path / "matched.mat")
    return {"scenario": tmp_path / "near.toml", "design_file": tmp_path / "matched.mat"}


def test_the_alarm_comes_before_any_figure(near, capsys):
    command(**near)
    first, *rest = capsys.readouterr().out.splitlines()
    assert first.startswith("NOT SECRET: eavesdropper ")
    for text in ("8 m", "can read it", "the worst case is 0", "Try scheme='worst-case'"):
        assert text in first
    assert any(line.startswith("INFEASIBLE: the design harvests") for line in rest[:2])


def test_with_json_the_alarm_is_logged(near, capsys, caplog):
    command(**near, as_json=True)
    summary = json.loads(capsys.readouterr().out)
    assert (summary["secret"], summary["feasible"], summary["upper_bound"]) == (False, False, None)
    assert [node["can_read"] for node in summary["nodes"]] == [True, False, True, True]
    assert "NOT SECRET" in caplog.records[0].getMessage()


def test_python_is_warned_too(caplog):
    solve(PAPER)
    assert not caplog.text
    solve(PAPER.with_values({"eavesdropper.distance_m": 8}), lambda _: MATCHED)
    assert "NOT SECRET" in caplog.text


def test_colluders_are_mentioned_where_they_matter(capsys):
    command(SCENARIOS / "paper.toml")
    assert "cuts the rate from 1.44 to 0.9" in capsys.readouterr().out
    command(SCENARIOS / "bench-2.toml")
    assert "cuts the rate" not in capsys.readouterr().out


def test_given_weights_are_not_overwritten(near):
    with pytest.raises(InputError, match="the file that --design reads"):
        command(**near, out=near["design_file"])


def test_the_threshold_follows_the_modulation():
    assert ndtr(-np.sqrt(readable_sinr(PAPER))) == pytest.approx(0.01)
    assert readable_sinr(PAPER.with_values({"waveform.modulation": "16qam"})) > 20


@pytest.mark.parametrize(
    ("sinr", "rate", "text"),
    [
        (5.5, 1, "can read uncoded data"),
        (0.5, 0, "at least as well as the receiver"),
        (5.3, 1, None),
    ],
)
def test_a_reader_or_a_rate_of_zero_is_not_secret(sinr, rate, text):
    heard = [Listener("spy", 50, 8, 0.1), Listener("spy", 54, 8, sinr)]
    words = not_secret(Coverage(PAPER, rate=rate, listeners=heard))
    assert (words is None) if text is None else (text in words and "py at 54 degrees" in words)
    assert ("NOT SECRET" in (words or "")) == (rate == 0)


def drawn(plot, scenario, design):
    axes = new_figure().add_subplot()
    assert plot(scenario, design, axes) is axes
    return axes, dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))


@pytest.mark.parametrize(
    "values", [*({"path_loss.exponent": n} for n in (0, 2, 3.5)), {"array.frequency_hz": 2e7}]
)
def test_the_map_is_coloured_where_the_model_reads(values):
    scenario = PAPER.with_values(values | {"harvester": None})
    design = solve(scenario, "slanr")
    zone = drawn(plot_map, scenario, design)[0].collections[0].get_paths()[1]
    random, model = np.random.default_rng(0), model_of(scenario, design)
    places = random.uniform(2, 99, 400) * np.exp(2j * np.pi * random.random(400))
    sinr = np.array([model.sinr_at(np.angle(at, deg=True), abs(at))[0] for at in places])
    clear = np.abs(np.log(sinr / readable_sinr(scenario))) > 0.05
    points = np.column_stack([places.real, places.imag])
    inside = np.sum([Outline(part).contains_points(points) for part in zone.to_polygons()], 0) % 2
    np.testing.assert_array_equal(inside[clear], sinr[clear] > readable_sinr(scenario))
    assert 0 < inside.sum() < 400


def test_the_map_rings_the_readers_and_marks_an_infeasible_design():
    scenario = PAPER.with_values({"eavesdropper.1.distance_m": 8, "eavesdropper.2.angle_deg": 140})
    axes, parts = drawn(plot_map, scenario, MATCHED)
    [(x_m, y_m)] = parts["Can read uncoded data"].get_xydata()
    worst_deg = summarise(scenario, MATCHED)["nodes"][2]["worst_angle_deg"]
    assert complex(x_m, y_m) == pytest.approx(8 * np.exp(1j * np.radians(worst_deg)))
    assert "INFEASIBLE: from the model" in axes.get_title()


def test_a_measured_table_is_not_extrapolated():
    scenario = load_scenario(ROOT / "tests/fixtures/v1/scenario.toml")
    design = solve(scenario)
    unknown = drawn(plot_map, scenario, design)[1]["Unknown: not in the table"].get_xy()
    assert Outline(unknown).contains_points([(0, -30), (0, 30)]).tolist() == [True, False]
    ends_deg = scenario.array.response.angles_deg[[0, -1]]
    assert drawn(plot_patterns, scenario, design)[0].get_xlim() == pytest.approx(ends_deg)


def test_the_patterns_are_the_models():
    design = solve(PAPER)
    parts = drawn(plot_patterns, PAPER, design)[1]
    for label, key in (("Message", "message_mw"), ("Artificial noise", "an_mw")):
        expected_mw = getattr(model_of(PAPER, design).powers_at(45), key)
        assert 10 ** (np.interp(45, *parts[label].get_data()) / 10) == pytest.approx(expected_mw[0])


def test_a_notebook_shows_a_large_design_briefly_and_its_name_as_text():
    design = Design(np.eye(256), np.ones(256), "<lambda>()")
    assert repr(design) == "<Design <lambda>(): 256 elements, AN of rank 1>"
    assert "&lt;lambda&gt;" in design._repr_html_()
    assert len(design._repr_html_().splitlines()) < 25


def test_a_design_that_stops_short_of_its_bound_says_by_how_much(monkeypatch, caplog):
    monkeypatch.setattr("dmrelay._design.sca._MAX_STEPS", 1)
    design = solve(PAPER, "sca")
    gap = design.upper_bound - design.model.secrecy_rate
    assert f"up to {gap:.3f} bit/s/Hz short" in caplog.text


def test_sca_finds_a_rate_that_no_closed_form_starts_from():
    design = solve(random_scenario(430), "sca")
    assert design.model.secrecy_rate > design.upper_bound - 0.01 > 2
    assert design.an_weights.shape[1] == 1
