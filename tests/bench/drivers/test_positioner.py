import io
import re
import socket
import subprocess
import time
from contextlib import contextmanager

import pytest

from dmrelay import DeviceError, InputError
from dmrelay._bench.drivers.positioner import open_positioner
from dmrelay._bench.drivers.positioner_driver import PositionerTable
from dmrelay._emulator.turntable import EmulatedRotator

SWEEP_DEG = range(0, 181, 30)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def azimuth_deg(address):
    host, port = address.split(":")
    with socket.create_connection((host, int(port)), 10) as connection:
        connection.sendall(b"p\n")
        with connection.makefile() as replies:
            return float(replies.readline())


@pytest.fixture(autouse=True)
def _quick_polls(monkeypatch):
    monkeypatch.setattr("dmrelay._bench.drivers.rotctld._POLL_S", 0.002)


@pytest.fixture
def rotctld(request):
    """Hamlib's dummy rotator, which turns at 6 degrees a second."""
    port = free_port()
    options = ["-m", "1", "-T", "127.0.0.1", "-t", str(port), *getattr(request, "param", [])]
    with subprocess.Popen(["rotctld", *options]) as process:
        try:
            for _ in range(600):
                with socket.socket() as knock:
                    if knock.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.05)
            yield f"127.0.0.1:{port}"
        finally:
            process.kill()


def opened(address=None, **settings):
    return open_positioner(PositionerTable(rotctld=address, **{"settle_s": 0, **settings}))


@contextmanager
def turntable(at_deg=0.0, **traits):
    with EmulatedRotator(at_deg=at_deg) as table:
        vars(table).update({"speed_deg_per_s": 1e6} | traits)
        yield table


def longest_move_deg(table):
    return max((abs(end - start) for start, end in table.moves), default=0)


@pytest.mark.needs("rotctld")
def test_waits_for_hamlibs_rotator(rotctld):
    with opened(rotctld, offset_deg=-270, direction=-1, settle_s=0.2) as positioner:
        positioner.plan([90, 91.5])
        assert positioner.turn(90) == 90
        assert azimuth_deg(rotctld) == 0, "-360 is refused, and 0 is the same direction"
        assert positioner.turn(91.5) == 91.5
        assert azimuth_deg(rotctld) == -1.5


@pytest.mark.needs("rotctld")
@pytest.mark.parametrize(
    ("rotctld", "offset_deg", "complaint"),
    [
        (["-C", "min_az=0,max_az=360"], 300, "300 to 480.* 0 to 360.*offset_deg = 90 would fit"),
        (["-C", "south_zero=1"], 90, "90 to 270.* -180 to 179.99.*offset_deg = -90 would fit"),
    ],
    indirect=["rotctld"],
)
def test_hamlibs_end_stop_is_refused_before_any_move(rotctld, offset_deg, complaint):
    before_deg = azimuth_deg(rotctld)
    with opened(rotctld, offset_deg=offset_deg) as positioner:
        with pytest.raises(InputError, match=complaint):
            positioner.plan(SWEEP_DEG)
        time.sleep(0.1)
        assert azimuth_deg(rotctld) == before_deg


@pytest.mark.needs("rotctld")
def test_an_interrupted_move_is_stopped(rotctld, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("dmrelay._bench.drivers.rotctld.sleep", interrupt)
        with pytest.raises(KeyboardInterrupt), opened(rotctld) as positioner:
            positioner.plan([100])
    time.sleep(0.3)
    stopped_deg = azimuth_deg(rotctld)
    time.sleep(0.3)
    assert azimuth_deg(rotctld) == stopped_deg


ROTATORS = {
    "from 0": {"limits_deg": (0, 360)},
    "from -180": {"limits_deg": (-180, 180)},
    "wrapping": {"limits_deg": (-180, 360), "wraps_negative": True},
}


@pytest.mark.parametrize("states_limits", [True, False])
@pytest.mark.parametrize(
    ("kind", "offset_deg", "at_deg"),
    [("from 0", 300, 0), ("from 0", 300, 310), ("from -180", 100, 0), ("wrapping", -60, 20)],
)
def test_a_path_across_the_end_stop_is_refused_and_the_advised_offset_works(
    kind, offset_deg, at_deg, states_limits
):
    with turntable(at_deg, states_limits=states_limits, **ROTATORS[kind]) as table:
        with (
            opened(table.address, offset_deg=offset_deg) as positioner,
            pytest.raises(InputError, match=r"end stop|long way round") as refusal,
        ):
            positioner.plan(SWEEP_DEG)
        assert len(table.moves) <= 1, "only the trial of a negative azimuth"
        advised_deg = float(re.search(r"offset_deg = (\S+) would fit", str(refusal.value))[1])
        with opened(table.address, offset_deg=advised_deg) as positioner:
            positioner.plan(SWEEP_DEG)
            for angle_deg in (180, 0):
                assert positioner.turn(angle_deg) == angle_deg
                assert table.azimuth_deg == advised_deg + angle_deg
        assert round(longest_move_deg(table)) <= 180


def test_a_wrapping_back_end_is_sent_positive_azimuths_alone():
    with (
        turntable(200, limits_deg=(-180, 450), wraps_negative=True) as table,
        opened(table.address, offset_deg=-60) as positioner,
    ):
        positioner.plan([0, 120])
        assert [positioner.turn(angle_deg) for angle_deg in (50, 70)] == [50, 70]
        assert table.azimuth_deg == 370
        assert positioner.reaches(150)
        assert not positioner.reaches(151)


def test_the_first_move_never_goes_the_long_way_round():
    with (
        turntable(350, limits_deg=(0, 360)) as table,
        opened(table.address) as positioner,
        pytest.raises(InputError, match=r"From 350 .* 320 degrees .* to azimuth 20 first"),
    ):
        positioner.plan([10, 30])
    assert not table.moves


def test_limits_that_nothing_states_are_found_before_the_sweep():
    with turntable(limits_deg=(0, 150), states_limits=False) as table:
        with opened(table.address) as positioner, pytest.raises(DeviceError, match="azimuth 180"):
            positioner.plan(SWEEP_DEG)
        with (
            opened(table.address, limits_deg=(0, 150)) as positioner,
            pytest.raises(InputError, match="No offset fits: sweep at most 150"),
        ):
            positioner.plan(SWEEP_DEG)


@pytest.mark.parametrize("state", ["0\n601\n0.000\n270.000\n0.0\n90.0\nRPRT 0\n", ""])
def test_an_old_or_a_silent_answer_to_dump_state(state, monkeypatch):
    monkeypatch.setattr("dmrelay._bench.drivers.rotctld._STATE_TIMEOUT_S", 5 if state else 0.1)
    with turntable(limits_deg=(0, 360)) as table:
        answer = table.answer
        table.answer = lambda words: state if words == ["\\dump_state"] else answer(words)
        with opened(table.address) as positioner:
            positioner.plan([20])
            assert positioner.reaches(300) == (not state)


def test_a_rotator_that_sets_off_the_wrong_way_is_stopped():
    with turntable(100, limits_deg=(0, 360)) as table, opened(table.address) as positioner:
        positioner.plan([90, 110])
        answer = table.answer
        table.answer = lambda words: answer(["P", "200", "0"] if words[0] == "P" else words)
        with pytest.raises(DeviceError, match=r"left its path.*was stopped"):
            positioner.turn(90)


def test_it_waits_for_the_array_to_settle_once_it_is_there(monkeypatch):
    waits = []
    with turntable(limits_deg=(0, 360)) as table, opened(table.address, settle_s=77) as positioner:
        monkeypatch.setattr(
            "dmrelay._bench.drivers.rotctld.sleep", lambda s: waits.append((s, table.azimuth_deg))
        )
        positioner.plan([30])
        positioner.turn(30)
    assert [azimuth_deg for wait_s, azimuth_deg in waits if wait_s == 77] == [30]


@pytest.mark.parametrize(("offset_deg", "lag_deg"), [(-90, -0.4), (-180, 0.4)])
def test_every_angle_is_reached_from_one_side_even_at_an_end_stop(offset_deg, lag_deg):
    with (
        turntable(backlash_deg=0.8) as table,
        opened(table.address, offset_deg=offset_deg) as turner,
    ):
        turner.plan(SWEEP_DEG)
        for angle_deg in (90, 0, 0.5, 180, 179.7, 179.7):
            turner.turn(angle_deg)
            assert table.true_azimuth_deg == pytest.approx(offset_deg + angle_deg + lag_deg)
        assert turner.uncertainty_deg == 0.5


def test_from_end_stop_to_end_stop_the_backlash_stays_in_the_uncertainty():
    with turntable() as table, opened(table.address) as positioner:
        positioner.plan([-180, 180])
        assert positioner.uncertainty_deg == 1.5
        assert [positioner.turn(angle_deg) for angle_deg in (-180, 180)] == [-180, 180]


def scripted(position):
    """A turntable that accepts every move, and whose position is `position()`."""
    table = EmulatedRotator()
    table.answer = lambda words: position() if words == ["p"] else "RPRT 0\n"
    return table


def test_the_reported_angle_is_returned():
    with (
        scripted(lambda: "359.70\n0.00\n") as table,
        opened(table.address, offset_deg=90, direction=-1, backlash_deg=0) as positioner,
    ):
        positioner.plan([90])
        assert positioner.turn(90) == 90.3


def test_a_jittering_sensor_does_not_hide_a_stall():
    readings = iter(["10.00\n0\n", "10.40\n0\n"] * 10_000)
    with (
        scripted(readings.__next__) as table,
        opened(table.address, stall_s=0.3) as positioner,
        pytest.raises(DeviceError, match="stalled at"),
    ):
        positioner.plan([50])


@pytest.mark.parametrize("reply", ["RPRT -5\n", "nan\n0\n", "HTTP/1.1 400\n"])
def test_a_reply_that_is_no_position_is_quoted(reply):
    with scripted(lambda: reply) as table, pytest.raises(DeviceError, match=reply[:3]):
        opened(table.address).__enter__()


def test_a_refusal_and_a_lost_connection_are_told_apart():
    with EmulatedRotator() as table, opened(table.address, backlash_deg=0) as positioner:
        positioner.plan([30])
        table.answer = lambda words: "RPRT -1\n"
        with pytest.raises(DeviceError, match="refuses the azimuth"):
            positioner.turn(30)
        table.drop_connections()
        with pytest.raises(DeviceError, match="connection was lost"):
            positioner.turn(30)
    with pytest.raises(DeviceError, match=r"cannot connect.*Start rotctld"):
        opened(table.address).__enter__()


def test_by_hand(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("\nabout there\n121,5°\n"))
    with opened(offset_deg=180, direction=-1) as positioner:
        positioner.plan(SWEEP_DEG)
        assert positioner.turn(30) == 30
        assert positioner.turn(60) == 58.5
        with pytest.raises(DeviceError, match="standard input has ended"):
            positioner.turn(40)
    prompts = capsys.readouterr().err
    assert prompts.count("Turn to 120 degrees without turning back") == 2
    assert "Turn to 140 degrees, coming from 142 or above" in prompts


def test_by_hand_it_asks_for_whole_degrees_and_never_twice(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n\n"))
    with opened(offset_deg=0.25, backlash_deg=0.3) as positioner:
        positioner.plan(SWEEP_DEG)
        reached_deg = [positioner.turn(angle_deg) for angle_deg in (30, 30, 29.6, 41.6)]
    assert reached_deg == [29.75, 29.75, 29.75, 41.75]
    assert re.findall(r"[\d.]*\d", capsys.readouterr().err) == ["30", "28", "42"]


def test_backlash_is_read_under_its_former_name_too():
    table = PositionerTable.model_validate({"Play-Deg": 2})
    assert table.backlash_deg == PositionerTable(play_deg=2).backlash_deg == 2
    with pytest.raises(InputError, match="Keep backlash_deg"):
        PositionerTable(play_deg=2, backlash_deg=1)
