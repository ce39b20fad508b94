"""Each of the emulator's faults, as a sweep meets it."""

import json
import re

import pytest

from dmrelay import DeviceError, load_run, write_report
from dmrelay._bench.hardware.doctor import doctor
from tests.bench.hardware.rooms import (
    assert_silent,
    emulated,
    scenario_of,
    sweep,
)

pytestmark = pytest.mark.needs("libiio", "libad9361")

AT_THE_START = [
    ("pluto", "swapped-cables", "swapped: element 0 feeds antenna 1"),
    ("fmcomms5", "swapped-cables", "swapped: element 0 feeds antenna 1, element 1 feeds antenna 0"),
    ("cabled", "swapped-cables", "swapped: RX1 hears TX2"),
    ("fmcomms5", "dead-element", "element 1 is dead.*TX2 of chip A"),
    ("cabled", "dead-element", "element 1 is dead.*TX2"),
    ("pluto", "one-channel", "one channel.*fw_setenv mode 2r2t"),
    ("cabled", "one-channel", "one channel"),
    ("two-hops", "overflow", "the probe .*overflow.*sample_rate_hz"),
    ("cabled", "overflow", "the relay .*overflow"),
]


@pytest.fixture(autouse=True)
def _patient_driver(monkeypatch):
    """The driver trusts the overflow flag for so many blocks, and a busy machine misses a few."""
    monkeypatch.setattr("dmrelay._bench.drivers.ad936x.KERNEL_BLOCKS", 10_000)


@pytest.mark.parametrize(("name", "fault", "cause"), AT_THE_START)
def test_a_broken_bench_is_refused(name, fault, cause, tmp_path):
    with emulated(name, tmp_path, fault=fault) as room:
        with pytest.raises(DeviceError, match=cause):
            sweep(name, room)
        assert_silent(room)


@pytest.mark.parametrize(
    ("fault", "subject", "cause"),
    [
        ("swapped-cables", "bench", "swapped"),
        ("dead-element", "element 1", "Check the cable on TX2"),
        ("one-channel", "bench", "fw_setenv"),
        ("overflow", "bench", "Lower sample_rate_hz"),
    ],
)
def test_doctor_prints_the_fix(fault, subject, cause, tmp_path):
    with emulated("pluto", tmp_path, fault=fault) as room:
        checks = doctor(room.path)
        assert_silent(room)
    [found] = [check for check in checks if check.status != "ok"]
    assert (found.subject, found.status) == (subject, "fault")
    assert cause in found.detail
    assert {"libiio", "relay", "probe"} <= {check.subject for check in checks}


@pytest.mark.parametrize("name", ["pluto", "cabled"])
def test_drift_is_found_at_the_end(name, tmp_path):
    with emulated(name, tmp_path, fault="phase-drift") as room:
        run = sweep(name, room, "90")
        assert_silent(room)
    assert run.verdict.disagreeing_angles_deg == [], "only the recheck can tell"
    assert not run.verdict.agrees
    assert "drifted apart" in run.verdict.reasons[0]


def test_drift_is_not_taken_for_other_antennas(tmp_path):
    with emulated("pluto", tmp_path, fault="phase-drift") as room:
        verdict = sweep("pluto", room, "30:150:20").verdict
    assert "drifted apart" in verdict.reasons[0]
    assert not re.search("spacing|pattern|reflections|couple|--adapt", " ".join(verdict.reasons))
    assert verdict.chain_agrees is False


def test_a_stalled_rotator_keeps_the_finished_angles(tmp_path):
    with emulated("pluto", tmp_path, fault="stalled-rotator") as room:
        with pytest.raises(DeviceError, match="stalled at azimuth 40 on its way to 20"):
            sweep("pluto", room)
        assert_silent(room)
    assert [point.angle_deg for point in load_run(tmp_path / "run").points] == [50]


@pytest.mark.parametrize(("name", "angles"), [("two-hops", "50:130:20"), ("cabled", "0:180:15")])
def test_resumes_and_recalibrates_after_a_disconnect(name, angles, tmp_path):
    with emulated(name, tmp_path, fault="disconnect") as room:
        with pytest.raises(DeviceError, match=r"the relay .*connection was lost"):
            sweep(name, room, angles)
        assert_silent(room)
    kept = load_run(tmp_path / "run").points
    assert kept

    # The radio comes back at another address, and with other phases.
    with emulated(name, tmp_path, seed=5) as room:
        run = sweep(name, room, angles, resume=True)
    assert run.verdict.agrees, run.verdict.reasons
    assert run.points[: len(kept)] == kept
    assert len(run.points) == len(run.settings.angles_deg) > len(kept)
    assert f"resumed after {len(kept)} of its angles" in write_report(run).read_text()
    [first] = run.facts["earlier_attempts"]
    assert (
        abs(first["calibration"]["phases_deg"][1] - run.facts["calibration"]["phases_deg"][1]) > 5
    )
    assert json.loads((run.folder / "calibration.json").read_text()) == run.facts["calibration"]
    assert run.scenario == scenario_of(name)
