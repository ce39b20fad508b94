import base64
from html.parser import HTMLParser

import pytest

from dmrelay import load_scenario, solve, write_report
from tests.support import SCENARIOS, measure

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


def test_the_page_says_when_the_sinr_is_beyond_the_ceiling(tmp_path, run):
    quiet = load_scenario(SCENARIOS / "quiet-receivers.toml")
    page = Page(write_report(measure(tmp_path, quiet, angles_deg="90", bits=100)))
    assert "SINRs above 40 dB" in page.text
    assert "SINRs above 40 dB" not in Page(write_report(run)).text
