"""The window that shows a sweep as it runs."""

import signal
import subprocess

import psutil
import pytest

from dmrelay import SweepSettings, load_scenario, sweep
from tests.support import dmrelay, measure


@pytest.fixture(autouse=True)
def _no_report_figures(monkeypatch):
    monkeypatch.setattr("dmrelay._report.figures.render_figure", lambda *_: b"")


def test_a_sweep_with_no_display_goes_on(tmp_path, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    options = ["--live", "--angles", "90", "--bits", 1000, "--out", tmp_path]
    assert dmrelay("sweep", *options).returncode == 0


@pytest.mark.needs("Xvfb", "xdotool")
@pytest.mark.usefixtures("display")
@pytest.mark.parametrize("mishap", [signal.SIGSTOP, signal.SIGKILL])
def test_a_frozen_or_closed_window_does_not_disturb_the_sweep(tmp_path, mishap):
    pytest.importorskip("tkinter")
    settings, others, windows = {"angles_deg": "0:180:2", "bits": 2000}, children(), set()

    def hold_until_the_window_shows(done, total):
        if not windows:
            search = ["xdotool", "search", "--sync", "--name", "^dmrelay$"]
            subprocess.run(search, check=True, timeout=120, capture_output=True)
            (window,) = children() - others
            window.send_signal(mishap)
            windows.add(window)
            assert done < total

    options = {"out": tmp_path / "live", "live": True, "progress": hold_until_the_window_shows}
    sweep(load_scenario(), SweepSettings(**settings), **options)
    assert [window.is_running() for window in windows] == [False]
    plain = measure(tmp_path / "plain", **settings)
    assert (tmp_path / "live/ber.csv").read_text() == (plain.folder / "ber.csv").read_text()


def children():
    return set(psutil.Process().children())
