"""Where the array is sounded, and the sounding itself."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from dmrelay._bench.interface import Bench
from dmrelay._model.guard import Span
from dmrelay._model.threats import guard_sectors
from dmrelay._results.folder import add_soundings
from dmrelay._results.point import SoundedPoint, as_parts
from dmrelay._results.positions import node_spans_deg
from dmrelay._results.run import Run
from dmrelay._scenario.scenario import Scenario
from dmrelay._workflows.measuring.progress import SOUNDING, StagedProgress


def sound(run: Run, bench: Bench, angles_deg: Sequence[float], progress: StagedProgress) -> Run:
    """The run with a sounding at each angle in reach. Each is stored as soon as it is made.

    An earlier attempt's soundings are kept, unless they found no frame.
    """
    done_deg = {each.angle_deg for each in run.soundings if each.gains}
    places = [run.scenario.receiver.place._replace(angle_deg=angle_deg) for angle_deg in angles_deg]
    missing = [
        place for place in places if place.angle_deg not in done_deg and bench.reaches(place)
    ]
    for first in range(0, len(missing), bench.facts.probes):
        some = missing[first : first + bench.facts.probes]
        soundings = [
            SoundedPoint(
                angle_deg=place.angle_deg,
                reported_angle_deg=found.reported_angle_deg,
                gains=None if found.gains is None else as_parts(found.gains),
            )
            for place, found in zip(some, bench.sound(some), strict=True)
        ]
        run = add_soundings(run, soundings)
        progress(SOUNDING, first + len(some), len(missing))
    return run


def needed_spans_deg(scenario: Scenario) -> list[Span]:
    """Every direction in which a node of the second hop may stand."""
    spans_deg = [*node_spans_deg(scenario), *(each.span_deg for each in guard_sectors(scenario))]
    return [within_a_turn(span_deg) for span_deg in spans_deg]


def within_a_turn(span_deg: Span) -> Span:
    """The same directions, under names from -360 to 360 degrees."""
    low_deg, high_deg = span_deg
    if high_deg > 360:
        return low_deg - 360, high_deg - 360
    if low_deg < -360:
        return low_deg + 360, high_deg + 360
    return span_deg


def angles_across(
    spans_deg: Iterable[Span], step_deg: float, whole_deg: float = 0.0, also: Iterable[float] = ()
) -> list[float]:
    """Ascending angles that cover each span, with at least three in one that has a width.

    All that are added are multiples of `whole_deg`, if that is given. `also` are kept as they are.

    >>> angles_across([(56.5, 63), (90, 90)], 5, whole_deg=1)
    [56.0, 60.0, 63.0, 90.0]
    """
    angles_deg = set(also)
    unit_deg = whole_deg or 1e-6
    for low_deg, high_deg in spans_deg:
        low_deg = math.floor(round(low_deg / unit_deg, 3)) * unit_deg
        high_deg = math.ceil(round(high_deg / unit_deg, 3)) * unit_deg
        longest_deg = min(step_deg, (high_deg - low_deg) / 2)
        known_deg = sorted({low_deg, high_deg, *(a for a in angles_deg if low_deg < a < high_deg)})
        added_deg = [low_deg, high_deg]
        for first_deg, last_deg in pairwise(known_deg):
            steps = math.ceil((last_deg - first_deg) / longest_deg - 1e-9)
            added_deg += np.linspace(first_deg, last_deg, steps + 1)[1:-1].tolist()
        angles_deg |= {round(angle_deg / unit_deg) * unit_deg for angle_deg in added_deg}
    return sorted({round(angle_deg, 9) + 0.0 for angle_deg in angles_deg})
