import json

import numpy as np
import pytest

from dmrelay import InputError, Response, Scenario, load_response, load_scenario, solve, summarise
from dmrelay._cli.commands.antenna import antenna
from dmrelay._files.schema import validate
from dmrelay._model.angle_error import covariance_root
from dmrelay._model.channels import channels
from dmrelay._report.antenna import response_figure, response_of
from dmrelay._scenario.scenario import scenario_changes, stored_scenario
from tests.scenario.array import fields

LINE = load_scenario().with_values({"array.elements": 3, "harvester": None})
PLACES = [[0.5, 0.0], [-0.25, 0.4], [-0.25, -0.5]]
PLANE = LINE.with_values({"array.positions_wavelengths": PLACES})
ONE_METRE = {"array.frequency_hz": 299_792_458}
ANGLES = np.arange(-180, 180, 7.0)


def test_positions_follow_the_formula_and_include_the_line():
    x, y = np.transpose(PLACES)
    angle = np.radians(ANGLES)[:, None]
    gains = np.exp(2j * np.pi * (x * np.cos(angle) + y * np.sin(angle)))
    assert channels(PLANE, ANGLES, 10) == pytest.approx(gains.conj() / np.sqrt(3))
    listed = LINE.with_values({"array.positions_m": [-1, 0, 1], "array.frequency_hz": 149_896_229})
    line = LINE.with_values({"array.frequency_hz": 149_896_229})
    assert channels(listed, ANGLES, 10) == pytest.approx(channels(line, ANGLES, 10))
    assert listed.array.aperture_wavelengths == pytest.approx(LINE.array.aperture_wavelengths)


def test_a_spacing_in_metres_follows_the_frequency_and_gives_way_to_another():
    metres = LINE.with_values({"array.spacing_m": 0.4, **ONE_METRE})
    assert metres.array.spacing_wavelengths == pytest.approx(0.4)
    doubled = metres.with_values({"array.frequency_hz": 2 * 299_792_458})
    assert doubled.array.spacing_wavelengths == pytest.approx(0.8)
    assert metres.with_values({"array.spacing_wavelengths": 0.3}).array.spacing_m is None


def test_a_patch_has_its_pattern_and_an_exact_covariance_across_its_knee():
    patch = LINE.with_values({"array.pattern": "Patch", "eavesdropper.1.angle_deg": 12})
    levels = np.linalg.norm(channels(patch, [90, 30, 150, 5, -90], 10), axis=1)
    assert levels == pytest.approx([1, 0.5**1.5, 0.5**1.5, 10**-0.9, 10**-0.9])
    offsets = (np.arange(20_000) + 0.5) / 10_000 - 1
    weights = np.exp(-((offsets * 1.6448536269514722) ** 2) / 2)
    power = weights @ np.linalg.norm(channels(patch, 12 + 6 * offsets, 80), axis=1) ** 2
    root = covariance_root(patch, patch.eavesdroppers[0])
    assert np.linalg.norm(root) ** 2 == pytest.approx(power / weights.sum(), rel=1e-7)


@pytest.mark.parametrize("pattern", ["isotropic", "patch"])
def test_a_table_of_any_array_gives_its_design(pattern):
    array = PLANE.with_values({"array.pattern": pattern})
    rows_deg = np.union1d(np.arange(-75, 200, 5), np.arange(50, 120, 0.7))
    table = Response.from_rows("sounded", rows_deg, channels(array, rows_deg, 10).conj())
    sounded = array.with_values({"array.response": table})
    rates = [summarise(array, solve(s))["secrecy_rate"] for s in (array, sounded)]
    assert rates[0] > 0.5
    assert rates[1] == pytest.approx(rates[0], abs=0.002)


def test_angles_wrap_and_a_circle_closes_but_a_gap_stays_a_gap():
    rows_deg = np.arange(0, 360, 2)
    gains = channels(PLANE, rows_deg, 10)
    circle = Response.from_rows("circle", rows_deg, gains)
    overlap = np.sum(circle.at([-1, -70, 359]).conj() * channels(PLANE, [-1, -70, -1], 10), axis=1)
    assert np.abs(overlap) == pytest.approx(1, abs=0.002)
    arc = Response.from_rows("arc", rows_deg[5:-5], gains[5:-5])
    assert [arc.nearest_covered_deg(angle) for angle in (9, -70, -11)] == [10, -70, -12]
    behind = {"eavesdropper.1.angle_deg": 12, "eavesdropper.1.max_error_deg": 30}
    with pytest.raises(InputError, match=r"max_error_deg = 30: .* outside arc"):
        PLANE.with_values({"array.response": arc, **behind})


@pytest.mark.parametrize(
    "text",
    [
        "0.5,0\n-0.25,0.4\n-0.25,-0.5",
        "0,5 0\n-0,25 0,4\n-0,25 -0,5",
        "n x y\n1 0.5 0\n2 -0.25 0.4\n3 -0.25 -0.5",
        "0.5,0,2\n-0.25,0.4,2\n-0.25,-0.5,2",
        "Ring\nY (mm);Element;X (mm)\n400;2;-250\n0;1;500\n-500;3;-250",
        "name,x_cm,y_cm,z_cm\nA1,50,0,0\nA2,-25,40,0\nA3,-25,-50,0",
        "x\ty\n500 mm\t0 mm\n-250 mm\t400 mm\n-250 mm\t-500 mm",
        "x,y\ncm,cm\n50,0\n-25,40\n-25,-50",
    ],
)
def test_positions_as_people_save_them(text, tmp_path):
    (tmp_path / "p.csv").write_text(text)
    array = LINE.with_values({"array.positions_m": tmp_path / "p.csv", **ONE_METRE}).array
    assert array.element_positions_wavelengths == pytest.approx(np.array(PLACES))


@pytest.mark.parametrize(
    ("array", "message"),
    [
        ({"spacing_m": 0.06}, "needs the frequency"),
        ({"spacing_m": 61, "frequency_hz": 2.45e9}, "Give metres"),
        ({"spacing_m": 0.06, "frequency_hz": 2450}, "frequency_hz in hertz"),
        ({"spacing_wavelengths": 0.5, "positions_wavelengths": PLACES}, "Keep one"),
        ({"positions_wavelengths": PLACES[:2]}, "Set elements = 2"),
        ({"positions_wavelengths": [[0, 0, n] for n in range(3)]}, "differ in z"),
        ({"positions_wavelengths": [1, 1, 1]}, "in one place"),
        ({"positions_wavelengths": [0, 1, 1e300]}, "Check the unit"),
        ({"positions_wavelengths": "mm.csv"}, "in mm. Use positions_m"),
        ({"pattern": "patch", "covariance": "closed-form"}, "ideal array only"),
        ({"response_columns": "polar"}, "no layout of columns"),
    ],
)
def test_a_geometry_that_cannot_be_meant_is_refused(array, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mm.csv").write_text("x [mm],y [mm]\n0,0\n60,0\n120,0")
    with pytest.raises(InputError, match=message):
        LINE.with_values({"array": {"elements": 3, **array}})


def test_a_stored_scenario_needs_none_of_its_first_files(tmp_path):
    own, run = tmp_path / "own", tmp_path / "run"
    own.mkdir(), run.mkdir()
    for n in range(3):
        (own / f"{n}.ffd").write_text(fields.ffd(n, (2.4e9, 2.5e9)))
    (own / "p.csv").write_text("0,0\n0.06,0\n0.12,0.01")
    (own / "c.csv").write_text("-10,0.1\n20,0.5")
    files = {"response": own / "*.ffd", "positions_m": own / "p.csv"}
    array = {"elements": 3, "frequency_hz": 2.5e9, "response_plane": "xy", **files}
    scenario = load_scenario().with_values({"array": array, "harvester.curve": own / "c.csv"})
    content, side_files = stored_scenario(scenario)
    assert str(own) not in json.dumps(content)
    for name, text in side_files.items():
        (run / name).write_text(text)
    loaded = validate(Scenario, json.loads(json.dumps(content)), "run.json", run)
    assert loaded == scenario
    assert not list(scenario_changes(loaded, scenario))
    other = scenario.with_values({"array.response_polarisation": "phi"})
    assert "scenario.array.response holds other values" in scenario_changes(loaded, other)


def test_the_plot_draws_levels_and_phases_between_neighbours():
    patch = LINE.with_values({"array.pattern": "patch"})
    level, phase = response_figure(response_of(patch), "$a$", patch).axes
    assert np.interp([90, 30], *level.lines[0].get_data()) == pytest.approx([0, -9.03], abs=0.01)
    angles_deg, steps_deg = phase.lines[0].get_data()
    assert steps_deg[angles_deg == 60] == pytest.approx([90])


def test_the_command_sorts_files_and_saves_a_table(tmp_path, capsys):
    paths = [tmp_path / f"p{number}.ffe" for number in (1, 2, 10)]
    for n, path in enumerate(paths):
        path.write_text(fields.ffe(n))
    antenna(sorted(paths), tmp_path / "a.svg", tmp_path / "a.csv")
    assert "Feko far field; 2.45 GHz" in capsys.readouterr().out
    saved = LINE.with_values({"array.response": tmp_path / "a.csv"})
    fields.assert_reads_as(saved.array.response)
    with pytest.raises(InputError, match="exists"):
        antenna(paths, tmp_path / "a.svg", tmp_path / "a.csv")


def test_the_command_takes_changes_to_a_scenario(tmp_path):
    antenna(None, tmp_path / "a.svg", tmp_path / "a.csv", ["array.elements=2"])
    assert load_response(tmp_path / "a.csv").gains.shape[1] == 2
