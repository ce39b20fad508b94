import numpy as np
import pytest

from dmrelay._errors import InputError
from dmrelay._files.schema import validate
from dmrelay._model.channels import channels
from dmrelay._scenario.array.response import Response
from dmrelay._scenario.scenario import Scenario, load_scenario

PAPER = load_scenario("paper")
ADAPTED = np.r_[-70, 0:181:2]


def table(angles_deg):
    return Response.from_rows("mine.csv", angles_deg, channels(PAPER, angles_deg, 10).conj())


@pytest.mark.parametrize(
    ("angles_deg", "spans_deg"),
    [
        (ADAPTED, [(-70, -70), (0, 180)]),
        (np.r_[0:61, 90, 120:181], [(0, 60), (90, 90), (120, 180)]),
        (np.r_[0:5, 40:45, 80:85, 120:125], [(0, 4), (40, 44), (80, 84), (120, 124)]),
        (np.r_[-70, 60, 90], [(-70, -70), (60, 90)]),
        (np.r_[0:90:10, 110:181:10], [(0, 80), (110, 180)]),
        (np.r_[0:90:10, 100:181:10], [(0, 180)]),
        (np.r_[0:60:15, 60:120:0.5, 120:181:15], [(0, 180)]),
        (np.r_[0:10:0.1, 16:26:0.1, 26], [(0, 26)]),
        (np.r_[30, 60, 61, 90, 120], [(30, 120)]),
        (np.r_[60, 120], [(60, 120)]),
        (np.r_[60], [(60, 60)]),
        (np.r_[0:100:5, 200:360:5], [(0, 95), (200, 360)]),
    ],
)
def test_a_hole_is_a_gap_and_a_coarse_table_has_none(angles_deg, spans_deg):
    assert list(table(angles_deg).spans_deg) == spans_deg


def test_an_eavesdropper_in_a_gap_is_refused():
    measured = PAPER.with_values({"array.response": table(ADAPTED)})
    with pytest.raises(InputError, match=r"-60 degrees is in a gap of .* covers -70 and 0 to 180"):
        measured.with_values({"eavesdropper.1.angle_deg": -60})
    with pytest.raises(InputError, match="-1 degrees is in a gap"):
        channels(measured, [10, -1], 10)
    assert "92 angles, -70 and 0 to 180 degrees" in measured.array.description


def test_a_range_is_refused_if_a_gap_lies_anywhere_in_it():
    response = table(np.r_[0:100:5, 200:360:5])
    response.check_covers_span(-160, 95)
    for span_deg in [(90, 200), (-270, -160), (-161, 0), (0, 360)]:
        with pytest.raises(InputError, match="gap"):
            response.check_covers_span(*span_deg)


def test_the_nearest_covered_angle_may_be_the_edge_of_a_gap():
    response = table(ADAPTED)
    assert response.covers([-70, 290, -60, -1, 1, 181]).tolist() == [1, 1, 0, 0, 1, 0]
    nearest_deg = [response.nearest_covered_deg(angle) for angle in (-60, -1, 1, 300, 200)]
    assert nearest_deg == [-70, 0, 1, 290, 180]


def test_a_stored_scenario_that_relied_on_a_gap_can_still_be_opened(tmp_path, caplog):
    (tmp_path / "mine.csv").write_text(table(ADAPTED).to_csv())
    content = PAPER.with_values({"eavesdropper.1.angle_deg": -60}).model_dump(by_alias=True)
    content["array"]["response"] = "mine.csv"
    stored = validate(Scenario, content, "run.json", tmp_path, bridge_gaps=True)
    assert stored.with_values({"power.relay_dbm": 20}).array.response.spans_deg == ((-70, 180),)
    assert "not to be trusted" in caplog.text
