"""The emulator as libiio, pyadi-iio and a user meet it."""

import errno
import re
import signal
import socket
import subprocess

import numpy as np
import pytest

from dmrelay import InputError
from dmrelay._bench.hardware.calibration import load_calibration
from dmrelay._emulator.emulate import emulate
from tests.bench.hardware.rooms import emulated, errno_of, scenario_of
from tests.support import DMRELAY, ROOT, SCENARIOS, dmrelay

on_radios = pytest.mark.needs("libiio", "libad9361")
SAMPLES = 4096


@pytest.fixture
def looped(tmp_path):
    """A cabled FMComms2, and pyadi-iio on it with nothing of dmrelay between."""
    import adi

    with emulated("cabled", tmp_path, device="fmcomms2") as room:
        sdr = adi.ad9361(uri=room.servers["relay"].uri)
        sdr.rx_lo = sdr.tx_lo = 1_000_000_000
        sdr.gain_control_mode_chan0 = sdr.gain_control_mode_chan1 = "manual"
        sdr.rx_hardwaregain_chan0 = sdr.rx_hardwaregain_chan1 = 20
        sdr.rx_buffer_size, sdr.tx_cyclic_buffer = SAMPLES, True
        yield room.radios["relay"], sdr
        sdr.tx_destroy_buffer()
        sdr.rx_destroy_buffer()


def send_tone(sdr, cycles, amplitude=8000):
    sdr.tx_destroy_buffer()
    sdr.tx([amplitude * np.exp(2j * np.pi * cycles * np.arange(SAMPLES) / SAMPLES)] * 2)


def spectrum(sdr, fresh=True):
    if fresh:
        sdr.rx_destroy_buffer()
    return np.fft.fft(sdr.rx()) / SAMPLES


@on_radios
def test_four_blocks_go_stale(looped):
    _, sdr = looped
    send_tone(sdr, 100)
    spectrum(sdr)
    send_tone(sdr, 300)
    peaks = [np.abs(spectrum(sdr, fresh=False)[0]).argmax() for _ in range(5)]
    assert peaks == [100, 100, 100, 100, 300]


@on_radios
def test_a_closed_buffer_leaves_the_tone_generator_on(looped):
    board, sdr = looped
    send_tone(sdr, 100)
    sdr.tx_destroy_buffer()
    peak = np.abs(spectrum(sdr)[0]).argmax()
    assert peak / SAMPLES * sdr.sample_rate == pytest.approx(9.28e6, abs=1e4)

    sdr.dds_scales = [0] * 8
    assert 0 < board.radiated_mw < 1e-4, "the LO leaks"
    sdr.ctx.find_device("ad9361-phy").find_channel("TX_LO", True).attrs["powerdown"].value = "1"
    assert board.radiated_mw == 0


@on_radios
def test_the_converters_have_12_bits_and_a_dc_offset(looped):
    _, sdr = looped
    sdr.tx([np.full(SAMPLES, 15 + 15j) * (np.arange(SAMPLES) % 2)] * 2)
    sdr.tx_hardwaregain_chan0, sdr.rx_hardwaregain_chan0 = 0, 50
    levels = np.abs(spectrum(sdr)[0])
    assert levels[0] > 5
    assert levels[SAMPLES // 2] < 2, "the lowest four bits never reach the DAC"
    send_tone(sdr, 100)
    sdr.rx_destroy_buffer()
    assert (sdr.rx()[0].real.min(), sdr.rx()[0].real.max()) == (-2048, 2047)


@on_radios
def test_a_retune_moves_the_phases_and_nothing_else_does(looped):
    _, sdr = looped

    def between_channels():
        send_tone(sdr, 100)
        first, second = spectrum(sdr)[:, 100]
        return second / first

    before = between_channels()
    assert between_channels() == pytest.approx(before, abs=0.01)
    sdr.tx_lo = 1_000_000_000
    assert between_channels() != pytest.approx(before, abs=0.1)


@on_radios
def test_refuses_what_the_chip_refuses(looped):
    _, sdr = looped
    for name, value in {"tx_hardwaregain_chan0": 1, "tx_lo": 7_000_000_000}.items():
        with pytest.raises(OSError, match="Invalid argument"):
            setattr(sdr, name, value)
    sdr.tx_hardwaregain_chan0 = -20.1
    assert sdr.tx_hardwaregain_chan0 == -20


@on_radios
def test_a_failed_buffer_and_a_stall_pass(looped):
    board, sdr = looped
    board.buffer_errors.append(errno.ENOMEM)
    assert [errno_of(lambda: send_tone(sdr, 100)) for _ in range(2)] == [errno.ENOMEM, None]
    board.stall.begin(0.1)
    assert [errno_of(lambda: spectrum(sdr)) for _ in range(2)] == [errno.ETIMEDOUT, None]


@on_radios
@pytest.mark.parametrize("fault", ["refused-fir", "refused-rate"])
def test_firmware_that_refuses_a_setting(fault, tmp_path):
    import adi

    with emulated("cabled", tmp_path, fault=fault) as room:
        sdr = adi.ad9361(uri=room.servers["relay"].uri)
        assert errno_of(lambda: setattr(sdr, "sample_rate", 4_000_000)) == errno.EINVAL
        assert sdr.sample_rate == 30_720_000


@on_radios
def test_an_ad9363a_clamps_its_bandwidth_without_a_word(tmp_path):
    import adi

    with emulated("pluto", tmp_path) as room:
        probe, relay = (adi.Pluto(room.servers[role].uri) for role in ("probe", "relay"))
        probe.rx_rf_bandwidth = relay.rx_rf_bandwidth = 25_000_000
        assert (probe.rx_rf_bandwidth, relay.rx_rf_bandwidth) == (20_000_000, 25_000_000)


def test_an_fmcomms5_loses_the_phase_between_its_chips_with_an_lo(tmp_path):
    with emulated("fmcomms5", tmp_path) as room:
        [relay] = room.boards
        before = relay.chain(transmit=True).gains
        for value in "10":
            relay.write("ad9361-phy-B", "out_altvoltage1_TX_LO_powerdown", value)
        changes = relay.chain(transmit=True).gains / before
    assert changes == pytest.approx([1, 1, changes[2], changes[2]])
    assert abs(np.angle(changes[2], deg=True)) > 10


def test_someone_walks_past_for_a_few_frames(tmp_path):
    with emulated("pluto", tmp_path, fault="walk-through") as room:
        gains = [np.diag(room._outputs()) for room.boards[0].pushes in range(20)]
    changes = np.abs(np.array(gains) - 1).max(axis=1)
    assert changes == pytest.approx([0] * 8 + [0.25] * 6 + [0] * 6, abs=0.01)
    assert np.abs(gains[8] - gains[9]).max() > 0.05


@on_radios
def test_each_radio_has_its_own_clock(tmp_path):
    import adi

    with emulated("pluto", tmp_path) as room:
        relay, probe = (
            adi.ad9361(uri=room.servers["relay"].uri),
            adi.Pluto(room.servers["probe"].uri),
        )
        relay.sample_rate = probe.sample_rate = 1_000_000
        probe.rx_lo, probe.gain_control_mode_chan0 = relay.tx_lo, "manual"
        probe.rx_hardwaregain_chan0, probe.rx_buffer_size = 30, SAMPLES
        relay.tx([np.full(SAMPLES, 8000 + 0j), np.zeros(SAMPLES)])
        offset_hz = np.fft.fftfreq(SAMPLES, 1e-6)[np.abs(spectrum(probe)).argmax()]
        sending, hearing = room.radios["relay"].chain(True), room.radios["probe"].chain(False)
        relay.tx_destroy_buffer()
        probe.rx_destroy_buffer()
    assert abs(offset_hz) > 1000
    assert offset_hz == pytest.approx((sending.rate_hz / hearing.rate_hz - 1) * 2.45e9, abs=300)


@pytest.mark.parametrize(
    ("request_", "reply"),
    [
        (b"NONSENSE \xff", -22),
        (b"READ nothing frequency", -19),
        (b"READ ad9361-phy OUTPUT voltage9 hardwaregain", -2),
        (b"WRITE ad9361-phy ensm_mode 99999999", -22),
        (b"WRITE ad9361-phy OUTPUT voltage0 hardwaregain 3\r\nnan", -22),
        (b"WRITE ad9361-phy DEBUG direct_reg_access 1\r\n\0", -22),
        (b"OPEN cf-ad9361-lpc 999999999 00000003", -12),
        (b"OPEN ad9361-phy 16 00000003", -22),
        (b"READBUF cf-ad9361-lpc 64", -9),
    ],
)
def test_a_bad_request_gets_an_errno(request_, reply, tmp_path):
    with emulated("cabled", tmp_path) as room:
        address = room.servers["relay"].server_address
        assert address[0] == "127.0.0.1"
        with socket.create_connection(address, 30) as client, client.makefile("rb") as replies:
            client.sendall(request_ + b"\r\nVERSION\r\n")
            assert int(replies.readline()) == reply
            assert replies.readline().startswith(b"0.25.")


@pytest.mark.needs("libiio", "libad9361", "iio_info")
def test_the_command_serves_until_it_is_stopped(tmp_path):
    bench, scenario = tmp_path / "bench.toml", SCENARIOS / "bench-4.toml"
    command = [*DMRELAY, "emulate", scenario, "--device", "fmcomms5", "--write-bench", bench]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            role, uri = emulator.stdout.readline().split()
            assert role == "relay"
            assert uri in bench.read_text()
            listing = subprocess.run(["iio_info", "-u", uri], capture_output=True, text=True)
            assert "ad9361-phy-B" in listing.stdout
            assert "ERROR" not in listing.stdout + listing.stderr

            done = dmrelay("calibrate", "--bench", bench, cwd=tmp_path)
            assert done.returncode == 0, done.stderr
            assert load_calibration(tmp_path / "calibration.json").holds_for.elements == 4
            emulator.send_signal(signal.SIGTERM)
            assert emulator.wait(60) == 0
        finally:
            emulator.kill()


@pytest.mark.parametrize(
    ("name", "options", "complaint"),
    [
        ("cabled", {}, "has 2 channels.*cabled"),
        ("cabled", {"setup": "cabled", "fault": "stalled-rotator"}, "no rotator"),
        ("pluto", {"fault": "overfow"}, "Did you mean overflow"),
        ("pluto", {"seed": -1}, "0 or more"),
        ("cabled", {"boards": 2}, "has 4 channels.*boards=3"),
        ("pluto", {"boards": 5}, "1 to 4"),
        ("pluto", {"boards": 2, "device": "fmcomms2"}, "only Plutos"),
        ("pluto", {"fault": "own-clocks"}, "no second board"),
        ("pluto", {"probes": "60,90"}, "not a list.*angles"),
        ("pluto", {"probes": [60, 90, 60]}, "given twice"),
        ("pluto", {"probes": range(17)}, "limit of 16"),
        ("pluto", {"probes": [float("nan")]}, "not a finite number"),
        ("pluto", {"probes": [90], "setup": "cabled"}, "cabled bench has no probes"),
    ],
)
def test_an_impossible_bench_is_refused(name, options, complaint, tmp_path):
    with pytest.raises(InputError, match=complaint):
        emulate(scenario_of(name), tmp_path / "bench.toml", **options).__enter__()
    assert not (tmp_path / "bench.toml").exists()


def test_only_its_own_bench_file_is_replaced(tmp_path):
    path = tmp_path / "bench.toml"
    for _ in range(2):
        with emulate(scenario_of("pluto"), path) as addresses:
            assert addresses["probe"] in path.read_text()
    path.write_text('setup = "cabled"')
    with pytest.raises(InputError, match="did not write it"):
        emulate(scenario_of("pluto"), path).__enter__()
    assert path.read_text() == 'setup = "cabled"'


def test_the_driver_cannot_see_into_it():
    packages = ("_bench/hardware", "_bench/drivers", "_phy", "_workflows/demod")
    modules = [path for name in packages for path in (ROOT / "dmrelay" / name).glob("*.py")]
    assert len(modules) > 10
    for module in modules:
        assert not re.search(r"\b_emulator\b|\.multipath", module.read_text()), module
