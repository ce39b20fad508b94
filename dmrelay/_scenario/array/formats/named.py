"""A table whose header says what each column is, as an HFSS report's or a chamber's does."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmrelay._errors import InputError
from dmrelay._scenario.array.formats.bare import TURN_RAD, read_bare
from dmrelay._scenario.array.formats.headings import Conditions, Heading, understand
from dmrelay._scenario.array.formats.trace import SAY_COLUMNS, Columns, ParsedPattern, Trace
from dmrelay._units import ComplexArray, FloatArray

_PARTS = ("real", "imaginary", "level", "phase", "complex")
_ANGLES = ("phi", "angle", "theta", "elevation")
_PARTNERS = {"real": "imaginary part", "imaginary": "real part", "level": "phase", "phase": "level"}
_SAY_NOTHING = {"r", "i", "v", "var", "col", "column", "unnamed"}  # R, MATLAB, Excel and pandas
_MOST_ROWS_TIMES_CUTS = 10**9


@dataclass(frozen=True, eq=False)
class _Column:
    heading: Heading
    values: NDArray[Any]

    @property
    def role(self) -> str:
        return self.heading.role

    @property
    def degrees(self) -> FloatArray:
        return np.degrees(self.values) if self.heading.in_radians else self.values

    @property
    def is_index(self) -> bool:
        unnamed = self.heading.words <= {"index", "unnamed", "no"}
        return unnamed and bool(np.all(np.diff(self.values) == 1))


@dataclass(frozen=True, eq=False)
class _Gains:
    """One element's gain in each row of the table."""

    values: ComplexArray
    element: tuple[float, ...]
    polarisation: str = ""
    conditions: Conditions = ()


def read_named(
    path: Path, names: Sequence[str], values: NDArray[Any], said: Columns | None
) -> ParsedPattern:
    """Pair the columns into gains by their names. Where names say nothing, places decide."""
    columns = _columns(names or [""] * values.shape[1], values)
    axes = {column.role: column for column in columns[::-1] if column.role not in ("", *_PARTS)}
    parts = [column for column in columns if column.role in _PARTS]
    unknown = [column for column in columns if not column.role]
    if not axes.keys() & _ANGLES:
        if not unknown:
            raise InputError(f"{path}: no column holds the angle. Add one, headed angle_deg.")
        if unknown[1:] and unknown[0].is_index and len(columns) % 2 == 0 and any(names):
            del unknown[0]
        axes["angle"] = unknown.pop(0)
    if not parts:
        _check_names_say_nothing(path, unknown, said)
        rest = values.real[:, [column in unknown for column in columns]]
        kind, matrix = read_bare(path, rest, said)
        elements = [_Gains(gains, (n,)) for n, gains in enumerate(matrix.T)]
        doubts = []
    else:
        kind, elements = _paired(path, parts, said)
        others = [column for column in columns if column not in parts]
        doubts = [*_unused(path, others, axes), *_doubts_about_order(elements)]
    traces = [trace for gains in elements for trace in _traces(path, gains, axes)]
    return ParsedPattern(kind, traces, doubts)


def _columns(names: Sequence[str], values: NDArray[Any]) -> list[_Column]:
    columns: list[_Column] = []
    for heading, cells in zip(understand(names), values.T, strict=True):
        # Among complex cells, an element at the centre may hold real numbers only.
        roles = [column.role for column in columns[-2:]]
        follows = roles[-1:] == ["complex"] and heading.role in ("", "level")
        leads = len(roles) == 1 and roles != ["frequency"] and not heading.role
        if np.any(cells.imag) or follows or (leads and np.iscomplexobj(cells)):
            columns.append(_Column(replace(heading, role="complex"), cells))
        else:
            columns.append(_Column(heading, cells.real))
    return columns


def _check_names_say_nothing(path: Path, unknown: list[_Column], said: Columns | None) -> None:
    for column in unknown:
        if said is None and not column.heading.words <= _SAY_NOTHING:
            raise InputError(
                f"{path}: cannot tell what the column {column.heading.text[:60]!r} holds. "
                f'{SAY_COLUMNS} = "real-imaginary" or "db-degrees". Levels with no phase '
                "are no response."
            )


def _unused(path: Path, others: list[_Column], axes: dict[str, _Column]) -> Iterator[str]:
    """An index and an axial ratio are understood. A column that was swept as well is refused."""
    angle = next(role for role in _ANGLES if role in axes)
    lift = "elevation" if "elevation" in axes else "theta"
    used = [axes[role] for role in (angle, lift, "frequency", "element") if role in axes]
    unused = [c for c in others if not (c in used or c.is_index or c.heading.is_axial_ratio)]
    directions = np.column_stack([axis.values for axis in used])
    for column in unused[:100]:
        count = len(np.unique(column.values))
        pairs = np.unique(np.column_stack([directions, column.values]), axis=0)
        if count > 1 and len(pairs) == count * len(np.unique(directions, axis=0)) > count:
            raise InputError(
                f"{path}: repeats every angle for {count} values of {column.heading.text[:60]!r}. "
                "Export one of them, or head that column `element` if it numbers the elements."
            )
    if unused:
        yield f"left out the columns {', '.join(c.heading.text[:40] for c in unused[:5])}."


def _paired(path: Path, parts: list[_Column], said: Columns | None) -> tuple[str, list[_Gains]]:
    """Columns belong together if their numbers, polarisation and conditions are the same."""
    groups: dict[tuple[Any, ...], dict[str, _Column]] = defaultdict(dict)
    seen = Counter[tuple[Any, ...]]()
    for column in parts:
        key = (column.heading.numbers, column.heading.conditions, column.heading.polarisation)
        seen[*key, column.role] += 1
        groups[*key, seen[*key, column.role]][column.role] = column
    one_phase = len({c.heading.polarisation for c in parts if c.role == "phase"}) == 1
    elements: list[_Gains] = []
    kinds = set()
    lonely = []
    for (numbers, conditions, polarisation, repeat), group in groups.items():
        if group.keys() == {"phase"} and one_phase:
            # One polarisation's phase beside the total gain is a common export.
            group |= groups.get((numbers, conditions, "total", repeat), {})
        kind, gains = _combined(path, group, said)
        if gains is None:
            lonely.append(next(iter(group.values())))
            continue
        ports = [value for heading, value in conditions if heading.role in ("", "element")]
        elements.append(_Gains(gains, (*numbers, *ports, repeat), polarisation, conditions))
        kinds.add(kind)
    # Beside whole polarisations, a lone level is their total, or a gain that repeats them.
    polarised = any(gains.polarisation for gains in elements)
    for column in lonely:
        if not (polarised and column.role == "level"):
            raise InputError(
                f"{path}: the column {column.heading.text[:60]!r} has no {_PARTNERS[column.role]} "
                "to go with it. Give each element a real and an imaginary part, or a level and a "
                "phase, with its number in both names."
            )
    return " and ".join(sorted(kinds)), elements


def _doubts_about_order(elements: list[_Gains]) -> Iterator[str]:
    conditions = {condition for gains in elements for condition in gains.conditions}
    swept = {(heading.text.split()[0], value) for heading, value in conditions if not heading.role}
    for name, count in Counter(name for name, _ in swept).items():
        if count > 1 and not re.search(r"(?i)^[pn]$|port|el|source", name):
            yield f"each of the {count} values of {name[:40]} is taken as an element."
    order = list(dict.fromkeys(gains.element for gains in elements))
    if sorted(order) not in (order, order[::-1]):
        yield "the elements are taken in the order of their numbers, not of the columns."


def _combined(
    path: Path, group: dict[str, _Column], said: Columns | None
) -> tuple[str, ComplexArray | None]:
    """What the columns hold in words, and their gains, or None if one lacks its partner."""
    volts = {role: column.values * column.heading.volts for role, column in group.items()}
    if "complex" in group:
        return "complex gains", volts["complex"]
    if group.keys() >= {"real", "imaginary"}:
        return Columns("real", "imaginary").gains(volts["real"], volts["imaginary"], path)
    if not group.keys() >= {"level", "phase"}:
        return "", None
    level, phase = group["level"], group["phase"]
    if said is None or said.first == "real":
        said = Columns(_level_unit(path, level), _phase_unit(path, phase))
    kind, gains = said.gains(level.values * level.heading.decibels, phase.values, path)
    return kind, gains * level.heading.volts


def _level_unit(path: Path, level: _Column) -> str:
    """A level with no unit is in dB. If it is never negative, that is in doubt."""
    if not level.heading.level_unit and level.values.min() >= 0:
        raise InputError(
            f"{path}: the column {level.heading.text[:60]!r} may be in dB, a magnitude or a power. "
            f'{SAY_COLUMNS} = "db-degrees", "magnitude-degrees" or "power-degrees".'
        )
    return level.heading.level_unit or "db"


def _phase_unit(path: Path, phase: _Column) -> str:
    """A phase with no unit is in degrees. If it never exceeds 2 pi, that is in doubt."""
    if phase.heading.in_radians:
        return "radians"
    if not phase.heading.in_degrees and 0.01 < np.abs(phase.values).max() < TURN_RAD:
        raise InputError(
            f"{path}: the column {phase.heading.text[:60]!r} may be in degrees or in radians. "
            f'{SAY_COLUMNS} = "db-degrees" or "db-radians", or put deg or rad into its name.'
        )
    return "degrees"


def _traces(path: Path, gains: _Gains, axes: dict[str, _Column]) -> Iterator[Trace]:
    """The gains with their directions, cut apart where rows differ in frequency or element."""
    rows = len(gains.values)
    axes = {h.role: _Column(h, np.full(rows, value)) for h, value in gains.conditions} | axes
    angles = {role: axes[role].degrees for role in _ANGLES if role in axes}
    angles_deg = angles.pop(next(iter(angles)))
    theta_deg = 90 - angles["elevation"] if "elevation" in angles else angles.get("theta")
    cuts = np.zeros(rows, complex)
    if "frequency" in axes:
        cuts.real = axes["frequency"].values * axes["frequency"].heading.hertz
    if "element" in axes:
        cuts.imag = axes["element"].values
    distinct = np.unique(cuts).tolist()
    if len(distinct) * rows > _MOST_ROWS_TIMES_CUTS:
        raise InputError(f"{path}: holds {len(distinct)} frequencies or elements. Export fewer.")
    for cut in distinct:
        own = cuts == cut
        yield Trace(
            angles_deg[own],
            gains.values[own],
            None if theta_deg is None else theta_deg[own],
            element=(cut.imag, *gains.element),
            polarisation=gains.polarisation,
            frequency_hz=cut.real or None,
        )
