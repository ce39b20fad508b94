"""The page in headless Chromium, on a simulated link."""

import re
import threading
from contextlib import ExitStack, suppress
from functools import partial

import pytest

import dmrelay
from tests.browser import expect, layout_faults
from tests.support import ROOT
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


def after_a_frame(page):
    """Wait until the page shows a frame that was sent after all that it has asked for."""
    while not page.evaluate("import('./requests.js').then((sent) => sent.isSettled(Infinity))"):
        page.wait_for_timeout(20)
    frame = page.request.get(f"{page.url}state").json()["frame"]
    while int(page.locator("#origin").inner_text().split()[-1].replace(",", "")) <= frame:
        page.wait_for_timeout(20)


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
    expect(tab.locator("#status")).to_contain_text("Eavesdroppers 1 and 2 can read the message")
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


def test_the_page_fits_each_screen_with_two_and_with_eight_eavesdroppers(tab):
    assert layout_faults(tab) == []
    crowd = 6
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
    expect(tab.locator("#status")).to_contain_text(
        re.compile("[Ee]avesdroppers? 1.* can read part")
    )
    expect(tab.locator("#warning")).to_contain_text("Eavesdropper 1 stands in the guard zone")
    expect(tab.locator("#warning")).to_contain_text("The picture has no code")
    move(tab, "eavesdropper 1", 37, 55)
    move(tab, "harvester", 90, 40)
    expect(tab.locator("#status")).to_contain_text("The harvester can read the message")
    expect(tab.locator("#warning")).to_contain_text("trusts the harvester")

    # A verdict follows a change of the BER, and not its sampling error.
    held = tab.evaluate(
        """async (bers) => {
          const { steadyBer } = await import("./words.js");
          const before = [{ name: "probe 1", steadyBer: 0.318 }];
          return bers.map((ber) => steadyBer({ name: "probe 1", ber, bits: 20000 }, before));
        }""",
        [0.325, 0.31, 0.34, 0.01, None],
    )
    assert held == [0.318, 0.318, 0.34, 0.01, None]


def test_what_must_stay_empty_around_the_relay_is_drawn_and_watched(page, show):
    show(lecture(guard__nearest_m=20))
    expect(page.locator("#zones circle")).to_have_attribute("r", re.compile(r"^22\.8"))
    move(page, "eavesdropper 1", 37, 15)
    expect(page.locator("#warning")).to_contain_text("Eavesdropper 1 stands in the guard zone")


def test_the_large_figure_is_the_lowest(page, show):
    show(
        dmrelay.load_scenario("paper").with_values({"first_hop.loss_db": 8, "power.relay_dbm": 33})
    )
    large, measured, computed = map(float, page.locator("#rate b").all_inner_texts())
    assert large <= computed < measured - 0.5
    expect(page.locator("#rate")).to_contain_text("also hears the source")


def test_a_refusal_outlasts_the_click_or_the_drag_that_caused_it(tab):
    alert = tab.locator("#answer")
    tab.get_by_label("Power").press("x")
    expect(alert).to_contain_text("The power must be a number")
    tab.get_by_label("Elements").fill("33")
    tab.locator("h1").click()
    assert "a whole number from 2 to 32" in alert.text_content()
    tab.locator("h1").click()
    assert alert.is_hidden()

    ask_for(tab, relay_dbm=24)
    tab.locator('#nodes [data-name="harvester"] use').hover()
    tab.mouse.down()
    tab.mouse.move(*on_the_map(tab, 10, 99)[:2])
    expect(alert).to_contain_text("The harvester could then not get")
    tab.mouse.up()
    assert alert.is_visible()


def test_a_scheme_that_the_guard_zone_stops_runs_with_the_zone_off(tab):
    tab.get_by_label("Scheme").select_option("zf")
    expect(tab.locator("#status")).to_contain_text("switch the guard zone off")
    tab.get_by_role("switch", name="Guard zone").click()
    expect(tab.locator("#status")).to_contain_text("The receiver reads the message")
    tab.get_by_role("switch", name="Guard zone").click()
    expect(tab.locator("#status")).to_contain_text("The message has stopped")
    assert tab.link.scenario == lecture()


def test_a_finger_drags_a_node_all_the_way_and_nothing_shifts_the_map(tab):
    tab.set_viewport_size({"width": 390, "height": 600})
    after_a_frame(tab)
    touch = partial(tab.context.new_cdp_session(tab).send, "Input.dispatchTouchEvent")
    path = [on_the_map(tab, angle_deg, 80) for angle_deg in range(90, 121, 3)]
    for step, (x, y, _) in enumerate(path):
        touch({"type": "touchMove" if step else "touchStart", "touchPoints": [{"x": x, "y": y}]})
    touch({"type": "touchEnd", "touchPoints": []})
    expect(tab.locator("#tracked")).to_have_text(re.compile(r"^(119|120)\."))
    ask_for(tab, scheme="zf")  # whose headline is long
    expect(tab.locator("#status")).to_contain_text("has stopped")
    assert on_the_map(tab, 90, 80)[:2] == path[0][:2]
    widths = tab.locator("#origin").evaluate(
        """(origin) => ["1", "1,000"].map((frame) => {
          origin.textContent = origin.textContent.replace(/[\\d,]+$/, frame);
          return origin.offsetWidth;
        })"""
    )
    assert widths[0] == widths[1]


def test_twenty_quick_arrow_presses_move_twenty_degrees(tab):
    tab.locator('#nodes [data-name="receiver"]').focus()
    for _ in range(20):
        tab.keyboard.press("ArrowLeft", delay=20)
    expect(tab.locator("#tracked")).to_have_text(re.compile(r"^(109\.[89]|110\.[012])"))


def test_a_double_click_removes_one_eavesdropper(tab):
    for paused in (False, True):
        ask_for(tab, add_eavesdropper=True)
        ask_for(tab, paused=paused)
        expect(card(tab, "eavesdropper 3")).to_be_visible()
        _, *others = tab.link.scenario.eavesdroppers
        tab.get_by_role("button", name="Remove eavesdropper 1").dblclick(delay=150)
        expect(card(tab, "eavesdropper 3")).to_have_count(0)
        ask_for(tab, paused=False)
        after_a_frame(tab)
        assert list(tab.link.scenario.eavesdroppers) == others


def test_in_a_room_the_beam_is_noise_and_the_message_waits_for_the_receiver(page, show):
    show("office")
    expect(page.locator("#rate")).to_contain_text(re.compile(r"Up to 0\.\d % of the room"))
    expect(page.locator("#rate")).to_contain_text("dmrelay solve gives a higher rate")
    assert layout_faults(page) == []
    page.locator('#nodes [data-name="eavesdropper 1"] use').hover()
    page.mouse.down()
    page.mouse.move(*on_the_map(page, 83, 35)[:2], steps=3)
    page.mouse.up()
    expect(page.get_by_label(re.compile("eavesdropper 1 at 83 degrees"))).to_be_visible()
    after_a_frame(page)
    assert float(card(page, "eavesdropper 1").locator(".ber").inner_text().split()[0]) > 30
    page.get_by_role("switch", name="Receiver walks").click()
    expect(page.locator("#status")).to_contain_text("waits for the receiver to stand still")
    page.get_by_role("switch", name="Receiver walks").click()
    expect(page.locator("#status")).to_contain_text("The receiver reads the message")


def test_on_a_table_small_steps_add_up_to_the_next_row(page, show):
    show(ROOT / "tests/fixtures/rooms/office.toml")
    expect(page.locator("#map-note")).to_contain_text("1,601 places")
    expect(page.get_by_label("Elements")).to_be_hidden()
    source = page.locator('#nodes [data-name="source"]')
    start = page.link.scenario.source.place
    for _ in range(4):
        source.press("ArrowLeft")
        after_a_frame(page)
    assert page.link.scenario.source.place.angle_deg > start.angle_deg + 2
