"""The tutorial's commands and Python, in an empty folder."""

import re
import shlex
import sys
from pathlib import Path

import matplotlib
import pytest

from tests.support import ROOT, dmrelay

TUTORIAL = (ROOT / "docs/tutorial.md").read_text()
BLOCKS = re.findall(r"^```(\w+)\n(.*?)^```", TUTORIAL, re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"\d+\.\d+")


def shows(printed, line):
    """Whether a printed line starts so. A measured figure may differ by its sampling error."""
    start = line.removesuffix("...").strip()
    pattern = r"(\d+\.\d+)".join(map(re.escape, NUMBER.split(" ".join(start.split()))))
    found = re.search(rf"^ ?{pattern}", re.sub(" +", " ", printed), re.MULTILINE)
    expected = pytest.approx(list(map(float, NUMBER.findall(start))), abs=0.06)
    return found and list(map(float, found.groups())) == expected


@pytest.fixture
def newcomer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("loky.cpu_count", lambda: 1)
    matplotlib.use("agg")
    yield
    sys.modules.pop("my_scheme", None)
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.mark.usefixtures("newcomer")
def test_the_tutorial_runs_and_prints_what_it_says(capsys):
    printed, names = "", {}
    for language, text in BLOCKS:
        if language == "python":
            exec(text, names)
            printed = capsys.readouterr().out
        if language == "py":
            assert text in Path("my_scheme.py").read_text()
        for line in text.splitlines():
            if language == "sh":
                done = dmrelay(*shlex.split(line)[1:])
                assert done.returncode == 0, (line, done.stderr)
                printed = done.stdout
            if language == "output":
                assert shows(printed, line), (line, printed)
    for name in ("rate.pdf", "ber.pdf"):
        assert b"/FontFile2" in Path(name).read_bytes()
        assert b"/Type3" not in Path(name).read_bytes()
    assert "26,my_scheme.py:nulling,infeasible," in Path("runs/study/study.csv").read_text()
