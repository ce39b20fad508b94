"""From the files that a user names to one table of gains, and a sentence on how they were read."""

import glob
import logging
import os
import re
import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import numpy as np

from dmrelay._errors import InputError
from dmrelay._files import limits
from dmrelay._files.explain import suggest
from dmrelay._files.faults import ContentError, naming
from dmrelay._files.numbers import first_few
from dmrelay._scenario.array.formats import read_file
from dmrelay._scenario.array.formats.cut import SAME_FREQUENCY, hertz, keep_frequency, keep_plane
from dmrelay._scenario.array.formats.trace import Columns, ParsedPattern, Plane, Trace
from dmrelay._units import ComplexArray, FloatArray, to_db

_log = logging.getLogger(__name__)

_MOST_FILES = 1024
_CLEARLY_STRONGER_DB = 6.0


@dataclass(frozen=True)
class PatternFiles:
    """The files of a response, in the elements' order, and what to take from them."""

    name: str
    paths: tuple[Path, ...]
    frequency_hz: float | None
    columns: str | None
    plane: Plane | None
    polarisation: str | None

    def read(self) -> tuple[FloatArray, ComplexArray, str]:
        """The angles, the gains of shape (angles, elements), and how they were understood."""
        patterns = list(map(self._cut, self.paths))
        doubts: dict[str, Path] = {}
        for path, pattern in zip(self.paths, patterns, strict=True):
            doubts |= dict.fromkeys(pattern.doubts, path)
        for doubt, path in doubts.items():
            _log.warning("%s: %s", path, doubt)
        with naming(self.name):
            traces, polarisation = self._of_one_polarisation(patterns)
            angles_deg, gains = self._on_common_angles(traces)
            frequency = self._frequency(traces)
        files = first_few(path.name for path in self.paths)
        kinds = " and ".join(dict.fromkeys(pattern.kind for pattern in patterns))
        parts = (files, kinds, frequency, patterns[0].cut, polarisation)
        return angles_deg, gains, "; ".join(filter(None, parts))

    def _cut(self, path: Path) -> ParsedPattern:
        layout = Columns.named(self.columns) if self.columns else None
        with naming(path), np.errstate(all="ignore"):  # huge numbers are refused later
            pattern = read_file(path, layout, self.frequency_hz)
            keep_frequency(pattern, self.frequency_hz)
            keep_plane(pattern, self.plane)
        return pattern

    def _of_one_polarisation(self, patterns: list[ParsedPattern]) -> tuple[list[Trace], str]:
        """The stronger over all elements together, since one probe hears them all."""
        traces = [trace for pattern in patterns for trace in pattern.traces]
        powers: dict[str, float] = defaultdict(float)
        for trace in traces:
            powers[trace.polarisation] += np.mean(np.abs(trace.field).clip(max=1e100) ** 2)
        if list(powers) == [""]:
            return traces, ""
        strongest, *others = sorted(powers, key=powers.__getitem__, reverse=True)
        chosen = (self.polarisation or strongest).strip().lower()
        if chosen not in powers:
            raise ContentError(f"no polarisation {chosen!r}. {suggest(chosen, powers)}")
        kept = [trace for trace in traces if trace.polarisation == chosen]
        elements = {(n, t.element) for n, pattern in enumerate(patterns) for t in pattern.traces}
        if len(kept) < len(elements):
            raise ContentError(
                f"an element lacks the {chosen} polarisation. Export the same quantities for all."
            )
        words = f"the {chosen} polarisation"
        if others and not self.polarisation:
            lead_db = to_db(powers[chosen]) - to_db(powers[others[0]])
            words += f", the stronger by {lead_db:.0f} dB" if lead_db < 100 else ", the only one"
            if lead_db < _CLEARLY_STRONGER_DB:
                _log.warning(
                    "%s: took %s. An eavesdropper that turns its antenna hears another pattern. "
                    'Rate it too, with response_polarisation = "%s" under [array].',
                    self.name,
                    words,
                    others[0],
                )
        return kept, words

    def _frequency(self, traces: list[Trace]) -> str:
        held_hz = [trace.frequency_hz for trace in traces if trace.frequency_hz]
        # CST writes the frequency only into the names of its plots' files.
        named = {tag for path in self.paths for tag in re.findall(r"\(f=[\d.]+\)", path.name)}
        if held_hz and max(held_hz) > min(held_hz) * (1 + SAME_FREQUENCY):
            named = set(map(hertz, held_hz))
        if len(named) > 1:
            raise ContentError(f"mixes {min(named)} and {max(named)}. Name one frequency's files.")
        return hertz(held_hz[0]) if held_hz else ""

    def _on_common_angles(self, traces: list[Trace]) -> tuple[FloatArray, ComplexArray]:
        angles_deg = traces[0].angles_deg
        if all(np.array_equal(trace.angles_deg, angles_deg) for trace in traces):
            return angles_deg, np.column_stack([trace.field for trace in traces])
        # Files may count from -180 or from 0, and one may have lost a row.
        keys = [np.rint(1000 * trace.angles_deg) % 360_000 for trace in traces]
        rows = [dict(zip(own, t.field, strict=True)) for own, t in zip(keys, traces, strict=True)]
        shared = np.isin(keys[0], reduce(np.intersect1d, keys))
        lost = max(map(len, rows)) - shared.sum()
        if lost > shared.sum():
            raise ContentError("the elements share few angles. Export them all at the same ones.")
        if lost > 0:
            _log.warning("%s: dropped %d angles that some element lacks.", self.name, lost)
        return angles_deg[shared], np.array([[row[key] for row in rows] for key in keys[0][shared]])


def find_files(names: Sequence[Path]) -> tuple[str, tuple[Path, ...]]:
    """What to call these files together, and their paths, with each pattern's matches."""
    paths = tuple(path for name in names for path in _matches(name))
    if not 1 <= len(paths) <= _MOST_FILES:
        raise InputError(f"{len(paths)} files. Give 1 to {_MOST_FILES}, one an element.")
    commonest = statistics.mode(paths)
    if paths.count(commonest) > 1:
        raise InputError(f"{commonest}: is named twice. Give each element its own file.")
    name = str(names[0].absolute())
    if names[1:]:
        name += f" to {names[-1].name}"
    size_bytes = sum(map(os.path.getsize, filter(os.path.isfile, paths)))
    limits.check_size(name, size_bytes, limits.RESPONSE_BYTES)
    return name, paths


def _matches(name: Path) -> list[Path]:
    """An existing file's own name is no pattern. Brackets, as in CST's names, are text."""
    if os.path.lexists(name) or not re.search("[*?]", str(name)):
        return [name]
    found = filter(os.path.isfile, glob.glob(str(name).replace("[", "[[]")))  # noqa: PTH207
    files = sorted(map(Path, found), key=natural_order)
    if not files:
        raise InputError(f"{name}: cannot read: no file matches. Check the path.")
    return files


def natural_order(path: Path) -> list[str | int]:
    """2 comes before 10."""
    parts = re.split(r"(\d+)", str(path).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]
