"""The page in headless Chromium, while emulated radios fail."""

import re
import signal
import subprocess
import time
from contextlib import contextmanager
from functools import partial

import pytest

import dmrelay
from tests.bench.hardware.rooms import emulated
from tests.browser import expect, layout_faults
from tests.support import DMRELAY
from tests.workflows.live.support import seconds_until_dimmed, served

pytest_plugins = ["tests.browser"]
pytestmark = pytest.mark.needs("chromium", "libiio", "libad9361")

READS = "The receiver reads the message"


@contextmanager
def started(*arguments):
    with subprocess.Popen([*DMRELAY, *arguments], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def emulator(bench):
    with started("emulate", "bench-2", "--probes", "60,90", "--write-bench", bench) as process:
        while not bench.exists():
            assert process.poll() is None
            time.sleep(0.05)
        yield process


def test_a_hung_and_then_a_restarted_emulator_are_named_at_once(page, tmp_path):
    bench = tmp_path / "bench.toml"
    status, warning = page.locator("#status"), page.locator("#warning")
    options = ["--bench", bench, "--port", "0", "--no-browser"]
    with emulator(bench) as radios, started("live", "bench-2", *options) as live:
        page.goto(re.search(r"http://\S+", live.stdout.readline())[0])
        expect(status).to_contain_text(READS)

        assert seconds_until_dimmed(page, partial(radios.send_signal, signal.SIGSTOP)) < 2
        expect(status).to_contain_text("No frame comes from the radios")
        assert page.request.get(f"{page.url}state").json()["frame_age_s"] > 1
        radios.send_signal(signal.SIGCONT)
        expect(status).to_contain_text(READS)
        expect(page.locator("#age")).to_be_hidden()

        assert seconds_until_dimmed(page, radios.terminate) < 2
        radios.wait()
        with emulated("pluto", tmp_path, probes=(60, 90)):
            expect(warning).to_contain_text(re.compile(r"127\.0\.0\.1.*new address"))
            assert layout_faults(page) == []
            live.terminate()
            expect(status).to_contain_text("The command has ended")
            expect(warning).to_contain_text(re.compile("still be transmitting.*dmrelay silence"))
            live.wait()
            expect(status).to_contain_text("The command has ended")


def test_a_lost_probe_is_named_and_the_others_go_on(page, tmp_path, monkeypatch):
    monkeypatch.setattr("dmrelay._bench.hardware.recovery.WAITS_S", (0,))
    monkeypatch.setattr("dmrelay._bench.hardware.bench._REVIVAL_S", 0.2)
    status, alert = page.locator("#status"), page.get_by_role("alert")
    with (
        emulated("fmcomms5", tmp_path, probes=(60, 90, 140)) as room,
        dmrelay.live(dmrelay.load_scenario("bench-4"), bench=room.path) as link,
        served(link) as server,
    ):
        page.goto(server.url)
        expect(status).to_contain_text("Eavesdropper 2 has no probe")
        expect(page.locator("#labels")).to_contain_text("Eavesdropper 1 (probe 1)")
        assert layout_faults(page) == []

        for role in ("probe 1", "probe 3"):
            room.servers[role].unplug()
        expect(status).to_contain_text("Probes 1 and 3 are lost")
        expect(status).to_have_class("alarm")
        expect(page.locator("#rate .big")).to_have_text("unknown")
        expect(page.locator("#warning")).to_contain_text("tries probe 3 again")
        page.get_by_text("Calibrate again", exact=True).click()
        expect(alert).to_contain_text("Nothing was changed")

        room.servers["probe 3"].plugged_in = True
        expect(status).to_contain_text("Probe 1 is lost")
        calibrate = page.get_by_text("Calibrate again", exact=True).click
        assert seconds_until_dimmed(page, calibrate) < 2
        expect(alert).to_have_text("The calibration worked.")
        room.servers["probe 1"].plugged_in = True
        expect(page.locator("#rate .big")).to_have_text(re.compile(r"\d\.\d\d"))
        expect(status).not_to_contain_text("lost")
        page.goto("about:blank")
