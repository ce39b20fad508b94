"""`dmrelay silence`."""

from pathlib import Path
from typing import Annotated

import typer

from dmrelay._cli.app import app, stdout


@app.command(rich_help_panel="Radios")
def silence(
    uris: Annotated[
        list[str] | None, typer.Argument(metavar="[URI]...", help="Radios, as ip:192.168.2.1.")
    ] = None,
    bench: Annotated[Path | None, typer.Option(help="All radios of this bench file.")] = None,
) -> None:
    """Turn transmitters off, as you must after a run that was killed."""
    from dmrelay._bench.hardware.safety import silence as turn_off

    for uri in turn_off(*uris or (), bench=bench):
        stdout.print(f"{uri} is silent.")
