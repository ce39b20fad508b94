"""Going on after a fault: a spoiled frame is sent again, and a lost connection is mended."""

import logging
import statistics
import time
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Literal, TypeVar

from dmrelay._bench.drivers.interface import ConnectionLostError, TransientRadioError
from dmrelay._errors import DeviceError

T = TypeVar("T")

_log = logging.getLogger(__name__)

ATTEMPTS = 16
"""Even if each attempt has an even chance, only one frame in 65,000 fails them all."""
WAITS_S = (0.0, 1.0, 4.0, 10.0)
"""Before each new try. iiod holds a lost connection's buffer for up to 10 s (`iiod/iiod.c`)."""
_MEMORY_S = 600.0  # a fault that came earlier no longer uses up a try

Cause = Literal[
    "interference",
    "lost samples",
    "swapped ports",
    "slipped board",
    "unsteady channel",
    "no lock",
    "underflow",
    "overflow",
    "overload",
]
_WORDS: dict[Cause, str] = {
    "interference": "hit by a burst of interference, such as Wi-Fi",
    "lost samples": "that lost samples with no flag raised",
    "swapped ports": "in which the outputs had swapped ports",
    "slipped board": "in which a board had slipped, or had swapped its outputs",
    "unsteady channel": "whose sounding differed a little from its neighbours'",
    "no lock": "that could not be found",
    "underflow": "in which the transmitter ran out of samples (underflow)",
    "overflow": "in which the receiver dropped samples (overflow)",
    "overload": "that overloaded the receiver",
}


class CorruptFrameError(DeviceError):
    """The samples show a flaw that the radio did not flag. Its message is shown if it lasts."""

    def __init__(self, message: str, cause: Cause) -> None:
        super().__init__(message)
        self.cause = cause


class SpoiledFramesError(DeviceError):
    """Every attempt at one frame was spoiled."""


class UnsteadyChannelError(DeviceError):
    """The channel changed while it had to stand still. It may settle."""


class LostAlignmentError(DeviceError):
    """The boards of an array are out of step, until they are started and calibrated again."""


class Retries:
    """`counts` holds the frames that were set aside, by cause, soundings among them."""

    def __init__(self) -> None:
        self.counts: Counter[Cause] = Counter()

    def run(self, attempt: Callable[[], T]) -> T:
        """Repeat `attempt` until it is not spoiled. If it always is, raise the commonest cause."""
        messages = []
        for _ in range(ATTEMPTS):
            try:
                return attempt()
            except (TransientRadioError, CorruptFrameError) as error:
                self.counts[error.cause] += 1
                messages.append((error.cause, str(error)))
        commonest = statistics.mode(cause for cause, _ in messages)
        raise SpoiledFramesError(dict(messages)[commonest])

    def __str__(self) -> str:
        """A sentence for the run's summary, or nothing.

        >>> retries = Retries()
        >>> retries.counts["overload"] += 2
        >>> str(retries)
        'Frames were sent again, never chosen by their bits: 2 that overloaded the receiver.'
        """
        if not self.counts:
            return ""
        parts = "; ".join(f"{count} {_WORDS[cause]}" for cause, count in self.counts.most_common())
        return f"Frames were sent again, never chosen by their bits: {parts}."


class Recovery:
    """Rides out a lost connection, or someone who walks through the room.

    `reconnect` mends a connection. Each fault that was ridden out is added to `log`.
    """

    def __init__(self, reconnect: Callable[[], None], log: list[dict[str, str]]) -> None:
        self.log = log
        self.waits_s: Sequence[float] = WAITS_S
        self._reconnect = reconnect
        self._recent_s: list[float] = []
        self._disconnected = False
        self._in_doubt = False

    def run(self, step: Callable[[], T], check: Callable[[], object] | None = None) -> T:
        """Do `step`. After a fault, reconnect if need be, `check` the bench, and do it again.

        If the fault lasts, it is raised, and the next call starts by mending it.
        """
        while True:
            try:
                if self._disconnected:
                    self._reconnect()
                    self._disconnected = False
                if self._in_doubt and check:
                    check()
                result = step()
            except (ConnectionLostError, LostAlignmentError) as error:
                self.expect_retuning()
                self._wait_or_raise(error)
            except UnsteadyChannelError as error:
                self._in_doubt = True
                self._wait_or_raise(error)
            else:
                self._in_doubt = False
                return result

    def expect_retuning(self) -> None:
        """The next step starts by connecting, tuning and checking the bench."""
        self._disconnected = True
        self._in_doubt = True

    def _wait_or_raise(self, error: DeviceError) -> None:
        now_s = time.monotonic()
        self._recent_s = [then_s for then_s in self._recent_s if now_s - then_s < _MEMORY_S]
        tries = len(self._recent_s)
        if tries == len(self.waits_s):
            self._recent_s = []
            raise error
        self._recent_s.append(now_s)
        when = datetime.now(UTC).isoformat(timespec="seconds")
        self.log.append({"time": when, "fault": str(error)})
        _log.warning("%s Trying again (%d of %d).", error, tries + 1, len(self.waits_s))
        time.sleep(self.waits_s[tries])
