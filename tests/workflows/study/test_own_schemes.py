"""A user's scheme in a study, and the study's figure."""

import json
import re
import threading
from functools import partial
from pathlib import Path

import pytest

from dmrelay._cli.commands.study import study as command
from dmrelay._errors import InputError
from dmrelay._report import style
from dmrelay._workflows.solve import solve
from dmrelay._workflows.study.plan import Study, load_study
from dmrelay._workflows.study.plot import plot_study
from dmrelay._workflows.study.run import run_study
from dmrelay._workflows.study.summary import describe

SCHEME = """\
import dmrelay

def f(scenario):
    design = dmrelay.solve(scenario, "zf")
    return design.W * (10 if scenario.power.relay_dbm > 30 else 1), design.an_weights
"""
STUDY = 'scenario = "paper"\nschemes = ["mine.py:f", "zf"]\n[grid]\npower.relay_dbm = [30, 33]'


@pytest.fixture
def path(tmp_path, monkeypatch):
    """A study in another folder than the working one."""
    monkeypatch.chdir(tmp_path)
    Path("lab").mkdir()
    Path("lab/mine.py").write_text(SCHEME)
    Path("lab/study.toml").write_text(STUDY)
    return Path("lab/study.toml")


def run(path, **options):
    return run_study(load_study(path), out="runs/study", workers=1, **options)


def test_an_infeasible_design_has_no_rate_to_win_with(path, caplog):
    mine, zf, loud, _ = rows = run(path)
    assert mine | {"scheme": "zf"} == zf
    assert (loud["scheme"], loud["status"], loud["secrecy_rate"]) == (
        "mine.py:f",
        "infeasible",
        None,
    )
    assert "above power.relay_dbm = 33" in loud["note"]
    assert "mine.py:f is INFEASIBLE in 1 of" in caplog.text

    axes = plot_study(load_study(path), rows, "colluding", style.new_figure().add_subplot())
    lines = {line.get_label(): line for line in axes.lines}
    assert [x for line in axes.lines if line.get_marker() == "X" for x in line.get_xdata()] == [33]
    assert list(lines["zf"].get_ydata()) == [row["colluding_secrecy_rate"] for row in rows[1::2]]
    for look in ("get_marker", "get_linestyle"):
        assert getattr(lines["zf"], look)() != getattr(lines["f"], look)()


def test_an_infeasible_design_keeps_its_numbers_if_asked(path):
    plain, kept = run(path), load_study(path).model_copy(update={"keep_infeasible": True})
    solved = []
    rows = run_study(kept, out="runs/study", resume=True, progress=lambda n, _: solved.append(n))
    assert (solved, rows[2]["status"], rows[2]["note"]) == ([4], "infeasible", plain[2]["note"])
    assert rows[2]["harvest_dbm"] > rows[3]["harvest_dbm"] + 15
    assert "miss a constraint: 1 of 4 designs (1 of mine.py:f)" in list(describe(kept, rows))[-1]
    axes = plot_study(kept, rows, ax=style.new_figure().add_subplot())
    crosses = [line.get_xydata().tolist() for line in axes.lines if line.get_marker() == "x"]
    assert crosses == [[[33, rows[2]["worst_case_secrecy_rate"]]], []]
    assert run(path, resume=True, progress=pytest.fail) == plain


def test_a_resumed_study_notices_changed_code(path):
    def edit(done, total):
        Path("lab/mine.py").write_text("raise RuntimeError")

    assert run(path, progress=edit)[2]["status"] == "infeasible"  # the edit was not mixed in
    Path("lab/mine.py").write_text(SCHEME.replace("10", "1"))
    with pytest.raises(InputError, match=r"the code of mine\.py:f has changed"):
        run(path, resume=True)
    Path("lab/mine.py").write_text(SCHEME)
    run(path, resume=True, progress=pytest.fail)


def test_a_scheme_that_always_failed_is_mended_and_resumed(path, caplog):
    Path("lab/mine.py").write_text("def f(scenario:\n")
    with pytest.raises(InputError, match="line 1"):
        run(path)
    assert not Path("runs").exists()
    Path("lab/mine.py").write_text(SCHEME.replace("design.W", "design.w"))
    with pytest.raises(InputError, match="failed on every design"):
        command(path, workers=1)
    assert "mine.py, line 5: return design.w" in caplog.text
    failed = json.loads(Path("runs/study/study.json").read_text())["scheme_sha256"]

    Path("lab/mine.py").write_text(SCHEME)
    command(path, workers=1, resume=True, rate="ergodic", plot=Path("f.pdf"), size="column")
    assert "failed" not in Path("runs/study/study.csv").read_text()
    assert json.loads(Path("runs/study/study.json").read_text())["scheme_sha256"] != failed
    pdf = Path("f.pdf").read_bytes()
    assert (b"/Type3" in pdf, b"/FontFile2" in pdf) == (False, True)
    assert re.search(rb"/MediaBox \[ 0 0 252 ", pdf)


def test_functions_of_one_name_are_told_apart():
    schemes = [lambda s: solve(s), lambda s: solve(s, "zf"), partial(solve, scheme="sca")]
    assert Study(schemes=schemes).schemes == (
        "<lambda>() #1",
        "<lambda>() #2",
        "solve(scheme='sca')",
    )


def test_a_function_that_cannot_travel_says_what_to_do(tmp_path):
    lock = threading.Lock()
    with pytest.raises(InputError, match="Give workers=1"):
        run_study(Study(schemes=lambda scenario: lock), out=tmp_path, workers=2)
