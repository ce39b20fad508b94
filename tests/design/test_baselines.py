"""The textbook baselines against their closed forms, and schemes' parameters."""

import json
import pickle
from functools import partial

import numpy as np
import pytest
from scipy.linalg import eigh

from dmrelay import InputError, Model, channel, load_scenario, solve, summarise
from dmrelay._design.choice import choose, with_parameters
from dmrelay._design.user import takes
from tests.support import dmrelay

PAPER = load_scenario("paper")
SNR = 1000 / 64 / 0.1  # of each hop, at full power
MINE = """\
import dmrelay
def f(scenario, gain, note=""):
    return gain * dmrelay.solve(scenario, "mrt").W, None
"""


def scaled(scenario, gain=1, sign=1):
    return sign * gain * solve(scenario, "mrt").W, None


@pytest.mark.parametrize(
    ("scheme", "share"), [("mrt", 0), ("nsp", 0.5), ("nsp(an_share=0.3)", 0.3)]
)
def test_mrt_and_nsp_match_their_closed_forms(scheme, share):
    design, angles_deg = solve(PAPER, scheme), np.array([90, 60, 104, 17])
    phases = np.pi * np.outer(np.cos(np.radians(angles_deg)), np.arange(6))
    pattern = abs(np.exp(1j * phases).mean(axis=1)) ** 2
    forwarded, an = (1 - share) * SNR * pattern / (1 + SNR), share * SNR * (1 - pattern) / 5
    sinr = Model(PAPER, design.W, design.an_weights).sinr_at(angles_deg)
    assert sinr == pytest.approx(SNR * forwarded / (forwarded + an + 1), rel=1e-9)
    summary = summarise(PAPER, design)
    assert (summary["power_mw"], summary["an_mw"]) == pytest.approx((1000, 1000 * share))
    assert [each["key"] for each in summary["broken"]] == ["harvester.min_dbm"]


@pytest.mark.parametrize("angle_deg", [60, 84])
def test_no_an_is_the_generalised_eigenvector_behind_a_clean_first_hop(angle_deg):
    spy = {"angle_deg": angle_deg, "distance_m": 40}
    scenario = PAPER.with_values({"eavesdropper": [spy], "power.source_dbm": 100})
    d, e = (100 * channel(scenario, node) for node in (scenario.receiver, *scenario.eavesdroppers))
    ratio = eigh(*(np.eye(6) + np.outer(h, h.conj()) for h in (d, e)), eigvals_only=True)[-1]
    design = solve(scenario, "no-an")
    assert summarise(scenario, design)["secrecy_rate"] == pytest.approx(
        np.log2(ratio) / 2, abs=1e-4
    )
    assert (design.an_weights.any(), np.linalg.matrix_rank(design.W)) == (False, 1)


def test_a_baseline_is_rated_where_no_design_meets_the_harvest():
    greedy = PAPER.with_values({"harvester.min_dbm": 20, "harvester.trusted": False})
    mrt, no_an = (summarise(greedy, solve(greedy, scheme)) for scheme in ("mrt", "no-an"))
    best = summarise(greedy, solve(greedy.with_values({"harvester.min_dbm": -100})))
    assert 1 < mrt["secrecy_rate"] < no_an["secrecy_rate"] < best["secrecy_rate"]
    assert not no_an["feasible"]
    assert no_an["nodes"][1]["sinr_db"] < mrt["nodes"][1]["sinr_db"] - 3


@pytest.mark.parametrize("scheme", ["mrt", "nsp", "no-an"])
@pytest.mark.parametrize(
    "values", [{"array.elements": 1}, {"eavesdropper": []}, {"first_hop.jam_dbm": 40}]
)
def test_a_baseline_keeps_to_the_power_in_any_scenario(scheme, values):
    scenario = PAPER.with_values(values | {"harvester": None})
    assert summarise(scenario, solve(scenario, scheme))["feasible"]


def test_parameters_reach_any_scheme_by_any_route(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    name = f"{tmp_path}/mine.py:f"
    for scheme, parameters, shown in [
        (f"{name}(gain=0.5, note='a.py:b(')", {}, f"{name}(gain=0.5, note='a.py:b(')"),
        (name, {"gain": np.float64(0.5)}, f"{name}(gain=0.5)"),
        (scaled, {"gain": 0.5}, "scaled(gain=0.5)"),
        (partial(scaled, sign=-1), {"gain": 0.5}, "scaled(sign=-1, gain=0.5)"),
        ("NSP()", {"an_share": 0.75}, "nsp(an_share=0.75)"),
    ]:
        summary = summarise(PAPER, solve(PAPER, scheme, **parameters))
        assert summary["message_mw"] + summary["forwarded_noise_mw"] == pytest.approx(250)
        assert summary["scheme"] == shown
    shipped = pickle.loads(pickle.dumps(with_parameters(choose(name).pinned(), {"gain": 2})))
    assert (shipped.parameters, shipped.source) == ({"gain": 2}, MINE.encode())
    assert [takes(choose(s), "gain") for s in (name, scaled, "nsp", len)] == [1, 1, 0, 0]


def test_the_command_takes_parameters_and_overrides():
    changes = "--set", "power.relay_dbm=20", "--set", "fading.rician_k_db=3"
    result = dmrelay("solve", "paper", "--scheme", "nsp(an_share=.2)", *changes, "--json")
    assert json.loads(result.stdout)["an_mw"] == pytest.approx(20)
    assert "ignores [fading]" in result.stderr


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ("nsp(share=0.3)", "no parameter share. Did you mean an_share"),
        ("nsp(an_share=30)", "from 0 to 1"),
        ("nsp(an_share=True)", "from 0 to 1"),
        ("nsp(0.3)", "cannot read the parameters"),
        ("nsp(an_share=1/3)", "nothing is calculated"),
        ("nsp(an_share=0.1, an_share=0.2)", "Give each once"),
        ("nsp(an_share=0.3", "cannot read the parameters"),
        ("srm(a=1)", "It takes none"),
        ("srm()", "without brackets"),
        ("mine.py:f(gain=open('ran', 'w'))", "nothing is calculated"),
        ("mine.py:f(gain=1)(x=2)", "cannot read the parameters"),
        ("mine.py:f(gain=" + "[" * 400 + "]" * 400 + ")", "cannot read the parameters"),
        ("mine.py:f(gain=1, gian=1)", "gian.*parameters: gain, note"),
    ],
)
def test_a_wrong_parameter_is_refused_and_never_run(scheme, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    with pytest.raises(InputError, match=message):
        solve(PAPER, scheme)
    assert not (tmp_path / "ran").exists()


def test_a_parameter_is_given_once():
    with pytest.raises(InputError, match="an_share is given twice"):
        solve(PAPER, "nsp(an_share=0.1)", an_share=0.2)
