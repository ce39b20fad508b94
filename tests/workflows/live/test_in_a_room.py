"""The loop in a rectangular room, and on a site's table."""

import base64
import io

import numpy as np
import pytest
from PIL import Image

import dmrelay
from dmrelay._scenario.site_table import SiteTable
from dmrelay._workflows.live.controls import Control, Move
from dmrelay._workflows.live.session import Session
from tests.support import ROOT
from tests.workflows.live.support import after

TRACED = dmrelay.load_scenario(ROOT / "tests/fixtures/rooms/office.toml")
TABLE = TRACED.site.table


@pytest.fixture
def link():
    with dmrelay.live("office") as link:
        yield link


def picture_of(data_url):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(data_url.split(",")[1]))))


def test_an_eavesdropper_in_the_beam_hears_noise_though_the_relay_does_not_design_for_it(link):
    first = next(link)
    for y_m in (0.5, 1, 1.5, 3.3, 4, 4.5):
        link.change({"eavesdropper.1.position_m": [0.12 * y_m, y_m]})
        turn = next(link)
        assert turn.model.W is first.model.W
        assert turn.probes[0].ber < 1e-3
        assert turn.probes[1].ber > 0.4
        assert turn.secrecy_rate > 1.5
    link.artificial_noise = False
    assert next(link).probes[1].ber < 0.1


def test_an_eavesdropper_at_the_receivers_own_place_stops_the_message(link):
    link.change({"eavesdropper.1.position_m": link.scenario.receiver.position_m})
    assert "No secrecy rate remains" in next(link).stopped
    link.change({"power.relay_dbm": 1})  # a new design, which has to be silence
    link.change({"eavesdropper.1.position_m": [2, 2]})
    assert next(link).secrecy_rate > 1.5


def test_the_message_waits_until_the_receiver_stands_still(link):
    next(link)
    for x_m in (0.301, 0.4, 0.5):
        link.change({"receiver.position_m": [x_m, 2.5]})
        turn = next(link)
        assert "stand still" in turn.stopped
        assert not turn.model.W.any()
    turn = after(link, 3)
    assert turn.model.scenario.receiver.place == link.scenario.receiver.place
    assert turn.probes[0].sinr_db == pytest.approx(turn.probes[0].sinr_model_db, abs=0.5)


def test_the_map_shows_the_room_as_it_lies(link):
    link.artificial_noise = False
    session = Session(link)
    drawn = session.drawing()["map"]
    assert drawn["floor_m"] == [-3.5, -1, 4.5, 5]
    mask = picture_of(drawn["readable"])
    rows, columns = np.nonzero(mask)
    x_m, y_m = 8 * columns / mask.shape[1] - 3.5, 5 - 6 * rows / mask.shape[0]
    assert np.median(np.degrees(np.arctan2(y_m, x_m))[y_m > 1.5]) == pytest.approx(83, abs=5)


def test_new_eavesdroppers_stand_inside_the_walls(link):
    link.change({"receiver.position_m": [1, 4.8]})
    session = Session(link)
    for _ in range(4):
        session.apply(Control(add_eavesdropper=True))
    assert len(link.scenario.eavesdroppers) >= 5


def test_the_message_is_turned_down_as_far_as_the_receiver_can_spare(link):
    solved = dmrelay.solve("office", "worst-case").model
    sent = next(link).model
    assert link.turned_down
    assert sent.worst_sinr < 0.2 < 10 < solved.worst_sinr
    link.scheme = "nsp"
    assert not link.turned_down


def test_on_a_table_a_dragged_node_lands_on_the_nearest_row():
    with dmrelay.live(TRACED) as link:
        session = Session(link)
        session.apply(Control(add_eavesdropper=True))
        for name in ("eavesdropper 1", "receiver"):
            distance_m = 3 if name == "receiver" else 1.5
            session.apply(Control(move=Move(node=name, angle_deg=90, distance_m=distance_m)))
            [node] = [each.node for each in link.scenario.nodes if each.name == name]
            apart_m = np.linalg.norm(TABLE.positions_m - [0, distance_m], axis=1)
            assert node.place.row == apart_m.argmin()
        assert "stand still" in next(link).stopped
        turn = after(link, 3)
        assert turn.model.scenario.receiver.place == link.scenario.receiver.place
        assert turn.probes[0].ber < 1e-3
        assert turn.probes[1].ber > 0.25
        link.walking = True
        assert after(link, 8).tracked_deg > turn.tracked_deg + 3


def test_a_tables_map_shows_at_each_row_what_can_be_read_there():
    with dmrelay.live(TRACED.with_values({"guard": None, "power.relay_dbm": -20}), "mrt") as link:
        session = Session(link)
        sinrs = next(link).model.sent.powers(TABLE.gains).sinr(TRACED.power.noise_mw)
    drawn = session.drawing()["map"]
    mask = picture_of(drawn["readable"])
    left_m, bottom_m, right_m, top_m = drawn["floor_m"]
    x_m, y_m = TABLE.positions_m.T
    columns = (x_m - left_m) / (right_m - left_m) * mask.shape[1]
    rows = (top_m - y_m) / (top_m - bottom_m) * mask.shape[0]
    readable = sinrs > 5.41  # a BER of 1 %
    assert 0.2 < readable.mean() < 0.8
    assert np.mean(mask[rows.astype(int), columns.astype(int)] == readable) > 0.9


def test_an_eavesdropper_keeps_its_named_row_when_another_is_removed():
    names = ["", "", "", "eavesdropper 1", "eavesdropper 2"] + [""] * (len(TABLE.gains) - 5)
    named = SiteTable("named", TABLE.gains, TABLE.positions_m, tuple(names))
    with dmrelay.live(TRACED.with_values({"site.table": named, "eavesdropper": [{}, {}]})) as link:
        Session(link).apply(Control(remove_eavesdropper=1))
        assert [node.place.row for node in link.scenario.eavesdroppers] == [4]


def test_a_survey_and_a_site_on_radios_are_refused_with_what_works():
    survey = SiteTable("survey", TABLE.gains[:20], names=("receiver",) + ("",) * 19)
    surveyed = TRACED.with_values({"site.table": survey, "source": None, "receiver": {}})
    for scenario, bench in [(surveyed, None), ("office", "b.toml")]:
        with (
            pytest.raises(dmrelay.InputError, match="table with x_m and y_m"),
            dmrelay.live(scenario, bench=bench),
        ):
            pass
