"""The frame: where its parts lie, and the known sequences in it.

    | guard | preamble | slot | slot | ... | guard |
    slot = | sounding | pilots | payload (6 blocks) |

The preamble and the sounding bypass W and the AN, so a probe locks inside a null too. The pilots
go through W and give the message's gain without a look at the bits that are counted. Only the
payload's modulation varies: all that is known is QPSK.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from dmrelay._phy.modulation import QPSK, Modulation
from dmrelay._phy.randomness import Keystream
from dmrelay._units import Samples

FRAME_BITS = 50_000
GUARD_SYMBOLS = 32  # silence, which holds the pulses' tails and any delay between elements
HOP_SYMBOLS = 8
SOUNDING_BLOCK = 0
PILOT_BLOCK = 1
PAYLOAD_BLOCKS = 6
SLOT_BLOCKS = PAYLOAD_BLOCKS + 2

_PREAMBLE_BLOCKS = 16
_SHORTEST_BLOCK = 32
_LONGEST_BLOCK = 1024  # enough for a lock at -8 dB
_FEWEST_SLOTS = 4
_LOCK_SYMBOLS = 13  # a block's length times the SNR in the preamble's correlator, for a sure lock


@dataclass(frozen=True)
class FrameFormat:
    """A frame's dimensions. `block` is a power of two, in symbols, and at least `elements`."""

    elements: int
    samples_per_symbol: int = 2
    slots: int = 131
    block: int = _SHORTEST_BLOCK
    bits_per_symbol: int = 2
    version: int = 1
    """`choose` gives 2. Version 1 keeps its coarser timing, so its recordings replay exactly."""

    @classmethod
    def choose(
        cls,
        elements: int,
        samples_per_symbol: int,
        sounding_snr: float,
        bits: int = FRAME_BITS,
        bits_per_symbol: int = 2,
    ) -> Self:
        """A frame for about `bits` bits that a probe finds at this linear SNR, down to -10 dB."""
        snr = max(sounding_snr, 1e-6)
        # The preamble's differential correlator squares the noise.
        for_lock = min(_LOCK_SYMBOLS * (1 + 2 * snr) / snr**2, _LONGEST_BLOCK)
        block = 2 ** math.ceil(math.log2(max(_SHORTEST_BLOCK, elements, int(for_lock))))
        slots = max(_FEWEST_SLOTS, math.ceil(bits / (bits_per_symbol * PAYLOAD_BLOCKS * block)))
        return cls(elements, samples_per_symbol, slots, block, bits_per_symbol, version=2)

    @property
    def least_snr(self) -> float:
        """The lowest linear sounding SNR for which `choose` finds this block long enough."""
        root = math.sqrt(_LOCK_SYMBOLS * (_LOCK_SYMBOLS + self.block))
        return (_LOCK_SYMBOLS + root) / self.block

    @property
    def modulation(self) -> Modulation:
        return Modulation.with_bits(self.bits_per_symbol)

    @property
    def preamble_symbols(self) -> int:
        return _PREAMBLE_BLOCKS * self.block

    @property
    def slot_symbols(self) -> int:
        return SLOT_BLOCKS * self.block

    @property
    def first_slot(self) -> int:
        """The index of the first slot's first symbol."""
        return GUARD_SYMBOLS + self.preamble_symbols

    @property
    def symbols(self) -> int:
        return self.first_slot + self.slots * self.slot_symbols + GUARD_SYMBOLS

    @property
    def samples(self) -> int:
        return self.symbols * self.samples_per_symbol

    @property
    def payload_symbols(self) -> int:
        return self.slots * PAYLOAD_BLOCKS * self.block

    @property
    def bits(self) -> int:
        return self.bits_per_symbol * self.payload_symbols

    def blocks(self, symbols: Samples) -> Samples:
        """A view of a frame's slots, shape (slots, SLOT_BLOCKS, block, ...)."""
        slots = symbols[self.first_slot : self.symbols - GUARD_SYMBOLS]
        return slots.reshape(self.slots, SLOT_BLOCKS, self.block, *symbols.shape[1:])

    @cached_property
    def preamble(self) -> Samples:
        """The symbols that every element sends first, shape (preamble_symbols,)."""
        return _known("preamble", self.preamble_symbols)

    @cached_property
    def hops(self) -> Samples:
        """Each element's phase for each HOP_SYMBOLS of the preamble, so that no null lasts."""
        return _known("hops", self.preamble_symbols // HOP_SYMBOLS, self.elements)

    @cached_property
    def codes(self) -> Samples:
        """One Walsh code for each element, shape (block, elements)."""
        overlap = np.arange(self.block)[:, None] & np.arange(self.elements)
        return np.where(np.bitwise_count(overlap) % 2, -1, 1).astype(np.complex64)

    @cached_property
    def scrambler(self) -> Samples:
        """Multiplies the codes, which whitens them and keeps them orthogonal: (slots, block)."""
        return _known("scrambler", self.slots, self.block)

    @cached_property
    def pilots(self) -> Samples:
        """Shape (slots, block)."""
        return _known("pilots", self.slots, self.block)

    def sounding(self, power_mw: float) -> Samples:
        """A frame of preamble and sounding alone, shape (symbols, elements).

        Each element sends an equal share of `power_mw`.
        """
        frame = np.zeros((self.symbols, self.elements), np.complex64)
        hopping = self.preamble[:, None] * self.hops.repeat(HOP_SYMBOLS, axis=0)
        frame[GUARD_SYMBOLS : self.first_slot] = hopping
        self.blocks(frame)[:, SOUNDING_BLOCK] = self.scrambler[:, :, None] * self.codes
        frame *= (power_mw / self.elements) ** 0.5
        return frame


def _known(name: str, *shape: int) -> Samples:
    return QPSK.modulate(Keystream.seeded(name).bits(2 * math.prod(shape))).reshape(shape)
