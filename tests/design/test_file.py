"""The design file, and the command that writes it."""

import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from dmrelay._design import Design, load_design
from dmrelay._errors import InputError
from dmrelay._report.design_summary import summarise
from dmrelay._scenario.scenario import load_scenario
from dmrelay._workflows.solve import solve
from tests.support import ROOT, SCENARIOS, dmrelay

STORED = ROOT / "tests/fixtures/v1/design.npz"
SOUND = {"W": np.eye(2), "an_weights": np.ones((2, 1))}


def test_the_first_format_still_opens():
    design = load_design(STORED)
    assert (design.scheme, design.an_weights.shape) == ("sca", (6, 1))
    assert design.trace[-1] == pytest.approx(design.upper_bound, abs=1e-3)
    rate = summarise(load_scenario(SCENARIOS / "paper.toml"), design)["secrecy_rate"]
    assert rate == pytest.approx(2.2896, abs=1e-4)


@pytest.mark.parametrize("scheme", ["sca", "zf"])
def test_a_round_trip_loses_nothing(tmp_path, scheme):
    design = solve(load_scenario(), scheme)
    design.save(tmp_path / "new folder" / "design")
    loaded = load_design(tmp_path / "new folder" / "design")
    np.testing.assert_equal(vars(loaded), vars(replace(design, scenario=None)))


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize(
    "an_weights", [np.zeros(2), np.zeros((2, 0)), np.zeros((2, 1), ">c8"), [[0], [0]]]
)
def test_two_bare_arrays_are_a_design(tmp_path, save, an_weights):
    W = np.asfortranarray([[1, 2], [3, 4]])
    save(tmp_path / "own.npz", W=W, an_weights=an_weights, notes={"never": "unpickled"})
    design = load_design(tmp_path / "own.npz")
    assert design.scheme == "custom"
    np.testing.assert_array_equal(design.W, W.astype(complex), strict=True)
    np.testing.assert_array_equal(design.an_weights, np.zeros((2, 1), complex), strict=True)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"W": np.eye(2)}, "an_weights is missing"),
        (SOUND | {"W": np.ones((2, 3))}, r"W has the shape \(2, 3\)"),
        (SOUND | {"W": np.ones((1025, 1025), "i1")}, "from 1 to 1024"),
        (SOUND | {"an_weights": np.ones((3, 1))}, "Give 2 rows"),
        (SOUND | {"W": np.eye(2) * np.nan}, r"W\[0, 0\] is NaN"),
        (SOUND | {"W": np.array([["a"]])}, "W must hold numbers"),
        (SOUND | {"W": np.array([[None]])}, "pickle"),
        (SOUND | {"format_version": 2}, "Upgrade"),
        (SOUND | {"upper_bound": [1, 2]}, "one number"),
    ],
)
def test_wrong_arrays_are_named(tmp_path, arrays, cause):
    np.savez(tmp_path / "bad.npz", **arrays)
    with pytest.raises(InputError, match=rf"bad\.npz: .*{cause}"):
        load_design(tmp_path / "bad.npz")


def test_a_huge_array_is_refused_before_it_is_allocated(tmp_path):
    header = io.BytesIO()
    claim = {"descr": "<c16", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("W.npy", header.getvalue())
    with pytest.raises(InputError, match="larger than the limit"):
        load_design(tmp_path / "huge.npz")


def test_damage_never_gives_other_weights(tmp_path):
    content, path, W = STORED.read_bytes(), tmp_path / "damaged.npz", load_design(STORED).W
    refused = 0
    for at in range(0, len(content), 7):
        for damaged in (
            content[:at],
            content[:at] + bytes([content[at] ^ 0x55]) + content[at + 1 :],
        ):
            path.write_bytes(damaged)
            try:
                assert np.array_equal(load_design(path).W, W)
            except InputError:
                refused += 1
    assert refused > len(content) / 7


def test_a_design_for_another_array_is_refused():
    with pytest.raises(InputError, match="has 6 elements"):
        summarise(load_scenario(SCENARIOS / "bench-2.toml"), load_design(STORED))


def test_json_is_all_that_goes_to_standard_output(tmp_path):
    done = dmrelay("solve", SCENARIOS / "strong-relay.toml", "--json", "--out", tmp_path / "d.npz")
    summary = json.loads(done.stdout)
    assert summary["secrecy_rate"] == pytest.approx(3.5329, abs=1e-4)
    assert "warning:" in done.stderr
    assert "could decode" in summary["warnings"][-1]
    with np.load(tmp_path / "d.npz", allow_pickle=False) as stored:
        assert (stored["W"].shape, stored["format_version"]) == ((6, 6), 1)


def test_the_summary_reads_well():
    done = dmrelay("solve")
    assert (done.returncode, done.stderr) == (0, "")
    for text in (
        "0.88 against colluders, 0.00 if the source is heard, 1.62 as the paper's objective",
        "5.00 dBm",
        "eavesdropper 2",
    ):
        assert text in done.stdout
    assert done.stdout.startswith("Worst-case secrecy rate: 1.06 bit/s/Hz, computed.\n")
    assert len(done.stdout.splitlines()) < 16


@pytest.mark.parametrize(
    ("change", "lead"),
    [
        ("harvester.angle_deg=85", "computed. The harvester is trusted, and can read the message."),
        ("fading.rician_k_db=10", "Secrecy rate with no fading: 2.16"),
        ("room.preset=office", "Secrecy rate without echoes: 2.16"),
    ],
)
def test_the_lead_says_what_it_leaves_out(change, lead):
    done = dmrelay("solve", "paper", "--scheme", "worst-case", "--set", change)
    assert lead in done.stdout.splitlines()[0]


def test_a_harvest_out_of_reach_exits_with_2(tmp_path):
    greedy = tmp_path / "greedy.toml"
    greedy.write_text(
        (SCENARIOS / "paper.toml").read_text().replace("min_dbm = 10", "min_dbm = 12")
    )
    done = dmrelay("solve", greedy, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert "greedy.toml: harvester.min_dbm = 12: the relay can deliver at most 10.96" in done.stderr


def test_out_does_not_replace_a_file_of_another_kind(tmp_path):
    (tmp_path / "mine.toml").write_text("precious")
    assert dmrelay("solve", "--out", tmp_path / "mine.toml").returncode == 2
    assert (tmp_path / "mine.toml").read_text() == "precious"


@pytest.mark.parametrize("record", ["run.json", "send.json"])
def test_out_does_not_replace_the_weights_of_a_run(tmp_path, record):
    (tmp_path / record).write_text("{}")
    (tmp_path / "design.npz").write_bytes(STORED.read_bytes())
    (tmp_path / "link.npz").symlink_to(tmp_path / "design.npz")
    for name in ("design.npz", "link.npz"):
        assert "weights that a run has sent" in dmrelay("solve", "--out", tmp_path / name).stderr
    assert (tmp_path / "design.npz").read_bytes() == STORED.read_bytes()
    assert dmrelay("solve", "--out", tmp_path / "mine.npz").returncode == 0


def test_a_design_made_in_python_is_checked_like_a_file():
    assert Design(np.eye(2), np.ones(2)).an_weights.shape == (2, 1)
    with pytest.raises(InputError, match="finite numbers"):
        Design(np.full((2, 2), np.nan), np.ones(2))
    with pytest.raises(InputError, match="Give 2 rows"):
        Design(np.eye(2), np.ones(3))


def test_solve_replaces_a_design_but_no_other_file(tmp_path):
    np.savez(tmp_path / "mine.npz", samples=[1, 2])
    result = dmrelay("solve", "--out", tmp_path / "mine.npz")
    assert result.returncode == 2
    assert "is not a design" in result.stderr
    np.savez(tmp_path / "old.npz", **SOUND)
    assert dmrelay("solve", "--out", tmp_path / "old.npz").returncode == 0
    assert len(load_design(tmp_path / "old.npz").W) == 6
