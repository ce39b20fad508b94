"""A file as the messages that go into the hash.

    message = | the file's size | a piece of the file, padded with zeros | checksum |

All three parts lie inside the hash. What shows from outside is only the padded size.
"""

import hashlib
import math
import os
from pathlib import Path

import numpy as np

from dmrelay._errors import InputError
from dmrelay._units import Bits

MAX_FILE_BYTES = 64 << 20
_SIZE_BYTES = 4
_CHECKSUM_BYTES = 16
OVERHEAD_BYTES = _SIZE_BYTES + _CHECKSUM_BYTES
_LEAST_STEP_BYTES = 256
_SIZE_DIGITS = 8  # binary digits of the size that show, so padding adds under 1 % from 32 KiB on


def read_file(file: str | os.PathLike[str] | bytes) -> bytes:
    """The whole content at once, so that a file that changes later cannot change the message."""
    if isinstance(file, bytes):
        content = file
    else:
        try:
            with Path(file).open("rb") as stream:
                content = stream.read(MAX_FILE_BYTES + 1)
        except OSError as error:
            remedy = "Pack it into one file." if Path(file).is_dir() else "Check the path."
            raise InputError(f"{file}: cannot read: {error.strerror}. {remedy}") from None
    if len(content) > MAX_FILE_BYTES:
        name = "the file" if isinstance(file, bytes) else file
        raise InputError(f"{name}: larger than {MAX_FILE_BYTES >> 20} MiB. Send it in parts.")
    return content


def padded_bytes(size_bytes: int) -> int:
    """The size that an eavesdropper learns.

    >>> [padded_bytes(size) for size in (0, 1, 256, 257, 200_000)]
    [256, 256, 256, 512, 200704]
    """
    step = max(_LEAST_STEP_BYTES, 1 << max(size_bytes.bit_length() - _SIZE_DIGITS, 0))
    return max(1, math.ceil(size_bytes / step)) * step


def pack(content: bytes, index: int, piece_bytes: int) -> Bits:
    """The message of the block at `index`."""
    piece = content[index * piece_bytes : (index + 1) * piece_bytes].ljust(piece_bytes, b"\0")
    body = len(content).to_bytes(_SIZE_BYTES) + piece
    return np.unpackbits(np.frombuffer(body + _checksum(body, index), np.uint8))


def is_whole(message: Bits, index: int) -> bool:
    packed = np.packbits(message).tobytes()
    return packed[-_CHECKSUM_BYTES:] == _checksum(packed[:-_CHECKSUM_BYTES], index)


def unpack(message: Bits, index: int, size_bytes: int | None = None) -> bytes:
    """The block's piece of the file. With no `size_bytes`, the size is the one in the message."""
    packed = np.packbits(message).tobytes()
    piece = packed[_SIZE_BYTES:-_CHECKSUM_BYTES]
    if size_bytes is None:
        size_bytes = int.from_bytes(packed[:_SIZE_BYTES])
    return piece[: max(size_bytes - index * len(piece), 0)]


def _checksum(body: bytes, index: int) -> bytes:
    return hashlib.sha256(index.to_bytes(8) + body).digest()[:_CHECKSUM_BYTES]
