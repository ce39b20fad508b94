"""Signals: each must unwind the stack, and none may cut short a radio's command or a write."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

# Ctrl-Z is among them, as a radio would go on repeating its frame for a suspended program.
_NAMES = "INT TERM HUP QUIT TSTP USR1 USR2 ALRM XCPU BREAK"
STOPS = [stop for stop in signal.Signals if stop.name.removeprefix("SIG") in _NAMES.split()]
"""The signals by which a user, a terminal or a job scheduler ends or suspends a program."""


def unwinding() -> AbstractContextManager[None]:
    """Signals that would stop the process on the spot raise SystemExit in this block."""
    unhandled = [stop for stop in STOPS if signal.getsignal(stop) == signal.SIG_DFL]
    return _handling(unhandled, lambda number: sys.exit(128 + number))


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold signals back until the block ends.

    libiio's buffers close in a destructor, where Python would swallow a KeyboardInterrupt. And a
    pool of threads never waits for one whose start was interrupted.
    """
    heeded = [stop for stop in STOPS if signal.getsignal(stop) not in (signal.SIG_IGN, None)]
    held: list[int] = []
    try:
        with _handling(heeded, held.append):
            yield
    finally:
        for number in held:
            signal.raise_signal(number)


@contextmanager
def _handling(stops: list[signal.Signals], action: Callable[[int], None]) -> Iterator[None]:
    before = {}
    try:
        if threading.current_thread() is threading.main_thread():  # only it may set a handler
            for stop in stops:
                before[stop] = signal.signal(stop, lambda number, _: action(number))
        yield
    finally:
        for stop, handler in before.items():
            signal.signal(stop, handler)
