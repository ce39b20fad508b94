import io
import socket
import subprocess
import time

import pytest

from dmrelay import DeviceError
from dmrelay._emulator.turntable import Turntable
from dmrelay._radio.positioner import PositionerTable, open_positioner


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def azimuth_deg(address):
    host, port = address.split(":")
    with socket.create_connection((host, int(port)), 10) as connection:
        connection.sendall(b"p\n")
        with connection.makefile() as replies:
            return float(replies.readline())


@pytest.fixture
def rotctld():
    """Hamlib's dummy rotator, which turns at 6 degrees a second."""
    port = free_port()
    with subprocess.Popen(["rotctld", "-m", "1", "-T", "127.0.0.1", "-t", str(port)]) as process:
        try:
            for _ in range(600):
                with socket.socket() as knock:
                    if knock.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.05)
            yield f"127.0.0.1:{port}"
        finally:
            process.kill()


@pytest.mark.needs("rotctld")
def test_waits_for_hamlibs_rotator(rotctld):
    settings = PositionerTable(rotctld=rotctld, offset_deg=93, direction=-1, settle_s=0.2)
    with open_positioner(settings) as turn:
        assert turn(90) == 90
        assert azimuth_deg(rotctld) == 3
        assert turn(94.5) == 94.5
        assert azimuth_deg(rotctld) == -1.5
        assert turn(93 + 360) == 93 + 360, "-360 is refused, and 0 is the same direction"
        assert azimuth_deg(rotctld) == 0


@pytest.mark.needs("rotctld")
def test_an_interrupted_move_is_stopped(rotctld, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(time, "sleep", interrupt)
        with (
            pytest.raises(KeyboardInterrupt),
            open_positioner(PositionerTable(rotctld=rotctld)) as turn,
        ):
            turn(400)
    time.sleep(1)
    stopped_deg = azimuth_deg(rotctld)
    time.sleep(0.3)
    assert azimuth_deg(rotctld) == stopped_deg


def scripted(position):
    """A turntable that accepts every move, and whose position is `position()`."""
    table = Turntable()
    table.answer = lambda words: position() if words == ["p"] else "RPRT 0\n"
    return table


def test_the_reported_angle_is_returned():
    with scripted(lambda: "359.70\n0.00\n") as table:
        settings = PositionerTable(rotctld=table.address, offset_deg=90, direction=-1, settle_s=0)
        with open_positioner(settings) as turn:
            assert turn(90) == 90.3


def test_a_jittering_sensor_does_not_hide_a_stall():
    readings = iter(["10.00\n0\n", "10.40\n0\n"] * 10_000)
    with scripted(readings.__next__) as table:
        settings = PositionerTable(rotctld=table.address, stall_s=0.3)
        with open_positioner(settings) as turn, pytest.raises(DeviceError, match="stalled at"):
            turn(50)


@pytest.mark.parametrize("reply", ["RPRT -5\n", "nan\n0\n", "HTTP/1.1 400\n"])
def test_a_reply_that_is_no_position_is_quoted(reply):
    with scripted(lambda: reply) as table, pytest.raises(DeviceError, match=reply[:3]):
        open_positioner(PositionerTable(rotctld=table.address)).__enter__()


def test_a_refusal_and_a_lost_connection_are_told_apart():
    with Turntable() as table, open_positioner(PositionerTable(rotctld=table.address)) as turn:
        table.answer = lambda words: "RPRT -1\n"
        with pytest.raises(DeviceError, match="refuses the azimuth 30"):
            turn(30)
        table.drop_connections()
        with pytest.raises(DeviceError, match="connection was lost"):
            turn(30)
    with pytest.raises(DeviceError, match=r"cannot connect.*Start rotctld"):
        open_positioner(PositionerTable(rotctld=table.address)).__enter__()


def test_by_hand(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("\nabout there\n121,5°\n"))
    with open_positioner(PositionerTable(offset_deg=180, direction=-1)) as turn:
        assert turn(30) == 30
        assert turn(60) == 58.5
        with pytest.raises(DeviceError, match="standard input has ended"):
            turn(90)
    assert capsys.readouterr().err.count("Turn to 120 degrees") == 2
