"""The bound holds against the true strongest eavesdropper, or it is not claimed."""

import json

import pytest

import dmrelay
from dmrelay._bench.simulated import SimulatedBench
from tests.workflows.send.support import PAPER, command, send


def test_the_code_keeps_one_decibel_in_reserve(tmp_path):
    usual = send(tmp_path / "usual", b"x", guesses=False)
    bare = send(tmp_path / "bare", b"x", guesses=False, eavesdropper_margin_db=0)
    assert usual.listener_sinr_db == pytest.approx(bare.listener_sinr_db + 1)
    assert usual.receiver_sinr_db == bare.receiver_sinr_db
    assert usual.leakage_bound == usual.probe_leakage_bound <= 1e-6
    assert usual.warnings == usual.failed_assumptions == ()


@pytest.mark.parametrize(
    ("values", "adapt"),
    [
        ({"room.preset": "office"}, True),
        ({"room.echo_db": -30}, False),
        ({"fading.rician_k_db": 30}, False),
    ],
)
def test_echoes_void_the_bound_before_anything_is_sent(
    tmp_path, values, adapt, caplog, monkeypatch
):
    warned, transmit = [], SimulatedBench.transmit

    def watched(bench, waveform):
        warned.append("no leakage bound" in caplog.text and "other echoes" in caplog.text)
        transmit(bench, waveform)

    monkeypatch.setattr(SimulatedBench, "transmit", watched)
    sent = send(tmp_path, b"x", dmrelay.load_scenario("bench-4").with_values(values), adapt=adapt)
    assert warned[0]
    assert (sent.arrived, sent.leakage_bound, sent.covers, sent.secret_rate) == (True, 1, (), 0)
    assert sent.probe_leakage_bound <= 1e-6


def test_a_room_without_echoes_keeps_its_bound(tmp_path):
    patches = dmrelay.load_scenario("bench-2").with_values(
        {"room": {"preset": "office", "echoes": 0}}
    )
    assert send(tmp_path, b"x", patches).leakage_bound <= 1e-6


def test_with_nobody_to_hide_from_nothing_is_claimed(tmp_path):
    sent = send(tmp_path, b"x", PAPER.with_values({"eavesdropper": []}))
    assert (sent.arrived, sent.leakage_bound, sent.probe_leakage_bound) == (True, 1, 1)


def test_a_measurement_far_from_the_model_is_warned_of(tmp_path):
    (tmp_path / "note").write_text("at dawn")
    options = "--set", "room.preset=office", "--out", tmp_path / "out"
    result = command(tmp_path / "note", "bench-4", *options)
    assert result.returncode == 0
    assert result.stdout.startswith("NOT KNOWN TO BE SECRET")
    for said in (result.stdout, (tmp_path / "out/report.html").read_text()):
        assert "The model is off at these nodes: eavesdropper 1" in said
        assert "as it stands, add --adapt" in said
        assert "Leakage bound:" not in said
    assert not json.loads((tmp_path / "out/run.json").read_text())["verdict"]["agrees"]
