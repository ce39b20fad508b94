"""`dmrelay init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from dmrelay._cli.app import app, stdout
from dmrelay._scenario.templates import Template, write_templates


@app.command(rich_help_panel="Design")
def init(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Where to write. No file is overwritten.")
    ] = Path(),
    setup: Annotated[
        Template,
        typer.Option(
            case_sensitive=False, help="The wiring, simulation for no radio, or own-scheme."
        ),
    ] = "over-the-air",
) -> None:
    """Write a commented scenario and bench to start from."""
    paths = write_templates(folder, setup=setup)
    scenario, *others = (shlex.quote(str(path)) for path in paths)
    stdout.print(f"Wrote {', '.join(map(str, paths))}.\n")
    if setup == "own-scheme":
        scheme, study = others
        stdout.print(
            f"Edit {scheme}, then rate it, and compare it with the other schemes:\n"
            f"    dmrelay solve {scenario} --scheme {scheme}:nulling\n"
            f"    dmrelay study {study}"
        )
        return
    stdout.print(
        "Edit the scenario, then design and simulate:\n"
        f"    dmrelay solve {scenario}\n"
        f"    dmrelay sweep {scenario}"
    )
    if others:
        bench, wiring = others
        adapt = " --adapt" if setup == "rtl-sdr" else ""
        stdout.print(
            f"Wire the radios as {wiring} shows. Fill in uri and frequency_hz in {bench}, then:\n"
            f"    dmrelay doctor {scenario} --bench {bench}\n"
            f"    dmrelay sweep {scenario} --bench {bench}{adapt}"
        )
