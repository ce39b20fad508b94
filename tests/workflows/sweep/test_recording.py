"""SigMF recordings, their replay, and the exported waveform."""

import re
import subprocess
import sys
import time
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import sigmf

from dmrelay import InputError, export_waveform, load_run, load_scenario, replay, solve
from dmrelay._bench.hardware.bench import RadioBench
from dmrelay._model.channels import channel
from dmrelay._phy.count import ErrorCounter
from dmrelay._phy.frame import FrameFormat
from dmrelay._phy.receiver import receive
from tests.bench.hardware.rooms import emulated, scenario_of
from tests.support import ROOT, dmrelay, measure


def validate(paths):
    command = [Path(sys.executable).with_name("sigmf_validate"), *paths]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.fixture
def run(tmp_path, short_frames):
    scenario = load_scenario().with_values({"impairments.carrier_offset_symbol_rates": 0.03})
    return measure(tmp_path, scenario, angles_deg="60,90,110", bits=25_000, record=True)


def test_recordings_are_valid_and_replay_to_the_same_counts(run):
    recordings = sorted(run.folder.glob("recordings/*.sigmf-meta"))
    assert len(recordings) == 3
    validate(recordings)
    assert tuple(replay(run.folder)) == run.points


def test_replay_counts_the_samples_and_not_the_stored_result(run):
    wrong = run.points[1].model_copy(update={"errors": 7})
    (run.folder / "points/0001.json").write_text(wrong.model_dump_json())
    result = dmrelay("replay", run.folder)
    assert result.returncode == 4
    assert f"90 degrees: {run.points[1].errors} errors in 25000 bits" in result.stdout
    assert load_run(run.folder).points[1].errors == 7


def test_a_changed_recording_is_refused(run):
    with (run.folder / "recordings/0000.sigmf-data").open("r+b") as file:
        file.write(b"changed!")
    with pytest.raises(InputError, match=r"0000\.sigmf-meta: damaged"):
        replay(run.folder)


def test_a_run_without_recordings_says_so(tmp_path):
    measure(tmp_path, angles_deg="90", bits=100)
    with pytest.raises(InputError, match="--record"):
        replay(tmp_path)


def test_the_exported_waveform_is_clear_at_the_receiver_only(tmp_path):
    assert dmrelay("export", "--out", tmp_path / "tx", "--frames", 2).returncode == 0
    validate([tmp_path / "tx.sigmf-meta"])
    recording, scenario = sigmf.fromfile(tmp_path / "tx.sigmf-meta"), load_scenario()
    layout = FrameFormat(**recording.get_global_field("dmrelay:frame"))
    waveform = recording.read_samples_in_capture(1)
    bits = np.array(list((tmp_path / "tx.bits.txt").read_text().split()[1]), np.uint8)

    def ber(node):
        counter = ErrorCounter(1.0)
        counter.add(receive(waveform @ channel(scenario, node).conj(), layout), bits)
        return counter.errors / counter.bits

    assert waveform.shape == (layout.samples, 6)
    assert ber(scenario.receiver) == 0
    assert ber(scenario.eavesdroppers[0]) > 0.3


def test_an_export_has_secret_an_and_overwrites_nothing(tmp_path):
    scenario = load_scenario()
    design = solve(scenario)
    first, second = (
        export_waveform(scenario, design, tmp_path / name, sample_rate_hz=np.float32(4e6))
        for name in "ab"
    )
    assert (tmp_path / "a.bits.txt").read_text() == (tmp_path / "b.bits.txt").read_text()
    assert first.read_text() != second.read_text()  # each holds its samples' hash
    with pytest.raises(InputError, match="would be overwritten"):
        export_waveform(scenario, design, first)
    with pytest.raises(InputError, match="a folder"):
        export_waveform(scenario, design, tmp_path)


@pytest.mark.needs("libiio", "libad9361")
def test_separate_captures_are_marked_as_such_and_dated_at_their_start(tmp_path, monkeypatch):
    play, sent_s = RadioBench.play, []

    def timed(bench, waveform, places):
        start_s = time.time()
        playback = play(bench, waveform, places)
        sent_s.append((start_s, time.time()))
        return playback

    monkeypatch.setattr(RadioBench, "play", timed)
    scenario = scenario_of("pluto").with_values({"eavesdropper": []})
    with emulated("pluto", tmp_path) as room:
        options = {"angles_deg": "90", "bits": 60_000, "record": True, "bench": room.path}
        run = measure(tmp_path / "run", scenario, **options)
    recording = sigmf.fromfile(run.folder / "recordings/0000.sigmf-meta")
    first, second = recording.get_captures()
    times_s = [
        datetime.fromisoformat(each["core:datetime"]).timestamp() for each in (first, second)
    ]
    assert all(start <= at <= end for at, (start, end) in zip(times_s, sent_s, strict=False))
    assert first["core:global_index"] == 0
    assert second["core:global_index"] > second["core:sample_start"]
    assert [point.errors for point in replay(run.folder)] == [run.points[0].errors]


def test_the_extensions_page_explains_every_key(tmp_path):
    measure(tmp_path, angles_deg="60", bits=1, record=True)
    export_waveform(load_scenario(), solve(load_scenario()), tmp_path / "tx")
    page = (ROOT / "docs/dmrelay.sigmf-ext.md").read_text()
    for path in (tmp_path / "tx.sigmf-meta", tmp_path / "recordings/0000.sigmf-meta"):
        assert all(f"`{key}`" in page for key in re.findall(r'"(dmrelay:\w+)"', path.read_text()))
        [extension] = sigmf.fromfile(path).get_global_field("core:extensions")
        assert f"version {extension['version']}" in page
