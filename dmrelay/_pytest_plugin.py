"""The `dmrelay_bench` fixture, for hardware-in-the-loop tests in any repository.

pytest loads this module whenever dmrelay is installed, so it imports nothing heavy.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pytest

import dmrelay
from dmrelay._files.bundled import bundled_folder

EMULATOR = "emulator"
SIMULATION = "simulation"
_DEFAULT_SCENARIO = "bench-2"


@dataclass(frozen=True)
class BenchUnderTest:
    """All that a test may know of its bench."""

    path: Path | None
    """The bench file, for `SweepSettings(bench=...)`. None means the simulated array."""
    scenario: "dmrelay.Scenario"


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("dmrelay")
    group.addoption(
        "--dmrelay-bench",
        metavar="FILE",
        help=f"run dmrelay_bench tests on this bench's radios, which will transmit; or on "
        f"'{EMULATOR}' (the default) or '{SIMULATION}'",
    )
    group.addoption(
        "--dmrelay-scenario",
        metavar="FILE",
        help="the scenario for that bench; by default the scenario.toml beside the bench file",
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "dmrelay_bench(scenario=..., bench=..., **arguments): what stands in for real radios. "
        f"bench is '{EMULATOR}' or '{SIMULATION}', and other arguments go to dmrelay.emulate",
    )


@pytest.fixture
def dmrelay_bench(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[BenchUnderTest]:
    """A bench's `path` and `scenario`: emulated radios, or real ones with --dmrelay-bench FILE."""
    marker = request.node.get_closest_marker("dmrelay_bench")
    if marker and marker.args:
        pytest.fail("the marker dmrelay_bench takes keywords only, as in scenario='bench-4'")
    wanted: dict[str, Any] = (marker.kwargs if marker else {}) | getattr(request, "param", {})
    stand_in = wanted.pop("bench", EMULATOR)
    if stand_in not in (EMULATOR, SIMULATION):
        pytest.fail("a test cannot choose real radios. Name their file with --dmrelay-bench")
    choice = request.config.getoption("dmrelay_bench") or EMULATOR
    if stand_in == SIMULATION:  # such a test may do what no radio should transmit
        choice = SIMULATION
    named = request.config.getoption("dmrelay_scenario")
    started_in = request.config.invocation_params.dir
    if named and (started_in / named).is_file():
        named = started_in / named
    if choice not in (EMULATOR, SIMULATION):
        yield from _on_radios(started_in / choice, named)
        return
    scenario = wanted.pop("scenario", _DEFAULT_SCENARIO)
    if named or not isinstance(scenario, dmrelay.Scenario):
        scenario = dmrelay.load_scenario(named or scenario)
    if choice == SIMULATION:
        yield BenchUnderTest(None, scenario)
        return
    path = tmp_path_factory.mktemp("dmrelay_bench") / "bench.toml"
    with dmrelay.emulate(scenario, path, **wanted):
        yield BenchUnderTest(path, scenario)


def _on_radios(path: Path, scenario_file: str | Path | None) -> Iterator[BenchUnderTest]:
    from dmrelay._bench.hardware.bench_file import load_bench
    from dmrelay._bench.hardware.safety import reserved

    if "PYTEST_XDIST_WORKER" in os.environ:
        pytest.fail("real radios serve one test at a time. Run pytest without -n")
    bench = load_bench(path)
    with reserved(bench.radios):  # refuses radios in use, which the end of the test would silence
        pass
    bundled = bundled_folder("hardware") / bench.setup / "scenario.toml"
    beside = path.with_name("scenario.toml")
    scenario = dmrelay.load_scenario(scenario_file or (beside if beside.exists() else bundled))
    try:
        yield BenchUnderTest(path, scenario)
    finally:
        dmrelay.silence(bench=path)
