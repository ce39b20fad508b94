"""What the whole suite shares. It stands here so that a bare `pytest --bench FILE` finds it."""

import ctypes.util
import gc
import os
import shutil
import subprocess
from importlib import import_module

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already use every core
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--bench", dest="dmrelay_bench", help="short for --dmrelay-bench")
    parser.addoption("--bench-scenario", dest="dmrelay_scenario", help="or --dmrelay-scenario")
    parser.addoption(
        "--require-tools", action="store_true", help="fail where a system package is missing"
    )


def pytest_collection_modifyitems(items):
    for item in items:
        if isinstance(item, pytest.DoctestItem) and "dmrelay.emulate(" in item.dtest.docstring:
            item.add_marker(pytest.mark.needs("libiio", "libad9361"))


def pytest_collection_finish():
    """Spare the collector the imports, as the command does."""
    gc.freeze()
    gc.set_threshold(20_000)


def pytest_runtest_setup(item):
    """`@pytest.mark.needs("grcc", "libiio")` names programs and C libraries."""
    for tool in (tool for mark in item.iter_markers("needs") for tool in mark.args):
        if not (shutil.which(tool) or ctypes.util.find_library(tool.removeprefix("lib"))):
            give_up = pytest.fail if item.config.getoption("--require-tools") else pytest.skip
            give_up(f"{tool} is not installed; `make test-packages` says how to get it")


@pytest.fixture(autouse=True)
def _doctest_setting(request):
    """An example runs in an empty folder, with the two imports that every user has."""
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
        names = request.getfixturevalue("doctest_namespace")
        names |= {"dmrelay": import_module("dmrelay"), "np": import_module("numpy")}


@pytest.fixture(autouse=True)
def _blank_figures(request, monkeypatch):
    """Drawing a run's figures takes longer than a small sweep, so only some tests do it."""
    if not (request.node.get_closest_marker("draws") or request.path.parent.name == "report"):
        monkeypatch.setattr("dmrelay._report.figures.render_figure", lambda *_: b"")


@pytest.fixture
def display(monkeypatch):
    """A virtual screen, for this test and the programs that it starts."""
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", "1280x720x24"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as xvfb:
        monkeypatch.setenv("DISPLAY", f":{xvfb.stdout.readline().strip()}")
        monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
        yield
        xvfb.terminate()
