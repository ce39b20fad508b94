"""The main job, as a user runs it."""

import csv
import json
import os
import shutil
import subprocess
import tracemalloc

import numpy as np
import pytest

from dmrelay import Design, SweepSettings, load_run, load_scenario, solve, sweep
from dmrelay._phy.modulation import QPSK
from dmrelay._results.point import binomial_interval
from dmrelay._units import from_db
from tests.support import DMRELAY, SCENARIOS, counts, dmrelay, measure
from tests.workflows.sweep.truth import assert_measures_the_truth


def assert_counts_match(points, expected_sinrs):
    """Plain binomial intervals around the model plus 0.15 dB, independent of the verdict."""
    for point, sinr in zip(points, expected_sinrs, strict=True):
        low, high = binomial_interval(point.errors, point.bits, alpha=1e-3 / len(points))
        assert low <= QPSK.ber(sinr / from_db(0.15)), point.angle_deg
        assert high >= QPSK.ber(sinr * from_db(0.15)), point.angle_deg


@pytest.fixture(scope="module")
def default(tmp_path_factory):
    here = tmp_path_factory.mktemp("empty")
    result = dmrelay("sweep", cwd=here)
    assert result.returncode == 0, result.stderr
    (folder,) = (here / "runs").iterdir()
    return folder, result.stdout


def test_the_default_sweep_is_the_papers_experiment(default):
    folder, printed = default
    with (folder / "ber.csv").open() as file:
        rows = {float(row["angle_deg"]): row for row in csv.DictReader(file)}
    assert list(rows) == list(range(0, 181, 2))
    for angle_deg, ber, margin in ((90, 9.1e-4, 2.5e-4), (60, 0.380, 4e-3), (110, 0.466, 4e-3)):
        row = rows[angle_deg]
        assert float(row["ber_model"]) == pytest.approx(ber, rel=5e-3)
        assert float(row["ber"]) == pytest.approx(ber, abs=margin)
        assert float(row["ber"]) == int(row["errors"]) / int(row["bits"])
        assert float(row["ber_low"]) < float(row["ber"]) < float(row["ber_high"])
        assert float(row["sinr_db"]) == pytest.approx(float(row["sinr_model_db"]), abs=0.7)
    assert {(row["status"], row["bits"]) for row in rows.values()} == {("ok", "200000")}

    points = load_run(folder).points
    assert_counts_match(points, [point.sinr_model for point in points])
    assert (folder / "ber.png").read_bytes().startswith(b"\x89PNG")
    record = json.loads((folder / "run.json").read_text())
    assert (record["origin"], record["seed"], record["format_version"]) == ("simulation", 0, 4)
    assert "model: 13.5 degrees (85.8 to 99.2)" in printed
    assert "Other directions that decode, among 91 angles: none" in printed
    assert printed.startswith("Worst-case secrecy rate: 1.0")
    assert "assumed not to hear the source" in printed


def test_it_locks_with_carrier_and_clock_offsets(tmp_path):
    faults = {"carrier_offset_symbol_rates": 0.1, "clock_offset_ppm": 50, "delay_symbols": 123.4}
    scenario = load_scenario().with_values({"impairments": faults})
    run = measure(tmp_path, scenario, angles_deg="0:180:12, 60, 64, 90, 110", bits=100_000)
    assert run.verdict.agrees
    assert_counts_match(run.points, [point.sinr_model for point in run.points])
    for point in run.points:
        assert point.signal.carrier_offset_symbol_rates == pytest.approx(0.1, abs=1e-4)
        assert point.signal.clock_offset_ppm == pytest.approx(50, abs=2)


@pytest.mark.parametrize(
    "name",
    ["bench-2", "bench-4", "elements-64", "elements-256", "quiet-receivers", "six-eavesdroppers"],
)
@pytest.mark.usefixtures("short_frames")
def test_other_scenarios_agree(tmp_path, name):
    scenario = load_scenario(SCENARIOS / f"{name}.toml")
    if scenario.array.elements > 16:  # wide sectors would take hundreds of soundings
        scenario = scenario.with_values({"eavesdropper.max_error_deg": 0.2})
    assert measure(tmp_path, scenario, angles_deg="0:180:15", bits=40_000).verdict.agrees


@pytest.mark.parametrize("samples_per_symbol", [3, 8])
def test_the_result_does_not_depend_on_the_sample_rate(tmp_path, samples_per_symbol):
    run = measure(tmp_path, angles_deg="60,84,90", samples_per_symbol=samples_per_symbol)
    assert_counts_match(run.points, [point.sinr_model for point in run.points])


@pytest.mark.parametrize(("message", "an_columns"), [(1, 0), (1, 1), (0, 1)])
@pytest.mark.usefixtures("short_frames")
def test_a_design_that_lacks_the_an_or_the_message_is_swept(tmp_path, message, an_columns):
    W = message * solve(load_scenario()).W
    design = Design(W, np.zeros((6, an_columns), complex), "srm")
    settings = SweepSettings(angles_deg="60,90", bits=20_000)
    assert sweep(load_scenario(), settings, out=tmp_path, design=design).verdict.agrees


@pytest.mark.usefixtures("short_frames")
def test_the_seed_fixes_the_counts(tmp_path):
    first, again, other = (
        counts(measure(tmp_path / name, angles_deg="50:70:10", bits=30_001, seed=seed))
        for name, seed in (("a", 5), ("b", 5), ("c", 6))
    )
    assert first == again != other
    assert {bits for _, bits, _ in first} == {30_001}


@pytest.mark.usefixtures("short_frames")
def test_each_angle_stops_at_its_own_errors(tmp_path):
    noisy, clear = measure(tmp_path, angles_deg="60,90", bits=10**7, stop_errors=300).points
    assert min(noisy.errors, clear.errors) >= 300
    assert noisy.bits < clear.bits < 10**6


@pytest.mark.usefixtures("short_frames")
def test_a_design_for_another_scenario_is_pointed_out(tmp_path, caplog):
    strong = solve(load_scenario().with_values({"power.relay_dbm": 40, "harvester.min_dbm": -30}))
    sweep(load_scenario(), SweepSettings(angles_deg="90", bits=100), out=tmp_path, design=strong)
    assert "sends 40.00 dBm, 15 dB above power.relay_dbm = 25" in caplog.text


def test_odd_names_and_a_closed_pipe_leave_the_exit_code_alone(tmp_path):
    scenario = shutil.copy(SCENARIOS / "paper-ber.toml", tmp_path / os.fsdecode(b"s\xfcd.toml"))
    options = ["--angles", "60", "--bits", "2000", "--no-an", "--out", tmp_path / "\u03bb"]
    reader, writer = os.pipe()
    os.close(reader)
    command, windows = [*DMRELAY, "sweep", scenario, *options], {"PYTHONIOENCODING": "cp1252"}
    result = subprocess.run(command, stdout=writer, env=os.environ | windows)
    os.close(writer)
    assert result.returncode == 4
    assert load_run(tmp_path / "\u03bb").facts["scenario_file"].endswith("s?d.toml")


@pytest.mark.usefixtures("short_frames")
def test_a_probe_that_cannot_lock_has_a_status_and_no_ber(tmp_path):
    scenario = load_scenario().with_values({"impairments.element_gains_db": [-60] * 6})
    run = measure(tmp_path, scenario, angles_deg="90", bits=1000)
    with (tmp_path / "ber.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert (row["status"], row["ber"], row["sinr_db"]) == ("no-lock", "", "")
    assert not run.verdict.agrees
    assert "found no frame at 45, 54, 60, 66, 90," in run.verdict.reasons[0]


@pytest.mark.usefixtures("short_frames")
def test_memory_does_not_grow_with_the_bits(tmp_path, monkeypatch):
    # On threads, the peak would depend on which of their temporary arrays happen to overlap.
    monkeypatch.setattr("dmrelay._bench.workers.THREADS", 1)
    measure(tmp_path / "fills the caches", angles_deg="90", bits=1)

    def peak_bytes(bits):
        tracemalloc.start()
        try:
            measure(tmp_path / str(bits), angles_deg="90", bits=bits)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(400_000) < 1.1 * peak_bytes(50_000)


@pytest.mark.usefixtures("short_frames")
def test_a_sweep_runs_on_one_draw_of_fading_and_names_the_key_that_it_ignores(tmp_path, caplog):
    values = {"fading.rician_k_db": 10, "receiver.max_error_deg": 2}
    scenario = load_scenario("bench-2").with_values(values)
    runs = [
        sweep(scenario, SweepSettings(angles_deg="90", bits=1, seed=seed), out=tmp_path / str(seed))
        for seed in (1, 2)
    ]
    assert abs(runs[0].nodes[0].sinr_db - runs[1].nodes[0].sinr_db) > 0.5
    for run in runs:
        assert_measures_the_truth(run, scenario, within=0.05)
    assert "the one fading draw of seed 2" in runs[1].facts["setup"]["setup"]
    assert "a sweep ignores receiver.max_error_deg." in caplog.text


@pytest.mark.usefixtures("short_frames")
@pytest.mark.parametrize(
    ("values", "said"),
    [
        (["room.preset=office"], "Secrecy rate at the one probe's place: "),
        (["fading.rician_k_db=10"], "Secrecy rate in one draw of the fading: "),
        (["harvester.angle_deg=85"], "The harvester is trusted, and can read the message."),
    ],
)
def test_the_first_and_the_last_line_say_what_the_rate_covers(tmp_path, values, said):
    options = ["--scheme", "worst-case", "--angles", 90, "--bits", 1, "--set", *values]
    lines = dmrelay("sweep", "paper", *options, cwd=tmp_path).stdout.splitlines()
    assert said in lines[0]
    assert lines[-1] == lines[0]


def test_a_long_sweep_says_so_before_it_starts(caplog):
    def interrupt(done, total):
        assert "This sweep may take" in caplog.text
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        sweep("bench-2", SweepSettings(angles_deg="90", bits=10**11), progress=interrupt)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--angles", "0:180"], "START:STOP:STEP"),
        (["--angles", "0:180:0"], "never reaches its end"),
        (["--angles", "0:180:1e-9"], "more than 10000 angles"),
        (["--bits", "0"], "bits"),
        (["--bits", "many"], "--bits: cannot read 'many'"),
        (["--resume"], "--out"),
        (["--bench-noise"], "Add a bench file"),
        (["nowhere.toml"], "nowhere.toml"),
        (["--set", "harvester.min_dbm=40", "--out", "new/run"], "harvester.min_dbm = 40"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, arguments, message):
    result = dmrelay("sweep", *arguments, cwd=tmp_path)
    assert result.returncode == 2
    assert message in result.stderr
    assert "Traceback" not in result.stderr
    assert not list(tmp_path.iterdir())
