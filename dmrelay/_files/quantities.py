"""What a column's name says, and the unit of its numbers. Text that is not understood is told."""

import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from dmrelay._errors import InputError
from dmrelay._files.numbers import Numbers

_log = logging.getLogger(__name__)

_LONGEST_WORD = 24
_LONGEST_TEXT = 1000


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
        units, unknown = set(), []
        for word in re.findall(r"[^\W\d_]+|\d+|%", text):
            known = rf"(?:{self.words}|in|units?){{0,3}}"
            if len(word) <= _LONGEST_WORD and re.fullmatch(known, word):
                continue
            found = [
                u for u, spelt in self.units.items() if re.fullmatch(f"{known}({spelt})", word)
            ]
            units.update(found[:1])
            unknown += [] if found else [word]
        return units, unknown

    def unit(self, table: Numbers, column: int, default: str, alike: Sequence[int] = ()) -> str:
        """From the column's name, or those of the columns `alike`, or a note, or else `default`."""
        name = table.header[column]
        units, unknown = self.read(name)
        shared = units or {unit for k in alike for unit in self.read(table.header[k])[0]}
        # In "30 mm above the ground" the unit belongs to the 30.
        bare = {note: re.sub(r"\d ?[^\W\d_]+|^\W*%|\d ?%", " ", note) for note in table.notes[-99:]}
        noted = {unit: note for note, text in bare.items() for unit in self._plainly_in(text)}
        if len(said := shared or set(noted)) > 1:
            raise InputError(
                f"{table.path}: gives {self.label} in both {' and '.join(sorted(said))}. "
                "Use one unit, and put it into the column's name."
            )
        unit = min(said, default=default)
        doubtful = [name] * bool(unknown) + [note for u, note in noted.items() if u != unit]
        if not shared:
            doubtful += [n for n in table.notes if n not in noted.values() and not _is_label(n)]
        if doubtful and unit:
            warn_unread(table, doubtful, f"took {self.label} to be in {unit}")
        return unit

    def _plainly_in(self, text: str) -> set[str]:
        """In a note, only a whole word is a unit."""
        words = set(re.findall(r"[^\W\d_]+|%", text[:_LONGEST_TEXT].lower()))
        return {u for u, spelt in self.units.items() if any(re.fullmatch(spelt, w) for w in words)}


def warn_unread(table: Numbers, texts: Iterable[str], reading: str) -> None:
    """Say how the table was read in spite of `texts`, which may have said otherwise."""
    if quoted := [repr(text[:60]) for text in dict.fromkeys(texts) if not _is_label(text)]:
        listed = ", ".join(quoted[:3]) + (", ..." if quoted[3:] else "")
        _log.warning("%s: %s, and did not understand %s.", table.path, reading, listed)


def _is_label(text: str) -> bool:
    """As A1 or `element 3` before a row."""
    return bool(re.fullmatch(r"([A-Z]|(?i:el\w{0,5}|ant\w{0,4}|port|tx))[ _#]?\d+", text))
