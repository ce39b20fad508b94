"""`dmrelay serve`."""

import itertools
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Annotated

import typer

from dmrelay._cli.app import ScenarioArgument, app, print_parameters, stdout
from dmrelay._cli.options import SchemeOption, SetOption, read_scenario
from dmrelay._design import load_design
from dmrelay._scenario.scenario import Scenario
from dmrelay._units import to_db
from dmrelay._workflows.serve.endpoints import FIRST_PORT, Endpoints
from dmrelay._workflows.solve import solve

if TYPE_CHECKING:
    from dmrelay._workflows.serve.monitor import Reading

_ROW = "{:<10}{:<10}{:>10}{:>10}{:>11}{:>11}{:>11}"
_ROW_S = 1.0


@app.command(rich_help_panel="Streams")
def serve(
    scenario: ScenarioArgument = None,
    scheme: SchemeOption = "srm",
    design: Annotated[
        Path | None, typer.Option(help="Use this design file, and do not solve.")
    ] = None,
    angle: Annotated[
        float | None,
        typer.Option(help="The built-in probe's angle in degrees. By default, the receiver's."),
    ] = None,
    port: Annotated[int, typer.Option(help="The first of seven loopback ports.")] = FIRST_PORT,
    frames: Annotated[int | None, typer.Option(min=1, help="Stop after this many.")] = None,
    overrides: SetOption = None,
) -> None:
    """Serve the source, the weights and the BER counter to flowgraphs run from the editor."""
    from dmrelay._workflows.serve.server import open_server

    loaded = read_scenario(scenario, overrides)
    weights = load_design(design) if design else solve(loaded, scheme)
    with open_server(loaded, weights, angle_deg=angle, port=port) as server:
        _print_parameters(loaded, server.endpoints, server.frame_samples)
        stdout.print("\nWaiting for a flowgraph. Ctrl-C stops.\n")
        stdout.print(_ROW.format("Relay", "Probe", "Bits", "Errors", "BER", "Sounded", "Model"))
        for readings in _rows(itertools.islice(server.readings(), frames)):
            stdout.print(_row(readings))


def _print_parameters(scenario: Scenario, endpoints: Endpoints, frame_samples: int) -> None:
    power = scenario.power
    elements = scenario.array.elements
    parameters: dict[str, dict[str, object]] = {
        "relay.grc": {
            "elements": elements,
            "input_address": endpoints.relay_input,
            "weights_address": endpoints.weights,
            "output_address": endpoints.relay_output,
        }
    }
    if scenario.array.is_ideal_line and not scenario.site:
        parameters["array_probe.grc"] = {
            "elements": elements,
            "spacing_wavelengths": scenario.array.spacing_wavelengths,
            "path_gain_db": round(to_db(scenario.path_loss.gain(scenario.receiver.distance_m)), 4),
            "noise_dbm": power.noise_dbm,
            "input_address": endpoints.elements,
            "probe_address": endpoints.probe,
            "symbols_address": endpoints.symbols,
            "ber_address": endpoints.ber,
        }
    if elements == 2:
        parameters["iio_transmitter.grc"] = {
            "relay_dbm": power.relay_dbm,
            "frame_samples": frame_samples,
            "input_address": endpoints.elements,
        }
        parameters["iio_probe.grc"] = {"probe_address": endpoints.probe}
    stdout.print(f"The flowgraphs' parameters for {scenario.origin}:")
    print_parameters(parameters)


def _rows(readings: Iterable["Reading"]) -> Iterator[list["Reading"]]:
    """About a second's readings at a time, and never those of different chains together."""
    for _, chain in itertools.groupby(readings, lambda reading: (reading.relay, reading.probe)):
        row = []
        start_s = time.monotonic()
        for reading in chain:
            row.append(reading)
            if time.monotonic() - start_s >= _ROW_S:
                yield row
                row = []
                start_s = time.monotonic()
        if row:
            yield row


def _row(readings: list["Reading"]) -> str:
    last = readings[-1]
    sounded = [reading.ber_sounded for reading in readings if reading.ber_sounded is not None]
    if not sounded:
        return _ROW.format(last.relay, last.probe, 0, "", "no lock", "", "").rstrip()
    bits = sum(reading.bits for reading in readings)
    errors = sum(reading.errors for reading in readings)
    bers = (errors / bits, fmean(sounded), last.ber_model)
    texts = ("" if ber is None else f"{ber:.3g}" for ber in bers)
    lost = len(readings) - len(sounded)
    note = f"  no lock on {lost} of {len(readings)} frames" if lost else ""
    return _ROW.format(last.relay, last.probe, bits, errors, *texts).rstrip() + note
