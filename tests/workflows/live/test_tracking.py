"""The tracker, the turn onto the measured channel, and the watch for drift, without any frames."""

import numpy as np
import pytest

import dmrelay
from dmrelay import channel, channels
from dmrelay._scenario.places import Place
from dmrelay._workflows.live.drift import DriftWatch
from dmrelay._workflows.live.moving import moved, with_fixed_scale
from dmrelay._workflows.live.steering import onto_channel
from dmrelay._workflows.live.tracker import Tracker

PAPER = dmrelay.load_scenario("paper")
SQUARE = [[0, 0], [0.4, 0], [0, 0.4], [0.4, 0.4]]


def heard(scenario, angle_deg, distance_m=80):
    """With the phase that every frame adds."""
    return channels(scenario, angle_deg, distance_m)[0] * np.exp(1j * angle_deg)


def reading(angle_deg, h, name="probe"):
    return dmrelay.ProbeReading(name, "eavesdropper", False, angle_deg, 80, None, channel=h)


@pytest.mark.parametrize(
    ("values", "true_deg", "found_deg"),
    [
        ({}, 63.3, 63.3),
        ({}, -120, 120),
        ({"receiver.angle_deg": -90}, -120, -120),
        ({"array.elements": 4, "array.positions_wavelengths": SQUARE}, -120, -120),
        ({"array.spacing_wavelengths": 1.5}, 95, 95),  # and not one of its grating lobes
    ],
)
def test_the_angle_and_the_distance_come_from_the_channel(values, true_deg, found_deg):
    scenario = PAPER.with_values(values)
    tracker = Tracker(scenario)
    tracker.update(heard(scenario, true_deg, 33))
    assert tracker.place.angle_deg == pytest.approx(found_deg, abs=0.03)
    assert tracker.place.distance_m == pytest.approx(33)


@pytest.mark.parametrize(
    ("path_deg", "next_deg"), [((80, 81, 82), 83), ((80, 80, 110), 110), ((80, 82, 81), 81)]
)
def test_steady_movement_is_carried_on_and_a_jump_is_not(path_deg, next_deg):
    tracker = Tracker(PAPER)
    for angle_deg in path_deg:
        tracker.update(heard(PAPER, angle_deg))
    predicted, true = tracker.predict(), heard(PAPER, next_deg)
    assert predicted.place.angle_deg == pytest.approx(next_deg)
    assert abs(np.vdot(predicted.channel, true)) == pytest.approx(np.vdot(true, true).real)


def test_a_receiver_that_jumps_from_one_end_of_the_line_to_the_other_is_found():
    tracker = Tracker(PAPER)
    noise = 1e-4 * np.random.default_rng(0).standard_normal((3, 12)).view(complex)
    for angle_deg, error in zip((175, 5, 175), noise, strict=True):
        tracker.update(heard(PAPER, angle_deg) + error)
        assert tracker.place.angle_deg == pytest.approx(angle_deg, abs=1)


@pytest.mark.parametrize("standing_deg", [(40,), (40, 140), (5, 40)])
def test_standing_probes_take_out_an_error_in_the_spacing(standing_deg):
    real = PAPER.with_values({"array.spacing_wavelengths": 0.54})
    references = [reading(angle_deg, heard(real, angle_deg)) for angle_deg in (90, *standing_deg)]
    for true_deg in (60, 120):
        assert abs(Tracker(PAPER).angle_deg(heard(real, true_deg)) - true_deg) > 2.5
        found_deg = Tracker(PAPER, references).angle_deg(heard(real, true_deg))
        assert found_deg == pytest.approx(true_deg, abs=0.25)


def test_moving_the_receiver_on_a_measured_array_leaves_the_other_channels(tmp_path):
    angles_deg = np.arange(-180, 181.0)
    gains = channels(PAPER.with_values({"array.pattern": "patch"}), angles_deg, 10).conj()
    np.savetxt(tmp_path / "a.csv", np.c_[angles_deg, gains.view(float)], delimiter=",")
    scenario = PAPER.with_values({"array.response": str(tmp_path / "a.csv")})
    elsewhere = moved(with_fixed_scale(scenario), Place(40, 50))
    assert channels(elsewhere, [40, 100], 50) == pytest.approx(channels(scenario, [40, 100], 50))


@pytest.mark.parametrize("element_dbm", [None, 23])
def test_the_null_of_the_an_moves_onto_the_measured_channel(element_dbm):
    scenario = PAPER.with_values({"power.element_dbm": element_dbm})
    design = dmrelay.solve(scenario, "zf")
    model, ideal = (
        dmrelay.Model(scenario, design.W, design.an_weights),
        channel(scenario, scenario.receiver),
    )
    measured = ideal * (1 + 0.4 * np.random.default_rng(1).standard_normal(12).view(complex))
    measured *= np.linalg.norm(ideal) / np.linalg.norm(measured)
    turned = onto_channel(model, measured)
    assert model.powers(measured).sinr(scenario.power.noise_mw) < 0.8 * model.receiver_sinr
    sent_mw = turned.element_powers.total_mw
    share = sent_mw.sum() / model.element_powers.total_mw.sum()
    assert share == pytest.approx(1) or sent_mw.max() == pytest.approx(scenario.power.element_mw)
    assert sent_mw.max() <= 1.000001 * (scenario.power.element_mw or np.inf)
    for part in ("message_mw", "an_mw"):
        now, designed = (
            getattr(m.powers(h[None]), part) for m, h in [(turned, measured), (model, ideal)]
        )
        assert now == pytest.approx(share * designed, abs=1e-9)


def test_drift_is_told_from_a_probe_that_was_moved():
    def standing(angles_deg, drift):
        named = enumerate(angles_deg)
        return [reading(at, heard(PAPER, at) * drift, f"probe {n}") for n, at in named]

    def warning(drift_deg, standing_deg):
        watch = DriftWatch(standing((40, 140), 1))
        drift = np.exp(1j * np.radians(drift_deg) * np.arange(6))
        for _ in range(30):
            watch.update(standing(standing_deg, drift))
        tracker = Tracker(PAPER)
        tracker.update(heard(PAPER, 90) * drift)
        return watch.warning(tracker)

    assert warning(0, (40, 140)) is None
    assert warning(0, (55, 140)) is None
    assert "by 30 degrees of phase. That shifts the tracked angle by about +1.9" in warning(
        6, (40, 140)
    )
    assert "unless probe 0 was moved" in warning(0, (55,))
    assert "cannot be told from movement" in warning(0, ())
