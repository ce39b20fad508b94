"""A user's own scheme, from a file or from Python."""

import hashlib
import pickle
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from dmrelay._design import SchemeChoice, load_design
from dmrelay._errors import InfeasibleError, InputError
from dmrelay._files.schema import Table
from dmrelay._report.design_summary import summarise
from dmrelay._scenario.scenario import load_scenario
from dmrelay._workflows.solve import solve

SCENARIO = load_scenario()
LOUDER = """\
import dmrelay

def louder(scenario, gain=1):
    design = dmrelay.solve(scenario, "zf")
    return gain * design.W, gain * design.an_weights
"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scaled(scenario, gain=1):
    design = solve(scenario, "zf")
    return gain * design.W, gain * design.an_weights


def from_text(text, name="f"):
    Path("mine.py").write_text(text)
    return solve(SCENARIO, f"mine.py:{name}")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_design_records_the_file_that_made_it(encoding):
    Path("mine.py").write_text(f"\n\n# 90°\n{LOUDER}", encoding, newline="\r\n")
    solve(SCENARIO, "mine.py:louder").save("design.npz")
    summary = summarise(SCENARIO, design := load_design("design.npz"))
    np.testing.assert_array_equal(design.W, solve(SCENARIO, "zf").W)
    assert (summary["scheme"], summary["feasible"]) == ("mine.py:louder", True)
    assert summary["scheme_sha256"] == hashlib.sha256(Path("mine.py").read_bytes()).hexdigest()


def test_an_edit_takes_effect_at_once():
    first, second = (from_text(LOUDER.replace("=1", f"={gain}"), "louder") for gain in (1, 2))
    np.testing.assert_array_equal(second.W, 2 * first.W)
    assert first.scheme_sha256 != second.scheme_sha256


def test_a_function_never_passes_for_a_built_in_scheme():
    def srm(scenario):
        return solve(scenario, "srm")

    design = solve(SCENARIO, srm)
    assert (design.scheme, design.upper_bound, len(design.scheme_sha256)) == ("srm()", None, 64)


@pytest.mark.parametrize(
    ("gain", "key", "by_db"), [(100, "power.relay_dbm", 40), (0.1, "harvester.min_dbm", 20)]
)
def test_a_broken_constraint_is_named_with_its_size(gain, key, by_db, caplog):
    summary = summarise(SCENARIO, solve(SCENARIO, partial(scaled, gain=gain)))
    [broken] = summary["broken"]
    assert (summary["scheme"], summary["feasible"]) == (f"scaled(gain={gain})", False)
    assert (broken["key"], broken["by_db"]) == (key, pytest.approx(by_db, abs=1e-3))
    assert f"{by_db} dB" in caplog.text
    assert key in caplog.text


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return np.eye(2) @ np.eye(3)", r"ValueError: matmul.*\n  mine.py, line 3: return np.eye"),
        ("return np.linalg.inv(np.zeros((2, 2)))", r"Singular matrix\n  mine.py, line 3: [^\n]*$"),
        ("return (1,", r"SyntaxError: .*\n  mine.py, line 3: return \(1,"),
        ("raise SystemExit(0)", "SystemExit: 0\n  mine.py, line 3"),
        ("pass", "returned nothing"),
        ("return np.eye(6)", "returned one ndarray"),
        ("return np.eye(5), np.ones(5)", r"W has the shape \(5, 5\). Give 6 x 6"),
        ("return np.eye(6), np.ones((2, 6))", r"F has the shape \(2, 6\). Give 6 rows"),
        ("return np.eye(6), [0, 0, np.nan, 0, 0, 0]", r"F\[2\] is NaN"),
        ("return np.full((6, 6), np.inf), None", r"W\[0, 0\] is infinite"),
        ("return [[1], [1, 2]], None", "W must hold numbers"),
    ],
)
def test_a_fault_in_the_code_is_named(body, message):
    with pytest.raises(InputError, match=rf"^mine\.py:f: .*{message}"):
        from_text(f"import numpy as np\ndef f(scenario):\n    {body}\n")


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        ("mine.py", "Write mine.py:FUNCTION"),
        ("mine.py:louder(2)", "cannot read the parameters"),
        ("mine.py:loud", "no function loud. Did you mean louder"),
        ("absent.py:f", "absent.py: cannot read"),
        ("louder()", "pass the function itself"),
        (lambda scenario, share: None, "'share'. A scheme takes the scenario"),
        (None, "srm, slanr.*file.py:function"),
    ],
)
def test_a_wrong_name_gets_its_remedy(scheme, message):
    Path("mine.py").write_text(LOUDER)
    with pytest.raises(InputError, match=message):
        solve(SCENARIO, scheme)


def test_a_demand_out_of_reach_stays_infeasible():
    with pytest.raises(InfeasibleError, match="at most"):
        solve(SCENARIO.with_values({"harvester.min_dbm": 30}), scaled)


def test_a_file_imports_its_neighbours_and_prints_to_standard_error(capsys):
    Path("neighbour_of_mine.py").write_text(LOUDER)
    before = list(sys.path)
    text = "from neighbour_of_mine import louder as f\nprint('hello')\n"
    assert from_text(text + "if __name__ == '__main__':\n    1 / 0").W.any()
    assert (capsys.readouterr(), sys.path) == (("", "hello\n"), before)


@pytest.mark.parametrize(("given", "name"), [("absent.py:f", "absent.py:f"), (scaled, "scaled()")])
def test_settings_store_a_name_and_need_no_code(given, name):
    class Settings(Table):
        scheme: SchemeChoice

    settings = Settings(scheme=given)
    assert settings.model_dump(mode="json") == {"scheme": name}
    assert Settings.model_validate_json(settings.model_dump_json()) == settings
    assert pickle.loads(pickle.dumps(settings.scheme)).path == settings.scheme.path
