"""The emulated rtl_tcp as a plain socket and rtl_433 meet it."""

import socket
import struct
import subprocess
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

from dmrelay._bench.drivers.rtl_tcp import _GAINS_TENTHS_DB
from dmrelay._bench.hardware.bench_file import load_bench
from dmrelay._emulator.rtl_tcp import BLOCK_SAMPLES, GAINS_DB, Dongle, RtlTcpServer
from tests.bench.hardware.rooms import emulated

RATE_HZ, CENTRE_HZ = 2_048_000, 915e6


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


def test_the_bench_file_gives_a_faint_dongle_more_gain(tmp_path):
    options = {"probes": [90, 40], "probe_device": "rtl-sdr", "effects": ["patch"]}
    with emulated("pluto", tmp_path, **options) as room:
        bench = load_bench(room.path)
    ahead_db, aside_db = [
        bench.tuning(f"probe.{n}").rx_gain_db for n in (1, 2)
    ] + room.probe_gains_db
    assert (bench.frequency_hz, bench.sample_rate_hz) == (CENTRE_HZ, RATE_HZ)
    assert aside_db - ahead_db == pytest.approx(-30 * np.log10(np.sin(np.radians(40))), abs=1)
