"""Signals while a radio is in use: each must unwind the stack, and none may cut a command short."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

_STOPS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


def unwinding() -> AbstractContextManager[None]:
    """Signals that would end the process on the spot raise SystemExit in this block."""
    return _handled(lambda number: sys.exit(128 + number), lambda old: old == signal.SIG_DFL)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold signals back until the block ends.

    libiio's buffers close in a destructor, where Python would swallow a KeyboardInterrupt.
    """
    held: list[int] = []
    try:
        with _handled(held.append, lambda old: old not in (signal.SIG_IGN, None)):
            yield
    finally:
        if held:
            signal.raise_signal(held[0])


@contextmanager
def _handled(action: Callable[[int], None], replaces: Callable[[object], bool]) -> Iterator[None]:
    in_main_thread = threading.current_thread() is threading.main_thread()
    before = {stop: signal.getsignal(stop) for stop in _STOPS if in_main_thread}
    before = {stop: handler for stop, handler in before.items() if replaces(handler)}
    try:
        for stop in before:
            signal.signal(stop, lambda number, _: action(number))
        yield
    finally:
        for stop, handler in before.items():
            signal.signal(stop, handler)
