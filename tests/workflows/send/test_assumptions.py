"""The bound holds against the true strongest eavesdropper, or it is not claimed."""

import json
from dataclasses import replace

import numpy as np
import pytest

import dmrelay
from dmrelay._model.draws import ChannelDraw
from dmrelay._results.node import NodePoint
from dmrelay._scenario.places import Places
from dmrelay._units import to_db
from dmrelay._workflows.measuring.benches import simulated_bench
from dmrelay._workflows.send.bounds import sinr_bounds
from tests.design.brute_force import combined_sinr
from tests.workflows.send.support import CONTENT, PAPER, command, paper_design, send

ERRORS = {"impairments.phase_error_deg": 3, "impairments.gain_error_db": 0.3}
BARE = {"guesses": False, "eavesdropper_margin_db": 0}  # the search must do without the reserve


def truth(scenario, sent, seed, angles_deg, distance_m, **wavefront):
    """The model of what was sent, and the simulator's hidden channels to these places."""
    design = dmrelay.load_design(sent.folder / "design.npz")
    places = Places.on_arc(angles_deg, distance_m, **wavefront)
    h = ChannelDraw(scenario, seed).gains(places).conj()
    return dmrelay.Model(scenario, design.W, design.an_weights), h


@pytest.mark.parametrize("guarded", [False, True])
def test_the_code_covers_the_true_peak_of_wide_sectors_with_element_errors(tmp_path, guarded):
    wide = [{"angle_deg": a, "max_error_deg": 37.5, "distance_m": 8} for a in (37.5, 142.5)]
    scenario = (
        dmrelay.load_scenario("guarded") if guarded else PAPER.with_values({"eavesdropper": wide})
    )
    scenario = scenario.with_values(ERRORS)
    sent = send(tmp_path, b"x", scenario, seed=2, **BARE)
    # The unlisted eavesdropper comes as near as the far field, which starts at 12.5 wavelengths.
    curvatures = np.linspace(0, 1 / 12.5 if guarded else 0, 6)[:, None]
    angles_deg = np.r_[0:75.001:0.01, 105:180:0.01]
    model, h = truth(scenario, sent, 2, angles_deg, 8, curvature=curvatures)
    true_db = to_db(model.powers(h).sinr(0 if guarded else scenario.power.noise_mw).max())
    assert to_db(model.worst_sinr) + 0.5 < true_db < sent.listener_sinr_db < true_db + 1
    assert sent.leakage_bound <= 1e-6
    assert ("from 75 to 105 degrees, nor in the" in "".join(sent.assumptions)) == guarded

    run = dmrelay.load_run(tmp_path)  # the soundings cover a peak that no probe stops at
    run = replace(run, nodes=[node for node in run.nodes if node.roles in ((), ("centre",))])
    bounds = sinr_bounds(run, simulated_bench(scenario), dmrelay.SendSettings(**BARE))
    assert true_db - 0.15 < to_db(bounds.eavesdropper_sinr) < true_db + 0.6


def test_the_code_covers_the_true_worst_pair_of_colluders(tmp_path):
    bent = PAPER.with_values({"impairments.element_phases_deg": [14, 6, 8, 1, -8, -9]})
    sent = send(tmp_path, b"x", bent, scheme="colluding", colluding=True, **BARE)
    first, second = (np.linspace(*each.span_deg, 13) for each in bent.eavesdroppers)
    model, h = truth(bent, sent, 0, [*first, *second], bent.eavesdroppers[0].distance_m)
    noise_mw = bent.power.noise_mw
    true_db = to_db(
        max(combined_sinr(model, np.array([a, b]), noise_mw) for a in h[:13] for b in h[13:])
    )
    assert to_db(model.worst_collusion.sinr) + 1 < true_db < sent.listener_sinr_db < true_db + 1
    assert sent.leakage_bound <= 1e-6


def test_the_code_and_the_guesses_count_what_the_source_leaks(tmp_path):
    walled = PAPER.with_values({"first_hop.loss_db": 12})
    sent = send(tmp_path / "sent", CONTENT, walled, design=paper_design(), hashed=False)
    assert 5 < sent.guesses[0].sinr_db < sent.listener_sinr_db - 1 < 6  # 17 - 12 dB, and the relay
    assert sent.guesses[0].ber < 0.33  # the relay's slot alone gives 0.41
    with pytest.raises(dmrelay.InfeasibleError, match="hear the source too"):
        send(
            tmp_path / "refused", b"x", PAPER.with_values({"first_hop": {}}), design=paper_design()
        )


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
def test_with_echoes_only_an_unprotected_file_is_sent(tmp_path, values, adapt):
    scenario = dmrelay.load_scenario("bench-4").with_values(values)
    with pytest.raises(dmrelay.InfeasibleError, match=r"(?s)no leakage bound.*unprotected=True"):
        send(tmp_path / "refused", b"x", scenario, adapt=adapt)
    assert not (tmp_path / "refused").exists()
    sent = send(tmp_path / "sent", b"x", scenario, adapt=adapt, unprotected=True)
    assert (sent.arrived, sent.leakage_bound, sent.covers, sent.secret_rate) == (True, 1, (), 0)
    assert sent.probe_leakage_bound <= 1e-6


def test_a_room_without_echoes_keeps_its_bound(tmp_path):
    patches = dmrelay.load_scenario("bench-2").with_values(
        {"room": {"preset": "office", "echoes": 0}}
    )
    assert send(tmp_path, b"x", patches).leakage_bound <= 1e-6


def test_with_nobody_to_hide_from_the_command_says_what_to_add(tmp_path):
    (tmp_path / "note").write_text("at dawn")
    result = command(tmp_path / "note", "paper", "--set", "eavesdropper=[]", "--out", tmp_path)
    assert result.returncode == 2
    assert "Add an [[eavesdropper]]" in result.stderr
    assert "--unprotected" in result.stderr
    alone = PAPER.with_values({"eavesdropper": [], "harvester": None})
    sent = send(tmp_path, b"x", alone, unprotected=True)
    assert (sent.arrived, sent.leakage_bound, sent.probe_leakage_bound) == (True, 1, 1)


def test_a_harvester_is_trusted_only_if_the_scenario_says_so(tmp_path):
    in_the_beam = dmrelay.load_scenario("paper").with_values({"harvester.angle_deg": 85})
    sent = send(tmp_path / "unsaid", b"x", in_the_beam)
    design = dmrelay.load_design(sent.folder / "design.npz")
    heard = dmrelay.Model(in_the_beam, design.W, design.an_weights).sinr(in_the_beam.harvester)
    assert "harvester" in sent.covers
    assert sent.listener_sinr_db > to_db(heard)

    (tmp_path / "note").write_text("at dawn")
    said = "--set", "harvester.angle_deg=85", "--set", "harvester.trusted=true"
    result = command(tmp_path / "note", "paper", *said, "--out", tmp_path / "said")
    for text in (result.stdout, (tmp_path / "said/report.html").read_text()):
        assert text.index("not secret from the harvester") < text.index("Leakage bound:")


@pytest.mark.parametrize("unknown", ["eavesdropper", "receiver"])
def test_an_unknown_sinr_leaves_no_secret_rate(tmp_path, monkeypatch, unknown):
    measured = NodePoint.sinr_estimate

    def sinr(node, *arguments):
        estimate = measured(node, *arguments)
        if node.name.startswith(unknown):
            return estimate._replace(low=np.nan, high=np.nan)
        return estimate

    def then_spoil(run, *arguments):
        monkeypatch.setattr(NodePoint, "sinr_estimate", sinr)
        return sinr_bounds(run, *arguments)

    monkeypatch.setattr("dmrelay._workflows.send.send.sinr_bounds", then_spoil)
    with pytest.raises(dmrelay.InfeasibleError, match=r"any SINR|no signal"):
        send(tmp_path, b"x")


def test_a_measurement_far_from_the_model_is_warned_of(tmp_path):
    (tmp_path / "note").write_text("at dawn")
    options = "--set", "room.preset=office", "--unprotected", "--out", tmp_path / "out"
    result = command(tmp_path / "note", "bench-4", *options)
    assert result.returncode == 0
    assert result.stdout.startswith("NOT KNOWN TO BE SECRET")
    for said in (result.stdout, (tmp_path / "out/report.html").read_text()):
        assert "The model is off at these nodes: eavesdropper 1" in said
        assert "as it stands, add --adapt" in said
        assert "Leakage bound:" not in said
    assert not json.loads((tmp_path / "out/run.json").read_text())["verdict"]["agrees"]


def test_with_no_relay_the_rate_is_not_halved(tmp_path):
    sent = send(tmp_path, CONTENT, "no-relay")
    assert (tmp_path / "receiver.bin").read_bytes() == CONTENT
    assert sent.secret_rate == 8 * len(CONTENT) / sent.payload_symbols > 3
    assert sent.leakage_bound <= 1e-6


def test_an_eavesdropper_with_several_antennas_is_coded_for_and_guesses_with_all(tmp_path):
    far = PAPER.with_values({"eavesdropper.distance_m": 800})
    silent = dmrelay.Design(W=paper_design().W, an_weights=np.zeros(6))  # only noise hides it
    one, ten = (
        send(tmp_path / str(n), CONTENT, scenario, design=silent, hashed=False, bits=200_000)
        for n in (1, 10)
        for scenario in [far.with_values({"eavesdropper.antennas": n})]
    )
    assert ten.listener_sinr_db - one.listener_sinr_db == pytest.approx(9, abs=1)
    assert ten.guesses[0].ber < one.guesses[0].ber - 0.03


def test_a_split_harvester_is_the_receivers_own_and_takes_its_share(tmp_path):
    split = {"split": 0.75, "min_dbm": -10, "efficiency": 0.8}
    scenario = dmrelay.load_scenario("no-relay").with_values({"harvester": split})
    sent = send(tmp_path, CONTENT, scenario)
    assert (tmp_path / "receiver.bin").read_bytes() == CONTENT
    assert (sent.covers, sent.trusted_sinr_db) == (("eavesdropper 1", "eavesdropper 2"), None)
    model = dmrelay.load_run(tmp_path).model
    assert sent.receiver.sinr_db == pytest.approx(to_db(model.sinr_at(90)[0]) - 6, abs=0.3)
