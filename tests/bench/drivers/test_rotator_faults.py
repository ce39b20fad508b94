"""A rotator's faults are ridden out, or named for what they are."""

import time

import pytest

from dmrelay import DeviceError
from tests.bench.drivers.test_positioner import azimuth_deg, opened, rotctld, turntable
from tests.bench.hardware.rooms import emulated, sweep

__all__ = ["rotctld"]


def visit(address, *angles_deg, **settings):
    with opened(address, **settings) as positioner:
        positioner.plan(angles_deg)
        return [positioner.turn(angle_deg) for angle_deg in angles_deg]


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        ("tilted-rotator", r"elevation is -12 degrees.* 0 to 90"),
        ("flipped-rotator", r"flipped over.*elevation is 180"),
        ("rotator-no-position", r"cannot report its position.*by hand"),
    ],
)
def test_a_rotator_that_cannot_be_used_is_named_and_not_moved(fault, complaint):
    with turntable() as table:
        table.adopt(fault)
        with pytest.raises(DeviceError, match=complaint) as refusal:
            visit(table.address, -30, 30)
    assert not table.moves
    assert "end stop" not in str(refusal.value)


@pytest.mark.parametrize("elevation_deg", [135, -7, 6553.5])
def test_the_elevation_of_a_rotator_with_one_axis_is_ignored(elevation_deg):
    with turntable() as table:
        table.adopt("rotator-elevation")
        table.elevation_deg = elevation_deg
        assert visit(table.address, 30) == [30]


@pytest.mark.parametrize(("elevation_deg", "kept_deg"), [(-0.4, 0), (35, 35), (90.5, 90)])
def test_an_elevation_is_kept_as_nearly_as_the_limits_allow(elevation_deg, kept_deg):
    traits = {"kind": "AzEl", "elevation_deg": elevation_deg, "elevation_limits_deg": (0, 90)}
    with turntable(**traits) as table:
        assert visit(table.address, 30) == [30]
    assert table.elevation_deg == kept_deg


def test_without_stated_limits_a_refusal_names_the_elevation_too():
    with (
        turntable(elevation_deg=-5, states_limits=False) as table,
        pytest.raises(DeviceError, match="elevation of -5"),
    ):
        visit(table.address, 30)


def test_a_passing_timeout_costs_nothing():
    with turntable() as table, opened(table.address) as positioner:
        positioner.plan([30])
        table.timeouts = 2
        assert positioner.turn(30) == 30


@pytest.mark.parametrize("command", ["p", "P"])
@pytest.mark.parametrize(
    ("code", "complaint"),
    [(5, "timed out.*serial"), (6, "input/output"), (9, "rejected"), (77, "RPRT -77")],
)
def test_hamlibs_codes_are_explained(command, code, complaint):
    with turntable() as table, opened(table.address) as positioner:
        positioner.plan([30])
        answer = table.answer
        table.answer = lambda words: f"RPRT -{code}\n" if words[0] == command else answer(words)
        with pytest.raises(DeviceError, match=complaint) as refusal:
            positioner.turn(30)
    assert "end stop" not in str(refusal.value)


def test_a_silent_server_is_not_called_a_lost_one(monkeypatch):
    with turntable() as table:
        answer = table.answer
        table.answer = lambda words: "" if words == ["p"] else answer(words)
        monkeypatch.setattr("dmrelay._bench.drivers.rotctld._REPLY_TIMEOUT_S", 0.1)
        with pytest.raises(DeviceError, match=r"no answer within 0\.1 s"):
            visit(table.address, 30)


def test_a_rotator_without_a_stop_command_is_sent_to_where_it_is(monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    with turntable(limits_deg=(0, 360), speed_deg_per_s=0.01) as table:
        table.adopt("rotator-no-stop")
        monkeypatch.setattr("dmrelay._bench.drivers.rotctld.sleep", interrupt)
        with pytest.raises(KeyboardInterrupt):
            visit(table.address, 100, backlash_deg=0)
    assert [round(target_deg) for _, target_deg in table.moves] == [100, 0]


def test_a_runaway_that_cannot_be_stopped_is_not_said_to_be():
    with turntable(100, limits_deg=(0, 360)) as table, opened(table.address) as positioner:
        positioner.plan([90])
        table.adopt("rotator-no-stop")
        answer, replies = table.answer, ["RPRT 0\n"]

        def run_away(words):
            if words[0] == "P":
                answer(["P", "200", "0"])
                return replies.pop() if replies else "RPRT -1\n"
            return answer(words)

        table.answer = run_away
        with pytest.raises(DeviceError, match="COULD NOT BE STOPPED"):
            positioner.turn(90)


def test_a_refusal_within_the_stated_limits_names_the_offset():
    with turntable() as table:
        table.adopt("rotator-offset")
        with pytest.raises(DeviceError, match=r"azimuth 90.*-110 to 220.*-o.*offset_deg"):
            visit(table.address, 0, 90)


@pytest.mark.needs("rotctld")
@pytest.mark.parametrize(
    ("rotctld", "angle_deg", "complaint"),
    [
        (["-C", "min_el=10,max_el=80,min_az=0"], 2, r"elevation is 0 degrees.* 10 to 80"),
        (["-C", "min_az=0,max_az=20", "-o", "15"], 30, r"azimuth 28.* 15 to 35.*-o.*offset_deg"),
    ],
    indirect=["rotctld"],
)
def test_hamlibs_refusals_are_told_apart(rotctld, angle_deg, complaint):
    before_deg = azimuth_deg(rotctld)
    with pytest.raises(DeviceError, match=complaint):
        visit(rotctld, angle_deg)
    time.sleep(0.05)
    assert azimuth_deg(rotctld) == before_deg


@pytest.mark.needs("rotctld")
@pytest.mark.parametrize(
    "rotctld", [["-C", "min_az=0,min_el=1"], ["-C", "min_az=0", "-O", "5"]], indirect=True
)
def test_hamlib_turns_at_an_elevation_beside_its_stated_limits(rotctld):
    assert visit(rotctld, 1, backlash_deg=0) == [1]


@pytest.mark.needs("libiio", "libad9361")
def test_a_controller_that_falls_silent_ends_a_sweep_with_its_cause(tmp_path):
    with (
        emulated("pluto", tmp_path, fault="rotator-timeout") as room,
        pytest.raises(DeviceError, match="timed out"),
    ):
        sweep("pluto", room, "80,90")
