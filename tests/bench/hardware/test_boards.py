"""Several Plutos as one array."""

import time
from unittest.mock import patch

import numpy as np
import pytest

from dmrelay import DeviceError
from dmrelay._bench.hardware.bench import calibrate
from dmrelay._bench.hardware.bench_file import load_bench
from dmrelay._bench.hardware.safety import connected, silence
from dmrelay._emulator.description import TDD
from dmrelay._phy.receiver import Reception
from dmrelay._workflows.measuring.benches import open_bench
from tests.bench.hardware.rooms import (
    assert_silent,
    emulated,
    misfit,
    model_of,
    modelled,
    scenario_of,
    sounded,
    sweep,
)

pytestmark = pytest.mark.needs("libiio")


def plutos(folder, name="cabled", **options):
    """The paper's six elements on three boards, or another scenario on as many as it needs."""
    scenario = scenario_of(name)
    boards = scenario.array.elements // 2
    return emulated("pluto", folder, scenario=scenario, boards=boards, **options)


def assert_silent_and_open(room):
    assert_silent(room)
    for board in filter(lambda board: board.tdd, room.boards):
        assert board.tdd.state == 0
        assert board.tdd.output(1)
        assert not board.tdd._has_pins
        assert board.tdd.output(2) == ("v0.38" not in board.xml), "there it is a reset"


@pytest.mark.usefixtures("longer_frames")
def test_the_papers_six_elements_agree_with_the_model(tmp_path):
    with plutos(tmp_path, probes=[45, 60, 90]) as room:
        run = sweep("cabled", room, "45,60,90")
        assert_silent_and_open(room)
    assert run.verdict.agrees, run.verdict.reasons
    for point in run.points:
        assert point.sinr_db == pytest.approx(point.sinr_model_db, abs=1)
    assert min(run.facts["calibration"]["delays_samples"][2:]) > 1, "the followers start late"
    assert "3 Plutos on one clock" in run.facts["setup"]["setup"]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("own-clocks", r"own clocks: relay\.2 is about \d+ Hz"),
        ("old-firmware", r"relay\.2 .*firmware, v0\.38, .*v0\.39 or later"),
        ("no-tdd", r"relay\.2 .*firmware, v0\.37, has no TDD engine"),
        ("unequal-xo", r"xo_correction \(relay\.1 40000000, relay\.2 40000159\)"),
        ("no-trigger-wire", r"relay\.2 .*trigger wire from pin L10P of relay\.1 to pin L12N"),
    ],
)
def test_a_fault_is_named_and_leaves_all_silent_with_open_gates(fault, cause, tmp_path):
    with plutos(tmp_path, "fmcomms5", fault=fault) as room:
        with pytest.raises(DeviceError, match=cause):
            calibrate(room.path)
        assert_silent_and_open(room)


def test_a_slipped_frame_is_never_used_and_a_lasting_slip_is_calibrated_away(tmp_path):
    model = model_of("fmcomms5")
    [expected] = modelled(model.scenario, 90)
    with plutos(tmp_path, "fmcomms5", probes=[90]) as room, open_bench(room.path, model) as bench:
        follower = room.boards[-1]
        follower.slip_share = 0.4
        assert max(misfit(sounded(bench, model, 90)[0], expected) for _ in range(8)) < 1e-3
        assert bench.metadata()["retries"] == {"slipped board": follower.slipped_buffers}
        assert bench.faults().port_swaps == follower.slipped_buffers > 0

        failing = "dmrelay._bench.hardware.procedure.require_one_clock"
        with patch(failing, side_effect=DeviceError("no")), pytest.raises(DeviceError):
            bench.calibrate()  # after which slips must still be looked for

        follower.slip_share, chain = 0.0, follower.chain

        def one_sample_late(transmit):
            found = chain(transmit)
            return type(found)(**vars(found) | {"delays_samples": found.delays_samples + 1})

        follower.chain = one_sample_late
        assert misfit(sounded(bench, model, 90)[0], expected) < 1e-3
        [recovery] = bench.metadata()["recoveries"]
    assert "relay.2: this board slipped" in recovery["fault"]


def test_an_echo_that_delays_a_board_at_one_probe_is_no_slip(tmp_path, monkeypatch):
    model, slopes = model_of("fmcomms5"), Reception.element_slopes_samples

    def late_at_60_degrees(reception):
        off_broadside = misfit(reception.sounded, np.ones(4)) > 0.5
        return slopes(reception) + off_broadside * np.array([0, 0, 0.8, 0.8])

    with (
        plutos(tmp_path, "fmcomms5", probes=[90, 60]) as room,
        open_bench(room.path, model) as bench,
    ):
        monkeypatch.setattr(Reception, "element_slopes_samples", late_at_60_degrees)
        frames = room.frames
        assert sounded(bench, model, 60)[0] is not None
        assert room.frames - frames > 6, "it was taken for a slip at first"
    assert bench.faults().resent_frames == 0


def test_an_interrupt_in_the_middle_of_a_recovery_leaves_all_silent(tmp_path, monkeypatch):
    def interrupt(*_):
        assert [board.tdd.state for board in room.boards] == [3, 3], "they were started again"
        raise KeyboardInterrupt

    def sound():
        with open_bench(room.path, model_of("fmcomms5")) as bench:
            monkeypatch.setattr("dmrelay._bench.hardware.procedure._warm_up", interrupt)
            room.servers["relay 2"].drop_connections()
            sounded(bench, model_of("fmcomms5"), 90)

    with plutos(tmp_path, "fmcomms5", probes=[90]) as room:
        with pytest.raises(KeyboardInterrupt):
            sound()
        assert_silent_and_open(room)


def test_an_engine_that_stops_during_a_frame_is_a_fault(tmp_path):
    def send():
        with radios.relay.sending(np.zeros((1024, 4), np.complex64)):
            room.boards[1].write(TDD, "enable", "0")
            time.sleep(0.01)  # it runs to the end of its period

    with plutos(tmp_path, "fmcomms5") as room, connected(load_bench(room.path)) as radios:
        radios.tune()
        with pytest.raises(DeviceError, match=r"relay\.2 .*engine has stopped"):
            send()


def test_silence_opens_the_gates_that_a_killed_run_left_shut(tmp_path):
    with plutos(tmp_path, "fmcomms5") as room, connected(load_bench(room.path)) as radios:
        radios.tune()
        with radios.relay.sending(np.zeros((1024, 4), np.complex64)):
            assert [board.tdd.state for board in room.boards] == [3, 3]
        assert len(silence(bench=room.path)) == 3
        assert_silent_and_open(room)
