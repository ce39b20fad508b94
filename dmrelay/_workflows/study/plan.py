"""A study file, and the designs that it asks for."""

import itertools
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from dmrelay._design.choice import SchemeChoice, UserScheme
from dmrelay._errors import InputError
from dmrelay._files.explain import suggest
from dmrelay._files.fields import respell
from dmrelay._files.schema import Table, folder_of, load_toml
from dmrelay._scenario.nodes import PowerDbm
from dmrelay._scenario.scenario import Scenario, load_scenario
from dmrelay._scenario.templates.examples import find_scenario
from dmrelay._workflows.study import columns, grid
from dmrelay._workflows.study.case import Case, Row, rounded

PRESENTATION = ("target_outage", "plot_rate", "heat_map", "labels", "keep_infeasible")
"""The keys that change no number, so that they may differ when a study is resumed."""

_MOST_DESIGNS = 200_000


class Study(Table):
    """Every combination of the grid's values and the schemes. `docs/studies.md` has examples.

    Attributes:
        format_version: The version of the file's format, which is 1.
        scenario: The scenario that the grid changes, or its file, or a bundled example's name.
        schemes: The schemes to compare: names, "file.py:function" or functions.
        grid: The values for each dotted key of the scenario, and for each parameter of the
            schemes, as "scheme.an_share".
        trials: How many times the channels are drawn at random for each design.
        seed: Fixes those draws.
        target_rate: A trial whose secrecy rate is at most this, in bit/s/Hz, is a secrecy outage.
        target_harvest_dbm: A trial that harvests less is a harvest outage. By default, the
            scenario's `harvester.min_dbm`.
        target_outage: The secrecy outage to stay under, as a fraction.
        keep_infeasible: Whether designs that miss a constraint are rated and drawn too.
        plot_rate: The column to plot, or several with commas between them.
        heat_map: Whether a grid of two keys is drawn in colours, and not as curves.
        labels: What the plot calls a scheme, a key of the grid or a column.

    >>> dmrelay.Study(schemes=["srm", "zf"], grid={"array.elements": [4, 6, 8]})
    <Study of 6 designs: srm, zf over array.elements (3)>
    """

    format_version: Literal[1] = Field(1, description="A newer file needs a newer dmrelay.")
    scenario: Scenario = Field(default_factory=load_scenario)
    schemes: tuple[SchemeChoice, ...] = Field(("srm",), min_length=1)
    grid: dict[str, tuple[Any, ...]] = Field({}, description="Put the keys below [grid].")
    trials: int = Field(0, ge=0, le=10**7, description="Give the random draws for each design.")
    seed: int = Field(0, ge=0, lt=2**63, description="Give a whole number from 0.")
    target_rate: float = Field(0.0, ge=0, description="Give the bit/s/Hz that a trial must beat.")
    target_harvest_dbm: PowerDbm | None = None
    target_outage: float = Field(0.01, gt=0, lt=1, description="Give a fraction: 1 % is 0.01.")
    keep_infeasible: bool = False
    plot_rate: str | None = Field(None, description='Name the column to plot, as "worst-case".')
    heat_map: bool = False
    labels: dict[str, Annotated[str, Field(min_length=1, max_length=200)]] = Field(
        {}, description='Below [labels], write srm = "Proposed" or the like.'
    )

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

    @property
    def _columns(self) -> list[str]:
        """Those of study.csv."""
        names = [*self.varied, "scheme", "status", *columns.DESIGN_COLUMNS]
        names += [*columns.TRIAL_COLUMNS, "meets_target"] if self.trials else []
        names += [*columns.LAST_COLUMNS, *(columns.HARVEST_OUTAGE_COLUMNS if self.trials else [])]
        return names + [columns.DEMAND_COLUMN] * (grid.HARVEST_FRACTION in self.grid)

    @property
    def _numeric_columns(self) -> list[str]:
        keys = [key for key in self.varied if {*map(type, self.grid[key])} <= {int, float}]
        return [column for column in self._columns if column in (*columns.LABELS, *keys)]

    def _has(self, table: str) -> bool:
        """Whether the scenario has this optional table, or the grid adds it."""
        in_grid = any(key.partition(".")[0] == table for key in self.grid)
        return in_grid or getattr(self.scenario, table) is not None

    def cases(self) -> list[tuple[Row, Case]]:
        """Each design's own columns, and its task. A scenario that is bad raises InputError."""
        base = self.scenario.model_copy()
        base._origin = self._origin
        shared = {key: value for key, value in self if key in Case.__dataclass_fields__}
        cases = []
        for values in itertools.product(*self.grid.values()):
            point = dict(zip(self.grid, values, strict=True))
            scenario = shared["scenario"] = grid.scenario_at(base, point)
            cells = {key: grid.cell(point[key]) for key in self.varied}
            if grid.HARVEST_FRACTION in point and scenario.harvester:
                cells[columns.DEMAND_COLUMN] = rounded(scenario.harvester.min_mw)
            for scheme in self.schemes:
                case = Case(scheme=grid.scheme_at(scheme, point, self._origin), **shared)
                cases.append((cells | {"scheme": str(scheme)}, case))
        return cases

    @field_validator("scenario", mode="before")
    @classmethod
    def _read_scenario(cls, given: object, info: ValidationInfo) -> object:
        if not isinstance(given, str | Path):
            return given
        return load_scenario(find_scenario(given, folder_of(info)))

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

    @field_validator("plot_rate", mode="before")
    @classmethod
    def _allow_a_list(cls, given: object) -> object:
        return ", ".join(map(str, given)) if isinstance(given, list | tuple) else given

    @field_validator("grid", mode="before")
    @classmethod
    def _read_grid(cls, given: object, info: ValidationInfo) -> object:
        if not isinstance(given, Mapping):
            return given
        found: dict[str, tuple[Any, ...]] = {}
        for typed, values in grid.flattened(given):
            if (key := grid.spelled(typed)) in set(cls.model_fields) - {"format_version"}:
                raise ValueError(f"{key} is a key of the study. Move it above [grid].")
            if key == "scheme":
                raise ValueError('list the schemes above [grid], as schemes = ["srm", "zf"].')
            if key in found:
                raise ValueError(f"{key} is given twice. Keep one.")
            found[key] = grid.read_values(key, values, info)
        return found

    @field_validator("labels", mode="before")
    @classmethod
    def _read_labels(cls, given: object, info: ValidationInfo) -> object:
        if not (isinstance(given, Mapping) and {"schemes", "grid"} <= info.data.keys()):
            return given
        known = [*map(str, info.data["schemes"]), *info.data["grid"], "scheme", *columns.LABELS]
        found = {}
        for typed, label in grid.flattened(given):
            if (key := typed if typed in known else respell(typed, known)) not in known:
                raise ValueError(
                    f"{typed} is no scheme, key or column of this study. {suggest(typed, known)}"
                )
            found[key] = label
        return found

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if len(set(self.schemes)) < len(self.schemes):
            raise ValueError("schemes: one is named twice. Name each once.")
        if (designs := self._designs) > _MOST_DESIGNS:
            raise ValueError(
                f"grid: {designs} designs, above the limit of {_MOST_DESIGNS}. Split it."
            )
        self._check_plot()
        return self

    def _check_plot(self, origin: str = "plot_rate") -> None:
        if self.heat_map and len(self.varied) != 2:
            raise InputError(
                f"a heat map needs two keys of the grid with several values, and there are "
                f"{len(self.varied)}. Change the grid, or draw curves."
            )
        if self.plot_rate is not None:  # the attribute holds the columns' full names
            names = columns.plotted_columns(self.plot_rate, self._numeric_columns, origin)
            vars(self)["plot_rate"] = ", ".join(names)


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read a study file. No scheme's code is run until the study is.

    Args:
        path: The TOML file. Files that it names are found beside it.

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
