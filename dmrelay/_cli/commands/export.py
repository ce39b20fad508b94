"""`dmrelay export`."""

import shlex
from pathlib import Path
from typing import Annotated

from dmrelay._cli.app import ScenarioArgument, app, stdout
from dmrelay._cli.options import SchemeOption, SetOption, read_scenario
from dmrelay._cli.run_options import DesignOption, option
from dmrelay._design import load_design
from dmrelay._workflows.solve import solve
from dmrelay._workflows.sweep.export import export_waveform


@app.command(rich_help_panel="Streams")
def export(
    out: Annotated[Path, option("The recording's name, without its ending.")],
    scenario: ScenarioArgument = None,
    scheme: SchemeOption = "srm",
    design: DesignOption = None,
    frames: Annotated[int, option("How many frames.")] = 1,
    sps: Annotated[int, option("Samples a symbol.")] = 4,
    sample_rate_hz: Annotated[float, option("The rate in the metadata.")] = 4e6,
    seed: Annotated[int, option("Fixes the bits. The AN is always secret.")] = 0,
    overrides: SetOption = None,
) -> None:
    """Write the relay's N-channel transmit waveform as SigMF."""
    loaded = read_scenario(scenario, overrides)
    path = export_waveform(
        loaded,
        load_design(design) if design else solve(loaded, scheme),
        out,
        frames=frames,
        samples_per_symbol=sps,
        sample_rate_hz=sample_rate_hz,
        seed=seed,
    )
    stdout.print(
        f"Waveform: {path}\n"
        "To count the errors in a recording of it, run: "
        f"dmrelay demod RECORDING --bits-file {shlex.quote(str(path))}"
    )
