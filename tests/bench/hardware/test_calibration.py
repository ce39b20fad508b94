import json

import numpy as np
import pytest

from dmrelay import DeviceError, InputError, load_scenario
from dmrelay._bench.hardware.bench import calibrate
from dmrelay._bench.hardware.calibration import Calibration, load_calibration
from dmrelay._bench.hardware.sounding import ArraySounding, probe_place
from dmrelay._bench.hardware.wiring import check_order, fit_order
from dmrelay._workflows.measuring.benches import open_bench
from tests.bench.hardware.rooms import (
    assert_silent,
    edit,
    emulated,
    errors_of,
    hidden_errors,
    model_of,
    modelled,
    scenario_of,
    sweep,
)
from tests.support import ROOT

FIXTURE = ROOT / "tests/fixtures/v1/calibration.json"
on_radios = pytest.mark.needs("libiio", "libad9361")


@on_radios
@pytest.mark.parametrize("seed", [0, 2, 3])
@pytest.mark.parametrize("name", ["pluto", "fmcomms5", "cabled"])
def test_recovers_the_hidden_errors(name, seed, tmp_path):
    with (
        emulated(name, tmp_path, seed=seed) as room,
        open_bench(room.path, model_of(name)) as bench,
    ):
        gains, delays_samples = hidden_errors(room, scenario_of(name).array.elements)
    found = Calibration.model_validate(bench.metadata()["calibration"])
    missed = errors_of(found) / gains
    assert np.abs(np.degrees(np.angle(gains[1]))) > 10
    assert np.degrees(np.angle(missed)) == pytest.approx(0, abs=0.2)
    assert 20 * np.log10(np.abs(missed)) == pytest.approx(0, abs=0.03)
    assert found.delays_samples == pytest.approx(delays_samples, abs=0.01)
    assert np.ptp(delays_samples) < 0.6, "an FMComms5's chips must be in step"


@on_radios
@pytest.mark.parametrize("name", ["pluto", "fmcomms5", "cabled", "two-hops"])
def test_without_it_the_sweep_disagrees(name, tmp_path):
    with emulated(name, tmp_path) as room:
        run = sweep(name, room, "60,90", calibration="off")
    assert not run.verdict.agrees
    assert any("calibration" in reason for reason in run.verdict.reasons)
    assert run.facts["calibration"] is None


@on_radios
def test_a_saved_one_holds_until_something_changes(tmp_path):
    saved, model = tmp_path / "saved.json", model_of("pluto")
    with emulated("pluto", tmp_path) as room:
        calibrate(room.path, model.scenario).save(saved)
        run = sweep("pluto", room, "75,90", calibration=saved)
        assert run.verdict.agrees
        assert run.facts["calibration"] == json.loads(saved.read_text())

        changes = {"tx_gain_db": -12, "frequency_hz": 2.41e9, "sample_rate_hz": 6e6}
        original = room.path.read_text()
        for key, value in changes.items():
            edit(room.path, **{key: value})
            with pytest.raises(InputError, match=rf"saved.json: .*{key} was"):
                open_bench(room.path, model, calibration=saved).__enter__()
            room.path.write_text(original)
        # The settings are back, but the retunes drew new phases.
        with pytest.raises(InputError, match="no longer holds"):
            open_bench(room.path, model, calibration=saved).__enter__()
        assert_silent(room)
    with emulated("pluto", tmp_path, seed=2) as other, pytest.raises(InputError, match="serial"):
        open_bench(other.path, model, calibration=saved).__enter__()


@on_radios
def test_an_fmcomms5_loses_its_phase_between_runs_and_is_calibrated_again(tmp_path, caplog):
    saved, model = tmp_path / "saved.json", model_of("fmcomms5")
    with emulated("fmcomms5", tmp_path) as room:
        calibrate(room.path, model.scenario).save(saved)
        with open_bench(room.path, model, calibration=saved) as bench:
            errors = hidden_errors(room, 4)[0]
    assert "saved.json: the array is calibrated again" in caplog.text
    used = Calibration.model_validate(bench.metadata()["calibration"])
    assert errors_of(used) == pytest.approx(errors, rel=0.01)
    assert errors_of(load_calibration(saved)) != pytest.approx(errors, rel=0.1)


@on_radios
def test_a_positioner_that_turns_the_other_way_is_caught(tmp_path):
    with emulated("fmcomms5", tmp_path) as room:
        edit(room.path, direction=1, offset_deg=-90)
        with pytest.raises(DeviceError, match=r"reverse positioner\.direction"):
            calibrate(room.path, scenario_of("fmcomms5"))


def sounded(scenario, place, true_angle_deg, order):
    true, expected = modelled(scenario, true_angle_deg, place.angle_deg)
    errors = np.exp(1j * np.arange(4) ** 2)
    return ArraySounding(place, errors * true[order], expected, np.zeros(4), 0.0)


@pytest.mark.parametrize("spacing", [0.2, 0.5, 2.0])
@pytest.mark.parametrize("angle_deg", [0, 35, 90, 180, -70])
def test_the_order_is_told_from_any_angle(angle_deg, spacing):
    scenario = load_scenario().with_values(
        {"array.elements": 4, "array.spacing_wavelengths": spacing}
    )

    def check(order, reach=lambda asked_deg: asked_deg):
        def sound(place):
            return sounded(scenario, place, reach(place.angle_deg), order)

        first = sounded(scenario, probe_place(scenario, angle_deg), angle_deg, order)
        check_order(scenario, first, sound, lambda place: True)

    check([0, 1, 2, 3])
    check([0, 1, 2, 3], lambda asked_deg: asked_deg + 0.5)
    with pytest.raises(DeviceError, match="element 1 feeds antenna 2, element 2 feeds antenna 1"):
        check([0, 2, 1, 3])
    with pytest.raises(DeviceError, match="did not turn"):
        check([0, 1, 2, 3], lambda asked_deg: angle_deg)


def test_two_cables_of_eight_are_named_without_trying_every_order():
    scenario = load_scenario().with_values({"array.elements": 8})
    expected, order = modelled(scenario, *range(45, 136, 15)), (0, 1, 5, 3, 4, 2, 6, 7)
    errors = np.exp(1j * np.arange(8) ** 2)
    assert not fit_order(errors * expected, expected).swapped
    fit = fit_order(errors * expected[:, order], expected)
    assert (fit.swapped, fit.order) == (True, order)


def test_version_1_opens():
    calibration = load_calibration(FIXTURE)
    assert calibration.phases_deg == (0.0, 112.2553)
    assert calibration.holds_for.lo_hz == 2_448_375_000


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_survives_an_editor(encoding, tmp_path):
    path = tmp_path / "edited.json"
    path.write_text(FIXTURE.read_text(), encoding=encoding, newline="\r\n")
    assert load_calibration(path) == load_calibration(FIXTURE)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('"format_version": 1', '"format_version": 2', "newer dmrelay"),
        ("112.2553", "NaN", "phases_deg.2"),
        ("112.2553", "1, 2", "3 values for 2 elements"),
        ("112.2553", "[" * 100_000, "not valid JSON"),
    ],
    ids=["version", "nan", "length", "nesting"],
)
def test_a_damaged_file_is_refused(old, new, complaint, tmp_path):
    path = tmp_path / "damaged.json"
    path.write_text(FIXTURE.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"damaged.json: .*{complaint}"):
        load_calibration(path)
