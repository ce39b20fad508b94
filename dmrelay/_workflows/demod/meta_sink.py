"""The files of GNU Radio's File Meta Sink: segments of samples, each after a header.

A header is a PMT dictionary. It gives its own length with the extras (`strt`), and its segment's
(`bytes`). Detached, the headers are in `FILE.hdr`. See gr-blocks' file_meta_sink_impl.cc.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dmrelay._errors import InputError
from dmrelay._files.text import read_bytes
from dmrelay._relay.stream.pmt import Reader

_LIMIT_HEADER_FILE_BYTES = 256 << 20
_PARTS = {0: "i1", 1: "<i2", 2: "<i4", 3: "<i4", 4: "<i8", 5: "<f4", 6: "<f8"}  # gr_file_types


class Segments(NamedTuple):
    content: bytes
    part: str
    """The type of I, and of Q."""
    channels: int
    sample_rate_hz: float


def read_meta_sink(path: Path, content: bytes) -> Segments | None:
    """The samples in the file's `content`, or None if it has no headers, inside or beside it."""
    detached = Path(f"{path}.hdr")
    try:
        if _is_header(content):
            header, content = _header(content), b"".join(_segments(memoryview(content)))
        elif detached.is_file() and _is_header(
            headers := read_bytes(detached, _LIMIT_HEADER_FILE_BYTES)
        ):
            header = _header(headers)
        else:
            return None
        part = _PARTS[header["type"]]
        channels, rest = divmod(int(header["size"]), 2 * np.dtype(part).itemsize)
        if not header["cplx"] or rest or channels < 1:
            raise ValueError("its samples are real, not I and Q")
        return Segments(content, part, channels, float(header["rx_rate"]))
    except (ValueError, LookupError, TypeError, OverflowError) as error:
        raise InputError(
            f"{path}: cannot read as a file of GNU Radio's File Meta Sink: {error}. "
            "Record complex samples again, with this sink or the plain File Sink."
        ) from error


def _is_header(content: bytes) -> bool:
    """A dictionary, which before GNU Radio 3.9 was a list of pairs, with the sink's keys."""
    return content[:3] in (b"\x09\x07\x02", b"\x07\x07\x02") and b"rx_rate" in content[:200]


def _header(content: bytes | memoryview) -> dict[Any, Any]:
    entries: Any = Reader(content).pmt()
    if isinstance(entries, dict):
        return entries
    return {
        pair.cars[0]: pair.cdr for pair in getattr(entries, "cars", ()) if hasattr(pair, "cars")
    }


def _segments(rest: memoryview) -> list[memoryview]:
    segments = []
    while rest:
        header = _header(rest)
        start, size = int(header["strt"]), int(header["bytes"])
        if start <= 0 or size < 0:
            raise ValueError("a header gives an impossible length")
        # A sink that was killed has not yet written the size of its last segment.
        if size == 0 and not _is_header(bytes(rest[start : start + 200])):
            size = len(rest)
        segments.append(rest[start : start + size])
        rest = rest[start + size :]
    return segments
