"""The `dmrelay_bench` fixture, in a repository that is not dmrelay's."""

import subprocess
import sys

import pytest

import dmrelay

USERS_TESTS = """
import sys
import pytest

def test_nothing_heavy_is_imported_yet():
    assert "dmrelay._pytest_plugin" in sys.modules
    assert not {"numpy", "pydantic", "iio"} & set(sys.modules)

@pytest.mark.dmrelay_bench(scenario="bench-4", device="fmcomms5")
def test_shows(dmrelay_bench):
    text = dmrelay_bench.path.read_text() if dmrelay_bench.path else "no radios"
    print("elements:", dmrelay_bench.scenario.array.elements, text)

@pytest.mark.dmrelay_bench(bench="simulation", scenario="paper")
def test_a_simulation_never_gets_radios(dmrelay_bench):
    assert dmrelay_bench.path is None
    assert dmrelay_bench.scenario.array.elements == 6
"""


def run_pytest(folder, *options):
    (folder / "test_mine.py").write_text(USERS_TESTS)
    others = ["-p", "no:hypothesispytest", "-p", "no:xdist"]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-s", "--strict-markers", *others, *options],
        cwd=folder,
        capture_output=True,
        text=True,
        check=False,
    )
    return done.returncode, done.stdout


def test_the_emulator_is_the_default_and_follows_the_marker(tmp_path):
    code, output = run_pytest(tmp_path)
    assert code == 0, output
    assert "elements: 4" in output
    assert 'uri = "ip:127.0.0.1:' in output


@pytest.mark.needs("libiio", "libad9361")
def test_one_flag_names_the_radios_and_their_scenario_lies_beside_them(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTEST_XDIST_WORKER", raising=False)
    dmrelay.write_templates(tmp_path / "lab")
    (tmp_path / "lab/bench.toml").unlink()
    scenario = dmrelay.load_scenario(tmp_path / "lab/scenario.toml")
    with dmrelay.emulate(scenario, tmp_path / "lab/bench.toml") as addresses:
        code, output = run_pytest(tmp_path, "--dmrelay-bench=lab/bench.toml")
    assert code == 0, output
    assert "elements: 2" in output
    assert addresses["relay"] in output
