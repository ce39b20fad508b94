"""A file across emulated radios, whose buffers repeat and whose one probe has to go round."""

import itertools
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import dmrelay
from dmrelay._bench.hardware.bench import RadioBench
from dmrelay._bench.interface import Faults
from dmrelay._report import delivery as text
from dmrelay._units import to_db
from dmrelay._workflows.send import transfer
from tests.bench.hardware.rooms import assert_silent, emulated, errors_of, scenario_of

pytestmark = pytest.mark.needs("libiio")
CONTENT = bytes(range(256)) * 20


@pytest.fixture
def plays(monkeypatch):
    """How often each waveform of the file was played. The bench reports one retry."""
    plays, play, carry = Counter(), RadioBench.play, transfer.Transfer.carry

    def counted(bench, waveform, places):
        playback = play(bench, waveform, places)
        if not plays:
            playback = replace(playback, faults=Faults(resent_frames=1))
        plays[waveform.tobytes()] += 1
        return playback

    def watched(*arguments):
        monkeypatch.setattr(RadioBench, "play", counted)
        return carry(*arguments)

    monkeypatch.setattr(transfer.Transfer, "carry", watched)
    return plays


def send(name, folder, scenario, design=None):
    with emulated(name, folder) as room:
        try:
            settings = dmrelay.SendSettings(bench=room.path, bits=20_000, unprotected=True)
            return dmrelay.send(CONTENT, scenario, settings, out=folder / "out", design=design)
        finally:
            assert_silent(room)


@pytest.mark.parametrize(
    ("name", "probes", "calibration", "remedy"),
    [
        ("pluto", (), "auto", "probes that stand still"),
        ("two-hops", (), "auto", 'setup = "over-the-air"'),
        ("pluto", [90, 140], "auto", "Put a probe"),
        ("pluto", [90, 60], "off", "Leave it on"),
    ],
)
def test_where_no_bound_holds_no_radio_transmits(tmp_path, name, probes, calibration, remedy):
    with emulated(name, tmp_path, probes=probes) as room:
        settings = dmrelay.SendSettings(bench=room.path, calibration=calibration)
        with pytest.raises(dmrelay.InfeasibleError, match=remedy):
            dmrelay.send(CONTENT, scenario_of(name), settings, out=tmp_path / "out")
        assert not any(radio.emissions for radio in room.radios.values())
    assert not (tmp_path / "out").exists()


def test_probes_in_the_nulls_do_not_hide_the_rest_of_a_sector(tmp_path):
    scenario = scenario_of("fmcomms5")
    with emulated("fmcomms5", tmp_path, probes=[60, 90, 115]) as room:
        settings = dmrelay.SendSettings(bench=room.path, bits=20_000)
        sent = dmrelay.send(CONTENT, scenario, settings, out=tmp_path / "out")
    design = dmrelay.load_design(sent.folder / "design.npz")
    model = dmrelay.Model(scenario, design.W, design.an_weights)
    sectors_deg = np.linspace(*np.transpose([each.span_deg for each in scenario.eavesdroppers]))
    assert sent.listener_sinr_db > to_db(model.powers_at(sectors_deg.ravel()).sinr(0.0).max())
    assert sent.leakage_bound <= 1e-6


def test_a_file_crosses_two_hops_and_every_repeat_is_the_same_samples(tmp_path, plays):
    scenario = scenario_of("two-hops")
    sent = send("two-hops", tmp_path, scenario)
    assert (sent.folder / "receiver.bin").read_bytes() == CONTENT
    assert (sent.origin, sent.resent_frames, sent.replayed_frames) == ("emulator", 1, 1)
    assert list(plays.values()) == [2]
    assert sent.payload_symbols == 2 * sent.block_symbols
    assert (sent.leakage_bound, sent.covers) == (1, ())
    assert sent.probe_leakage_bound <= 1e-6
    source, turning, replays = sent.failed_assumptions
    assert "source is on the air" in source
    assert "echoes differ" in turning
    assert "guesses=False" in replays
    assert "must not move between plays, and its channel must be flat" in "".join(text.bound(sent))
    assert sent.guesses[0].ber == pytest.approx(0.5, abs=0.015)
    design = dmrelay.load_design(sent.folder / "design.npz")
    heard = dmrelay.Model(scenario, design.W, design.an_weights).powers_at(
        sent.guesses[0].angle_deg
    )
    assert sent.listener_sinr_db > to_db(heard.sinr(0.0)[0])


def test_an_eavesdropper_hidden_only_by_its_own_noise_leaves_no_rate(tmp_path, plays):
    """In simulation this beam, which has no AN, is secret: the eavesdropper is far away."""
    scenario = scenario_of("pluto").with_values(
        {"eavesdropper.max_error_deg": 0, "eavesdropper.distance_m": 100}
    )
    solved = dmrelay.solve(scenario)
    design = dmrelay.Design(W=solved.W, an_weights=0 * solved.an_weights)
    with pytest.raises(dmrelay.InfeasibleError, match="own noise counts for nothing"):
        send("pluto", tmp_path, scenario, design)
    assert not plays
    settings = dmrelay.SendSettings(bits=20_000)
    assert dmrelay.send(
        CONTENT, scenario, settings, out=tmp_path / "simulated", design=design
    ).covers


@pytest.mark.parametrize(
    ("name", "probes", "seed", "adapt"),
    [("fmcomms5", [60, 90, 115], 2, False), ("pluto", [90, 60], 0, True)],
)
def test_among_echoes_no_file_is_sent_for_places_without_a_probe(
    tmp_path, plays, name, probes, seed, adapt
):
    """In these two rooms, a sector's edge hears more than the probes and the model allow for."""
    with emulated(name, tmp_path, probes=probes, room="office", seed=seed) as room:
        settings = dmrelay.SendSettings(bench=room.path, bits=10_000, adapt=adapt)
        with pytest.raises(dmrelay.InfeasibleError, match=r"(?s)has echoes.*dmrelay survey"):
            dmrelay.send(CONTENT, scenario_of(name), settings, out=tmp_path / "out")
        assert_silent(room)
    assert not plays


def test_among_echoes_an_unprotected_file_has_no_bound(tmp_path):
    with emulated("fmcomms5", tmp_path, probes=[60, 90], room="office") as room:
        settings = dmrelay.SendSettings(bench=room.path, bits=20_000, adapt=True, unprotected=True)
        sent = dmrelay.send(CONTENT, "bench-4", settings, out=tmp_path / "out")
    assert (sent.arrived, sent.leakage_bound, sent.covers) == (True, 1, ())
    assert "has echoes" in sent.failed_assumptions[0]


def test_fixed_probes_hear_one_transmission_and_bound_their_own_places(tmp_path, plays):
    sectors = scenario_of("fmcomms5")
    scenario = sectors.with_values({"eavesdropper": [{"angle_deg": 60, "distance_m": 2}]})
    design = dmrelay.solve(sectors, "worst-case")
    with emulated("fmcomms5", tmp_path, probes=[60, 90], room="office") as room:
        settings = dmrelay.SendSettings(bench=room.path, bits=20_000)
        sent = dmrelay.send(CONTENT, scenario, settings, out=tmp_path / "out", design=design)
        gains = room.true_probe_gains()[:1]
    assert (sent.folder / "receiver.bin").read_bytes() == CONTENT
    assert (set(plays.values()), sent.replayed_frames) == ({1}, 0)
    assert sent.covers == ("eavesdropper 1",)
    assert [guess.angle_deg for guess in sent.guesses] == [60]
    assert sent.leakage_bound <= 1e-6
    assert "probes' places (60 degrees), and elsewhere only if" in text.bound(sent)[0]
    errors = errors_of(dmrelay.load_calibration(sent.folder / "calibration.json"))
    drifts = np.exp(1j * np.radians(list(itertools.product((-1.5, 1.5), repeat=4))))
    heard = dmrelay.load_run(sent.folder).model.powers((gains * drifts / errors).conj())
    assert sent.listener_sinr_db > to_db(heard.sinr(0.0).max())


def test_a_dead_probe_is_a_device_fault_and_nothing_is_sent(tmp_path, plays):
    with emulated("pluto", tmp_path, probes=[90, 60], fault="dead-probe") as room:
        settings = dmrelay.SendSettings(bench=room.path, bits=10_000)
        with pytest.raises(dmrelay.DeviceError, match=r"eavesdropper 1 at 60\.0 degrees failed"):
            dmrelay.send(CONTENT, scenario_of("pluto"), settings, out=tmp_path / "out")
    assert not plays


def test_the_guesses_come_from_the_probes_own_samples(tmp_path):
    """This eavesdropper is so far away that the scenario's noise would drown what it hears."""
    scenario = scenario_of("pluto").with_values({"eavesdropper.distance_m": 300})
    with emulated("pluto", tmp_path, probes=[90, 62]) as room:
        settings = dmrelay.SendSettings(bench=room.path, bits=50_000, hashed=False)
        design = dmrelay.solve(scenario_of("pluto"), "worst-case")
        sent = dmrelay.send(CONTENT, scenario, settings, out=tmp_path / "out", design=design)
    [guess] = sent.guesses
    [row] = [node for node in dmrelay.load_run(sent.folder).nodes if node.roles]
    assert guess.sinr_db > row.sinr_db + 3
    assert guess.ber < 0.46


def test_the_code_covers_a_drift_that_the_bench_would_not_report(tmp_path):
    with emulated("pluto", tmp_path, probes=[90, 60]) as room:
        settings = dmrelay.SendSettings(bench=room.path, bits=20_000)
        sent = dmrelay.send(CONTENT, "bench-2", settings, out=tmp_path / "out")
    run = dmrelay.load_run(sent.folder)
    for drift_deg in (-3, 3):
        phases = np.exp(1j * np.radians([[0], [drift_deg]]))
        drifted = dmrelay.Model(run.scenario, phases * run.design.W, phases * run.design.an_weights)
        assert to_db(drifted.worst_sinr) < sent.listener_sinr_db
    assert sent.listener_sinr_db < to_db(run.model.worst_sinr) + 4
