import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dmrelay._errors import InputError
from dmrelay._scenario.nodes import Eavesdropper, Node
from dmrelay._scenario.scenario import Scenario, load_scenario, scenario_changes, stored_scenario
from tests.support import ROOT, SCENARIOS

PAPER = (SCENARIOS / "paper.toml").read_text()
FIXTURE = ROOT / "tests/fixtures/v1/scenario.toml"


def load(folder, content):
    path = folder / "mine.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_scenario(path)


def test_the_default_is_the_papers_ber_experiment():
    assert load_scenario() == load_scenario(SCENARIOS / "paper-ber.toml")
    assert load_scenario() != load_scenario(SCENARIOS / "paper.toml")


def test_format_version_1_opens():
    scenario = load_scenario(FIXTURE)
    assert scenario.array.response.gains[1].tolist() == [0.75 - 0.5j, 0.75 + 0.5j]
    assert [node.angle_deg for node in scenario.untrusted_nodes] == [120, 45]
    assert scenario.impairments.element_order == (1, 0)
    assert scenario.path_loss.gain(50) == pytest.approx(10**-2.2)


@pytest.mark.parametrize("path", [FIXTURE, *sorted(SCENARIOS.glob("*.toml"))], ids=lambda p: p.stem)
def test_a_stored_scenario_validates_again_from_another_folder(path, tmp_path, monkeypatch):
    monkeypatch.chdir(path.parent)
    scenario = load_scenario(path.name)
    stored = json.dumps(scenario.model_dump(mode="json", by_alias=True))
    monkeypatch.chdir(tmp_path)
    assert Scenario.model_validate(json.loads(stored)) == scenario


SAVED = {
    "byte-order mark": PAPER.encode("utf-8-sig"),
    "utf-16": PAPER.encode("utf-16"),
    "utf-16 with no mark": PAPER.encode("utf-16-be"),
    "utf-32": PAPER.encode("utf-32"),
    "code page": ("# 90\xb0 f\xfcr den Empf\xe4nger\n" + PAPER).encode("cp1252"),
    "crlf": PAPER.replace("\n", "\r\n"),
    "cr": PAPER.replace("\n", "\r"),
    "upper case": PAPER.upper(),
    "units in their own case": PAPER.replace("_dbm", "_dBm"),
    "hyphens": PAPER.replace("_", "-"),
    "no-break spaces": PAPER.replace(" ", "\xa0"),
    "quoted numbers": re.sub(r"= (.*)", r'= "\1"', "format_version = 1\n" + PAPER),
    "words": PAPER.replace("[array]", '[array]\ncovariance = "Exact"'),
    "switches": PAPER.replace("[harvester]", "[harvester]\ntrusted = True  # as in Python"),
    "double brackets": PAPER.replace("[receiver]", "[[receiver]]"),
    "a ruler": "# " + ". " * 60 + "\n" + PAPER,
}


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(form, tmp_path):
    assert load(tmp_path, SAVED[form]) == load_scenario(SCENARIOS / "paper.toml")


def test_one_eavesdropper_may_have_single_brackets(tmp_path):
    path = SCENARIOS / "bench-2.toml"
    single = path.read_text().replace("[[eavesdropper]]", "[eavesdropper]")
    assert load(tmp_path, single) == load_scenario(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("relay_dbm", "rely_dbm", "power.rely_dbm: unknown key. Did you mean relay_dbm?"),
        ("[harvester]", "[zzz]", "zzz: unknown key. Use one of format_version, array,"),
        ("[[eavesdropper]]", "[[eavesdroppers]]", "Did you mean eavesdropper?"),
        ("noise_dbm = -10", "", "power.noise_dbm: missing. Give a power in dBm."),
        ("noise_dbm = -10", "noise_dbm = nan", "noise_dbm = nan: not a finite number. Give a"),
        ("noise_dbm = -10", "noise_dbm = -10\nNoise_dBm = 0", "Noise_dBm: given twice"),
        ("noise_dbm = -10", "noise_dbm = -10\nnoise_dbm = 0", "Give each key and [table] once"),
        ("noise_dbm = -10", "noise_dbm = -10 dBm", "line 8, 'noise_dbm = -10 dBm'"),
        ("noise_dbm = -10", "noise_dbm = \u221210", "plain hyphen"),
        ("[power]", "[power]\nelement_dbm = 500", "above the limit of 100. Give a power in dBm."),
        ("= 0.8", "= 80", "harvester.efficiency = 80: above the limit of 1. Give a fraction"),
        ("= 0.8", "= 0,8", "with a decimal point"),
        ("= 0.8", "= true", "harvester.efficiency = 'true': not a number."),
        ("110\ndistance_m = 80", "110\ndistance_m = 0", "eavesdropper.2.distance_m = 0: below"),
        ("elements = 6", "elements = 1025", "array.elements = 1025: above the limit of 1024."),
        ("elements = 6", "elements = 6.5", "array.elements = 6.5: not a whole number."),
        ("elements = 6", "elements = true", "array.elements = 'true': not a whole number."),
        ("10\nexponent = 2", "1e-5\nexponent = 9", "source.distance_m = 80: the path gain of -621"),
        ("10\nexponent = 2", "1e9\nexponent = 9", "source.distance_m = 80: the path gain of 639"),
        ("[array]", "format_version = 2\n[array]", "needs a newer dmrelay"),
        ("[array]", "My scenario\n[array]", "start a comment with #"),
        ("[array]", "[array]\ncovariance = exact", "Put text in quotes."),
        ("[array]", '[array]\nresponse = "none.csv"', "none.csv: cannot read"),
        ("[array]", '[array]\nresponse = "data\\talon.csv"', "write the path with /"),
        ("[array]", "[impairments]\nelement_gains_db = [1, 2]\n[array]", "2 values. Give 6"),
        ("[array]", "[impairments]\nelement_order = [true]\n[array]", "element_order.1 = 'true'"),
        ("[receiver]", "[[receiver]]\n[[receiver]]", "only one receiver is supported"),
        ("[harvester]", "[[harvester]]\n[[harvester]]", "only one harvester is supported"),
        ("[array]", "[guard]\n[array]", "guard.half_width_deg: missing. Give the empty angle"),
        ("[array]", "[guard]\nhalf_width_deg = 9\n[first_hop]\n[array]", "clear_m: missing"),
    ],
)
def test_bad_input_names_the_file_key_cause_and_remedy(old, new, message, tmp_path):
    with pytest.raises(InputError) as refusal:
        load(tmp_path, PAPER.replace(old, new))
    assert str(refusal.value).startswith(f"{tmp_path / 'mine.toml'}: ")
    assert message in str(refusal.value)


HUGE = {
    "deep lists": ("a = " + "[" * 100_000, "nested deeper"),
    "deep tables": ("a = " + "{a = " * 40 + "1" + "}" * 40, "nested deeper"),
    "a deep key": ("a" + ".a" * 400_000 + " = 1", "nested deeper"),
    "a long number": ("a = " + "9" * 10_000, "not valid TOML"),
    "a long key": ("a" * 100_000 + " = 1", "unknown key"),
    "many keys": ("".join(f"k{n} = 1\n" for n in range(20_000)), "more faults"),
    "many bytes": ("#" * (2 << 20), "limit of 1 MiB"),
    "binary": (bytes(range(256)), "binary data"),
    "a workbook": (b"PK\x03\x04", "Save it as text"),
}


@pytest.mark.parametrize("kind", HUGE)
def test_the_wrong_kind_of_file_gets_a_short_message(kind, tmp_path):
    content, message = HUGE[kind]
    with pytest.raises(InputError, match=message) as refusal:
        load(tmp_path, content)
    assert len(str(refusal.value)) < 3000


def test_the_stated_sizes_are_allowed_and_no_more():
    many = [{"angle_deg": angle, "distance_m": 80} for angle in range(65)]
    large = load_scenario().with_values({"array.elements": 1024, "eavesdropper": many[:64]})
    assert (large.array.elements, len(large.eavesdroppers)) == (1024, 64)
    with pytest.raises(InputError, match="eavesdropper: more than the limit of 64"):
        large.with_values({"eavesdropper": many})


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("source.angle_deg", -70, "source.angle_deg = -70: -70 degrees is outside"),
        ("harvester.angle_deg", 151, "harvester.angle_deg = 151: .* covers 30 to 150"),
        ("eavesdropper.max_error_deg", 31, "eavesdropper.1.max_error_deg = 31: 151 degrees"),
        ("array.elements", 3, "holds 2. Set elements = 2"),
    ],
)
def test_what_a_measured_table_does_not_cover_is_refused(key, value, message):
    with pytest.raises(InputError, match=message):
        load_scenario(FIXTURE).with_values({key: value})


def test_python_builds_a_scenario_and_gets_the_same_errors():
    paper = load_scenario()
    assert Scenario(**dict(paper)) == paper
    spy = Eavesdropper(angle_deg=10, distance_m=5)
    assert Scenario(**dict(paper) | {"eavesdroppers": [spy]}).eavesdroppers == (spy,)
    with pytest.raises(InputError, match="Node: distance_m = 0: below"):
        Node(angle_deg=0, distance_m=0)
    with pytest.raises(InputError, match=r"array\.elements = 0"):
        Scenario(**dict(paper) | {"array": {"elements": 0}})
    with pytest.raises(InputError, match="power: missing"):
        Scenario.model_validate({})


def test_with_values_changes_only_what_it_names():
    paper = load_scenario()
    changed = paper.with_values({"Eavesdropper.2.Angle_deg": 120, "harvester": None})
    assert [eavesdropper.angle_deg for eavesdropper in changed.eavesdroppers] == [60, 120]
    assert changed.harvester is None
    assert changed.with_values({"eavesdropper.2.angle_deg": 110, "harvester": paper.harvester}) == (
        paper
    )


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("power.relay", "Did you mean relay_dbm"),
        ("eavesdropper.0.angle_deg", "Count from 1 to 2"),
        ("power.relay_dbm.x", "holds no keys"),
    ],
)
def test_with_values_refuses_a_key_that_leads_nowhere(key, message):
    with pytest.raises(InputError, match=message):
        load_scenario().with_values({key: 1})


KEYS = [
    f"{table}.{key}"
    for table, content in load_scenario().model_dump(by_alias=True).items()
    if isinstance(content, dict)
    for key in content
]
VALUES = st.recursive(
    st.floats() | st.integers() | st.booleans() | st.text(max_size=5) | st.dates() | st.none(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=3,
)


@settings(max_examples=40)
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_is_either_refused_by_name_or_gives_a_finite_gain(key, value):
    try:
        scenario = load_scenario().with_values({key: value})
    except InputError as error:
        assert key.split(".")[0] in str(error)  # noqa: PT017
    else:
        assert 0 < scenario.path_loss.gain(scenario.receiver.distance_m) < float("inf")


def test_an_example_runs_by_its_name_unless_a_file_has_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "paper").mkdir()
    assert (
        load_scenario("Paper") == load_scenario("paper") == load_scenario(SCENARIOS / "paper.toml")
    )
    (tmp_path / "bench-2").write_bytes((SCENARIOS / "bench-4.toml").read_bytes())
    assert load_scenario("bench-2").array.elements == 4
    with pytest.raises(InputError, match=r"Did you mean paper\? The examples: bench-2, .*strong"):
        load_scenario("papr")


@pytest.mark.parametrize("spelling", ["16qam", "16-QAM", "QAM 16"])
def test_a_modulation_in_any_spelling(spelling):
    waveform = load_scenario().with_values({"waveform.modulation": spelling}).waveform
    assert (waveform.modulation, waveform.constellation.bits_per_symbol) == ("16qam", 4)


def test_a_copy_does_not_turn_the_default_trust_into_a_statement():
    paper = load_scenario("paper")
    moved = paper.with_values({"harvester.angle_deg": 85})
    stored = Scenario.model_validate(stored_scenario(moved)[0])
    assert stored.harvester.trusted
    assert not stored.harvester.trust_is_stated

    stated = paper.with_values({"harvester.trusted": True, "harvester.angle_deg": 85})
    assert Scenario.model_validate(stored_scenario(stated)[0]).harvester.trust_is_stated
    assert not list(scenario_changes(stated, stored))


def test_a_node_moves_by_its_position_or_by_its_angle():
    turned = load_scenario("office").with_values({"eavesdropper.angle_deg": 45})
    assert turned.eavesdroppers[0].place[:2] == pytest.approx((45, (2.4**2 + 1.9**2) ** 0.5))
    moved = turned.with_values({"eavesdropper.2.position_m": [0, 2]})
    assert [node.angle_deg for node in moved.eavesdroppers] == [45, 90]
