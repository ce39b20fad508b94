"""From the files that a user names to one table of gains, and a sentence on how they were read."""

import glob
import logging
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dmrelay._errors import InputError
from dmrelay._files import limits
from dmrelay._files.explain import suggest
from dmrelay._scenario.array.formats import read_file
from dmrelay._scenario.array.formats.cut import SAME_FREQUENCY, at_frequency, hertz, in_plane
from dmrelay._scenario.array.formats.trace import Choices, ParsedPattern, Trace
from dmrelay._units import ComplexArray, FloatArray, to_db

_log = logging.getLogger(__name__)

_MOST_FILES = 1024
_CLEARLY_STRONGER_DB = 6.0


@dataclass(frozen=True)
class Source:
    """The files of a response, in the elements' order, and what to take from them."""

    name: str
    paths: tuple[Path, ...]
    choices: Choices

    @classmethod
    def find(cls, names: Sequence[Path], choices: Choices) -> "Source":
        """Replace each pattern by the files that it matches."""
        paths = tuple(path for name in names for path in _matches(name))
        if not 1 <= len(paths) <= _MOST_FILES:
            raise InputError(f"{len(paths)} files. Give 1 to {_MOST_FILES}, one an element.")
        [(commonest, count)] = Counter(paths).most_common(1)
        if count > 1:
            raise InputError(f"{commonest}: is named twice. Give each element its own file.")
        name = str(names[0].absolute())
        if names[1:]:
            name += f" to {names[-1].name}"
        size_bytes = sum(path.stat().st_size for path in filter(os.path.isfile, paths))
        limits.check_size(name, size_bytes, limits.RESPONSE_BYTES)
        return cls(name, paths, choices)

    def read(self) -> tuple[FloatArray, ComplexArray, str]:
        """The angles, the gains of shape (angles, elements), and how they were understood."""
        cuts = [self._cut(path) for path in self.paths]
        patterns = [pattern for pattern, _ in cuts]
        doubts: dict[str, Path] = {}
        for path, pattern in zip(self.paths, patterns, strict=True):
            doubts = dict.fromkeys(pattern.doubts, path) | doubts
        for doubt, path in doubts.items():
            _log.warning("%s: %s", path, doubt)
        traces = [
            replace(trace, element=(number, *trace.element))
            for number, pattern in enumerate(patterns)
            for trace in sorted(pattern.traces, key=lambda trace: trace.element)
        ]
        traces, polarisation = self._of_one_polarisation(traces)
        angles_deg, gains = self._on_common_angles(traces)
        if np.ptp(angles_deg) >= 90 and _has_no_geometry(gains):
            _log.warning(
                "%s: the phases between the elements hardly change with the angle, so no beam can "
                "be formed. Export all phases about one origin, and a plane that holds the array "
                "(response_plane).",
                self.name,
            )
        kinds = " and ".join(dict.fromkeys(pattern.kind for pattern in patterns))
        parts = (kinds, self._frequency(traces), cuts[0][1], polarisation)
        return angles_deg, gains, "; ".join([self._files(), *filter(None, parts)])

    def _cut(self, path: Path) -> tuple[ParsedPattern, str]:
        with np.errstate(all="ignore"):  # huge numbers are refused later, with a message
            pattern = at_frequency(path, read_file(path, self.choices), self.choices.frequency_hz)
            return in_plane(path, pattern, self.choices.plane)

    def _files(self) -> str:
        names = [path.name for path in self.paths]
        return ", ".join(names if len(names) <= 3 else [*names[:2], f"... {names[-1]}"])

    def _of_one_polarisation(self, traces: list[Trace]) -> tuple[list[Trace], str]:
        """The stronger over all elements together, since one probe hears them all."""
        powers = dict.fromkeys((trace.polarisation for trace in traces), 0.0)
        for trace in traces:
            powers[trace.polarisation] += float(np.mean(np.abs(trace.field).clip(max=1e100) ** 2))
        if list(powers) == [""]:
            return traces, ""
        ranked = sorted(powers, key=powers.__getitem__, reverse=True)
        chosen = (self.choices.polarisation or ranked[0]).strip().lower()
        if chosen not in powers:
            raise InputError(f"{self.name}: no polarisation {chosen!r}. {suggest(chosen, powers)}")
        kept = [trace for trace in traces if trace.polarisation == chosen]
        lacking = {trace.element for trace in traces} - {trace.element for trace in kept}
        if lacking:
            raise InputError(
                f"{self.paths[int(min(lacking)[0])]}: an element lacks the {chosen} polarisation. "
                "Export the same quantities for every element."
            )
        words = f"the {chosen} polarisation"
        if len(ranked) > 1 and not self.choices.polarisation:
            lead_db = to_db(powers[chosen]) - to_db(powers[ranked[1]])
            words += f", the stronger by {lead_db:.0f} dB" if lead_db < 100 else ", the only one"
            if lead_db < _CLEARLY_STRONGER_DB:
                _log.warning(
                    "%s: took %s. An eavesdropper in the %s polarisation hears another pattern. "
                    'Rate it too, with response_polarisation = "%s" under [array].',
                    self.name,
                    words,
                    ranked[1],
                    ranked[1],
                )
        return kept, words

    def _frequency(self, traces: list[Trace]) -> str:
        held_hz = [trace.frequency_hz for trace in traces if trace.frequency_hz]
        # CST writes the frequency only into the names of its plots' files.
        named = {tag for path in self.paths for tag in re.findall(r"\(f=[\d.]+\)", path.name)}
        if held_hz and max(held_hz) > min(held_hz) * (1 + SAME_FREQUENCY):
            named = {hertz(min(held_hz)), hertz(max(held_hz))}
        if len(named) > 1:
            raise InputError(
                f"{self.name}: mixes {min(named)} and {max(named)}. Name one frequency's files."
            )
        return hertz(held_hz[0]) if held_hz else ""

    def _on_common_angles(self, traces: list[Trace]) -> tuple[FloatArray, ComplexArray]:
        angles_deg = traces[0].angles_deg
        if all(np.array_equal(trace.angles_deg, angles_deg) for trace in traces):
            return angles_deg, np.column_stack([trace.field for trace in traces])
        # Files may count from -180 or from 0, and one may have lost a row.
        keys = [np.rint(1000 * trace.angles_deg) % 360_000 for trace in traces]
        rows = [dict(zip(own, t.field, strict=True)) for own, t in zip(keys, traces, strict=True)]
        shared = np.array([all(key in row for row in rows) for key in keys[0]])
        common = angles_deg[shared]
        lost = max(map(len, rows)) - len(common)
        if lost > len(common):
            raise InputError(
                f"{self.name}: the elements share only {len(common)} angles. "
                "Export them all at the same angles."
            )
        if lost > 0:
            _log.warning("%s: dropped %d angles that some element lacks.", self.name, lost)
        return common, np.array([[row[key] for row in rows] for key in keys[0][shared]])


def _has_no_geometry(gains: ComplexArray) -> bool:
    """Whether every row is nearly the same vector. Two elements 0.1 wavelengths apart are not."""
    if gains.shape[1] == 1 or not 1e-100 < np.abs(gains).max() < 1e100:
        return False
    strengths = np.linalg.svd(gains / np.abs(gains).max(), compute_uv=False) ** 2
    return bool(strengths[0] > 0.98 * strengths.sum())


def _matches(name: Path) -> list[Path]:
    """An existing file's own name is no pattern. Brackets, as in CST's names, are text first."""
    if os.path.lexists(name) or not re.search(r"[*?[]", str(name)):
        return [name]
    folder = next(parent for parent in (*name.parents, Path()) if os.path.lexists(parent))
    pattern = str(name.relative_to(folder))
    for attempt in (pattern.replace("[", "[[]"), pattern):
        found = [folder / match for match in glob.glob(attempt, root_dir=folder)]  # noqa: PTH207
        files = [path for path in found if path.is_file()]
        if files:
            return sorted(files, key=natural_order)
    raise InputError(f"{name}: cannot read: no file matches. Check the path.")


def natural_order(path: Path) -> list[str | int]:
    """2 comes before 10."""
    parts = re.split(r"(\d+)", str(path).casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]
