"""A table whose header says what each column is, as an HFSS report's or a chamber's does."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmrelay._files.faults import ContentError
from dmrelay._files.numbers import first_few, swept_values
from dmrelay._scenario.array.formats.bare import TURN_RAD, read_bare
from dmrelay._scenario.array.formats.headings import ANGLES, Heading, understand
from dmrelay._scenario.array.formats.trace import SAY_COLUMNS, Columns, ParsedPattern, Trace
from dmrelay._units import ComplexArray

_PARTS = ("real", "imaginary", "level", "phase", "complex")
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
    def quoted(self) -> str:
        return repr(self.heading.text[:60])

    @property
    def scaled(self) -> Any:
        """In degrees, hertz or volts."""
        return self.values * self.heading.scale

    @property
    def is_index(self) -> bool:
        unnamed = self.heading.words <= {"index", "unnamed", "no"}
        return unnamed and bool(np.all(np.diff(self.values) == 1))


_Axes = dict[str, _Column]
"""The columns that say which direction, frequency and element a row is for, by their roles."""


def read_named(names: Sequence[str], values: NDArray[Any], said: Columns | None) -> ParsedPattern:
    """Pair the columns into gains by their names. Where names say nothing, places decide."""
    if not np.isfinite(values).all():
        raise ContentError("holds NaN or infinity. Give every element a gain at every angle.")
    columns = _columns(names, values)
    axes = {column.role: column for column in columns[::-1] if column.role not in ("", *_PARTS)}
    parts = [column for column in columns if column.role in _PARTS]
    unknown = [column for column in columns if not column.role]
    if not axes.keys() & ANGLES:
        if not unknown:
            raise ContentError("no column holds the angle. Add one, headed angle_deg.")
        if unknown[1:] and unknown[0].is_index and len(columns) % 2 == 0 and any(names):
            del unknown[0]
        axes["angle"] = unknown.pop(0)
    if parts:
        pattern = _paired(parts, axes, said)
        pattern.doubts += _unused([column for column in columns if column not in parts], axes)
        pattern.doubts += _swept_as_elements(parts)
        return pattern
    for column in unknown:
        if said is None and not column.heading.words <= _SAY_NOTHING:
            raise ContentError(
                f"cannot tell what the column {column.quoted} holds. {SAY_COLUMNS} = "
                '"real-imaginary" or "db-degrees". Levels with no phase are no response.'
            )
    kind, matrix = read_bare(values.real[:, [column in unknown for column in columns]], said)
    traces = [trace for n, gains in enumerate(matrix.T) for trace in _traces(gains, axes, (n,))]
    return ParsedPattern(kind, traces)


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


def _unused(others: list[_Column], axes: _Axes) -> Iterator[str]:
    """An index and an axial ratio are understood. A column that was swept as well is refused."""
    angle = next(filter(axes.get, ANGLES))
    lift = "elevation" if "elevation" in axes else "theta"
    used = [axes[role] for role in (angle, lift, "frequency", "element") if role in axes]
    unused = [c for c in others if not (c in used or c.is_index or c.role == "axial ratio")]
    directions = np.column_stack([axis.values for axis in used])
    for column in unused[:100]:
        count = swept_values(column.values, directions)
        if count > 1:
            raise ContentError(
                f"repeats every angle for {count} values of {column.quoted}. "
                "Export one of them, or head that column `element` if it numbers the elements."
            )
    if unused:
        yield f"left out the columns {first_few(column.quoted for column in unused)}."


def _paired(parts: list[_Column], axes: _Axes, said: Columns | None) -> ParsedPattern:
    """Columns belong together if their numbers, polarisation and conditions are the same."""
    groups: dict[tuple[Any, ...], dict[str, _Column]] = defaultdict(dict)
    seen = Counter[object]()
    for column in parts:
        key = (column.heading.numbers, column.heading.conditions, column.heading.polarisation)
        seen[key, column.role] += 1
        groups[*key, seen[key, column.role]][column.role] = column
    phases = {column.heading.polarisation for column in parts if column.role == "phase"}
    traces: list[Trace] = []
    kinds = set()
    lonely: list[_Column] = []
    for (numbers, conditions, polarisation, repeat), group in groups.items():
        if group.keys() == {"phase"} and len(phases) == 1:
            # One polarisation's phase beside the total gain is a common export.
            group |= groups.get((numbers, conditions, "total", repeat), {})
        kind, gains = _combined(group, said)
        if gains is None:
            lonely += group.values()
            continue
        ports = [value for heading, value in conditions if heading.role in ("", "element")]
        fixed = {h.role: _Column(h, np.full(len(gains), value)) for h, value in conditions}
        traces += _traces(gains, fixed | axes, (*numbers, *ports, repeat), polarisation)
        kinds.add(kind)
    # Beside whole polarisations, a lone level is their total, or a gain that repeats them.
    polarised = any(trace.polarisation for trace in traces)
    for column in lonely:
        if not (polarised and column.role == "level"):
            raise ContentError(
                f"the column {column.quoted} has no {_PARTNERS[column.role]} to go with it. Give "
                "each element a real and an imaginary part, or a level and a phase, with its "
                "number in both names."
            )
    return ParsedPattern(" and ".join(sorted(kinds)), traces)


def _swept_as_elements(parts: list[_Column]) -> Iterator[str]:
    conditions = {condition for column in parts for condition in column.heading.conditions}
    swept = Counter(heading.text.split()[0] for heading, _ in conditions if not heading.role)
    for name, count in swept.items():
        if count > 1 and not re.search(r"(?i)^[pn]$|port|el|source", name):
            yield f"each of the {count} values of {name[:40]} is taken as an element."


def _combined(group: dict[str, _Column], said: Columns | None) -> tuple[str, ComplexArray | None]:
    """What the columns hold in words, and their gains, or None if one lacks its partner."""
    match group:
        case {"complex": gains}:
            return "complex gains", gains.scaled
        case {"real": real, "imaginary": imaginary}:
            return Columns("real", "imaginary").gains(real.scaled, imaginary.scaled)
        case {"level": level, "phase": phase}:
            if said is None or said.first == "real":
                said = Columns(_level_unit(level), _phase_unit(phase))
            kind, field = said.gains(level.values * level.heading.decibels, phase.values)
            return kind, field * level.heading.scale
    return "", None


def _level_unit(level: _Column) -> str:
    """A level with no unit is in dB. If it is never negative, that is in doubt."""
    if not level.heading.level_unit and level.values.min() >= 0:
        raise ContentError(
            f"the column {level.quoted} may be in dB, a magnitude or a power. "
            f'{SAY_COLUMNS} = "db-degrees", "magnitude-degrees" or "power-degrees".'
        )
    return level.heading.level_unit or "db"


def _phase_unit(phase: _Column) -> str:
    """A phase with no unit is in degrees. If it never exceeds 2 pi, that is in doubt."""
    if not phase.heading.angle_unit and 0.01 < np.abs(phase.values).max() < TURN_RAD:
        raise ContentError(
            f"the column {phase.quoted} may be in degrees or in radians. "
            f'{SAY_COLUMNS} = "db-degrees" or "db-radians", or put deg or rad into its name.'
        )
    return phase.heading.angle_unit or "degrees"


def _traces(
    gains: ComplexArray, axes: _Axes, element: tuple[float, ...], polarisation: str = ""
) -> Iterator[Trace]:
    """The gains with their directions, cut apart where rows differ in frequency or element."""
    values = {role: column.scaled for role, column in axes.items()}
    angles_deg = values.pop(next(filter(axes.get, ANGLES)))
    theta_deg = 90 - values["elevation"] if "elevation" in values else values.get("theta")
    # One complex number for each row sorts many times faster than a pair does.
    cuts = np.zeros(len(gains)) + values.get("frequency", 0) + 1j * values.get("element", 0)
    distinct = np.unique(cuts).tolist()
    if len(distinct) * len(gains) > _MOST_ROWS_TIMES_CUTS:
        raise ContentError(f"holds {len(distinct)} frequencies or elements. Export fewer.")
    for cut in distinct:
        own = cuts == cut
        own_theta_deg = None if theta_deg is None else theta_deg[own]
        number = (cut.imag, *element)
        yield Trace(angles_deg[own], gains[own], own_theta_deg, number, polarisation, cut.real)
