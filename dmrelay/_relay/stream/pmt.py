"""GNU Radio's polymorphic types (PMTs), as gr-zeromq sends them in tags and messages.

| PMT | Python |
|---|---|
| nil, boolean, integer, double, complex | None, bool, int, float, complex |
| symbol; uint64 | str; numpy.uint64 |
| vector; tuple; uniform vector | list; tuple; one-dimensional ndarray |
| pair or list; dictionary | Pairs; dict |

>>> encode({"frame": 7}).hex(" ")
'09 07 02 00 05 66 72 61 6d 65 03 00 00 00 07 06'
>>> decode(encode([1j, Pairs(("rx_time",), 0.5)]))
[1j, Pairs(cars=('rx_time',), cdr=0.5)]
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

MAX_DEPTH = 64
MAX_VALUES = 1 << 20  # in one message; a uniform vector counts as one
MAX_SYMBOL_BYTES = 1024  # GNU Radio can write a longer one, but dies on reading it


@dataclass(frozen=True)
class Pairs:
    """A chain of pairs, held flat: (a . b) is Pairs((a,), b), and the list (a b) Pairs((a, b))."""

    cars: tuple["Pmt", ...]
    cdr: "Pmt" = None


Pmt: TypeAlias = (
    bool
    | int
    | float
    | complex
    | str
    | np.uint64
    | Pairs
    | NDArray[Any]
    | list[Any]
    | tuple[Any, ...]
    | dict[Any, Any]
    | None
)


class MalformedError(ValueError):
    """Bytes that are not what they should be, or that exceed a limit."""


class _Code(IntEnum):
    TRUE = 0
    FALSE = 1
    SYMBOL = 2
    INT32 = 3
    DOUBLE = 4
    COMPLEX = 5
    NIL = 6
    PAIR = 7
    VECTOR = 8
    DICT = 9
    UNIFORM_VECTOR = 10
    UINT64 = 11
    TUPLE = 12
    INT64 = 13


# A uniform vector's subtype is its place here. Complex ones are as from GNU Radio 3.10.5 on.
_SUBTYPES = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")


def encode(value: Pmt) -> bytes:
    """The bytes that `pmt.serialize_str` gives for the same value."""
    return b"".join(_pieces(value, depth=0))


def decode(data: bytes) -> Pmt:
    """The one PMT that `data` holds. Raises MalformedError for anything else."""
    reader = Reader(data)
    value = reader.pmt()
    if reader.remaining:
        raise MalformedError(f"{reader.remaining} bytes follow the PMT")
    return value


def _pieces(value: Pmt, depth: int) -> Iterator[bytes]:
    if depth > MAX_DEPTH:
        raise ValueError(f"a PMT may be nested {MAX_DEPTH} deep at most")
    match value:
        case list() | tuple():
            code = _Code.VECTOR if isinstance(value, list) else _Code.TUPLE
            yield struct.pack(">BI", code, len(value))
            for element in value:
                yield from _pieces(element, depth + 1)
        case dict():
            for key, entry in value.items():
                yield bytes([_Code.DICT, _Code.PAIR])
                yield from _pieces(key, depth + 1)
                yield from _pieces(entry, depth + 1)
            yield bytes([_Code.NIL])
        case Pairs():
            for car in value.cars:
                yield bytes([_Code.PAIR])
                yield from _pieces(car, depth + 1)
            yield from _pieces(value.cdr, depth + 1)
        case _:
            yield _atom(value)


def _atom(value: object) -> bytes:
    match value:
        case None:
            return bytes([_Code.NIL])
        case bool():
            return bytes([_Code.TRUE if value else _Code.FALSE])
        case np.generic() if value.dtype == np.uint64:
            return struct.pack(">BQ", _Code.UINT64, value)
        case int() if -(2**31) <= value < 2**31:
            return struct.pack(">Bi", _Code.INT32, value)
        case int() if -(2**63) <= value < 2**63:
            return struct.pack(">Bq", _Code.INT64, value)
        case float():
            return struct.pack(">Bd", _Code.DOUBLE, value)
        case complex():
            return struct.pack(">Bdd", _Code.COMPLEX, value.real, value.imag)
        case str() if len(text := value.encode(errors="surrogateescape")) <= MAX_SYMBOL_BYTES:
            return struct.pack(">BH", _Code.SYMBOL, len(text)) + text
        case np.ndarray(ndim=1) if (kind := value.dtype.str[1:]) in _SUBTYPES:
            head = struct.pack(">BBIBx", _Code.UNIFORM_VECTOR, _SUBTYPES.index(kind), len(value), 1)
            return head + value.astype(f">{kind}").tobytes()
    raise ValueError(f"GNU Radio cannot read {value!r:.60} as a PMT")


class Reader:
    """Reads one message from front to back, and never past its end or over the limits."""

    def __init__(self, data: bytes | memoryview) -> None:
        self._rest = memoryview(data)
        self._values = 0

    @property
    def remaining(self) -> int:
        return len(self._rest)

    def take(self, count: int) -> memoryview:
        if count > self.remaining:
            raise MalformedError(f"it ends {count - self.remaining} bytes early")
        taken, self._rest = self._rest[:count], self._rest[count:]
        return taken

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def pmt(self, depth: int = 0) -> Pmt:
        self._values += 1
        if self._values > MAX_VALUES:
            raise MalformedError(f"it holds more than {MAX_VALUES} PMTs")
        if depth > MAX_DEPTH:
            raise MalformedError(f"a PMT is nested more than {MAX_DEPTH} deep")
        match code := self.take(1)[0]:
            case _Code.VECTOR | _Code.TUPLE:
                elements = [self.pmt(depth + 1) for _ in range(*self.unpack(">I"))]
                return elements if code == _Code.VECTOR else tuple(elements)
            case _Code.PAIR:
                cars = [self.pmt(depth + 1)]
                while self._skip(_Code.PAIR):
                    cars.append(self.pmt(depth + 1))
                return Pairs(tuple(cars), self.pmt(depth + 1))
            case _Code.DICT:
                return self._dictionary(depth + 1)
            case _:
                return self._atom(code)

    def _atom(self, code: int) -> Pmt:
        match code:
            case _Code.NIL:
                return None
            case _Code.TRUE | _Code.FALSE:
                return code == _Code.TRUE
            case _Code.INT32 | _Code.INT64:
                return int(*self.unpack(">i" if code == _Code.INT32 else ">q"))
            case _Code.UINT64:
                return np.uint64(*self.unpack(">Q"))
            case _Code.DOUBLE:
                return float(*self.unpack(">d"))
            case _Code.COMPLEX:
                return complex(*self.unpack(">dd"))
            case _Code.SYMBOL:
                return str(self.take(*self.unpack(">H")), errors="surrogateescape")
            case _Code.UNIFORM_VECTOR:
                return self._uniform_vector()
        raise MalformedError(f"{code:#04x} is not a PMT type")

    def _uniform_vector(self) -> NDArray[Any]:
        subtype, count, padding = self.unpack(">BIB")
        if subtype >= len(_SUBTYPES):
            raise MalformedError(f"{subtype:#04x} is not a type of uniform vector")
        self.take(padding)
        native = np.dtype(_SUBTYPES[subtype])
        data = self.take(count * native.itemsize)
        return np.frombuffer(data, native.newbyteorder(">")).astype(native)

    def _dictionary(self, depth: int) -> dict[Any, Any] | Pairs:
        """A dict, or a list of pairs if the keys are not distinct symbols and integers."""
        entries = [self._entry(depth)]
        while self._skip(_Code.DICT):
            entries.append(self._entry(depth))
        if not self._skip(_Code.NIL):
            raise MalformedError("a dictionary does not end in nil")
        keyed = {key: value for key, value in entries if isinstance(key, str | int)}
        if len(keyed) == len(entries):
            return keyed
        return Pairs(tuple(Pairs((key,), value) for key, value in entries))

    def _entry(self, depth: int) -> tuple[Pmt, Pmt]:
        if not self._skip(_Code.PAIR):
            raise MalformedError("a dictionary's entry is not a pair")
        return self.pmt(depth), self.pmt(depth)

    def _skip(self, code: _Code) -> bool:
        found = self.remaining > 0 and self._rest[0] == code
        if found:
            self.take(1)
        return found
