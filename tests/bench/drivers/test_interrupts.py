"""Whatever signal ends or suspends a program, its transmitter falls silent first."""

import signal
import subprocess
import sys

import pytest

from dmrelay._interrupts import uninterrupted, unwinding
from tests.bench.hardware.rooms import assert_silent, emulated

# Each signal arrives while a frame is on the air, in a program that has no handler of its own.
SCRIPT = """
import signal, sys
import numpy as np
from dmrelay._bench.hardware import bench_file, safety

for name in sys.argv[2:]:
    signal.signal(signal.Signals[name], signal.SIG_DFL)
    try:
        with safety.connected(bench_file.load_bench(sys.argv[1])) as radios:
            radios.tune()
            with radios.relay.sending(np.full((1024, 1), 0.25, "F")):
                signal.raise_signal(signal.Signals[name])
    except SystemExit as end:
        print(end.code, flush=True)
    sys.stdin.readline()
"""
NAMES = ["SIGQUIT", "SIGTSTP", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGXCPU"]


@pytest.mark.needs("libiio", "libad9361")
def test_every_signal_that_can_be_caught_silences(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with emulated("cabled", tmp_path) as room:
        command = [sys.executable, "-c", SCRIPT, room.path, *NAMES]
        with subprocess.Popen(command, cwd=tmp_path, **pipes) as program:
            try:
                for name in NAMES:
                    code = program.stdout.readline()
                    assert_silent(room)
                    assert int(code) == 128 + signal.Signals[name]
                    print(file=program.stdin, flush=True)
            finally:
                program.kill()
        assert room.boards[0].pushes == len(NAMES)


def test_a_programs_own_handler_stays_and_waits_for_the_radio():
    steps = []
    before = signal.signal(signal.SIGUSR1, lambda *_: steps.append("handled"))
    try:
        with unwinding(), uninterrupted():
            signal.raise_signal(signal.SIGUSR1)
            steps.append("finished")
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert steps == ["finished", "handled"]


def test_a_harmless_signal_does_not_swallow_one_that_stops():
    def talk():
        with unwinding(), uninterrupted():
            signal.raise_signal(signal.SIGUSR1)
            signal.raise_signal(signal.SIGUSR2)

    before = signal.signal(signal.SIGUSR1, lambda *_: None)
    try:
        with pytest.raises(SystemExit):
            talk()
    finally:
        signal.signal(signal.SIGUSR1, before)
