"""The secrecy rate and the harvest, as they are measured at the nodes."""

import csv
import json

import numpy as np
import pytest

from dmrelay import Design, Model, SweepSettings, load_run, load_scenario, replay, solve
from dmrelay._bench.simulated import SimulatedBench
from dmrelay._report import secrecy
from dmrelay._results.secrecy import measured as figures_of
from dmrelay._workflows.sweep.sweep import measure as resume
from tests.bench.hardware.rooms import design_of, emulated, scenario_of
from tests.support import dmrelay, measure
from tests.workflows.sweep.frames import change_captures

FIGURES = ("worst_case_secrecy_rate", "colluding_secrecy_rate", "harvest_mw")


def paper(**values):
    return load_scenario("paper").with_values(values)


def assert_true(run, rate=0.05, colluding=0.1, harvest=0.04):
    measured, model = run.measured, run.model
    assert measured.worst_case_secrecy_rate == pytest.approx(
        model.worst_case_secrecy_rate, abs=rate
    )
    assert measured.colluding_secrecy_rate == pytest.approx(
        model.colluding_secrecy_rate, abs=colluding
    )
    if run.scenario.harvester:
        assert measured.harvest_mw == pytest.approx(model.harvest_mw, rel=harvest)


def covers(run, figure):
    low, high = (getattr(run.measured, f"{figure}_{end}") for end in ("low", "high"))
    return low <= getattr(run.model, figure) <= high


@pytest.fixture(scope="module")
def srm(tmp_path_factory):
    return measure(tmp_path_factory.mktemp("srm"), paper(), angles_deg="90")


def test_each_node_is_measured_where_it_stands(tmp_path):
    scenario = paper(**{"eavesdropper.1.distance_m": 20, "eavesdropper.2.distance_m": 400})
    run = measure(tmp_path, scenario, angles_deg="90", scheme="worst-case")
    with (tmp_path / "nodes.csv").open() as file:
        rows = list(csv.DictReader(file))
    places = {(row["name"], float(row["angle_deg"]), float(row["distance_m"])) for row in rows}
    assert places >= {
        *(("receiver", 90, 80), ("harvester", 45, 80)),
        *(("eavesdropper 1", angle_deg, 20) for angle_deg in (54, 60, 66)),
        *(("eavesdropper 2", angle_deg, 400) for angle_deg in (104, 110, 116)),
    }
    for row in rows:
        sinr = run.model.sinr_at(float(row["angle_deg"]), float(row["distance_m"]))[0]
        assert float(row["sinr_model_db"]) == pytest.approx(10 * np.log10(sinr))
        assert 10 ** (float(row["sinr_db"]) / 20) == pytest.approx(sinr**0.5, rel=0.01, abs=0.01)
        assert float(row["ber"]) == int(row["errors"]) / int(row["bits"])
        assert float(row["ber"]) == pytest.approx(float(row["ber_model"]), abs=0.005)
    assert_true(run)
    stored = json.loads((tmp_path / "run.json").read_text())["measured"]
    assert [stored[name] for name in FIGURES] == [getattr(run.measured, name) for name in FIGURES]


def test_a_peak_inside_a_sector_is_measured(tmp_path):
    # Nulls on both edges and the centre, as a user's weights may have them.
    points = [{"angle_deg": angle_deg, "distance_m": 80} for angle_deg in (40, 60, 80)]
    design = solve(paper(eavesdropper=points, harvester=None), "zf")
    scenario = paper(eavesdropper=[points[1] | {"max_error_deg": 20}], harvester=None)
    run = measure(tmp_path, scenario, design, angles_deg="90")
    _, loudest = secrecy.worst_rows(run)
    assert loudest.roles == ("worst",)
    assert_true(run)


def test_a_users_own_weights_and_a_spying_harvester(tmp_path):
    scenario = paper(**{"harvester.trusted": False, "harvester.min_dbm": 0})
    solved, rng = solve(scenario, "worst-case"), np.random.default_rng(0)
    W = solved.W + 0.03 * np.abs(solved.W).max() * rng.normal(size=(6, 6))
    run = measure(tmp_path, scenario, Design(W, 0.9 * solved.an_weights, "srm"), angles_deg="90")
    assert [node.roles for node in run.nodes if node.name == "harvester"] == [
        ("centre", "colluding")
    ]
    assert run.model.worst_case_secrecy_rate > 0.5
    assert_true(run)


def test_a_harvest_far_below_the_noise_is_measured_nearer(tmp_path):
    # The harvester stands in the beam's first null, where the sounding still gives a lock.
    scenario = paper(**{"harvester.min_dbm": -60, "harvester.angle_deg": 70.6, "eavesdropper": []})
    run = measure(tmp_path, scenario, angles_deg="90")
    assert run.model.harvest_mw < 0.01 * scenario.power.noise_mw
    assert [node.status for node in run.nodes] == ["ok", "scaled"]
    assert_true(run)


def test_the_figures_come_from_the_samples_and_not_from_the_model(tmp_path, srm):
    run = measure(tmp_path, paper(), angles_deg="90", artificial_noise=False)
    bare = Model(run.scenario, run.design.W, 0 * run.design.an_weights)
    assert run.measured.harvest_mw == pytest.approx(bare.harvest_mw, rel=0.04)
    assert run.measured.harvest_mw < srm.measured.harvest_mw / 2
    rate = run.measured.worst_case_secrecy_rate
    assert rate == pytest.approx(bare.worst_case_secrecy_rate, abs=0.05)
    assert rate < srm.measured.worst_case_secrecy_rate - 0.2
    assert "gets less than the 10 dBm" in " ".join(secrecy.remarks(run))


@pytest.mark.usefixtures("short_frames")
def test_the_intervals_cover_the_truth_and_are_not_idle(tmp_path):
    scenario = paper(**{"eavesdropper.max_error_deg": 0})
    design = solve(scenario)
    runs = [
        measure(tmp_path / str(seed), scenario, design, angles_deg="90", bits=1, seed=seed)
        for seed in range(12)
    ]
    for figure in FIGURES:
        assert sum(covers(run, figure) for run in runs) >= 11
        spread = np.std([getattr(run.measured, figure) for run in runs])
        low, high = (getattr(runs[0].measured, f"{figure}_{end}") for end in ("low", "high"))
        assert 3 * spread < high - low < 20 * spread


def test_combining_breaks_srm_and_not_the_scheme_made_for_it(tmp_path, srm):
    def bers(run):
        alone = min(node.ber for node in run.nodes if node.roles)
        return alone, run.measured.collusion.errors / run.measured.collusion.bits

    guarded = measure(tmp_path, paper(), angles_deg="90", scheme="colluding")
    assert srm.measured.collusion.method == "counted"
    assert srm.measured.collusion.bits == 200_000
    assert bers(srm)[1] < 0.02 < 0.05 < bers(srm)[0]
    assert bers(guarded)[1] > 0.3
    assert srm.measured.colluding_secrecy_rate == pytest.approx(0.935, abs=0.03)
    assert guarded.measured.colluding_secrecy_rate == pytest.approx(2.115, abs=0.03)


@pytest.mark.usefixtures("short_frames")
def test_near_eavesdroppers_leave_no_rate_and_it_is_said_first(tmp_path):
    solve(paper(eavesdropper=[], harvester=None)).save(tmp_path / "matched.npz")
    (tmp_path / "near.toml").write_text(NEAR)

    options = ["--design", "matched.npz", "--angles", "60,90", "--bits", 20_000, "--out", "run"]
    result = dmrelay("sweep", "near.toml", *options, cwd=tmp_path)
    assert result.returncode == 0
    assert result.stdout.startswith("NOT SECRET: eavesdropper")
    assert " and 8 m (" in result.stdout.splitlines()[0]
    assert result.stdout.splitlines()[-1].startswith("Worst-case secrecy rate: 0.00 bit/s/Hz")
    assert load_run(tmp_path / "run").measured.worst_case_secrecy_rate == 0


NEAR = """
array = { elements = 6 }
power = { source_dbm = 30, relay_dbm = 30, noise_dbm = -10 }
source = { angle_deg = -70, distance_m = 80 }
receiver = { angle_deg = 90, distance_m = 80 }
eavesdropper = [{ angle_deg = 60, distance_m = 8 }, { angle_deg = 110, distance_m = 8 }]
"""


def test_a_noisy_bench_and_a_computed_peak_both_err_towards_less_secrecy(srm):
    def with_excess_noise(node):
        heard = node.heard.model_copy(update={"noise_mw": 2 * node.noise_mw})
        heard = heard.model_copy(update={"interference_mw": heard.interference_mw + node.noise_mw})
        return node.model_copy(update={"heard": heard})

    receiver, eavesdropper = srm.nodes[0], secrecy.worst_rows(srm)[-1]
    assert with_excess_noise(receiver).sinr_db < receiver.sinr_db - 0.05
    assert with_excess_noise(eavesdropper).sinr_db > eavesdropper.sinr_db + 0.05
    for node in (receiver, eavesdropper):
        assert with_excess_noise(node).sinr_high_db > node.sinr_high_db + 0.05
        assert with_excess_noise(node).sinr_low_db < node.sinr_low_db - 0.05

    survey, counted = srm.record.survey, srm.measured.collusion
    higher = {name: 2 * sinr for name, sinr in survey.peak_sinr.items()}
    wary = figures_of(
        srm.scenario, srm.nodes, survey.model_copy(update={"peak_sinr": higher}), counted, None
    )
    assert wary.worst_case_secrecy_rate == srm.measured.worst_case_secrecy_rate
    assert wary.worst_case_secrecy_rate_low < srm.measured.worst_case_secrecy_rate_low - 0.2
    unsearched = {"colluding_sinr": 2 * counted.sinr, "colluding_exact": False}
    wary = figures_of(srm.scenario, srm.nodes, survey.model_copy(update=unsearched), counted, None)
    assert wary.colluding_secrecy_rate < srm.measured.colluding_secrecy_rate - 0.2
    computed = counted.model_copy(update={"sinr": 2 * counted.sinr})
    wary = figures_of(srm.scenario, srm.nodes, survey, counted, computed)
    assert wary.colluding_secrecy_rate_low < srm.measured.colluding_secrecy_rate_low - 0.2


def test_a_node_too_far_to_lock_is_scaled_and_not_deaf(tmp_path):
    scenario = paper(eavesdropper=[{"angle_deg": 88, "distance_m": 4000}] * 2, harvester=None)
    run = measure(tmp_path, scenario, solve(paper(harvester=None)), angles_deg="90")
    far = run.nodes[1]
    assert (far.status, far.bits, far.ber) == ("scaled", 0, None)
    assert far.sinr_db == pytest.approx(far.sinr_model_db, abs=0.2)
    assert run.measured.collusion.method == "sounded"
    assert_true(run, rate=0.01, colluding=0.01)


@pytest.mark.usefixtures("short_frames")
def test_a_node_with_no_lock_makes_the_rate_unknown(tmp_path, monkeypatch):
    change_captures(monkeypatch, lambda place, capture: capture(float(place.distance_m > 75)))
    run = measure(tmp_path, paper(**{"eavesdropper.2.distance_m": 70}), angles_deg="90", bits=1)
    measured = run.measured
    assert not run.verdict.agrees
    assert measured.worst_case_secrecy_rate is measured.colluding_secrecy_rate is None
    assert measured.worst_case_secrecy_rate_low == 0
    assert secrecy.alarm(run).startswith("SECRECY UNKNOWN: eavesdropper 2 at 104 degrees")


@pytest.mark.usefixtures("short_frames")
def test_a_node_out_of_reach_does_too(tmp_path, monkeypatch):
    monkeypatch.setattr(SimulatedBench, "reaches", lambda _, place: place.angle_deg > 55)
    run = measure(tmp_path, paper(), angles_deg="90", bits=1, record=True)
    assert (run.measured.worst_case_secrecy_rate, run.measured.harvest_mw) == (None, None)
    assert "eavesdropper 1 at 54 degrees, as the positioner does not reach it" in secrecy.alarm(run)
    assert len(replay(tmp_path, nodes=True)) == 1 + len(run.nodes)


@pytest.mark.usefixtures("short_frames")
def test_nodes_resume_and_replay_as_angles_do(tmp_path):
    settings = SweepSettings(angles_deg="90", bits=5000, record=True)
    whole = measure(tmp_path, paper(), **dict(settings))
    for lost in (["0001.json"], ["0003.json", "collusion.json"]):
        for name in lost:
            (tmp_path / "nodes" / name).unlink()
        broken = load_run(tmp_path)
        assert broken.verdict is broken.measured is None
        again = resume(paper(), settings, broken.design, tmp_path, broken, None)
        assert (again.nodes, again.measured) == (whole.nodes, whole.measured)
    assert replay(tmp_path, nodes=True)[1:] == list(whole.nodes)
    assert len(replay(tmp_path)) == 1


@pytest.mark.needs("libiio", "libad9361")
@pytest.mark.parametrize("name", ["pluto", "fmcomms5", "cabled"])
def test_emulated_radios_measure_the_rate(tmp_path, name):
    scenario = scenario_of(name).with_values(
        {"eavesdropper.1.distance_m": 1.5 if name != "cabled" else 60}
    )
    with emulated(name, tmp_path) as room:
        run = measure(
            tmp_path / "run",
            scenario,
            design_of(name),
            bench=room.path,
            angles_deg="90",
            bits=1,
        )
    assert_true(run, rate=0.1, harvest=0.06)
    assert all(covers(run, figure) for figure in FIGURES[:2])
    if len(scenario.untrusted_nodes) > 1:
        assert run.measured.collusion.method == "sounded"


@pytest.mark.needs("libiio", "libad9361")
def test_a_bench_too_noisy_for_a_near_node_gives_a_bound(tmp_path):
    scenario = scenario_of("pluto").with_values({"eavesdropper.distance_m": 0.02})
    with emulated("pluto", tmp_path) as room:
        run = measure(
            tmp_path / "run", scenario, design_of("pluto"), bench=room.path, angles_deg="90", bits=1
        )
    for node in run.nodes[1:]:
        assert (node.status, node.ber) == ("bound", None)
    assert run.measured.worst_case_secrecy_rate < run.model.worst_case_secrecy_rate + 0.1
    assert run.measured.worst_case_secrecy_rate_low <= run.model.worst_case_secrecy_rate


@pytest.mark.usefixtures("short_frames")
def test_a_harvester_that_can_read_is_named_even_where_no_probe_stood(tmp_path, monkeypatch):
    monkeypatch.setattr(SimulatedBench, "reaches", lambda _, place: place.angle_deg != 85)
    run = measure(tmp_path, paper(**{"harvester.angle_deg": 85}), angles_deg="90", bits=1)
    reads = "The harvester is trusted, and can read the message."
    assert run.nodes[1].status == "out-of-reach"
    assert reads in secrecy.lead(run)
    assert reads in dmrelay("compare", tmp_path, "--out", tmp_path / "ber.svg").stdout
