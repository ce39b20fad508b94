"""The examples of today's manual work, and so do those of the last release's."""

import re
import shlex
import sys
from importlib import import_module

import matplotlib
import pytest
import typer

from dmrelay._cli.app import app
from dmrelay._cli.catalogue import MODULES
from tests.support import ROOT

PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("hardware/**/*.md")),
    ROOT / "tests/fixtures/release-0.1.0/examples.md",
]
HAS_ITS_OWN_TEST = ROOT / "docs/tutorial.md"
NEEDS_MORE = re.compile(r"tcp://|open_array|open_server|bench|sigmf|sionna")
"""Such an example needs a second program, radios or a recording, so it is only compiled."""


def blocks(page, language):
    return re.findall(rf"^ *```{language}\n(.*?)^ *```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    ours = [line.strip() for line in lines if line.strip().startswith("dmrelay ")]
    return [shlex.split(line, comments=True)[1:] for line in ours]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture(scope="module")
def known_commands():
    for module in MODULES.values():
        import_module(module)
    return typer.main.get_command(app).commands


@pytest.fixture
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("loky.cpu_count", lambda: 1)
    matplotlib.use("agg")
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=name_of)
def test_each_command_has_the_flags_that_a_page_gives_it(page, known_commands):
    for name, *arguments in commands(page):
        context = known_commands[name].make_context(name, [w for w in arguments if w != "&"])
        assert not context.args


@pytest.mark.usefixtures("_empty_folder")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") and page != HAS_ITS_OWN_TEST],
    ids=name_of,
)
def test_the_python_of_a_page_runs(page):
    names = {"dmrelay": import_module("dmrelay")}
    for block in blocks(page, "python"):
        code = compile(block, name_of(page), "exec")
        if not NEEDS_MORE.search(block):
            exec(code, names)
