"""The link budget, the back-off, and what a sweep's soundings say about the array."""

import re

import numpy as np
import pytest

import dmrelay
from dmrelay import DeviceError, InputError
from dmrelay._bench.hardware.bench import calibrate
from dmrelay._bench.hardware.doctor import doctor
from dmrelay._model.draws import ChannelDraw
from dmrelay._scenario.array.response import Response, load_response
from dmrelay._scenario.places import Places
from dmrelay._workflows.measuring.benches import open_bench, plan_bench
from tests.bench.hardware.rooms import (
    assert_silent,
    design_of,
    edit,
    emulated,
    model_of,
    modelled,
    scenario_of,
    sweep,
)
from tests.support import ROOT

pytestmark = pytest.mark.needs("libiio", "libad9361")


def budget_of(room, model, **options):
    with open_bench(room.path, model, **options) as bench:
        return bench.metadata()


@pytest.mark.usefixtures("longer_frames")
def test_a_noisy_bench_is_told_by_how_much(tmp_path):
    model = model_of("pluto")
    with emulated("pluto", tmp_path) as room:
        quiet = budget_of(room, model)
        budget = quiet["link_budget"]
        assert quiet["probe_noise_dbm"] == pytest.approx(-85)
        noises_mw = 10 ** (np.array([budget["bench_noise_dbm"], budget["added_noise_dbm"]]) / 10)
        assert noises_mw.sum() == pytest.approx(10**-8.5)

        edit(room.path, tx_gain_db=-10 - 30)
        with pytest.raises(DeviceError, match=r"too noisy for the scenario by") as refusal:
            budget_of(room, model)
        assert_silent(room)
        short_db = float(re.search(r"by ([\d.]+) dB", str(refusal.value))[1])
        margin_db = budget["bench_snr_db"] - budget["probe_snr_db"]
        assert short_db == pytest.approx(30 - margin_db, abs=0.3)

        run = sweep("pluto", room, "75,90,120", bench_noise=True)
    assert run.verdict.agrees, run.verdict.reasons
    assert run.facts["probe_noise_dbm"] == pytest.approx(-85 + short_db, abs=0.3)
    assert run.points[1].sinr_db < 10 * np.log10(model.sinr(model.scenario.receiver)) - 5
    assert "bench's own" in run.facts["setup"]["setup"]


def set_source_gain(room, gain_db):
    text = re.sub(r"(\[source\]\n.*\n).*", rf"\1tx_gain_db = {gain_db}", room.path.read_text())
    room.path.write_text(text)


def test_a_noisy_first_hop_is_told_by_how_much(tmp_path):
    with emulated("two-hops", tmp_path) as room:
        set_source_gain(room, -25)
        margin_db = budget_of(room, model_of("two-hops"))["link_budget"]["first_hop_margin_db"]
        set_source_gain(room, -55)
        with pytest.raises(DeviceError, match="first hop is too noisy") as refusal:
            budget_of(room, model_of("two-hops"))
    short_db = float(re.search(r"by ([\d.]+) dB", str(refusal.value))[1])
    assert short_db == pytest.approx(30 - margin_db, abs=0.3)


@pytest.mark.usefixtures("longer_frames")
def test_the_second_hop_forwards_what_the_first_delivered(tmp_path):
    """With a weak source the relay's own noise sets the SINR, so it must be there, once."""
    scenario = scenario_of("fmcomms5").with_values({"power.source_dbm": -33})
    with emulated("two-hops", tmp_path, scenario=scenario, device="fmcomms5") as room:
        set_source_gain(room, -53)
        settings = dmrelay.SweepSettings(bench=room.path, angles_deg="90", bits=12_000)
        run = dmrelay.sweep(scenario, settings, out=tmp_path / "run")
        assert room.radios["source"].captures == 0 < room.radios["relay"].captures
    assert run.facts["setup"]["link_budget"]["first_hop_margin_db"] < 6
    assert run.points[0].sinr_db == pytest.approx(6, abs=0.3)


def test_clipping_is_counted_and_reported(tmp_path):
    with emulated("pluto", tmp_path) as room:
        edit(room.path, backoff_db=2.5, tx_gain_db=-20)
        run = sweep("pluto", room, "60")
    assert run.facts["setup"]["clipped_samples"]["sent"] > 100
    assert any("Raise backoff_db" in reason for reason in run.verdict.reasons)


def test_an_overloaded_receiver_is_refused(tmp_path):
    with emulated("cabled", tmp_path) as room:
        edit(room.path, rx_gain_db=60)
        with pytest.raises(DeviceError, match=r"overloaded.*Lower relay\.rx_gain_db"):
            calibrate(room.path)


def test_a_probe_that_hears_nothing_says_so(tmp_path):
    with emulated("pluto", tmp_path) as room:
        edit(room.path, tx_gain_db=-89)
        with pytest.raises(DeviceError, match="hears no frame at 90 degrees"):
            calibrate(room.path)


def test_more_elements_than_channels_need_cables(tmp_path):
    with emulated("pluto", tmp_path) as room:
        with pytest.raises(InputError, match=r"array.elements = 6: .* 2 channels.*cabled"):
            calibrate(room.path, scenario_of("cabled"))
        assert_silent(room)


@pytest.mark.parametrize(("device", "elements"), [("fmcomms5", 6), ("fmcomms2", 7)])
def test_cables_carry_any_number_of_elements(device, elements, tmp_path):
    scenario = scenario_of("cabled").with_values({"array.elements": elements})
    with emulated("cabled", tmp_path, scenario=scenario, device=device) as room:
        settings = dmrelay.SweepSettings(bench=room.path, angles_deg="45,60,85,90", bits=6000)
        run = dmrelay.sweep(scenario, settings, out=tmp_path / "run")
    assert run.verdict.agrees, run.verdict.reasons
    assert f"in {2 if elements == 6 else 4} turns" in run.facts["setup"]["setup"]


def test_cables_stand_in_for_a_measured_array_with_a_deaf_element(tmp_path):
    angles_deg = np.arange(-90, 181, 5)
    gains = modelled(scenario_of("fmcomms5"), *angles_deg)
    gains *= np.sin(np.radians(angles_deg / 3 + 35))[:, None] * [1, 0.6j, -1.2, 1e-3]
    table = Response.from_rows("table", angles_deg, gains)
    scenario = scenario_of("fmcomms5").with_values({"array.response": table})
    with emulated("cabled", tmp_path, scenario=scenario) as room:
        settings = dmrelay.SweepSettings(
            bench=room.path, angles_deg="-90,0,60,90", bits=6000, bench_noise=True
        )
        run = dmrelay.sweep(scenario, settings, out=tmp_path / "run")
    assert run.verdict.agrees, run.verdict.reasons


@pytest.mark.usefixtures("usual_frames")
def test_a_frame_shrinks_to_fit_the_buffer(tmp_path):
    scenario = scenario_of("cabled").with_values({"array.elements": 32})
    with emulated("cabled", tmp_path) as room:
        layout = plan_bench(room.path, scenario).facts.layout
        with pytest.raises(InputError, match="does not fit"):
            _ = plan_bench(room.path, scenario.with_values({"array.elements": 512})).facts
    assert 0.97 * 2**24 < layout.samples * 32 * 4 <= 2**24


@pytest.mark.usefixtures("longer_frames")
def test_response_csv_is_the_array_as_it_is(tmp_path):
    """Coupling that the design knows nothing of shows in the table, and a design for it agrees."""
    coupled = scenario_of("fmcomms5").with_values({"impairments.coupling_db": -12})
    with emulated("fmcomms5", tmp_path, scenario=coupled) as room:
        run = sweep("fmcomms5", room, "-70,54:66:3,75,90,109:121:3")
        assert not run.verdict.agrees
        table = load_response(run.folder / "response.csv")

        drawn = ChannelDraw(coupled, seed=0)
        truth = drawn.gains(Places.on_arc(table.angles_deg, 2))
        truth = truth / drawn.gains(Places.on_arc([90], 2))  # calibration evens broadside out
        truth *= np.abs(table.at(np.array([90.0]))).mean()
        turns = np.exp(1j * np.angle(np.sum(table.gains * truth.conj(), axis=1, keepdims=True)))
        assert np.abs(table.gains - turns * truth).max() < 0.01 * np.abs(truth).max()

        measured = run.scenario.with_values({"array.response": run.folder / "response.csv"})
        settings = dmrelay.SweepSettings(bench=room.path, angles_deg="60,75,90,115", bits=12_000)
        again = dmrelay.sweep(measured, settings, out=tmp_path / "again")
    assert again.verdict.agrees, again.verdict.reasons
    assert not np.allclose(again.design.W, design_of("fmcomms5").W)


@pytest.mark.parametrize("name", ["pluto", "cabled", "two-hops"])
def test_the_shipped_bench_files_work(name, tmp_path):
    with emulated(name, tmp_path) as room:
        folder = ROOT / "hardware" / {"pluto": "over-the-air"}.get(name, name)
        text = (folder / "bench.toml").read_text().replace("# frequency_hz", "frequency_hz")
        for role, server in room.servers.items():
            text = re.sub(rf"(\[{role}\].*\n)# uri.*", rf'\1uri = "{server.uri}"', text)
        if room.turntable:
            text = re.sub(r"# rotctld.*", f'rotctld = "{room.turntable.address}"', text)
        room.path.write_text(text)
        if room.turntable:
            edit(room.path, offset_deg=90, direction=-1, settle_s=0)
        scenario = dmrelay.load_scenario(folder / "scenario.toml")
        checks = doctor(room.path, scenario)
    assert {check.status for check in checks} == {"ok"}, checks
