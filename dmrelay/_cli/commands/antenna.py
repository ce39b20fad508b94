"""`dmrelay antenna`."""

from pathlib import Path
from typing import Annotated

import typer

from dmrelay._cli.app import app, stdout
from dmrelay._cli.options import SetOption, read_scenario
from dmrelay._errors import InputError
from dmrelay._files.atomic import write_atomically
from dmrelay._report.antenna import response_figure, response_of
from dmrelay._report.style import check_format, save_figure
from dmrelay._scenario.array.reading import natural_order
from dmrelay._scenario.array.response import load_response

_PLOT = Path("antenna.png")


@app.command(rich_help_panel="Design")
def antenna(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[SCENARIO | FILES]",
            help="A scenario, or an array's own files: a table, or one file an element.",
            show_default=False,
        ),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The plot: PNG, PDF or SVG.")] = _PLOT,
    table: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Also save the response as a table.")
    ] = None,
    overrides: SetOption = None,
) -> None:
    """Say how an array's files were read, and plot each element's level and phase."""
    check_format(out.suffix[1:], out)
    if table and table.is_file():
        raise InputError(f"--table: {table} exists, and was left as it is. Choose another name.")
    scenario = None
    if files and (files[1:] or files[0].suffix.lower() not in ("", ".toml")):
        if overrides:
            raise InputError(
                "--set changes a scenario. Name these files in one, as array.response."
            )
        response = load_response(sorted(files, key=natural_order))
        description = response.description
    else:
        scenario = read_scenario(files[0] if files else None, overrides, ignores=())
        response = response_of(scenario)
        description = scenario.array.description or scenario.array.geometry
    save_figure(response_figure(response, description, scenario), out)
    stdout.print(f"{description}\n\nPlot: {out}")
    if table:
        write_atomically(table, response.to_csv())
        stdout.print(f"Table: {table}")
