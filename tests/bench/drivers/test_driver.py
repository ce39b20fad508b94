"""The driver against the traps of pyadi-iio and the AD936x."""

import time

import numpy as np
import pytest

from dmrelay import DeviceError, InputError
from dmrelay._bench.drivers.interface import TransientRadioError
from dmrelay._bench.hardware.bench import calibrate
from dmrelay._bench.hardware.bench_file import load_bench
from dmrelay._bench.hardware.doctor import doctor
from dmrelay._bench.hardware.safety import connected, silence
from dmrelay._emulator.description import GPIO, TDD, Description
from dmrelay._workflows.measuring.benches import open_bench
from tests.bench.hardware.rooms import assert_silent, edit, emulated, model_of, scenario_of
from tests.support import outside_data

pytestmark = pytest.mark.needs("libiio", "libad9361")


@pytest.fixture
def looped(tmp_path):
    """The room of a cabled FMComms5, and its driver, tuned."""
    with emulated("cabled", tmp_path, device="fmcomms5") as room:
        bench = load_bench(room.path)
        with connected(bench) as radios:
            radios.all["relay"].tune(bench.tuning("relay"))
            yield room.radios["relay"], radios.relay


def tone(cycles, amplitude=0.25):
    return (amplitude * np.exp(2j * np.pi * cycles * np.arange(1024) / 1024)).astype("F")[:, None]


def test_samples_fill_the_top_12_bits_and_clip_without_wrapping(looped):
    board, driver = looped
    with driver.sending(np.hstack([tone(0, 0.5), tone(0, 3.0)])):
        words = board.pushed.astype(float).view(complex)
    assert np.abs(words[:, 0]) == pytest.approx(2**14, abs=16)
    assert np.abs(np.angle(words[:, 1] / words[:, 0])).max() < np.pi / 4
    assert not words[:, 2:].any()
    assert not (words.view(float) % 16).any()
    assert driver.clipped_samples == 1024
    assert board.pushed is None


def test_each_capture_is_fresh_and_free_of_dc(looped):
    _, driver = looped
    for cycles in (40, 90, -60):
        with driver.sending(tone(cycles)):
            spectrum = np.abs(np.fft.fft(driver.capture(1024)[:, 0]))
        assert spectrum.argmax() == cycles % 1024
        assert np.sort(spectrum)[-2] < spectrum.max() / 300


def test_only_a_tuning_that_moves_a_clock_counts_as_a_retune(tmp_path):
    with emulated("cabled", tmp_path) as room, connected(load_bench(room.path)) as radios:
        radios.tune()
        radios.tune()
        assert radios.relay.retunes == 1
        room.boards[0].write("ad9361-phy", "out_altvoltage1_TX_LO_frequency", "2400000000")
        radios.tune()
        assert radios.relay.retunes == 2


def test_both_chips_are_tuned_and_in_step(looped):
    board, _ = looped
    for transmit in (True, False):
        assert np.ptp(board.chain(transmit).lo_hz) == 0
        assert board.chain(transmit).lo_hz[0] == pytest.approx(2448.375e6, rel=3e-5)
    assert board.controls.chips_in_step


def test_a_flag_that_a_slow_link_raised_spoils_nothing(looped):
    """The kernel's four blocks are full before the flag can be read, but the first is whole."""
    board, driver = looped
    write = board.write
    board.write = lambda *setting: (time.sleep(0.015), write(*setting))
    assert driver.capture(32_000).shape == (32_000, 1)


def test_an_overflow_spoils_its_own_capture_alone(looped, monkeypatch):
    monkeypatch.setattr("dmrelay._bench.drivers.ad936x.monotonic", lambda: 0)
    monkeypatch.setattr("dmrelay._emulator.board.monotonic", lambda: 0)
    board, driver = looped
    write, flags = board.controls.write, [True]

    def overflow_once(device, filename, value):
        write(device, filename, value)
        if filename == "direct_reg_access" and flags and flags.pop():
            board.flag_overflow()

    board.controls.write = overflow_once
    with pytest.raises(TransientRadioError, match="overflow"):
        driver.capture(1024)
    assert driver.capture(1024).shape == (1024, 1)


def test_an_underflow_spoils_its_own_frame_alone(looped):
    board, driver = looped
    board.underflow_share = 1.0
    with pytest.raises(TransientRadioError, match="underflow") as spoiled, driver.sending(tone(40)):
        pass
    assert spoiled.value.cause == "underflow"
    board.underflow_share = 0.0
    with driver.sending(tone(40)):
        assert board.pushes == 2


def test_the_emulator_spoils_frames_without_a_flag(looped):
    board, driver = looped
    board.swap_share = 1.0
    with driver.sending(tone(40)):
        assert np.abs(driver.capture(1024, 2)).mean(axis=0).argmax() == 1
        board.unflagged_loss_share = 1.0
        heard = driver.capture(1024, 2)[:, 1]
    steps = np.angle(heard[1:] / heard[:-1] * np.exp(-2j * np.pi * 40 / 1024))
    assert np.count_nonzero(np.abs(steps) > 0.5) == 1


def test_a_frame_that_another_program_cut_short_is_an_error(looped):
    _, driver = looped
    with pytest.raises(DeviceError, match="another program"), driver.sending(tone(40)):
        silence(driver.uri)


def test_a_setting_that_does_not_take_is_an_error(tmp_path):
    with emulated("pluto", tmp_path) as room:
        controls = room.radios["probe"].controls
        write = controls.write
        controls.write = lambda device, name, value: (
            None if name == "in_voltage0_hardwaregain" else write(device, name, value)
        )
        with pytest.raises(DeviceError, match=r"hardwaregain was set to 30.* reads back as 71"):
            calibrate(room.path)
        assert_silent(room)


def test_what_another_program_left_is_undone(tmp_path):
    with emulated("cabled", tmp_path) as room:
        files = room.radios["relay"].controls.files
        edit(room.path, sample_rate_hz=1e6)
        calibrate(room.path, scenario_of("pluto"))
        files["ad9361-phy"]["loopback"] = "1"
        room.radios["relay"].kernel_blocks = 1
        files["cf-ad9361-lpc"]["in_voltage_sampling_frequency"] = "125000"
        calibrate(room.path, scenario_of("pluto"))
    assert files["ad9361-phy"]["loopback"] == "0"
    assert room.radios["relay"].kernel_blocks == 4
    assert files["cf-ad9361-lpc"]["in_voltage_sampling_frequency"] == "1000000"


def test_a_frequency_beyond_the_radio_names_its_range(tmp_path):
    with emulated("pluto", tmp_path) as room:
        edit(room.path, frequency_hz=5.8e9)
        with pytest.raises(InputError, match=r"bench.toml: probe: .*frequency_hz.*to 3800000000"):
            calibrate(room.path)
        assert_silent(room)


def test_a_pluto_whose_chip_failed_to_start_is_named(tmp_path):
    with emulated("pluto", tmp_path, fault="failed-chip") as room:
        with pytest.raises(DeviceError, match="its AD936x failed to start") as refusal:
            calibrate(room.path)
        assert "Give the address" not in str(refusal.value)


def test_a_buffer_that_arrives_while_its_gate_is_open_is_not_late(tmp_path):
    with emulated("pluto", tmp_path, boards=2) as room, connected(load_bench(room.path)) as radios:
        radios.tune()
        with radios.relay.sending(np.zeros((1024, 4), "F")):
            gates = [board.tdd.tx_gate for board in room.boards]
    for gate in gates:
        starts = [gate.next_high(gate.rise + tick) - gate.rise for tick in range(gate.period)]
        assert {start % gate.period // 2 for start in starts} == {0}, "two ticks are one sample"


def test_the_origin_is_what_the_device_says(tmp_path):
    with emulated("pluto", tmp_path) as room:
        for origin in ("emulator", "device"):
            with open_bench(room.path, model_of("pluto"), calibration="off") as bench:
                assert bench.facts.origin == origin
                assert ("emulated" in bench.metadata()["setup"]) == (origin == "emulator")
            for radio in room.radios.values():
                radio.xml = radio.xml.replace("dmrelay emulator: ", "")


@pytest.mark.parametrize(("device", "dump"), [("fmcomms2", "fmcomms2-3"), ("fmcomms5", "fmcomms5")])
def test_the_driver_runs_on_the_real_boards_descriptions(device, dump, tmp_path):
    scenario = scenario_of("fmcomms5" if device == "fmcomms5" else "pluto")
    with emulated("two-hops", tmp_path, device=device, scenario=scenario) as room:
        for role, radio in room.radios.items():
            path = outside_data(f"devices/{dump if role == 'relay' else 'pluto'}.xml")
            controls, emulated_files = radio.controls, radio.controls.files
            radio.description = real = Description(path.read_text())
            radio.xml, controls.files = real.xml, real.files
            for name in (GPIO, TDD):  # the dumps are older than the engine
                emulated_files.pop(name, None)
            for name, files in emulated_files.items():
                assert set(files) <= set(controls.files[name]), "the emulator invents nothing"
        edit(room.path, sample_rate_hz=2e6)  # the slow rates take pyadi-iio's longer way
        assert {check.status for check in doctor(room.path, scenario)} == {"ok"}
        assert_silent(room)
