"""I and Q as the channels of a WAV file, whose header may be wrong about its length."""

import logging
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmrelay._errors import InputError

_log = logging.getLogger(__name__)

_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE
_SEE_DS64 = 0xFFFFFFFF
_CHUNK_NAME = re.compile(rb"[\w ]{4}")
_MOST_CHUNKS = 1000


def read_wav(path: Path, content: bytes) -> tuple[NDArray[Any], float]:
    """The values, with a column for each channel, and the sample rate in hertz."""
    try:
        chunks = _chunks(content, 12)
        start, size = chunks[b"data"]
        tag, channels, rate_hz, _, block = struct.unpack_from("<HHIIH", content, chunks[b"fmt "][0])
        if tag == _EXTENSIBLE:
            [tag] = struct.unpack_from("<H", content, chunks[b"fmt "][0] + 24)
        if size == _SEE_DS64 and b"ds64" in chunks:
            [size] = struct.unpack_from("<Q", content, chunks[b"ds64"][0] + 8)
        width = block // channels
        kind = {_PCM: "u" if width == 1 else "i", _FLOAT: "f"}[tag]
        part = np.dtype(f"<{kind}{4 if width == 3 else width}")
    except (KeyError, TypeError, ZeroDivisionError, struct.error):
        raise InputError(
            f"{path}: cannot read as WAV: its header is damaged, or its samples are compressed. "
            "Save I and Q as two channels of PCM or float."
        ) from None
    # A recorder that was stopped early has not yet written the true length.
    held = len(content) - start
    if size > held or not _holds_only_chunks(content, start + size + size % 2):
        _log.warning(
            "%s: its header promises %d samples, and it holds %d. All of them are read.",
            path,
            size // block,
            held // block,
        )
        size = held
    count = size // block * channels
    if width != 3:
        return np.frombuffer(content, part, count, start).reshape(-1, channels), rate_hz
    triples = np.frombuffer(content, np.uint8, 3 * count, start).reshape(-1, 3)
    widened = np.pad(triples, ((0, 0), (1, 0)))
    return widened.view(part).reshape(-1, channels), rate_hz


def _chunks(content: bytes, place: int) -> dict[bytes, tuple[int, int]]:
    """The start and size of each chunk from `place` on, for as long as they look like chunks."""
    chunks: dict[bytes, tuple[int, int]] = {}
    for _ in range(_MOST_CHUNKS):
        name = content[place : place + 4]
        if place + 8 > len(content) or not _CHUNK_NAME.fullmatch(name):
            break
        [size] = struct.unpack_from("<I", content, place + 4)
        chunks[name] = place + 8, size
        place += 8 + size + size % 2
    return chunks


def _holds_only_chunks(content: bytes, place: int) -> bool:
    """SDR programs and tag editors add chunks of their own after the samples."""
    ends = (start + size for start, size in _chunks(content, place).values())
    return abs(max(ends, default=place) - len(content)) <= 1
