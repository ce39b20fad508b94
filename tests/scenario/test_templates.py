import re
from typing import get_args

import pytest

from dmrelay._bench.hardware.bench_file import Setup, load_bench
from dmrelay._errors import InputError
from dmrelay._report.design_summary import summarise
from dmrelay._scenario.scenario import load_scenario
from dmrelay._scenario.templates import write_templates
from dmrelay._workflows.solve import solve
from tests.support import ROOT, dmrelay


@pytest.mark.parametrize("setup", [*get_args(Setup), "rtl-sdr", "three-plutos"])
def test_each_setup_solves_and_its_bench_loads_only_once_filled_in(setup, tmp_path):
    scenario_path, bench, wiring = write_templates(tmp_path / "new", setup=setup)
    scenario = load_scenario(scenario_path)
    assert summarise(scenario, solve(scenario))["secrecy_rate"] > 0
    assert wiring.name in bench.read_text()
    pages = re.findall(r"`(\S+)` in dmrelay's manual", wiring.read_text())
    assert "hardware/README.md" in pages
    assert all((ROOT / page).is_file() for page in pages)
    assert "](../" not in wiring.read_text()
    with pytest.raises(InputError, match="frequency_hz: missing"):
        load_bench(bench)
    bench.write_text(re.sub("(?m)^# (uri|frequency_hz) =", r"\1 =", bench.read_text()))
    assert load_bench(bench).setup == (setup if setup in get_args(Setup) else "over-the-air")


def test_every_optional_key_of_the_simulation_may_be_switched_on(tmp_path):
    [path] = write_templates(tmp_path, setup="simulation")
    assert load_scenario(path) == load_scenario()
    path.write_text(re.sub(r"(?m)^# (?!response)(?=\w+ =|\[)", "", path.read_text()))
    scenario = load_scenario(path)
    assert (scenario.impairments.dac_bits, scenario.harvester.trusted) == (12, False)


def test_nothing_is_written_beside_a_file_that_differs(tmp_path):
    (tmp_path / "bench.toml").write_text("mine")
    with pytest.raises(InputError, match=r"bench\.toml: exists"):
        write_templates(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    with pytest.raises(InputError, match="Did you mean cabled"):
        write_templates(tmp_path, setup="cable")


def test_the_command_names_the_next_steps(tmp_path):
    done = dmrelay("init", "my lab", cwd=tmp_path)
    assert done.returncode == 0
    assert "dmrelay sweep 'my lab/scenario.toml' --bench 'my lab/bench.toml'" in done.stdout
    assert load_scenario(tmp_path / "my lab/scenario.toml").array.elements == 2
