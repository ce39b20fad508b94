"""The bench files that the emulator writes, and those in hardware/, under the rules on bands."""

import re

import pytest

from dmrelay import InputError, load_scenario
from dmrelay._bench.hardware.bench_file import load_bench
from dmrelay._bench.hardware.spectrum import occupied_band_mhz, require_permission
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


def test_the_setting_for_europe_fits_its_sub_band(tmp_path):
    text = (ROOT / "hardware/rtl-sdr/bench.toml").read_text()
    frequency, samples = re.search(r"Europe, (\S+) with samples_per_symbol = (\d+)", text).groups()
    filled = tmp_path / "bench.toml"
    filled.write_text(re.sub("(?m)^# uri =", "uri =", text))
    edit(filled, frequency_hz=frequency, samples_per_symbol=samples)
    tuning = load_bench(filled).tuning("relay")
    low_mhz, high_mhz = occupied_band_mhz(tuning)
    error_mhz = 25e-6 * high_mhz  # a Pluto's clock
    assert 868.0 + error_mhz < low_mhz < high_mhz < 868.6 - error_mhz
    assert (25e-6 + 60e-6) * tuning.frequency_hz < tuning.symbol_rate_hz / 4, "a dongle still locks"
