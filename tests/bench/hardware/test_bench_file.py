import re

import pytest

from dmrelay import InputError, load_scenario
from dmrelay._bench.hardware.bench_file import load_bench
from dmrelay._workflows.measuring.benches import plan_bench
from tests.bench.hardware.rooms import scenario_of
from tests.support import ROOT

FIXTURE = ROOT / "tests/fixtures/v1/bench.toml"
SETUPS = ["over-the-air", "cabled", "two-hops", "rtl-sdr", "three-plutos"]


def planned(path):
    return plan_bench(path, scenario_of("pluto"))


def changed(tmp_path, old, new):
    assert old in FIXTURE.read_text()
    path = tmp_path / "bench.toml"
    path.write_text(FIXTURE.read_text().replace(old, new, 1))
    return path


def test_version_1_opens():
    bench = load_bench(FIXTURE)
    assert (bench.setup, bench.frequency_hz, bench.samples_per_symbol) == ("two-hops", 915e6, 8)
    assert (bench.relay.tx_gain_db, bench.probe.rx_gain_db) == (-22.5, 35)
    assert (bench.positioner.offset_deg, bench.positioner.direction) == (180, -1)


def test_version_2_opens():
    bench = load_bench(ROOT / "tests/fixtures/v4/bench.toml")
    assert (bench.licensed, bench.carried, bench.fixed_probes) == (
        True,
        ["probe.2"],
        {"probe.1": 90},
    )
    assert bench.relay.tx_gain_db == 60


@pytest.mark.parametrize("spelling", ["Carried = true", 'carried = "true"', 'carried = "Yes"'])
def test_a_carried_probe_reads_as_people_type_it(spelling, tmp_path):
    fixture = ROOT / "tests/fixtures/v4/bench.toml"
    path = tmp_path / "bench.toml"
    text = fixture.read_text().replace("carried = true", spelling)
    path.write_text(text, encoding="utf-16", newline="\r\n")
    assert load_bench(path) == load_bench(fixture)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_reads_as_windows_saves_it(encoding, tmp_path):
    path = tmp_path / "bench.toml"
    path.write_text("# 90° ± 1\n" + FIXTURE.read_text(), encoding=encoding, newline="\r\n")
    assert load_bench(path) == load_bench(FIXTURE)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"two-hops"', '"Two hops"'),
        ("[relay]", "[Relay]"),
        ("[probe]", "[[probe]]"),
        ("915e6", "915_000_000"),
        ('"ip:127.0.0.1:30431"', '" IP:127.0.0.1:30431 "'),
        ("direction = -1", 'direction = "-1"'),
        ("direction = -1", "direction = -1.0"),
    ],
)
def test_reads_as_people_type_it(old, new, tmp_path):
    assert load_bench(changed(tmp_path, old, new)) == load_bench(FIXTURE)


@pytest.mark.parametrize(
    "uri", ["", "ip:", "ip: ", "usb:", "ip::30431", "127.0.0.1", "ip:127.0.0.1:99999", "xml:a.xml"]
)
def test_a_uri_must_name_one_radio(uri, tmp_path):
    with pytest.raises(InputError, match=r"relay\.uri: .* does not name one radio"):
        load_bench(changed(tmp_path, "ip:127.0.0.1:30431", uri))


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("frequency_hz = 915e6", "", "frequency_hz: missing"),
        ("915e6", "915", "relay: frequency_hz is 915, .*2450e6"),
        ("tx_gain_db = -22.5", "tx_gain_db = 22.5", "relay: tx_gain_db is 22.5"),
        ("tx_gain_db = -18", "tx_gain = -18", "Did you mean tx_gain_db"),
        ("30432", "30431", "probe.uri: the same as relay.uri"),
        ('"two-hops"', '"cabled"', r"Remove \[probe\]"),
        ('"127.0.0.1:4533"', '"4533"', "positioner.rotctld"),
        ("direction = -1", "direction = 0", "positioner.direction"),
        ("stall_s = 8", "limits_deg = [360, 0]", r"positioner.limits_deg.*\[0, 360\]"),
        ("format_version = 1", "format_version = 3", "newer dmrelay"),
    ],
)
def test_a_mistake_is_named(old, new, complaint, tmp_path):
    with pytest.raises(InputError, match=f"bench.toml: .*{complaint}"):
        load_bench(changed(tmp_path, old, new))


def test_the_default_gain_is_low(tmp_path):
    assert load_bench(changed(tmp_path, "tx_gain_db = -22.5", "")).relay.tx_gain_db == -40


@pytest.mark.parametrize(
    ("old", "new", "resumes", "on_its_own_noise"),
    [
        ("127.0.0.1:30431", "127.0.0.1:30439", True, True),
        ("stall_s = 8", "stall_s = 9\nlimits_deg = [0, 360]\nplay_deg = 2", True, True),
        ("tx_gain_db = -18", "tx_gain_db = -8", True, True),
        ("tx_gain_db = -22.5", "tx_gain_db = -20", True, False),
        ("rx_gain_db = 35", "rx_gain_db = 25", True, False),
        ("= 180", "= 170", False, False),
        ("915e6", "916e6", False, False),
    ],
)
def test_what_may_change_before_a_resume(old, new, resumes, on_its_own_noise, tmp_path):
    as_version_1_stored = load_bench(FIXTURE).model_dump(mode="json")
    as_version_1_stored["positioner"] = {"offset_deg": 180.0, "direction": -1}
    del as_version_1_stored["licensed"]
    as_version_1_stored["format_version"] = 1
    for role in ("relay", "probe", "source"):
        del as_version_1_stored[role]["uri"]
    bench = planned(changed(tmp_path, old, new))
    assert (not bench.changes_since(as_version_1_stored, bench_noise=False)) == resumes
    assert (not bench.changes_since(as_version_1_stored, bench_noise=True)) == on_its_own_noise


@pytest.mark.parametrize(
    ("relays", "complaint"),
    [
        ('[relay]\nuri = ["ip:127.0.0.1:1", "ip:127.0.0.1:2"]', r"relay\.uri"),
        ('[relay]\nuri = "ip:127.0.0.1:1, ip:127.0.0.1:2"', "does not name one radio"),
        ('[Relay]\nuri = "ip:127.0.0.1:1"\n[Relay2]\nURI = "ip:127.0.0.1:2"', "unknown key"),
    ],
)
def test_several_relays_need_a_table_each(relays, complaint, tmp_path):
    path = tmp_path / "bench.toml"
    path.write_text(f'setup = "cabled"\nfrequency_hz = 2450e6\n{relays}')
    with pytest.raises(InputError, match=complaint):
        load_bench(path)


@pytest.mark.parametrize("setup", SETUPS)
def test_shipped_files_load_only_once_filled_in(setup, tmp_path):
    shipped = ROOT / "hardware" / setup / "bench.toml"
    with pytest.raises(InputError, match=r"(?s)frequency_hz: missing.*relay(\.1)?\.uri: missing"):
        load_bench(shipped)
    filled = tmp_path / "bench.toml"
    filled.write_text(re.sub(r"^# (\w+ = )", r"\1", shipped.read_text(), flags=re.M))
    assert load_bench(filled).setup in (setup, "over-the-air")
    scenario = load_scenario(shipped.with_name("scenario.toml"))
    assert scenario.eavesdroppers
    assert 0 < scenario.source.angle_deg < 180 or setup == "cabled", "in front of the antennas"


def listing(tmp_path, probes=(90, 60), relays=1, setup="over-the-air", more=""):
    tables = [f'[[relay]]\nuri = "ip:127.0.0.1:{n + 1}"' for n in range(relays)]
    tables += [
        f'[[probe]]\nuri = "rtl_tcp:127.0.0.1:{n + 1}"\nangle_deg = {angle_deg}'
        for n, angle_deg in enumerate(probes)
    ]
    path = tmp_path / "bench.toml"
    path.write_text(
        "\n".join([f'setup = "{setup}"\nfrequency_hz = 915e6\nsample_rate_hz = 2e6', *tables, more])
    )
    return path


def test_fixed_probes_and_boards_keep_their_order(tmp_path):
    bench = load_bench(listing(tmp_path, probes=(90, -30.5), relays=2))
    assert list(bench.radios) == ["relay.1", "relay.2", "probe.1", "probe.2"]
    assert bench.fixed_probes == {"probe.1": 90, "probe.2": -30.5}
    assert (bench.probe_at(329.5), bench.probe_at(90.1)) == ("probe.2", None)
    one = listing(tmp_path, probes=[90])
    doubled = load_bench(one)
    one.write_text(one.read_text().replace("[[probe]]", "[Probe]").replace("angle_d", "Angle_d"))
    assert load_bench(one) == doubled
    assert doubled.fixed_probes == {"probe.1": 90}


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ({"probes": range(17)}, "17 probes. Give at most 16"),
        ({"probes": (10, 20, -350)}, r"probe\.3\.angle_deg: the same as probe\.1"),
        ({"probes": (10, "nan")}, r"probe\.2\.angle_deg = nan"),
        ({"more": '[[probe]]\nuri = "ip:127.0.0.1:9"'}, r"probe\.3\.angle_deg: missing"),
        ({"more": "angel_deg = 3"}, r"probe\.2\.angel_deg: unknown key. Did you mean angle_deg"),
        ({"more": "[positioner]"}, r"stand still. Remove \[positioner\]"),
        ({"relays": 5}, "5 boards. Give 1 to 4"),
        ({"relays": 2, "probes": (), "setup": "cabled"}, 'only with setup = "over-the-air"'),
        ({"more": '[[relay]]\nuri = "usb:1.2"\ntx_gain_db = -9'}, "every board the same gain"),
        ({"more": '[[relay]]\nuri = "rtl_tcp:127.0.0.1"'}, r"relay\.2\.uri: .* can only receive"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_among_several_radios_is_named(content, complaint, tmp_path):
    with pytest.raises(InputError, match=complaint):
        load_bench(listing(tmp_path, **content))


def test_a_fixed_probe_may_change_its_gain_and_address_but_not_its_angle(tmp_path):
    stored = planned(listing(tmp_path)).identity
    path = listing(tmp_path, more="rx_gain_db = 20")
    path.write_text(path.read_text().replace("127.0.0.1", "localhost"))
    assert planned(path).changes_since(stored, bench_noise=False) == []
    assert stored["probe"][0] == {"rx_gain_db": 30, "angle_deg": 90}, "as version 1 stored it"
    path = listing(tmp_path, more='[[probe]]\nuri = "ip:127.0.0.1:9"\ncarried = true')
    assert planned(path).changes_since(stored, bench_noise=False) == []
    moved = planned(listing(tmp_path, probes=(90, 61)))
    assert moved.changes_since(stored, bench_noise=False) == [
        "bench.probe.2.angle_deg was 60.0 and is now 61.0"
    ]
