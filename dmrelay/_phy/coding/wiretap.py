"""The wiretap code: mix a message with random bits through the hash, then correct errors."""

import bisect
import math
import os
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dmrelay._phy.coding.construction import RELIABILITIES
from dmrelay._phy.coding.hashing import ToeplitzHash
from dmrelay._phy.coding.leakage import Leak
from dmrelay._phy.coding.multilevel import MOST_SYMBOLS, MultilevelCode
from dmrelay._phy.modulation import Modulation
from dmrelay._units import Bits, ComplexArray, Samples

_SYMBOL_STEP = 64


def fresh_bits(count: int) -> Bits:
    """Straight from the operating system."""
    return np.unpackbits(np.frombuffer(os.urandom(-(-count // 8)), np.uint8), count=count)


@dataclass(frozen=True, eq=False)
class Sizing:
    """What one block must withstand. The SINRs are linear."""

    modulation: Modulation
    receiver_sinr: float
    failure: float
    leak: Leak
    leakage: float

    def code(self, symbols: int) -> MultilevelCode:
        return MultilevelCode.design(self.modulation, symbols, self.receiver_sinr, self.failure)

    def room_bits(self, symbols: int) -> int:
        """What the random bits leave for the message. It may be negative."""
        return self.code(symbols).data_bits - self.leak.random_bits(symbols, self.leakage)

    @property
    def max_message_bits(self) -> int:
        return self.room_bits(MOST_SYMBOLS)

    def fewest_symbols(self, message_bits: int) -> int:
        """A length with just enough room, for a message that fits the longest code."""
        lengths = range(_SYMBOL_STEP, MOST_SYMBOLS + 1, _SYMBOL_STEP)
        # The room is only nearly monotonic, but bisection ends on a length that has enough.
        return lengths[bisect.bisect_left(lengths, message_bits, key=self.room_bits)]

    def sturdiest(self, message_bits: int, symbols: int) -> MultilevelCode:
        """A code of at most this length that spends all its spare room on correcting errors."""
        symbols = min(symbols, MOST_SYMBOLS)
        if self.room_bits(symbols) < message_bits:
            symbols = self.fewest_symbols(message_bits)
        code, needed = (
            self.code(symbols),
            message_bits + self.leak.random_bits(symbols, self.leakage),
        )

        def too_small(reliability: int) -> bool:
            return replace(code, lowest_reliability=reliability).data_bits < needed

        return replace(
            code, lowest_reliability=bisect.bisect(range(RELIABILITIES), False, key=too_small) - 1
        )


@dataclass(frozen=True, eq=False)
class WiretapCode:
    """All of this is public. Only each block's random bits are secret, and nobody shares them."""

    correction: MultilevelCode
    hash: ToeplitzHash
    mask: Bits

    @classmethod
    def draw(cls, correction: MultilevelCode, message_bits: int, *, hashed: bool = True) -> Self:
        """With a new hash and mask. Not `hashed`, T is 0 and the message is sent as it is."""
        diagonals = fresh_bits(correction.data_bits - 1) * np.uint8(hashed)
        mask = fresh_bits(math.prod(correction.shape)).reshape(correction.shape)
        return cls(correction, ToeplitzHash(diagonals, correction.data_bits - message_bits), mask)

    def encode(self, message: Bits) -> Samples:
        mixed = self.hash.invert(message, fresh_bits(self.hash.random_bits))
        return self.correction.encode(mixed, self.mask)

    def decode(self, heard: ComplexArray, sinr: float) -> Bits:
        return self.hash(self.correction.decode(heard, sinr, self.mask))

    def read(self, heard: ComplexArray, sinr: float) -> Bits:
        """The message by `MultilevelCode.read`."""
        return self.hash(self.correction.read(heard, sinr, self.mask))
