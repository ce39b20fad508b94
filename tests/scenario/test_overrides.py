import pytest

from dmrelay import InputError, load_scenario
from dmrelay._scenario.overrides import warn_of_ignored, with_overrides
from tests.support import dmrelay

PAPER = load_scenario("paper")


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("Power.Relay_dBm = -2.5e1", {"power.relay_dbm": -25}),
        ("harvester.efficiency=.5", {"harvester.efficiency": 0.5}),
        ("harvester.trusted=False", {"harvester.trusted": False}),
        ("harvester=none", {"harvester": None}),
        ("eavesdropper=[]", {"eavesdropper": []}),
        ("eavesdropper.1=none", {"eavesdropper": PAPER.eavesdroppers[1:]}),
        ("eavesdropper.2.angle_deg=120", {"eavesdropper.2.angle_deg": 120}),
        ("waveform.modulation=16qam", {"waveform.modulation": "16qam"}),
        ("room.preset='office'", {"room.preset": "office"}),
        ("first_hop={}", {"first_hop.loss_db": 0}),
        ("guard={half_width_deg = 9}", {"guard.half_width_deg": 9}),
    ],
)
def test_an_override_changes_its_key_and_is_remembered(text, values):
    changed = with_overrides(PAPER, [text])
    assert changed == PAPER.with_values(values) != PAPER
    assert changed.with_values({}).overrides == (text,)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["power.relay_dbm"], "write KEY=VALUE"),
        (["power.relay_dbm="], "write KEY=VALUE"),
        (["power.relay=3"], "Did you mean relay_dbm"),
        (["power.relay_dbm=10+10"], "not a number"),
        (["power.relay_dbm=[open('ran', 'w')]"], "not a number"),
        (["power.relay_dbm=1\nx=2"], "not a number"),
        (["power.relay_dbm=1", "Power.relay_dbm=2"], "given twice"),
        (["eavesdropper=" + "[" * 5000], "nested deeper"),
    ],
)
def test_a_bad_override_is_refused_and_never_run(texts, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        with_overrides(PAPER, texts)
    assert not list(tmp_path.iterdir())


def test_solve_says_which_keys_it_ignores():
    texts = "impairments.phase_error_deg=9", "room.preset=office", "array.response_plane=xz"
    done = dmrelay("solve", *(f"--set={text}" for text in texts))
    assert "response_plane has no effect" in done.stderr
    assert "ignores [impairments] and [room]" in done.stderr


def test_only_an_ignored_key_that_is_set_gets_a_warning(caplog):
    warn_of_ignored(PAPER, "solve", ["fading", "room", "receiver.max_error_deg", "guard.nearest_m"])
    assert not caplog.messages
    random = PAPER.with_values({"fading.rician_k_db": 0, "receiver.max_error_deg": 2})
    warn_of_ignored(random, "solve")
    assert caplog.messages == ["paper: solve ignores [fading] and receiver.max_error_deg."]
