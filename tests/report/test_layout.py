"""The sweep's report in a real browser, on every screen."""

import shutil

import pytest

from dmrelay import load_run, load_scenario, write_report
from tests.browser import layout_faults
from tests.support import ROOT, measure

pytest_plugins = ["tests.browser"]
pytestmark = pytest.mark.needs("chromium")


def show_all(page, run):
    page.goto(write_report(run).as_uri())
    page.evaluate("document.querySelectorAll('details').forEach((each) => { each.open = true })")


def test_an_adapted_run_with_a_long_name_fits(page, tmp_path):
    scenario = load_scenario("guarded").with_values({"room.preset": "office"})
    options = {"angles_deg": "60,90", "bits": 100, "scheme": "worst-case", "adapt": True}
    show_all(page, measure(tmp_path / ("a_very_long_name" * 5), scenario, **options))
    assert layout_faults(page) == []


def test_a_run_on_radios_fits(page, tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/release-0.1.0/bench-run", tmp_path / "run")
    show_all(page, load_run(folder))
    assert layout_faults(page) == []
