"""dmrelay's own frames in a stream of samples."""

from collections.abc import Iterator

import numpy as np

from dmrelay._phy.frame import GUARD_SYMBOLS, FrameFormat
from dmrelay._phy.receiver import Reception, receive
from dmrelay._units import Samples


class FrameFinder:
    """Finds frames by their preambles. It cannot use tags, because a radio passes none on."""

    def __init__(self, layout: FrameFormat) -> None:
        self._layout = layout
        self._pending: Samples = np.zeros(0, np.complex64)
        self._used = 0
        self._locked = False

    def feed(self, samples: Samples) -> Iterator[tuple[float, Reception | None]]:
        """Each frame that these samples complete, after the sample of the stream that it starts at.

        About a frame's length without a frame gives None.
        """
        frame = self._layout.samples
        guard = GUARD_SYMBOLS * self._layout.samples_per_symbol
        step = frame - 4 * guard  # so that a window is too short to hold two frames
        self._pending = np.concatenate([self._pending, samples])
        while True:
            # Once locked, the next frame starts half a guard in. Otherwise it may start anywhere.
            window = frame + (guard if self._locked else step)
            if len(self._pending) < window:
                return
            capture = self._pending[:window]
            reception = receive(capture - capture.mean(), self._layout)  # a radio adds an offset
            was_locked = self._locked
            self._locked = reception is not None
            if reception:
                start = reception.timing.start_samples
                end = start + frame * (1 + reception.timing.clock_error)
                yield self._advance(int(end) - guard // 2) + start, reception
            elif not was_locked:
                yield self._advance(step), None

    def _advance(self, count: int) -> int:
        """Drop `count` samples, and give the place in the stream of the first of them."""
        self._pending = self._pending[count:]
        self._used += count
        return self._used - count
