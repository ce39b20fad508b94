"""What a plan says of the air before anything transmits."""

import pytest

from dmrelay import load_scenario
from dmrelay._workflows.measuring.benches import plan_bench


def findings(tmp_path, frequency_hz, sps=4, frames=16, more="", **values):
    path = tmp_path / "bench.toml"
    path.write_text(
        f'setup = "over-the-air"\nfrequency_hz = {frequency_hz}\nsample_rate_hz = 2.048e6\n'
        f'samples_per_symbol = {sps}\n{more}\n[relay]\nuri = "ip:127.0.0.1:1"\n'
        '[probe]\nuri = "rtl_tcp:127.0.0.1:2"\nangle_deg = 90\n'
    )
    plan = plan_bench(path, load_scenario("bench-4").with_values(values))
    return {subject: (status, detail) for subject, status, detail in plan.physics(frames)}


def test_the_band_runs_from_the_lo_to_the_signals_upper_edge(tmp_path):
    found = findings(tmp_path, 915e6)
    assert found["band"][1].startswith("914.584 to 915.346 MHz, 762 kHz")
    assert "sub-band" not in found


@pytest.mark.parametrize(
    ("frequency_hz", "sps", "frames", "status", "words"),
    [
        (868e6, 4, 16, "warning", "does not fit"),
        (868.3e6, 4, 16, "warning", "does not fit"),
        (868.3e6, 8, 16, "ok", "868 to 868.6 MHz allows 36 s"),
        (868.3e6, 8, 200, "warning", "allows 36 s"),
        (868.95e6, 8, 16, "warning", "allows 3.6 s"),
    ],
)
def test_a_sub_bands_width_and_duty_cycle(frequency_hz, sps, frames, status, words, tmp_path):
    found = findings(tmp_path, frequency_hz, sps, frames)["sub-band"]
    assert found[0] == status
    assert words in found[1]
    assert "sub-band" not in findings(tmp_path, frequency_hz, sps, frames, "licensed = true")


def test_the_far_field_stands_beside_the_probes_distance(tmp_path):
    status, detail = findings(tmp_path, 915e6)["far field"]
    assert status == "ok"
    assert "begins at 1.47 m, and the scenario's probe stands at 2 m" in detail
    near = {"receiver.distance_m": 1}
    assert findings(tmp_path, 915e6, **near)["far field"][0] == "warning"
    spherical = near | {"array.frequency_hz": 915e6}
    assert findings(tmp_path, 915e6, **spherical)["far field"][0] == "ok"
