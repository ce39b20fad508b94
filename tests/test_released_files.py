"""Whatever users stored with release 0.1.0 opens whole, and unfinished work resumes."""

import csv
import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import dmrelay
from dmrelay._bench.hardware.bench_file import load_bench
from tests.support import ROOT

STORED = ROOT / "tests/fixtures/release-0.1.0"
RUNS = ["run", "bench-run", "send"]


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))


def table(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


def stored_json(name):
    return json.loads((STORED / name).read_text())


def assert_holds(value, stored, key=""):
    """Every stored key is an attribute with the stored value."""
    if isinstance(stored, dict):
        for name, part in stored.items():
            attribute = "eavesdroppers" if name == "eavesdropper" else name
            assert_holds(getattr(value, attribute), part, f"{key}.{name}")
    elif isinstance(stored, list):
        for item, part in zip(value, stored, strict=True):
            assert_holds(item, part, key)
    else:
        assert value == stored, key


def assert_keeps_its_cells(path, columns=None):
    before, after = table(STORED / path), table(path)
    assert before
    for old, new in zip(before, after, strict=False):
        for column in columns or old.keys() - {"format_version"}:
            assert new[column] == old[column], column
    assert list(after[0])[: len(before[0])] == list(before[0])


def test_a_scenario_opens_whole():
    stored = tomllib.loads(Path("scenario.toml").read_text())
    del stored["format_version"], stored["harvester"]["curve"]
    scenario = dmrelay.load_scenario("scenario.toml")
    assert_holds(scenario, stored)
    assert scenario.harvester.output_mw(10.0) == pytest.approx(7)


def test_a_bench_opens_whole():
    stored = tomllib.loads(Path("bench.toml").read_text())
    del stored["format_version"]
    assert_holds(load_bench("bench.toml"), stored)


def test_a_design_opens_whole():
    design = dmrelay.load_design("design.npz")
    with np.load("design.npz") as stored:
        np.testing.assert_array_equal(design.W, stored["W"])
        np.testing.assert_array_equal(design.an_weights, stored["an_weights"])
    assert design.scheme == "worst-case"


def test_a_calibration_opens_whole():
    dmrelay.load_calibration("calibration.json").save("again.json")
    stored = stored_json("calibration.json")
    del stored["format_version"]
    assert json.loads(Path("again.json").read_text()).items() >= stored.items()


@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens_whole(name):
    run, stored = dmrelay.load_run(name), stored_json(f"{name}/run.json")
    assert (run.origin, run.verdict.agrees) == (stored["origin"], stored["verdict"]["agrees"])
    for key in ("worst_case_secrecy_rate", "colluding_secrecy_rate"):
        assert getattr(run.measured, key) == pytest.approx(stored["measured"][key])
    for kind, columns in (("ber", run.columns()), ("nodes", run.columns("nodes"))):
        rows = table(f"{name}/{kind}.csv")
        for column in ("angle_deg", "bits", "errors", "sinr_db"):
            expected = [float(row[column]) for row in rows]
            assert list(columns[column]) == pytest.approx(expected, abs=1e-3), column
    assert "agree" in dmrelay.write_report(run).read_text()


def test_a_recorded_run_replays():
    stored = [int(row["errors"]) for row in table("run/ber.csv")]
    assert [point.errors for point in dmrelay.replay("run")] == stored
    assert max(stored) > 0


def test_a_sounded_response_opens():
    response = dmrelay.load_response("bench-run/response.csv")
    assert list(response.angles_deg) == [60, 90]


def test_a_delivery_opens_whole():
    stored = stored_json("send/send.json")
    delivery = dmrelay.Delivery.model_validate(stored | {"folder": "send"})
    assert delivery.model_dump(mode="json").items() >= stored.items()


def test_a_live_log_keeps_its_columns_in_their_order():
    with dmrelay.live(dmrelay.load_scenario("lecture"), out="today") as link:
        next(link)
    stored = list(table("live.csv")[0])
    assert list(table("today/live.csv")[0])[: len(stored)] == stored


def test_an_unfinished_run_resumes():
    stored = dmrelay.load_run("unfinished-run")
    assert [point.angle_deg for point in stored.points] == [30]
    settings = dmrelay.SweepSettings(angles_deg="30,60,90", bits=1000, seed=2)
    scenario = dmrelay.load_scenario("bench-2")
    run = dmrelay.sweep(scenario, settings, out="unfinished-run", resume=True)
    assert [point.angle_deg for point in run.points] == [30, 60, 90]
    assert run.verdict.agrees
    assert run.measured.worst_case_secrecy_rate > 0
    assert_keeps_its_cells("unfinished-run/ber.csv", ["angle_deg", "bits", "errors", "sinr_db"])


def test_an_unfinished_study_resumes():
    solved = []
    rows = dmrelay.run_study(
        dmrelay.load_study("study.toml"),
        out="unfinished-study",
        workers=1,
        resume=True,
        progress=lambda done, _: solved.append(done),
    )
    assert solved == [5, 6]
    assert rows[4]["mean_rate"] > rows[1]["mean_rate"]
    assert_keeps_its_cells("unfinished-study/study.csv")
