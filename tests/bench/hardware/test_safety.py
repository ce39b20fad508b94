"""The commands as a user runs them, and every way out of a sweep."""

import signal
import subprocess
import sys
import time
from contextlib import nullcontext

import pytest

from dmrelay import DeviceError, InputError, load_run
from dmrelay._bench.hardware.bench import calibrate
from dmrelay._bench.hardware.bench_file import load_bench
from dmrelay._bench.hardware.safety import connected, silence
from dmrelay._interrupts import uninterrupted
from dmrelay._workflows.measuring.benches import open_bench
from tests.bench.hardware.rooms import (
    QUICK,
    assert_silent,
    design_of,
    edit,
    emulated,
    is_silent,
    model_of,
    scenario_of,
)
from tests.support import SCENARIOS, dmrelay, ended_by_ctrl_c

on_radios = pytest.mark.needs("libiio", "libad9361")
SCENARIO = SCENARIOS / "bench-2.toml"


def command_line(*arguments, first=""):
    """A child with quick frames, which runs the code `first` and draws no report."""
    script = [
        first,
        "from dmrelay._bench.hardware import preflight, procedure",
        *(f"{name} = {value}" for name, value in QUICK.items()),
        "from dmrelay._workflows.sweep import sweep; sweep.write_report = lambda run: None",
        "from dmrelay._cli import main; main()",
    ]
    return [sys.executable, "-c", "\n".join(script), *map(str, arguments)]


def wait_until(condition, process):
    deadline = time.monotonic() + 200
    while not condition():
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.005)


def stop_a_sweep(room, folder, stop):
    """Send `stop` to a sweep that has finished an angle and is transmitting."""
    design_of("pluto").save(folder / "design.npz")
    options = ["--bench", room.path, "--design", folder / "design.npz", "--bits", "4e3"]
    command = command_line("sweep", SCENARIO, *options, "--out", folder / "run")
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_until((folder / "run/ber.csv").exists, process)
            wait_until(lambda: room.radios["relay"].pushed is not None, process)
            process.send_signal(stop)
            return process.wait(100), process.stderr.read()
        finally:
            process.kill()


@on_radios
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM], ids=["SIGINT", "SIGTERM"])
def test_a_signal_silences(stop, tmp_path):
    with emulated("two-hops", tmp_path, device="fmcomms2") as room:
        code, complaints = stop_a_sweep(room, tmp_path, stop)
        assert_silent(room)
    assert code == 130
    assert "Traceback" not in complaints
    assert load_run(tmp_path / "run").points


@on_radios
def test_the_command_silences_after_a_hard_kill(tmp_path):
    with emulated("pluto", tmp_path, device="fmcomms5") as room:
        stop_a_sweep(room, tmp_path, signal.SIGKILL)
        assert not is_silent(room.servers["relay"].uri)
        edit(room.path, frequency_hz='"a mistake"')
        assert dmrelay("silence", "--bench", room.path).returncode == 0
        assert_silent(room)


@on_radios
def test_sigterm_silences_a_script_too(tmp_path):
    script = (
        "import signal, sys; from dmrelay._bench.hardware import bench_file, safety\n"
        "with safety.connected(bench := bench_file.load_bench(sys.argv[1])) as radios:\n"
        "    radios.all['relay'].tune(bench.tuning('relay'))\n"
        "    signal.raise_signal(signal.SIGTERM)"
    )
    with emulated("cabled", tmp_path) as room:
        done = subprocess.run([sys.executable, "-c", script, room.path], timeout=200)
        assert_silent(room)
    assert done.returncode == 128 + signal.SIGTERM


@on_radios
def test_the_tone_that_a_board_boots_with_stops_before_the_array_turns(tmp_path):
    with emulated("fmcomms5", tmp_path) as room:
        assert room.radios["relay"].radiated_mw > 0
        with connected(load_bench(room.path)):
            assert_silent(room)


@on_radios
def test_an_exception_silences(tmp_path):
    with emulated("pluto", tmp_path) as room:
        with pytest.raises(ZeroDivisionError), open_bench(room.path, model_of("pluto")):
            _ = 1 / (room.radios["relay"].radiated_mw == 0)
        assert_silent(room)


@on_radios
def test_a_radio_out_of_reach_does_not_spare_the_others(tmp_path):
    with emulated("two-hops", tmp_path) as room:
        source = room.servers["source"]
        with (
            pytest.raises(DeviceError, match=f"may still be transmitting.*silence {source.uri}"),
            open_bench(room.path, model_of("pluto"), calibration="off"),
        ):
            source.__exit__()
        assert room.radios["relay"].radiated_mw == 0

        room.radios["probe"].controls.write("ad9361-phy", "out_altvoltage1_TX_LO_powerdown", "0")
        with pytest.raises(DeviceError, match=f"{source.uri}: cannot connect: Connection refused"):
            silence(source.uri, room.servers["probe"].uri)
        assert room.radios["probe"].radiated_mw == 0


@on_radios
def test_a_second_interrupt_neither_spares_a_radio_nor_hides_the_warning(tmp_path, caplog):
    def unreachable():
        signal.raise_signal(signal.SIGTERM)
        raise DeviceError("gone.")

    def interrupted_twice():
        with connected(load_bench(room.path)) as radios:
            radios.tune()
            radios.relay.silence = unreachable
            raise KeyboardInterrupt

    with emulated("two-hops", tmp_path) as room, pytest.raises((SystemExit, KeyboardInterrupt)):
        interrupted_twice()
    assert room.radios["source"].radiated_mw == 0
    assert "gone. It may still be transmitting" in caplog.text


@pytest.mark.parametrize("uris", [(), ("",), ("ip:",)])
def test_silence_needs_a_radio(uris):
    with pytest.raises(InputError, match="radio"):
        silence(*uris)


def test_a_signal_waits_for_the_radio():
    steps = []

    def talk():
        with uninterrupted():
            signal.raise_signal(signal.SIGINT)
            steps.append("finished")

    with ended_by_ctrl_c():
        talk()
    assert steps == ["finished"]


def without(library, *arguments):
    """Run the command line where ctypes cannot find a C library."""
    script = (
        "import ctypes.util as util; find = util.find_library\n"
        f"util.find_library = lambda name: None if name == {library!r} else find(name)"
    )
    command = command_line(*arguments, first=script)
    return subprocess.run(command, capture_output=True, text=True, timeout=300)


def test_without_libiio_simulation_works_and_a_bench_says_what_to_install(tmp_path):
    design_of("pluto").save(tmp_path / "design.npz")
    sweep = [
        "sweep",
        SCENARIO,
        "--design",
        tmp_path / "design.npz",
        "--angles",
        "90",
        "--bits",
        1000,
    ]
    assert without("iio", *sweep, "--out", tmp_path / "simulated").returncode == 0
    with emulated("pluto", tmp_path) as room:
        refused = without("iio", *sweep, "--bench", room.path, "--out", tmp_path / "run")
    assert refused.returncode == 3
    assert "apt install libiio0" in refused.stderr
    assert "Traceback" not in refused.stderr


@on_radios
def test_an_fmcomms5_is_refused_without_libad9361(tmp_path):
    with emulated("fmcomms5", tmp_path) as room:
        done = without("ad9361", "doctor", "--bench", room.path)
        assert_silent(room)
    assert done.returncode == 3
    assert "fault   bench        radios need the C library libad9361" in done.stdout


@on_radios
def test_libiio_1_is_refused(monkeypatch):
    from dmrelay._bench.drivers.libraries import libiio

    monkeypatch.setattr(libiio(), "version", (1, 0, "abcdefg"))
    with pytest.raises(DeviceError, match=r"libiio 1\.0 is installed"):
        libiio()


@on_radios
@pytest.mark.parametrize("command", ["sweep", "calibrate", "doctor", "array"])
def test_nothing_transmits_outside_the_free_bands_without_a_licence(command, tmp_path):
    with emulated("pluto", tmp_path) as room:
        edit(room.path, frequency_hz=1575.42e6)
        done = dmrelay(command, SCENARIO, "--bench", room.path, cwd=tmp_path)
    assert done.returncode == 2
    assert "licensed = true" in done.stderr
    assert room.radios["relay"].emissions == []


@on_radios
@pytest.mark.parametrize(
    ("name", "values", "allowed"),
    [
        ("pluto", {"frequency_hz": 2400.2e6}, False),  # the signal's lower half lies outside
        ("pluto", {"frequency_hz": 2402e6}, True),
        ("pluto", {"frequency_hz": 2390e6, "licensed": "true"}, True),
        ("cabled", {"frequency_hz": 2390e6}, True),
    ],
)
def test_the_whole_signal_lies_in_a_free_band_or_on_cables(name, values, allowed, tmp_path):
    with emulated(name, tmp_path) as room:
        edit(room.path, **values)
        with nullcontext() if allowed else pytest.raises(InputError, match="licence-free"):
            calibrate(room.path)


@on_radios
def test_a_bench_on_another_frequency_than_the_scenarios_is_refused(tmp_path):
    scenario = scenario_of("pluto").with_values({"array.frequency_hz": 2450e6})
    with emulated("pluto", tmp_path) as room:
        edit(room.path, frequency_hz=915e6, licensed="true")
        with pytest.raises(InputError, match=r"frequency_hz is 915 MHz.*2450 MHz"):
            calibrate(room.path, scenario)
    assert room.radios["relay"].emissions == []


@on_radios
def test_a_second_command_on_the_same_radios_is_refused_and_disturbs_nothing(tmp_path):
    with emulated("pluto", tmp_path) as room:
        with open_bench(room.path, model_of("pluto")) as bench:
            second = dmrelay("calibrate", "--bench", room.path, cwd=tmp_path)
            assert bench.check_drift() == []
        assert dmrelay("calibrate", "--bench", room.path, cwd=tmp_path).returncode == 0
    assert second.returncode == 3
    assert "in use by another dmrelay command" in second.stderr
    assert not bench.metadata()["recoveries"]


@on_radios
def test_a_radio_in_use_is_known_under_another_address(tmp_path, monkeypatch):
    monkeypatch.setattr("dmrelay._bench.drivers.interface.EMULATOR_MODEL", "no emulator")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    alias = tmp_path / "alias.toml"
    with emulated("cabled", tmp_path) as room:
        alias.write_text(room.path.read_text().replace("127.0.0.1", "localhost"))
        with connected(load_bench(room.path)) as radios:
            radios.tune()
            with pytest.raises(DeviceError, match="in use by another dmrelay command"):
                calibrate(alias)
            assert not is_silent(radios.relay.uri), "the first command's radio was left alone"
        calibrate(alias)
