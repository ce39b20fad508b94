"""Sweeps in a rectangular room, and on a site's table."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from dmrelay import InputError, SweepSettings, load_run, load_scenario, replay, sweep
from dmrelay._model.draws import ChannelDraw
from dmrelay._model.threats import site_threat
from dmrelay._scenario.places import Places
from tests.support import ROOT, counts, dmrelay, measure
from tests.workflows.test_survey import room, surveyed  # noqa: F401

pytestmark = pytest.mark.usefixtures("short_frames")

OFFICE = ROOT / "tests/fixtures/rooms/office.toml"
OPTIONS = {"scheme": "worst-case", "bits": 2000}


def true_rate(run, asked):
    """On the hidden channels, against every place of the site with no noise of its own."""
    draw, sent = ChannelDraw(asked, run.settings.seed), run.model.sent
    wanted = sent.powers(draw.gains(Places.of([asked.receiver.place]))).sinr(asked.power.noise_mw)
    leaked = sent.powers(draw.gains(site_threat(asked).places)).sinr(0).max()
    return np.log2((1 + wanted[0]) / (1 + leaked)) / asked.slots


def test_the_probe_walks_the_arc_as_far_as_the_room_goes(tmp_path):
    scenario = load_scenario("office").with_values(
        {"receiver.position_m": [0.5, 4], "guard.outage": 0}
    )
    run = measure(tmp_path / "run", scenario, **OPTIONS)
    x_m, _ = Places.of(run.swept).positions_m.T
    assert 60 < len(run.points) < 91
    assert x_m.min() >= scenario.site.corners_m[0, 0]
    assert run.verdict.agrees
    assert run.measured.worst_case_secrecy_rate == pytest.approx(true_rate(run, scenario), abs=0.06)
    with pytest.raises(InputError, match="outside the room at 180 degrees"):
        measure(tmp_path / "wall", scenario, angles_deg="90,180")


@pytest.mark.draws
def test_a_table_is_swept_at_its_worst_places_and_the_run_keeps_it(tmp_path):
    copy = shutil.copytree(OFFICE.parent, tmp_path / "room")
    options = ["--scheme", "worst-case", "--bits", 2000, "--record", "--out", tmp_path / "run"]
    result = dmrelay("sweep", copy / "office.toml", *options)
    assert result.returncode == 0
    assert "at all 100 places" in result.stdout
    shutil.rmtree(copy)

    run, scenario = load_run(tmp_path / "run"), load_scenario(OFFICE)
    worst = run.model.peaks(site_threat(scenario)).places.rows[:20]
    assert [point.row for point in run.points[:21]] == [scenario.receiver.place.row, *worst]
    assert len({point.row for point in run.points}) == 100
    assert run.measured.worst_case_secrecy_rate == pytest.approx(true_rate(run, scenario), abs=0.06)
    assert "At places of the site" in (run.folder / "report.html").read_text()
    assert replay(run.folder)[:3] == list(run.points[:3])

    (run.folder / "points/0007.json").unlink()
    assert counts(sweep(scenario, run.settings, out=run.folder, resume=True)) == counts(run)
    with pytest.raises(InputError, match="no arc through 10 degrees"):
        sweep(scenario, SweepSettings(angles_deg="10"))


@pytest.mark.parametrize("adapt", [False, True])
def test_the_worst_place_is_that_of_the_real_array_even_in_a_survey(tmp_path, adapt):
    office = load_scenario(OFFICE)
    table, receiver_row = office.site.table, office.receiver.place.row
    names = ("receiver", *[""] * 60)
    survey = replace(
        table, gains=table.gains[[receiver_row, *range(100, 160)]], positions_m=None, names=names
    )
    values = {
        "site.table": survey,
        "receiver": {},
        "source": None,
        "impairments.phase_error_deg": 25,
    }
    scenario = office.with_values(values)
    run = measure(tmp_path, scenario, **OPTIONS, adapt=adapt)
    assert len(run.points) == 61
    assert run.verdict.agrees == adapt
    assert run.measured.worst_case_secrecy_rate == pytest.approx(true_rate(run, scenario), abs=0.06)
    assert load_run(tmp_path).model.worst_case_secrecy_rate == run.model.worst_case_secrecy_rate


@pytest.mark.needs("libiio", "libad9361")
@pytest.mark.parametrize("adapt", [False, True])
def test_on_radios_a_surveyed_room_is_measured_at_the_receiver_alone(room, tmp_path, adapt):  # noqa: F811
    scenario = surveyed(room, 12).scenario
    options = ["--scheme", "worst-case", "--bits", 1000, "--bench", room.path]
    options += ["--adapt"] if adapt else []
    result = dmrelay("sweep", scenario, *options, "--out", tmp_path / "run")
    assert result.stdout.startswith("SECRECY UNKNOWN: an unlisted eavesdropper, as no probe")
    run = load_run(tmp_path / "run")
    assert f"table says, {run.model.worst_case_secrecy_rate:.2f} bit/s/Hz holds" in result.stdout
    assert run.verdict.agrees
    assert [node.status for node in run.nodes] == ["ok", "out-of-reach"]
