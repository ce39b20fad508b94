"""The ways in which tools turn bits into symbols.

QPSK's points are numbered anticlockwise from 1 + j, and QAM's as in `Modulation.points`. The
carrier's phase is unknown, so mappings that differ by a rotation are one.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmrelay._errors import InputError, argument
from dmrelay._phy.modulation import MODULATIONS, QPSK, Modulation
from dmrelay._units import Bits, ComplexArray, Samples

_QPSK_POINTS = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]) * 0.5**0.5
_IN_ORDER = (0, 1, 2, 3)


@dataclass(frozen=True)
class Mapping:
    """As in GNU Radio's modulator, a symbol's bits pick a number from `code`.

    Differential coding sums these numbers modulo 4, and `order` then gives each sum its point.
    """

    name: str
    code: tuple[int, ...]
    differential: bool = False
    order: tuple[int, ...] | None = None
    mirror: str | None = None
    """The mapping that an inverted spectrum makes of this one."""

    @property
    def modulation(self) -> Modulation:
        return Modulation.with_bits(len(self.code).bit_length() - 1)

    @cached_property
    def points(self) -> Samples:
        points = _QPSK_POINTS if self.modulation is QPSK else self.modulation.points
        return points[list(self.order or range(len(points)))].astype(np.complex64)

    @property
    def states(self) -> range:
        """The values of the running sum that give different bursts, rotations aside."""
        return range(4 if self.order else 1)

    def encode(self, bits: Bits, state: int = 0) -> Bits:
        """Each symbol's place in `points`."""
        words = _packed(bits, self.modulation.bits_per_symbol)
        numbers = np.array(self.code, np.uint8)[words]
        return (np.cumsum(numbers, dtype=np.uint8) + state) % 4 if self.differential else numbers

    def decide(self, symbols: ComplexArray) -> Bits:
        """The bits of the nearest points, one row a symbol."""
        width = self.modulation.bits_per_symbol
        decide = self.modulation.decide
        numbers = np.argsort(_packed(decide(self.points), width))[_packed(decide(symbols), width)]
        if self.differential:
            numbers = np.diff(numbers, prepend=0) % 4
        words = np.argsort(self.code).astype(np.uint8)[numbers]
        return np.unpackbits(words[:, None], axis=1)[:, -width:]


def _packed(bits: Bits, width: int) -> Bits:
    return np.asarray(bits.reshape(-1, width) @ (1 << np.arange(width, dtype=np.uint8)[::-1]))


def _square_mappings(modulation: Modulation) -> list[Mapping]:
    width = modulation.bits_per_symbol
    labels = modulation.decide(modulation.points).reshape(-1, 2, width // 2)
    # 3GPP takes the bits for I and Q in turn, and its amplitude bits count from the inside.
    in_turn = (labels ^ (np.arange(width // 2) > 0)).transpose(0, 2, 1)

    def code(bits: Bits) -> tuple[int, ...]:
        return tuple(np.argsort(_packed(bits, width)).tolist())

    return [
        Mapping("gray", code(labels), mirror="gray-qi"),
        Mapping("gray-qi", code(labels[:, ::-1]), mirror="gray"),
        Mapping("gray-3gpp", code(in_turn)),
        Mapping("natural", tuple(range(2**width))),
    ]


_QPSK_MAPPINGS = [
    Mapping("gray", (0, 3, 1, 2), mirror="gray-qi"),
    Mapping("gray-qi", (0, 1, 3, 2), mirror="gray"),
    Mapping("natural", _IN_ORDER, mirror="natural-clockwise"),
    Mapping("natural-clockwise", (0, 3, 2, 1), mirror="natural"),
    Mapping("natural-lsb", (0, 2, 1, 3)),
    Mapping("differential-gray", (0, 3, 1, 2), True, mirror="differential-gray-qi"),
    Mapping("differential-gray-qi", (0, 1, 3, 2), True, mirror="differential-gray"),
    Mapping("differential-natural", _IN_ORDER, True),
    Mapping("differential-natural-lsb", (0, 2, 1, 3), True),
    # The sum picks from Gray-ordered points, so the bits are not in the steps of the phase.
    Mapping("differential-gnuradio-qpsk", _IN_ORDER, True, order=(2, 3, 1, 0)),
]
MAPPINGS = {
    each: {m.name: m for m in (_QPSK_MAPPINGS if each is QPSK else _square_mappings(each))}
    for each in MODULATIONS
}
# No recording can tell these from their mirror images, under whose names they are found.
_FOUND_AS_INVERTED = ("gray-qi", "natural-clockwise")


@dataclass(frozen=True, eq=False)
class CandidateSequence:
    """One sequence of symbols that the known bits may have become in the recording."""

    mapping: Mapping
    inverted: bool
    point_numbers: Bits

    def symbols(self, span: slice = slice(None)) -> Samples:
        points = self.mapping.points
        return (points.conj() if self.inverted else points)[self.point_numbers[span]]


def candidates_for(
    bits: Bits, modulation: Modulation, name: str | None = None
) -> list[CandidateSequence]:
    """The distinct sequences under the named mapping, or else under all, the likeliest first."""
    mappings = MAPPINGS[modulation]
    if name is not None and name not in mappings:
        raise InputError(
            f"{argument('mapping')} {name}: unknown for {modulation.label}. "
            f"Leave it out, or give one of {', '.join(mappings)}."
        )
    names = [name] if name else [name for name in mappings if name not in _FOUND_AS_INVERTED]
    candidates = []
    for mapping in (mappings[name] for name in names):
        sequences = [mapping.encode(bits, state) for state in mapping.states]
        candidates += [CandidateSequence(mapping, False, numbers) for numbers in sequences]
        # Where there are several states, the mirror image of each is another of them.
        if len(sequences) == 1 and mapping.mirror not in names:
            candidates.append(CandidateSequence(mapping, True, sequences[0]))
    return candidates
