"""gr-zeromq's stream messages: a header with tags if `pass_tags` is on, then whole items.

The header is `<HBQQ`: 0x5FF0, version 1, the offset of the first item and the number of tags.
Each tag is a `<Q` offset and three PMTs. An item is one complex64 sample of every channel.
"""

import struct
from dataclasses import dataclass, field

import numpy as np

from dmrelay._relay.stream import pmt
from dmrelay._relay.stream.pmt import MalformedError
from dmrelay._units import Samples

_MAGIC = struct.pack("<HB", 0x5FF0, 1)
_SAMPLE = np.dtype("<c8")


@dataclass(frozen=True)
class Tag:
    """A stream tag. `index` counts items from the start of the block that holds it."""

    index: int
    key: object
    value: object
    received: bytes = field(default=b"", compare=False)
    """Its key, value and source as they came, which is how they are passed on."""


@dataclass(frozen=True, eq=False)
class Block:
    """What one message carries: samples of shape (items, channels), and their tags."""

    samples: Samples
    tags: tuple[Tag, ...] = ()


def encode(block: Block, offset: int | None) -> bytes:
    """The message for a block that starts at item `offset`, or with no header for None."""
    payload = np.ascontiguousarray(block.samples, _SAMPLE)
    if offset is None:
        return payload.tobytes()
    header = [_MAGIC, struct.pack("<QQ", offset, len(block.tags))]
    for tag in block.tags:
        header.append(struct.pack("<Q", offset + tag.index))
        header.append(tag.received or b"".join(map(pmt.encode, (tag.key, tag.value, False))))
    return b"".join([*header, payload.data])


def decode(message: bytes, channels: int, *, pass_tags: bool) -> tuple[Block, int | None]:
    """The inverse of `encode`. The samples are a view of `message`, and may be unaligned."""
    has_header = message[: len(_MAGIC)] == _MAGIC
    if pass_tags and not has_header:
        raise MalformedError("it has no tag header. Turn on the sender's Pass Tags (pass_tags)")
    if not pass_tags and has_header and len(message) % (channels * _SAMPLE.itemsize):
        raise MalformedError("it has a tag header. Turn off the sender's Pass Tags (pass_tags)")
    reader = pmt.Reader(message)
    offset, tags = _header(reader) if pass_tags else (None, ())
    items, spare_bytes = divmod(len(reader.rest), channels * _SAMPLE.itemsize)
    remedy = f"Send complex64 with a vector length (vlen) of {channels}"
    if spare_bytes:
        raise MalformedError(f"{len(reader.rest)} bytes are not whole items. {remedy}")
    if not all(0 <= tag.index < items for tag in tags):
        raise MalformedError(f"a tag lies outside its {items} items. {remedy}")
    samples = np.frombuffer(reader.rest, _SAMPLE).reshape(items, channels)
    return Block(samples, tags), offset


def _header(reader: pmt.Reader) -> tuple[int, tuple[Tag, ...]]:
    reader.take(len(_MAGIC))
    try:
        offset, count = reader.unpack("<QQ")
        return offset, tuple(_tag(reader, offset) for _ in range(count))
    except MalformedError as error:
        raise MalformedError(f"in the tag header, {error}. Check the sender's format") from error


def _tag(reader: pmt.Reader, first_offset: int) -> Tag:
    [offset] = reader.unpack("<Q")
    start = reader.rest
    key, value, _source = (reader.pmt() for _ in range(3))
    received = bytes(start[: len(start) - len(reader.rest)])
    return Tag(offset - first_offset, key, value, received)
