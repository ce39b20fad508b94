"""`dmrelay init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from dmrelay._cli.app import app, stdout
from dmrelay._templates import Template, write_templates


@app.command(rich_help_panel="Design")
def init(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Where to write. No file is overwritten.")
    ] = Path(),
    setup: Annotated[
        Template, typer.Option(case_sensitive=False, help="The wiring, or simulation for no radio.")
    ] = "over-the-air",
) -> None:
    """Write a commented scenario and bench to start from."""
    paths = write_templates(folder, setup=setup)
    scenario, *hardware = (shlex.quote(str(path)) for path in paths)
    stdout.print(
        f"Wrote {', '.join(map(str, paths))}.\n\n"
        "Edit the scenario, then design and simulate:\n"
        f"    dmrelay solve {scenario}\n"
        f"    dmrelay sweep {scenario}"
    )
    if hardware:
        bench, wiring = hardware
        stdout.print(
            f"Wire the radios as {wiring} shows. Set uri and frequency_hz in {bench}, then:\n"
            f"    dmrelay doctor {scenario} --bench {bench}\n"
            f"    dmrelay sweep {scenario} --bench {bench}"
        )
