"""What `solve` says and draws on a site, in the near field, and with the other papers' keys."""

import json

import numpy as np
import pytest

from dmrelay import (
    InputError,
    Response,
    channels,
    load_scenario,
    plot_map,
    plot_patterns,
    solve,
    summarise,
)
from dmrelay._design.coverage import coverage_of
from dmrelay._design.design import SCHEMES
from dmrelay._report.coverage import lead
from dmrelay._report.style import new_figure
from dmrelay._scenario.site_table import SiteTable
from tests.support import ROOT, dmrelay

OFFICE = ROOT / "tests/fixtures/rooms/office.toml"
TRACED = load_scenario(OFFICE)
TRIANGLE = {"elements": 3, "positions_wavelengths": [[0, 0], [1, 0], [0.5, 0.4]]}


def drawn(scenario, design):
    axes = plot_map(scenario, design, new_figure().add_subplot())
    handles, labels = axes.get_legend_handles_labels()
    caveats = axes.get_legend().get_title().get_text().replace("\n", " ")
    return axes, dict(zip(labels, handles, strict=True)), caveats


def rates_at(gains, design):
    """Against a noiseless antenna, from the weights alone."""
    model = design.model
    return np.log2((1 + model.receiver_sinr) / (1 + model.powers(gains.conj()).sinr(0))) / 2


@pytest.mark.parametrize(
    ("values", "radius", "heights"),
    [
        ({}, "12.5 wavelengths", "is a cone"),
        ({"guard.nearest_m": 1}, "1 m or 12.5 wavelengths", "is a cone"),
        ({"array.frequency_hz": 2.45e9}, "1.53 m", "is a cone"),
        ({"array.frequency_hz": 2.45e9, "guard.nearest_m": 0.5}, "0.5 m", "is a cone"),
        (
            {"array": TRIANGLE},
            "2 wavelengths",
            "Only the array's plane",
        ),
    ],
)
def test_the_summary_and_the_map_say_what_must_stay_empty(values, radius, heights):
    scenario = load_scenario("guarded").with_values(values)
    design = solve(scenario, "nsp")
    said = " ".join(summarise(scenario, design)["assumptions"])
    assert f"within {radius} of the relay" in said
    caveats = drawn(scenario, design)[2]
    assert f"Keep {radius} around the relay empty" in caveats
    assert heights in said
    assert heights in caveats


def test_a_site_gives_its_uncovered_share():
    arguments = "solve", OFFICE, "--scheme", "nsp"
    share = json.loads(dmrelay(*arguments, "--json").stdout)["uncovered_share"]
    assert 0 < share < 0.01
    text = dmrelay(*arguments).stdout
    assert f"at most {np.ceil(1e4 * share) / 100:g} % of the room is not covered" in text
    assert "Someone who may try many places can find the uncovered ones" in text
    assert summarise("paper", solve("paper"))["uncovered_share"] is None


def test_the_map_of_a_table_marks_the_places_below_the_claim():
    scenario = TRACED.with_values({"guard.outage": 0.02})
    design = solve(scenario, "nsp")
    claim, table = design.model.worst_case_secrecy_rate, scenario.site.table
    below = rates_at(table.gains, design) < claim - 1e-6
    below[scenario.receiver.place.row] = False
    marked = drawn(scenario, design)[1][f"Not covered: under {claim:.2f}"].get_xydata()
    assert below.sum() > 30
    np.testing.assert_allclose(marked, table.positions_m[below, :2], atol=1e-9)


def test_the_map_of_a_rectangular_room_has_the_rate_at_each_pixel():
    scenario = load_scenario("office").with_values({"site.reflections": 1})
    design = solve(scenario, "nsp")
    axes = drawn(scenario, design)[0]
    assert axes.get_xlim() + axes.get_ylim() == (-3.5, 4.5, -1, 5)
    picture = axes.images[0].get_array().data
    row, column = np.unravel_index(picture.argmin(), picture.shape)
    position_m = [8 * (column + 0.5) / picture.shape[1] - 3.5, 6 * (row + 0.5) / len(picture) - 1]
    there = {"guard": None, "eavesdropper": [{"position_m": position_m, "antennas": 10**6}]}
    rate = summarise(scenario.with_values(there), design)["worst_case_secrecy_rate"]
    assert max(picture.min(), 0) == pytest.approx(rate, abs=1e-3)
    assert picture.min() < 0.5 * np.median(picture)


def test_a_survey_has_no_angles_and_is_drawn_by_row(tmp_path):
    gains = TRACED.site.table.gains[:200]
    table = SiteTable("survey", gains, names=("receiver", *[""] * 199))
    (tmp_path / "survey.csv").write_text(table.to_csv())
    (tmp_path / "s.toml").write_text(
        "array.elements = 6\nsite.table = 'survey.csv'\nguard = {}\nreceiver = {}\n"
        "power = {relay_dbm = 0, noise_dbm = -75}"
    )
    design = solve(tmp_path / "s.toml", "nsp")
    summary = summarise(tmp_path / "s.toml", design)
    assert [node["angle_deg"] for node in summary["nodes"]] == [None, None]
    assert "degrees" not in dmrelay("solve", tmp_path / "s.toml", "--scheme", "mrt").stdout
    rows, rates = drawn(tmp_path / "s.toml", design)[1]["One place"].get_data()
    assert rows.tolist() == list(range(2, 201))
    np.testing.assert_allclose(rates, 2 * rates_at(gains[1:], design), atol=1e-6)
    with pytest.raises(InputError, match="has no pattern"):
        plot_patterns(tmp_path / "s.toml", design, new_figure().add_subplot())


def test_several_antennas_in_a_room_void_the_claim():
    values = {"guard.antennas": 2}
    assert coverage_of(solve(TRACED.with_values(values), "nsp").model).voids == ["antennas"]
    free = solve(load_scenario("guarded").with_values(values), "nsp").model
    assert coverage_of(free).voids == []
    assert coverage_of(free, "probes and model").voids == ["antennas"]


def test_a_receiver_that_harvests_is_no_other_reader():
    harvester = {"split": 0.5, "min_dbm": 0, "efficiency": 0.8}
    design = solve(load_scenario("paper").with_values({"harvester": harvester}), "worst-case")
    assert "harvester" not in lead(coverage_of(design.model))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", ["no-relay", "site"])
def test_every_scheme_gives_a_rate_and_says_nothing_of_a_missing_source(name, scheme):
    if name == "site":
        spy = {"position_m": TRACED.site.table.positions_m[7, :2].tolist()}
        scenario = TRACED.with_values({"guard": None, "eavesdropper": [spy]})
    else:
        scenario = load_scenario(name)
    summary = summarise(scenario, solve(scenario, scheme))
    assert summary["secrecy_rate"] > 1
    assert summary["secrecy_rate_if_source_heard"] is None
    assert ("source" in " ".join(summary["assumptions"])) == (name == "site")


def said_of(scenario, scheme):
    summary = summarise(scenario, solve(scenario, scheme))
    return " ".join(summary["assumptions"]), " ".join(summary["warnings"])


def test_the_uncovered_share_comes_with_what_it_rests_on():
    said, _ = said_of(TRACED, "nsp")
    assert "unless weights of your own were fitted to all its places" in said
    assert "The table's places are taken as random samples of the room" in said


def test_a_rate_of_zero_is_not_said_to_cover_the_room():
    assert "not covered" not in said_of(TRACED, "mrt")[0]
    assert "not covered" not in drawn(TRACED, solve(TRACED, "mrt"))[2]


def test_an_eavesdropper_with_no_sector_is_covered_only_where_it_stands():
    said, _ = said_of(load_scenario("known-angles"), "srm")
    assert "at a listed eavesdropper's place" in said
    assert "sector" not in said


def test_the_remedies_are_those_that_reach_the_strongest_eavesdropper():
    _, warned = said_of(load_scenario("office").with_values({"site.reflections": 1}), "mrt")
    assert "guard.radius_m" in warned
    assert "wider angle" not in warned
    survey = SiteTable("survey", TRACED.site.table.gains[:50], names=("receiver", *[""] * 49))
    no_coordinates = {"site.table": survey, "source": None, "receiver": {}}
    _, warned = said_of(TRACED.with_values(no_coordinates), "mrt")
    assert "guard.outage" in warned
    assert "guard.radius_m" not in warned


def on_table(name, step_deg, noise):
    ideal = load_scenario(name).with_values({"source.angle_deg": 70})
    angles_deg = np.arange(0, 181, step_deg)
    gains = channels(ideal, angles_deg, distance_m=10).conj()
    gains *= 1 + noise * np.random.default_rng(0).standard_normal((len(gains), 12)).view(complex)
    return ideal.with_values({"array.response": Response.from_rows("table", angles_deg, gains)})


def test_a_noisy_table_is_named_as_the_cause_of_a_notable_shortfall():
    assert "A table with less noise" in said_of(on_table("paper", 1, 0.025), "worst-case")[1]
    assert not said_of(on_table("paper", 1, 0.002), "worst-case")[1]


def test_a_measured_table_covers_only_the_range_at_which_it_was_measured():
    scenario = on_table("guarded", 5, 0)
    sentence = "covers only the range at which it was measured"
    assert sentence in said_of(scenario, "nsp")[0]
    assert sentence in drawn(scenario, solve(scenario, "nsp"))[2]
