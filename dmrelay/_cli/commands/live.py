"""`dmrelay live`."""

import threading
import webbrowser
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

from dmrelay._cli.app import ScenarioArgument, app, stdout
from dmrelay._cli.options import SchemeOption, SetOption, read_scenario
from dmrelay._report.text import ORIGINS
from dmrelay._workflows.live import start
from dmrelay._workflows.live.server import PageServer, listen
from dmrelay._workflows.live.session import Session


@app.command(rich_help_panel="Measure")
def live(
    scenario: ScenarioArgument = None,
    scheme: SchemeOption = "worst-case",
    overrides: SetOption = None,
    bench: Annotated[
        Path | None, typer.Option(help="Run on the radios of this bench file.")
    ] = None,
    picture: Annotated[Path | None, typer.Option(help="The image to send.")] = None,
    out: Annotated[Path | None, typer.Option(help="Write live.csv into this folder.")] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The page's port. 0 takes a free one.")
    ] = 8470,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
    seed: Annotated[int, typer.Option(help="Fixes the simulated array's errors and room.")] = 0,
) -> None:
    """Follow a moving receiver, and show in a browser who can read the message."""
    loaded = read_scenario(scenario, overrides)
    with (
        suppress(KeyboardInterrupt),
        listen(port) as listener,
        ExitStack() as serving,  # it ends after the radios, so that the page hears how they ended
        start.live(loaded, scheme, bench=bench, picture=picture, out=out, seed=seed) as link,
    ):
        server = serving.enter_context(PageServer(Session(link), listener))
        stdout.print(f"{ORIGINS[link.origin]}: live at {server.url} until Ctrl-C.")
        if browser:  # on a thread, since opening a text browser returns only when it is closed
            threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
        while True:
            server.step()
