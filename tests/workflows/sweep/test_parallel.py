"""Worker processes give the counts that one process gives."""

from dmrelay import SweepSettings, load_run, load_scenario, sweep
from dmrelay._workflows.measuring import parallel

SCENARIO = load_scenario("bench-4").with_values(
    {"impairments.phase_error_deg": 2, "eavesdropper.max_error_deg": 0}
)
SETTINGS = SweepSettings(angles_deg="40:140:10", bits=220_000, adapt=True)


def stored(run):
    return [point.model_dump() for point in (*run.points, *run.nodes)]


def use_workers(monkeypatch, cores):
    shares, on_processes = [], parallel.on_processes

    def spy(work, tasks, *rest):
        shares.append([len(batch.missing) for _, batch in tasks])
        return on_processes(work, tasks, *rest)

    monkeypatch.setattr(parallel, "_FEWEST_BITS", 1)
    monkeypatch.setattr(parallel, "usable_cores", lambda: cores)
    monkeypatch.setattr(parallel, "on_processes", spy)
    return shares


def test_any_number_of_workers_and_a_resume_give_the_same_results(tmp_path, monkeypatch):
    alone = stored(sweep(SCENARIO, SETTINGS, out=tmp_path / "alone"))
    shares, done, folder = use_workers(monkeypatch, 2), [], tmp_path / "shared"
    run = sweep(SCENARIO, SETTINGS, out=folder, progress=lambda count, _: done.append(count))
    assert stored(run) == alone
    assert done == sorted(done)
    assert done[-1] == 11

    for index in (1, 7, 8, 10):
        (folder / f"points/{index:04}.json").unlink()
    monkeypatch.setattr(parallel, "usable_cores", lambda: 3)
    sweep(SCENARIO, SETTINGS, out=folder, resume=True)
    assert stored(load_run(folder)) == alone
    assert shares == [[6, 5], [2, 1, 1]]
