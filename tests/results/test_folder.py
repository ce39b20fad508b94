"""No crash, full disk or second run loses a finished angle."""

import json
import resource
import shutil
import signal
import subprocess
import time
from contextlib import contextmanager
from threading import Event

import pytest

from dmrelay import (
    DeviceError,
    InputError,
    SweepSettings,
    load_run,
    load_scenario,
    solve,
    sweep,
    write_report,
)
from dmrelay import replay as recount
from dmrelay._files.atomic import write_atomically
from tests.support import DMRELAY, ROOT, counts, dmrelay, interrupted_as_a_thread_starts, measure

LONG = {"angles_deg": "0:180:3", "bits": 200_000, "seed": 3}
LONG_OPTIONS = ["--angles", "0:180:3", "--bits", "200000", "--seed", "3"]
SHORT = SweepSettings(angles_deg="60,90", bits=2000)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return measure(tmp_path_factory.mktemp("unbroken"), **LONG)


@contextmanager
def paused_sweep(folder, angles_done):
    """A sweep that is frozen soon after it has stored so many angles."""
    command = [*DMRELAY, "sweep", *LONG_OPTIONS, "--out", folder]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        try:
            while len(list(folder.glob("points/*.json"))) < angles_done:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.001)
            process.send_signal(signal.SIGSTOP)
            yield process
        finally:
            process.kill()


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("points/*.json")}


def test_a_killed_sweep_resumes_to_the_same_counts(tmp_path, unbroken):
    with paused_sweep(tmp_path, angles_done := 20):
        rival = dmrelay("sweep", *LONG_OPTIONS, "--out", tmp_path, "--resume")
    assert rival.returncode == 2
    assert "another run is writing here" in rival.stderr
    kept = stamps(tmp_path)
    assert angles_done <= len(kept) < 61

    assert dmrelay("sweep", *LONG_OPTIONS, "--out", tmp_path, "--resume").returncode == 0
    assert (tmp_path / "ber.csv").read_text() == (unbroken.folder / "ber.csv").read_text()
    assert kept.items() <= stamps(tmp_path).items()


def test_a_group_that_was_half_stored_resumes_to_the_same_counts(tmp_path, unbroken):
    def interrupt(done, total):
        if done > 16:
            raise KeyboardInterrupt

    settings = SweepSettings(**LONG)
    with pytest.raises(KeyboardInterrupt):
        sweep(load_scenario(), settings, out=tmp_path, progress=interrupt)
    for index in (0, 7, 8):
        (tmp_path / f"points/{index:04}.json").unlink()
    assert sweep(load_scenario(), settings, out=tmp_path, resume=True).points == unbroken.points


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_exits_with_130_and_keeps_the_angles(tmp_path, stop):
    with paused_sweep(tmp_path, 1) as process:
        process.send_signal(stop)
        process.send_signal(signal.SIGCONT)
        assert process.wait(60) == 130
        assert b"--resume" in process.stderr.read()
    run = load_run(tmp_path)
    assert run.verdict is None
    assert len((tmp_path / "ber.csv").read_text().splitlines()) == 1 + len(run.points) > 1
    assert "Unfinished" in write_report(run).read_text()


@pytest.mark.usefixtures("short_frames")
def test_an_interrupt_waits_for_finished_angles_to_be_stored(tmp_path, monkeypatch):
    storing = Event()

    def write_slowly(path, content):
        if path.parent.name == "points":
            storing.set()
            time.sleep(0.3)
        write_atomically(path, content)

    monkeypatch.setattr("dmrelay._bench.workers.THREADS", 1)
    monkeypatch.setattr("dmrelay._results.folder.write_atomically", write_slowly)
    with interrupted_as_a_thread_starts(lambda: storing.wait(5)):
        sweep(load_scenario(), SHORT, out=tmp_path)
    assert len(load_run(tmp_path).points) == 2
    assert len((tmp_path / "ber.csv").read_text().splitlines()) == 3


@pytest.mark.usefixtures("short_frames")
def test_a_full_disk_is_a_fault_and_the_run_goes_on_after_it(tmp_path):
    settings = SweepSettings(angles_deg="0:130:2", bits=2000)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fill_the_disk(done, total):
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))

    try:
        with pytest.raises(DeviceError, match=r"0064\.json: cannot write"):
            sweep(load_scenario(), settings, out=tmp_path / "run", progress=fill_the_disk)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert len(load_run(tmp_path / "run").points) == 64
    resumed = sweep(load_scenario(), settings, out=tmp_path / "run", resume=True)
    assert counts(resumed) == counts(measure(tmp_path / "whole", **dict(settings)))


@pytest.fixture
def finished(tmp_path, short_frames):
    return measure(tmp_path, **dict(SHORT))


def test_a_run_is_never_overwritten(finished):
    before = stamps(finished.folder)
    with pytest.raises(InputError, match=r"holds a run\. Add resume=True"):
        sweep(load_scenario(), SHORT, out=finished.folder)
    assert sweep(load_scenario(), SHORT, out=finished.folder, resume=True).points == finished.points
    assert stamps(finished.folder) == before


@pytest.mark.parametrize("name", ["ber.csv", "design.npz", "run.json", "recordings"])
def test_nor_is_a_users_own_file(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name}: would be overwritten"):
        sweep(load_scenario(), SHORT, out=tmp_path, resume=True)
    assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize(
    ("values", "options", "difference"),
    [
        ({"power.relay_dbm": 26}, {}, "scenario.power.relay_dbm was 25.0 and is now 26.0"),
        ({"eavesdropper.2.angle_deg": 111}, {}, "eavesdropper.2.angle_deg was 110.0"),
        ({}, {"seed": 1}, "settings.seed was 0 and is now 1"),
        ({}, {"bits": 4000}, "settings.bits was 2000 and is now 4000"),
        ({}, {"angles_deg": "60,90,110"}, "settings.angles_deg had 2 entries"),
        ({}, {"scheme": "zf"}, "settings.scheme was srm and is now zf"),
    ],
)
def test_a_resume_names_what_changed(finished, values, options, difference):
    scenario, settings = load_scenario().with_values(values), SweepSettings(**dict(SHORT) | options)
    with pytest.raises(InputError, match=difference):
        sweep(scenario, settings, out=finished.folder, resume=True)


def test_a_lost_angle_voids_the_verdict_until_it_is_measured_again(finished):
    (finished.folder / "points/0001.json").unlink()
    run = load_run(finished.folder)
    assert run.verdict is None
    write_report(run)
    assert len((finished.folder / "ber.csv").read_text().splitlines()) == 2
    assert sweep(load_scenario(), SHORT, out=finished.folder, resume=True).points == finished.points


def test_a_replaced_design_is_noticed(finished):
    solve(load_scenario(), "zf").save(finished.folder / "design.npz")
    with pytest.raises(InputError, match="not the weights that this run sent"):
        load_run(finished.folder)


def test_a_resume_refuses_other_weights(finished):
    other = solve(load_scenario().with_values({"receiver.angle_deg": 85}))
    with pytest.raises(InputError, match="other weights"):
        sweep(load_scenario(), SHORT, out=finished.folder, design=other, resume=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [("{", "not valid JSON"), ('{"format_version": 5}', "needs a newer dmrelay"), ("[]", "")],
)
@pytest.mark.parametrize("name", ["run.json", "points/0001.json"])
def test_a_damaged_file_is_named(finished, name, content, message):
    (finished.folder / name).write_text(content)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        load_run(finished.folder)


def test_a_run_of_format_version_1_opens_and_replays(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/v1/run", tmp_path / "run")
    run = load_run(folder)
    assert (run.origin, run.verdict.agrees, run.settings.seed) == ("simulation", True, 1)
    assert run.scenario == load_scenario()
    assert counts(run) == [(60.0, 1000, 399), (90.0, 1000, 0)]
    assert run.model.secrecy_rate == pytest.approx(1.622, abs=1e-3)
    assert [point.errors for point in recount(folder)] == [399, 0]
    assert "agrees with the model" in write_report(run).read_text()
    assert sweep(run.scenario, run.settings, out=folder, resume=True).points == run.points
    assert (run.measured, run.nodes) == (None, ())


def test_an_adapted_run_of_format_version_2_opens_and_resumes(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/v2/run", tmp_path / "run")
    stored = load_run(folder)
    assert (stored.verdict.agrees, stored.facts["adaptation"]["angles"]) == (True, 19)
    assert [node.errors for node in stored.nodes] == [0, 2, 374, 345]
    assert stored.measured.worst_case_secrecy_rate == pytest.approx(2.676, abs=1e-3)
    assert stored.measured.collusion.method == "counted"
    assert "Adapted to the array" in write_report(stored).read_text()

    record = stored.facts | {"state": "unfinished", "verdict": None, "measured": None}
    (folder / "run.json").write_text(json.dumps(record))
    (folder / "nodes/0000.json").unlink()
    run = sweep(stored.scenario, stored.settings, out=folder, resume=True)
    assert (run.points, run.nodes[1:]) == (stored.points, stored.nodes[1:])
    assert run.measured.worst_case_secrecy_rate == pytest.approx(2.676, abs=0.02)


def test_a_run_of_format_version_3_opens_and_resumes(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/v3/run", tmp_path / "run")
    stored = load_run(folder)
    assert (stored.verdict.agrees, stored.record.overrides[0]) == (True, "first_hop.jam_dbm=-10")
    assert stored.record.survey.spans_deg == [(57, 63), (90, 90)]
    assert stored.measured.worst_case_secrecy_rate == pytest.approx(3.41, abs=0.05)
    assert all(node.first_slot.counted_sinr for node in stored.nodes[1:])

    (folder / "nodes/0001.json").unlink()
    run = sweep(stored.scenario, stored.settings, out=folder, resume=True)
    assert (run.record.places, run.nodes[2:]) == (stored.record.places, stored.nodes[2:])
    assert run.nodes[1].sinr_db == pytest.approx(stored.nodes[1].sinr_db, abs=0.01)


def test_an_unfinished_run_of_format_version_1_resumes_and_gains_its_nodes(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/v1/run", tmp_path / "run")
    (folder / "points/0000.json").unlink()
    earlier = load_run(folder)
    run = sweep(load_scenario(), earlier.settings, out=folder, resume=True)
    assert run.verdict.agrees
    assert run.facts["frame"].items() >= earlier.facts["frame"].items()
    assert counts(run) == [(60.0, 1000, pytest.approx(399, abs=50)), (90.0, 1000, 0)]
    assert run.measured.worst_case_secrecy_rate == pytest.approx(1.055, abs=0.25)
    assert load_run(folder).facts["format_version"] == 4
    assert [point.errors for point in recount(folder)] == [point.errors for point in run.points]


def test_runs_of_format_version_4_open_and_resume(tmp_path):
    on_radios = load_run(ROOT / "tests/fixtures/v4/probe-run")
    assert on_radios.measured.probe_secrecy_rate > on_radios.measured.probe_secrecy_rate_low > 0
    assert all(node.own.bits == 1000 for node in on_radios.nodes)
    rated = on_radios.record.design["worst_case_secrecy_rate"]
    assert on_radios.model.worst_case_secrecy_rate == pytest.approx(rated, abs=1e-3)

    folder = shutil.copytree(ROOT / "tests/fixtures/v4/site-run", tmp_path / "run")
    stored = load_run(folder)
    assert sorted(point.row for point in stored.points) == list(range(11))
    (folder / "points/0003.json").unlink()
    run = sweep(stored.scenario, stored.settings, out=folder, resume=True)
    assert (run.verdict.agrees, run.nodes) == (True, stored.nodes)
    assert run.points[3].row == stored.points[3].row
