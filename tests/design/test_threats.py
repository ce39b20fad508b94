"""A guard zone, and eavesdroppers that hear the source."""

import json
from dataclasses import replace

import numpy as np
import pytest

from dmrelay import (
    Design,
    InfeasibleError,
    InputError,
    Model,
    Response,
    channel,
    channels,
    load_scenario,
    solve,
    summarise,
)
from dmrelay._design.solve import redesign
from dmrelay._design.worst_case import worst_case
from dmrelay._model.model import secrecy_rate
from dmrelay._model.threats import guard_sectors, threats
from tests.design.brute_force import grid_rate, threatened
from tests.support import dmrelay

PAPER, GUARDED = load_scenario("paper"), load_scenario("guarded")
JAMMED = PAPER.with_values({"first_hop.jam_dbm": 30})


def rated(scenario, scheme="worst-case"):
    return summarise(scenario, solve(scenario, scheme))


def spans(scenario):
    return [sector.span_deg for sector in guard_sectors(scenario)]


def table(angles_deg, scenario=PAPER):
    return Response.from_rows("table", angles_deg, channels(scenario, angles_deg, 10).conj())


# The optima in the next two tests come from a separate implementation of the convex program.
@pytest.mark.parametrize(
    ("name", "half_width_deg", "nearest_m", "optimum"),
    [
        ("paper", 15, 0, 2.111),
        ("paper", 5, 80, 1.396),
        ("bench-2", 5, 0, 1.712),
        ("bench-4", 30, 2, 4.093),
    ],
)
def test_a_guard_zone_reaches_its_optimum(name, half_width_deg, nearest_m, optimum):
    guard = {"half_width_deg": half_width_deg, "nearest_m": nearest_m}
    scenario = load_scenario(name).with_values({"eavesdropper": [], "guard": guard})
    plane_waves = table(np.arange(-180, 180, 0.5), scenario)  # as that implementation had them
    scenario = scenario.with_values({"array.response": plane_waves})
    robust, best = rated(scenario), rated(scenario, "worst-case(robustness_cost=0)")
    assert best["worst_case_secrecy_rate"] == pytest.approx(optimum, abs=1e-3)
    assert optimum - 0.026 < robust["worst_case_secrecy_rate"] <= robust["upper_bound"]
    assert robust["upper_bound"] > optimum - 1e-3
    assert not any("short of the best" in warning for warning in robust["warnings"])


@pytest.mark.parametrize(
    ("values", "optimum"),
    [
        ({}, 2.100),
        ({"array.frequency_hz": 2.45e9, "guard.nearest_m": 0.5}, 2.037),
        ({"array.frequency_hz": 2.45e9, "guard.nearest_m": 0.25}, 1.967),
        ({"array.frequency_hz": 915e6, "guard.nearest_m": 1}, 2.004),
        ({"array.frequency_hz": 2.45e9, "guard.nearest_m": 1, "array.elements": 16}, 1.948),
    ],
)
def test_a_guard_zone_holds_over_range(values, optimum):
    scenario = GUARDED.with_values(values)
    design = solve(scenario, "worst-case")
    rate = design.model.worst_case_secrecy_rate
    assert rate == pytest.approx(optimum, abs=0.03)
    assert rate == pytest.approx(grid_rate(scenario, design, 0.1, ranges=40), abs=0.005)


def test_a_spike_is_found_on_a_null_that_runs_along_the_range():
    scenario = threatened(54, guard=True, first_hop=False, sizes=(2, 3, 4, 6, 8, 12))
    scenario = scenario.with_values({"array.frequency_hz": 433e6, "guard.nearest_m": 0.423})
    design = solve(scenario, "worst-case(robustness_cost=0)")
    assert design.model.worst_case_secrecy_rate < grid_rate(scenario, design, 0.1, ranges=25) + 1e-3


def test_a_design_for_plane_waves_fails_near_the_array():
    far = GUARDED.with_values({"array.response": table(np.arange(-180, 180, 0.5))})
    design = solve(far, "worst-case")
    near = GUARDED.with_values({"array.frequency_hz": 2.45e9, "guard.nearest_m": 0.25})
    rate = Model(near, design.W, design.an_weights).worst_case_secrecy_rate
    assert 1.2 > rate == pytest.approx(grid_rate(near, design, 0.05, ranges=40), abs=0.005)


@pytest.mark.parametrize(
    ("name", "values", "optimum"),
    [
        ("paper", {"first_hop": {}}, 0),
        ("paper", {"first_hop": {}, "harvester": None, "power.relay_dbm": 20}, 0),
        ("paper", {"first_hop": {}, "power.source_dbm": 16.8}, 0.505),
        ("paper", {"first_hop.loss_db": 20}, 1.944),
        ("paper", {"first_hop.jam_dbm": 20}, 1.812),
        ("bench-2", {"first_hop.jam_dbm": -10}, 3.412),
    ],
)
def test_the_first_hop_reaches_its_optimum(name, values, optimum):
    summary = rated(load_scenario(name).with_values(values))
    assert summary["worst_case_secrecy_rate"] == pytest.approx(optimum, abs=1e-3)
    assert 0 <= summary["upper_bound"] - summary["worst_case_secrecy_rate"] < 1e-3
    assert summary["forwarded_jamming_mw"] < 1e-20


@pytest.mark.parametrize(
    ("seed", "guard", "first_hop"),
    [
        (0, True, False),
        (1, True, False),
        (0, False, True),
        (1, False, True),
        (3, True, True),
        (1, True, True),
    ],
)
def test_a_fine_grid_finds_the_reported_rate(seed, guard, first_hop):
    scenario = threatened(seed, guard, first_hop, sizes=(3, 4, 6))
    design = solve(scenario, "worst-case")
    rate = summarise(scenario, design)["worst_case_secrecy_rate"]
    assert rate <= design.upper_bound < rate + 0.026
    assert 0.1 < rate == pytest.approx(grid_rate(scenario, design, 0.01, 200), abs=3e-3)


def rate_on_the_rows(model):
    """The worst-case rate if a table had no errors."""
    exact = [replace(threat, exact=True) for threat in threats(model.scenario)]
    leak = max(model.worst_place(threat)[1] for threat in exact)
    return secrecy_rate(model.scenario, model.receiver_sinr, leak)


@pytest.mark.parametrize(("seed", "guard", "first_hop"), [(8, True, False), (2, False, True)])
def test_a_rough_table_is_rated_below_what_a_fine_grid_finds_on_it(seed, guard, first_hop):
    scenario = threatened(seed, guard, first_hop, sizes=(3, 4, 6))
    design = solve(scenario, "worst-case")
    on_grid = grid_rate(scenario, design, 0.01, 200)
    assert rate_on_the_rows(design.model) == pytest.approx(on_grid, abs=3e-3)
    assert 1 < design.model.worst_case_secrecy_rate < on_grid - 0.01


@pytest.mark.parametrize("guard", [None, {"half_width_deg": 30, "nearest_m": 150}])
def test_forwarded_jamming_costs_power_and_helps_to_cancel_itself(guard):
    design = solve(PAPER, "worst-case")
    hop = {"jam_dbm": 36, "clear_m": 70, "loss_db": 10}
    scenario = PAPER.with_values({"first_hop": hop, "guard": guard})
    summary = summarise(scenario, design)
    jamming_mw = 10**3.6 * np.linalg.norm(design.W @ channel(PAPER, PAPER.receiver)) ** 2
    assert summary["power_mw"] == pytest.approx(1000 + jamming_mw, rel=1e-5)
    assert not summary["feasible"]
    rate = summary["worst_case_secrecy_rate"]
    assert 1 < rate == pytest.approx(grid_rate(scenario, design, 0.02, 200), abs=1e-3)


def test_no_place_inside_the_clear_radius_counts():
    """With a clear radius that takes in the relay, the nearest places are beyond `nearest_m`."""
    values = {"guard.nearest_m": 1, "first_hop": {"clear_m": 300, "loss_db": 100}}
    summary = rated(GUARDED.with_values(values | {"array.elements": 2}))
    assert 1 < summary["worst_case_secrecy_rate"] <= summary["upper_bound"]
    assert summary["nodes"][-1]["distance_m"] >= 220


def test_a_null_of_the_an_hides_no_spike():
    """The message's null is 0.001 degrees beside the AN's, so the grid shows no peak there."""

    def with_null(beam, angle_deg):
        null = channels(GUARDED, angle_deg, 10)[0]
        return beam - null * np.vdot(null, beam)

    source, receiver = (channel(GUARDED, node) for node in (GUARDED.source, GUARDED.receiver))
    W = np.outer(100 * with_null(receiver, 62.346), source.conj())
    an = with_null(10.0 * np.eye(6)[0], 62.345)[:, None]
    peak = Model(GUARDED, W, an).worst_angle(guard_sectors(GUARDED)[0])
    assert (peak.angle_deg, peak.sinr) == pytest.approx((62.345, 1000 / 64 / 0.1), rel=1e-3)


def test_the_edge_of_a_small_clear_radius_is_found_exactly():
    hop = {"clear_m": 1e-4, "loss_db": 100}
    scenario = GUARDED.with_values({"first_hop": hop, "source.distance_m": 93})
    peak = Model(scenario, np.zeros((6, 6)), np.ones((6, 1))).worst_angle(
        guard_sectors(scenario)[0]
    )
    assert peak.sinr == pytest.approx(1000 * 1e-10 * (10 / 1e-4) ** 2 / 0.1, rel=1e-4)


def test_a_fine_rough_table_is_rated_at_every_row_and_designed_on_few():
    angles_deg = np.linspace(0, 180, 18_001)
    gains = channels(PAPER, angles_deg, 10).conj()
    gains *= 1 + 0.01 * np.random.default_rng(0).normal(size=(18_001, 12)).view(complex)
    rough = Response.from_rows("rough", angles_deg, gains)
    scenario = PAPER.with_values({"array.response": rough, "source.angle_deg": 70})
    problem, beams, bound = worst_case(scenario)
    design = Design(*problem.weights(beams))
    model = Model(scenario, design.W, design.an_weights)
    assert rate_on_the_rows(model) == pytest.approx(grid_rate(scenario, design, 0.002), abs=1e-3)
    assert bound - 0.05 < secrecy_rate(scenario, model.receiver_sinr, model.worst_sinr)
    assert model.worst_case_secrecy_rate < rate_on_the_rows(model)
    assert len(problem.membership) < 200  # of the 2,400 rows in the sectors


def test_robustness_pays_under_element_errors():
    errors = np.random.default_rng(0).normal(size=(20, 6, 2)) * [0.035, np.radians(3)]
    design = solve(GUARDED, "worst-case")
    rates = [
        Model(GUARDED, gains * design.W, gains * design.an_weights).worst_case_secrecy_rate
        for gains in np.exp(errors.view(complex))
    ]
    assert min(rates) > 1.75  # the very best design falls to about 1.4


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"receiver.angle_deg": 10}, [(25, 335)]),
        ({"array.positions_wavelengths": [[n, n % 2] for n in range(6)]}, [(105, 435)]),
        ({"array.positions_wavelengths": [[n, n] for n in range(6)]}, [(15, 75), (105, 345)]),
        ({"array.response": table(np.arange(-80.0, 151))}, [(-75, 75), (105, 150)]),
        ({"array.response": table(np.arange(360.0))}, [(-75, 75), (105, 255)]),
        ({"array.response": table(np.r_[-70, 30.0:151])}, [(30, 75), (105, 150)]),
        ({"guard.axis_deg": 45}, [(15, 75), (105, 345)]),
        ({"guard.half_width_deg": 90}, []),
    ],
)
def test_the_sectors_are_all_that_is_known_and_not_guarded(values, expected):
    found = spans(GUARDED.with_values(values))
    assert len(found) == len(expected)
    assert np.allclose(np.mod(found, 360), np.mod(expected, 360))


def test_a_mirror_that_is_not_the_arrays_own_hides_nothing():
    summary = rated(GUARDED.with_values({"guard.axis_deg": 45}))
    assert summary["worst_case_secrecy_rate"] < 1e-3
    assert "leaving out guard.axis_deg" in summary["warnings"][0]


def test_a_zone_that_covers_every_direction_claims_no_secrecy():
    summary = rated(GUARDED.with_values({"guard.half_width_deg": 90}))
    assert "only the rate of the link" in summary["assumptions"][0]


def test_the_advice_for_a_baseline_can_work():
    assert "min_dbm" not in rated(GUARDED, "mrt")["warnings"][0]
    assert "Lower an_share" in rated(PAPER, "nsp(an_share=1)")["warnings"][0]


def test_too_many_lobes_are_refused_before_any_search():
    sparse = {"array.elements": 300, "array.spacing_wavelengths": 3.3}
    with pytest.raises(InputError, match="415 lobes of the array, and colluding can search 213"):
        solve(PAPER.with_values(sparse), "colluding")
    with pytest.raises(InputError, match=r"990 wavelengths, .* the limit is 128"):
        GUARDED.with_values(sparse | {"first_hop.clear_m": 9})
    with pytest.raises(InputError, match=r"3,000 wavelengths, .* the limit is 1,024"):
        GUARDED.with_values(sparse | {"array.spacing_wavelengths": 10})


def test_the_summary_says_what_must_stay_empty():
    text = dmrelay("solve", "guarded", "--scheme", "worst-case").stdout
    assert "75 to 105 degrees" in text
    assert "-105 to -75 degrees" in text
    partial = rated(GUARDED.with_values({"array.response": table(np.r_[-70, 30.0:151])}))
    assert partial["guard"]["unknown_deg"] == [[-210, 30]]
    assert "lacks -210 to 30 degrees" in " ".join(partial["assumptions"])


def test_a_grating_lobe_leaves_no_rate_and_is_named():
    summary = rated(GUARDED.with_values({"array.spacing_wavelengths": 2}))
    assert summary["worst_case_secrecy_rate"] == 0
    assert summary["guard"]["grating_lobes_deg"] == pytest.approx(
        [-60, 0, 60, 120, 180, 240], abs=0.1
    )
    assert "grating lobes" in summary["warnings"][0]
    assert rated(GUARDED)["guard"]["grating_lobes_deg"] == []


def test_the_guard_counts_only_in_the_worst_case():
    design = solve(PAPER)
    plain, guarded = (
        summarise(s, design) for s in (PAPER, PAPER.with_values({"guard": GUARDED.guard}))
    )
    for key in ("secrecy_rate", "ergodic_secrecy_rate"):
        assert guarded[key] == plain[key]
    assert guarded["colluding_secrecy_rate"] <= guarded["worst_case_secrecy_rate"] < 0.01
    assert guarded["nodes"][-1]["can_read"]
    assert not guarded["secret"]


def test_the_colluding_scheme_keeps_the_guard_zone_too():
    summary = rated(PAPER.with_values({"guard": GUARDED.guard}), "colluding")
    assert 2 < summary["colluding_secrecy_rate"] > summary["upper_bound"] - 2e-3


def test_every_rate_counts_the_first_slot_and_colluders_cancel_the_jamming():
    heard = rated(PAPER.with_values({"first_hop": {}}), "srm")
    assert [heard[key] for key in heard if key.endswith("secrecy_rate")] == [0] * 5
    assert "srm does not design against [first_hop]" in heard["warnings"][-1]
    jammed = rated(JAMMED, "slanr")
    assert jammed["worst_case_secrecy_rate"] > 1
    assert (jammed["colluding_secrecy_rate"], jammed["colluding_rate_is_exact"]) == (0, False)


def test_solve_says_what_hearing_the_source_would_cost():
    arguments = "solve", "paper", "--set", "power.source_dbm=16.8"
    rate = json.loads(dmrelay(*arguments, "--json").stdout)["secrecy_rate_if_source_heard"]
    heard = PAPER.with_values({"power.source_dbm": 16.8, "first_hop": {}})
    assert 0.1 < rate == pytest.approx(grid_rate(heard, solve(heard)), abs=1e-4)
    assert f"{rate:.2f} if the source is heard" in dmrelay(*arguments).stdout
    assert "if the source is heard" not in dmrelay(*arguments, "--set", "first_hop={}").stdout


def test_jamming_from_the_mirror_of_the_source_is_refused():
    with pytest.raises(InfeasibleError, match="cannot tell the source from the receiver"):
        solve(JAMMED.with_values({"source.angle_deg": -90}))


def test_a_sector_through_the_source_leaves_nothing():
    scenario = JAMMED.with_values({"eavesdropper.1.angle_deg": -68.123, "first_hop.loss_db": 100})
    design = solve(JAMMED)
    assert summarise(scenario, design)["worst_case_secrecy_rate"] == 0


def test_a_redesign_is_near_the_optimum_and_allows_for_movement():
    assert redesign(GUARDED, "worst-case").worst_case_secrecy_rate > 2.100 - 0.03
    bench = load_scenario("bench-4").with_values({"eavesdropper": [], "guard": GUARDED.guard})
    for movement_deg, least, most in ((0, 0, 0.6), (1, 0.7, 1)):
        ahead, beside = redesign(bench, "worst-case", movement_deg).sinr_at([90, 91])
        assert least < beside / ahead < most


def test_one_eavesdropper_cannot_cancel_the_jamming_but_two_can():
    design = solve(JAMMED, "worst-case")
    assert design.model.colluding_secrecy_rate == 0
    alone = Model(JAMMED.with_values({"eavesdropper.2": None}), design.W, design.an_weights)
    assert alone.colluding_secrecy_rate == alone.worst_case_secrecy_rate > 2


def noisy_table(scenario, step_deg, noise):
    angles_deg = np.arange(-2, 185.01, step_deg)
    gains = channels(scenario, angles_deg, 80).conj()
    errors = np.random.default_rng(0).normal(size=(*gains.shape, 2)).view(complex)[..., 0]
    response = Response.from_rows("noisy", angles_deg, gains * (1 + noise * errors))
    return scenario.with_values({"array.response": response})


def test_a_design_on_a_table_does_not_collapse_at_other_ranges():
    ideal = GUARDED.with_values({"source.angle_deg": 70})
    design = solve(noisy_table(ideal, 2, 0.007), "worst-case")
    assert Model(ideal, design.W, design.an_weights).worst_case_secrecy_rate > 1


def test_the_colluding_rate_allows_for_a_tables_noise():
    ideal = load_scenario("bench-4").with_values({"source.angle_deg": 70, "harvester": None})
    design = solve(noisy_table(ideal, 1, 0.02), "colluding")
    truth = Model(ideal, design.W, design.an_weights).colluding_secrecy_rate
    assert 1 < design.model.colluding_secrecy_rate < truth
