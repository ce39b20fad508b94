"""What a column's name says, and the unit of its numbers. Text that is not understood is told."""

import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from dmrelay._files.faults import ContentError
from dmrelay._files.numbers import Numbers, first_few

_log = logging.getLogger(__name__)

_LONGEST_TEXT = 1000
_LABEL = re.compile(r"([A-Z]|(?i:el\w{0,5}|ant\w{0,4}|port|tx))[ _#]?\d+")  # as A1 before a row


@dataclass(frozen=True)
class Quantity:
    """A kind of column. `words` and the values of `units` are patterns, in lower case.

    >>> Quantity("the power", "pin", {"mW": "mw|milliwatts?"}).read("PinmW at diode")
    ({'mW'}, ['at', 'diode'])
    """

    label: str
    words: str
    """What its name may hold beside a unit."""
    units: Mapping[str, str]

    def read(self, text: str) -> tuple[set[str], list[str]]:
        """The units in `text`, and the words that are neither a unit nor one of `words`."""
        text = re.sub(r"[(\[]in\.?[)\]]|_in$(?<=[xyz]_in)", " inch", text[:_LONGEST_TEXT].lower())
        known = rf"(?:{self.words}|in|units?){{0,3}}"
        words = re.findall(r"[^\W\d_]{1,24}|\d+|%", text)
        found = {
            word: self._unit_of(word, known) for word in words if not re.fullmatch(known, word)
        }
        return set(found.values()) - {""}, [word for word in found if not found[word]]

    def unit(self, table: Numbers, column: int, default: str, alike: Sequence[int] = ()) -> str:
        """From the column's name, or those of the columns `alike`, or a note, or else `default`."""
        name = table.header[column]
        units, unknown = self.read(name)
        _, in_brackets = self.read(" ".join(re.findall(r"[(\[].*?[)\]]", name[:_LONGEST_TEXT])))
        if in_brackets:
            raise ContentError(
                f"{in_brackets[0]!r} in {name[:60]!r} is no unit of {self.label}. "
                f"Use {', '.join(self.units)}."
            )
        shared = units or {unit for k in alike for unit in self.read(table.header[k])[0]}
        noted = {}
        for note in table.notes[-99:]:
            # In "30 mm above the ground" the unit belongs to the 30. Only a whole word is a unit.
            text = re.sub(r"\d ?[^\W\d_]+|^\W*%|\d ?%", " ", note[:_LONGEST_TEXT].lower())
            for unit in filter(None, map(self._unit_of, re.findall(r"[^\W\d_]+|%", text))):
                noted[unit] = note
        said = shared or set(noted)
        if len(said) > 1:
            raise ContentError(
                f"gives {self.label} in both {' and '.join(sorted(said))}. "
                "Use one unit, and put it into the column's name."
            )
        unit = min(said, default=default)
        doubtful = [note for other, note in noted.items() if other != unit]
        if unknown:
            doubtful.append(name)
        if not shared:
            doubtful += [n for n in table.notes if n not in noted.values()]
        if unit:
            warn_unread(table, doubtful, f"took {self.label} to be in {unit}")
        return unit

    def _unit_of(self, word: str, prefix: str = "") -> str:
        spelt = (u for u in self.units if re.fullmatch(f"{prefix}({self.units[u]})", word))
        return next(spelt, "")


def warn_unread(table: Numbers, texts: Iterable[str], reading: str) -> None:
    """Say how the table was read in spite of `texts`, which may have said otherwise."""
    quoted = [repr(text[:60]) for text in dict.fromkeys(texts) if not _LABEL.fullmatch(text)]
    if quoted:
        _log.warning("%s: %s, and did not understand %s.", table.path, reading, first_few(quoted))
