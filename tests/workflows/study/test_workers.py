"""The same table from one process, from two and from Dask, whoever is killed on the way."""

import json
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from importlib import import_module

import pytest

from dmrelay._errors import DeviceError, InputError
from dmrelay._workflows import processes
from dmrelay._workflows.study import run
from dmrelay._workflows.study.case import evaluate
from dmrelay._workflows.study.plan import Study, load_study
from dmrelay._workflows.study.run import run_study

DESIGNS = 24
STUDY = """
schemes = ["srm", "mine.py:f"]
trials = 200
target_rate = 1.5
[grid]
scheme.base = "slanr"
fading.rician_k_db = 20
receiver.max_error_deg = 2
room.echo_db = -20
power.relay_dbm = [10, 25, 30]
impairments.phase_error_deg = "0:3:1"
"""
SCHEME = """
import dmrelay

def f(scenario, base):
    return dmrelay.solve(scenario, base)
"""
STOPS_AT_THE_12TH = """
import os, sys
from dmrelay._cli import main
from dmrelay._workflows.study.journal import Journal

def add(journal, number, row, add=Journal.add, stop=int(sys.argv.pop())):
    add(journal, number, row)
    if len(journal.rows) == 12:
        os.kill(os.getpid(), stop)

Journal.add = add
main()
"""
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "mine.toml"
    path.write_text(STUDY)
    path.with_suffix(".py").write_text(SCHEME)
    return path


@pytest.fixture(scope="module")
def table(path):
    rows = run_study(load_study(path), out=path.parent / "alone", workers=1)
    assert [row["status"] for row in rows] == 8 * ["infeasible"] + 16 * ["ok"]
    return (path.parent / "alone/study.csv").read_bytes()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def running(*command):
    with subprocess.Popen(list(map(str, command))) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def grave(tmp_path, monkeypatch):
    """Has SIGKILL hit the first worker that takes up one late design. The file then exists."""
    grave = tmp_path / "grave"

    def evaluate_or_die(case):
        late = case.scenario.power.relay_dbm == 30 and not case.scenario.impairments.phase_error_deg
        if late and case.scheme == "srm" and not grave.exists():
            grave.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return evaluate(case)

    monkeypatch.setattr(run, "evaluate", evaluate_or_die)
    return grave


def test_a_killed_local_worker_loses_nothing(path, table, grave, tmp_path, caplog):
    others = set(multiprocessing.active_children())
    run_study(load_study(path), out=tmp_path, workers=2)
    assert grave.exists()
    assert "a worker died" in caplog.text
    assert (tmp_path / "study.csv").read_bytes() == table
    assert set(multiprocessing.active_children()) <= others


def test_workers_that_keep_dying_end_in_a_message():
    with pytest.raises(DeviceError, match="keep dying"):
        list(processes.on_processes(os._exit, [1, 1], 2))


@pytest.mark.parametrize(("stop", "code"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_stopped_study_resumes_without_redoing_work(stop, code, path, table, tmp_path):
    command = [sys.executable, "-c", STOPS_AT_THE_12TH, "study", path, "--out", tmp_path]
    command += ["--workers", "2", str(int(stop))]
    # The pipes close only when the workers have gone too.
    stopped = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert stopped.returncode == code
    assert "Traceback" not in stopped.stderr
    assert ("keeps 12 designs. Go on with --resume" in stopped.stderr) == (stop == signal.SIGINT)

    solved = []
    with (tmp_path / "results.jsonl").open("ab") as file:
        file.write(b'[23, {"status": "o')
    options = {"workers": 1, "resume": True, "progress": lambda done, _: solved.append(done)}
    run_study(load_study(path), out=tmp_path, **options)
    assert solved == list(range(13, DESIGNS + 1))
    assert (tmp_path / "study.csv").read_bytes() == table


def test_a_killed_dask_worker_loses_nothing(path, table, grave, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    dask, card = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    with running(*dask, "scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", card):
        wait_for(lambda: card.exists() and card.read_text().endswith("}"))
        address = json.loads(card.read_text())["address"]
        worker = [*dask, "worker", address, *LOOPBACK, "--no-nanny", "--nthreads", 1]
        worker += ["--local-directory", tmp_path]
        with running(*worker), running(*worker):
            run_study(load_study(path), out=tmp_path, scheduler=address)
            monkeypatch.syspath_prepend(path.parent)  # where the workers do not look
            study = Study(schemes=[import_module("mine").f, "slanr"], grid={"scheme.base": "slanr"})
            mine, slanr = run_study(study, out=tmp_path / "callable", scheduler=address)
    assert (mine["status"], mine["secrecy_rate"]) == ("ok", slanr["secrecy_rate"])
    assert grave.exists()
    assert (tmp_path / "study.csv").read_bytes() == table


def test_a_scheduler_that_does_not_answer_is_a_fault(path, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(processes, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(DeviceError, match="no answer"):
            run_study(load_study(path), out=tmp_path, scheduler=address)


@pytest.mark.parametrize(
    ("count", "scheduler", "message"),
    [
        (0, None, "Give 1 to"),
        (2, "tcp://127.0.0.1:1", "Drop one"),
        (None, "", "not an address"),
        (None, "tcp://:8786", "not an address"),
        (None, "tcp://127.0.0.1:70000", "not an address"),
    ],
)
def test_bad_options_are_refused(count, scheduler, message):
    with pytest.raises(InputError, match=message):
        processes.check_workers(count, scheduler)
