"""A study's grid: how its keys and values are written, and the scenario that each point means."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import ValidationInfo

from dmrelay._design.choice import with_parameters
from dmrelay._design.harvest import largest_harvest_mw
from dmrelay._design.user import takes
from dmrelay._errors import InputError
from dmrelay._files.fields import respell
from dmrelay._files.keys import spell_key
from dmrelay._files.schema import Table, folder_of
from dmrelay._files.text import path_beside
from dmrelay._results.settings import parse_angles
from dmrelay._scenario.array.response import Response, load_response
from dmrelay._scenario.scenario import Scenario
from dmrelay._scenario.site_table import SiteTable, read_site_table
from dmrelay._units import to_db

PARAMETER = "scheme."
"""How a key starts that is a parameter of the schemes."""
HARVEST_FRACTION = "harvester.min_fraction"
"""Sets `harvester.min_dbm` to this share of the most that any design could harvest."""

_NO_DEMAND_DBM = -200.0
_MAY_NAME_A_FILE = (
    "site.table",
    "harvester.curve",
    "array.positions_m",
    "array.positions_wavelengths",
)


def spelled(typed: str) -> str:
    """A key in the manual's spelling. A parameter's name is Python's, so its case counts."""
    table, dot, name = typed.partition(".")
    if respell(table, ["scheme"]) == "scheme":
        return f"scheme{dot}{name}"
    return respell(spell_key(Scenario, typed), [HARVEST_FRACTION])


def scenario_at(base: Scenario, point: Mapping[str, Any]) -> Scenario:
    """The scenario with one value for each key of the grid. A bad value raises InputError."""
    changes = {key: value for key, value in point.items() if not key.startswith(PARAMETER)}
    fraction = changes.pop(HARVEST_FRACTION, None)
    scenario = base.with_values(changes)
    if HARVEST_FRACTION not in point:
        return scenario
    if type(fraction) not in (int, float) or not 0 <= fraction <= 1:
        raise InputError(f"{HARVEST_FRACTION} = {fraction!r:.40}: give 0 to 1.")
    if not scenario.harvester or "harvester.min_dbm" in changes:
        raise InputError(
            f"{HARVEST_FRACTION} sets harvester.min_dbm. It needs a [harvester], and a grid "
            "without harvester.min_dbm."
        )
    demand_dbm = max(to_db(fraction * largest_harvest_mw(scenario)), _NO_DEMAND_DBM)
    return scenario.with_values({"harvester.min_dbm": demand_dbm})


def scheme_at(scheme: Any, point: Mapping[str, Any], origin: str) -> str:
    """The scheme with those of the point's parameters that it takes."""
    parameters = {}
    for key, value in point.items():
        name = key.removeprefix(PARAMETER)
        if name != key and takes(scheme, name):
            parameters[name] = value
    try:
        return with_parameters(scheme, parameters)
    except InputError as error:
        raise InputError(f"{origin}: grid: {error}") from None


def plain(value: object) -> str:
    """A cell as text, without the last digits that arithmetic on floats leaves."""
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(value).lower() if isinstance(value, bool) else str(value)


def cell(value: object) -> object:
    """A value of the grid as it stands in a cell."""
    if isinstance(value, Response | SiteTable | Path):
        return Path(value.name).name
    if isinstance(value, Table | Mapping | list | tuple):
        return json.dumps(value, default=lambda x: dict(x) if isinstance(x, Table) else str(x))
    return value


def flattened(table: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML nests `power.relay_dbm` unless it is in quotes. Both mean the same here."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def read_values(key: str, given: Any, info: ValidationInfo) -> tuple[Any, ...]:
    """A key's values from a list, a range or one value. Files are found beside the study."""
    given = _without_numpy(given)
    values = [given]
    if isinstance(given, list | tuple | range):
        values = [_without_numpy(value) for value in given]
    if not values:
        raise ValueError(f"{key} has no values. Give some, or remove the key.")
    if key == "array.response":
        return tuple(_response(value, info) for value in values)
    if key in _MAY_NAME_A_FILE:
        folder = folder_of(info)
        values = [path_beside(folder, v) if isinstance(v, str | Path) else v for v in values]
        if key == "site.table":  # once, and not for each point of the grid
            values = [read_site_table(v) if isinstance(v, Path) else v for v in values]
        return tuple(values)
    if isinstance(given, str) and ":" in given:
        try:
            numbers = parse_angles(given)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from None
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
        [path_beside(folder_of(info), name) for name in names],
        frequency_hz=array.frequency_hz,
        columns=array.response_columns,
        plane=array.response_plane,
        polarisation=array.response_polarisation,
    )


def _without_numpy(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _number_if_any(value: Any) -> Any:
    with suppress(ValueError):
        if isinstance(value, str) and math.isfinite(float(value)):
            return json.loads(value)
    return value
