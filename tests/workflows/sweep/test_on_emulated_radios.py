"""Sweeps with fixed probes, and what a sweep costs a positioner."""

import re

import numpy as np
import pytest

from dmrelay import (
    InputError,
    SweepSettings,
    channels,
    load_calibration,
    load_response,
    load_scenario,
    sweep,
)
from dmrelay._report import secrecy, text
from tests.bench.hardware.rooms import emulated, errors_of
from tests.support import dmrelay, measure

pytestmark = pytest.mark.needs("libiio", "libad9361")


def true_rate_at_probes(room, run, asked):
    """On the emulator's hidden gains. The bench scales each probe to the model's mean power."""
    gains = room.true_probe_gains() / errors_of(load_calibration(run.folder / "calibration.json"))
    wanted = np.linalg.norm(channels(asked, room.probes_deg, asked.probe_distance_m), axis=1)
    gains *= (wanted / np.linalg.norm(gains, axis=1))[:, None]
    sinr = run.model.powers(gains.conj()).sinr(asked.power.noise_mw)
    at_receiver = np.equal(room.probes_deg, asked.receiver.angle_deg)
    return np.log2((1 + sinr[at_receiver][0]) / (1 + sinr[~at_receiver].max())) / 2


def test_four_fixed_probes_in_an_office_measure_the_true_rate(tmp_path):
    scenario = load_scenario("bench-4").with_values({"guard.half_width_deg": 20})
    with emulated("fmcomms5", tmp_path, probes=[60, 90, 116, 30], room="office") as room:
        options = {"bench": room.path, "bits": 1000, "scheme": "worst-case", "adapt": True}
        run = measure(tmp_path / "run", scenario, **options)
        truth = true_rate_at_probes(room, run, scenario)
    assert run.verdict.agrees
    assert run.measured.worst_case_secrecy_rate == pytest.approx(truth, abs=0.1)
    assert [point.angle_deg for point in run.points] == [60, 90, 116, 30]
    assert run.measured.collusion.method == "counted"
    assert "where a probe does (30, 60 and 116 degrees)" in secrecy.assumptions(run)
    assert "-70 to 30, 30 to 60, 60 to 70, 110 to 116 and 116 to 250" in secrecy.gap(run)
    assert text.beam_lines(run) == ["Probes that decode (BER at most 0.01): 90 degrees."]
    assert len((run.folder / "response.csv").read_text().splitlines()) == 1 + 4
    resumed = sweep(scenario, SweepSettings(**options), out=run.folder, resume=True)
    assert resumed.measured == run.measured


def test_a_dead_probe_loses_its_own_point_and_a_sector_without_one_is_named(tmp_path):
    sectors = [{"angle_deg": at, "max_error_deg": 3, "distance_m": 2} for at in (60, 120)]
    scenario = load_scenario("bench-2").with_values({"eavesdropper": sectors})
    with emulated("pluto", tmp_path, probes=[90, 60, 20], fault="dead-probe") as room:
        with pytest.raises(InputError, match="no probe stands at 70 degrees"):
            measure(tmp_path / "wrong", scenario, bench=room.path, angles_deg="60,70")
        run = measure(tmp_path / "run", scenario, bench=room.path, bits=1000, adapt=True)
    assert [point.status for point in run.points] == ["ok", "ok", "no-lock"]
    assert [node.status for node in run.nodes] == ["ok", "ok", "out-of-reach"]
    assert run.verdict.reasons[0].startswith("The probe at 20 degrees failed: ")
    assert run.measured.worst_case_secrecy_rate is None
    assert "eavesdropper 2, as no probe stands at 117 to 123 degrees" in secrecy.alarm(run)


def test_a_dry_run_sends_nothing_and_foretells_the_few_moves_of_an_adapted_sweep(tmp_path):
    options = {"angles_deg": "30:150:30", "bits": 1000, "adapt": True}
    with emulated("pluto", tmp_path, room="chamber") as room:
        flags = ["--angles", "30:150:30", "--bits", 1000, "--adapt", "--bench", room.path]
        printed = dmrelay("sweep", "bench-2", *flags, "--dry-run", cwd=tmp_path).stdout
        assert (room.turntable.moves, [*tmp_path.iterdir()]) == ([], [room.path])
        run = measure(tmp_path / "run", load_scenario("bench-2"), bench=room.path, **options)
        moves = room.turntable.moves[2:]  # the first two test which way the rotator counts
    foretold = [*map(int, re.search(r"Moves: (\d+), over (\d+) degrees", printed).groups())]
    assert len(moves) == pytest.approx(foretold[0], abs=2)
    assert sum(abs(end - start) for start, end in moves) == pytest.approx(foretold[1], abs=15)
    assert len(moves) <= 22
    assert all(f"\n{subject}: " in printed for subject in ("Band", "Air time", "Far field"))
    assert run.verdict.agrees
    assert load_response(run.folder / "response.csv").nearest_covered_deg(150) == pytest.approx(
        150, abs=0.5
    )
    assert "At 3 of the angles the model rests on soundings in" in " ".join(text.caveats(run))


def test_a_person_is_asked_for_few_angles_and_only_for_whole_degrees(tmp_path):
    bench = tmp_path / "bench.toml"
    with emulated("fmcomms5", tmp_path) as room:
        bench.write_text(re.sub(r"rotctld = .*", "", room.bench_file()))
    options = ["--adapt", "--angles", "0:180:10", "--set", "eavesdropper.max_error_deg=3.3"]
    printed = dmrelay("sweep", "bench-4", "--bench", bench, *options, "--dry-run").stdout
    assert "." not in "".join(line for line in printed.splitlines() if line.endswith(" degrees"))
    assert 19 < int(re.search(r"Prompts: (\d+)", printed)[1]) <= 35
