"""The SoapySDR driver, through the real library and stand-ins for a B210 and a plain module."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from dmrelay import (
    DeviceError,
    InputError,
    SendSettings,
    calibrate,
    doctor,
    load_scenario,
    send,
    silence,
)
from dmrelay._bench.drivers import soapy
from dmrelay._bench.drivers.drivers import checked_uri
from dmrelay._bench.drivers.interface import ConnectionLostError, TransientRadioError
from dmrelay._bench.hardware.bench_file import load_bench
from dmrelay._bench.hardware.recovery import Retries
from dmrelay._bench.hardware.safety import connected
from dmrelay._workflows.survey import survey
from tests.bench.drivers.stand_in import load_module, stood_in
from tests.bench.drivers.test_interrupts import SCRIPT
from tests.bench.hardware.rooms import edit, scenario_of, sweep
from tests.support import interrupted_as_a_thread_starts

pytestmark = pytest.mark.needs("libSoapySDR", "c++")
SAMPLES = 4096
BOTH_MODULES = pytest.mark.parametrize("module", ["standin", "plain"])


@pytest.fixture(scope="session", autouse=True)
def module_folder(tmp_path_factory):
    return load_module(tmp_path_factory.mktemp("soapy"))


@contextmanager
def tuned(room):
    with connected(load_bench(room.path)) as radios:
        radios.tune()
        yield radios.relay


@pytest.fixture
def looped(tmp_path, module):
    """A cabled stand-in, and its driver."""
    with stood_in("cabled", tmp_path, driver=module) as room, tuned(room) as driver:
        yield room.air.relay, driver


def code(seed):
    return np.exp(0.5j * np.pi * np.random.default_rng(seed).integers(4, size=(SAMPLES, 2))) / 4


def heard(driver, frame, laps=30):
    """A busy computer may really run dry, so this tries again as a bench does."""

    def attempt():
        with driver.sending(frame):
            return driver.capture(laps * SAMPLES, 2)

    return Retries().run(attempt)


def assert_silent(room):
    for role, radio in room.air.radios.items():
        assert radio.silent, role


@BOTH_MODULES
def test_each_frame_repeats_without_a_gap_in_step_and_alone(looped):
    _, driver = looped
    for frame in map(code, range(3)):
        laps = heard(driver, frame).reshape(-1, SAMPLES, 2)
        matches = np.abs(
            np.fft.ifft(np.fft.fft(laps, axis=1) * np.fft.fft(frame, axis=0).conj(), axis=1)
        )
        assert len(set(matches.argmax(axis=1).ravel())) == 1
        best = np.linalg.norm(laps, axis=1) * np.linalg.norm(frame, axis=0)
        assert (matches.max(axis=1) / best).min() > 0.99
    assert np.abs(driver.capture(SAMPLES, 2)).max() < 0.01, "the frame has left the air"


@BOTH_MODULES
def test_a_probe_hears_nothing_of_a_frame_that_ended_before_it_listened(module, tmp_path):
    with (
        stood_in("pluto", tmp_path, driver=module, probes=[90]) as room,
        connected(load_bench(room.path)) as radios,
    ):
        radios.tune()
        probe = radios.receivers["probe.1"]
        with suppress(TransientRadioError), radios.relay.sending(code(0)):
            time.sleep(0.1)
            assert np.abs(probe.capture(SAMPLES)).mean() > 0.02
        assert np.abs(probe.capture(SAMPLES)).mean() < 0.002


@BOTH_MODULES
@pytest.mark.parametrize(("request_", "fault"), [("burst", "underflow"), ("listen", "overflow")])
def test_a_gap_spoils_its_own_frame_alone(request_, fault, looped):
    radio, driver = looped
    radio.faults[request_].append(fault)
    with pytest.raises(TransientRadioError, match=fault), driver.sending(code(0)):
        driver.capture(300 * SAMPLES, 2)
    assert heard(driver, code(0)).shape == (30 * SAMPLES, 2)


@pytest.mark.parametrize("request_", ["burst", "listen"])
def test_a_stream_that_stops_is_a_lost_connection(request_, tmp_path, monkeypatch):
    monkeypatch.setattr(soapy, "_SILENCE_S", 0.3)
    with stood_in("cabled", tmp_path) as room:
        room.air.relay.faults[request_] += ["stall"] * 100
        with pytest.raises(ConnectionLostError, match="samples stopped"), tuned(room) as driver:
            heard(driver, code(0))
        assert_silent(room)


def test_a_sweep_at_three_probes_agrees_with_the_model(tmp_path, longer_frames):
    with stood_in("pluto", tmp_path, probes=[60, 90, 120]) as room:
        run = sweep("pluto", room, "60,90,120", bits=30_000)
        assert_silent(room)
        assert not any(radio.opened for radio in room.air.radios.values())
    table = np.genfromtxt(run.folder / "ber.csv", delimiter=",", names=True)
    assert table["sinr_db"] == pytest.approx(table["sinr_model_db"], abs=1)
    assert "emulated" in (run.folder / "run.json").read_text()


def test_two_hops_agree_with_the_model_on_a_plain_module(tmp_path):
    with stood_in("two-hops", tmp_path, driver="plain", probes=[90]) as room:
        run = sweep("two-hops", room, "90")
        assert_silent(room)
    table = np.genfromtxt(run.folder / "ber.csv", delimiter=",", names=True)
    assert table["sinr_db"] == pytest.approx(table["sinr_model_db"], abs=1)
    assert '"model": "plain"' in (run.folder / "run.json").read_text()


def test_four_channels_are_four_elements_if_they_are_coherent(tmp_path, monkeypatch):
    monkeypatch.setattr("dmrelay._bench.hardware.recovery.WAITS_S", ())
    monkeypatch.setattr("dmrelay._bench.hardware.procedure._MOST_WARMING_SOUNDINGS", 2)
    with stood_in("fmcomms5", tmp_path, probes=[90]) as room:
        found = calibrate(room.path, scenario_of("fmcomms5"))
        errors = room.air.relay.errors / room.air.relay.errors[0]
        left_deg = np.angle(np.exp(1j * np.radians(found.phases_deg)) / errors, deg=True)
        assert left_deg == pytest.approx(0, abs=1)
        room.air.drift_deg = 25
        with pytest.raises(DeviceError, match=r"does not hold|changes from"):
            calibrate(room.path, scenario_of("fmcomms5"))


def test_the_doctor_checks_it_and_asks_for_no_other_library(tmp_path):
    with stood_in("cabled", tmp_path) as room:
        checks = {check.subject: check for check in doctor(room.path)}
    assert not [check for check in checks.values() if check.status == "fault"]
    assert "B210" in checks["relay"].detail
    assert "SoapySDR" in checks
    assert "libiio" not in checks


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ({"tx_gain_db": -20}, "relay: tx_gain_db is -20, and this radio takes 0 to 89.75"),
        ({"rx_gain_db": 80}, "rx_gain_db is 80, and this radio takes 0 to 76"),
        ({"frequency_hz": 7e9}, "frequency_hz .* takes 42000000 to 6008000000"),
        ({"sample_rate_hz": 3e6}, "sample_rate_hz is 3000000, and this radio made it 3200000"),
    ],
)
def test_ranges_come_from_the_device_and_settings_are_read_back(values, complaint, tmp_path):
    with stood_in("cabled", tmp_path) as room:
        edit(room.path, **values)
        with pytest.raises(InputError, match=complaint), tuned(room):
            pass
        assert_silent(room)


def test_an_antenna_is_chosen_in_the_uri(tmp_path):
    with stood_in("cabled", tmp_path) as room:
        edit(room.path, uri=f'"{room.air.uri("relay")},rx_antenna=RX2"')
        with tuned(room) as driver:
            assert driver.call("getAntenna", 1, 0) == b"RX2"
        edit(room.path, uri=f'"{room.air.uri("relay")},rx_antenna=LNAH"')
        with pytest.raises(InputError, match="no antenna LNAH"), tuned(room):
            pass


def test_a_device_that_only_receives_is_a_probe_and_no_relay(tmp_path):
    with stood_in("pluto", tmp_path, probes=[90]) as room:
        room.air.radios["probe.1"].outputs = 0
        with tuned(room):
            pass
        room.air.relay.outputs = 0
        with pytest.raises(InputError, match="can only receive"), tuned(room):
            pass


def test_an_interrupt_is_not_lost_to_a_stream_that_fails_meanwhile(tmp_path, monkeypatch):
    monkeypatch.setattr(soapy, "_SILENCE_S", 0.2)
    with stood_in("cabled", tmp_path) as room:
        room.air.relay.faults["burst"] += ["stall"] * 100
        with pytest.raises(KeyboardInterrupt), tuned(room) as driver, driver.sending(code(0)):
            raise KeyboardInterrupt
        assert_silent(room)


def test_an_interrupt_leaves_no_thread_feeding_a_stream(tmp_path):
    with stood_in("cabled", tmp_path) as room, tuned(room) as driver:
        with interrupted_as_a_thread_starts(), driver.sending(code(0)):
            pass
        driver.silence()
        assert_silent(room)


def test_silence_and_a_signal_turn_it_off(tmp_path, module_folder):
    with stood_in("cabled", tmp_path) as room:
        assert not room.air.relay.silent
        silence(bench=room.path)
        assert_silent(room)
        command = [sys.executable, "-c", SCRIPT, room.path, "SIGQUIT"]
        environment = os.environ | {"SOAPY_SDR_PLUGIN_PATH": str(module_folder)}
        said = subprocess.check_output(command, env=environment, input=b"", timeout=200)
        assert (int(said), room.frames) == (128 + signal.SIGQUIT, 1)
        assert_silent(room)


def test_a_missing_library_module_or_device_is_named(tmp_path, monkeypatch):
    with stood_in("cabled", tmp_path) as room:
        with pytest.raises(ConnectionLostError, match=r"No devices found.*--find=driver=standin"):
            soapy.Soapy("relay", room.air.uri("other"))
        with pytest.raises(DeviceError, match=r"no module .* apt install soapysdr-module-absent"):
            soapy.Soapy("relay", "soapy:driver=absent")
        monkeypatch.setattr(soapy, "libsoapysdr", soapy.libsoapysdr.__wrapped__)
        monkeypatch.setattr("ctypes.util.find_library", lambda name: None)
        with pytest.raises(DeviceError, match=r"apt install libsoapysdr0\.8"):
            calibrate(room.path)


@pytest.mark.parametrize("text", ["soapy:", "soapy:standin", "soapy:serial=1", "soapy:driver="])
def test_a_uri_must_name_its_driver(text):
    with pytest.raises(ValueError, match="soapy:driver=NAME"):
        checked_uri(text)


def test_a_file_arrives_on_a_surveyed_site_with_a_bound(tmp_path, usual_frames, monkeypatch):
    monkeypatch.setattr("dmrelay._bench.hardware.procedure._WARM_SOUNDINGS", 2)
    office = load_scenario("office").with_values({"array.elements": 4})
    content = bytes(range(64))
    receiver = [office.receiver.angle_deg]
    with stood_in("fmcomms5", tmp_path, scenario=office, probes=receiver) as room:
        room.walk.pause_share = 0
        found = survey(office, bench=room.path, out=tmp_path / "room.csv", places=10)
        sent = send(content, found.scenario, SendSettings(bench=room.path), out=tmp_path / "sent")
        assert_silent(room)
    assert sent.leakage_bound <= 1e-6
    assert (tmp_path / "sent/receiver.bin").read_bytes() == content
