"""The tutorial's commands and Python, from an installed wheel in an empty folder."""

import json
import os
import re
import subprocess
import sys

import pytest

from tests.support import ROOT

TUTORIAL = (ROOT / "docs/tutorial.md").read_text()
BLOCKS = re.findall(r"^```(\w+)\n(.*?)^```", TUTORIAL, re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"\d+\.\d+")
# One process runs them all, since starting one takes as long as a command.
READER = """
import contextlib, io, json, shlex, sys
import dmrelay
from dmrelay._cli import main

assert dmrelay.__file__.startswith(sys.argv[1])
printed, names = [], {}
for language, code in json.load(sys.stdin):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        if language == "python":
            exec(code, names)
        for line in code.splitlines() if language == "sh" else []:
            sys.argv = shlex.split(line)
            try:
                main()
            except SystemExit as end:
                assert not end.code, line
    printed.append(output.getvalue())
print(json.dumps(printed))
"""


def shows(printed, line):
    """Whether a printed line starts so. A measured figure may differ by its sampling error."""
    start = line.removesuffix("...").strip()
    pattern = r"(\d+\.\d+)".join(map(re.escape, NUMBER.split(" ".join(start.split()))))
    found = re.search(rf"^ ?{pattern}", re.sub(" +", " ", printed), re.MULTILINE)
    expected = pytest.approx(list(map(float, NUMBER.findall(start))), abs=0.06)
    return found and list(map(float, found.groups())) == expected


def test_the_tutorial_runs_and_prints_what_it_says(tmp_path):
    site, empty = tmp_path / "site", tmp_path / "empty"
    offline = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", site]
    subprocess.run([sys.executable, "-m", "pip", "install", *offline, ROOT], check=True)
    empty.mkdir()
    done = subprocess.run(
        [sys.executable, "-c", READER, site],
        input=json.dumps(BLOCKS),
        cwd=empty,
        env=os.environ | {"PYTHONPATH": str(site), "MPLBACKEND": "agg", "LOKY_MAX_CPU_COUNT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    printed = json.loads(done.stdout)
    for place, (language, text) in enumerate(BLOCKS):
        if language == "py":
            assert text in (empty / "my_scheme.py").read_text()
        for line in text.splitlines() if language == "output" else []:
            assert shows(printed[place - 1], line), (line, printed[place - 1])
    for name in ("rate.pdf", "ber.pdf"):
        assert b"/FontFile2" in (empty / name).read_bytes()
        assert b"/Type3" not in (empty / name).read_bytes()
    assert "26,my_scheme.py:nulling,infeasible," in (empty / "runs/study/study.csv").read_text()
