"""The loop in simulation."""

import csv
import gc
import resource
import weakref
from itertools import islice

import numpy as np
import pytest
from PIL import Image

import dmrelay
from dmrelay._design.coverage import READABLE_BER
from dmrelay._workflows.live.session import Session
from dmrelay._workflows.measuring.link import Link
from tests.support import ROOT
from tests.workflows.live.support import FOUR_ELEMENTS, after, lecture

STANDING = [{"angle_deg": angle_deg, "distance_m": 2} for angle_deg in (44, 136)]


@pytest.fixture
def link():
    with dmrelay.live(lecture()) as link:
        yield link


def wrong_pixels(turn, probe):
    return np.mean(np.asarray(turn.probes[probe].picture) != np.asarray(turn.probes[0].picture))


def test_the_beam_follows_a_receiver_that_sets_off_and_stops():
    with dmrelay.live(FOUR_ELEMENTS.with_values({"eavesdropper": STANDING})) as link:
        standing_db, losses_db = next(link).probes[0].sinr_db, []
        for angle_deg in (*range(91, 99), 98, 98):
            link.change({"receiver.angle_deg": angle_deg})
            turn = next(link)
            assert turn.tracked_deg == pytest.approx(angle_deg, abs=0.3)
            assert all(probe.ber > 10 * READABLE_BER for probe in turn.probes[1:])
            losses_db.append(standing_db - turn.probes[0].sinr_db)
    assert max(losses_db) < 2  # the null is wide enough for a start and a stop
    assert max(losses_db[2:8]) < 0.4  # steady movement is predicted


def test_the_null_lies_on_the_measured_channel_of_an_imperfect_array():
    with dmrelay.live(lecture(impairments__element_phases_deg=[0, 25, -20, -20, 25, 0])) as link:
        receiver = next(link).probes[0]
    assert receiver.sinr_db == pytest.approx(receiver.sinr_model_db, abs=0.5)


def test_after_a_pause_the_receiver_is_found_before_anything_is_sent(link):
    next(link)
    link.pause()
    link.change({"receiver.angle_deg": 110})
    assert next(link).probes[0].ber == 0


def test_a_harvester_is_not_fed_by_its_own_noise_and_may_be_an_eavesdropper():
    harvester = {"angle_deg": 10, "distance_m": 1500, "min_dbm": -22, "efficiency": 0.8}
    with dmrelay.live(lecture(eavesdropper=[], harvester=harvester | {"trusted": False})) as link:
        turn = next(link)
    assert turn.harvest_mw == pytest.approx(turn.model.harvest_mw, rel=0.2)
    assert turn.probe_secrecy_rate > 1  # it is None where no probe is an eavesdropper


def test_the_relay_learns_of_a_jump_only_from_the_soundings(link):
    next(link)
    link.change({"receiver.angle_deg": 110, "receiver.distance_m": 50})
    missed, found = next(link), next(link)
    assert missed.model.scenario.receiver.angle_deg == pytest.approx(90, abs=0.3)
    assert missed.probes[0].ber > 0.1
    assert (found.tracked_deg, found.tracked_m) == pytest.approx((110, 50), rel=0.02)
    assert found.probes[0].errors == 0


def test_what_is_measured_agrees_with_the_model(link):
    turn = next(link)
    assert [p.name for p in turn.probes] == [
        "receiver",
        "eavesdropper 1",
        "eavesdropper 2",
        "harvester",
    ]
    assert all(probe.bits >= 20_000 for probe in turn.probes)
    sinrs = [10 ** (probe.sinr_db / 10) for probe in turn.probes]
    rate = np.log2((1 + sinrs[0]) / (1 + max(sinrs[1:3]))) / 2
    assert turn.probe_secrecy_rate == pytest.approx(rate)
    assert turn.probe_secrecy_rate == pytest.approx(turn.secrecy_rate_model, abs=0.1)
    assert turn.harvest_mw == pytest.approx(turn.model.harvest_mw, rel=0.08)
    for probe, sinr in zip(turn.probes, sinrs, strict=True):
        assert probe.ber == pytest.approx(
            turn.model.scenario.waveform.constellation.ber(sinr), abs=0.05
        )


@pytest.mark.parametrize(
    "scenario",
    [
        dmrelay.load_scenario("paper").with_values({"first_hop.loss_db": 8}),
        lecture(receiver__angle_deg=5, harvester=None),
    ],
)
def test_the_secrecy_rate_is_the_lowest_over_all_that_the_scenario_declares(scenario):
    with dmrelay.live(scenario) as link:
        state = Session(link).state()
    worst_case = state["worst_case_secrecy_rate_model"]
    assert worst_case - 0.15 < state["secrecy_rate"] <= worst_case
    assert state["probe_secrecy_rate"] > worst_case + 0.5


def test_a_missed_receiver_leaves_no_rate_even_where_no_probe_listens():
    with dmrelay.live(lecture(eavesdropper=[])) as link:
        assert next(link).secrecy_rate > 4
        link.change({"receiver.angle_deg": 110})
        assert next(link).secrecy_rate < 0.5


def test_whoever_can_read_is_named_with_or_without_a_probe(link):
    assert next(link).readers == []
    link.change({"harvester.angle_deg": 90})
    assert next(link).readers == ["harvester"]
    link.artificial_noise = False
    assert {"harvester", "unlisted eavesdropper"} <= set(next(link).readers)


def test_a_standing_receiver_keeps_its_design_and_gets_fresh_bits_and_an(link, monkeypatch):
    frames, waveform = [], Link.waveform

    def record(self, bits):
        sent = waveform(self, bits)
        frames.append((bits, self.layout.blocks(sent[:: self.layout.samples_per_symbol])[:, 2:-1]))
        return sent

    first = next(link)
    monkeypatch.setattr(Link, "waveform", record)
    link._picture._bits[:] = 0
    assert after(link, 2).model is first.model
    (bits, frame), (later_bits, later_frame) = frames
    assert np.mean(bits != later_bits) == pytest.approx(0.5, abs=0.03)
    assert abs(np.vdot(frame, later_frame)) < 0.1 * np.vdot(frame, frame).real  # most of it is AN


def test_a_probe_that_hears_too_well_keeps_the_message_stopped_while_the_receiver_walks():
    # The first element is all that works, which the design cannot know.
    with dmrelay.live(
        lecture(impairments__element_gains_db=[0, *[-60] * 5], harvester=None)
    ) as link:
        link.walking = True
        assert all("would hear as well" in turn.stopped for turn in islice(link, 3))


def test_an_eavesdroppers_picture_clears_without_the_an(link):
    assert wrong_pixels(after(link, 4), 2) > 0.8
    link.artificial_noise = False
    turn = after(link, 4)
    assert turn.stopped is None
    assert wrong_pixels(turn, 2) < 0.05


def test_a_new_eavesdropper_starts_with_no_picture(link):
    first, second = link.scenario.eavesdroppers
    assert np.asarray(after(link, 4).probes[2].picture).any()
    link.change({"eavesdropper": [first]})
    link.change({"eavesdropper": [first, second]})
    assert not np.asarray(link.probes[2].picture).any()
    assert np.asarray(link.probes[0].picture).any()


def test_the_message_stops_while_the_receiver_is_lost(link):
    link.change({"receiver.distance_m": 1e5})
    turn = after(link, 2)
    assert "receiver is lost" in turn.stopped
    assert [(p.locked, p.ber) for p in turn.probes[:2]] == [(False, None), (True, None)]
    assert turn.secrecy_rate is None
    link.change({"receiver.distance_m": 70, "receiver.angle_deg": 80})
    assert after(link, 2).probes[0].ber == 0


def test_nothing_of_the_message_leaves_while_no_rate_remains(link, monkeypatch):
    next(link)
    link.change({"eavesdropper.1.angle_deg": 90})
    waveforms, bench = [], link._probes.bench
    play, layout = bench.play, bench.facts.layout
    monkeypatch.setattr(bench, "play", lambda sent, to: waveforms.append(sent) or play(sent, to))
    turn = next(link)
    assert "No secrecy rate remains" in turn.stopped
    assert turn.tracked_deg == pytest.approx(90, abs=0.3)
    blocks = np.abs(layout.blocks(waveforms[0][:: layout.samples_per_symbol]))
    assert blocks[:, 2:-1].max() < 1e-3 * blocks[:, 0].max()


def test_a_scheme_that_fails_on_the_way_only_stops_the_message():
    def narrow(scenario):
        return dmrelay.solve(scenario, "zf") if scenario.receiver.angle_deg < 95 else 1 / 0

    with dmrelay.live(lecture(guard=None), narrow) as link:
        link.change({"receiver.angle_deg": 100})
        assert "no design for this position" in next(link).stopped
        link.change({"receiver.angle_deg": 85})
        assert after(link, 2).probes[0].ber == 0


@pytest.mark.parametrize(
    ("values", "cause"),
    [({"power.relay_dbm": 0}, "harvester.min_dbm"), ({"array.elements": 1}, "2 or more")],
)
def test_an_impossible_change_keeps_the_last_design(link, values, cause):
    before = next(link)
    with pytest.raises(dmrelay.InputError, match=cause):
        link.change(values)
    assert link.scenario == lecture()
    assert next(link).model is before.model


def test_the_array_can_change_while_the_receiver_walks(link):
    link.walking = True
    assert after(link, 3).tracked_deg == pytest.approx(93, abs=0.3)
    link.change({"array.elements": 8})
    turn = next(link)
    assert (len(turn.model.W), turn.probes[0].ber) == (8, 0)
    assert turn.tracked_deg == pytest.approx(94, abs=0.3)


def test_an_array_with_no_relay_has_no_factor_of_a_half():
    with dmrelay.live("no-relay") as link:
        session = Session(link)
        turn = next(link)
    receiver, *others = (10 ** (probe.sinr_db / 10) for probe in turn.probes[:3])
    assert turn.probe_secrecy_rate == pytest.approx(np.log2((1 + receiver) / (1 + max(others))))
    assert turn.secrecy_rate == pytest.approx(turn.model.worst_case_secrecy_rate, abs=0.15)
    assert "source" not in [node["role"] for node in session.drawing()["nodes"]]


def test_a_receiver_that_splits_its_power_is_measured_for_both_uses():
    with dmrelay.live(lecture(harvester__split=0.9, harvester__min_dbm=-10)) as link:
        turn = next(link)
    receiver = 10 ** (turn.probes[0].sinr_db / 10)
    assert [probe.role for probe in turn.probes] == ["receiver", "eavesdropper", "eavesdropper"]
    assert receiver == pytest.approx(turn.model.receiver_sinr, rel=0.1)
    assert turn.probes[0].sinr_db == pytest.approx(turn.probes[0].sinr_model_db, abs=0.4)
    assert turn.harvest_mw == pytest.approx(turn.model.harvest_mw, rel=0.05)
    assert turn.tracked_m == pytest.approx(70, rel=0.02)
    assert turn.readers == []


def test_an_eavesdropper_with_four_antennas_gains_6_db_over_its_own_noise():
    place = {"angle_deg": 60, "distance_m": 200}
    with dmrelay.live(
        lecture(guard=None, eavesdropper=[place, place | {"antennas": 4}]), "mrt"
    ) as link:
        one, four = next(link).probes[1:3]
    assert four.sinr_db - one.sinr_db == pytest.approx(6, abs=0.4)
    assert four.sinr_db == pytest.approx(four.sinr_model_db, abs=0.3)


def test_turns_leave_nothing_behind(link):
    link.walking = True
    turn = next(link)
    old = [weakref.ref(part) for part in (turn, turn.model, turn.probes[0].picture)]
    del turn
    after(link, 4)
    gc.collect()
    assert [part() for part in old] == [None] * 3


def test_the_log_has_a_row_for_each_turn_and_is_never_overwritten(tmp_path):
    with dmrelay.live(lecture(), out=tmp_path / "day") as link:
        turns = list(islice(link, 3))
        rows = list(csv.DictReader((tmp_path / "day/live.csv").read_text().splitlines()))
    assert [(row["frame"], row["origin"]) for row in rows] == [(n, "simulation") for n in "123"]
    assert [float(row["secrecy_rate"]) for row in rows] == [turn.secrecy_rate for turn in turns]
    assert float(rows[0]["eavesdropper_sinr_db"]) == max(p.sinr_db for p in turns[0].probes[1:3])
    with pytest.raises(dmrelay.InputError, match="earlier run"), dmrelay.live(out=tmp_path / "day"):
        pass


def test_the_log_keeps_the_columns_of_its_version(tmp_path):
    with dmrelay.live(lecture(), out=tmp_path) as link:
        next(link)
    stored = next(csv.DictReader((ROOT / "tests/fixtures/v4/live.csv").read_text().splitlines()))
    written = next(csv.DictReader((tmp_path / "live.csv").read_text().splitlines()))
    assert list(written) == list(stored)
    assert written["format_version"] == stored["format_version"]


def test_a_full_disk_leaves_only_whole_rows(tmp_path):
    with dmrelay.live(lecture(), out=tmp_path) as link:
        next(link)
        whole = (tmp_path / "live.csv").read_bytes()
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(whole) + 50, limits[1]))
        try:
            with pytest.raises(dmrelay.DeviceError, match="free space"):
                next(link)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (tmp_path / "live.csv").read_bytes() == whole


@pytest.mark.parametrize(
    ("mode", "colour", "name", "decoded"),
    [
        ("RGB", (255, 0, 0), "a.jpg", (255, 0, 0)),
        ("RGBA", (0, 0, 0, 0), "a.png", (255, 255, 255)),
        ("I;16", 100, "a.png", (0, 0, 0)),
    ],
)
def test_a_users_picture_arrives(tmp_path, mode, colour, name, decoded):
    Image.new(mode, (300, 200), colour).save(tmp_path / name)
    with dmrelay.live(lecture(), picture=tmp_path / name) as link:
        copy = after(link, 4).probes[0].picture.convert("RGB")
    assert max(copy.getcolors())[1] == decoded


def test_a_large_picture_is_never_converted_at_its_full_size(tmp_path, monkeypatch):
    Image.new("1", (7900, 7900), 1).save(tmp_path / "a.png")
    widths, convert = [], Image.Image.convert

    def watched(picture, *arguments):
        widths.append(picture.width)
        return convert(picture, *arguments)

    monkeypatch.setattr(Image.Image, "convert", watched)
    with dmrelay.live(lecture(), picture=tmp_path / "a.png"):
        assert 0 < max(widths) < 2000


def test_a_file_that_is_no_picture_is_refused(tmp_path):
    (tmp_path / "a.png").write_text("hello")
    with (
        pytest.raises(dmrelay.InputError, match="not a picture"),
        dmrelay.live(picture=tmp_path / "a.png"),
    ):
        pass
