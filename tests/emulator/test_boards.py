"""Several Plutos and their TDD engines, through libiio and pyadi-iio with nothing between."""

import errno
import time
from contextlib import contextmanager

import numpy as np
import pytest

from tests.bench.hardware.rooms import emulated, errno_of, scenario_of

pytestmark = pytest.mark.needs("libiio", "libad9361")
SAMPLES, RATE_HZ, STATUS = 1024, 30.72e6, 0x80000088
CODES = np.exp(0.5j * np.pi * np.random.default_rng(0).integers(4, size=(3, SAMPLES)))


class Pluto:
    def __init__(self, uri):
        import adi

        self.sdr = adi.ad9361(uri=uri)
        self.sdr.tx_cyclic_buffer = True
        self.tdd = self.sdr.ctx.find_device("iio-axi-tdd-0")

    def set(self, channel=None, **values):
        part = self.tdd if channel is None else self.tdd.find_channel(f"channel{channel}", True)
        for name, value in values.items():
            part.attrs[name].value = str(value)

    @property
    def state(self):
        return int(self.tdd.attrs["state"].value)

    def arm(self, period_ticks=2 * SAMPLES, pins=1):
        self.set(enable=0)
        while self.state:
            time.sleep(1e-3)
        self.set(frame_length_raw=period_ticks - 1, sync_external=1)
        for channel in (0, 2):
            self.set(channel, polarity=0, on_raw=0, off_raw=2, enable=1)
        self.set(1, polarity=1)
        switch = self.sdr.ctx.find_device("one-bit-adc-dac").find_channel("voltage0", True)
        assert switch.attrs["label"].value == "phaser_enable"
        switch.attrs["raw"].value = str(pins)
        self.set(enable=1)

    def push(self, code):
        self.sdr.tx_destroy_buffer()
        self.sdr.tx([8000 * code, 0 * code])
        time.sleep(4 * SAMPLES / RATE_HZ)

    def runs_dry(self):
        self.sdr._txdac.reg_write(STATUS, 7)
        return bool(self.sdr._txdac.reg_read(STATUS) & 1)


@contextmanager
def array(folder, **options):
    """Yields three boards, and a function that sends a code on each and finds them at a probe."""
    import adi

    six = scenario_of("cabled")
    with emulated("pluto", folder, scenario=six, boards=3, probes=[90], **options) as room:
        boards = [Pluto(room.servers[f"relay {n}"].uri) for n in (1, 2, 3)]
        probe = adi.Pluto(room.servers["probe 1"].uri)
        probe.rx_lo, probe.gain_control_mode_chan0 = boards[0].sdr.tx_lo, "manual"
        probe.rx_hardwaregain_chan0, probe.rx_buffer_size = 30, SAMPLES
        offset_hz = room.boards[0].chain(True).lo_hz[0] - room.receivers[0].chain(False).lo_hz[0]

        def sound():
            """Each board's delay in eighths of a sample, and its phase, against the first's."""
            for board, code in zip(boards, CODES, strict=True):
                board.push(code)
            heard = probe.rx() * np.exp(-2j * np.pi * offset_hz / RATE_HZ * np.arange(SAMPLES))
            probe.rx_destroy_buffer()
            cross = np.fft.fft(heard) * np.fft.fft(CODES).conj()
            matches = np.fft.ifft(np.insert(cross, [SAMPLES // 2] * 7 * SAMPLES, 0, axis=1))
            lags = np.abs(matches).argmax(axis=1)
            peaks = matches[range(3), lags]
            lags = (lags[1:] - lags[0] + 4 * SAMPLES) % (8 * SAMPLES) - 4 * SAMPLES
            return lags / 8, peaks[1:] / peaks[0]

        try:
            yield room, boards, sound
        finally:  # a buffer that outlives its context crashes libiio
            probe.rx_destroy_buffer()
            for board in boards:
                board.sdr.tx_destroy_buffer()


def start(boards, **options):
    for board in boards:
        board.arm(**options)
    boards[0].set(sync_soft=1)
    return [board.state for board in boards]


def test_only_the_trigger_starts_the_boards_together(tmp_path):
    with array(tmp_path) as (_, boards, sound):
        assert np.abs(sound()[0] - sound()[0]).max() > 10
        assert start(boards) == [3, 3, 3]
        (delays, gains), (delays_again, gains_again) = sound(), sound()
        assert delays == pytest.approx([2.5, 2.5], abs=3)
        assert delays_again == pytest.approx(delays, abs=0.13)
        assert gains_again == pytest.approx(gains, abs=0.2)
        assert not boards[1].runs_dry()


def test_a_new_trigger_may_move_a_board_by_a_sample(tmp_path):
    with array(tmp_path) as (_, boards, sound):
        delays = np.array([start(boards) and sound()[0] for _ in range(8)])
    moves = delays - delays[0]
    assert moves == pytest.approx(moves.round(), abs=0.13)
    assert np.abs(moves.round()).max() == 1
    assert np.diff(moves.round()).any(), "each follower on its own"


def test_a_board_loses_its_phase_with_its_lo_and_its_fraction_with_its_rate(tmp_path):
    with array(tmp_path) as (_, boards, sound):
        start(boards)
        delays, gains = sound()
        for value in "10":
            boards[1].sdr._ctrl.find_channel("TX_LO", True).attrs["powerdown"].value = value
        assert (np.abs(sound()[1] - gains) > 0.3).tolist() == [True, False]
        moves = []
        for _ in range(4):
            boards[2].sdr._set_iio_attr("voltage0", "sampling_frequency", False, int(RATE_HZ))
            moves.append(sound()[0] - delays)
        assert (np.abs(moves).max(axis=0) > 0.3).tolist() == [False, True]


def test_a_period_is_one_tick_longer_than_its_register(tmp_path):
    with array(tmp_path) as (_, boards, _):
        start(boards, period_ticks=2 * SAMPLES + 1)
        boards[0].push(CODES[0])
        assert boards[0].runs_dry()


def test_timing_is_locked_while_enabled_and_polarity_outlasts_it(tmp_path):
    with array(tmp_path) as (room, [board, *_], _):
        board.arm()
        board.set(frame_length_raw=5)
        assert int(board.tdd.attrs["frame_length_raw"].value) == 2 * SAMPLES - 1
        board.set(enable=0)
        board.set(2, polarity=1)
        board.push(CODES[0])
        assert board.runs_dry()
        assert room.boards[0].radiated_mw < 1e-4
        board.set(enable=1)
        board.set(enable=0)
        assert room.boards[0].radiated_mw > 1e-2


def test_a_disabled_engine_ends_its_period_first(tmp_path):
    with array(tmp_path) as (_, boards, _):
        start(boards, period_ticks=1 << 32)
        boards[0].set(enable=0)
        assert boards[0].state == 3


@pytest.mark.parametrize(
    ("fault", "pins", "states"), [("no-trigger-wire", 1, [3, 3, 1]), (None, 0, [3, 1, 1])]
)
def test_a_follower_without_a_trigger_stays_armed(fault, pins, states, tmp_path):
    with array(tmp_path, fault=fault) as (_, boards, _):
        assert start(boards, pins=pins) == states


@pytest.mark.parametrize("missing", ["phaser_enable", "sync_external"])
def test_a_follower_has_to_listen_for_the_trigger(missing, tmp_path):
    with array(tmp_path) as (_, boards, _):
        boards[2].arm(pins=int(missing != "phaser_enable"))
        boards[2].set(sync_external=int(missing != "sync_external"))
        assert [*start(boards[:2]), boards[2].state] == [3, 3, 1]


def test_a_new_buffer_waits_for_the_next_pulse(tmp_path, monkeypatch):
    with array(tmp_path) as (room, boards, _):
        start(boards)
        boards[0].push(CODES[0])
        now_s = room.boards[0]._buffer.pushed_s + 0.99 * SAMPLES / RATE_HZ
        monkeypatch.setattr("dmrelay._emulator.board.monotonic", lambda: now_s)
        assert boards[0].runs_dry()
        assert room.boards[0].radiated_mw < 1e-4
        now_s += 0.02 * SAMPLES / RATE_HZ
        assert room.boards[0].radiated_mw > 1e-2


def test_old_firmware_has_no_gate(tmp_path):
    with array(tmp_path, fault="no-tdd") as (_, boards, _):
        assert (boards[2].sdr.ctx.attrs["fw_version"], boards[2].tdd) == ("v0.37", None)
    with array(tmp_path, fault="old-firmware") as (_, boards, sound):
        assert [board.sdr.ctx.attrs["fw_version"] for board in boards[1:]] == ["v0.39", "v0.38"]
        assert start(boards) == [3, 3, 3]
        assert (np.abs(sound()[0] - sound()[0]) > 1).tolist() == [False, True]


@pytest.mark.parametrize(
    ("fault", "last_xo", "apart"),
    [(None, 40e6, [0, 0]), ("own-clocks", 40e6, [1, 1]), ("unequal-xo", 40_000_159, [0, 1])],
)
def test_the_los_part_though_they_read_alike(fault, last_xo, apart, tmp_path):
    with array(tmp_path, fault=fault) as (room, boards, _):
        assert len({board.sdr.tx_lo for board in boards}) == 1
        assert int(boards[2].sdr._ctrl.attrs["xo_correction"].value) == last_xo
        first_hz, *others_hz = (board.chain(True).lo_hz[0] for board in room.boards)
        assert [lo_hz != first_hz for lo_hz in others_hz] == apart


def test_a_slipping_board_is_late_in_some_frames(tmp_path):
    with array(tmp_path, effects={"slip_share": 0.4}) as (room, boards, sound):
        start(boards)
        delays = np.array([sound()[0] for _ in range(8)])
        late = (delays - delays.min(axis=0) > 0.5).sum(axis=0)
        assert late.tolist() == [0, room.boards[2].slipped_buffers] != [0, 0]


def test_gates_left_shut_hold_both_streams(tmp_path):
    with array(tmp_path, fault="shut-gates") as (_, boards, sound):
        assert errno_of(sound) == errno.ETIMEDOUT
        assert boards[0].runs_dry()
