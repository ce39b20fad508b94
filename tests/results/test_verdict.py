"""The verdict fails when it should, names the cause, and spares healthy runs."""

from dataclasses import replace

import pytest

from dmrelay import load_scenario, solve
from dmrelay._report.verdict import judge
from dmrelay._results.agreement import ModelCheck
from dmrelay._results.run import with_record
from tests.support import SCENARIOS, dmrelay, measure


@pytest.mark.parametrize(
    ("impairment", "options", "cause"),
    [
        ("", ["--no-an"], "it lies in the signal chain: missing AN"),
        ("element_order = [0, 2, 1, 3, 4, 5]", [], "swapped cables"),
        ("element_phases_deg = [0, 0, 20, 0, 0, 0]", [], "Element 2 is off by"),
    ],
)
def test_a_fault_exits_with_4_and_is_named(tmp_path, impairment, options, cause):
    scenario = tmp_path / "faulty.toml"
    scenario.write_text(f"{(SCENARIOS / 'paper-ber.toml').read_text()}[impairments]\n{impairment}")
    result = dmrelay(
        "sweep",
        scenario,
        *options,
        "--angles",
        "0:180:12",
        "--bits",
        50_000,
        "--out",
        tmp_path / "run",
    )
    assert result.returncode == 4
    assert "disagrees" in result.stdout
    assert cause in result.stdout
    assert cause in (tmp_path / "run/report.html").read_text()


@pytest.mark.parametrize(
    ("impairments", "cause"),
    [
        ({"element_gains_db": [0, 0, 0, -100, 0, 0]}, "Element 3 is silent"),
        ({"element_gains_db": [-0.5] * 6}, "calibration, geometry or noise level"),
        ({"amplifier_backoff_db": 0}, "outside sampling error"),
        ({"dac_bits": 2}, "outside sampling error"),
        ({"phase_noise_deg": 2}, "unsteady oscillator"),
        ({"coupling_db": -15}, "calibration, geometry or noise level"),
    ],
)
def test_each_impairment_shows(tmp_path, impairments, cause):
    scenario = load_scenario().with_values({"impairments": impairments})
    verdict = measure(tmp_path, scenario, angles_deg="0:180:15", bits=50_000).verdict
    assert not verdict.agrees
    assert cause in " ".join(verdict.reasons)


def test_a_good_radios_impairments_do_not(tmp_path):
    impairments = {"dac_bits": 12, "amplifier_backoff_db": 25, "phase_noise_deg": 0.05}
    scenario = load_scenario().with_values({"impairments": impairments})
    assert measure(tmp_path, scenario, angles_deg="0:180:15", bits=50_000).verdict.agrees


def test_healthy_seeds_agree_in_the_nulls_and_at_the_peak(tmp_path):
    design, nulls_and_peak = solve(load_scenario()), "65, 73, 90, 109.2, 127"
    no_nodes = load_scenario().with_values({"eavesdropper": [], "harvester": None})
    for seed in range(12):
        run = measure(
            tmp_path / str(seed),
            no_nodes,
            design,
            angles_deg=nulls_and_peak,
            bits=25_000,
            seed=seed,
        )
        assert run.verdict.agrees, seed


def test_wrong_counts_fail_even_with_the_right_sinr(tmp_path):
    run = measure(tmp_path, angles_deg="86:96:2")
    points = [point.model_copy(update={"errors": 2 * point.errors}) for point in run.points]
    assert not verdict_of(replace(run, points=points)).agrees


@pytest.fixture(scope="module")
def bent(tmp_path_factory):
    """A run whose angle agrees, while an element's phase error shows at the eavesdroppers."""
    scenario = load_scenario("bench-4").with_values(
        {"impairments.element_phases_deg": [9, 0, 0, 0]}
    )
    return measure(tmp_path_factory.mktemp("bent"), scenario, angles_deg="90", bits=20_000)


def verdict_of(run, tolerance_db=0.15, findings=()):
    check = ModelCheck(with_record(run, tolerance_db=tolerance_db))
    return judge(check, "run: sweep --adapt", findings, {})


@pytest.mark.parametrize("status", ["ok", "bound", "scaled"])
def test_a_node_far_from_the_model_is_named_whatever_its_status(bent, status):
    node = bent.nodes[1]
    changes = {"bound": {"noise_mw": 1.01 * node.noise_mw}, "scaled": {"boost_db": 1.0}}
    heard = node.heard.model_copy(update=changes.get(status))
    far = node.model_copy(update={"heard": heard, "sinr_model": node.signal.sinr / 10})
    near = far.model_copy(update={"sinr_model": node.signal.sinr})
    assert far.status == status
    note, *_ = verdict_of(replace(bent, nodes=[far]), 1.0).notes
    assert f"{far.name}. At {far.angle_deg:g} degrees the SINR is {far.sinr_db:+.1f} dB" in note
    assert not verdict_of(replace(bent, nodes=[near]), 1.0).notes


@pytest.mark.parametrize("findings", [[], ["It drifted."]])
def test_only_a_steady_bench_is_told_to_adapt(bent, findings):
    verdict = verdict_of(bent, 1.0, findings)
    said = " ".join([*verdict.reasons, *verdict.notes])
    assert ("--adapt" in said, "Mend the bench first" in said) == (not findings, bool(findings))


@pytest.mark.parametrize("on_radios", [False, True])
def test_drift_is_blamed_only_on_radios(tmp_path, on_radios):
    run = measure(tmp_path, angles_deg="90", bits=20_000, adapt=True)
    weak = load_scenario().with_values({"impairments.element_gains_db": [-3] * 6})
    [point] = measure(tmp_path / "later", weak, run.design, angles_deg="90", bits=20_000).points
    settings = run.settings.model_copy(update={"bench": "bench.toml" if on_radios else None})
    verdict = verdict_of(with_record(replace(run, points=[point]), settings=settings))
    assert not verdict.channel_agrees
    assert ("drifted" in " ".join(verdict.reasons)) == on_radios
