"""The loop in a rectangular room."""

import base64
import io

import numpy as np
import pytest
from PIL import Image

import dmrelay
from dmrelay._workflows.live.controls import Control
from dmrelay._workflows.live.session import Session
from tests.support import ROOT
from tests.workflows.live.support import after


@pytest.fixture
def link():
    with dmrelay.live("office") as link:
        yield link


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
    assert drawn["walls_m"] == [-3.5, -1, 4.5, 5]
    mask = np.asarray(Image.open(io.BytesIO(base64.b64decode(drawn["readable"].split(",")[1]))))
    rows, columns = np.nonzero(mask)
    x_m, y_m = 8 * columns / mask.shape[1] - 3.5, 5 - 6 * rows / mask.shape[0]
    assert np.median(np.degrees(np.arctan2(y_m, x_m))[y_m > 1.5]) == pytest.approx(83, abs=5)


def test_new_eavesdroppers_stand_inside_the_walls(link):
    link.change({"receiver.position_m": [1, 4.8]})
    session = Session(link)
    for _ in range(4):
        session.apply(Control(add_eavesdropper=True))
    assert len(link.scenario.eavesdroppers) >= 5


@pytest.mark.parametrize(
    ("scenario", "bench"), [(ROOT / "tests/fixtures/rooms/office.toml", None), ("office", "b.toml")]
)
def test_a_table_of_places_and_a_room_on_radios_are_refused(scenario, bench):
    with (
        pytest.raises(dmrelay.InputError, match="simulation of a rectangular"),
        dmrelay.live(scenario, bench=bench),
    ):
        pass
