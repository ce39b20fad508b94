"""The libraries' faults, and the file for a bug report."""

import json
import sys

import pytest

from dmrelay import DeviceError, InputError
from dmrelay._bench.drivers.libraries import libiio
from dmrelay._bench.hardware import doctor as doctor_module
from dmrelay._bench.hardware.doctor import doctor
from tests.bench.hardware.rooms import emulated
from tests.support import dmrelay


@pytest.fixture(autouse=True)
def _quick_gnuradio(monkeypatch):
    monkeypatch.setattr(doctor_module.gnuradio, "installed_version", lambda: "3.10")


def test_pylibiio_1_on_libiio_0_is_told_to_change_the_bindings(tmp_path, monkeypatch):
    (tmp_path / "iio.py").write_text("raise OSError(2, 'libiio version 1.x required')")
    (tmp_path / "pylibiio-1.0.dist-info").mkdir()
    (tmp_path / "pylibiio-1.0.dist-info/METADATA").write_text("Name: pylibiio\nVersion: 1.0\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "iio", raising=False)
    with pytest.raises(DeviceError, match=r'pylibiio 1.0 .*install "pylibiio>=0.25,<1"') as error:
        libiio()
    assert "apt install" not in str(error.value)


@pytest.mark.needs("libiio", "libad9361")
def test_the_report_holds_versions_settings_and_findings(tmp_path):
    path = tmp_path / "report.json"
    with emulated("pluto", tmp_path, fault="dead-element") as room:
        checks = doctor(room.path, report=path)
    report = json.loads(path.read_text())
    assert report["findings"] == [vars(check) for check in checks]
    assert "element 1 is dead" in report["findings"][-1]["detail"]
    assert report["versions"]["pylibiio"].startswith("0.")
    assert report["radios"]["relay"]["tx_gain_db"] == -10
    assert report["bench_file"] == room.path.read_text().splitlines()


def test_a_bench_that_is_refused_is_reported_and_never_overwritten(tmp_path):
    bench, path = tmp_path / "bench.toml", tmp_path / "report.json"
    bench.write_text("setup = cabled")
    for _ in range(2):
        with pytest.raises(InputError, match="not valid TOML"):
            doctor(bench, report=path)
    assert "Put text in quotes" in json.loads(path.read_text())["findings"][0]["detail"]
    with pytest.raises(InputError, match="no earlier report"):
        doctor(bench, report=bench)
    assert bench.read_text() == "setup = cabled"


@pytest.mark.needs("libiio")
@pytest.mark.parametrize("command", ["doctor", "calibrate"])
def test_set_changes_the_scenario_that_a_bench_is_held_against(command, tmp_path):
    with emulated("pluto", tmp_path) as room:
        done = dmrelay(command, "bench-2", "--bench", room.path, "--set", "array.elements=3")
    assert done.returncode == 2
    assert "array.elements = 3" in done.stderr
