"""Headless Chromium for the tests of every page, and one check that a page's text can be read.

A test module gets the fixture `page` with `pytest_plugins = ["tests.browser"]`, and carries the
mark `needs("chromium")`. It may import this module first, hence PYTEST_DONT_REWRITE.
"""

import re
import shutil
from pathlib import Path

import pytest

sync_api = pytest.importorskip("playwright.sync_api")
expect = sync_api.expect

SCREENS = [(390, 844), (1024, 768), (1366, 768), (1920, 1080)]
PATIENCE_MS = 120_000

_OFFLINE = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update"
_ELSEWHERE = re.compile(r"^(?!http://127\.0\.0\.1:|file:|data:|blob:)")
_FIND_FAULTS = Path(__file__).with_name("layout_faults.js").read_text()
_DRAWN = "new Promise((drawn) => requestAnimationFrame(() => requestAnimationFrame(drawn)))"

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def chromium():
    """It ends with its module, since Playwright holds this thread's event loop while it runs."""
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=_OFFLINE.split()
        )
        yield browser
        browser.close()


@pytest.fixture
def page(chromium):
    """A new tab. The test fails if a script throws, or if the page asks another computer."""
    problems = []

    def refuse(route):
        problems.append(route.request.url)
        route.abort()

    size = {"width": 1366, "height": 768}
    with chromium.new_context(viewport=size, has_touch=True, reduced_motion="reduce") as context:
        context.set_default_timeout(PATIENCE_MS)
        context.route(_ELSEWHERE, refuse)
        tab = context.new_page()
        tab.on("pageerror", lambda error: problems.append(error))
        yield tab
    assert not problems, problems


def each_screen(page):
    """Show the page on each screen, light and dark, and yield a name such as "390-dark"."""
    for width, height in SCREENS:
        page.set_viewport_size({"width": width, "height": height})
        for colours in ("light", "dark"):
            page.emulate_media(color_scheme=colours)
            page.evaluate(_DRAWN)
            yield f"{width}-{colours}"


def layout_faults(page, may_scroll="pre", ignore=None):
    """One line for each text that overlaps another, is cut off, or is squeezed, on any screen.

    Text that needs sideways scrolling counts as cut off, unless it is inside an element that the
    selector `may_scroll` matches. Text inside what `ignore` matches is not looked at.
    """
    selectors = {"mayScroll": may_scroll, "ignore": ignore}
    return [
        f"{screen}: {fault}"
        for screen in each_screen(page)
        for fault in page.evaluate(_FIND_FAULTS, selectors)
    ]
