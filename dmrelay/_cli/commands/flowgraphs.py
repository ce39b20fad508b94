"""`dmrelay flowgraphs`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from dmrelay._cli.app import app, stdout
from dmrelay._relay.stream.flowgraphs import copy_flowgraphs


@app.command(rich_help_panel="Streams")
def flowgraphs(
    out: Annotated[Path, typer.Option(help="The folder for the copies.")] = Path("flowgraphs"),
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace copies that you have changed.")
    ] = False,
) -> None:
    """Copy out the GNU Radio flowgraphs, to open and change."""
    copies = copy_flowgraphs(out, overwrite=overwrite)
    names = ", ".join(path.name for path in copies if path.suffix == ".grc")
    blocks, relay, probe = (
        shlex.quote(str(out.absolute() / name))
        for name in ("blocks", "relay.grc", "array_probe.grc")
    )
    stdout.print(
        f"{out} holds {names} and their blocks.\n\n"
        "Open them:\n"
        f"    GRC_BLOCKS_PATH={blocks} gnuradio-companion {relay} {probe}\n"
        "Feed the ones that you run from the editor:\n"
        "    dmrelay serve\n"
        "Measure your own relay against the model:\n"
        f"    dmrelay sweep --engine gnuradio --flowgraph {relay}"
    )
