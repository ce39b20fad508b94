import base64
from html.parser import HTMLParser

import pytest

from dmrelay import load_scenario, solve, write_report
from dmrelay._report.page import _render
from tests.support import SCENARIOS, measure

MARKUP = "<img src=x onerror=alert(1)> $a_$ &amp;"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    here = tmp_path_factory.mktemp("report")
    (here / f"{MARKUP}.toml").write_text((SCENARIOS / "paper.toml").read_text())
    scenario = load_scenario(here / f"{MARKUP}.toml")
    return measure(here / f"_{MARKUP}", scenario, angles_deg="0:180:30", bits=5000)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.text, self.links = "", []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def without_plots(run):
    return Page(_render("report.html.jinja", run, {}))


def test_the_page_stands_alone_and_keeps_a_users_text_as_text(run):
    page = Page(write_report(run).read_text())
    assert len(page.links) == 6
    for link in page.links:
        assert base64.b64decode(link.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")
    assert f"{MARKUP}.toml" in page.text
    for words in ("agrees with the model", "no radio took part", "is synchronised"):
        assert words in page.text


def test_three_answers_open_the_page(run):
    text = without_plots(run).text
    rate = f"{run.measured.worst_case_secrecy_rate:.3f} ("
    in_order = [
        *("What was measured?", "35,000 bits at 7 angles"),
        *("Did it agree with the model?", "agrees with the model"),
        *("Was it secret?", "never secret by themselves", rate, "Harvest (dBm)", "At the nodes"),
    ]
    assert sorted(in_order, key=text.index) == in_order
    assert "assumed not to hear the source" in text
    assert "NOT SECRET" not in text
    in_a_notebook = run._repr_html_()
    assert rate in in_a_notebook
    assert MARKUP not in in_a_notebook


@pytest.mark.parametrize(("distance_m", "secret"), [(0.2, False), (2, True)])
def test_not_secret_stands_first_and_never_above_a_positive_rate(tmp_path, distance_m, secret):
    scenario = load_scenario("bench-2").with_values({"eavesdropper.distance_m": distance_m})
    matched = solve(scenario.with_values({"eavesdropper": []}))
    run = measure(tmp_path, scenario, matched, angles_deg="90", bits=100)
    text = without_plots(run).text
    assert (run.measured.worst_case_secrecy_rate > 0.01) == secret
    if secret:
        assert "NOT SECRET" not in text
        assert text.index("secrecy rate: ") < text.index("can read uncoded data")
    else:
        assert text.index("NOT SECRET: eavesdropper 1") < text.index("secrecy rate: 0.00")


def test_the_page_sets_the_ideal_design_beside_the_adapted_one(tmp_path):
    office = load_scenario("bench-2").with_values({"room.preset": "office"})
    run = measure(tmp_path, office, angles_deg="90", bits=100, adapt=True)
    designs = [
        *map(run.facts["adaptation"].get, ["ideal_rated", "ideal_on_table"]),
        run.facts["design"],
    ]
    cells = "".join(f"{design['worst_case_secrecy_rate']:.3f}" for design in designs)
    assert cells in without_plots(run).text


def test_the_page_says_when_the_sinr_is_beyond_the_ceiling(tmp_path, run):
    quiet = load_scenario(SCENARIOS / "quiet-receivers.toml")
    page = without_plots(measure(tmp_path, quiet, angles_deg="90", bits=100))
    assert "SINRs above 40 dB" in page.text
    assert "SINRs above 40 dB" not in without_plots(run).text
