"""The page in headless Chromium. One browser and one page serve all the tests."""

import re
import shutil
from contextlib import ExitStack
from functools import partial

import pytest

import dmrelay
from tests.workflows.live.support import lecture, served

sync_api = pytest.importorskip("playwright.sync_api")
expect = sync_api.expect
expect.set_options(timeout=120_000)
pytestmark = pytest.mark.needs("chromium")

OFFLINE = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update"
WRONG_PIXELS = """() => {
  const pixels = (name) => document.querySelector(`article[data-name="${name}"] .picture`)
    .getContext("2d").getImageData(0, 0, 120, 80).data;
  const [clean, copy] = ["receiver", "eavesdropper 2"].map(pixels);
  return copy.filter((value, n) => value !== clean[n]).length / copy.length;
}"""


@pytest.fixture(scope="module")
def tab():
    with sync_api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=OFFLINE.split()
        )
        page = browser.new_page(viewport={"width": 1100, "height": 640})
        page.set_default_timeout(120_000)
        page.problems = []
        page.on("pageerror", lambda error: page.problems.append(error))
        page.on(
            "request",
            lambda r: r.url.startswith(("http://127.0.0.1:", "data:")) or page.problems.append(r),
        )
        yield page
        browser.close()


@pytest.fixture
def page(tab):
    with dmrelay.live(lecture()) as tab.link, ExitStack() as tab.serving:
        tab.goto(tab.serving.enter_context(served(tab.link)).url)
        expect(tab.locator("#status")).to_contain_text("The receiver reads the message")
        yield tab
        tab.goto("about:blank")
    assert not tab.problems


def on_the_map(page, angle_deg, radius):
    """Where that point of the map lies on the screen, and whether it is drawn as readable."""
    return page.evaluate(
        """([degrees, r]) => {
          const angle = degrees * Math.PI / 180;
          const point = new DOMPoint(r * Math.cos(angle), -r * Math.sin(angle));
          const { x, y } = point.matrixTransform(document.querySelector("#map").getScreenCTM());
          return [x, y, document.querySelector("#readable").isPointInFill(point)];
        }""",
        [angle_deg, radius],
    )


def test_the_beam_follows_a_dragged_receiver(page):
    assert [on_the_map(page, angle_deg, 80)[2] for angle_deg in (90, 110)] == [True, False]
    page.mouse.move(*on_the_map(page, 90, 80)[:2])
    page.mouse.down()
    page.mouse.move(*on_the_map(page, 110.5, 80)[:2], steps=3)
    page.mouse.up()
    expect(page.locator("#tracked")).to_have_text(re.compile(r"^110\."))
    expect(page.locator("#status")).to_contain_text("The receiver reads the message")
    assert [on_the_map(page, angle_deg, 80)[2] for angle_deg in (90, 110)] == [False, True]


def test_an_eavesdroppers_picture_clears_when_the_an_is_switched_off(page):
    expect(page.locator("#origin")).to_have_text(re.compile(r"Simulated.*frame ([4-9]|\d\d+)"))
    assert page.evaluate(WRONG_PIXELS) > 0.4
    page.get_by_role("switch", name="Artificial noise").click()
    expect(page.locator("#status")).to_contain_text(
        "eavesdropper 2 can read the message", ignore_case=True
    )
    while page.evaluate(WRONG_PIXELS) > 0.02:
        page.wait_for_timeout(100)


def test_the_keyboard_alone_moves_a_node_and_sets_the_power(page, tmp_path):
    page.keyboard.press("Tab")
    page.keyboard.press("Shift+ArrowLeft")
    expect(page.locator("#tracked")).to_have_text(re.compile(r"^(94\.[89]|95\.[012])"))
    power = page.get_by_label("Power")
    power.fill("0")
    power.press("Enter")
    expect(page.get_by_role("alert")).to_contain_text("harvester.min_dbm")
    expect(power).to_have_value("30")
    with page.expect_download() as download:
        page.get_by_text("Save scenario").press("Enter")
    download.value.save_as(tmp_path / "saved.toml")
    assert dmrelay.load_scenario(tmp_path / "saved.toml") == lecture(receiver__angle_deg=95)


def test_the_page_finds_a_restarted_server_and_shows_names_as_text(page):
    page.serving.close()
    expect(page.locator("#status")).to_contain_text("not answering")

    def mine(scenario, name):
        return dmrelay.solve(scenario, "zf")

    page.link.scheme = partial(mine, name="<b>bold</b>")
    page.link.change({"eavesdropper.1.angle_deg": 91, "eavesdropper.1.distance_m": 5})
    with served(page.link, int(re.search(r":(\d+)", page.url)[1])):
        expect(page.locator("#status")).to_contain_text("mine(name='<b>bold</b>')")
