"""A stream that stands still for a while, as on a busy USB port."""

import time


class Stall:
    def __init__(self) -> None:
        self._due_s = self._ends_s = 0.0

    def begin(self, duration_s: float) -> None:
        """The time counts from when a client next waits for samples."""
        self._due_s = duration_s

    def remaining_s(self) -> float:
        if self._due_s:
            self._ends_s, self._due_s = time.monotonic() + self._due_s, 0.0
        return max(0.0, self._ends_s - time.monotonic())
