"""`dmrelay emulate`."""

import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from dmrelay._bench.interface import Setup
from dmrelay._cli.app import ScenarioArgument, app, stdout
from dmrelay._cli.options import SetOption, read_scenario
from dmrelay._emulator.options import DeviceName, Fault, ProbeDevice
from dmrelay._errors import InputError
from dmrelay._results.settings import parse_angles
from dmrelay._scenario.room import Preset


@app.command(rich_help_panel="Radios")
def emulate(
    scenario: ScenarioArgument = None,
    *,
    write_bench: Annotated[Path, typer.Option(help="The bench file to write, once ready.")],
    device: Annotated[DeviceName, typer.Option(help="The relay's board.")] = "pluto",
    setup: Annotated[Setup, typer.Option(help="How the radios are joined.")] = "over-the-air",
    boards: Annotated[int, typer.Option(help="How many Plutos form the array.")] = 1,
    probes: Annotated[
        str | None,
        typer.Option(metavar="ANGLES", help="Fixed probes, as 60,90,120, and no turntable."),
    ] = None,
    probe_device: Annotated[ProbeDevice, typer.Option(help="The probes' kind of radio.")] = "pluto",
    seed: Annotated[int, typer.Option(help="The seed for the radios' hidden errors.")] = 0,
    fault: Annotated[
        Fault | None,
        typer.Option(metavar="NAME", help="A fault from the manual's list, as dead-element."),
    ] = None,
    room: Annotated[
        Preset | None, typer.Option(help="Real antennas, radios and turntable, in this room.")
    ] = None,
    effect: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[=SIZE]", help="One effect, as wifi or spacing=8. May repeat."),
    ] = None,
    overrides: SetOption = None,
) -> None:
    """Serve emulated radios on this computer, until Ctrl-C."""
    from dmrelay._emulator.emulate import emulate as serve

    try:
        probes_deg = () if probes is None else parse_angles(probes)
    except ValueError as error:
        raise InputError(f"--probes: {error}") from error
    served = serve(
        read_scenario(scenario, overrides),
        write_bench,
        device=device,
        setup=setup,
        seed=seed,
        fault=fault,
        room=room,
        effects=effect or (),
        boards=boards,
        probes=probes_deg,
        probe_device=probe_device,
    )
    with suppress(KeyboardInterrupt), served as addresses:
        for part, address in addresses.items():
            stdout.print(f"{part:<10} {address}")
        stdout.print(f"Ready. Sweep with --bench {write_bench}; stop this with Ctrl-C.")
        while True:
            time.sleep(0.2)  # a signal that another thread takes does not end a sleep
