"""Sweeps on benches as users have them: with echoes, Wi-Fi, play, leakage and unruly buffers."""

import numpy as np
import pytest

import dmrelay
from dmrelay import DeviceError
from dmrelay._bench.hardware.bench import calibrate
from dmrelay._model.channels import channel
from dmrelay._phy.randomness import Keystream
from dmrelay._relay.source import source_symbols
from dmrelay._workflows.measuring.benches import open_bench
from tests.bench.hardware.rooms import (
    emulated,
    model_of,
    scenario_of,
    sounded,
    sweep,
    true_rate,
)

pytestmark = pytest.mark.needs("libiio", "libad9361")


def adapted(name, room):
    settings = dmrelay.SweepSettings(
        bench=room.path, angles_deg="90", bits=12_000, adapt=True, scheme="worst-case"
    )
    return dmrelay.sweep(scenario_of(name), settings, out=room.path.parent / "run")


@pytest.mark.parametrize(("name", "preset"), [("pluto", "chamber"), ("fmcomms5", "office")])
@pytest.mark.usefixtures("longer_frames")
def test_an_adapted_design_truly_has_its_rate(name, preset, tmp_path):
    with emulated(name, tmp_path, room=preset) as room:
        run = adapted(name, room)
    assert run.verdict.agrees, run.verdict.reasons
    truth = true_rate(room, run)
    assert truth > run.model.worst_case_secrecy_rate - 0.08
    assert run.measured.worst_case_secrecy_rate == pytest.approx(truth, abs=0.1)


def test_adapting_hides_neither_a_dead_element_nor_drift(tmp_path):
    with (
        emulated("pluto", tmp_path, fault="dead-element", room="office") as room,
        pytest.raises(DeviceError, match="element 1 is dead"),
    ):
        adapted("pluto", room)
    with emulated("pluto", tmp_path, fault="phase-drift") as room:
        assert "drifted apart" in adapted("pluto", room).verdict.reasons[0]


@pytest.mark.usefixtures("usual_frames")
def test_bursts_gaps_play_and_warm_up_change_nothing_but_the_count(tmp_path):
    effects = {"wifi_share": 0.5, "loss": None, "underflow": None, "play": None, "warm-up": None}
    with emulated("pluto", tmp_path, effects=effects) as room:
        run = sweep("pluto", room, "60,90")
    assert run.verdict.agrees, run.verdict.reasons
    setup = run.facts["setup"]
    assert setup["retries"].keys() >= {"interference", "lost samples", "underflow"}
    assert f"{setup['retries']['interference']} hit by a burst" in setup["setup"]
    assert setup["drift_at_end"]["phase_deg"] < 0.1
    assert run.points[1].sinr_db == pytest.approx(run.points[1].sinr_model_db, abs=0.2)


@pytest.mark.usefixtures("usual_frames")
def test_wifi_in_every_capture_leaves_the_noise_as_it_is(tmp_path):
    def noise_dbm(**effects):
        with (
            emulated("pluto", tmp_path, effects=effects) as room,
            open_bench(room.path, model_of("pluto")) as bench,
        ):
            return bench.metadata()["link_budget"]["bench_noise_dbm"]

    assert noise_dbm(wifi_share=1) == pytest.approx(noise_dbm(), abs=0.1)


@pytest.mark.parametrize(("name", "angles"), [("pluto", "89,90"), ("cabled", "60,90")])
def test_swapped_buffers_are_counted_and_their_bits_are_not(name, angles, tmp_path):
    with emulated(name, tmp_path, fault="swapped-ports", effects=["leakage"]) as room:
        run = sweep(name, room, angles)
    assert run.verdict.agrees, run.verdict.reasons
    assert run.facts["setup"]["retries"] == {"swapped ports": room.radios["relay"].swapped_buffers}
    assert "swapped ports" in run.facts["setup"]["setup"]


def test_the_boards_leakage_is_measured_and_taken_out(tmp_path):
    with (
        emulated("cabled", tmp_path, effects=["leakage"]) as room,
        open_bench(room.path, model := model_of("cabled")) as bench,
    ):
        [gains] = sounded(bench, model, 60)
        leakage_db = bench.metadata()["link_budget"]["board_leakage_db"]
    assert leakage_db == pytest.approx(-30, abs=3)  # the inputs' gains differ by that much
    ideal = channel(model.scenario, model.scenario.eavesdroppers[0]).conj()
    assert np.abs(gains / ideal / (gains / ideal).mean() - 1).max() < 0.003


@pytest.mark.parametrize("name", ["pluto", "fmcomms5"])
def test_swapped_cables_are_named_in_an_office(name, tmp_path):
    with (
        emulated(name, tmp_path, fault="swapped-cables", effects=["echoes", "patch"]) as room,
        pytest.raises(DeviceError, match="element 0 feeds antenna 1, element 1 feeds antenna 0"),
    ):
        calibrate(room.path, scenario_of(name))


@pytest.mark.parametrize(("fades_db", "averaged"), [([0, -60], False), ([-26, -26], True)])
@pytest.mark.usefixtures("longer_frames")
def test_a_faded_first_hop_forwards_the_scenarios_noise(fades_db, averaged, tmp_path):
    model, draws = model_of("two-hops"), Keystream.seeded("fade")
    scenario = model.scenario
    with emulated("two-hops", tmp_path) as room, open_bench(room.path, model) as bench:
        whole, fades = room._rays_at, 10 ** (np.array(fades_db) / 20)
        room._rays_at = lambda *place: whole(*place) * fades
        symbols = source_symbols(bench.facts.layout, draws.bits(bench.facts.layout.bits))
        received = bench.first_hop(symbols, draws)
        assert (bench.metadata()["link_budget"]["first_hop_most_captures"] > 1) == averaged
    nominal = scenario.power.source_mw**0.5 * channel(scenario, scenario.source)
    noise = (received - np.outer(symbols, nominal)) / scenario.power.noise_mw**0.5
    assert noise.T @ noise.conj() / len(noise) == pytest.approx(np.eye(2), abs=0.04)
