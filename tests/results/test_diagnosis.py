"""Each cause is named with its size, and no other."""

import re

import numpy as np
import pytest

from dmrelay import load_scenario
from dmrelay._model.draws import ChannelDraw
from dmrelay._results.diagnosis import diagnose
from dmrelay._scenario.places import Places
from tests.support import measure

WORDS = {"pattern", "spacing", "reflections", "couple", "swapped", "silent", "off", "near"}


def said(name, values, seed=0, angles_deg=range(0, 181, 10)):
    scenario, rng = load_scenario(name), np.random.default_rng(seed)
    gains = ChannelDraw(scenario.with_values(values), seed).gains(
        Places.on_arc(angles_deg, scenario.probe_distance_m)
    )
    error = 0.002 * np.abs(gains).max()
    gains += error * rng.normal(size=(*gains.shape, 2)) @ [1, 1j] / np.sqrt(2)
    gains *= np.exp(2j * np.pi * rng.random((len(gains), 1)))
    found = diagnose(
        scenario,
        dict(zip(Places.on_arc(angles_deg, scenario.probe_distance_m), gains, strict=True)),
        error,
    )
    return " ".join([*found.silent, *found.sentences])


def causes(text):
    return WORDS & set(re.findall("[a-z]+", text))


@pytest.mark.parametrize("name", ["bench-2", "bench-4", "elements-16"])
@pytest.mark.parametrize(
    ("values", "cause", "size"),
    [
        ({}, set(), ""),
        ({"room.patch_exponent": 1.5}, {"pattern"}, r"falls by 18\.\d dB from 90"),
        ({"room.spacing_error_percent": 5}, {"spacing"}, r"5.0 % more .* 0.525 wavelengths"),
        ({"room.spacing_error_percent": -12}, {"spacing"}, "12.0 % less"),
        ({"room.coupling_db": -17}, {"couple"}, "about -17 dB"),
        ({"room.patch_exponent": 1.5, "room.spacing_error_percent": 5}, {"pattern", "spacing"}, ""),
    ],
)
def test_one_cause_is_not_taken_for_another(name, values, cause, size):
    text = said(name, values)
    assert causes(text) == cause
    assert re.search(size, text)


@pytest.mark.parametrize(
    ("name", "range_m"), [("bench-4", 0.3), ("paper", 0.5), ("paper", 2), ("elements-16", 2)]
)
def test_a_probe_that_is_too_near_is_not_taken_for_coupling_or_reflections(name, range_m):
    text = said(name, {"room.range_m": range_m})
    assert causes(text) == {"near"}
    wavelengths = float(re.search(r"about (\S+) wavelengths", text)[1])
    assert wavelengths == pytest.approx(range_m / 0.1224, rel=0.05)


@pytest.mark.parametrize("name", ["bench-2", "bench-4"])
def test_a_room_is_named_and_never_taken_for_swapped_cables(name):
    for seed in range(8):
        found = causes(said(name, {"room.preset": "office"}, seed))
        assert "reflections" in found
        assert not found & {"swapped", "silent"}


@pytest.mark.parametrize("angles_deg", [range(60, 121, 2), range(60, 121, 15), range(80, 101, 5)])
def test_two_elements_in_an_office_get_no_sizes(angles_deg):
    for seed in range(5):
        text = said("bench-2", {"room.preset": "office"}, seed, angles_deg)
        assert not re.search(r"\d %|-\d+ dB", text)
        assert "no cause and no size" in text or len(angles_deg) == 5


def test_an_exact_fit_gives_its_size_even_there():
    text = said("bench-2", {"room.spacing_error_percent": 5}, angles_deg=range(60, 121, 2))
    assert re.match(r"The spacing is (4\.9|5\.[01]) % more", text)


def test_among_echoes_the_spacing_has_an_error_bar_that_holds_the_truth():
    for seed in range(5):
        text = said("paper", {"room.preset": "chamber"}, seed)
        size, error = map(int, re.search(r"(\d+) % more.* give or take (\d+) %", text).groups())
        assert abs(size - 5) <= error <= 3


@pytest.mark.parametrize(
    ("name", "order"),
    [("bench-2", [1, 0]), ("bench-4", [0, 1, 3, 2]), ("paper", [0, 4, 2, 3, 1, 5])],
)
def test_a_swap_is_found_in_a_chamber_too(name, order):
    text = said(name, {"room.preset": "chamber", "impairments.element_order": order})
    assert causes(text) == {"swapped"}


def test_a_pattern_fails_the_verdict_even_where_the_sinr_hides_it(tmp_path):
    patches = load_scenario("bench-4").with_values({"room.patch_exponent": 1.5})
    run = measure(tmp_path, patches, angles_deg="60,62,90,115", bits=5000, scheme="worst-case")
    verdict = run.verdict
    assert verdict.disagreeing_angles_deg == []
    assert (verdict.agrees, verdict.chain_agrees, verdict.channel_agrees) == (False, True, False)
    assert "pattern" in verdict.reasons[0]
    assert "of the scenario's secrecy rate" in verdict.reasons[1]
    assert verdict.reasons[2].endswith("--angles 60,62,90,115 --bits 5000 --adapt")


@pytest.mark.parametrize(
    ("key", "error", "agrees"),
    [("phases_deg", 6, True), ("phases_deg", 25, False), ("gains_db", -3, False)],
)
def test_so_does_an_element_that_is_far_off(key, error, agrees, tmp_path):
    alone = {"eavesdropper": [], "harvester.min_dbm": -60}  # a plain beam hardly feels one element
    errors = {f"impairments.element_{key}": [error] + [0] * 15}
    scenario = load_scenario("elements-16").with_values(alone | errors)
    verdict = measure(tmp_path, scenario, angles_deg="90", bits=2000).verdict
    assert verdict.disagreeing_angles_deg == []
    assert (verdict.agrees, verdict.channel_agrees) == (agrees, agrees)
    assert agrees or verdict.reasons[0].startswith("Element 0 is off by")


@pytest.mark.parametrize("seed", range(12))
def test_swapped_cables_are_found_among_an_offices_echoes(seed):
    values = {"room.preset": "office", "impairments.element_order": [0, 2, 1, 3]}
    scenario, angles_deg = load_scenario("bench-4").with_values(values), range(0, 181, 10)
    gains = ChannelDraw(scenario, seed).gains(Places.on_arc(angles_deg, 2))
    found = diagnose(scenario, dict(zip(Places.on_arc(angles_deg, 2), gains, strict=True)), 1e-4)
    assert "element 1 feeds antenna 2" in found.sentences[0]


def test_an_element_that_fails_the_verdict_is_named_before_many_smaller_errors():
    phases_deg = [8, -8] * 5 + [0] * 5 + [40]
    text = said("elements-16", {"impairments.element_phases_deg": phases_deg})
    assert text.startswith("Element 15 is off by")
