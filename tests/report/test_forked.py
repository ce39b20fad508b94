"""Work that is shared with a forked child. Each case has a Python of its own, with one thread."""

import subprocess
import sys

import pytest

PRELUDE = """
import os, threading
from dmrelay._report.forked import make_all
parent = os.getpid()
def where(name): return b"%s %s" % (name.encode(), b"here" if os.getpid() == parent else b"child")
def dying(name): return where(name) if os.getpid() == parent else os._exit(1)
def show(make): print(*(text.decode() for text in make_all(make, "abc").values()), sep=", ")
"""


def run(code):
    return subprocess.run([sys.executable, "-c", PRELUDE + code], capture_output=True, text=True)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_the_child_makes_every_other_one():
    assert run("show(where)").stdout == "a here, b child, c here\n"


@pytest.mark.parametrize(
    "code",
    [
        "show(dying)",
        "threading.Thread(target=threading.Event().wait, daemon=True).start(); show(where)",
    ],
)
def test_all_is_made_here_after_a_death_and_beside_a_thread(code):
    assert run(code).stdout == "a here, b here, c here\n"


def test_an_error_in_the_childs_share_is_raised_once():
    done = run("show(lambda name: {'a': b'a', 'c': b'c'}[name])")
    assert (done.returncode, done.stderr.count("KeyError: 'b'")) == (1, 1)
