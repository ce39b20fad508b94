"""`--adapt` in a simulated room. tests/bench/hardware has it on emulated radios."""

import shlex

import numpy as np
import pytest

from dmrelay import InputError, SweepSettings, channel, load_run, load_scenario, solve, sweep
from dmrelay._model.draws import ChannelDraw
from dmrelay._report.text import adaptation
from dmrelay._scenario.places import Places
from dmrelay._workflows.measuring.progress import SOUNDING, SWEEPING
from dmrelay._workflows.sweep.sweep import measure as staged
from tests.support import SCENARIOS, counts, dmrelay, measure
from tests.workflows.sweep.truth import true_rate

OPTIONS = {"angles_deg": "50:130:20", "bits": 5000, "scheme": "worst-case", "seed": 1}


def office(**values):
    in_front = {"room.preset": "office", "source.angle_deg": 140}
    return load_scenario("bench-4").with_values(in_front | values)


@pytest.fixture(scope="module")
def adapted(tmp_path_factory):
    return measure(tmp_path_factory.mktemp("adapted"), office(), **OPTIONS, adapt=True)


def test_the_adapted_design_keeps_its_rate_where_the_ideal_one_does_not(tmp_path, adapted):
    plain = measure(tmp_path, office(), **OPTIONS)
    assert not plain.verdict.agrees
    assert true_rate(plain, office()) < plain.model.worst_case_secrecy_rate - 0.3

    assert adapted.verdict.agrees
    rated = adapted.facts["design"]["worst_case_secrecy_rate"]
    assert true_rate(adapted, office()) == pytest.approx(rated, abs=0.02)
    assert adapted.measured.worst_case_secrecy_rate == pytest.approx(rated, abs=0.03)
    ideal = adapted.facts["adaptation"]["ideal_on_table"]["worst_case_secrecy_rate"]
    assert ideal == pytest.approx(true_rate(plain, office()), abs=0.03)
    assert f"would have given {ideal:.2f}" in " ".join(adaptation(adapted))
    source = ChannelDraw(office(), OPTIONS["seed"]).gains(Places.on_arc([140, 90], 2))
    source_db = 20 * np.log10(np.divide(*np.linalg.norm(source, axis=1)))
    assert adapted.facts["adaptation"]["source_db"] == pytest.approx(source_db, abs=0.05)
    assert [point.angle_deg for point in adapted.points] == [50, 70, 90, 110, 130]


def test_the_table_serves_again_and_the_run_opens_on_it(adapted):
    tabled = office().with_values({"array.response": str(adapted.folder / "response.csv")})
    # A table is scaled to unit norm at the receiver, and the soundings keep their own level.
    level = np.linalg.norm(
        channel(adapted.scenario, tabled.receiver)
        / np.linalg.norm(channel(tabled, tabled.receiver))
    )
    tabled = tabled.with_values({"array.gain_db": 20 * np.log10(level)})
    bound = solve(tabled, "worst-case").upper_bound
    assert bound == pytest.approx(adapted.design.upper_bound, abs=1e-3)
    opened = load_run(adapted.folder)
    assert opened.model.worst_case_secrecy_rate == adapted.model.worst_case_secrecy_rate
    assert sweep(opened.scenario, opened.settings, out=opened.folder, resume=True).verdict.agrees


@pytest.mark.parametrize("stage", [SOUNDING, SWEEPING])
def test_it_resumes_from_any_stage(tmp_path, adapted, stage):
    def interrupt(now, done, total):
        if now == stage:
            raise KeyboardInterrupt

    settings = SweepSettings(**OPTIONS, adapt=True)
    with pytest.raises(KeyboardInterrupt):
        staged(office(), settings, solve(office(), "worst-case"), tmp_path, None, interrupt)
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("soundings/*")}
    assert len(kept) >= 16
    with pytest.raises(InputError, match="holds a run"):
        sweep(office(), settings, out=tmp_path)
    run = sweep(office(), settings, out=tmp_path, resume=True)
    assert (counts(run), run.measured) == (counts(adapted), adapted.measured)
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in kept.items())


def test_a_weak_array_is_not_made_whole_and_a_dead_element_is_not_hidden(tmp_path):
    weak = office(**{"room": {}, "impairments.element_gains_db": [-3, -3, -100, -3]})
    run = measure(tmp_path, weak, **OPTIONS, adapt=True)
    assert run.verdict.reasons == ["Element 2 is silent."]
    assert run.model.worst_case_secrecy_rate == pytest.approx(true_rate(run, weak), abs=0.03)


@pytest.mark.usefixtures("short_frames")
def test_a_weak_array_keeps_its_level_with_no_path_loss(tmp_path):
    flat = {
        "path_loss.exponent": 0,
        "power.noise_dbm": -30,
        "impairments.element_gains_db": [-2, -2],
    }
    run = measure(tmp_path, load_scenario("bench-2").with_values(flat), **OPTIONS, adapt=True)
    assert run.verdict.agrees
    sounded = load_run(tmp_path).scenario
    level_db = 20 * np.log10(np.linalg.norm(channel(sounded, sounded.receiver)))
    assert level_db == pytest.approx(-2, abs=0.05)


@pytest.mark.usefixtures("short_frames")
def test_a_source_behind_the_array_stays_the_scenarios(tmp_path):
    behind = office(**{"source.angle_deg": -70})
    run = measure(tmp_path, behind, **OPTIONS | {"scheme": "srm", "angles_deg": "90"}, adapt=True)
    assert run.verdict.agrees
    assert run.model.secrecy_rate > 4


def test_given_weights_cannot_be_adapted(tmp_path):
    with pytest.raises(InputError, match="makes its own design"):
        sweep(office(), SweepSettings(adapt=True), out=tmp_path, design=solve(office()))


@pytest.mark.usefixtures("short_frames")
def test_the_command_that_a_failed_sweep_prints_mends_it(tmp_path):
    scenario = tmp_path / "my office.toml"
    text = (SCENARIOS / "bench-2.toml").read_text()
    scenario.write_text(f'{text}\n[room]\npreset = "office"\n')
    options = ["--angles", "40:140:20,95", "--bits", 5000, "--set", "power.relay_dbm=-9"]
    first = dmrelay("sweep", scenario, *options, cwd=tmp_path)
    assert first.returncode == 4
    assert "the sounded channel does not match the scenario" in first.stdout
    (line,) = (line for line in first.stdout.splitlines() if "--adapt" in line)
    second = dmrelay(*shlex.split(line.partition("run: dmrelay ")[2]), cwd=tmp_path)
    assert second.returncode == 0
    assert "at all 7 angles" in second.stdout
    for run in map(load_run, (tmp_path / "runs").iterdir()):
        assert (run.facts["overrides"], run.scenario.power.relay_dbm) == (
            ["power.relay_dbm=-9"],
            -9,
        )


def test_only_the_design_that_is_sent_is_warned_of(caplog):
    near = load_scenario("bench-2").with_values({"eavesdropper.distance_m": 0.02})
    sweep(near, SweepSettings(angles_deg="90", bits=100, scheme="mrt", adapt=True))
    assert caplog.text.count("can read") == 1
