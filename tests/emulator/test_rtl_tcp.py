"""The emulated rtl_tcp as a plain socket and rtl_433 meet it, and our driver against it."""

import socket
import struct
import subprocess
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

from dmrelay import DeviceError, InputError
from dmrelay._bench.drivers.interface import ConnectionLostError, TransientRadioError, Tuning
from dmrelay._bench.drivers.rtl_tcp import _GAINS_TENTHS_DB, RtlTcp
from dmrelay._bench.hardware.bench_file import load_bench
from dmrelay._emulator.dongle import BLOCK_SAMPLES, GAINS_DB, Command, Dongle
from dmrelay._emulator.rtl_tcp import RtlTcpServer
from tests.bench.hardware.rooms import emulated

RATE_HZ, CENTRE_HZ = 2_048_000, 915e6
TUNING = Tuning(CENTRE_HZ, RATE_HZ, 4, rx_gain_db=30)


@contextmanager
def served(tone_hz=CENTRE_HZ, level_dbm=-50):
    """A dongle that hears one tone. `server.send` changes it, and `server.blocks` counts."""
    with RtlTcpServer(Dongle([0], threading.RLock())) as server:

        def send(tone_hz, level_dbm=level_dbm):
            def arrival(chain, times):
                cycles = (tone_hz - chain.lo_hz) / chain.rate_hz * np.array(times)[:, None]
                return 10 ** (level_dbm / 20) * chain.gains * np.exp(2j * np.pi * cycles)

            def surroundings():
                server.blocks += 1
                return [arrival]

            server.radio.surroundings = surroundings

        server.send, server.blocks = send, 0
        send(tone_hz)
        yield server


@contextmanager
def client(server, timeout_s=30):
    connection = socket.create_connection(server.server_address, timeout_s)
    with connection, connection.makefile("rb") as stream:
        yield stream


def peak(samples):
    """The strongest tone's frequency and level."""
    spectrum = np.abs(np.fft.fft((samples - samples.mean()).ravel())) ** 2
    level_db = 10 * np.log10(spectrum.sum() / len(spectrum) ** 2)
    return np.fft.fftfreq(len(spectrum), 1 / RATE_HZ)[spectrum.argmax()], level_db


def decoded(content):
    return ((np.frombuffer(content, np.uint8) - np.float32(127.5)) / 128).view(np.complex64)


def error_hz(server, frequency_hz):
    return server.radio.chain().lo_hz[0] - frequency_hz


def wait_for_blocks(server, count):
    wanted = server.blocks + count
    while server.blocks < wanted:
        time.sleep(0.01)


@pytest.mark.needs("rtl_433")
def test_rtl_433_tunes_it_and_records_the_tone(tmp_path):
    with served(CENTRE_HZ + 200e3) as server:
        options = f"-c 0 -f 915M -s 2048k -g 28 -R 0 -n {5 * BLOCK_SAMPLES} -w heard.cu8".split()
        command = ["rtl_433", "-d", server.uri, *options]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert "R820T" in done.stdout + done.stderr
    assert 15e-6 < abs(error_hz(server, CENTRE_HZ)) / CENTRE_HZ < 60e-6
    found_hz, level_db = peak(decoded((tmp_path / "heard.cu8").read_bytes())[-4096:])
    assert found_hz == pytest.approx(200e3 - error_hz(server, CENTRE_HZ), abs=500)
    assert level_db == pytest.approx(-50 + 28, abs=1.5)


def test_refusals_are_silent_and_a_gain_is_rounded_up():
    dongle = Dongle([0], threading.RLock())
    for command, value in [(1, 2_000_000_000), (2, 600_000), (13, 29), (4, 300), (99, 1)]:
        dongle.obey(command, value)
    assert [dongle.settings[command] for command in (1, 2)] == [100_000_000, 2_048_000]
    assert GAINS_DB[dongle.settings[13]] == 32.8
    assert tuple(np.rint(10 * GAINS_DB)) == _GAINS_TENTHS_DB, "the tuner's steps give the table"


def test_a_slow_client_gets_stale_samples_and_a_second_one_waits():
    with served(100.2e6, -60) as server, client(server) as first:
        assert first.read(12) == struct.pack(">4sII", b"RTL0", 5, 29)
        wait_for_blocks(server, 4)
        server.send(100.5e6)
        tones_hz = [peak(decoded(first.read(2 * BLOCK_SAMPLES))[:4096])[0] for _ in range(3)]
        assert tones_hz == pytest.approx([200e3] * 3, abs=7e3)
        with client(server, 0.1) as second, pytest.raises(TimeoutError):
            second.read(1)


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
        RtlTcp("probe", server.uri).tune(TUNING)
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
    with served() as server, pytest.raises(InputError, match=complaint):
        RtlTcp("probe", server.uri).tune(tuning)


def test_each_way_of_failing_is_named(monkeypatch):
    with served() as server:
        probe = RtlTcp("probe", server.uri)
        probe.tune(TUNING)
        greeting = server.greeting
        for server.greeting, complaint in [
            (b"HTTP/1.1 400", "not rtl_tcp"),
            (struct.pack(">4sII", b"RTL0", 1, 14), "tuner is E4000"),
        ]:
            with pytest.raises(DeviceError, match=complaint):
                probe.capture(16)
        server.greeting = greeting

        monkeypatch.setattr("dmrelay._emulator.rtl_tcp._SILENCE_S", 0.2)
        server.radio.stall.begin(60)
        with pytest.raises(ConnectionLostError, match="samples stopped: the server hung up"):
            probe.capture(16)
        monkeypatch.setattr("dmrelay._bench.drivers.rtl_tcp._TIMEOUT_S", 0.1)
        with server.turn, pytest.raises(ConnectionLostError, match="one program at a time"):
            probe.capture(16)
    with pytest.raises(ConnectionLostError, match=r"cannot connect.*Start rtl_tcp"):
        probe.capture(16)


@pytest.mark.parametrize("text", ["rtl_tcp:", "rtl_tcp:1234", "rtl_tcp:pi:0", "rtl_tcp:pi:70000"])
def test_an_address_needs_a_host_and_a_possible_port(text):
    assert RtlTcp.spelling(text) is None


def test_the_bench_file_gives_a_faint_dongle_more_gain(tmp_path):
    options = {"probes": [90, 40], "probe_device": "rtl-sdr", "effects": ["patch"]}
    with emulated("pluto", tmp_path, **options) as room:
        bench = load_bench(room.path)
    ahead_db, aside_db = [
        bench.tuning(f"probe.{n}").rx_gain_db for n in (1, 2)
    ] + room.probe_gains_db
    assert (bench.frequency_hz, bench.sample_rate_hz) == (CENTRE_HZ, RATE_HZ)
    assert aside_db - ahead_db == pytest.approx(-30 * np.log10(np.sin(np.radians(40))), abs=1)
