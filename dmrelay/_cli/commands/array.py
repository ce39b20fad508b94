"""`dmrelay array`."""

from pathlib import Path
from typing import Annotated

import typer

from dmrelay._cli.app import ScenarioArgument, app, print_parameters, stdout
from dmrelay._cli.options import SetOption, read_scenario
from dmrelay._errors import InputError
from dmrelay._model.channels import source_gains
from dmrelay._scenario.scenario import Scenario
from dmrelay._workflows.serve.endpoints import DEFAULT

_NO_NOISE_DBM = -200


@app.command(rich_help_panel="Streams")
def array(
    scenario: ScenarioArgument = None,
    angles: Annotated[
        str | None,
        typer.Option(help="A probe at each: a list, or START:STOP:STEP. By default, the receiver."),
    ] = None,
    input_address: Annotated[
        str, typer.Option("--input", help="The PULL socket for the elements' samples.")
    ] = DEFAULT.elements,
    output_address: Annotated[
        str, typer.Option("--output", help="The PUSH socket for the probes' samples.")
    ] = DEFAULT.probe,
    connect: Annotated[
        bool, typer.Option("--connect", help="Connect the input to a sender that binds it.")
    ] = False,
    tags: Annotated[bool, typer.Option(help="GNU Radio's Pass Tags, on both sockets.")] = True,
    sps: Annotated[int, typer.Option(help="Samples a symbol, which scales the noise.")] = 2,
    seed: Annotated[int, typer.Option(help="Fixes the noise and the elements' errors.")] = 0,
    bench: Annotated[
        Path | None,
        typer.Option(help="Put this bench's calibrated radios behind the sockets. This transmits."),
    ] = None,
    overrides: SetOption = None,
) -> None:
    """Offer the simulated array, or calibrated radios, to any ZeroMQ client, until Ctrl-C."""
    from dmrelay._results.settings import parse_angles
    from dmrelay._workflows.serve.array import open_array

    loaded = read_scenario(scenario, overrides)
    try:
        angles_deg = None if angles is None else parse_angles(angles)
    except ValueError as error:
        raise InputError(f"--angles: {error}") from None
    with open_array(
        loaded,
        angles_deg,
        input_address=input_address,
        output_address=output_address,
        connect=connect,
        pass_tags=tags,
        samples_per_symbol=sps,
        seed=seed,
        bench=bench,
    ) as server:
        probes = "vlen 1: a probe at the receiver"
        if angles_deg:
            listed = ", ".join(f"{angle_deg:g}" for angle_deg in angles_deg)
            probes = f"vlen {len(angles_deg)}: probes at {listed} degrees"
        stdout.print(
            f"Input   {server.input_address}  vlen {loaded.array.elements}: the elements\n"
            f"Output  {server.output_address}  {probes}\n"
            f"Items are complex64 in sqrt(mW), {'with' if tags else 'without'} tags. Ctrl-C stops."
        )
        _print_parameters(loaded)
        server.run()


def _print_parameters(scenario: Scenario) -> None:
    gains = source_gains(scenario)
    parameters = {
        "elements": scenario.array.elements,
        "source_gains": ",".join(f"{gain:.5g}" for gain in gains),
        "noise_dbm": scenario.power.noise_dbm if scenario.source else _NO_NOISE_DBM,
    }
    stdout.print("\nThe flowgraph's parameters for this scenario:")
    print_parameters({"send_file.grc": parameters})
