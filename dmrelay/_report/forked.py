"""Drawing on two cores. Threads would not help, and a new Python would start too slowly."""

import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress


def make_all(make: Callable[[str], bytes], names: Sequence[str]) -> dict[str, bytes]:
    """Each name's bytes. A forked child makes every other one, where a fork is safe.

    Whatever the child does not deliver is made here, so an error is raised in the caller.
    """
    made: dict[str, bytes] = {}
    if sys.platform == "linux" and threading.active_count() == 1:
        made = _with_a_child(make, names[::2], names[1::2])
    return {name: made.get(name) or make(name) for name in names}


def _with_a_child(
    make: Callable[[str], bytes], ours: Sequence[str], theirs: Sequence[str]
) -> dict[str, bytes]:
    from_child, to_parent = os.pipe()
    with os.fdopen(from_child, "rb") as inbox, os.fdopen(to_parent, "wb") as outbox:
        try:
            child = os.fork()
        except OSError:
            return {}
        if not child:
            try:
                inbox.close()
                pickle.dump({name: make(name) for name in theirs}, outbox)
                outbox.flush()
            finally:
                os._exit(0)
        try:
            outbox.close()
            made = {name: make(name) for name in ours}
            with suppress(EOFError, pickle.UnpicklingError):
                made |= pickle.load(inbox)
            return made
        finally:
            with suppress(ChildProcessError, ProcessLookupError):  # the caller may reap children
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
