"""Options that several commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from dmrelay._design.design import SCHEMES
from dmrelay._report.style import Size
from dmrelay._scenario.overrides import RANDOM_KEYS, warn_of_ignored, with_overrides
from dmrelay._scenario.scenario import Scenario, load_scenario

SchemeOption = Annotated[
    str,
    typer.Option(
        "--scheme",
        metavar="SCHEME",
        help=f"How to design the weights: {', '.join(SCHEMES)}, or your own file.py:function.",
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the scenario, as power.relay_dbm=25. Repeat it for more keys.",
    ),
]
SizeOption = Annotated[
    Size,
    typer.Option("--size", help="The plot's size. A column is 3.5 inches, with 8-point text."),
]


def read_scenario(
    path: Path | None, overrides: list[str] | None, ignores: Iterable[str] = RANDOM_KEYS
) -> Scenario:
    """The scenario with `--set` applied. It warns if that sets a key that the command `ignores`."""
    scenario = with_overrides(load_scenario(path), overrides or ())
    warn_of_ignored(scenario, "this command", ignores)
    return scenario
