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
from dmrelay._model.threats import site_threat
from dmrelay._scenario.nodes import PowerDbm
from dmrelay._scenario.scenario import Scenario, load_scenario
from dmrelay._scenario.templates.examples import find_scenario
from dmrelay._workflows.study import grid, table
from dmrelay._workflows.study.case import Case
from dmrelay._workflows.study.table import Row
from dmrelay._workflows.study.trials import check_antennas

PRESENTATION = (
    "target_outage",
    "plot_rate",
    "plot_against",
    "heat_map",
    "labels",
    "keep_infeasible",
)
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
        plot_against: The column along the horizontal axis, in place of the grid's first key.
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
    plot_against: str | None = Field(None, description='Name a column, as "harvest_mw".')
    heat_map: bool = False
    labels: dict[str, Annotated[str, Field(min_length=1, max_length=200)]] = Field(
        {}, description='Below [labels], write srm = "Proposed" or the like.'
    )

    _origin: str = PrivateAttr("study")

    @property
    def origin(self) -> str:
        """The file that this came from, for messages."""
        return self._origin

    @property
    def varied(self) -> list[str]:
        """The keys of the grid that take more than one value."""
        return [key for key, values in self.grid.items() if len(values) > 1]

    @property
    def designs(self) -> int:
        """How many designs the study has."""
        return len(self.schemes) * math.prod(map(len, self.grid.values()))

    @property
    def columns(self) -> list[str]:
        """Those of study.csv. A new one goes at the end, for scripts that count columns."""
        names = [*self.varied, "scheme", "status", *table.DESIGN_COLUMNS]
        if self.trials:
            names += [*table.TRIAL_COLUMNS, "meets_target"]
        names += table.LAST_COLUMNS
        if self.trials:
            names += table.HARVEST_OUTAGE_COLUMNS
        if grid.HARVEST_FRACTION in self.grid:
            names.append(table.DEMAND_COLUMN)
        names += ["readers", "harvest_mw", "uncovered_share"]
        if self.trials:
            names += table.COLLUDING_OUTAGE_COLUMNS
        return names

    @property
    def end_scenarios(self) -> list[Scenario]:
        """The scenarios at the grid's first and last point, so with the tables that it adds."""
        points = ({key: values[end] for key, values in self.grid.items()} for end in (0, -1))
        return [self._scenario_at(point) for point in points]

    def __repr__(self) -> str:
        text = f"Study of {self.designs} designs: {', '.join(map(str, self.schemes))}"
        if self.varied:
            text += " over " + ", ".join(f"{key} ({len(self.grid[key])})" for key in self.varied)
        if self.trials:
            text += f", {self.trials} trials each"
        return f"<{text}>"

    def cases(self) -> list[tuple[Row, Case]]:
        """Each design's own columns, and its task. A scenario that is bad raises InputError."""
        settings = self.trials, self.seed, self.target_rate, self.target_harvest_dbm
        cases = []
        for values in itertools.product(*self.grid.values()):
            point = dict(zip(self.grid, values, strict=True))
            scenario = self._scenario_at(point)
            cells = {key: grid.cell(point[key]) for key in self.varied}
            if grid.HARVEST_FRACTION in point and scenario.harvester:
                cells[table.DEMAND_COLUMN] = table.rounded(scenario.harvester.min_mw)
            for scheme in self.schemes:
                chosen = grid.scheme_at(scheme, point, self.origin)
                case = Case(scenario, chosen, *settings, self.keep_infeasible)
                cases.append((cells | {"scheme": str(scheme)}, case))
        return cases

    def plotted_columns(self, names: str | None = None, origin: str = "plot_rate") -> list[str]:
        """The columns that `names` or `plot_rate` asks for, or else the default."""
        if self.heat_map and len(self.varied) != 2:
            raise InputError(
                f"a heat map needs two keys of the grid with several values, and there are "
                f"{len(self.varied)}. Change the grid, or draw curves."
            )
        default = "outage" if self.trials else table.WORST_CASE
        return table.plotted_columns(names or self.plot_rate or default, self._numeric, origin)

    @property
    def horizontal_column(self) -> str:
        """The column that curves are drawn against."""
        if self.plot_against:
            return table.plotted_columns(self.plot_against, self._numeric, "plot_against")[0]
        first = [*self.varied, "scheme"][0]
        return table.DEMAND_COLUMN if first == grid.HARVEST_FRACTION else first

    @property
    def _numeric(self) -> list[str]:
        keys = [key for key in self.varied if {*map(type, self.grid[key])} <= {int, float}]
        return keys + [column for column in self.columns if column in table.LABELS]

    def _scenario_at(self, point: Mapping[str, Any]) -> Scenario:
        try:
            scenario = grid.scenario_at(self.scenario, point)
            site_threat(scenario)  # which refuses a guard zone that leaves too few places
            if self.trials:
                check_antennas(scenario)
        except InputError as error:  # the fault lies in the study's file, and not the scenario's
            cause = str(error).removeprefix(f"{self.scenario.origin}: ")
            raise InputError(f"{self.origin}: {cause}") from None
        return scenario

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
        numbered = list(schemes)
        for index, scheme in enumerate(schemes):
            if schemes.count(scheme) == 1:
                continue
            if not (isinstance(scheme, UserScheme) and scheme.function):
                raise ValueError(f"{scheme} is named twice. Name each once.")
            numbered[index] = scheme.renamed(f"{scheme} #{schemes[: index + 1].count(scheme)}")
        return tuple(numbered)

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
            key = grid.spelled(typed)
            if key in cls.model_fields and key != "format_version":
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
        known = [*map(str, info.data["schemes"]), *info.data["grid"], "scheme", *table.LABELS]
        found = {}
        for typed, label in grid.flattened(given):
            key = typed if typed in known else respell(typed, known)
            if key not in known:
                raise ValueError(
                    f"{typed} is no scheme, key or column of this study. {suggest(typed, known)}"
                )
            found[key] = label
        return found

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.designs > _MOST_DESIGNS:
            raise ValueError(
                f"grid: {self.designs} designs, above the limit of {_MOST_DESIGNS}. Split it."
            )
        self.plotted_columns()
        self.plotted_columns(self.plot_against, "plot_against")
        return self


def load_study(path: str | os.PathLike[str]) -> Study:
    """Read a study file. No scheme's code is run until the study is.

    Args:
        path: The TOML file. Files that it names are found beside it.

    Returns:
        The study, for `run_study`.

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
