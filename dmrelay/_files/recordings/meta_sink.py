"""The files of GNU Radio's File Meta Sink: segments of samples, each after a header.

A header is a serialised PMT dictionary. It gives its own length with the extras (`strt`), and its
segment's (`bytes`). Detached, the headers are in `FILE.hdr`. See gr-blocks' file_meta_sink_impl.cc.
"""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from dmrelay._files import limits
from dmrelay._files.faults import refusing
from dmrelay._files.recordings import raw
from dmrelay._files.text import read_bytes
from dmrelay._units import Samples

_HEADER_BYTES = 150  # without the extras
_PARTS = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 4: "<i8", 5: "<f4", 6: "<f8"}  # gr_file_types
_PMT_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}  # by the byte that opens a PMT
_PMT_TRUE = 0


def read_meta_sink(path: Path, content: bytes) -> tuple[Samples, float] | None:
    """The samples in `content` and their rate, or None if no header is in the file or beside it."""
    detached = Path(f"{path}.hdr")
    header = content
    if detached.is_file() and not _is_header(content):
        header = read_bytes(detached, limits.TABLE_BYTES)
    if not _is_header(header):
        return None
    remedy = "Record complex samples again, with this sink or the plain File Sink."
    with refusing("cannot read as a file of GNU Radio's File Meta Sink", remedy):
        part = _PARTS[_value(header, b"type")]
        channels, rest = divmod(_value(header, b"size"), 2 * np.dtype(part).itemsize)
        if _value(header, b"cplx") != _PMT_TRUE or rest:
            raise ValueError("its samples are real, not I and Q")
        if header is content:
            content = _segments(content)
        return raw.unpack(path, content, part, channels), _value(header, b"rx_rate")


def _is_header(content: bytes) -> bool:
    """A dictionary, which before GNU Radio 3.9 was a list of pairs, with the sink's keys."""
    opens = content[:3] in (b"\x09\x07\x02", b"\x07\x07\x02")
    return opens and b"rx_rate" in content[:_HEADER_BYTES]


def _value(header: bytes, key: bytes) -> Any:
    """The number that follows a key, or for a boolean its byte."""
    place = header.index(key, 0, _HEADER_BYTES) + len(key)
    if header[place] not in _PMT_NUMBERS:
        return header[place]
    return struct.unpack_from(_PMT_NUMBERS[header[place]], header, place + 1)[0]


def _segments(content: bytes) -> bytes:
    segments = []
    place = 0
    while place < len(content):
        header = content[place : place + _HEADER_BYTES]
        start = place + _value(header, b"strt")
        size = _value(header, b"bytes")
        if start <= place or size < 0:
            raise ValueError("a header gives an impossible length")
        # A sink that was killed has not yet written the size of its last segment.
        if size == 0 and not _is_header(content[start : start + _HEADER_BYTES]):
            size = len(content)
        place = start + size
        segments.append(memoryview(content)[start:place])
    return b"".join(segments)
