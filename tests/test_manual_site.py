"""The manual's site in a browser, opened from the disk as `make docs` leaves it."""

import subprocess
import sys

import pytest

from tests.browser import expect, layout_faults
from tests.support import ROOT

pytest.importorskip("material")
pytest_plugins = ["tests.browser"]
pytestmark = pytest.mark.needs("chromium")

REFERENCE = ["functions/send", "functions/sweep", "classes/Scenario", "classes/Model"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Broken links are left to `make docs`."""
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--no-strict", "--site-dir", folder]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    return folder


def test_every_page_fits_every_screen(page, site):
    pages = [path for path in site.rglob("*.html") if "reference" not in path.parts]
    pages.remove(site / "404.html")
    pages += [site / f"reference/{name}.html" for name in REFERENCE]
    assert len(pages) > 25
    faults = []
    for path in pages:
        page.goto(path.as_uri())
        faults += [f"{path.relative_to(site)}, {fault}" for fault in layout_faults(page)]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("query", "found"),
    [("dmrelay.send", "functions/send.html"), ("--adapt", "docs/")],
)
def test_the_search_finds_names_and_flags(page, site, query, found):
    page.goto((site / "index.html").as_uri())
    page.get_by_role("textbox", name="Search").press_sequentially(query)
    expect(page.locator(".md-search-result__meta")).to_contain_text("matching document")
    first = page.locator(".md-search-result__item").first
    expect(first).to_contain_text(query)
    assert found in first.locator("a").first.get_attribute("href")


def test_the_sidebar_is_in_reading_order(page, site):
    page.goto((site / "index.html").as_uri())
    links = page.locator(".md-nav--primary a.md-nav__link[href$='.html']").all_text_contents()
    names = [text.strip() for text in links]
    assert names[:2] == ["Overview", "Tutorial"]
    assert names.index("Scenarios") < names.index("Sweep") < names.index("Radios")
    assert names.index("Radios") < names.index("The solver") < names.index("solve")


def test_a_function_says_what_it_returns(page, site):
    page.goto((site / "reference/functions/run_study.html").as_uri())
    expect(page.locator("article")).to_contain_text("Returns:")
    expect(page.locator("article")).to_contain_text("The rows of study.csv")
