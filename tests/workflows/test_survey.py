"""A room's survey, against the truth that the emulator hides."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

from dmrelay import DeviceError, InputError, channel, doctor, load_scenario, solve
from dmrelay._bench.drivers.ad936x import Ad936x
from dmrelay._bench.drivers.interface import TransientRadioError
from dmrelay._bench.hardware import carried as walk
from dmrelay._model.channels import likeness
from dmrelay._scenario.places import Places
from dmrelay._scenario.site_table import read_site_table
from dmrelay._workflows.measuring.benches import open_bench
from dmrelay._workflows.survey import survey
from tests.bench.hardware.rooms import assert_silent, emulated, errors_of, make_quick
from tests.support import dmrelay

pytestmark = pytest.mark.needs("libiio", "libad9361")
OFFICE = load_scenario("office").with_values({"array.elements": 4})


@pytest.fixture
def room(tmp_path, monkeypatch):
    make_quick(monkeypatch)
    with emulated("fmcomms5", tmp_path, scenario=OFFICE) as room:
        yield room


def surveyed(room, places=10, **options):
    return survey(
        OFFICE, bench=room.path, out=room.path.with_name("room.csv"), places=places, **options
    )


def test_each_row_is_the_channel_of_another_place_and_holds_after_a_restart(room):
    room.walk.pause_share = 0.4
    found = surveyed(room, 20)
    assert_silent(room)
    table, visited = read_site_table(found.table), Places.of(dict.fromkeys(room.walk.visited))
    scenario = load_scenario(found.scenario)
    design = solve(scenario, "worst-case")
    assert design.model.worst_case_secrecy_rate == pytest.approx(found.secrecy_rate)
    assert design.model.uncovered_share == found.uncovered_share < 0.3
    assert table.names[0] == "receiver"
    assert np.linalg.norm(table.gains[0]) == pytest.approx(
        np.linalg.norm(channel(OFFICE, OFFICE.receiver)), rel=1e-6
    )

    room.power_cycle()
    with open_bench(room.path, design.model) as bench:
        errors = errors_of(bench.metadata()["calibration"])
        alike = likeness(table.gains[1:, None], room.true_gains_at(visited) / errors)
    assert np.ptp(np.angle(errors)) > 0.3, "the restart gave new phases"
    assert np.abs(errors) == pytest.approx(1, abs=0.02)
    assert len(set(alike.argmax(axis=1))) == 20
    stated = 4 * table.error_variance[1:] / np.sum(np.abs(table.gains[1:]) ** 2, axis=1)
    missed = 1 - alike.max(axis=1)
    assert np.all(missed < 5 * stated + 1e-4), "each row's error is as large as it says"
    assert np.median(stated) < 1e-4


def test_a_drift_of_the_array_enters_the_rows_errors(room):
    def drift(state):
        room.element_phases_deg[1] = 0.5 * state.places

    table = read_site_table(surveyed(room, progress=drift).table)
    stated = 4 * table.error_variance / np.sum(np.abs(table.gains) ** 2, axis=1)
    share = abs(table.gains[0, 1]) ** 2 / np.sum(np.abs(table.gains[0]) ** 2)
    assert stated[-1] == pytest.approx(share * (1 - share) * np.radians(4.5) ** 2, rel=0.3)


def test_an_interrupted_survey_keeps_its_rows_and_is_never_overwritten(room, tmp_path):
    def interrupt(state):
        if state.places == 3:
            raise KeyboardInterrupt

    (tmp_path / "room.toml").write_text("mine")
    with pytest.raises(KeyboardInterrupt):
        surveyed(room, 200, progress=interrupt)
    assert_silent(room)
    with pytest.raises(InputError, match="exists already"):
        surveyed(room)
    assert len(read_site_table(tmp_path / "room.csv").gains) == 1 + 3
    assert (tmp_path / "room.toml").read_text() == "mine"


def test_a_probe_that_stands_still_gives_one_place(room, tmp_path, monkeypatch):
    monkeypatch.setattr(walk, "_MOST_STILL_FRAMES", 5)
    room.walk.pause_share = 1.0
    with pytest.raises(DeviceError, match="same channel in 5 frames"):
        surveyed(room)
    assert len(read_site_table(tmp_path / "room.csv").gains) == 1 + 1


def test_real_radios_wait_for_the_walker(room, monkeypatch, tmp_path):
    waits_s = []
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))  # for the locks on serial numbers
    monkeypatch.setattr("dmrelay._bench.drivers.interface.EMULATOR_MODEL", "no emulator")
    monkeypatch.setattr(walk, "time", SimpleNamespace(monotonic=float, sleep=waits_s.append))
    assert not surveyed(room).emulated
    assert waits_s == [0.3] * 9


def test_a_carried_probe_that_hears_nothing_stops_the_survey(room):
    room.probe_gains_db[-1] = -np.inf
    with pytest.raises(DeviceError, match=r"3 of 3 places.*hears no frame"):
        surveyed(room)


@pytest.mark.parametrize("captures", [1, 16], ids=["walks on", "stays"])
def test_a_place_that_overloads_the_probe_counts_as_uncovered(captures, room, monkeypatch, caplog):
    """A capture that succeeds once the probe has moved on says nothing of that place."""
    capture, wait = Ad936x.capture, walk.CarriedProbe._wait_for_a_move
    carried_uri = list(room.servers.values())[-1].uri
    left, moves = 0, 0

    def too_near_after_three_moves(*arguments):
        nonlocal left, moves
        wait(*arguments)
        moves += 1
        left = captures if moves == 3 else 0

    def overloaded(radio, *arguments):
        nonlocal left
        if left and radio.uri == carried_uri:
            left -= 1
            raise TransientRadioError("the receiver is overloaded.", "overload")
        return capture(radio, *arguments)

    monkeypatch.setattr(walk.CarriedProbe, "_wait_for_a_move", too_near_after_three_moves)
    monkeypatch.setattr(Ad936x, "capture", overloaded)
    found = surveyed(room)
    assert "counts as uncovered" in caplog.text
    assert read_site_table(found.table).names == ("receiver", *[""] * 3, "unheard", *[""] * 7)
    assert (found.places, found.unheard) == (10, 1)
    assert found.secrecy_rate > 1
    assert found.uncovered_share == pytest.approx(0.4128, abs=1e-4)  # Clopper-Pearson: 1 of 11
    assert solve(found.scenario, "worst-case").model.uncovered_share == found.uncovered_share


def test_the_surveys_own_scenario_sends_a_file_with_a_bound(room, tmp_path):
    (tmp_path / "secret").write_bytes(b"in the room")
    found = surveyed(room, 20)
    room.power_cycle()
    options = "--bench", room.path, "--bits", "2e4", "--out", "sent", "--json"
    done = dmrelay("send", "secret", found.scenario, *options, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["leakage_bound"] <= 1e-6
    assert (tmp_path / "sent/receiver.bin").read_bytes() == b"in the room"


def test_a_dead_element_is_named(tmp_path):
    with (
        emulated("fmcomms5", tmp_path, scenario=OFFICE, fault="dead-element") as room,
        pytest.raises(DeviceError, match=r"element 1 is dead.*TX2 of chip A"),
    ):
        surveyed(room)


def test_other_commands_leave_the_carried_probe_alone(room):
    carried = [role for role in room.servers if role.startswith("probe")][-1]
    room.servers[carried].unplug()
    assert [check for check in doctor(room.path, OFFICE) if check.status != "ok"] == []
    with pytest.raises(DeviceError, match=f"{room.servers[carried].uri}: cannot connect"):
        surveyed(room)


def test_the_command_shows_the_rate_so_far(room, tmp_path):
    options = "--set", "array.elements=4", "--bench", room.path, "--places", 20
    done = dmrelay("survey", "office", *options, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "10 of 20 places: " in done.stderr
    assert "% of the room uncovered" in done.stdout
    assert "Scenario: room.toml" in done.stdout


@pytest.mark.parametrize(
    ("probes", "complaint"),
    [
        (["angle_deg = 90"], "no probe is carried"),
        (["carried = true"], "no probe stands still"),
        (["angle_deg = 90", "carried = true\nangle_deg = 3"], "a carried probe has no angle"),
        (["angle_deg = 90", "carried = true", "Carried = true"], "only one probe is carried"),
        (["angle_deg = 60", "angle_deg = 90", "carried = true"], "list the receiver's .* first"),
    ],
)
def test_a_bench_that_cannot_survey_is_refused(probes, complaint, tmp_path):
    text = 'setup = "over-the-air"\nfrequency_hz = 2450e6\n[relay]\nuri = "ip:127.0.0.1:1"\n'
    for number, keys in enumerate(probes, start=2):
        text += f'[[probe]]\nuri = "ip:127.0.0.1:{number}"\n{keys}\n'
    (tmp_path / "bench.toml").write_text(text)
    with pytest.raises(InputError, match=complaint):
        survey("bench-4", bench=tmp_path / "bench.toml", out=tmp_path / "room.csv")


def test_one_element_is_refused_before_anything_transmits(room, tmp_path):
    single = load_scenario("bench-2").with_values({"array.elements": 1})
    with pytest.raises(InputError, match="two elements"):
        survey(single, bench=room.path, out=tmp_path / "room.csv")
    assert room.radios["relay"].emissions == []
