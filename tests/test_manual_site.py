"""The manual's site in a browser, opened from the disk as `make docs` leaves it."""

import re
import subprocess
import sys

import pytest

from tests.browser import expect, layout_faults
from tests.support import ROOT

pytest.importorskip("material")
pytest_plugins = ["tests.browser"]
pytestmark = pytest.mark.needs("chromium")

ARTICLE = re.compile("<article.*</article>", re.DOTALL)
REFERENCE = ["functions/send", "functions/sweep", "classes/Scenario", "classes/Model"]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """Broken links are left to `make docs`."""
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--no-strict", "--site-dir", folder]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    return folder


def test_every_page_fits_every_screen(page, site):
    """Most of the time goes into loading and resizing, so one page holds every page's article."""
    pages = [path for path in site.rglob("*.html") if "reference" not in path.parts]
    pages.remove(site / "404.html")
    pages += [site / f"reference/{name}.html" for name in REFERENCE]
    assert len(pages) > 25
    articles = []
    for path in pages:
        article = ARTICLE.search(path.read_text())[0]
        articles.append(article.replace(' src="', f' src="{path.parent.as_uri()}/'))
    before, after = ARTICLE.split((site / "docs/sweep.html").read_text())
    together = site / "docs/together.htm"
    together.write_text(before + "".join(articles) + after)
    page.goto(together.as_uri())
    assert layout_faults(page) == []


@pytest.mark.parametrize(
    ("query", "found"),
    [("dmrelay.send", "functions/send.html"), ("--adapt", "docs/sweep.html")],
)
def test_the_search_finds_names_and_flags(page, site, query, found):
    page.goto((site / "index.html").as_uri())
    page.get_by_role("textbox", name="Search").press_sequentially(query)
    results = page.locator(".md-search-result__item")
    expect(results.filter(has=page.locator(f"a[href*='{found}']"))).to_contain_text(query)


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
