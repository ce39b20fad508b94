"""The bench under test: each emulated one in turn, or the one that `--bench FILE` names."""

import os
from pathlib import Path
from types import SimpleNamespace

import pytest

import dmrelay
from dmrelay._bench.hardware.bench_file import load_bench
from tests.bench.hardware.rooms import BENCHES, emulated, scenario_of
from tests.support import ROOT


def pytest_generate_tests(metafunc):
    names = ["given"] if metafunc.config.getoption("--bench") else list(BENCHES)
    metafunc.parametrize("bench", names, indirect=True, scope="module")


@pytest.fixture(scope="module")
def bench(request, tmp_path_factory):
    """`bench.path` and `bench.scenario` are all that a test may know of it."""
    if request.param != "given":
        with emulated(request.param, tmp_path_factory.mktemp("bench"), seed=7) as room:
            yield SimpleNamespace(path=room.path, scenario=scenario_of(request.param))
        return
    if "PYTEST_XDIST_WORKER" in os.environ:
        pytest.fail("a bench serves one test at a time: drop -n")
    path = Path(request.config.getoption("--bench"))
    scenario = request.config.getoption("--bench-scenario") or path.with_name("scenario.toml")
    if not request.config.getoption("--bench-scenario") and not scenario.exists():
        scenario = ROOT / "hardware" / load_bench(path).setup / "scenario.toml"
    yield SimpleNamespace(path=path, scenario=dmrelay.load_scenario(scenario))
