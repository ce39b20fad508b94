"""The worst eavesdropper is found on the array as it is, and not on the model's."""

import re
from dataclasses import replace
from functools import partial

import pytest

from dmrelay import load_scenario
from dmrelay._bench.interface import BenchFacts
from dmrelay._bench.simulated import SimulatedBench
from dmrelay._report import secrecy
from tests.support import measure
from tests.workflows.sweep.frames import change_captures
from tests.workflows.sweep.truth import assert_measures_the_truth, true_rate

ERRORS = {"impairments.phase_error_deg": 3, "impairments.gain_error_db": 0.3}
WIDE = [{"angle_deg": centre, "max_error_deg": 37.5, "distance_m": 8} for centre in (37.5, 142.5)]


def test_a_peak_that_element_errors_raise_in_a_wide_sector_is_measured(tmp_path):
    scenario = load_scenario("paper").with_values(ERRORS | {"eavesdropper": WIDE})
    run = measure(tmp_path, scenario, angles_deg="90", scheme="worst-case")
    assert true_rate(run, scenario) < run.model.worst_case_secrecy_rate - 0.3
    assert_measures_the_truth(run, scenario)
    assert "computed" not in secrecy.lead(run)


def test_colluders_stand_where_the_real_array_suits_them(tmp_path):
    skewed = {"impairments.element_phases_deg": [14, 6, 8, 1, -8, -9]}
    scenario = load_scenario("paper").with_values(skewed)
    run = measure(tmp_path, scenario, angles_deg="90", scheme="colluding")
    angles_deg = [node.angle_deg for node in run.nodes if "colluding" in node.roles]
    assert angles_deg == pytest.approx([66, 111.2], abs=1)
    assert run.measured.collusion.method == "counted"
    # At the model's worst pair of angles they would leave 1.90.
    assert run.measured.colluding_secrecy_rate == pytest.approx(1.797, abs=0.02)


@pytest.mark.usefixtures("short_frames")
def test_colluders_are_not_counted_on_noisy_probes(tmp_path, monkeypatch):
    scenario = load_scenario("bench-4")
    noise_mw = 2 * scenario.power.noise_mw
    change_captures(monkeypatch, lambda _, capture: replace(capture(), noise_mw=noise_mw))
    run = measure(tmp_path, scenario, angles_deg="90", bits=1)
    assert run.measured.collusion.method == "sounded"


@pytest.mark.usefixtures("short_frames")
def test_a_fine_sweep_needs_no_further_soundings(tmp_path):
    run = measure(tmp_path, load_scenario("bench-2"), angles_deg="56:64:2", bits=1)
    assert run.record.survey.spans_deg == [(56, 64)]
    assert not (tmp_path / "soundings").exists()


def test_a_peak_that_the_probe_cannot_be_put_at_still_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "dmrelay._bench.simulated.BenchFacts", partial(BenchFacts, angle_step_deg=1)
    )
    flank = [{"angle_deg": 80, "max_error_deg": 2.45, "distance_m": 2}]
    design = measure(tmp_path / "a", load_scenario("bench-4"), angles_deg="90", bits=1).design
    scenario = load_scenario("bench-4").with_values({"eavesdropper": flank})
    run = measure(tmp_path / "b", scenario, design, angles_deg="90")
    assert {node.reported_angle_deg for node in run.nodes} == {78, 80, 82, 90}
    assert_measures_the_truth(run, scenario, within=0.02)
    assert "partly computed" in secrecy.lead(run)


@pytest.mark.usefixtures("short_frames")
def test_directions_beyond_the_positioner_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr(SimulatedBench, "reaches", lambda _, place: 0 <= place.angle_deg <= 180)
    scenario = load_scenario("bench-2").with_values({"guard.half_width_deg": 30})
    run = measure(tmp_path, scenario, angles_deg="90", bits=1, scheme="worst-case")
    assert run.measured.worst_case_secrecy_rate > 3
    assert re.search(r"not sound -60 to \d\S* and 180 to 240 degrees", secrecy.gap(run))
