"""Riding out a passing fault: a lost connection, or someone who walks through the room."""

import logging
import time
from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime
from typing import TypeVar

from pydantic import JsonValue

from dmrelay._bench.drivers.interface import ConnectionLostError
from dmrelay._errors import DeviceError

T = TypeVar("T")

_log = logging.getLogger(__name__)
WAITS_S = (0.0, 1.0, 4.0)
"""The wait before each new try. One more fault within `_MEMORY_S` ends the run."""
_MEMORY_S = 600.0
_MOST_LOGGED = 100


class UnsteadyChannelError(DeviceError):
    """The channel changed while it had to stand still. It may settle."""


class LostAlignmentError(DeviceError):
    """The boards of an array are out of step, until they are started and calibrated again."""


class Recovery:
    """`log` holds the faults that were ridden out, for the run's record."""

    def __init__(self, log: deque[dict[str, JsonValue]] | None = None) -> None:
        self.log = deque(maxlen=_MOST_LOGGED) if log is None else log
        self._recent_s: list[float] = []
        self._disconnected = self._in_doubt = False

    def run(
        self,
        step: Callable[[], T],
        reconnect: Callable[[], None],
        check: Callable[[], None] = lambda: None,
    ) -> T:
        """Do `step`. After a fault, `reconnect` if need be, `check` the bench, and do it again.

        If the fault lasts, it is raised, and the next call starts by mending it.
        """
        while True:
            try:
                if self._disconnected:
                    reconnect()
                    self._disconnected = False
                if self._in_doubt:
                    check()
                    self._in_doubt = False
                return step()
            except (ConnectionLostError, LostAlignmentError, UnsteadyChannelError) as error:
                self._disconnected |= not isinstance(error, UnsteadyChannelError)
                self._in_doubt = True
                self._wait_or_raise(error)

    def _wait_or_raise(self, error: DeviceError) -> None:
        now_s = time.monotonic()
        self._recent_s = [then_s for then_s in self._recent_s if now_s - then_s < _MEMORY_S]
        if (tries := len(self._recent_s)) == len(WAITS_S):
            self._recent_s = []
            raise error
        self._recent_s.append(now_s)
        when = datetime.now(UTC).isoformat(timespec="seconds")
        self.log.append({"time": when, "fault": str(error)})
        _log.warning("%s Trying again (%d of %d).", error, tries + 1, len(WAITS_S))
        time.sleep(WAITS_S[tries])

    def __str__(self) -> str:
        """A sentence for the run's summary, or nothing."""
        if not self.log:
            return ""
        count = "once" if len(self.log) == 1 else f"{len(self.log)} times"
        return f"The bench tried again {count} after a fault; the run's record lists the causes."
