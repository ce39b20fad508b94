"""Probes that stand still: their scales, their faults, and bursts of any samples to them."""

import re

import numpy as np
import pytest

import dmrelay
from dmrelay import DeviceError, InputError
from dmrelay._bench.drivers.ad936x import Ad936x
from dmrelay._bench.hardware.bench import calibrate
from dmrelay._bench.hardware.bench_file import load_bench
from dmrelay._bench.hardware.doctor import doctor
from dmrelay._bench.hardware.safety import connected
from dmrelay._phy.randomness import Keystream
from dmrelay._workflows.measuring.benches import open_bench
from dmrelay._workflows.measuring.link import Link, Probe
from dmrelay._workflows.serve.bursts import Bursts
from tests.bench.hardware.rooms import (
    assert_silent,
    edit,
    emulated,
    misfit,
    model_of,
    modelled,
    places,
    scenario_of,
    sounded,
)
from tests.support import ROOT

pytestmark = pytest.mark.needs("libiio", "libad9361")
ANGLES = [60.0, 90.0, 120.0]


def play(bench, model, *angles_deg):
    bits = Keystream.seeded("bits").bits(bench.facts.layout.bits)
    link = Link(bench, model)
    each = enumerate(places(model, *angles_deg))
    probes = [Probe(place, Keystream.seeded("probe", number)) for number, place in each]
    return link.play(link.waveform(bits), probes)[0]


@pytest.mark.usefixtures("longer_frames")
def test_all_hear_one_frame_each_at_the_models_power_and_noise(tmp_path):
    model = model_of("pluto")
    with emulated("pluto", tmp_path, probes=ANGLES) as room:
        room.probe_gains_db[:] = [-6, 0, 5]
        edit(room.path, tx_gain_db=-18)
        room.path.write_text(
            room.path.read_text().replace("90\nrx_gain_db = 30", "90\nrx_gain_db = 40")
        )
        with open_bench(room.path, model) as bench:
            assert (bench.facts.fixed_angles_deg, bench.facts.probes) == (tuple(ANGLES), 3)
            assert bench.facts.simultaneous_probes
            assert [*map(bench.reaches, places(model, 120, 119))] == [True, False]
            found, heard = sounded(bench, model, 120, 60, 120), play(bench, model, 120, 60, 120)
            assert bench.check_drift() == []
    margins_db = bench.metadata()["link_budget"]["margins_db"]
    assert 0 < margins_db["probe.1"] < 10, "so that a wrong figure for its own noise would show"
    for gains, expected in zip(found, modelled(model.scenario, 120, 60, 120), strict=True):
        assert np.linalg.norm(gains) == pytest.approx(np.linalg.norm(expected), rel=0.01)
        assert misfit(gains, expected) < 1e-4
    assert [each.reported_angle_deg for each in heard] == [120, 60, 120]
    for each in heard:
        assert each.reception.noise_power == pytest.approx(model.scenario.power.noise_mw, rel=0.1)
    own = heard[1].own_reception()
    assert own.noise_power == pytest.approx(heard[1].own_noise_mw, rel=0.2)
    assert heard[1].own_noise_mw / heard[1].noise_mw == pytest.approx(
        0.1 ** (margins_db["probe.1"] / 10)
    )


def test_a_dead_probe_loses_only_its_own_point(tmp_path):
    model = model_of("pluto")
    with emulated("pluto", tmp_path, probes=[*ANGLES, 30, 45, 150]) as room:
        room.servers["probe 4"].unplug()
        room.probe_gains_db[4:] = [-np.inf, -38]
        with open_bench(room.path, model) as bench:
            room.servers["probe 1"].drop_connections()
            room.servers["probe 3"].unplug()
            heard = play(bench, model, *bench.facts.fixed_angles_deg)
            lost, facts = bench.faults().lost_probes, bench.metadata()
        assert room.radios["relay"].radiated_mw == 0
    assert [bool(each.reception) for each in heard] == [True, True, False, False, False, False]
    assert [each.lost for each in heard] == [lost.get(each.reported_angle_deg) for each in heard]
    assert lost.keys() == {120, 30, 45, 150}
    assert "cannot connect" in lost[30]
    assert "hears no frame" in lost[45]
    assert "too noisy" in lost[150]
    assert "The probe at 120 degrees was lost: the probe.3 at ip:" in facts["setup"]


def test_a_probe_that_grows_faint_is_no_null_and_one_that_restarts_is_silenced(tmp_path):
    with emulated("pluto", tmp_path, probes=ANGLES) as room:
        with open_bench(room.path, model_of("pluto")) as bench:
            room.probe_gains_db[0] -= 6
            [finding] = bench.check_drift()
            room.radios["probe 3"].write("ad9361-phy", "out_altvoltage1_TX_LO_powerdown", "0")
        assert_silent(room)
    assert "the probe at 60 degrees drifted by -6.0 dB" in finding


@pytest.mark.parametrize(
    ("probes", "doubt"), [([90], "cannot be found"), ([90, 60], "the cables are swapped")]
)
def test_the_doctor_does_not_pass_wiring_that_it_doubts(probes, doubt, tmp_path):
    with emulated("pluto", tmp_path, probes=probes, fault="swapped-cables") as room:
        [check] = [check for check in doctor(room.path) if check.status != "ok"]
    assert (check.subject, check.status) == ("wiring", "warning")
    assert doubt in check.detail


def test_one_radio_under_two_addresses_is_named(tmp_path, caplog):
    with emulated("pluto", tmp_path, probes=[90, 60]) as room:
        first, second = (room.servers[f"probe {n}"].uri for n in (1, 2))
        with connected(load_bench(room.path)):
            assert not caplog.messages
        twin = first.replace("127.0.0.1", "localhost")
        room.path.write_text(room.path.read_text().replace(second, twin))
        with connected(load_bench(room.path)):
            assert f"probe.2 at {twin} have the same serial number" in caplog.text


def test_a_calibration_that_is_void_and_cannot_be_checked_carries_nothing(tmp_path):
    model = model_of("fmcomms5")
    with (
        emulated("fmcomms5", tmp_path, probes=[90]) as room,
        open_bench(room.path, model, moving_receiver=True) as bench,
    ):
        room.servers["relay"].drop_connections()
        frames = room.frames
        for _ in range(2):
            with pytest.raises(DeviceError, match="voids its calibration"):
                play(bench, model, 90)
        assert room.frames == frames
        bench.calibrate()
        assert misfit(sounded(bench, model, 90)[0], modelled(model.scenario, 90)[0]) < 1e-4


def test_a_pluto_keeps_its_calibration_through_a_pause_unless_it_was_retuned(tmp_path):
    model = model_of("pluto")
    with (
        emulated("pluto", tmp_path, probes=[90]) as room,
        open_bench(room.path, model, moving_receiver=True) as bench,
    ):
        bench.silence()
        assert misfit(sounded(bench, model, 90)[0], modelled(model.scenario, 90)[0]) < 1e-4
        bench.silence()
        room.radios["relay"].write("ad9361-phy", "out_altvoltage1_TX_LO_frequency", "2410000000")
        with pytest.raises(DeviceError, match="voids its calibration"):
            play(bench, model, 90)


def test_the_receivers_probe_is_needed(tmp_path):
    with emulated("pluto", tmp_path, probes=ANGLES) as room:
        elsewhere = scenario_of("pluto").with_values({"receiver.angle_deg": 80})
        with pytest.raises(InputError, match="no probe stands at 80 degrees, where the array is"):
            calibrate(room.path, elsewhere)
        with pytest.raises(InputError, match=r"no probe stands at 70 .* stand at 60, 90, 120"):
            open_bench(room.path, model_of("pluto"), places(model_of("pluto"), 60, 70)).__enter__()
        room.servers["probe 2"].unplug()
        with pytest.raises(DeviceError, match=r"probe\.2 at .*cannot connect"):
            calibrate(room.path)
    assert room.radios["relay"].emissions == []


def test_the_doctor_names_a_deaf_probe_and_calibrate_swapped_cables(tmp_path):
    with emulated("pluto", tmp_path, probes=ANGLES, fault="dead-probe") as room:
        [fault] = [check for check in doctor(room.path) if check.status != "ok"]
    assert (fault.subject, fault.status) == ("probe.3", "fault")
    with emulated("pluto", tmp_path, probes=ANGLES, fault="swapped-cables") as room:
        with pytest.raises(DeviceError, match="swapped: element 0 feeds antenna 1"):
            calibrate(room.path)
        assert_silent(room)


def test_a_moving_receiver_is_no_fault_and_a_standing_probe_calibrates_again(tmp_path):
    model = model_of("pluto")
    with (
        emulated("pluto", tmp_path, probes=[90, 60]) as room,
        open_bench(room.path, model, moving_receiver=True) as bench,
    ):
        for angle_deg in range(95, 125, 5):
            room.move_probe(0, angle_deg)
            sounded(bench, model, 90, 60)
        assert bench.faults().resent_frames == 0
        retunes = room.radios["relay"].controls.retunes.total()
        room.element_phases_deg[1] = 40
        bench.calibrate()
        room.probe_gains_db[1] = -np.inf
        with pytest.raises(DeviceError, match="hears no frame at 60"):
            bench.calibrate()  # which must leave the last calibration in force
        [moved, _], [expected] = sounded(bench, model, 90, 60), modelled(model.scenario, 120)
        assert room.radios["relay"].controls.retunes.total() == retunes
    assert misfit(moved, expected) < 1e-4
    assert np.linalg.norm(moved) == pytest.approx(np.linalg.norm(expected), rel=0.01)


def test_a_moving_receivers_bench_calibrates_on_any_standing_probe_that_works(tmp_path):
    model = model_of("fmcomms5")
    with (
        emulated("fmcomms5", tmp_path, probes=[90, 60, 115]) as room,
        open_bench(room.path, model, moving_receiver=True) as bench,
    ):
        bench.calibrate()
        first_deg = bench.metadata()["calibration"]["angle_deg"]
        room.servers[{60: "probe 2", 115: "probe 3"}[first_deg]].unplug()
        bench.calibrate()
        assert len(bench.metadata()["recoveries"]) == 1, "a live link waits for no probe"
        assert bench.metadata()["calibration"]["angle_deg"] == 175 - first_deg
        room.servers["relay"].drop_connections()
        [gains], [expected] = sounded(bench, model, 90), modelled(model.scenario, 90)
        room.servers[{115: "probe 2", 60: "probe 3"}[first_deg]].unplug()
        with pytest.raises(DeviceError, match="cannot connect"):
            bench.calibrate()
    assert misfit(gains, expected) < 1e-4
    assert np.linalg.norm(gains) == pytest.approx(np.linalg.norm(expected), rel=0.01)


def test_a_message_that_is_30_db_weaker_radiates_30_db_less(tmp_path, monkeypatch):
    model, draws, sent_powers = model_of("pluto"), Keystream.seeded("burst"), []
    scenario, sending = model.scenario, Ad936x.sending

    def watched(radio, samples):
        sent_powers.append(np.mean(np.abs(samples) ** 2))
        return sending(radio, samples)

    message = draws.gaussian(1000, 2, power=scenario.power.relay_mw / 4)
    with emulated("pluto", tmp_path, probes=[90]) as room, open_bench(room.path, model) as bench:
        carry = Bursts(bench, scenario, places(model, 90), draws, samples_per_symbol=2)
        monkeypatch.setattr(Ad936x, "sending", watched)
        answers = [carry(message * factor) for factor in (1, 1e-3**0.5, 0, 1e3)]
    loud, weak, nothing, too_loud = sent_powers
    assert 10 * np.log10(loud / weak) == pytest.approx(30, abs=1)
    assert nothing < weak < loud < too_loud < 2.1 * loud
    assert answers[2].var() == pytest.approx(2 * scenario.power.noise_mw, rel=0.15)
    expected = 1e3 * message @ modelled(scenario, 90).T
    assert np.linalg.norm(answers[3] - expected) < 0.03 * np.linalg.norm(expected)
    assert bench.metadata()["clipped_samples"]["sent"] == 0


@pytest.mark.parametrize(("name", "probes"), [("pluto", {"probes": [90, 60]}), ("cabled", {})])
def test_a_burst_comes_back_as_the_model_says_with_its_noise(name, probes, tmp_path):
    model, draws = model_of(name), Keystream.seeded("burst")
    scenario = model.scenario
    with emulated(name, tmp_path, **probes) as room, open_bench(room.path, model) as bench:
        carry = Bursts(bench, scenario, places(model, 90, 60), draws, samples_per_symbol=3)
        for count, share in (1000, 0.1), (bench.facts.layout.payload_symbols + 77, 0.5):
            sent = draws.gaussian(
                count, scenario.array.elements, power=share * scenario.power.relay_mw
            )
            heard = carry(sent)
            expected = sent @ modelled(scenario, 90, 60).T
            noise_mw = np.mean(np.abs(heard - expected) ** 2, axis=0)
            assert np.mean(np.abs(expected) ** 2) > 4 * scenario.power.noise_mw
            assert noise_mw == pytest.approx(3 * scenario.power.noise_mw, rel=0.15)


@pytest.mark.usefixtures("longer_frames")
def test_rtl_sdrs_measure_the_shipped_scenario_and_refuse_what_they_cannot_reach(tmp_path):
    scenario = dmrelay.load_scenario(ROOT / "hardware/rtl-sdr/scenario.toml")
    options = {"scenario": scenario, "probes": [90, 60], "probe_device": "rtl-sdr"}
    with emulated("pluto", tmp_path, **options) as room:
        text = (ROOT / "hardware/rtl-sdr/bench.toml").read_text()
        for server in room.servers.values():
            text = re.sub("# uri.*", f'uri = "{server.uri}"', text, count=1)
        text = text.replace("# frequency_hz", "frequency_hz")
        for key, value in ("frequency_hz", 2450e6), ("sample_rate_hz", 4e6):
            room.path.write_text(text)
            edit(room.path, **{key: value})
            with pytest.raises(InputError, match=rf"probe\.1: {key} is .*an RTL-SDR takes"):
                calibrate(room.path)
        room.path.write_text(text)
        assert room.radios["relay"].emissions == []
        settings = dmrelay.SweepSettings(bench=room.path, angles_deg="60,90", bits=12_000)
        run = dmrelay.sweep(scenario, settings, out=tmp_path / "run")
        assert dmrelay.silence(bench=room.path) == [room.servers["relay"].uri]
    assert run.verdict.agrees, run.verdict.reasons
    rated = run.model.worst_case_secrecy_rate
    assert run.measured.worst_case_secrecy_rate == pytest.approx(rated, abs=0.1)


@pytest.mark.usefixtures("longer_frames")
def test_an_rtl_sdrs_noise_is_what_it_adds_under_a_signal(tmp_path):
    """With noise below one code, the silent blocks read over 1 dB too high."""
    scenario = scenario_of("pluto").with_values({"array.frequency_hz": 915e6})
    model = dmrelay.Model(scenario, model_of("pluto").W, model_of("pluto").an_weights)
    options = {"scenario": scenario, "probes": [90], "probe_device": "rtl-sdr", "seed": 3}
    with emulated("pluto", tmp_path, **options) as room:
        room.probe_gains_db[0] = -15
        with open_bench(room.path, model, bench_noise=True) as bench:
            [heard] = play(bench, model, 90)
    assert heard.reception.noise_power == pytest.approx(bench.facts.probe_noise_mw, rel=0.12)
