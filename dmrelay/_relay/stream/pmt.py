"""GNU Radio's polymorphic types (PMTs), as gr-zeromq sends them in tags and messages.

Every type is read. Only those that dmrelay itself sends are written.

| PMT | Python |
|---|---|
| nil, boolean, integer, double, complex, symbol | None, bool, int, float, complex, str |
| vector, tuple | list |
| pair, list, dictionary | A tuple of each pair's first part, and then the last one's second |
| uniform vector | The elements' bytes, big-endian |

>>> encode(["frame", 7]).hex(" ")
'08 00 00 00 02 02 00 05 66 72 61 6d 65 03 00 00 00 07'
>>> Reader(encode([1j, "rx_time"])).pmt()
[1j, 'rx_time']
"""

import struct
from typing import Any

MAX_DEPTH = 64
MAX_VALUES = 1 << 20  # in one message; a uniform vector counts as one

# Each PMT starts with one of these bytes. See pmt_serial_tags.h in GNU Radio.
_TRUE = 0x00
_FALSE = 0x01
_SYMBOL = 0x02
_INT32 = 0x03
_DOUBLE = 0x04
_COMPLEX = 0x05
_NIL = 0x06
_PAIR = 0x07
_VECTOR = 0x08
_DICT = 0x09
_UNIFORM_VECTOR = 0x0A
_UINT64 = 0x0B
_TUPLE = 0x0C
_INT64 = 0x0D

_CONSTANTS = {_TRUE: True, _FALSE: False, _NIL: None}
_NUMBERS = {_INT32: ">i", _INT64: ">q", _UINT64: ">Q", _DOUBLE: ">d"}
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # by a uniform vector's subtype


class MalformedError(ValueError):
    """Bytes that are not what they should be, or that exceed a limit."""


def encode(value: object) -> bytes:
    """The bytes that `pmt.serialize_str` gives for the same value."""
    match value:
        case False:
            return bytes([_FALSE])
        case int():
            return struct.pack(">Bi", _INT32, value)
        case complex():
            return struct.pack(">Bdd", _COMPLEX, value.real, value.imag)
        case str():
            text = value.encode()
            return struct.pack(">BH", _SYMBOL, len(text)) + text
        case list():
            return struct.pack(">BI", _VECTOR, len(value)) + b"".join(map(encode, value))
    raise TypeError(f"cannot write {value!r:.60} as a PMT")


class Reader:
    """Reads one message from front to back, and never past its end or over the limits."""

    def __init__(self, data: bytes) -> None:
        self.rest = memoryview(data)
        self._values = 0

    def take(self, count: int) -> memoryview:
        if count > len(self.rest):
            raise MalformedError(f"it ends {count - len(self.rest)} bytes early")
        taken = self.rest[:count]
        self.rest = self.rest[count:]
        return taken

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def pmt(self, depth: int = 0) -> Any:
        self._values += 1
        if self._values > MAX_VALUES:
            raise MalformedError(f"it holds more than {MAX_VALUES} PMTs")
        if depth > MAX_DEPTH:
            raise MalformedError(f"a PMT is nested more than {MAX_DEPTH} deep")
        [code] = self.take(1)
        if code in _CONSTANTS:
            return _CONSTANTS[code]
        if code in _NUMBERS:
            return self.unpack(_NUMBERS[code])[0]
        if code == _COMPLEX:
            return complex(*self.unpack(">dd"))
        if code == _SYMBOL:
            [length] = self.unpack(">H")
            return str(self.take(length), errors="replace")
        if code in (_VECTOR, _TUPLE):
            [length] = self.unpack(">I")
            return [self.pmt(depth + 1) for _ in range(length)]
        if code in (_PAIR, _DICT):
            return self._chain(code, depth + 1)
        if code == _UNIFORM_VECTOR:
            return self._uniform_vector()
        raise MalformedError(f"{code:#04x} is not a PMT type")

    def _chain(self, code: int, depth: int) -> tuple[Any, ...]:
        """A list or a dictionary of any length is one level deep."""
        links = [self.pmt(depth)]
        while self.rest[:1] == bytes([code]):
            self.take(1)
            links.append(self.pmt(depth))
        return (*links, self.pmt(depth))

    def _uniform_vector(self) -> bytes:
        subtype, count, padding = self.unpack(">BIB")
        if subtype >= len(_ELEMENT_BYTES):
            raise MalformedError(f"{subtype:#04x} is not a type of uniform vector")
        self.take(padding)
        return bytes(self.take(count * _ELEMENT_BYTES[subtype]))
