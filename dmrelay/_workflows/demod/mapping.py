"""The ways in which tools turn pairs of bits into QPSK symbols.

A point is named by its quarter turns anticlockwise from 1 + j. The carrier's phase is unknown, so
mappings that differ by a rotation are one.
"""

from dataclasses import dataclass

import numpy as np

from dmrelay._errors import InputError
from dmrelay._units import Bits, ComplexArray, Samples

_POINTS = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j], np.complex64) * np.float32(0.5**0.5)
_IN_ORDER = (0, 1, 2, 3)


@dataclass(frozen=True)
class Mapping:
    """As in GNU Radio's modulator: the pairs 00, 01, 10 and 11 give the numbers in `code`,
    differential coding sums these modulo 4, and `phasors` gives each number its point."""

    name: str
    code: tuple[int, ...]
    differential: bool = False
    phasors: tuple[int, ...] = _IN_ORDER
    mirror: str | None = None
    """The mapping that an inverted spectrum makes of this one."""

    @property
    def states(self) -> range:
        """The values of the running sum that give different bursts, rotations aside."""
        return range(1 if self.phasors == _IN_ORDER else 4)

    def encode(self, bits: Bits, state: int = 0) -> Bits:
        """Each symbol's quarter turns."""
        numbers = np.array(self.code, np.uint8)[2 * bits[::2] + bits[1::2]]
        if self.differential:
            numbers = (np.cumsum(numbers, dtype=np.uint8) + state) % 4
        return np.asarray(np.take(self.phasors, numbers), np.uint8)

    def decide(self, symbols: ComplexArray) -> Bits:
        """The bits of the nearest points, one row a symbol."""
        numbers = np.argsort(self.phasors)[
            np.floor(np.angle(symbols) / (np.pi / 2)).astype(int) % 4
        ]
        if self.differential:
            numbers = np.diff(numbers, prepend=0) % 4
        return np.column_stack(np.divmod(np.argsort(self.code)[numbers], 2)).astype(np.uint8)


MAPPINGS = {
    mapping.name: mapping
    for mapping in (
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
        Mapping("differential-gnuradio-qpsk", _IN_ORDER, True, phasors=(2, 3, 1, 0)),
    )
}
# No recording can tell these from their mirror images, under whose names they are found.
_FOUND_AS_INVERTED = ("gray-qi", "natural-clockwise")


@dataclass(frozen=True, eq=False)
class CandidateSequence:
    """One sequence of symbols that the known bits may have become in the recording."""

    mapping: Mapping
    inverted: bool
    sent_turns: Bits

    def symbols(self, span: slice = slice(None)) -> Samples:
        return (_POINTS.conj() if self.inverted else _POINTS)[self.sent_turns[span]]


def readings_of(bits: Bits, name: str | None = None) -> list[CandidateSequence]:
    """The distinct readings under the named mapping, or else under all, the likeliest first."""
    if name is not None and name not in MAPPINGS:
        raise InputError(
            f"--mapping {name}: unknown. Leave it out, or give one of {', '.join(MAPPINGS)}."
        )
    names = [name] if name else [name for name in MAPPINGS if name not in _FOUND_AS_INVERTED]
    readings = []
    for mapping in map(MAPPINGS.__getitem__, names):
        sequences = [mapping.encode(bits, state) for state in mapping.states]
        readings += [CandidateSequence(mapping, False, phasors) for phasors in sequences]
        # Where there are several states, the mirror image of each is another of them.
        if len(sequences) == 1 and mapping.mirror not in names:
            readings.append(CandidateSequence(mapping, True, sequences[0]))
    return readings
