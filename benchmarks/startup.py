"""Whole processes, beside a Python that only imports the libraries that they cannot do without."""

import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import Row, best_seconds_in_turns, require

CASES = (  # the arguments, what they must print, the baseline's imports, the turns, the target
    ("--version", "dmrelay", "numpy", 20, 2),
    ("--help", "sweep", "numpy", 20, 2),
    ("sweep", "agrees", "numpy, scipy.fft, matplotlib.pyplot", 7, 3),
)


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as bytecode:
        for arguments, words, imports, turns, target in CASES:
            ours = partial(python, bytecode, "-m", "dmrelay", arguments)
            theirs = partial(python, bytecode, "-c", f"import {imports}")
            # These first runs leave both sides compiled, as pip does.
            require(words in ours() and not theirs(), f"what `dmrelay {arguments}` printed")
            ours_s, theirs_s = best_seconds_in_turns(ours, theirs, turns)
            yield Row(
                f"`dmrelay {arguments}`, whole process",
                f"`import {imports}`",
                f"{1e3 * ours_s:.0f} ms",
                f"{1e3 * theirs_s:.0f} ms",
                ours_s / theirs_s,
                target,
                at_most=True,
            )


def python(bytecode: str, *arguments: str) -> str:
    """What Python prints when it is run in an empty folder."""
    environment = os.environ | {
        "PYTHONPATH": str(Path(__file__).absolute().parents[1]),
        "PYTHONPYCACHEPREFIX": bytecode,
        "PYTHONDONTWRITEBYTECODE": "",
    }
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, *arguments]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"{shlex.join(command)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout
