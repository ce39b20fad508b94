"""A file in a room: on a computed site, and on one that was surveyed with emulated radios."""

import json

import numpy as np
import pytest

import dmrelay
from dmrelay._model.channels import channel_of
from dmrelay._model.site import random_places
from dmrelay._scenario.places import Places
from dmrelay._scenario.site_table import SiteTable
from dmrelay._units import from_db
from dmrelay._workflows.send.room import restored_site
from dmrelay._workflows.send.transfer import Transfer
from tests.bench.hardware.rooms import assert_silent, emulated, errors_of, make_quick
from tests.support import ROOT
from tests.workflows.send.support import CONTENT, command, send

OFFICE = dmrelay.load_scenario("office").with_values({"array.elements": 4, "eavesdropper": []})
on_radios = pytest.mark.needs("libiio", "libad9361")


def share_that_hears_more(sent, gains):
    """Of these places, with no noise of their own, than the code was made for."""
    sinr = dmrelay.load_run(sent.folder).model.powers(gains.conj()).sinr(0.0)
    return np.mean(sinr > from_db(sent.listener_sinr_db))


def test_in_a_rectangular_room_new_places_bear_out_the_share(tmp_path):
    scenario = OFFICE.with_values({"guard.outage": 0.02})
    sent = send(tmp_path, CONTENT, scenario, eavesdropper_margin_db=0)
    assert sent.arrived
    assert sent.leakage_bound <= 1e-6
    assert sent.secret_rate > 2, "the Gaussian design would fill 64-QAM for the eavesdropper too"
    places = random_places(scenario, 5000, np.random.default_rng(1))
    apart_m = places.positions_m - Places.of([scenario.receiver.place]).positions_m
    gains = channel_of(scenario).gains(places[np.linalg.norm(apart_m, axis=1) > 0.5])
    assert 0.005 < share_that_hears_more(sent, gains) < sent.uncovered_share < 0.04


def test_on_a_traced_table_the_lead_names_the_share(tmp_path):
    (tmp_path / "note").write_text("at dawn")
    office = ROOT / "tests/fixtures/rooms/office.toml"
    result = command(tmp_path / "note", office, "--out", tmp_path / "out")
    assert (result.returncode, result.stderr) == (0, "")
    assert "against an unlisted eavesdropper, in all but 0.48 % of the room." in result.stdout
    stored = json.loads((tmp_path / "out/send.json").read_text())
    assert stored["uncovered_share"] == pytest.approx(0.0048, abs=1e-4)


def test_several_antennas_in_a_room_have_no_bound(tmp_path):
    with pytest.raises(dmrelay.InfeasibleError, match="one antenna"):
        send(tmp_path, b"x", OFFICE.with_values({"guard.antennas": 2}))


def test_an_element_in_a_fade_at_the_receiver_is_in_doubt_everywhere():
    def added_variance(receiver, calibration_db):
        gains = np.vstack([receiver, np.ones((12, 4))]).astype(complex)
        table = SiteTable("survey", gains, None, ("receiver", *[""] * 12), np.full(13, 1e-6))
        scenario = OFFICE.with_values(
            {"site": {"table": table}, "receiver": {}, "source": None, "guard": {}}
        )
        return restored_site(scenario, calibration_db).site.table.error_variance[1] - 1e-6

    assert added_variance([1, 1, 1, 1], [0, 0, 0, 0]) == pytest.approx(1e-6)
    assert added_variance([1, 1, 1, 0.01], [0, 0, 0, 0]) == pytest.approx(1e-2 / 4, rel=1e-3)
    assert added_variance([1, 1, 1, 1], [0, 0.1, 0, -0.1]) > 1e-4
    assert added_variance([1, 1, 1, 0.01], [0, 0, 0, 2]) > 1e-2 / 4, "the survey's own noise"
    for receiver, calibration_db in (
        ([1, 1, 1, 1], [0, 0.4, 0, 0]),
        ([1, 1, 1, 0.2], [0, 0, 0, 2]),
    ):
        with pytest.raises(dmrelay.InfeasibleError, match="the room has changed"):
            added_variance(receiver, calibration_db)


@pytest.fixture
def room(tmp_path, monkeypatch):
    make_quick(monkeypatch)
    with emulated("fmcomms5", tmp_path, scenario=OFFICE) as room:
        yield room


@on_radios
def test_a_survey_holds_after_a_restart_until_the_room_changes(room, tmp_path, monkeypatch):
    found = dmrelay.survey(OFFICE, bench=room.path, out=tmp_path / "room.csv", places=30)
    room.power_cycle()
    sent = send(tmp_path / "sent", CONTENT[:2000], found.scenario, bench=room.path)
    assert (sent.folder / "receiver.bin").read_bytes() == CONTENT[:2000]
    assert sent.leakage_bound <= 1e-6
    errors = errors_of(dmrelay.load_calibration(sent.folder / "calibration.json"))
    gains = room.true_gains_at(room.random_places(1000, 0)) / errors
    assert share_that_hears_more(sent, gains) < sent.uncovered_share < 0.2

    monkeypatch.delattr(Transfer, "carry")
    room.rearrange()
    with pytest.raises(dmrelay.InfeasibleError, match="the room has changed"):
        send(tmp_path / "changed", b"x", found.scenario, bench=room.path)
    assert_silent(room)


@on_radios
def test_a_computed_room_gives_no_bound_on_radios(room, tmp_path):
    with pytest.raises(dmrelay.InfeasibleError, match="dmrelay survey"):
        send(tmp_path / "out", b"x", OFFICE, bench=room.path)
    assert not any(radio.emissions for radio in room.radios.values())
