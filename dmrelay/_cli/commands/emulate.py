"""`dmrelay emulate`."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from dmrelay._bench.hardware.bench_file import Setup
from dmrelay._cli.app import ScenarioArgument, app, stdout
from dmrelay._emulator.options import DeviceName, Fault
from dmrelay._errors import InputError
from dmrelay._results.settings import parse_angles
from dmrelay._scenario.room import Preset
from dmrelay._scenario.scenario import load_scenario


@app.command(rich_help_panel="Radios")
def emulate(
    scenario: ScenarioArgument = None,
    *,
    write_bench: Annotated[Path, typer.Option(help="The bench file to write, once ready.")],
    device: Annotated[DeviceName, typer.Option(help="The relay's board.")] = "pluto",
    setup: Annotated[Setup, typer.Option(help="How the radios are joined.")] = "over-the-air",
    probes: Annotated[
        str | None,
        typer.Option(metavar="ANGLES", help="Fixed probes, as 60,90,120, and no turntable."),
    ] = None,
    seed: Annotated[int, typer.Option(help="Fixes the errors that the radios hide.")] = 0,
    fault: Annotated[Fault | None, typer.Option(help="Something to go wrong.")] = None,
    room: Annotated[
        Preset | None, typer.Option(help="Real antennas, radios and turntable, in this room.")
    ] = None,
    effect: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[=SIZE]", help="One effect, as wifi or spacing=8. May repeat."),
    ] = None,
) -> None:
    """Serve emulated radios and a turntable on this computer, until Ctrl-C."""
    from dmrelay._emulator.emulate import emulate as serve

    try:
        probes_deg = () if probes is None else parse_angles(probes)
    except ValueError as error:
        raise InputError(f"--probes: {error}") from error
    served = serve(
        load_scenario(scenario),
        write_bench,
        device=device,
        setup=setup,
        seed=seed,
        fault=fault,
        room=room,
        effects=effect or (),
        probes=probes_deg,
    )
    with suppress(KeyboardInterrupt), served as addresses:
        for part, address in addresses.items():
            stdout.print(f"{part:<10} {address}")
        stdout.print(f"Ready. Sweep with --bench {write_bench}; stop this with Ctrl-C.")
        while True:
            time.sleep(0.2)  # a signal that another thread takes does not end a sleep
