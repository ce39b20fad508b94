import csv
import json
import shutil
import sys

import numpy as np
import pytest

from dmrelay import plot_study
from dmrelay._errors import InputError, SolverError
from dmrelay._files.resume import holding
from dmrelay._report.design_summary import summarise
from dmrelay._report.style import new_figure
from dmrelay._scenario.scenario import load_scenario
from dmrelay._workflows.solve import solve
from dmrelay._workflows.study import case
from dmrelay._workflows.study.journal import open_journal
from dmrelay._workflows.study.plan import Study, load_study
from dmrelay._workflows.study.run import run_study
from dmrelay._workflows.study.summary import describe
from tests.support import ROOT, SCENARIOS, dmrelay

FIXTURES = ROOT / "tests/fixtures/v1"


def load(folder, text):
    (folder / "mine.toml").write_text(text)
    return load_study(folder / "mine.toml")


def read(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_each_row_is_the_design_of_its_own_scenario(tmp_path):
    paper = load_scenario(SCENARIOS / "paper.toml")
    grid = {"harvester.min_dbm": [5, 12], "eavesdropper.2.angle_deg": [*np.array([100, 120])]}
    study = Study(scenario=paper, schemes=["srm", "zf"], grid=grid)
    rows = run_study(study, out=tmp_path, workers=1)
    assert [row["status"] for row in rows] == 4 * ["ok"] + 4 * ["infeasible"]
    assert type(rows[0]["eavesdropper.2.angle_deg"]) is int
    assert "at most 10.9" in rows[-1]["note"]
    for row, saved in zip(rows[:4], read(tmp_path / "study.csv"), strict=False):
        scenario = paper.with_values({key: row[key] for key in grid})
        summary = summarise(scenario, solve(scenario, row["scheme"]))
        for key in (
            "secrecy_rate",
            "ergodic_secrecy_rate",
            "worst_case_secrecy_rate",
            "colluding_secrecy_rate",
        ):
            assert float(saved[key]) == row[key] == pytest.approx(summary[key], rel=1e-7)
    assert len({row["secrecy_rate"] for row in rows[:4]}) == 4


@pytest.mark.draws
def test_the_command_answers_the_documented_question(tmp_path):
    text = (ROOT / "studies/calibration.toml").read_text().replace("..", ROOT.as_posix())
    text = text.replace("100_000", "2000").replace('"0:12:1"', "[12, 3, 0]")
    (tmp_path / "few.toml").write_text(text.replace("[0, 0.5, 1]", "0"))
    done = dmrelay("study", "few.toml", "--workers", 1, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "0 to 3        (worst-case)" in done.stdout
    assert (tmp_path / "runs/few/study.png").read_bytes().startswith(b"\x89PNG")
    rows = read(tmp_path / "runs/few/study.csv")
    assert [row["meets_target"] for row in rows[:4]] == ["false", "false", "false", "true"]
    assert rows[-1]["outages"] == "0"


@pytest.mark.parametrize(("trials", "meets"), [(300, False), (400, True)])
def test_too_few_trials_cannot_show_a_small_outage(trials, meets, tmp_path):
    study = Study(trials=trials)
    [row] = rows = run_study(study, out=tmp_path)
    assert (row["outages"], row["meets_target"]) == (0, meets)
    assert list(describe(study, rows))[-1].strip() == ("srm" if meets else "none")
    assert "Secrecy outage: 0 %" in describe(study, rows)
    assert ("trials are too few" in " ".join(describe(study, rows))) != meets


def test_the_solvers_warnings_go_in_the_notes(tmp_path, caplog):
    study = Study(grid={"eavesdropper.1.angle_deg": [60, 90], "eavesdropper.max_error_deg": 0})
    notes = [row["note"] for row in run_study(study, out=tmp_path, workers=1)]
    assert "no positive secrecy rate" in notes[1]
    assert (notes[0], caplog.text) == (None, "")
    solve(study.cases()[1][1].scenario)
    assert "no positive secrecy rate" in caplog.text


def test_a_failed_design_is_a_row_and_a_warning(tmp_path, monkeypatch, caplog):
    def fail(scenario, scheme):
        raise SolverError("=no design")

    monkeypatch.setattr(case, "design_for", fail)
    run_study(Study(trials=10, grid={"harvester.trusted": [True, False]}), out=tmp_path, workers=1)
    cells = [(row["status"], row["note"], row["outage"]) for row in read(tmp_path / "study.csv")]
    assert cells == 2 * [("failed", "'=no design", "")]
    assert "failed on 2 of the designs" in caplog.text


def test_a_folder_of_format_version_1_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "study", tmp_path / "study")
    stored, solved = read(folder / "study.csv"), []
    study = load_study(FIXTURES / "study.toml")
    run_study(study, out=folder, resume=True, progress=lambda done, _: solved.append(done))
    rows = read(folder / "study.csv")
    assert (len(stored), solved) == (7, [8])
    assert [{key: row[key] for key in stored[0]} for row in rows[:7]] == stored
    assert list(rows[0])[: len(stored[0])] == list(stored[0])
    assert {row["eavesdropper_can_read"] for row in rows} == {"false"}


def resumed(study, folder, note):
    """The rows of a study that the first release had finished."""
    old = {"status": "ok", "note": note, "worst_case_secrecy_rate": 1.6, "outage": 0}
    with open_journal(folder, study, [], resume=False) as journal:
        for number in range(study.designs):
            journal.add(number, old)
    return run_study(study, out=folder, resume=True, workers=1)


def test_results_from_before_trials_drew_the_room_are_solved_again(tmp_path):
    study = Study(trials=50, target_rate=1.2, grid={"room.echo_db": [-30, -5]})
    weak, strong = resumed(study, tmp_path, None)
    assert strong["outage"] > weak["outage"] + 0.2


def test_a_study_that_was_begun_resumes_with_a_key_that_is_now_refused(tmp_path, caplog):
    assert len(resumed(Study(grid={"room.echo_db": [-30, -5]}), tmp_path, None)) == 2
    assert "room.echo_db changed no result" in caplog.text


@pytest.mark.parametrize(
    ("note", "readers"),
    [
        ("NOT SECRET: eavesdropper 1 at 60 degrees and 8 m can read it. Try", "eavesdropper 1"),
        ("An unlisted eavesdropper at 3 degrees can read uncoded data.", "unlisted eavesdropper"),
        ("the harvester could decode the message, at an SINR of 9 dB.", "trusted harvester"),
        ("NOT SECRET: eavesdropper 1 hears it at least as well as the receiver.", None),
    ],
)
def test_an_older_release_said_in_the_note_who_can_read(note, readers, tmp_path):
    [row] = resumed(Study(), tmp_path, note)
    assert (row["readers"], row["worst_case_secrecy_rate"]) == (readers, 1.6)
    assert row["eavesdropper_can_read"] == ("eavesdropper" in str(readers))


@pytest.mark.parametrize(
    ("keys", "key", "values"),
    [
        ({}, "power.relay_dbm", [30, 30]),
        ({"schemes": "worst-case"}, "scheme.robustness_cost", [0, 1]),
        ({"trials": 9}, "room.echo_delay_ns", [5, 40]),
        ({"trials": 9}, "receiver.error_coverage", [0.5, 0.9]),
        ({"trials": 9}, "impairments.coupling_phase_deg", [0, 90]),
    ],
)
def test_a_flat_curve_does_not_pass_for_a_result(keys, key, values, tmp_path, caplog):
    grid = {key: values, "harvester.min_dbm": [0, 5]}
    run_study(Study(**keys, grid=grid), out=tmp_path, workers=1)
    assert f"{key} changed no result" in caplog.text
    assert "min_dbm changed no result" not in caplog.text


def test_a_key_that_matters_for_some_values_of_another_is_kept(tmp_path, caplog):
    grid = {"eavesdropper.error_coverage": [0.5, 0.9], "eavesdropper.max_error_deg": [0, 6]}
    study = Study(schemes="zf", target_rate=1, grid=grid | {"room.echoes": 1})
    run_study(study, out=tmp_path, workers=1)
    assert "a study without trials ignores target_rate" in caplog.text
    assert "a study without trials ignores [room]" in caplog.text
    assert "changed no result" not in caplog.text


def test_a_room_matters_to_the_unlisted_eavesdropper_alone(tmp_path, caplog):
    grid = {"room.echo_db": [-40, -10], "harvester": None}
    study = Study(scenario="guarded", schemes="nsp", trials=5, grid=grid)
    weak, strong = run_study(study, out=tmp_path, workers=1)
    assert weak["mean_rate"] > strong["mean_rate"] + 0.1
    plot_study(study, [weak, strong], "paper", new_figure().subplots())
    assert "secrecy_rate leaves out the unlisted eavesdropper" in caplog.text


def test_the_summary_counts_the_designs_that_an_eavesdropper_can_read(tmp_path):
    study = Study(
        scenario="paper", schemes=["zf", "worst-case"], grid={"first_hop.loss_db": [0, 60]}
    )
    rows = run_study(study, out=tmp_path, workers=1)
    read = [
        any(node["can_read"] for node in summary["nodes"] if "eavesdropper" in node["name"])
        for _, each in study.cases()
        for summary in [summarise(each.scenario, solve(each.scenario, each.scheme))]
    ]
    assert [row["eavesdropper_can_read"] for row in rows] == read
    assert (read[0], read[3]) == (True, False)
    lead = f"Eavesdropper 1 and eavesdropper 2 can read uncoded data in {sum(read)} of 4 designs"
    assert lead in list(describe(study, rows))[1]


def test_the_summary_leads_with_the_worst_case_and_a_harvester_that_can_read(tmp_path):
    study = Study(scenario="paper", schemes="worst-case", grid={"harvester.angle_deg": [45, 85]})
    rows = run_study(study, out=tmp_path, workers=1)
    rate, reader, *_ = describe(study, rows)
    low, high = sorted(row["worst_case_secrecy_rate"] for row in rows)
    assert rate == f"Worst-case secrecy rate: {low:.2f} to {high:.2f} bit/s/Hz, computed."
    assert reader.startswith("The harvester is trusted, and can read the message in 1 of 2")
    assert [row["readers"] for row in rows] == [None, "trusted harvester"]


def test_set_changes_the_scenario_and_is_recorded(tmp_path):
    load(tmp_path, 'schemes = "zf"\n[grid]\neavesdropper.distance_m = [80]')
    command = ["study", "mine.toml", "--workers", 1, "--out", "out", "--set"]
    assert dmrelay(*command, "harvester.min_dbm=5.5", cwd=tmp_path).returncode == 0
    assert float(read(tmp_path / "out/study.csv")[0]["harvest_dbm"]) == pytest.approx(5.5, abs=1e-3)
    assert json.loads((tmp_path / "out/study.json").read_text())["set"] == ["harvester.min_dbm=5.5"]
    other = dmrelay(*command, "harvester.min_dbm=4", "--resume", cwd=tmp_path)
    assert "min_dbm was 5.5 and is now 4.0" in other.stderr
    assert (
        "would replace it" in dmrelay(*command, "eavesdropper.2.distance_m=9", cwd=tmp_path).stderr
    )


def test_the_rate_energy_region_ends_at_the_largest_harvest(tmp_path):
    study = Study(scenario="paper", grid={"harvester.min_fraction": [0, 0.8, 1]})
    rows = run_study(study, out=tmp_path, workers=1)
    most_mw = 0.8 * 1000 * (10 / 80) ** 2
    assert [row["required_harvest_mw"] for row in rows] == pytest.approx([0, 10, most_mw])
    assert rows[1]["secrecy_rate"] == pytest.approx(2.290, abs=1e-3)
    assert 10 ** (rows[2]["harvest_dbm"] / 10) == pytest.approx(most_mw, rel=1e-5)


def test_a_study_on_a_site_gives_the_uncovered_share_and_knows_its_table(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/rooms", tmp_path, dirs_exist_ok=True)
    text = 'scenario = "office.toml"\nschemes = "nsp"\n[grid]\nguard.outage = [0, 0.01]\n'
    study = load(tmp_path, text + 'site.table = "office.csv"')
    every, most = rows = run_study(study, out=tmp_path / "out", workers=1)
    model = solve(study.scenario, "nsp").model
    assert every["uncovered_share"] == pytest.approx(model.uncovered_share)
    assert every["worst_case_secrecy_rate"] < most["worst_case_secrecy_rate"] - 0.5
    assert every["uncovered_share"] < 0.01 < most["uncovered_share"] < 0.03
    assert "% of the site" in list(describe(study, rows))[1]

    table = tmp_path / "office.csv"
    table.write_text("".join(table.read_text().splitlines(keepends=True)[:-1]))
    with pytest.raises(InputError, match=r"cannot resume: study\.scenario\.site\.table"):
        run_study(load_study(tmp_path / "mine.toml"), out=tmp_path / "out", resume=True)


def test_a_long_study_says_so_before_it_starts(monkeypatch, caplog):
    monkeypatch.setattr("dmrelay._workflows.study.run.evaluate", sys.exit)
    study = Study(trials=10**5, grid={"fading.rician_k_db": 0, "fading.known": True})
    with pytest.raises(SystemExit):
        run_study(study, workers=64)  # of which one design can use only one
    assert "minutes or more" in caplog.text


def test_a_study_needs_no_folder_and_so_runs_twice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = Study(schemes="zf")
    assert run_study(study) == run_study(study)
    assert not list(tmp_path.iterdir())
    assert run_study(study) == run_study(study, out="kept")
    with pytest.raises(InputError, match="needs the study's folder"):
        run_study(study, resume=True)


def test_a_folder_is_neither_overwritten_nor_mixed(tmp_path, caplog):
    study = Study(grid={"power.relay_dbm": [25, 30]})
    run_study(study, out=tmp_path, workers=1)
    before = (tmp_path / "study.csv").read_bytes()
    with pytest.raises(InputError, match="Add resume=True"):
        run_study(study, out=tmp_path)
    with pytest.raises(InputError, match=r"relay_dbm\.2 was 30 and is now 31"):
        run_study(Study(grid={"power.relay_dbm": [25, 31]}), out=tmp_path, resume=True)
    with holding(tmp_path), pytest.raises(InputError, match="another run"):
        run_study(study, out=tmp_path, resume=True)
    record = tmp_path / "study.json"
    record.write_text(record.read_text().replace('"dmrelay": "', '"dmrelay": "0.'))
    run_study(study, out=tmp_path, resume=True)
    assert "begun by dmrelay 0.0." in caplog.text
    record.write_text("7")
    with pytest.raises(InputError, match="damaged"):
        run_study(study, out=tmp_path, resume=True)
    record.unlink()
    with pytest.raises(InputError, match="would be overwritten"):
        run_study(study, out=tmp_path, resume=True)
    assert (tmp_path / "study.csv").read_bytes() == before


@pytest.mark.parametrize(
    "text",
    [
        'schemes = ["srm"]\n[grid]\n"power.relay_dbm" = [20, 22.5, 25]',
        'Schemes = "SRM"\n[GRID]\nPower.Relay-dBm = "20:25:2.5"',
        '[grid.power]\nrelay_dbm = ["20", "22.5", "25"]',
    ],
)
def test_a_grid_may_be_written_in_several_ways(text, tmp_path):
    assert load(tmp_path, text).grid == {"power.relay_dbm": (20, 22.5, 25)}


@pytest.mark.parametrize("path", sorted(ROOT.glob("studies/*.toml")), ids=lambda path: path.stem)
def test_each_example_runs_and_the_manual_names_it(path, tmp_path):
    study, manual = load_study(path), (ROOT / "docs/studies.md").read_text()
    few = {"grid": {key: values[-1:] for key, values in study.grid.items()}}
    few |= {"trials": min(study.trials, 10), "schemes": study.schemes[:2]}
    rows = run_study(study.model_copy(update=few), out=tmp_path, workers=1)
    assert all(row["worst_case_secrecy_rate"] is not None for row in rows)
    assert f"studies/{path.name}" in manual


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# lost", "holds no keys"),
        ("trails = 5", "trails: unknown key. Did you mean trials?"),
        ('schemes = ["best"]', "schemes.1: 'best' is unknown. Choose from srm"),
        ('plot_rate = "best"', "plot_rate: 'best' is no numeric column. Choose from paper"),
        ('plot_rate = "mean"', "Add trials"),
        ('schemes = ["zf", "ZF"]', "named twice"),
        ('scenario = "absent.toml"', "absent.toml: cannot read"),
        ('plot_rate = "note"', "receiver_sinr_db, harvest_dbm"),
        ("heat_map = true", "needs two keys"),
        ('[labels]\nzf = "ZF"', "zf is no scheme, key or column"),
        ("target_harvest_dbm = 3", "needs trials"),
        ('[grid]\nscheme = ["srm", "zf"]', "above [grid]"),
        ("[grid]\nharvester.min_fraction = [0, 50]", "give 0 to 1"),
        ("[grid]\nroom.echo_db = [-20, -8]", "Add trials"),
        ("[grid]\nfading.rician_k_db = [0, 10]", "Add trials"),
        ("[grid]\nreceiver.max_error_deg = [0, 2]", "Add trials"),
        ("[grid]\nscheme.an_share = [0, 1]", "a parameter of none of the schemes"),
        ('schemes = "nsp"\n[grid]\nscheme.an_share = [0.5, 50]', "Give a number from 0 to 1"),
        ('schemes = "nsp(an_share=0)"\n[grid]\nscheme.an_share = [0, 1]', "given twice"),
        ("target_outage = 1", "1 % is 0.01"),
        ("[grid]\ntrials = 5", "Move it above [grid]"),
        ("[grid]\npower.relay = [1, 2]", "Did you mean relay_dbm?"),
        ("[grid]\npower.relay_dbm = []", "has no values"),
        ("[grid]\npower.relay_dbm = [30, nan]", "power.relay_dbm = nan: not a finite number"),
        ('[grid]\npower.relay_dbm = "20:40"', "START:STOP:STEP"),
        ('[grid]\npower.relay_dbm = 1\n"Power.relay_dbm" = 2', "given twice"),
        ("[grid]\nharvester.efficiency = [0.8, 80]", "80 % is 0.8"),
        ("[grid]\nimpairments.gain_error_db = [0, 1]", "Add trials"),
        ("trials = 9\n[grid]\nimpairments.dac_bits = [4, 8]", "only on a waveform"),
        ('[grid]\nsource.distance_m = "1:999:1"\narray.elements = "1:999:1"', "limit of 200000"),
    ],
)
def test_bad_input_is_refused_before_any_work(text, message, tmp_path):
    with pytest.raises(InputError) as refusal:
        run_study(load(tmp_path, text), out=tmp_path / "out")
    assert str(refusal.value).startswith(f"{tmp_path / 'mine.toml'}: ")
    assert message in str(refusal.value)
    assert not (tmp_path / "out").exists()


def test_files_in_the_grid_lie_beside_the_study_and_count_by_content(tmp_path):
    for name, efficiency in (("a.csv", 0.8), ("b.csv", 0.2)):
        (tmp_path / name).write_text(f"input_dbm,efficiency\n0,{efficiency}\n20,{efficiency}\n")
    study = load(tmp_path, '[grid]\nharvester.curve = ["a.csv", "b.csv"]')
    rows = run_study(study, out=tmp_path / "out", workers=1)
    found = [(row["harvester.curve"], row["status"]) for row in rows]
    assert found == [("a.csv", "ok"), ("b.csv", "infeasible")]
    shutil.copy(tmp_path / "a.csv", tmp_path / "b.csv")
    with pytest.raises(InputError, match=r"cannot resume: study\.grid\.harvester\.curve\.2"):
        run_study(study, out=tmp_path / "out", resume=True)


def test_a_parameter_is_an_axis_and_a_baseline_is_rated_where_it_misses_the_harvest(tmp_path):
    text = 'scenario = "paper"\nschemes = ["nsp", "zf"]\n[grid]\nScheme.an_share = [0.1, 0.6]'
    rows = run_study(load(tmp_path, text), out=tmp_path / "out", workers=1)
    nsp, zf = rows[::2], rows[1::2]
    assert [row["scheme.an_share"] for row in nsp] == [0.1, 0.6]
    assert [row["an_share"] for row in nsp] == pytest.approx([0.1, 0.6])
    assert {(row["scheme"], row["status"]) for row in nsp} == {("nsp", "infeasible")}
    assert zf[0] | {"scheme.an_share": 0.6} == zf[1]
