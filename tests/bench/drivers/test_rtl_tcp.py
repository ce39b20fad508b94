"""The RTL-SDR's driver, against the emulated server and against Debian's own rtl_tcp."""

import os
import struct
import subprocess
import time
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

from dmrelay import DeviceError, InputError
from dmrelay._bench.drivers.interface import ConnectionLostError, TransientRadioError, Tuning
from dmrelay._bench.drivers.rtl_tcp import RtlTcp
from dmrelay._emulator.rtl_tcp import Command
from tests.bench.drivers.test_positioner import free_port
from tests.bench.hardware.rooms import emulated, sweep
from tests.emulator.test_rtl_tcp import CENTRE_HZ, RATE_HZ, error_hz, peak, served

TUNING = Tuning(CENTRE_HZ, RATE_HZ, 4, rx_gain_db=30)


@contextmanager
def tuned(uri):
    with closing(RtlTcp("probe", uri)) as probe:
        probe.tune(TUNING)
        yield probe


def test_the_driver_tunes_from_any_state_and_captures_fresh_samples():
    with served() as server:
        for command in (Command.TEST_MODE, Command.DIGITAL_AGC, Command.DIRECT_SAMPLING):
            server.radio.obey(command, 1)
        server.radio.obey(Command.RATE, 2_400_000)
        probe = RtlTcp("probe", RtlTcp.spelling(server.uri))
        probe.tune(TUNING)
        assert probe.record()["rx_gain_db"] == 29.7
        levels_db = []
        for offset_hz in (100e3, -150e3):
            server.send(CENTRE_HZ + offset_hz)
            found_hz, level_db = peak(probe.capture(4096))
            assert found_hz == pytest.approx(offset_hz - error_hz(server, TUNING.lo_hz), abs=500)
            levels_db.append(level_db)
        true_db = 20 * np.log10(abs(server.radio.chain().gains[0]))
        assert levels_db == pytest.approx([-50 + true_db] * 2, abs=0.05)
        assert true_db == pytest.approx(29.7, abs=1.5)

        server.send(server.radio.chain().lo_hz[0])
        assert np.abs(probe.capture(4096)).mean() < 0.01, "an offset at the LO is taken out"
        server.send(CENTRE_HZ, level_dbm=-25)
        with pytest.raises(TransientRadioError, match=r"overloaded.*probe.rx_gain_db"):
            probe.capture(4096)
        probe.close()


def test_the_driver_does_not_hang_up_before_its_commands_are_carried_out():
    """A real tuner takes its time over each command."""
    with served() as server:
        obey, waiting = server.radio.obey, []
        server.radio.obey = lambda *command: waiting.append(command)
        next_block = server.radio.next_block

        def slowly():
            for command in waiting[:3]:
                obey(*command)
            del waiting[:3]
            return next_block()

        server.radio.next_block = slowly
        with tuned(server.uri):
            assert server.radio.settings[Command.GAIN] == 297
        assert (server.radio.settings[Command.GAIN], waiting) == (297, [])
        assert not server.radio.settings[Command.TEST_MODE]


@pytest.mark.parametrize(
    ("tuning", "complaint"),
    [
        (Tuning(2450e6, RATE_HZ, 4, None, 30), "frequency_hz is 2450000000.* 868e6 or 915e6"),
        (Tuning(24.2e6, RATE_HZ, 4, None, 30), "takes 24416000 to"),
        (Tuning(915e6, 4e6, 4, None, 30), "sample_rate_hz is 4000000.* to 3200000"),
        (Tuning(915e6, 9e5, 4, None, 30), "sample_rate_hz is 900000"),
        (Tuning(915e6, RATE_HZ, 4, None, 60), "rx_gain_db is 60"),
    ],
)
def test_the_driver_refuses_what_the_dongle_would_ignore(tuning, complaint):
    with pytest.raises(InputError, match=complaint):
        RtlTcp.check(tuning)


def test_each_way_of_failing_is_named(monkeypatch):
    with served() as server:
        greeting = server.greeting
        for server.greeting, complaint in [
            (b"HTTP/1.1 400", "not rtl_tcp"),
            (struct.pack(">4sII", b"RTL0", 1, 14), "tuner is E4000"),
            (greeting + struct.pack(">4s16xI21x", b"RSP0", 3), "rsp_tcp.*sample format 3"),
        ]:
            with pytest.raises(DeviceError, match=complaint):
                RtlTcp("probe", server.uri)
        server.greeting = greeting

        with tuned(server.uri) as probe:
            monkeypatch.setattr("dmrelay._emulator.rtl_tcp._SILENCE_S", 0.2)
            server.radio.stall.begin(60)
            with pytest.raises(ConnectionLostError, match="samples stopped"):
                probe.capture(1 << 20)
        monkeypatch.setattr("dmrelay._bench.drivers.rtl_tcp._TIMEOUT_S", 0.1)
        with server.turn, pytest.raises(ConnectionLostError, match="one program at a time"):
            probe.tune(TUNING)
    with pytest.raises(ConnectionLostError, match=r"cannot connect.*Start rtl_tcp"):
        probe.tune(TUNING)


@pytest.mark.parametrize("text", ["rtl_tcp:", "rtl_tcp:1234", "rtl_tcp:pi:0", "rtl_tcp:pi:70000"])
def test_an_address_needs_a_host_and_a_possible_port(text):
    assert RtlTcp.spelling(text) is None


@pytest.mark.parametrize("sample_bytes", [1, 2])
def test_rsp_tcps_second_header_and_its_16_bits_are_read(sample_bytes, monkeypatch):
    monkeypatch.setattr("dmrelay._bench.drivers.rtl_tcp._SETTLE_S", 0.3)
    with served() as server:
        server.become_rsp_tcp(sample_bytes)
        with tuned(server.uri) as probe:
            for offset_hz in (100e3, -150e3):
                time.sleep(0.3)  # long enough for stale samples to queue
                server.send(CENTRE_HZ + offset_hz)
                found_hz, level_db = peak(probe.capture(4096))
                wanted_hz = offset_hz - error_hz(server, TUNING.lo_hz)
                assert found_hz == pytest.approx(wanted_hz, abs=500)
                assert level_db == pytest.approx(-50 + 29.7, abs=1.6)
            assert "rsp_tcp" in probe.model


@pytest.mark.parametrize("has_test_mode", [True, False])
def test_an_unplugged_dongle_is_named(has_test_mode, monkeypatch):
    monkeypatch.setattr("dmrelay._bench.drivers.rtl_tcp._SETTLE_S", 0.3)
    with served() as server:
        server.radio.has_test_mode = has_test_mode
        with tuned(server.uri) as probe:
            probe.capture(4096)
            server.radio.unplugged = True
            with pytest.raises(ConnectionLostError, match=r"repeats its last buffer.*unplugged"):
                probe.capture(4096)


@pytest.mark.needs("libiio", "libad9361")
@pytest.mark.parametrize(("fault", "clients"), [("one-client", 1), ("restarted-server", 2)])
def test_a_sweep_connects_once_and_tunes_a_restarted_server_again(fault, clients, tmp_path):
    with emulated("pluto", tmp_path, probes=[90], probe_device="rtl-sdr", fault=fault) as room:
        [point] = sweep("pluto", room, "90", bits=15_000).points
    assert room.servers["probe 1"].clients == clients
    assert point.bits >= 15_000
    assert point.errors == 0


@pytest.mark.needs("rtl_tcp", "cc")
def test_debians_rtl_tcp_serves_fresh_captures_to_one_client(tmp_path):
    """Its stand-in dongle sends a tone at the offset that a file gives."""
    library, tone, log = (tmp_path / name for name in ("librtlsdr.so.0", "tone", "log"))
    source = Path(__file__).with_name("stand_in_rtlsdr.c")
    subprocess.run(["cc", "-O1", "-shared", "-fPIC", source, "-lm", "-o", library], check=True)
    tone.write_text("0")
    port = free_port()
    command = ["stdbuf", "-oL", "rtl_tcp", "-a", "127.0.0.1", "-p", str(port)]
    environment = os.environ | {"LD_LIBRARY_PATH": str(tmp_path), "TONE_FILE": str(tone)}
    with (
        log.open("w") as output,
        subprocess.Popen(command, env=environment, stdout=output, stderr=output) as server,
    ):
        try:
            while "listening" not in log.read_text():
                assert server.poll() is None, log.read_text()
                time.sleep(0.05)
            time.sleep(0.1)  # it says so just before it listens
            with tuned(f"rtl_tcp:127.0.0.1:{port}") as probe:
                for pause_s, offset_hz in [(0, 100e3), (0, -150e3), (0.5, 50e3), (0, -20e3)]:
                    time.sleep(pause_s)
                    tone.write_text(str(TUNING.lo_offset_hz + offset_hz))
                    heard = probe.capture(200_000)
                    for part in (heard[:4096], heard[-4096:]):
                        assert peak(part)[0] == pytest.approx(offset_hz, abs=500)
        finally:
            server.kill()
    said = log.read_text()
    assert said.count("client accepted") == 1
    assert f"set freq {TUNING.lo_hz}" in said
    assert said.rpartition("set test mode ")[2].startswith("0"), "as the next program needs it"
