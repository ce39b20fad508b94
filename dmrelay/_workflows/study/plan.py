"""A study file, and the designs that it asks for."""

import itertools
import json
import logging
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from dmrelay._design.choice import SchemeChoice, UserScheme
from dmrelay._errors import InputError
from dmrelay._files.keys import spell_key
from dmrelay._files.schema import Table, load_toml
from dmrelay._files.text import path_beside
from dmrelay._results.settings import parse_angles
from dmrelay._scenario.array.response import Response, load_response
from dmrelay._scenario.scenario import Impairments, Scenario, load_scenario
from dmrelay._scenario.templates.examples import find_scenario
from dmrelay._workflows.study.case import Case
from dmrelay._workflows.study.rates import rate_column
from dmrelay._workflows.study.trials import LINEAR_IMPAIRMENTS

_log = logging.getLogger(__name__)

_MOST_DESIGNS = 200_000
_MAY_NAME_A_FILE = ("harvester.curve", "array.positions_m", "array.positions_wavelengths")


class Study(Table):
    """Every combination of the grid's values and the schemes. `docs/studies.md` has the keys.

    >>> dmrelay.Study(schemes=["srm", "zf"], grid={"array.elements": [4, 6, 8]})
    <Study of 6 designs: srm, zf over array.elements (3)>
    """

    format_version: Literal[1] = Field(1, description="A newer file needs a newer dmrelay.")
    scenario: Scenario = Field(default_factory=load_scenario)
    schemes: tuple[SchemeChoice, ...] = Field(("srm",), min_length=1)
    grid: dict[str, tuple[Any, ...]] = Field({}, description="Put the keys below [grid].")
    trials: int = Field(0, ge=0, le=10**7, description="Give the random arrays for each design.")
    seed: int = Field(0, ge=0, lt=2**63, description="Give a whole number from 0.")
    target_rate: float = Field(0.0, ge=0, description="Give the bit/s/Hz that a trial must beat.")
    target_outage: float = Field(0.01, gt=0, lt=1, description="Give a fraction: 1 % is 0.01.")
    plot_rate: str | None = Field(None, description='Name the rate to plot, as "worst-case".')

    _origin: str = PrivateAttr("study")

    @property
    def varied(self) -> list[str]:
        """The keys of the grid that take more than one value."""
        return [key for key, values in self.grid.items() if len(values) > 1]

    def __repr__(self) -> str:
        over = ", ".join(f"{key} ({len(self.grid[key])})" for key in self.varied)
        trials = f", {self.trials} trials each" * bool(self.trials)
        schemes = ", ".join(map(str, self.schemes))
        return f"<Study of {self._designs} designs: {schemes}{over and ' over '}{over}{trials}>"

    @property
    def _designs(self) -> int:
        return len(self.schemes) * math.prod(map(len, self.grid.values()))

    def cases(self) -> list[tuple[dict[str, Any], Case]]:
        """Each design's own columns, and its task. A scenario that is bad raises InputError."""
        base = self.scenario.model_copy()
        base._origin = self._origin
        cases = []
        for values in itertools.product(*self.grid.values()):
            changes = dict(zip(self.grid, values, strict=True))
            scenario = base.with_values(changes)
            labels = {key: label(changes[key]) for key in self.varied}
            for scheme in self.schemes:
                case = Case(scenario, scheme, self.trials, self.seed, self.target_rate)
                cases.append((labels | {"scheme": str(scheme)}, case))
        ideal = Impairments()
        used = {key for _, case in cases for key, _ in set(case.scenario.impairments) - set(ideal)}
        if idle := sorted(used - set(LINEAR_IMPAIRMENTS if self.trials else ())):
            _log.warning("%s: only a sweep shows the effect of %s.", self._origin, ", ".join(idle))
        return cases

    @field_validator("scenario", mode="before")
    @classmethod
    def _read_scenario(cls, given: object, info: ValidationInfo) -> object:
        if not isinstance(given, str | Path):
            return given
        return load_scenario(find_scenario(given, (info.context or {}).get("folder", Path())))

    @field_validator("schemes", mode="before")
    @classmethod
    def _allow_one_scheme(cls, given: object) -> object:
        return [given] if isinstance(given, str) or callable(given) else given

    @field_validator("schemes")
    @classmethod
    def _number_namesakes(cls, schemes: tuple[str, ...]) -> tuple[str, ...]:
        """Two lambdas, or two closures of one function, have the same name."""
        return tuple(
            scheme.renamed(f"{scheme} #{schemes[: place + 1].count(scheme)}")
            if isinstance(scheme, UserScheme) and scheme.function and schemes.count(scheme) > 1
            else scheme
            for place, scheme in enumerate(schemes)
        )

    @field_validator("plot_rate")
    @classmethod
    def _name_the_column(cls, rate: str | None, info: ValidationInfo) -> str | None:
        return None if rate is None else rate_column(rate, info.data.get("trials", 1))

    @field_validator("grid", mode="before")
    @classmethod
    def _read_grid(cls, given: object, info: ValidationInfo) -> object:
        if not isinstance(given, Mapping):
            return given
        grid: dict[str, tuple[Any, ...]] = {}
        for typed, values in _flattened(given):
            if (key := spell_key(Scenario, typed)) in set(cls.model_fields) - {"format_version"}:
                raise ValueError(f"{key} is a key of the study. Move it above [grid].")
            if key in grid:
                raise ValueError(f"{key} is given twice. Keep one.")
            grid[key] = _values(key, values, info)
        return grid

    @model_validator(mode="after")
    def _check_size_and_trials(self) -> Self:
        if len(set(self.schemes)) < len(self.schemes):
            raise ValueError("schemes: one is named twice. Name each once.")
        if (designs := self._designs) > _MOST_DESIGNS:
            raise ValueError(
                f"grid: {designs} designs, above the limit of {_MOST_DESIGNS}. Split it."
            )
        for key in self.varied:
            table, _, name = key.partition(".")
            if table == "impairments" and not self.trials:
                raise ValueError(f"grid: {key} acts only in trials. Add trials = 1000.")
            if table == "impairments" and name and not name.startswith(LINEAR_IMPAIRMENTS):
                raise ValueError(f"grid: {key} acts only on a waveform. Measure it with a sweep.")
        return self


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read a study file. No scheme's code is run until the study is.

    >>> with open("study.toml", "w") as file:
    ...     print('schemes = ["srm", "mine.py:matched"]', file=file)
    >>> dmrelay.load_study("study.toml")
    <Study of 2 designs: srm, mine.py:matched>
    """
    study = load_toml(Study, Path(path))
    if not study.model_fields_set:
        raise InputError(f"{path}: holds no keys. Give a scenario and a [grid].")
    study._origin = str(path)
    return study


def label(value: object) -> object:
    """A value of the grid as it stands in a cell."""
    if isinstance(value, Response | Path):
        return Path(value.name).name
    if isinstance(value, Table | Mapping | list | tuple):
        return json.dumps(value, default=lambda x: dict(x) if isinstance(x, Table) else str(x))
    return value


def _path(name: str | Path, info: ValidationInfo) -> Path:
    return path_beside((info.context or {}).get("folder", Path()), name)


def _flattened(table: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML nests `power.relay_dbm` unless it is in quotes. Both mean the same here."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _values(key: str, given: Any, info: ValidationInfo) -> tuple[Any, ...]:
    given = _without_numpy(given)
    values = (
        tuple(map(_without_numpy, given)) if isinstance(given, list | tuple | range) else (given,)
    )
    if not values:
        raise ValueError(f"{key} has no values. Give some, or remove the key.")
    if key == "array.response":
        return tuple(_response(value, info) for value in values)
    if key in _MAY_NAME_A_FILE:
        return tuple(_path(v, info) if isinstance(v, str | Path) else v for v in values)
    if isinstance(given, str) and ":" in given:
        try:
            numbers = parse_angles(given)
        except ValueError:
            raise ValueError(
                f"{key} = {given[:40]!r}: not a range of up to 10000 values. "
                'Write "START:STOP:STEP", as "20:40:2".'
            ) from None
        return tuple(int(number) if number.is_integer() else number for number in numbers)
    # A quoted number counts as one in a scenario, so it must in the table and the plot too.
    return tuple(_number_if_any(value) for value in values)


def _response(value: Any, info: ValidationInfo) -> Any:
    """Read once, with the frequency, the plane and so on that the study's scenario names."""
    names = value if isinstance(value, list | tuple) else [value]
    if "scenario" not in info.data or not all(isinstance(name, str | Path) for name in names):
        return value
    array = info.data["scenario"].array
    return load_response(
        [_path(name, info) for name in names],
        frequency_hz=array.frequency_hz,
        columns=array.response_columns,
        plane=array.response_plane,
        polarisation=array.response_polarisation,
    )


def _without_numpy(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _number_if_any(value: Any) -> Any:
    try:
        return (
            json.loads(value) if isinstance(value, str) and math.isfinite(float(value)) else value
        )
    except ValueError:
        return value
