"""The loop on emulated radios with fixed probes, through the real libiio and pyadi-iio."""

from contextlib import contextmanager, suppress

import numpy as np
import pytest

import dmrelay
from dmrelay._design.coverage import READABLE_BER
from dmrelay._workflows.live import loop
from dmrelay._workflows.live.controls import Control
from dmrelay._workflows.live.drawing import map_of
from dmrelay._workflows.live.session import Session
from tests.bench.hardware.rooms import assert_silent, emulated, is_silent, scenario_of
from tests.workflows.live.support import FOUR_ELEMENTS, after

pytestmark = pytest.mark.needs("libiio", "libad9361")

RECEIVER = 1  # its place in the bench file


@contextmanager
def running(folder, probes=(45, 90, 135), **effects):
    with (
        emulated("fmcomms5", folder, scenario=FOUR_ELEMENTS, probes=probes, **effects) as room,
        dmrelay.live(FOUR_ELEMENTS, bench=room.path) as link,
    ):
        yield room, link


def with_the_scenarios_noise_db(turn):
    receiver = turn.probes[0]
    added = (FOUR_ELEMENTS.power.noise_mw - receiver.noise_mw) / receiver.power_mw
    return -10 * np.log10(10 ** (-receiver.sinr_db / 10) + added)


def test_in_a_chamber_the_beam_follows_and_the_standing_probes_cannot_read(tmp_path):
    with running(tmp_path, room="chamber") as (room, link):
        assert link.origin == "emulator"
        room.move_probe(RECEIVER, 114)
        standing_db = with_the_scenarios_noise_db(after(link, 2))
        for angle_deg in range(115, 119):
            room.move_probe(RECEIVER, angle_deg)
            turn = next(link)
            assert turn.tracked_deg == pytest.approx(angle_deg, abs=1.5)
            assert with_the_scenarios_noise_db(turn) > standing_db - 3
            assert min(probe.ber for probe in turn.probes[1:]) > READABLE_BER
            assert turn.warning is None
        assert [probe.name for probe in turn.probes] == ["receiver", "probe 1", "probe 3"]
        assert link.scenario.receiver.angle_deg == turn.tracked_deg
        with pytest.raises(dmrelay.InputError, match="move the probes"):
            link.change({"receiver.angle_deg": 80})


def test_drift_is_calibrated_away_and_a_probe_beside_the_receiver_stops_the_message(tmp_path):
    with running(tmp_path, probes=(70, 90)) as (room, link):
        room.move_probe(RECEIVER, 100)
        room.element_phases_deg[:] = [0, 12, 24, 36]
        turn = after(link, 3)
        assert "drifted apart" in turn.warning
        assert abs(turn.tracked_deg - 100) > 3
        assert turn.probes[0].ber == 0
        link.calibrate()
        turn = next(link)
        assert (turn.warning, turn.probes[0].ber) == (None, 0)
        assert turn.tracked_deg == pytest.approx(100, abs=0.5)

        room.move_probe(RECEIVER, 70)  # the scenario does not list that probe
        assert "probe 1 would hear as well" in after(link, 2).stopped


def test_a_lost_receiver_and_a_lost_connection_only_interrupt_the_message(tmp_path, monkeypatch):
    monkeypatch.setattr("dmrelay._bench.hardware.recovery.WAITS_S", (0, 0, 0))
    monkeypatch.setattr("dmrelay._bench.hardware.bench._REVIVAL_S", 0)
    monkeypatch.setattr(loop, "_FAULT_PAUSE_S", 0)
    with running(tmp_path, probes=(45, 90)) as (room, link):
        gain_db, room.probe_gains_db[RECEIVER] = room.probe_gains_db[RECEIVER], -np.inf
        assert "receiver is lost" in after(link, 2).stopped
        room.probe_gains_db[RECEIVER] = gain_db
        room.move_probe(RECEIVER, 110)
        assert after(link, 2).probes[0].ber == 0

        room.servers["relay"].unplug()
        assert "A radio failed" in next(link).stopped
        room.servers["relay"].plugged_in = True
        turn = next(link)
        assert turn.probes[0].ber == 0
        assert turn.tracked_deg == pytest.approx(110, abs=0.5)

        room.servers["relay"].unplug()
        monkeypatch.setattr(loop, "_LONGEST_FAULT_S", -1)
        with pytest.raises(dmrelay.DeviceError):
            next(link)
        room.servers["relay"].plugged_in = True


def test_an_interrupt_silences_the_radios(tmp_path):
    with emulated("pluto", tmp_path, probes=[90]) as room:
        with (
            suppress(KeyboardInterrupt),
            dmrelay.live(scenario_of("pluto"), bench=room.path) as link,
        ):
            assert "cannot be told from movement" in next(link).warning
            assert not is_silent(room.servers["relay"].uri)
            raise KeyboardInterrupt
        assert_silent(room)


def test_a_pause_silences_the_relay_until_the_next_frame(tmp_path):
    with running(tmp_path) as (room, link):
        session = Session(link)
        room.move_probe(RECEIVER, 105)
        assert not is_silent(room.servers["relay"].uri)
        session.apply(Control(paused=True))
        assert_silent(room)
        with pytest.raises(dmrelay.InputError, match="end the pause"):
            session.apply(Control(calibrate=True))
        assert_silent(room)
        turn = next(link)
        assert turn.probes[0].ber == 0
        assert turn.tracked_deg == pytest.approx(105, abs=0.5)


def test_noise_that_software_could_add_hides_nothing_from_a_probe(tmp_path):
    scenario = dmrelay.load_scenario("bench-4").with_values({"power.noise_dbm": -65})
    with (
        emulated("fmcomms5", tmp_path, probes=(60, 90, 100)) as room,
        dmrelay.live(scenario, bench=room.path) as link,
    ):
        session = Session(link)
        turn = next(link)
    probe = turn.probes[2]
    with_added_noise = turn.model.sinr_at(100)[0]
    assert probe.sinr_db > 10 * np.log10(with_added_noise) + 3
    assert probe.sinr_db == pytest.approx(probe.sinr_model_db, abs=1.5)
    reach = session.drawing()["map"]["readable"][2 * 90]
    assert reach > map_of(turn.model, 2.5, scenario.power.noise_mw)["readable"][2 * 90]


def test_a_sector_with_no_probe_is_rated_for_a_radio_as_quiet_as_the_probes(tmp_path):
    scenario = dmrelay.load_scenario("bench-4").with_values(
        {"power.noise_dbm": -75, "eavesdropper": [{"angle_deg": 100, "distance_m": 20}]}
    )
    with (
        emulated("fmcomms5", tmp_path, probes=[90]) as room,
        dmrelay.live(scenario, "nsp(an_share=0.1)", bench=room.path) as link,
    ):
        turn = next(link)
    assert turn.model.worst_sinr < 1
    assert "eavesdropper 1" in turn.readers
    assert turn.secrecy_rate < turn.model.worst_case_secrecy_rate - 0.3


def test_the_message_stops_if_a_radio_as_quiet_as_the_probes_would_leave_no_rate(tmp_path):
    far_off_in_the_beam = {"angle_deg": 90, "distance_m": 20}
    scenario = dmrelay.load_scenario("bench-4").with_values(
        {"power.noise_dbm": -70, "source.distance_m": 20, "eavesdropper": [far_off_in_the_beam]}
    )
    assert dmrelay.solve(scenario, "mrt").model.worst_case_secrecy_rate > 0.1
    with (
        emulated("fmcomms5", tmp_path, probes=[90]) as room,
        dmrelay.live(scenario, "mrt", bench=room.path) as link,
    ):
        turn = next(link)
    assert "as quiet as the probes" in turn.stopped
