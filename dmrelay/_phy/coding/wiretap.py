"""The wiretap code: mix a message with random bits through the hash, then correct errors."""

import bisect
import math
import os
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dmrelay._phy.coding.construction import RELIABILITIES
from dmrelay._phy.coding.hashing import ToeplitzHash
from dmrelay._phy.coding.leakage import RenyiInformation
from dmrelay._phy.coding.multilevel import MAX_SYMBOLS, MultilevelCode
from dmrelay._phy.modulation import Modulation
from dmrelay._units import Bits, ComplexArray, Samples

_SYMBOL_STEP = 64  # so that the shortest polar code in a block has 128 bits


def fresh_bits(count: int) -> Bits:
    """Random bits from the operating system."""
    return np.unpackbits(np.frombuffer(os.urandom(-(-count // 8)), np.uint8), count=count)


@dataclass(frozen=True, eq=False)
class BlockRequirements:
    """One block's limits: its chance of `failure` at the receiver, and its `leakage` bound."""

    modulation: Modulation
    receiver_sinr: float
    failure: float
    leak: RenyiInformation
    leakage: float

    def code(self, symbols: int) -> MultilevelCode:
        return MultilevelCode.design(self.modulation, symbols, self.receiver_sinr, self.failure)

    def message_bits(self, symbols: int) -> int:
        """How many data bits remain beside the random bits. The number may be negative."""
        return self.code(symbols).data_bits - self.leak.random_bits(symbols, self.leakage)

    @property
    def max_message_bits(self) -> int:
        return self.message_bits(MAX_SYMBOLS)

    def fewest_symbols(self, message_bits: int) -> int:
        """The shortest code that holds this message, which must fit the longest code."""
        lengths = range(_SYMBOL_STEP, MAX_SYMBOLS + 1, _SYMBOL_STEP)
        # The key is only nearly monotonic, but bisection still ends on a length that is enough.
        return lengths[bisect.bisect_left(lengths, message_bits, key=self.message_bits)]

    def most_robust_code(self, message_bits: int, symbols: int) -> MultilevelCode:
        """A code of at most this length that spends all its spare bits on correcting errors."""
        symbols = min(symbols, MAX_SYMBOLS)
        if self.message_bits(symbols) < message_bits:
            symbols = self.fewest_symbols(message_bits)
        code = self.code(symbols)
        needed = message_bits + self.leak.random_bits(symbols, self.leakage)

        def too_small(reliability: int) -> bool:
            return replace(code, lowest_reliability=reliability).data_bits < needed

        lowest = bisect.bisect(range(RELIABILITIES), False, key=too_small) - 1
        return replace(code, lowest_reliability=lowest)


@dataclass(frozen=True, eq=False)
class WiretapCode:
    """All of this is public. Only each block's random bits are secret, and nobody shares them."""

    correction: MultilevelCode
    hash: ToeplitzHash
    mask: Bits

    @classmethod
    def draw(cls, correction: MultilevelCode, message_bits: int, *, hashed: bool = True) -> Self:
        """A code with a new hash and mask. Unless `hashed`, the message is sent unmixed."""
        diagonals = fresh_bits(correction.data_bits - 1)
        if not hashed:
            diagonals[:] = 0
        mask = fresh_bits(math.prod(correction.shape)).reshape(correction.shape)
        return cls(correction, ToeplitzHash(diagonals, correction.data_bits - message_bits), mask)

    def encode(self, message: Bits) -> Samples:
        mixed = self.hash.invert(message, fresh_bits(self.hash.random_bits))
        return self.correction.encode(mixed, self.mask)

    def decode(self, heard: ComplexArray, sinr: float) -> Bits:
        """The message, from symbols with this linear SINR."""
        return self.hash(self.correction.decode(heard, sinr, self.mask))

    def demap(self, heard: ComplexArray) -> Bits:
        """The message with no error correction, at the SINR that the symbols show."""
        sinr = 1 / self.correction.modulation.noise_power(heard)
        return self.hash(self.correction.demap(heard, sinr, self.mask))
