"""The page in headless Chromium, on a simulated link."""

import re
import threading
from contextlib import ExitStack, suppress
from functools import partial

import pytest

import dmrelay
from tests.browser import expect, layout_faults
from tests.workflows.live.support import ask_for, lecture, seconds_until_dimmed, served

pytest_plugins = ["tests.browser"]
pytestmark = pytest.mark.needs("chromium")

WRONG_PIXELS = """() => {
  const pixels = (name) => document.querySelector(`article[data-name="${name}"] .picture`)
    .getContext("2d").getImageData(0, 0, 120, 80).data;
  const [clean, copy] = ["receiver", "eavesdropper 2"].map(pixels);
  return copy.filter((value, n) => value !== clean[n]).length / copy.length;
}"""


@pytest.fixture
def show(page):
    """Opens the page of a scenario. The function that it returns stops the server."""
    with ExitStack() as stack:

        def show(scenario):
            page.link = stack.enter_context(dmrelay.live(scenario))
            serving = stack.enter_context(ExitStack())
            page.server = serving.enter_context(served(page.link))
            page.goto(page.server.url)
            expect(page.locator("#status")).to_contain_text("The receiver reads the message")
            return serving.close

        yield show
        page.goto("about:blank")


@pytest.fixture
def tab(page, show):
    page.stop_serving = show(lecture())
    return page


def card(page, name):
    return page.locator(f'article[data-name="{name}"]')


def move(page, node, angle_deg, distance_m):
    ask_for(page, move={"node": node, "angle_deg": angle_deg, "distance_m": distance_m})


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


def test_the_beam_follows_a_dragged_receiver(tab):
    assert [on_the_map(tab, angle_deg, 80)[2] for angle_deg in (90, 110)] == [True, False]
    tab.mouse.move(*on_the_map(tab, 90, 80)[:2])
    tab.mouse.down()
    tab.mouse.move(*on_the_map(tab, 110.5, 80)[:2], steps=3)
    tab.mouse.up()
    expect(tab.locator("#tracked")).to_have_text(re.compile(r"^110\."))
    expect(tab.locator("#status")).to_contain_text("The receiver reads the message")
    assert [on_the_map(tab, angle_deg, 80)[2] for angle_deg in (90, 110)] == [False, True]


def test_an_eavesdroppers_picture_clears_when_the_an_is_switched_off(tab):
    expect(tab.locator("#origin")).to_have_text(re.compile(r"Simulated.*frame ([4-9]|\d\d+)"))
    assert tab.evaluate(WRONG_PIXELS) > 0.4
    tab.get_by_role("switch", name="Artificial noise").click()
    expect(tab.locator("#status")).to_contain_text(
        "eavesdropper 2 can read the message", ignore_case=True
    )
    while tab.evaluate(WRONG_PIXELS) > 0.02:
        tab.wait_for_timeout(100)


def test_the_keyboard_alone_moves_a_node_and_sets_the_power(tab, tmp_path):
    tab.keyboard.press("Tab")
    tab.keyboard.press("Shift+ArrowLeft")
    expect(tab.locator("#tracked")).to_have_text(re.compile(r"^(94\.[89]|95\.[012])"))
    power = tab.get_by_label("Power")
    power.fill("0")
    power.press("Enter")
    expect(tab.get_by_role("alert")).to_contain_text("At 0.0 dBm the harvester cannot get the 8.0")
    expect(power).to_have_value("30")
    with tab.expect_download() as download:
        tab.get_by_text("Save scenario").press("Enter")
    download.value.save_as(tmp_path / "saved.toml")
    assert dmrelay.load_scenario(tmp_path / "saved.toml") == lecture(receiver__angle_deg=95)


def test_the_page_finds_a_restarted_server_and_shows_names_as_text(tab):
    tab.stop_serving()
    expect(tab.locator("#status")).to_contain_text("The command has ended")

    def mine(scenario, name):
        return dmrelay.solve(scenario, "zf")

    tab.link.scheme = partial(mine, name="<b>bold</b>")
    tab.link.change({"eavesdropper.1.angle_deg": 91, "eavesdropper.1.distance_m": 5})
    with served(tab.link, int(re.search(r":(\d+)", tab.url)[1])):
        expect(tab.locator("#status")).to_contain_text("mine(name='<b>bold</b>')")


@pytest.mark.parametrize("crowd", [0, 6])
def test_the_page_fits_each_screen(tab, crowd):
    for _ in range(crowd):
        ask_for(tab, add_eavesdropper=True)
    for number in range(1, crowd):
        move(tab, f"eavesdropper {number}", 170 + number, 87)
    expect(tab.locator("article")).to_have_count(4 + crowd)
    assert layout_faults(tab) == []
    names = {text.split()[-1] for text in tab.locator("#labels .name").all_text_contents()}
    assert {"Receiver", "Source", "Harvester", *map(str, range(1, 3 + crowd))} <= names
    tab.set_viewport_size({"width": 1024, "height": 768})
    expect(card(tab, "harvester")).to_be_in_viewport(ratio=0.99)


def test_the_page_fits_with_every_kind_of_notice(tab):
    ask_for(tab, artificial_noise=False)
    move(tab, "eavesdropper 1", 72, 80)
    tab.get_by_label("Elements").fill("33")
    tab.keyboard.press("Enter")
    expect(tab.locator("#warning")).to_contain_text(
        re.compile("guard zone.*harvester gets .* needs 8")
    )
    expect(tab.get_by_role("alert")).to_contain_text("a whole number from 2 to 32")
    assert layout_faults(tab) == []


def test_the_figures_dim_in_a_pause_and_when_the_server_hangs(tab):
    pause = tab.get_by_role("switch", name="Pause")
    assert seconds_until_dimmed(tab, pause.click) < 2
    expect(tab.locator("#status")).to_contain_text("Paused")
    expect(tab.locator("#age")).to_have_text(re.compile(r"Last frame [1-9] s ago"))
    pause.click()
    expect(tab.locator("#age")).to_be_hidden()

    released = threading.Event()
    try:
        hang = partial(tab.server._events.call_soon_threadsafe, released.wait)
        assert seconds_until_dimmed(tab, hang) < 2
        expect(tab.locator("#status")).to_contain_text("not answering")
    finally:
        released.set()
    expect(tab.locator("#status")).to_contain_text("The receiver reads the message")


def test_the_fault_that_ended_the_command_stays_on_the_page(page):
    with suppress(dmrelay.DeviceError), dmrelay.live(lecture()) as link, served(link) as server:
        page.goto(server.url)
        expect(page.locator("#status")).to_contain_text("The receiver reads the message")
        raise dmrelay.DeviceError("the relay has gone.")
    expect(page.locator("#status")).to_contain_text("The command has ended")
    expect(page.locator("#warning")).to_have_text("The relay has gone.")


def test_the_headline_names_whoever_can_read(tab):
    expect(tab.locator("#status")).to_contain_text("no other probe can")
    move(tab, "eavesdropper 1", 81, 55)
    expect(tab.locator("#status")).to_contain_text(re.compile("[Ee]avesdropper 1.* can read part"))
    expect(tab.locator("#warning")).to_contain_text("Eavesdropper 1 stands in the guard zone")
    move(tab, "eavesdropper 1", 37, 55)
    move(tab, "harvester", 90, 40)
    expect(tab.locator("#status")).to_contain_text("The harvester can read the message")


def test_the_large_figure_is_the_lowest(page, show):
    show(
        dmrelay.load_scenario("paper").with_values({"first_hop.loss_db": 8, "power.relay_dbm": 33})
    )
    large, measured, computed = map(float, page.locator("#rate b").all_inner_texts())
    assert large <= computed < measured - 0.5
    expect(page.locator("#rate")).to_contain_text("also hears the source")


def test_letters_in_a_number_get_an_answer(tab):
    tab.get_by_label("Power").press("x")
    expect(tab.get_by_role("alert")).to_contain_text("The power must be a number")


def test_a_scheme_that_the_guard_zone_stops_runs_with_the_zone_off(tab):
    tab.get_by_label("Scheme").select_option("zf")
    expect(tab.locator("#status")).to_contain_text("switch the guard zone off")
    tab.get_by_role("switch", name="Guard zone").click()
    expect(tab.locator("#status")).to_contain_text("The receiver reads the message")
    tab.get_by_role("switch", name="Guard zone").click()
    expect(tab.locator("#status")).to_contain_text("The message has stopped")
    assert tab.link.scenario == lecture()


def test_a_finger_drags_a_node_all_the_way(tab):
    tab.set_viewport_size({"width": 390, "height": 600})
    touch = partial(tab.context.new_cdp_session(tab).send, "Input.dispatchTouchEvent")
    for step, angle_deg in enumerate(range(90, 121, 3)):
        x, y, _ = on_the_map(tab, angle_deg, 80)
        touch({"type": "touchMove" if step else "touchStart", "touchPoints": [{"x": x, "y": y}]})
    touch({"type": "touchEnd", "touchPoints": []})
    expect(tab.locator("#tracked")).to_have_text(re.compile(r"^(119|120)\."))


def test_twenty_quick_arrow_presses_move_twenty_degrees(tab):
    tab.locator('#nodes [data-name="receiver"]').focus()
    for _ in range(20):
        tab.keyboard.press("ArrowLeft", delay=5)
        tab.wait_for_timeout(20)
    expect(tab.locator("#tracked")).to_have_text(re.compile(r"^(109\.[89]|110\.[012])"))


@pytest.mark.parametrize("paused", [False, True])
def test_a_double_click_removes_one_eavesdropper(tab, paused):
    ask_for(tab, paused=paused)
    tab.get_by_role("button", name="Remove eavesdropper 1").dblclick(delay=150)
    expect(card(tab, "eavesdropper 2")).to_have_count(0)
    ask_for(tab, paused=False)  # it is answered after all that the clicks asked for
    assert [node.angle_deg for node in tab.link.scenario.eavesdroppers] == [143]


def test_in_a_room_the_beam_is_noise_and_the_message_waits_for_the_receiver(page, show):
    show("office")
    expect(page.locator("#rate")).to_contain_text(re.compile(r"Up to 0\.\d % of the room"))
    assert layout_faults(page) == []
    page.locator('#nodes [data-name="eavesdropper 1"] use').hover()
    page.mouse.down()
    page.mouse.move(*on_the_map(page, 83, 35)[:2], steps=3)
    page.mouse.up()
    expect(page.get_by_label(re.compile("eavesdropper 1 at 83 degrees"))).to_be_visible()
    expect(card(page, "eavesdropper 1")).to_contain_text("Hears noise")
    page.get_by_role("switch", name="Receiver walks").click()
    expect(page.locator("#status")).to_contain_text("waits for the receiver to stand still")
    page.get_by_role("switch", name="Receiver walks").click()
    expect(page.locator("#status")).to_contain_text("The receiver reads the message")
