"""What a column's heading says: `Ang2 (deg)`, or `dB(rETheta) [] - port='1'`."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from dmrelay._scenario.array.formats.blocks import NUMBER

ANGLES = ("phi", "angle", "theta", "elevation")
"""The roles that can give the angle, the likeliest first."""

_ROLES = {
    "axial ratio": {"ax", "axial"},
    "real": {"re", "real", "realpart", "reell"},
    "imaginary": {"im", "imag", "imaginary", "imaginarypart", "q"},
    "phase": {"phase", "phases", "ph", "pha", "phs", "arg", "cang"},
    "level": {
        *("db", "dbi", "dbm", "dbv", "dbmv", "dbuv"),
        *("mag", "magnitude", "abs", "amp", "ampl", "amplitude"),
        *("gain", "gains", "level", "power", "dir", "directivity", "realizedgain", "betrag"),
        *("rssi", "snr"),
    },
}
_AXES = {
    "phi": {"phi", "\u03c6", "az", "azi", "azim", "azimuth", "pan"},
    "theta": {"theta", "\u03b8"},
    "elevation": {"elevation", "elev", "el"},
    "frequency": {"freq", "frequency", "frequencies", "f", "fc"},
    "element": {"element", "port", "antenna", "ant", "channel"},
}
_DEGREES = {"deg", "degs", "degree", "degrees"}
_ANGLE = {"angle", "angles", "ang", "winkel", *_DEGREES}
_SWEPT = {"scan", "scanangle", "steer", "steering", "tilt", "incident"}
_RADIANS = {"rad", "radian", "radians"}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_VOLTS = {"kv": 1e3, "mv": 1e-3, "uv": 1e-6, "\u03bcv": 1e-6, "nv": 1e-9}
_DEGREES_PER_RADIAN = dict.fromkeys(_RADIANS, math.degrees(1))
_SCALES = {"frequency": _HERTZ, **dict.fromkeys((*ANGLES, ""), _DEGREES_PER_RADIAN)}
_POLARISATION = re.compile(
    r"theta|phi(?![a-z])|[rl]hcp|co-?pol|cross|x-?pol|horiz\w*|vert(?:ical)?|l3[xy]|total"
    r"|(?<=\()(?:left|right)(?= ?\))|(?<=\(re)[xyz](?=\))",
    re.I,
)
_POWER = {"power", "dir", "directivity", "w"}
_MAGNITUDE = {"mag", "magnitude", "abs", "amp", "ampl", "amplitude", "betrag", "v", "mv"}
_CONDITION = re.compile(rf"([\w$]+) ?= ?\S*?(?:({NUMBER})(\S*)|(?!\S))")


@dataclass(frozen=True)
class Heading:
    """`role` is one of `_ROLES` or `_AXES`, "angle", "complex", or empty if it is unknown."""

    text: str
    role: str
    words: frozenset[str]
    numbers: tuple[float, ...]
    polarisation: str
    conditions: tuple[tuple["Heading", float], ...]
    """The values that HFSS appends for a whole column, each with a heading of its own."""

    @property
    def angle_unit(self) -> str:
        """Whether an angle is in "radians" or "degrees". Empty if it does not say."""
        if self.words & _RADIANS:
            return "radians"
        return "degrees" if self.words & _DEGREES else ""

    @property
    def scale(self) -> float:
        """Its unit in degrees, hertz or volts. HFSS picks the prefix column by column."""
        scales = _SCALES.get(self.role, _VOLTS)
        return next((scales[word] for word in self.words if word in scales), 1.0)

    @property
    def decibels(self) -> float:
        """HFSS's dB suits its quantity. Its dB10 of a field, and dB20 of a gain, do not."""
        if re.match(r"dB10\w*\(rE", self.text):
            return 2.0
        return 0.5 if re.match(r"dB20\w*\((Realized)?(Gain|Dir)", self.text) else 1.0

    @property
    def level_unit(self) -> str:
        """Whether a level is in "db", a "power" or a "magnitude". Empty if it does not say."""
        if any(word.startswith("db") for word in self.words):
            return "db"
        if self.words & _POWER or (self.words & {"gain", "realizedgain"} and self.polarisation):
            return "power"
        return "magnitude" if self.words & _MAGNITUDE else ""


def understand(names: Sequence[str]) -> list[Heading]:
    """The headings of one table. Some words need the others: `Angle` after a level is a phase."""
    headings = list(map(heading_of, names))
    has_q = any("q" in heading.words for heading in headings)
    for index, heading in enumerate(headings):
        follows_level = index > 0 and headings[index - 1].role == "level"
        if heading.role == "angle" and (heading.numbers or follows_level):
            others = (h for h in headings if h is not heading and (index or not h.numbers))
            if any(other.role in ("angle", "phi", "theta") for other in others):
                headings[index] = replace(heading, role="phase")
        elif heading.role in ("", "level") and has_q and "i" in heading.words:
            headings[index] = replace(heading, role="real")
    return headings


def heading_of(text: str) -> Heading:
    name = re.sub(r"\(format_version.*", "", text[:500].replace("'", ""), flags=re.I)
    conditions = tuple(
        (heading_of(f"{variable} {unit}"), float(value))
        for variable, value, unit in _CONDITION.findall(name)
        if value
    )
    # HFSS calls the field rE, which is no real part.
    name = re.sub(r"(?<![A-Za-z])rE(?=[A-Z)])", "(re", _CONDITION.sub("", name))
    whole = _words(name)
    polarisation = _POLARISATION.search(name)
    name = re.sub(r"(?i)(?<=\()re(?![a-z(])", " ", _POLARISATION.sub(" ", name))
    name = re.sub(r"(?i)(?<=db)[12]0(?=\(|norm)|normalize|(?<=/m)\^?2", " ", name)
    words = _words(name)
    numbers = tuple(map(float, re.findall(r"\d{1,9}", name)))
    role = next((role for role, known in _ROLES.items() if words & known), "")
    if not role:
        bare = whole - _ANGLE - _RADIANS - {*_HERTZ, "in", "index", "no", "number", "id"}
        axis = next((axis for axis, known in _AXES.items() if bare and bare <= known), "")
        if axis and not numbers:
            return Heading(text, axis, whole, (), "", conditions)
        if words & _SWEPT:
            return Heading(text, "", whole, (), "", conditions)  # a variable that HFSS swept
        if words & (_ANGLE | _RADIANS):
            role = "phase" if polarisation and not axis else "angle"
        if axis == "phi":
            return Heading(text, "angle", words, numbers, "", conditions)
    spelt = polarisation[0].lower().replace("-", "") if polarisation else ""
    return Heading(text, role, words, numbers, spelt, conditions)


def _words(name: str) -> frozenset[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])(?!Hz)|(?<=[a-z])(?=dB|[GM]Hz|E(?![a-z]))", " ", name)
    return frozenset(re.findall(r"[^\W\d_]+", re.sub("d Bi?", "dB", spaced).lower()))
