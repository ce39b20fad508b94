"""Angles and lists, as a sentence gives them."""

import math
from collections.abc import Iterable

from dmrelay._files.explain import listed

_MOST_SPANS = 6
_MOST_NAMED = 4


def spans(spans_deg: Iterable[tuple[float, float]]) -> str:
    """Ranges of angles in words.

    >>> spans([(54, 66.04), (110, 110)])
    '54 to 66 and 110 degrees'
    """
    parts = []
    for first_deg, last_deg in spans_deg:
        first = angle(first_deg)
        last = angle(last_deg)
        parts.append(first if first == last else f"{first} to {last}")
    if len(parts) > _MOST_SPANS:
        parts[_MOST_SPANS - 1 : -1] = ["..."]
    return f"{listed(parts)} degrees"


def degrees(angles_deg: Iterable[float]) -> str:
    """Single angles in words."""
    return spans((angle_deg, angle_deg) for angle_deg in angles_deg)


def angle(angle_deg: float) -> str:
    """To a tenth of a degree. Adding 0 turns -0 into 0."""
    return f"{round(angle_deg, 1) + 0:g}"


def percent(share: float) -> str:
    """An upper limit, so it is rounded up.

    >>> percent(0.004601), percent(0.25)
    ('0.47 %', '25 %')
    """
    return f"{math.ceil(round(1e4 * share, 6)) / 100:g} %"


def some(names: list[str]) -> str:
    """The first few names, and how many more there are."""
    if len(names) > _MOST_NAMED:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} more"]
    return listed(names)


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, this keeps the case of "dB" and "SINR"."""
    return text[:1].upper() + text[1:]
