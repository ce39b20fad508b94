"""Paths and helpers that tests share."""

import signal
import subprocess
import sys
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from io import StringIO
from pathlib import Path
from threading import Thread, current_thread, main_thread
from unittest.mock import patch

import pytest

from dmrelay import SweepSettings, load_scenario, solve
from dmrelay._cli import run as run_command
from dmrelay._workflows.sweep.sweep import measure as measure_without_plots

ROOT = Path(__file__).parents[1]
SCENARIOS = ROOT / "scenarios"
DMRELAY = [sys.executable, "-m", "dmrelay"]


def outside_data(name):
    """A file of third-party data, which lies beside the checkout and is not part of it."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"the third-party data {name} is not beside this checkout")
    return path


@contextmanager
def ended_by_ctrl_c():
    """The block must raise KeyboardInterrupt. A test's runner may have SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def interrupted_as_a_thread_starts(is_due=lambda: True):
    """Press Ctrl-C before a pool has noted its new thread, and check that no thread is left."""
    start = Thread.start
    started = []

    def start_and_interrupt(thread):
        start(thread)
        if current_thread() is main_thread() and not started and is_due():
            started.append(thread)
            signal.raise_signal(signal.SIGINT)

    with patch.object(Thread, "start", start_and_interrupt), ended_by_ctrl_c():
        yield
    assert not started[0].is_alive()


def dmrelay(*arguments, cwd=".", **options):
    """Run the command line in this process, unless an option such as `env` needs a child."""
    if options:
        return dmrelay_process(*arguments, cwd=cwd, **options)
    arguments = [*map(str, arguments)]
    with chdir(cwd), redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as err:
        code = run_command(arguments)
    return subprocess.CompletedProcess(arguments, code or 0, out.getvalue(), err.getvalue())


def dmrelay_process(*arguments, timeout=300, **options):
    """Run the command line as a user would."""
    command = [*DMRELAY, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)


def measure(folder, scenario=None, design=None, **settings):
    """A sweep without its plots, which take longer than a small measurement."""
    scenario, settings = scenario or load_scenario(), SweepSettings(**settings)
    design = design or solve(scenario, settings.scheme)
    return measure_without_plots(scenario, settings, design, folder, None, None)


def counts(run):
    return [(point.angle_deg, point.bits, point.errors) for point in run.points]
