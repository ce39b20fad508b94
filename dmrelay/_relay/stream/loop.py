"""Numbered frames that leave by one socket and come back, perhaps changed, on another."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain

import numpy as np

from dmrelay._errors import DeviceError
from dmrelay._relay.stream.sockets import TICK_S, Sink, Source, ready
from dmrelay._relay.stream.wire import Block, Tag
from dmrelay._units import Samples

FIRST_TAG = "frame"
LAST_TAG = "frame_end"
STALL_S = 5.0
_MESSAGE_BYTES = 1 << 18
_IDLE_FLUSHES = 4
_LONGEST_DELAY_SAMPLES = 1 << 16


def cut(samples: Samples, number: int | None = None) -> Iterator[Block]:
    """Blocks of a message's size. A frame's `number` is tagged on its first and last sample."""
    step = max(1, _MESSAGE_BYTES // samples[0].nbytes)
    pieces = (samples[start : start + step] for start in range(0, len(samples), step))
    return map(Block, pieces) if number is None else _tagged(pieces, len(samples), number)


def _tagged(pieces: Iterable[Samples], length: int, number: int) -> Iterator[Block]:
    marks, start = ((0, FIRST_TAG), (length - 1, LAST_TAG)), 0
    for piece in pieces:
        tags = (Tag(at - start, key, number) for at, key in marks if 0 <= at - start < len(piece))
        yield Block(piece, tuple(tags))
        start += len(piece)


class Loop:
    """Carries one frame at a time, sending and receiving by turns so that no queue blocks it.

    `flush_samples` of silence follow a frame, and more whenever the loop falls idle, to push out
    what a flowgraph holds back. `check_peer` is then called too, and may raise a better error.
    """

    def __init__(
        self,
        sink: Sink,
        source: Source,
        *,
        flush_samples: int = 0,
        check_peer: Callable[[], None] = lambda: None,
    ) -> None:
        self._sink = sink
        self._source = source
        self._flush_samples = flush_samples
        self._check_peer = check_peer
        self._frames = 0
        self._in_flight = 0  # samples sent and not yet back

    def carry(self, samples: Samples, delay_samples: int = 0) -> Samples:
        """Send a frame, and return as many samples from `delay_samples` after its first tag."""
        pieces = (block.samples for block in cut(samples))
        return self.carry_pieces(pieces, len(samples), delay_samples)

    def carry_pieces(
        self, pieces: Iterable[Samples], length: int, delay_samples: int = 0
    ) -> Samples:
        """`carry` a frame of `length` samples, each message made while the last one travels."""
        frame = _Arrival(self._source, self._frames, length, delay_samples, self._in_flight)
        outbox = _tagged(pieces, length, self._frames)
        first = next(outbox)
        channels = first.samples.shape[1]
        silence = np.zeros((self._flush_samples, channels), np.complex64)
        flush = list(cut(silence)) if len(silence) else []
        outbox = chain([first], outbox, flush)
        due = None
        self._frames += 1
        idle_s = 0.0  # counted in ticks, so that a suspended computer is not a stall
        while not frame.complete:
            due = due or next(outbox, None)
            sink = self._sink.socket if due else None
            readable, writable = ready(self._source.socket, sink, TICK_S)
            if due and writable:
                self._in_flight += len(due.samples)
                self._sink.send(due, wait=False)
                due = None
            if readable:
                block = self._source.receive()
                self._in_flight -= len(block.samples)
                frame.add(block)
                idle_s = 0.0
            if not (readable or writable):
                idle_s += TICK_S
                self._check_alive(idle_s, vlen=channels)
                if not due:
                    outbox = iter(flush * _IDLE_FLUSHES)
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
            if isinstance(tag.key, str) and tag.key in (FIRST_TAG, LAST_TAG):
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
        if isinstance(number, int) and number == self._number - 1 and key == LAST_TAG:
            return
        if not isinstance(number, int) or number != self._number:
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
