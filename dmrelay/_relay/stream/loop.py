"""Numbered frames that leave by one socket and come back, perhaps changed, on another."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from dmrelay._errors import DeviceError
from dmrelay._relay.stream.sockets import TICK_S, Sink, Source, ready
from dmrelay._relay.stream.wire import Block, Tag
from dmrelay._units import Samples

FIRST_TAG = "frame"
LAST_TAG = "frame_end"
STALL_S = 5.0
_MESSAGE_BYTES = 1 << 18
_FLUSH_SAMPLES = 2048  # more than the relay's own blocks hold back
_IDLE_FLUSHES = 4
_LONGEST_DELAY_SAMPLES = 1 << 16


def cut(samples: Samples, number: int | None = None) -> Iterator[Block]:
    """Blocks of a message's size. A frame's `number` is tagged on its first and last sample."""
    step = max(1, _MESSAGE_BYTES // samples[0].nbytes)
    for start in range(0, len(samples), step):
        piece = samples[start : start + step]
        tags = []
        if number is not None and start == 0:
            tags.append(Tag(0, FIRST_TAG, number))
        if number is not None and start + step >= len(samples):
            tags.append(Tag(len(piece) - 1, LAST_TAG, number))
        yield Block(piece, tuple(tags))


class Loop:
    """Carries one frame at a time, sending and receiving by turns so that no queue blocks it.

    Silence follows a frame, and more whenever the loop falls idle, to push out what a flowgraph
    holds back. `check_peer` is then called too, and may raise a better error.
    """

    def __init__(
        self, sink: Sink, source: Source, check_peer: Callable[[], None] = lambda: None
    ) -> None:
        self._sink = sink
        self._source = source
        self._check_peer = check_peer
        self._frames = 0
        self._in_flight = 0  # samples sent and not yet back

    def carry(self, samples: Samples, delay_samples: int = 0) -> Samples:
        """Send a frame, and return as many samples from `delay_samples` after its first tag."""
        length, channels = samples.shape
        frame = _Arrival(self._source, self._frames, length, delay_samples, self._in_flight)
        flush = list(cut(np.zeros((_FLUSH_SAMPLES, channels), np.complex64)))
        outbox = deque([*cut(samples, self._frames), *flush])
        self._frames += 1
        idle_s = 0.0  # counted in ticks, so that a suspended computer is not a stall
        while not frame.complete:
            sink = self._sink.socket if outbox else None
            readable, writable = ready(self._source.socket, sink, TICK_S)
            if writable:
                # If the peer has just gone, the loop falls idle, and `check_peer` then says why.
                with suppress(DeviceError):
                    self._sink.send(outbox[0], wait=False)
                    sent = outbox.popleft()
                    self._in_flight += len(sent.samples)
            if readable:
                block = self._source.receive()
                self._in_flight -= len(block.samples)
                frame.add(block)
                idle_s = 0.0
            if not (readable or writable):
                idle_s += TICK_S
                self._check_alive(idle_s, vlen=channels)
                outbox = outbox or deque(flush * _IDLE_FLUSHES)
        return frame.samples

    def _check_alive(self, idle_s: float, vlen: int) -> None:
        self._check_peer()
        if idle_s >= STALL_S:
            raise DeviceError(
                f"{self._source.address}: the stream has stalled: nothing came for {STALL_S:g} s. "
                "Check that the peer is running and sends here, and that it reads "
                f"{self._sink.address} with pass_tags on and a vector length (vlen) of {vlen}."
            )


class _Arrival:
    """Picks one frame out of the blocks that come back, and checks that it is whole."""

    def __init__(self, source: Source, number: int, length: int, delay: int, backlog: int) -> None:
        self.samples: Samples = np.empty((length, source.channels), np.complex64)
        self._source = source
        self._number = number
        self._delay = delay
        self._patience = max(backlog, 0) + length + _LONGEST_DELAY_SAMPLES
        self._seen = 0
        self._marks: dict[str, int] = {}

    @property
    def complete(self) -> bool:
        return len(self._marks) == 2 and self._seen > self._marks[LAST_TAG] + self._delay

    def add(self, block: Block) -> None:
        for tag in sorted(block.tags, key=lambda tag: tag.index):
            if tag.key in (FIRST_TAG, LAST_TAG):
                self._mark(tag.key, tag.value, self._seen + tag.index)
        if FIRST_TAG in self._marks:
            at = self._seen - self._marks[FIRST_TAG] - self._delay
            part = block.samples[max(-at, 0) : max(len(self.samples) - at, 0)]
            self.samples[max(at, 0) :][: len(part)] = part
        self._seen += len(block.samples)
        if len(self._marks) < 2 and self._seen > self._patience:
            raise self._fault(
                "came back without its tags. Use blocks that pass tags on, and delay by less "
                f"than {_LONGEST_DELAY_SAMPLES} samples"
            )

    def _mark(self, key: str, number: object, position: int) -> None:
        # Blocks that join streams repeat each tag, some of them late.
        if number == self._number - 1 and key == LAST_TAG:
            return
        if number != self._number:
            raise self._fault(f"was due, but frame {number!r:.20} came. Run one sender only")
        self._marks.setdefault(key, position)
        if LAST_TAG in self._marks:
            length = self._marks[LAST_TAG] + 1 - self._marks.get(FIRST_TAG, position + 1)
            if length != len(self.samples):
                raise self._fault(
                    f"came back with {length} of its {len(self.samples)} samples. Check the "
                    "vector lengths (vlen), and that no block drops samples or changes the rate"
                )

    def _fault(self, problem: str) -> DeviceError:
        return DeviceError(f"{self._source.address}: frame {self._number} {problem}.")
