"""The window that shows a sweep as it runs."""

import os
import signal
import subprocess
import time

import psutil
import pytest

from tests.support import DMRELAY, dmrelay, measure


def test_a_sweep_with_no_display_goes_on(tmp_path):
    blind = {name: value for name, value in os.environ.items() if "DISPLAY" not in name}
    options = ["--live", "--angles", "90", "--bits", 1000, "--out", tmp_path]
    assert dmrelay("sweep", *options, env=blind).returncode == 0


@pytest.mark.needs("Xvfb", "xdotool")
@pytest.mark.usefixtures("display")
@pytest.mark.parametrize("mishap", [signal.SIGSTOP, signal.SIGKILL])
def test_a_frozen_or_closed_window_does_not_disturb_the_sweep(tmp_path, mishap):
    pytest.importorskip("tkinter")
    command = [*DMRELAY, "sweep", "--live", "--angles", "0:180:4", "--out", tmp_path / "live"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            # The sweep is held until its window shows, however slow that is.
            while not (tmp_path / "live/run.json").exists():
                assert process.poll() is None
                time.sleep(0.001)
            process.send_signal(signal.SIGSTOP)
            search = ["xdotool", "search", "--sync", "--name", "^dmrelay$"]
            subprocess.run(search, check=True, timeout=120, capture_output=True)
            (window,) = psutil.Process(process.pid).children()
            window.send_signal(mishap)
            process.send_signal(signal.SIGCONT)
            assert process.wait(120) == 0
        finally:
            process.kill()
    assert not window.is_running()
    plain = measure(tmp_path / "plain", angles_deg="0:180:4")
    assert (tmp_path / "live/ber.csv").read_text() == (plain.folder / "ber.csv").read_text()
