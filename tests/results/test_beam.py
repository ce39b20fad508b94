"""What the summary says of the directions that decode."""

from dataclasses import replace

import pytest

from dmrelay import load_scenario, solve
from dmrelay._report.text import adaptation, beam_lines
from dmrelay._results.beam import measured_beam, modelled_beam
from tests.support import measure

DESIGN = solve(load_scenario())
NO_NODES = load_scenario().with_values({"eavesdropper": [], "harvester": None})


@pytest.mark.parametrize(
    ("angles_deg", "said"),
    [
        ("80:100:4", "): 13."),
        ("90:100:1", "): at least 9."),
        ("0:180:45", "): not resolved by steps this wide (only 90 degrees decodes)"),
        ("0:80:10", "): no measured angle lies in the beam"),
    ],
)
def test_a_sweep_that_misses_part_of_the_beam_says_so(tmp_path, angles_deg, said):
    width, others = beam_lines(
        measure(tmp_path, NO_NODES, DESIGN, angles_deg=angles_deg, bits=50_000)
    )
    assert said in width
    assert width.endswith("model: 13.5 degrees (85.8 to 99.2).")
    assert others.endswith(" angles: none; model, on this side of the array: none.")


def test_a_line_arrays_beam_is_found_at_its_mirror_image(tmp_path):
    mirrored = {"receiver.angle_deg": -90, "eavesdropper.1.angle_deg": -60}
    run = measure(tmp_path, load_scenario().with_values(mirrored), angles_deg="60, 84:102:2")
    assert measured_beam(run, modelled_beam(run)).main == pytest.approx((85.8, 99.2), abs=0.3)


@pytest.mark.usefixtures("short_frames")
def test_a_direction_apart_from_the_beam_is_named(tmp_path):
    scenario = load_scenario().with_values({"array.spacing_wavelengths": 1, "power.relay_dbm": 35})
    run = measure(tmp_path, scenario, angles_deg="0:8:4, 55, 90", bits=20_000)
    assert "decode, among 5 angles: 0 to 8 degrees;" in beam_lines(run)[1]


@pytest.mark.usefixtures("short_frames")
def test_an_adapted_run_claims_nothing_of_directions_that_were_not_sounded(tmp_path):
    run = measure(tmp_path, load_scenario("bench-4"), angles_deg="60:120:15", bits=1, adapt=True)
    others = beam_lines(run)[1]
    assert "among 5 angles" in others
    assert "model, which knows only 57 to 120 degrees" in others
    assert "Its row for the source was not sounded" in " ".join(adaptation(run))


def test_a_count_that_only_grazes_the_limit_does_not_lose_the_beam(tmp_path):
    run = measure(tmp_path, NO_NODES, DESIGN, angles_deg="84:90:2")

    def beam_with(errors):
        changed = [
            point.model_copy(update={"errors": errors}) if point.angle_deg == 86 else point
            for point in run.points
        ]
        return measured_beam(replace(run, points=changed), modelled_beam(run))

    assert beam_with(2020).main[0] < 85.95
    assert beam_with(3000).main[0] >= 86
