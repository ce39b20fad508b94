"""A check of a level 5 MAT-file's tags, since SciPy's reader crashes on some damaged ones.

A file is a list of elements, each a type, a size and data. A matrix is such a list again: its
flags, its dimensions, its name, then its numbers or further matrices.
"""

import math
import struct
import zlib
from collections.abc import Iterator

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {*range(1, 8), 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17
_COMPLEX_FLAG = 0x800
_LIMIT_DEPTH = 64


def checked_size(content: bytes, limit_bytes: int) -> int:
    """The bytes that the file unpacks to, counted until they pass the limit.

    Raises ValueError if the file is damaged.
    """
    order = {b"IM": "<", b"MI": ">"}.get(content[_HEADER_BYTES - 2 : _HEADER_BYTES])
    if order is None:
        if 0 not in content[:4]:  # the older level 4 starts with a small number
            raise ValueError("it has no MAT-file's header")
        return len(content)
    total = 0
    for kind, data in _elements(memoryview(content)[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            unpacked = zlib.decompressobj().decompress(data, limit_bytes - total + 1)
            if total + len(unpacked) > limit_bytes:
                return limit_bytes + 1
            kind, data = next(_elements(memoryview(unpacked), order), (0, data))
        total += len(data)
        if kind != _MATRIX:
            raise ValueError("a variable is no matrix")
        _check_matrix(data, order, _LIMIT_DEPTH)
    return total


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    start = 0
    while start < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:  # up to 4 bytes share their tag's place
            yield kind & 0xFFFF, data[start + 4 : start + 8][: kind >> 16]
            size = 0
        elif start + 8 + size > len(data):
            raise ValueError("it ends inside a variable")
        else:
            yield kind, data[start + 8 : start + 8 + size]
        start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_matrix(data: memoryview, order: str, depth: int) -> None:
    parts = list(_elements(data, order))
    if not parts:
        return
    if depth == 0:
        raise ValueError(f"it is nested deeper than {_LIMIT_DEPTH}")
    flags, _ = struct.unpack(f"{order}II", parts[0][1])
    sort = flags & 0xFF
    nests = sort in (_CELL, _STRUCT, _OBJECT, _FUNCTION, _OPAQUE)
    count = 4 + 2 * (sort == _SPARSE) + bool(flags & _COMPLEX_FLAG)
    sound = all(kind in _NUMBER_TYPES or (nests and kind == _MATRIX) for kind, _ in parts)
    if sound and sort != _OPAQUE:
        shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}i", parts[1][1])
        sound = len(shape) >= 2 and (sort == _SPARSE or 0 <= math.prod(shape) <= len(data))
    if not sound or not (nests or len(parts) == count):
        raise ValueError("a variable's parts do not fit together")
    for kind, part in parts:
        if kind == _MATRIX:
            _check_matrix(part, order, depth - 1)
