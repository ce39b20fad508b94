"""The server, asked as a script would ask it, and the command around it."""

import base64
import http.client
import io
import json
import re
import signal
import socket
import subprocess
import time
import zipfile

import numpy as np
import pytest

import dmrelay
from dmrelay._workflows.live.drawing import map_of
from dmrelay._workflows.live.server import listen
from dmrelay._workflows.live.session import Session
from tests import support
from tests.workflows.live.support import lecture, served

JSON = {"Content-Type": "application/json"}


@pytest.fixture(scope="module")
def port():
    with dmrelay.live(lecture()) as link, served(link) as server:
        yield port_in(server.url)


def port_in(text):
    return int(re.search(r"127\.0\.0\.1:(\d+)", text)[1])


def ask(port, path, body=None, headers=JSON):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)
    connection.request("GET" if body is None else "POST", path, body, headers)
    with connection.getresponse() as response:
        content = response.read()
    connection.close()
    return response.status, content


def state(port):
    return json.loads(ask(port, "/state")[1])


def control(port, **change):
    status, content = ask(port, "/control", json.dumps(change))
    return status, json.loads(content)


def state_after(port, turns):
    last = state(port)["frame"] + turns
    while (now := state(port))["frame"] < last:
        time.sleep(0.05)
    return now


def test_the_state_has_the_figures_and_the_receiver_first(port):
    now = state_after(port, 1)
    assert now["tracked_deg"] == pytest.approx(90, abs=0.3)
    assert now["origin"] == "simulation"
    receiver, eavesdropper = now["probes"][:2]
    assert (receiver["name"], receiver["ber"]) == ("receiver", 0)
    assert receiver["sinr_db"] > 15 > 0 > eavesdropper["sinr_db"]


def test_a_pause_sends_no_frames(port):
    frame = control(port, paused=True)[1]["frame"]
    time.sleep(0.3)
    assert control(port, paused=False)[1]["frame"] == frame
    assert state_after(port, 1)["probes"][0]["ber"] == 0


def test_eavesdroppers_come_and_go(port):
    assert control(port, add_eavesdropper=True)[0] == 200
    assert state_after(port, 1)["probes"][3]["name"] == "eavesdropper 3"
    assert control(port, remove_eavesdropper=3)[0] == 200
    assert len(state_after(port, 1)["probes"]) == 4


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "example.org"},
        {"Origin": "http://example.org"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
    ],
)
def test_another_site_is_refused(port, headers):
    for path, body in [("/control", '{"paused": true}'), ("/state", None), ("/updates", None)]:
        assert ask(port, path, body, JSON | headers)[0] == 403
    assert not state(port)["paused"]


def test_a_form_and_a_large_request_are_refused(port):
    assert ask(port, "/control", '{"paused": true}', {"Content-Type": "text/plain"})[0] == 415
    assert ask(port, "/control", '{"paused": true}' + " " * 2000)[0] == 413
    assert not state(port)["paused"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"scheme": "mine.py:design"}, "choose from"),
        ({"array.response": "mine.csv"}, "unknown key"),
        ({"move": {"node": "array", "angle_deg": 1, "distance_m": 1}}, "move.node"),
        ({"move": {"node": "receiver", "angle_deg": 80, "distance_m": 0}}, "distance_m"),
        ({"move": {"node": "eavesdropper 7", "angle_deg": 80, "distance_m": 9}}, "no entry 7"),
        ({"relay_dbm": float("nan")}, "finite"),
        ({"relay_dbm": 0}, "harvester.min_dbm"),
        ({"elements": 1000}, "32"),
        ({"remove_eavesdropper": 0}, "no eavesdropper 0"),
        ({"calibrate": True}, "needs no calibration"),
        ({"paused": True, "elements": 4}, "exactly one"),
    ],
)
def test_a_bad_request_gets_its_cause_and_changes_nothing(port, change, cause):
    before = ask(port, "/scenario")
    status, answer = control(port, **change)
    assert status == 400
    assert cause in answer["error"]
    assert ask(port, "/scenario") == before


def test_a_browser_that_never_reads_does_not_hold_the_loop(port):
    with socket.create_connection(("127.0.0.1", port)) as stalled:
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stalled.sendall(
            f"GET /updates HTTP/1.1\r\nHost: 127.0.0.1:{port}\r\nUpgrade: websocket\r\n"
            "Connection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
            f"Sec-WebSocket-Key: {base64.b64encode(bytes(16)).decode()}\r\n\r\n".encode()
        )
        assert b" 101 " in stalled.recv(20)
        stalled.sendall(b"\x81\x80\0\0\0\0" * 100)  # each asks for one more update
        assert state_after(port, 10)["stopped"] is None


def test_the_saved_scenario_is_the_present_one(tmp_path):
    with dmrelay.live(lecture()) as link:
        link.change({"receiver.angle_deg": 77, "array.elements": 5})
        name, content = Session(link).scenario_file()
    (tmp_path / name).write_bytes(content)
    assert dmrelay.load_scenario(tmp_path / name) == lecture(
        receiver__angle_deg=77, array__elements=5
    )


def test_a_measured_response_is_saved_with_its_scenario(tmp_path):
    angles_deg = np.arange(-90, 181.0)
    gains = dmrelay.channels(lecture(array__pattern="patch"), angles_deg, 10).conj()
    np.savetxt(tmp_path / "a.csv", np.c_[angles_deg, gains.view(float)], delimiter=",")
    scenario = lecture(guard=None, harvester=None, array__response=str(tmp_path / "a.csv"))
    with dmrelay.live(scenario, "zf") as link:
        link.change({"receiver.angle_deg": 40})
        session = Session(link)
        assert session.drawing()["map"]["known_deg"] == ((-90, 180),)
        zipfile.ZipFile(io.BytesIO(session.scenario_file()[1])).extractall(tmp_path / "saved")
    saved = dmrelay.load_scenario(tmp_path / "saved/scenario.toml")
    assert dmrelay.channels(saved, 50, 9) == pytest.approx(dmrelay.channels(link.scenario, 50, 9))


@pytest.mark.parametrize("exponent", [2, 3])
def test_the_readable_area_ends_where_the_ber_is_one_percent(exponent):
    scenario = lecture(path_loss__exponent=exponent, harvester=None)
    design = dmrelay.solve(scenario)
    model = dmrelay.Model(scenario, design.W, design.an_weights)
    reach_m = 500 * map_of(model, 500, scenario.power.noise_mw)["readable"][2 * 95]
    assert scenario.waveform.constellation.ber(model.sinr_at(95, reach_m)) == pytest.approx(
        0.01, rel=0.05
    )


def test_a_port_in_use_is_named():
    with listen(0) as taken:
        port = taken.getsockname()[1]
        done = support.dmrelay("live", "--no-browser", "--port", port)
    assert done.returncode == 2
    assert f"Port {port} is in use" in done.stderr


def test_the_command_runs_until_it_is_stopped(tmp_path):
    command = [*support.DMRELAY, "live", "--no-browser", "--port", "0", "--out", tmp_path]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            frames = state_after(port_in(process.stdout.readline()), 2)["frame"]
        finally:
            process.send_signal(signal.SIGTERM)
        assert (process.communicate()[1], process.returncode) == ("", 0)
    assert len((tmp_path / "live.csv").read_text().splitlines()) > frames
