"""A table whose header says what each column is, as an HFSS report's or a chamber's does."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmrelay._errors import InputError
from dmrelay._scenario.array.formats.bare import amplitude, in_degrees, read_bare
from dmrelay._scenario.array.formats.headings import Heading, understand
from dmrelay._scenario.array.formats.trace import (
    SAY_COLUMNS,
    Choices,
    Columns,
    ParsedPattern,
    Trace,
)
from dmrelay._units import FloatArray

_PARTS = ("real", "imaginary", "level", "phase", "complex")
_ANGLES = ("phi", "angle", "theta", "elevation")
_AXES_THAT_CUT = ("frequency", "element")
_MOST_ROWS_TIMES_CUTS = 10**9

_Conditions = tuple[tuple[Heading, float], ...]


@dataclass(frozen=True, eq=False)
class _Column:
    heading: Heading
    values: NDArray[Any]


def read_named(
    path: Path, names: Sequence[str], values: NDArray[Any], choices: Choices
) -> ParsedPattern:
    """Pair the columns into gains by their names. Where names say nothing, places decide."""
    columns = _columns(names or [""] * values.shape[1], values)
    axes = {c.heading.role: c for c in columns[::-1] if c.heading.role not in ("", *_PARTS)}
    unknown = [column for column in columns if not column.heading.role]
    if not axes.keys() & _ANGLES and unknown:
        if len(unknown) > 1 and _is_index(unknown[0]) and len(columns) % 2 == 0 and any(names):
            del unknown[0]
        axes["angle"] = unknown.pop(0)
    parts = [column for column in columns if column.heading.role in _PARTS]
    if not axes.keys() & _ANGLES:
        raise InputError(f"{path}: no column holds the angle. Add one, headed angle_deg.")
    doubts: list[str] = []
    placed: list[tuple[Trace, _Conditions]]
    if _count_by_place(columns, parts, unknown):
        rest = values.real[:, [column in parts or column in unknown for column in columns]]
        kind, gains = read_bare(path, rest, choices, doubts)
        traces = [Trace(np.empty(0), gain, element=(n,)) for n, gain in enumerate(gains.T)]
        placed = [(trace, ()) for trace in traces]
    else:
        used = [*parts, *_used_axes(axes)]
        _check_unused(path, [c for c in columns if c not in used], used[len(parts) :], doubts)
        kind, placed = _paired(path, parts, choices, doubts)
    traces = [t for pair in placed for t in _located(*pair, axes, doubts, path)]
    return ParsedPattern(kind, traces, list(dict.fromkeys(doubts)))


def _columns(names: Sequence[str], values: NDArray[Any]) -> list[_Column]:
    columns: list[_Column] = []
    for index, (heading, cells) in enumerate(zip(understand(names), values.T, strict=True)):
        # Among complex cells, an element at the centre may hold real numbers only.
        follows = index and columns[-1].heading.role == "complex" and heading.role in ("", "level")
        leads = index and not heading.role and np.iscomplexobj(cells) and not columns[1:]
        if np.any(cells.imag) or follows or (leads and columns[0].heading.role != "frequency"):
            columns.append(_Column(replace(heading, role="complex"), cells))
        else:
            columns.append(_Column(heading, cells.real))
    return columns


def _count_by_place(columns: list[_Column], parts: list[_Column], unknown: list[_Column]) -> bool:
    """Whether the names say nothing, or only a part of what the usual order says."""
    in_place = all(
        column.heading.role == ("real" if columns.index(column) % 2 else "imaginary")
        and not column.heading.polarisation
        for column in parts
    )
    roles = Counter(column.heading.role for column in parts)
    return not parts or (in_place and bool(unknown) and roles["real"] != roles["imaginary"])


def _is_index(column: _Column) -> bool:
    unnamed = column.heading.words <= {"index", "unnamed", "no"}
    return unnamed and bool(np.all(np.diff(column.values) == 1))


def _used_axes(axes: dict[str, _Column]) -> list[_Column]:
    """The angle, what lifts it out of the plane, the frequency and the element."""
    angle = next(role for role in _ANGLES if role in axes)
    lift = "elevation" if "elevation" in axes else "theta"
    return [axes[role] for role in {angle, lift, *_AXES_THAT_CUT} if role in axes]


def _check_unused(
    path: Path, unused: list[_Column], axes: list[_Column], doubts: list[str]
) -> None:
    """An index and an axial ratio are understood. A column that was swept as well is refused."""
    unused = [c for c in unused if not (_is_index(c) or c.heading.words & {"ax", "axial"})]
    if not unused:
        return
    directions = np.column_stack([axis.values for axis in axes])
    distinct = len(np.unique(directions, axis=0))
    for column in unused[:100]:
        count = len(np.unique(column.values))
        pairs = np.unique(np.column_stack([directions, column.values]), axis=0)
        if count > 1 and len(pairs) == count * distinct > count:
            raise InputError(
                f"{path}: repeats every angle for {count} values of {column.heading.text[:60]!r}. "
                "Export one of them, or head that column `element` if it numbers the elements."
            )
    doubts.append(f"left out the columns {', '.join(c.heading.text[:40] for c in unused[:5])}.")


def _paired(
    path: Path, parts: list[_Column], choices: Choices, doubts: list[str]
) -> tuple[str, list[tuple[Trace, _Conditions]]]:
    """Columns belong together if their numbers, polarisation and conditions are the same."""
    groups: dict[tuple[Any, ...], dict[str, _Column]] = {}
    seen = Counter[tuple[Any, ...]]()
    for column in parts:
        heading = column.heading
        key = (heading.numbers, heading.conditions, heading.polarisation)
        seen[*key, heading.role] += 1
        groups.setdefault((*key, seen[*key, heading.role]), {})[heading.role] = column
    levels = [column.values for column in parts if column.heading.role == "level"]
    negative = bool(levels) and bool(np.min(levels) < 0)
    one_phase = len({c.heading.polarisation for c in parts if c.heading.role == "phase"}) == 1
    placed, kinds, lonely = [], set(), []
    for (numbers, conditions, polarisation, repeat), group in groups.items():
        ports = [value for heading, value in conditions if heading.role in ("", "element")]
        total = groups.get((numbers, conditions, "total", repeat), {})
        if group.keys() == {"phase"} and one_phase:
            group |= total  # one polarisation's phase beside the total gain is a common export
        if combined := _combined(path, group, choices, negative):
            element = (*numbers, *ports, repeat)
            trace = replace(combined[1], element=element, polarisation=polarisation)
            placed.append((trace, conditions))
            kinds.add(combined[0])
        else:
            lonely.append(next(iter(group.values())).heading)
    # Beside whole polarisations, a lone level is their total, or a gain that repeats them.
    polarised = any(trace.polarisation for trace, _ in placed)
    if lonely := [heading for heading in lonely if not (polarised and heading.role == "level")]:
        partner = {"real": "imaginary part", "imaginary": "real part", "level": "phase"}
        raise InputError(
            f"{path}: the column {lonely[0].text[:60]!r} has no "
            f"{partner.get(lonely[0].role, 'level')} to go with it. Give each element a real and "
            "an imaginary part, or a level and a phase, with its number in both names."
        )
    swept = {
        (h.text.split()[0], v) for _, conditions in placed for h, v in conditions if not h.role
    }
    for name, count in Counter(name for name, _ in swept).items():
        if count > 1 and not re.search(r"(?i)^[pn]$|port|el|source", name):
            doubts.append(f"each of the {count} values of {name[:40]} is taken as an element.")
    order = list(dict.fromkeys(trace.element for trace, _ in placed))
    if order != sorted(order) and order != sorted(order, reverse=True):
        doubts.append("the elements are taken in the order of their numbers, not of the columns.")
    return " and ".join(sorted(kinds)), placed


def _combined(
    path: Path, group: dict[str, _Column], choices: Choices, negative: bool
) -> tuple[str, Trace] | None:
    nowhere = np.empty(0)
    scaled = {role: column.values * column.heading.volts for role, column in group.items()}
    if "complex" in group:
        return "complex gains", Trace(nowhere, scaled["complex"])
    if group.keys() >= {"real", "imaginary"}:
        return "real and imaginary parts", Trace(nowhere, scaled["real"] + 1j * scaled["imaginary"])
    if not group.keys() >= {"level", "phase"}:
        return None
    level, phase = group["level"], group["phase"]
    said = Columns.named(choices.columns) if choices.columns else None
    said = said if said and said.first != "real" else None
    scale = said.first if said else _scale(path, level.heading, negative)
    gain = amplitude(level.values * _decibels(level.heading), scale, path) * level.heading.volts
    kind = f"{'level in dB' if scale == 'db' else scale} and phase"
    if not (said or phase.heading.in_radians or phase.heading.in_degrees):
        return kind, Trace(nowhere, gain, unitless_phase=phase.values)
    radians = said.second == "radians" if said else phase.heading.in_radians
    turn = np.exp(1j * (phase.values if radians else np.radians(phase.values)))
    return f"{kind} in {'radians' if radians else 'degrees'}", Trace(nowhere, gain * turn)


def _scale(path: Path, heading: Heading, negative: bool) -> str:
    words = heading.words
    if negative or any(word.startswith("db") for word in words):
        return "db"
    gain = words & {"gain", "realizedgain"}
    if words & {"power", "dir", "directivity", "w"} or (gain and heading.polarisation):
        return "power"
    if words & {"mag", "magnitude", "abs", "amp", "ampl", "amplitude", "betrag", "v", "mv"}:
        return "magnitude"
    raise InputError(
        f"{path}: the column {heading.text[:60]!r} may be in dB, a magnitude or a power. "
        f'{SAY_COLUMNS} = "db-degrees", "magnitude-degrees" or "power-degrees".'
    )


def _decibels(heading: Heading) -> float:
    """HFSS's dB suits its quantity. Its dB10 of a field, and dB20 of a gain, do not."""
    if re.match(r"dB10\w*\(rE", heading.text):
        return 2.0
    return 0.5 if re.match(r"dB20\w*\((Realized)?(Gain|Dir)", heading.text) else 1.0


def _located(
    trace: Trace, conditions: _Conditions, axes: dict[str, _Column], doubts: list[str], path: Path
) -> Iterator[Trace]:
    """The trace with its directions, and cut apart where rows differ in frequency or element."""
    rows = len(trace.field)
    fixed = {h.role: _Column(h, np.full(rows, value)) for h, value in conditions if h.role}
    axes = fixed | axes
    angles = {role: _degrees(axes[role], doubts) for role in _ANGLES if role in axes}
    angles_deg = angles.pop(next(iter(angles)))
    theta_deg = 90 - angles["elevation"] if "elevation" in angles else angles.get("theta")
    keys = [axes[role].values if role in axes else np.zeros(rows) for role in _AXES_THAT_CUT]
    distinct, owners = np.unique(keys[0] + 1j * keys[1], return_inverse=True)
    if len(distinct) * rows > _MOST_ROWS_TIMES_CUTS:
        raise InputError(f"{path}: holds {len(distinct)} frequencies or elements. Export fewer.")
    for index, key in enumerate(distinct.tolist()):
        own = owners == index
        yield replace(
            trace,
            angles_deg=angles_deg[own],
            field=trace.field[own],
            theta_deg=None if theta_deg is None else theta_deg[own],
            element=(key.imag, *trace.element),
            frequency_hz=axes["frequency"].heading.hertz(key.real) if key.real else None,
            unitless_phase=None if trace.unitless_phase is None else trace.unitless_phase[own],
        )


def _degrees(column: _Column, doubts: list[str]) -> FloatArray:
    if column.heading.in_radians:
        return np.asarray(np.degrees(column.values))
    return column.values if column.heading.in_degrees else in_degrees(column.values, doubts)
