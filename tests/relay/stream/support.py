"""Ports, processes and edited flowgraphs for the tests of streams."""

import os
import queue
import re
import signal
import socket
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np

from dmrelay import load_scenario, solve
from dmrelay._phy.pulse import shape
from dmrelay._phy.randomness import Keystream
from dmrelay._relay.relay import RelayInput, mix
from dmrelay._relay.stream.flowgraphs import packaged_folder
from dmrelay._relay.stream.gnuradio import run_python
from tests.support import DMRELAY

PATIENCE_S = 120


@cache
def paper_design():
    return solve(load_scenario())


def free_ports(count=1):
    """The first of `count` free ports in a row, below those that the system hands out."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
    start = 12000 + worker % 64 * 300 + os.getpid() % 20 * 10
    for first in range(start, start + 100, 10):
        with suppress(OSError), ExitStack() as held:
            for port in range(first, first + count):
                held.enter_context(socket.create_server(("127.0.0.1", port)))
            return first
    raise AssertionError("no free ports")


def random_weights(elements, seed=0):
    draws = Keystream.seeded("weights", seed)
    return draws.gaussian(elements, elements), draws.gaussian(elements, elements - 1)


def random_frame(layout, seed=0):
    draws, elements = Keystream.seeded("frame", seed), layout.elements
    y, v = draws.gaussian(layout.symbols, elements), draws.gaussian(layout.symbols, elements - 1)
    return RelayInput(y, v, layout.sounding(1.0))


def relative_error(waveform, frame, weights):
    """The largest departure from W y + F v, over the waveform's RMS value."""
    expected = shape(mix(frame, *weights), len(waveform) // len(frame.received))
    return np.abs(waveform - expected).max() / np.sqrt(np.mean(np.abs(expected) ** 2))


def edited_relay(folder, *edits):
    """A copy of relay.grc with the first of each (old, new) replaced."""
    text = (packaged_folder() / "relay.grc").read_text()
    for old, new in edits:
        assert old in text
        text = text.replace(old, new, 1)
    path = folder / "my relay.grc"
    path.write_text(text)
    return path


def gnuradio_prints(code, *arguments, folder):
    with run_python("-c", code, *map(str, arguments), folder=folder) as child:
        assert child.process.wait(PATIENCE_S) == 0, child.output()
        return child.output()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return result


class Command:
    """A running dmrelay command, which leads a POSIX session, so its offspring can be told."""

    def __init__(self, process):
        self.process, self.output = process, ""
        self._lines = queue.SimpleQueue()
        threading.Thread(target=self._read, daemon=True).start()

    def line(self, wanted):
        """The next line that holds `wanted`."""
        while wanted not in (line := self._next()):
            assert line, f"it ended without {wanted!r}:\n{self.output}"
        return line

    def finish(self):
        while self._next():
            pass
        return self.process.wait(PATIENCE_S)

    def family(self):
        """The living processes of its session, and their command lines."""
        members = {}
        for entry in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                ours = os.getsid(int(entry.name)) == self.process.pid
                if ours and (command := (entry / "cmdline").read_text()):  # a zombie has none
                    members[int(entry.name)] = command
        return members

    def _next(self):
        line = self._lines.get(timeout=PATIENCE_S)
        self.output += line
        return line

    def _read(self):
        with self.process.stdout as lines:
            for line in lines:
                self._lines.put(line)
        self._lines.put("")


@contextmanager
def started(*arguments, **options):
    process = subprocess.Popen(
        [*DMRELAY, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        **options,
    )
    command = Command(process)
    try:
        yield command
    finally:
        for pid in command.family():
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        process.kill()
        process.wait()


def printed_parameters(serve):
    """What a command has said to set, by flowgraph and parameter."""
    if "send_file.grc" not in serve.output:
        serve.line("Waiting")
    sections = re.findall(r"^  (\S+\.grc)\n((?:    .*\n)+)", serve.output, re.MULTILINE)
    return {name: dict(map(str.split, lines.splitlines())) for name, lines in sections}


def flags(parameters):
    return [f"--{name.replace('_', '-')}={value}" for name, value in parameters.items()]
