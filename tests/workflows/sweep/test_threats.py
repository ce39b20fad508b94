"""A guard zone, and eavesdroppers that hear the source, as a sweep measures them."""

from dataclasses import replace

import numpy as np
import pytest

from dmrelay import Model, load_run, load_scenario, replay, solve
from dmrelay._phy.modulation import QPSK
from dmrelay._report import secrecy
from dmrelay._workflows.measuring.benches import simulated_bench
from dmrelay._workflows.measuring.link import Link
from tests.bench.hardware.rooms import emulated
from tests.support import measure
from tests.workflows.sweep.truth import assert_measures_the_truth

OPTIONS = {"angles_deg": "90", "scheme": "worst-case", "bits": 1}


def bench_2(values):
    return load_scenario("bench-2").with_values(values)


@pytest.mark.parametrize("adapt", [False, True])
def test_an_unlisted_eavesdropper_is_sought_all_round_the_real_array(tmp_path, adapt):
    values = {"guard.half_width_deg": 30, "eavesdropper": [], "room.preset": "office"}
    run = measure(tmp_path, bench_2(values), **OPTIONS, adapt=adapt)
    assert_measures_the_truth(run, bench_2(values), within=0.05)
    assert {(n.name, n.distance_m, n.power_mw) for n in run.nodes[1:]} == {
        ("unlisted eavesdropper", 0, None)
    }
    said = secrecy.assumptions(run)
    assert "from 60 to 120 degrees" in said
    assert "from -120 to -60 degrees" in said
    assert "Elsewhere in the room the echoes differ" in said
    assert secrecy.gap(run) is None


@pytest.mark.usefixtures("short_frames")
def test_an_unlisted_eavesdropper_has_no_noise_of_its_own(tmp_path):
    nobody = {"eavesdropper": []}
    without_an = solve(bench_2(nobody))
    run = measure(tmp_path, bench_2(nobody | {"guard.half_width_deg": 60}), without_an, **OPTIONS)
    assert run.model.sinr_at(30)[0] < run.model.sinr_at(90)[0] / 4
    assert max(node.sinr_db for node in run.nodes[1:]) > run.nodes[0].sinr_db
    assert run.measured.worst_case_secrecy_rate == 0


@pytest.mark.parametrize(
    ("first_hop", "rate"), [({}, 0.287), ({"loss_db": 20}, 3.084), ({"jam_dbm": -10}, 3.412)]
)
def test_both_slots_are_received_combined_and_counted(tmp_path, first_hop, rate):
    run = measure(tmp_path, bench_2({"first_hop": first_hop}), **OPTIONS | {"bits": 50_000})
    assert run.measured.worst_case_secrecy_rate == pytest.approx(rate, abs=0.03)
    for node in run.nodes[1:]:
        assert node.first_slot.counted_sinr == pytest.approx(node.sinr_model, rel=0.05)
        assert node.ber == pytest.approx(float(QPSK.ber(node.sinr_model)), abs=0.01)
    assert "computed" not in secrecy.lead(run)


def test_jamming_that_the_relay_forwards_can_be_cancelled(tmp_path):
    scenario = bench_2({"first_hop.jam_dbm": -20})
    blind = solve(bench_2({"eavesdropper": []}))
    run = measure(tmp_path, scenario, blind, **OPTIONS, record=True)
    assert run.nodes[0].sinr_db == pytest.approx(run.nodes[0].sinr_model_db, abs=0.1)
    for node in run.nodes[1:]:
        first = node.first_slot
        assert node.sinr_db == pytest.approx(node.sinr_model_db, abs=0.1)
        assert first.counted_sinr > first.source_snr / (1 + first.jamming_snr) + node.signal.sinr
        computed = node.sinr_estimate(noise_mw=node.noise_mw).value
        assert computed == pytest.approx(first.counted_sinr, rel=0.03)
    assert replay(tmp_path, nodes=True)[1:] == list(load_run(tmp_path).nodes)


def test_jamming_on_a_radio_is_secret_whatever_the_seed():
    scenario = bench_2({"first_hop.jam_dbm": -10})
    model = Model(scenario, np.eye(2), np.zeros((2, 1)))
    link = Link(simulated_bench(scenario), model)

    def repeats():
        bits = np.zeros(link.layout.bits, np.uint8)
        return np.array_equal(link.waveform(bits, (0, "a")).copy(), link.waveform(bits, (0, "a")))

    assert repeats()
    link.bench.facts = replace(link.bench.facts, origin="emulator")
    assert not repeats()


@pytest.mark.needs("libiio", "libad9361")
def test_on_radios_the_first_slot_is_computed_and_says_so(tmp_path):
    scenario = bench_2({"first_hop.loss_db": 20, "eavesdropper.max_error_deg": 0})
    with emulated("pluto", tmp_path) as room:
        run = measure(tmp_path / "run", scenario, bench=room.path, **OPTIONS)
    assert (run.nodes[1].status, run.nodes[1].ber) == ("computed", None)
    rate = run.measured.worst_case_secrecy_rate
    assert rate == pytest.approx(run.model.worst_case_secrecy_rate, abs=0.1)
    assert "partly computed" in secrecy.lead(run)
    assert "The first slot was computed" in secrecy.assumptions(run)
