import base64
import os
import re
import signal
import subprocess
import time
from html.parser import HTMLParser

import numpy as np
import psutil
import pytest

from dmrelay import InputError, compare_runs, load_scenario, solve, write_report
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
    assert len(page.links) == 6
    for link in page.links:
        assert base64.b64decode(link.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
    assert f"{MARKUP}.toml" in page.text
    for words in ("agrees with the model", "no radio took part", "one antenna, is synchronised"):
        assert words in page.text


def test_secrecy_and_harvest_lead_the_page(run):
    text = Page(write_report(run)).text
    rate, verdict = f"{run.measured.worst_case_secrecy_rate:.3f} (", "agrees with the model"
    assert text.index(rate) < text.index("Harvest (dBm)") < text.index(verdict)
    assert "No eavesdropper hears the source directly." in text
    assert "NOT SECRET" not in text
    assert rate in run._repr_html_()
    assert MARKUP not in run._repr_html_()


def test_the_page_of_an_open_message_starts_with_the_alarm(tmp_path):
    scenario = load_scenario("bench-2")
    run = measure(
        tmp_path,
        scenario,
        angles_deg="90",
        bits=100,
        design=solve(scenario.with_values({"eavesdropper": []})),
    )
    text = Page(write_report(run)).text
    assert text.index("NOT SECRET: eavesdropper 1") < text.index("Secrecy rate")


def test_the_page_sets_the_ideal_design_beside_the_adapted_one(tmp_path):
    office = load_scenario("bench-2").with_values({"room.preset": "office"})
    run = measure(tmp_path, office, angles_deg="90", bits=100, adapt=True)
    designs = [
        *map(run.facts["adaptation"].get, ["ideal_rated", "ideal_on_table"]),
        run.facts["design"],
    ]
    cells = "".join(f"{design['worst_case_secrecy_rate']:.3f}" for design in designs)
    assert cells in Page(write_report(run)).text


def test_plots_for_a_column_come_as_vector_files_without_type_3_fonts(run):
    assert dmrelay("report", run.folder, "--plots", "pdf", "--size", "column").returncode == 0
    files = list(run.folder.glob("plots/*.pdf"))
    names = {"ber", "map", "ber-polar", "sinr", "patterns", "constellations"}
    assert {file.stem for file in files} == names
    for content in (file.read_bytes() for file in files):
        assert b"/MediaBox [ 0 0 252 " in content
        assert b"/Type3" not in content


def drawn(draw, run, **options):
    axes = new_figure().add_subplot(**options)
    draw(axes, run)
    return {line.get_label(): np.array(line.get_data()) for line in axes.lines}


def test_the_ber_plot_draws_the_counts_the_model_and_the_nodes(run):
    lines = drawn(plots.draw_ber, run)
    counted = [(point.angle_deg, point.errors / point.bits) for point in run.points if point.errors]
    assert pytest.approx(np.array(counted)) == lines["Measured, 95 %"].T
    for point in (point for point in run.points if point.ber_model > 1e-4):
        assert np.interp(point.angle_deg, *lines["Model"]) == pytest.approx(point.ber_model)
        sounded = np.interp(point.angle_deg, *lines["Model, as sounded"])
        assert sounded == pytest.approx(point.ber_sounded)
    assert (lines["Receiver"][0, 0], lines["Harvester"][0, 0]) == (90, 45)
    assert lines["No errors: bound"].ravel() == pytest.approx([90, 1 - 0.025 ** (1 / 5000)])


def test_the_other_plots_draw_the_same_points(run):
    sinr = drawn(plots.draw_sinr, run)
    assert sinr["Measured"][1] == pytest.approx([point.sinr_db for point in run.points])
    assert np.interp(90, *sinr["Model"]) == pytest.approx(run.points[6].sinr_model_db)
    angles_rad, depths = drawn(plots.draw_polar_ber, run, projection="polar")["Measured"]
    counted = np.array([(point.angle_deg, point.ber) for point in run.points if point.errors])
    assert pytest.approx(counted) == np.array([np.degrees(angles_rad), 10**-depths]).T


def test_a_constellation_shows_the_receivers_four_clouds(run):
    axes = new_figure().add_subplot()
    plots.draw_constellations(axes, [("Receiver", run.nodes[0])], 1)
    assert np.abs(axes.lines[-1].get_data()).mean(axis=1) == pytest.approx([0.7, 0.7], abs=0.05)
    assert axes.texts[0].get_text() == f"Receiver 90°\nSINR {run.nodes[0].sinr_db:.1f} dB"


def test_runs_are_overlaid_under_their_names(run, tmp_path):
    other = measure(tmp_path / "second", angles_deg="80:100:10", bits=1000)
    result = dmrelay("compare", run.folder, other.folder, "--out", tmp_path / "a.svg")
    assert result.returncode == 0
    assert re.search(
        rf"^second +{other.measured.worst_case_secrecy_rate:.3f} ", result.stdout, re.M
    )
    assert "Harvest (dBm)" in result.stdout
    markers = {
        line.get_marker() for line in plots.plot_ber([run, other], new_figure().add_subplot()).lines
    }
    assert markers >= {"o", "s"}
    labels = re.findall(r"<!-- +(.*) \(simulation\) -->", (tmp_path / "a.svg").read_text())
    assert labels[0].startswith("_&lt;img")
    assert labels[1:] == ["second"]
    with pytest.raises(InputError, match="Use png, pdf, svg"):
        compare_runs([run], tmp_path / "a.jpg")


def test_a_comparison_explains_its_bounds_once(tmp_path):
    clean = load_scenario("bench-2")
    runs = [measure(tmp_path / name, clean, angles_deg="60,90", bits=1000) for name in "ab"]
    legend = plots.plot_ber(runs, new_figure().add_subplot()).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == [
        *("a (simulation)", "b (simulation)", "No errors: bound", "Receiver", "Eavesdropper")
    ]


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
