"""A file across emulated radios, whose buffers repeat and whose one probe has to go round."""

from collections import Counter

import pytest

import dmrelay
from dmrelay._lab.bench import RadioBench
from dmrelay._send import carrier
from dmrelay._send import send as job
from dmrelay._send.settings import SendSettings
from dmrelay._units import to_db
from tests.lab.rooms import assert_silent, emulated, scenario_of

pytestmark = pytest.mark.needs("libiio")
CONTENT = bytes(range(256)) * 20


def test_a_file_crosses_two_hops_and_every_repeat_is_the_same_samples(tmp_path, monkeypatch):
    scenario, plays, missed = scenario_of("two-hops"), Counter(), [None]
    transmit, receive, carry = RadioBench.transmit, carrier.receive, carrier.Carrier.carry

    def counted(bench, waveform):
        plays[waveform.tobytes()] += 1
        transmit(bench, waveform)

    def watched(*arguments):
        monkeypatch.setattr(RadioBench, "transmit", counted)
        return carry(*arguments)

    monkeypatch.setattr(carrier.Carrier, "carry", watched)
    monkeypatch.setattr(carrier, "receive", lambda *a: missed.pop() if missed else receive(*a))
    monkeypatch.setattr(job, "write_page", lambda *arguments: None)
    with emulated("two-hops", tmp_path) as room:
        settings = SendSettings(bench=room.path, bits=20_000)
        sent = job.send(CONTENT, scenario, settings, out=tmp_path / "out")
        assert_silent(room)

    assert (sent.folder / "receiver.bin").read_bytes() == CONTENT
    assert (sent.origin, sent.resent_frames, sent.replayed_frames) == ("emulator", 1, 1)
    assert list(plays.values()) == [3]
    assert sent.payload_symbols == 2 * sent.block_symbols
    assert sent.leakage_bound <= 1e-6
    assert sent.guesses[0].ber == pytest.approx(0.5, abs=0.015)
    design = dmrelay.load_design(sent.folder / "design.npz")
    heard = dmrelay.Model(scenario, design.W, design.an_weights).powers_at(
        sent.guesses[0].angle_deg, sent.guesses[0].distance_m
    )
    assert sent.listener_sinr_db > to_db(heard.sinr(0.0)[0])
