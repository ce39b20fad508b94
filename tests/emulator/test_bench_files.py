"""The bench files that the emulator writes, and those in hardware/, under the rules on bands."""

import re

import pytest

from dmrelay import InputError, load_scenario
from dmrelay._bench.hardware.bench_file import load_bench
from dmrelay._bench.hardware.spectrum import require_permission
from tests.bench.hardware.rooms import edit, emulated, scenario_of
from tests.support import ROOT


@pytest.mark.parametrize(("frequency_hz", "licensed"), [(915e6, False), (3.5e9, True)])
def test_the_emulator_claims_a_licence_only_where_its_scenario_needs_one(
    frequency_hz, licensed, tmp_path
):
    scenario = scenario_of("pluto").with_values({"array.frequency_hz": frequency_hz})
    with emulated("pluto", tmp_path, scenario=scenario) as room:
        bench = load_bench(room.path)
    assert bench.licensed == licensed
    require_permission(bench, scenario)


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("hardware/*/bench.toml")), ids=lambda p: p.parent.name
)
def test_a_bundled_bench_suggests_a_free_band_and_claims_no_licence(path, tmp_path):
    filled = tmp_path / "bench.toml"
    filled.write_text(re.sub("(?m)^# (uri|frequency_hz) =", r"\1 =", path.read_text()))
    scenario = load_scenario(path.with_name("scenario.toml"))
    require_permission(load_bench(filled), scenario)
    if path.parent.name != "cabled":
        edit(filled, frequency_hz=1575.42e6)
        with pytest.raises(InputError, match="licen"):
            require_permission(load_bench(filled), scenario)
