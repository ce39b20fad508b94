import base64
import os
import re
import signal
import subprocess
import time
from html.parser import HTMLParser

import psutil
import pytest

from dmrelay import InputError, compare_runs, load_scenario, write_report
from dmrelay._report import plots
from dmrelay._report.style import new_figure
from tests.support import DMRELAY, SCENARIOS, dmrelay, measure

MARKUP = "<img src=x onerror=alert(1)> $a_$ &amp;"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    here = tmp_path_factory.mktemp("report")
    (here / f"{MARKUP}.toml").write_text((SCENARIOS / "paper.toml").read_text())
    scenario = load_scenario(here / f"{MARKUP}.toml")
    return measure(here / f"_{MARKUP}", scenario, angles_deg="0:180:15", bits=5000)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.links = "", []
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_page_stands_alone_and_keeps_a_users_text_as_text(run):
    page = Page(write_report(run))
    assert len(page.links) == 5
    for link in page.links:
        assert base64.b64decode(link.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
    assert f"{MARKUP}.toml" in page.text
    for words in ("agrees with the model", "no radio took part", "one antenna, is synchronised"):
        assert words in page.text


@pytest.mark.parametrize(("ending", "mark"), [("pdf", b"%PDF"), ("svg", b"<svg")])
def test_plots_come_as_vector_files(run, ending, mark):
    assert dmrelay("report", run.folder, "--plots", ending).returncode == 0
    files = list(run.folder.glob(f"plots/*.{ending}"))
    assert {file.stem for file in files} == {
        "ber",
        "ber-polar",
        "sinr",
        "patterns",
        "constellations",
    }
    assert all(mark in file.read_bytes()[:400] for file in files)


def test_zero_errors_is_drawn_as_an_upper_bound(run):
    axes = new_figure().add_subplot()
    plots.draw_ber(axes, run)
    (bounds,) = (line for line in axes.lines if line.get_label() == "No errors: upper bound")
    assert 90 in bounds.get_xdata()
    assert bounds.get_ydata() == pytest.approx(1 - 0.025 ** (1 / 5000))


def test_runs_are_overlaid_under_their_names(run, tmp_path):
    other = measure(tmp_path / "second", angles_deg="80:100:10", bits=1000)
    assert dmrelay("compare", run.folder, other.folder, "--out", tmp_path / "a.svg").returncode == 0
    labels = re.findall(r"<!-- +(.*) \(simulation\) -->", (tmp_path / "a.svg").read_text())
    assert labels[0].startswith("_&lt;img")
    assert labels[1:] == ["second"]
    with pytest.raises(InputError, match="Use png, pdf, svg"):
        compare_runs([run], tmp_path / "a.jpg")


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


def test_the_page_says_when_the_sinr_is_beyond_the_ceiling(tmp_path, run):
    quiet = load_scenario(SCENARIOS / "quiet-receivers.toml")
    page = Page(write_report(measure(tmp_path, quiet, angles_deg="90", bits=100)))
    assert "SINRs above 40 dB" in page.text
    assert "SINRs above 40 dB" not in Page(write_report(run)).text
