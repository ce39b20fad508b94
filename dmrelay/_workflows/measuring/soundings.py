"""Where the array is sounded, and the soundings, each of which is stored as it is made."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, pairwise
from typing import Literal

import numpy as np
from pydantic import BaseModel

from dmrelay._bench.interface import Bench
from dmrelay._files.atomic import write_atomically
from dmrelay._model.guard import Span
from dmrelay._results.point import as_parts, from_parts
from dmrelay._results.run import SOUNDINGS_FOLDER, Run, point_file, point_files, read_stored
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import ComplexArray
from dmrelay._workflows.measuring.progress import SOUNDING, StagedProgress

# The outermost element's phase then turns by 0.55 rad a step at most, and a polynomial through
# six soundings is off by less than -60 dB.
_STEP_DEG_WAVELENGTHS, _LONGEST_STEP_DEG = 10.0, 5.0
_MOST_STEPS = 2000

Gains = dict[float, ComplexArray]
"""Each element's gain to a probe, by the angle that the probe reported."""


class Sounding(BaseModel):
    format_version: Literal[1] = 1
    angle_deg: float
    reported_angle_deg: float
    gains: list[float] | None
    """None if the probe found no frame."""


def sounding_step_deg(scenario: Scenario) -> float:
    """The longest step between soundings that resolves the array's lobes: a sixth of a lobe."""
    aperture = max(scenario.array.aperture_wavelengths, 1e-3)
    return max(min(_STEP_DEG_WAVELENGTHS / aperture, _LONGEST_STEP_DEG), 180 / _MOST_STEPS)


def steps_deg(low_deg: float, high_deg: float, longest_deg: float) -> list[float]:
    """Both ends, and equal steps between them.

    >>> steps_deg(50, 62, 5)
    [50.0, 54.0, 58.0, 62.0]
    """
    steps = math.ceil((high_deg - low_deg) / longest_deg - 1e-9)
    return list(np.linspace(low_deg, high_deg, steps + 1).round(9).tolist())


def angles_across(
    spans_deg: Iterable[Span], step_deg: float, whole_deg: float = 0.0, also: Iterable[float] = ()
) -> list[float]:
    """Ascending angles that cover each span, with at least three in one that has a width.

    All that are added are multiples of `whole_deg`, if that is given. `also` are kept as they are.

    >>> angles_across([(56.5, 63), (90, 90)], 5, whole_deg=1)
    [56.0, 60.0, 63.0, 90.0]
    """
    angles_deg, unit_deg = {*also}, whole_deg or 1e-6
    for low_deg, high_deg in spans_deg:
        low_deg = math.floor(round(low_deg / unit_deg, 3)) * unit_deg
        high_deg = math.ceil(round(high_deg / unit_deg, 3)) * unit_deg
        longest_deg = min(step_deg, (high_deg - low_deg) / 2) or step_deg
        known_deg = sorted({low_deg, high_deg, *(a for a in angles_deg if low_deg < a < high_deg)})
        added_deg = [a for pair in pairwise(known_deg) for a in steps_deg(*pair, longest_deg)[1:-1]]
        angles_deg |= {round(a / unit_deg) * unit_deg for a in (low_deg, high_deg, *added_deg)}
    return sorted({round(angle_deg, 9) + 0.0 for angle_deg in angles_deg})


def stored_soundings(run: Run) -> list[Sounding]:
    return [read_stored(Sounding, path) for path in point_files(run.folder, SOUNDINGS_FOLDER)]


def sound(
    run: Run, bench: Bench, angles_deg: Sequence[float], progress: StagedProgress
) -> Iterator[Sounding]:
    """A sounding for each angle. An earlier attempt's are kept, unless they found no frame."""
    files = point_files(run.folder, SOUNDINGS_FOLDER)
    stored = {each.angle_deg: each for each in stored_soundings(run)}
    paths = dict(zip(stored, files, strict=False))
    numbers = count(int(files[-1].stem) + 1 if files else 0)
    for first in range(0, len(angles_deg), bench.probes):
        some_deg = angles_deg[first : first + bench.probes]
        if missing := {a for a in some_deg if not (a in stored and stored[a].gains)}:
            found = zip(some_deg, bench.move_probes(some_deg), bench.sound(), strict=True)
            for angle_deg, reported_deg, gains in (each for each in found if each[0] in missing):
                stored[angle_deg] = Sounding(
                    angle_deg=angle_deg,
                    reported_angle_deg=reported_deg,
                    gains=None if gains is None else as_parts(gains),
                )
                path = paths.get(angle_deg) or point_file(
                    run.folder, next(numbers), SOUNDINGS_FOLDER
                )
                write_atomically(path, stored[angle_deg].model_dump_json())
        yield from (stored[angle_deg] for angle_deg in some_deg)
        progress(SOUNDING, first + len(some_deg), len(angles_deg))


def sounded_gains(soundings: Iterable[Sounding]) -> Gains:
    return {s.reported_angle_deg: from_parts(s.gains) for s in soundings if s.gains}


def swept_gains(run: Run) -> Gains:
    """Every frame of a sweep sounds the array too."""
    return {p.reported_angle_deg: from_parts(p.signal.gains) for p in run.points if p.signal}
