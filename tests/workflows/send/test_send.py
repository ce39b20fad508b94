"""A file through the simulated array: what arrives, what is claimed, and how each failure ends."""

import io
import json
import os
import signal
import stat
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

import dmrelay
from dmrelay._bench.interface import Faults
from dmrelay._bench.simulated import SimulatedBench
from dmrelay._phy.coding.leakage import RenyiInformation
from dmrelay._phy.modulation import Modulation
from dmrelay._phy.randomness import Keystream
from dmrelay._relay.relay import Framer
from dmrelay._report.delivery_pictures import view_of
from dmrelay._units import from_db, to_db
from dmrelay._workflows.measuring.link import Link
from dmrelay._workflows.send import blocks, transfer
from dmrelay._workflows.send.bounds import sinr_bounds
from tests.support import ROOT, SCENARIOS
from tests.workflows.send.support import CONTENT, PAPER, command, copies_in, paper_design, send


def test_the_command_carries_a_file_and_tells_nothing_of_it(tmp_path):
    file, out = tmp_path / "<b>[x].txt", tmp_path / "out"
    file.write_bytes(CONTENT)
    result = command(file, SCENARIOS / "paper.toml", "--out", out, "--json")
    facts = json.loads(result.stdout)
    assert result.returncode == 0
    assert facts == json.loads((out / "send.json").read_text())
    assert (out / "receiver.bin").read_bytes() == CONTENT
    assert facts["secret_rate"] == 4 * len(CONTENT) / facts["payload_symbols"] > 1.5
    assert facts["interval_miss"] < facts["leakage_bound"] <= 1e-6
    for guess in facts["guesses"]:
        copy = np.fromfile(out / guess["file"], np.uint8)
        wrong = np.unpackbits(copy ^ np.frombuffer(CONTENT, np.uint8)).mean()
        assert guess["ber"] == wrong == pytest.approx(0.5, abs=0.012)
    holders = [p.name for p in out.rglob("*") if p.is_file() and b"at dawn" in p.read_bytes()]
    assert holders == ["receiver.bin"]
    page = (out / "report.html").read_text()
    assert "&lt;b&gt;[x].txt" in page
    assert "<b>" not in page
    with pytest.raises(dmrelay.InputError, match="holds results already"):
        send(out)


def test_only_the_owner_can_read_the_file(tmp_path):
    shared = tmp_path / "shared"
    shared.mkdir()
    shared.chmod(0o755)
    (shared / "notes.txt").touch()
    for folder, mode in ((tmp_path / "new", 0o700), (shared, 0o755)):
        send(folder, b"x")
        assert stat.S_IMODE(folder.stat().st_mode) == mode
        for name in ("receiver.bin", "eavesdropper-1.bin", "pictures.png", "report.html"):
            assert stat.S_IMODE((folder / name).stat().st_mode) == 0o600


@pytest.mark.usefixtures("short_blocks")
def test_the_bound_follows_from_the_stated_code_and_covers_the_true_sinr(tmp_path):
    sent = send(tmp_path)
    assert sent.blocks > 2
    assert (tmp_path / "receiver.bin").read_bytes() == CONTENT
    leak = RenyiInformation.of_symbol(
        Modulation.named(sent.modulation), from_db(sent.listener_sinr_db)
    )
    each = leak.bound(sent.block_symbols, sent.block_random_bits)
    assert sent.leakage_bound == pytest.approx(sent.interval_miss + sent.blocks * each)
    assert sent.leakage_bound <= 1e-6
    assert sent.receiver_sinr_db < 13.3
    assert sent.listener_sinr_db > -8.0  # the truth is -9.18, then the interval and the reserve


def test_sizes_that_pad_alike_look_alike_and_no_seed_repeats_a_transfer(tmp_path, monkeypatch):
    symbols, draws, waveform = [], [], Link.waveform

    def spied(method):
        return lambda self, x, key: draws.append(key.bits(64).tobytes()) or method(self, x, key)

    def spy(link, bits, *seed, **options):
        if seed:  # a frame of the measurement
            return waveform(link, bits, *seed, **options)
        symbols.append(bits)
        with monkeypatch.context() as patch:
            patch.setattr(Framer, "frame", spied(Framer.frame))  # the AN
            patch.setattr(SimulatedBench, "first_hop", spied(SimulatedBench.first_hop))
            return waveform(link, bits)

    monkeypatch.setattr(Link, "waveform", spy)
    contents = [b"", b"\0", b"\0", bytes(256)]
    sent = [send(tmp_path / str(n), content) for n, content in enumerate(contents)]
    for delivery, content in zip(sent, contents, strict=True):
        assert (delivery.folder / "receiver.bin").read_bytes() == content
        assert (delivery.folder / "eavesdropper-2.bin").stat().st_size == len(content)
    assert len({(s.payload_symbols, s.block_message_bits, s.code_rate) for s in sent}) == 1
    assert np.mean(symbols[1] != symbols[2]) == pytest.approx(0.5, abs=0.05)
    assert len(set(draws)) == 2 * len(symbols) == 8


def test_without_the_hash_a_picture_shows_through_and_the_summary_shouts(tmp_path):
    halves = np.repeat(np.array([0, 255], np.uint8), 4000).reshape(80, 100)
    Image.fromarray(halves).save(tmp_path / "halves.bmp")
    content, out = (tmp_path / "halves.bmp").read_bytes(), tmp_path / "out"
    result = command(tmp_path / "halves.bmp", SCENARIOS / "paper.toml", "--out", out, "--no-hash")
    assert result.stdout.startswith("NOT SECRET")
    assert "NOT SECRET" in (out / "report.html").read_text()
    facts = json.loads((out / "send.json").read_text())
    assert (facts["leakage_bound"], facts["secret_rate"], facts["covers"]) == (1, 0, [])
    seen = np.asarray(view_of(content).draw((out / "eavesdropper-1.bin").read_bytes()), float)
    assert seen[40:].mean() - seen[:40].mean() > 25


@pytest.mark.parametrize("kind", ["PNG", "JPEG", "GIF", "BMP", "PPM"])
def test_a_blind_guess_shows_nothing_of_any_picture(kind):
    stream = io.BytesIO()
    noise = np.random.default_rng(0).integers(0, 60, (60, 60), np.uint8)
    Image.fromarray(noise + np.uint8(190) * (np.arange(60) >= 30)[:, None]).save(stream, kind)
    view, blind = (
        view_of(stream.getvalue()),
        np.packbits(Keystream.seeded().bits(8 * stream.tell())),
    )
    for copy, contrast in ((stream.getvalue(), 190), (blind.tobytes(), 0)):
        top, bottom = np.array_split(np.asarray(view.draw(copy), float), 2)
        assert bottom.mean() - top.mean() == pytest.approx(contrast, abs=15)


def test_colluders_and_an_untrusted_harvester_are_covered(tmp_path):
    scenario = PAPER.with_values({"harvester.trusted": False})
    sent = send(tmp_path, scenario=scenario, colluding=True)
    design = dmrelay.load_design(tmp_path / "design.npz")
    together = dmrelay.Model(scenario, design.W, design.an_weights).worst_collusion.sinr
    assert sent.arrived
    assert sent.covers == ("eavesdropper 1", "eavesdropper 2", "harvester")
    assert sent.listener_sinr_db > to_db(together) > max(g.sinr_db for g in sent.guesses) + 3
    assert (tmp_path / "eavesdropper-3.bin").stat().st_size == len(CONTENT)

    # Radios repeat each frame. With no noise of their own, three colluders cancel the AN.
    radios = SimpleNamespace(facts=SimpleNamespace(radiates=True, fixed_angles_deg=[60, 110]))
    settings = dmrelay.SendSettings(colluding=True)
    bounds = sinr_bounds(dmrelay.load_run(tmp_path), radios, settings)
    assert bounds.strongest == "the eavesdroppers together"
    assert to_db(bounds.eavesdropper_sinr) > sent.listener_sinr_db + 3


def test_an_eavesdropper_that_hears_well_reads_the_file(tmp_path, monkeypatch):
    """The guess is a real attempt: put where the receiver stands, it succeeds."""
    play = SimulatedBench.play

    def on_the_beam(stage, done, total):
        if done == total and stage == "Measuring the nodes":
            monkeypatch.setattr(
                SimulatedBench, "play", lambda b, w, at: play(b, w, [at[0]] * len(at))
            )

    send(tmp_path, progress=on_the_beam)
    assert (tmp_path / "eavesdropper-1.bin").read_bytes() == CONTENT


def test_a_payload_at_another_gain_than_its_pilots_arrives(tmp_path, monkeypatch):
    boost = transfer.pilot_boost
    monkeypatch.setattr(transfer, "pilot_boost", lambda model: 1.3 * boost(model))
    assert send(tmp_path, guesses=False).arrived


def test_drift_before_the_file_stops_it_and_drift_after_it_voids_the_bound(tmp_path, monkeypatch):
    def drift(stage, done, total):
        if stage == transfer.SENDING:
            monkeypatch.setattr(SimulatedBench, "check_drift", lambda bench: ["It drifted."])

    late = send(tmp_path / "late", b"x", progress=drift)
    assert (late.arrived, late.leakage_bound, late.covers) == (True, 1, ())
    with pytest.raises(dmrelay.DeviceError, match=r"drifted\. Nothing of the file was sent"):
        send(tmp_path / "early", b"x")


@pytest.mark.usefixtures("short_blocks")
def test_drift_in_a_long_file_keeps_its_other_blocks_off_the_air(tmp_path, monkeypatch):
    played = []

    def drift(stage, done, total):
        if stage == transfer.SENDING:
            played.append(done / total)
            monkeypatch.setattr(SimulatedBench, "check_drift", lambda bench: ["It drifted."])

    with pytest.raises(dmrelay.DeviceError, match=r"drifted.*MAY HAVE LEAKED"):
        send(tmp_path, progress=drift)
    assert max(played) < 0.5
    assert not copies_in(tmp_path)


def test_a_bound_that_drift_voided_is_no_success(tmp_path, monkeypatch):
    carry = transfer.Transfer.carry

    def drifting(*arguments):
        heard = carry(*arguments)
        monkeypatch.setattr(SimulatedBench, "check_drift", lambda bench: ["It drifted."])
        return heard

    monkeypatch.setattr(transfer.Transfer, "carry", drifting)
    (tmp_path / "file").write_bytes(b"x")
    result = command(tmp_path / "file", "--out", tmp_path / "out")
    assert result.returncode == 3
    assert result.stdout.startswith("NOT KNOWN TO BE SECRET")


@pytest.mark.parametrize("faults", [Faults(port_swaps=1), Faults(recalibrations=1)])
def test_a_frame_on_another_beam_stops_the_file_at_once(tmp_path, monkeypatch, faults):
    carry, play = transfer.Transfer.carry, SimulatedBench.play

    def swapping(*arguments):
        monkeypatch.setattr(SimulatedBench, "play", lambda *a: replace(play(*a), faults=faults))
        return carry(*arguments)

    monkeypatch.setattr(transfer.Transfer, "carry", swapping)
    with pytest.raises(dmrelay.DeviceError, match="MAY HAVE LEAKED"):
        send(tmp_path)
    assert not copies_in(tmp_path)


def test_with_no_secret_rate_nothing_is_sent(tmp_path, monkeypatch):
    monkeypatch.delattr(transfer.Transfer, "carry")
    scenario = PAPER.with_values({"eavesdropper.1.angle_deg": 91, "eavesdropper.distance_m": 8})
    with pytest.raises(dmrelay.InfeasibleError, match=r"no secret rate.*eavesdropper 1.*Nothing"):
        dmrelay.send(
            CONTENT,
            scenario,
            dmrelay.SendSettings(bits=20_000),
            out=tmp_path,
            design=paper_design(),
        )
    assert not copies_in(tmp_path)


def test_a_damaged_file_exits_4_under_another_name(tmp_path, monkeypatch):
    monkeypatch.setattr(Link, "play", lambda *_: ([SimpleNamespace(reception=None)], Faults()))
    (tmp_path / "file").write_bytes(CONTENT)
    result = command(tmp_path / "file", "--out", tmp_path / "out", "--no-guesses")
    assert result.returncode == 4
    assert "did NOT arrive whole" in result.stdout
    assert copies_in(tmp_path / "out") == ["receiver-damaged.bin"]
    assert json.loads((tmp_path / "out/send.json").read_text())["resent_frames"] == 0


@pytest.mark.usefixtures("short_blocks")
def test_ctrl_c_leaves_no_part_of_a_copy(tmp_path):
    def interrupt(stage, done, total):
        if stage == transfer.SENDING and done == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        send(tmp_path, progress=interrupt)
    assert not copies_in(tmp_path)
    assert dmrelay.load_run(tmp_path).nodes


def test_a_killed_send_leaves_no_part_of_the_file(tmp_path):
    script = f"""
import os, signal, dmrelay
from dmrelay._phy.coding import wiretap
wiretap.MAX_SYMBOLS = 1 << 14
def kill(stage, done, total):
    if stage == {transfer.SENDING!r} and done == total > 1:
        os.kill(os.getpid(), signal.SIGKILL)
settings = dmrelay.SendSettings(bits=20_000, guesses=False)
dmrelay.send(b"at dawn!" * 4000, dmrelay.load_scenario("bench-2"), settings, out=".", progress=kill)
"""
    assert (
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -signal.SIGKILL
    )
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert tmp_path / "nodes.csv" in files
    assert not [path for path in files if b"at dawn" in path.read_bytes()]


@pytest.mark.parametrize(("folder", "version"), [("v3", 1), ("v3", 2), ("v4", 3)])
def test_a_stored_delivery_opens_whole(folder, version):
    stored = json.loads((ROOT / f"tests/fixtures/{folder}/send-version-{version}.json").read_text())
    delivery = dmrelay.Delivery.model_validate(stored | {"folder": "."})
    assert delivery.format_version == version
    assert delivery.model_dump(mode="json").items() >= stored.items()


def test_a_file_that_cannot_be_sent_is_refused_before_any_work(tmp_path):
    huge = tmp_path / "huge"
    huge.touch()
    os.truncate(huge, blocks.MAX_FILE_BYTES + 1)
    for file, cause in ((huge, "64 MiB"), (tmp_path, "one file"), (tmp_path / "no", "the path")):
        with pytest.raises(dmrelay.InputError, match=cause):
            send(tmp_path / "out", file)
    assert not (tmp_path / "out").exists()


def test_a_block_passes_its_checksum_only_unchanged_and_in_its_place():
    message = blocks.pack(b"abcde", 1, 3)
    assert (blocks.is_whole(message, 1), blocks.unpack(message, 1)) == (True, b"de")
    assert not blocks.is_whole(message, 0)
    assert not any(blocks.is_whole(message ^ flip, 1) for flip in np.eye(len(message), dtype="u1"))
