"""What a column's heading says: `Ang2 (deg)`, or `dB(rETheta) [] - port='1'`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dmrelay._scenario.array.formats.blocks import NUMBER

_ROLES = {
    "real": {"re", "real", "realpart", "reell"},
    "imaginary": {"im", "imag", "imaginary", "imaginarypart", "q"},
    "phase": {"phase", "phases", "ph", "pha", "phs", "arg", "cang"},
    "level": {
        *("db", "dbi", "dbm", "dbv", "dbmv", "dbuv"),
        *("mag", "magnitude", "abs", "amp", "ampl", "amplitude"),
        *("gain", "gains", "level", "power", "dir", "directivity", "realizedgain", "betrag"),
    },
}
_AXES = {
    "phi": {"phi", "\u03c6", "az", "azi", "azim", "azimuth", "pan"},
    "theta": {"theta", "\u03b8"},
    "elevation": {"elevation", "elev", "el"},
    "frequency": {"freq", "frequency", "frequencies", "f", "fc"},
    "element": {"element", "port", "antenna", "ant", "channel"},
}
_ANGLE = {"angle", "angles", "ang", "winkel", "deg", "degs", "degree", "degrees"}
_SWEPT = {"scan", "scanangle", "steer", "steering", "tilt", "incident"}
_RADIANS = {"rad", "radian", "radians"}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_VOLTS = {"kv": 1e3, "mv": 1e-3, "uv": 1e-6, "\u03bcv": 1e-6, "nv": 1e-9}
_POLARISATION = re.compile(
    r"theta|phi(?![a-z])|[rl]hcp|co-?pol|cross|x-?pol|horiz\w*|vert(?:ical)?|l3[xy]|total"
    r"|(?<=\()(?:left|right)(?= ?\))|(?<=\(re)[xyz](?=\))",
    re.I,
)
_CONDITION = re.compile(r"([\w$]+) ?= ?(\S*)")


@dataclass(frozen=True)
class Heading:
    """`role` is one of `_ROLES` or `_AXES`, "angle", "complex", or empty if it is unknown."""

    text: str
    role: str
    words: frozenset[str]
    numbers: tuple[float, ...]
    polarisation: str
    conditions: tuple[tuple["Heading", float], ...]
    """The values that HFSS appends for the whole column, each with a heading of its own."""

    @property
    def in_radians(self) -> bool:
        return bool(self.words & _RADIANS)

    @property
    def in_degrees(self) -> bool:
        return any(word.startswith("deg") for word in self.words)

    @property
    def volts(self) -> float:
        """HFSS picks the prefix column by column."""
        return next((_VOLTS[word] for word in self.words if word in _VOLTS), 1.0)

    def hertz(self, value: float) -> float:
        """Without a unit, the size tells: 2.45 is in GHz, and 2450 in MHz."""
        usual = 1e9 if value < 400 else 1e6 if value < 4e5 else 1.0
        return value * next((_HERTZ[word] for word in self.words if word in _HERTZ), usual)


def understand(names: Sequence[str]) -> list[Heading]:
    """The headings of one table. Some words need the others: `Angle` after a level is a phase."""
    headings = [_heading(name) for name in names]
    has_q = any("q" in heading.words for heading in headings)
    for index, heading in enumerate(headings):
        earlier = {other.role for other in headings[max(index - 1, 0) : index]}
        if heading.role == "angle" and (heading.numbers or "level" in earlier):
            others = (h for h in headings if h is not heading and (index or not h.numbers))
            if any(other.role in ("angle", "phi", "theta") for other in others):
                headings[index] = replace(heading, role="phase")
        elif heading.role in ("", "level") and has_q and "i" in heading.words:
            headings[index] = replace(heading, role="real")
    return headings


def _heading(text: str) -> Heading:
    name = re.sub(r"\(format_version.*", "", text[:500].replace("'", ""), flags=re.I)
    conditions = tuple(filter(None, (_condition(*pair) for pair in _CONDITION.findall(name))))
    # HFSS calls the field rE, which is no real part.
    name = re.sub(r"(?<![A-Za-z])rE(?=[A-Z)])", "(re", _CONDITION.sub("", name))
    whole = _words(name)
    polarisation = _POLARISATION.search(name)
    name = re.sub(r"(?i)(?<=\()re(?![a-z(])", " ", _POLARISATION.sub(" ", name))
    name = re.sub(r"(?i)(?<=db)[12]0(?=\(|norm)|normalize|(?<=/m)\^?2", " ", name)
    words, numbers = _words(name), tuple(map(float, re.findall(r"\d{1,9}", name)))
    role = next((role for role, known in _ROLES.items() if words & known), "")
    if {"ax", "axial"} & words:
        role = ""
    elif not role:
        bare = whole - _ANGLE - _RADIANS - {*_HERTZ, "in", "index", "no", "number", "id"}
        axis = next((axis for axis, known in _AXES.items() if bare and bare <= known), "")
        if axis and not numbers:
            return Heading(text, axis, whole, (), "", conditions)
        if words & _SWEPT:
            return Heading(text, "", whole, (), "", conditions)  # a variable that HFSS swept
        if words & (_ANGLE | _RADIANS):
            role = "phase" if polarisation and not axis else "angle"
        if axis == "phi":
            role, polarisation = "angle", None
    spelt = polarisation[0].lower().replace("-", "") if polarisation else ""
    return Heading(text, role, words, numbers, spelt, conditions)


def _condition(name: str, value: str) -> tuple[Heading, float] | None:
    number = re.search(NUMBER, value)
    return number and (_heading(f"{name} {value[number.end() :]}"), float(number[0]))


def _words(name: str) -> frozenset[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])(?!Hz)|(?<=[a-z])(?=dB|[GM]Hz|E(?![a-z]))", " ", name)
    return frozenset(re.findall(r"[^\W\d_]+", re.sub("d Bi?", "dB", spaced).lower()))
