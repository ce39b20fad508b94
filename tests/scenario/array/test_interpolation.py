import numpy as np
import pytest

from dmrelay import InputError, Model, Response, load_scenario, solve
from dmrelay._files.schema import validate
from dmrelay._scenario.array.patterns import patch_amplitude
from dmrelay._scenario.scenario import Scenario

BETWEEN_DEG = np.linspace(0, 180, 2001)


def line(angles_deg, elements=6):
    places = np.arange(elements) - (elements - 1) / 2
    return np.exp(1j * np.pi * np.outer(np.cos(np.radians(angles_deg)), places))


def with_echoes(angles_deg):
    return line(angles_deg) + 0.5j * line(angles_deg + 70) + 0.3 * line(angles_deg - 130)


def table_of(step_deg, elements=6):
    rows_deg = np.arange(-90, 270.0, step_deg)
    return Response.from_rows("mine.csv", rows_deg, line(rows_deg, elements))


def true_error(table, truth):
    """As a share of the norm, after the common phase that fits best."""
    gains = table.at(BETWEEN_DEG)
    turned = gains * np.exp(1j * np.angle(np.vecdot(gains, truth)))[:, None]
    return np.linalg.norm(turned - truth, axis=1) / np.linalg.norm(gains, axis=1)


def test_six_elements_in_steps_of_five_degrees_are_as_good_as_exact():
    table = table_of(5)
    table.check_steps()
    assert true_error(table, line(BETWEEN_DEG)).max() < 1e-4  # straight lines leave 3e-2
    assert table.error_at(BETWEEN_DEG).max() < 1e-3


@pytest.mark.parametrize("gains_at", [line, with_echoes])
@pytest.mark.parametrize("step_deg", [2, 5, 8, 10])
@pytest.mark.parametrize("unevenness", [0, 0.45])
def test_the_stated_error_covers_the_true_one(gains_at, step_deg, unevenness):
    rng = np.random.default_rng(0)
    rows_deg = np.linspace(0, 180, round(180 / step_deg) + 1)
    rows_deg[1:-1] += unevenness * step_deg * rng.uniform(-1, 1, len(rows_deg) - 2)
    jumps = np.exp(2j * np.pi * rng.random((len(rows_deg), 1)))
    table = Response.from_rows("mine.csv", rows_deg, gains_at(rows_deg) * jumps)
    assert np.all(true_error(table, gains_at(BETWEEN_DEG)) <= table.error_at(BETWEEN_DEG))


def test_rows_that_nearly_coincide_do_not_magnify_their_noise():
    rows_deg = np.r_[0:181:2, 1e-4:180:2]
    noise = 1e-3 * np.random.default_rng(0).normal(size=(len(rows_deg), 12)).view(complex)
    table = Response.from_rows("mine.csv", rows_deg, line(rows_deg) + noise)
    assert true_error(table, line(BETWEEN_DEG)).max() < 5e-3
    assert 5e-4 < np.median(table.error_at(BETWEEN_DEG)) < 5e-3


def test_rows_of_zeros_behind_a_ground_plane_spoil_no_direction():
    rows_deg = np.arange(0, 360.0, 2)
    pattern = np.sin(np.radians(rows_deg)).clip(min=0)
    table = Response.from_rows("mine.csv", rows_deg, line(rows_deg) * pattern[:, None])
    table.check_steps()
    assert table.error_at(BETWEEN_DEG).max() < 0.01
    assert not table.at(np.array([271.0])).any()


@pytest.mark.parametrize(("elements", "step_deg", "needed_deg"), [(6, 15, 5), (32, 5, 1)])
def test_a_coarse_table_is_refused_with_a_step_that_works(elements, step_deg, needed_deg):
    scenario = load_scenario("paper").with_values({"array.elements": elements})
    with pytest.raises(InputError, match=f"mine.csv is too coarse.* steps of {needed_deg} deg"):
        scenario.with_values({"array.response": table_of(step_deg, elements)})
    scenario.with_values({"array.response": table_of(needed_deg, elements)})


def test_a_guard_zone_on_a_table_claims_no_more_than_the_true_array_gives():
    # A table knows no range, so the truth is the same plane waves in steps that leave no error.
    true = load_scenario("guarded").with_values({"array.response": table_of(0.25)})
    with pytest.raises(InputError, match="too coarse"):
        true.with_values({"array.response": table_of(15)})
    for step_deg in (5, 8):
        tabled = true.with_values({"array.response": table_of(step_deg)})
        design = solve(tabled, "worst-case")
        claimed, real = (
            Model(scenario, design.W, design.an_weights).worst_case_secrecy_rate
            for scenario in (tabled, true)
        )
        assert 1.9 < claimed <= real + 1e-3


def test_a_coarse_table_still_gives_its_own_rows():
    table = table_of(15)
    table.check_covers_span(60, 60)
    assert table.has_lone_row_at(-300)
    assert not table.has_lone_row_at(61)
    with pytest.raises(InputError, match="rows at 60 and 75"):
        table.check_covers_span(61, 61)


def test_one_faulty_row_is_allowed_for_and_is_not_called_coarse():
    rows_deg = np.arange(181.0)
    gains = line(rows_deg)
    gains[60] = line([100])
    table = Response.from_rows("mine.csv", rows_deg, gains)
    table.check_steps()
    near, far = table.error_at(np.array([60.5, 80.5]))
    assert near > 0.3
    assert far < 1e-6


def test_a_stored_scenario_with_a_coarse_table_still_opens(tmp_path, caplog):
    (tmp_path / "mine.csv").write_text(table_of(15).to_csv())
    content = load_scenario("paper").model_dump(by_alias=True)
    content["array"]["response"] = "mine.csv"
    assert validate(Scenario, content, "run.json", tmp_path, bridge_gaps=True).array.response
    assert "not to be trusted" in caplog.text


@pytest.mark.parametrize("seed", [12, 18])
def test_noise_on_the_rows_of_the_receiver_and_the_source_is_allowed_for(seed):
    def patches(step_deg, noise_db):
        rows_deg = np.arange(-90, 270.0, step_deg)
        noise = np.random.default_rng(seed).normal(size=(len(rows_deg), 12)).view(complex)
        gains = line(rows_deg) * patch_amplitude(rows_deg)[:, None]
        gains += noise * 10 ** (noise_db / 20) / np.sqrt(2)
        table = Response.from_rows("mine.csv", rows_deg, gains)
        values = {"array.response": table, "guard.nearest_m": 300, "harvester": None}
        return load_scenario("guarded").with_values(values)

    measured = patches(5, noise_db=-35)
    design = solve(measured, "worst-case")
    claimed, real = (
        Model(scenario, design.W, design.an_weights).worst_case_secrecy_rate
        for scenario in (measured, patches(0.25, noise_db=-300))
    )
    assert 0.5 < claimed <= real
