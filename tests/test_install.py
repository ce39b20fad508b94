"""dmrelay as users install it, run from an empty folder outside the checkout."""

import json
import os
import subprocess
import sys

import pytest

from tests.support import ROOT, SCENARIOS

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
# The dependencies and the build backend are those of the environment that runs the tests.
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def install(requirement, folder):
    """A function that runs the command which `pip install` gave."""
    site, empty = folder / "site", folder / "empty"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, requirement], check=True)
    empty.mkdir()
    options = {"cwd": empty, "env": os.environ | {"PYTHONPATH": str(site)}, "text": True}
    where = [sys.executable, "-c", "import dmrelay; print(dmrelay.__file__)"]
    assert subprocess.check_output(where, **options).startswith(str(site))
    return lambda *arguments: subprocess.check_output([site / "bin/dmrelay", *arguments], **options)


@pytest.fixture(scope="module")
def from_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", folder, ROOT], check=True)
    return install(next(folder.glob("*.whl")), folder)


def test_a_wheel_runs_the_sweep(from_wheel):
    assert "agrees with the model at all 91 angles" in from_wheel("sweep", "--bits", "2e4")


def test_a_wheel_carries_the_templates_and_the_examples(from_wheel, tmp_path):
    rate = json.loads(from_wheel("solve", "paper", "--json"))["secrecy_rate"]
    assert rate == pytest.approx(2.29, abs=0.005)
    from_wheel("init", tmp_path / "lab")
    from_wheel("init", tmp_path / "own", "--setup", "own-scheme")
    own = "--scheme", f"{tmp_path}/own/my_scheme.py:nulling"
    for scenario, *scheme in (["lab/scenario.toml"], ["own/scenario.toml", *own]):
        summary = json.loads(from_wheel("solve", tmp_path / scenario, *scheme, "--json"))
        assert summary["secrecy_rate"] > 0


@pytest.mark.needs("grcc")
def test_a_wheel_runs_the_relay_in_gnu_radio(from_wheel):
    options = ["--engine", "gnuradio", "--angles", "0:180:15", "--bits", "5e4"]
    assert "agrees with the model" in from_wheel("sweep", SCENARIOS / "bench-2.toml", *options)


@pytest.mark.needs("git")
def test_an_install_from_git_runs_the_sweep(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("this copy of the source is not a git repository")
    from_git = install(f"git+{ROOT.as_uri()}", tmp_path)
    assert "agrees with the model" in from_git("sweep", "--angles", "60,90", "--bits", "2e4")
