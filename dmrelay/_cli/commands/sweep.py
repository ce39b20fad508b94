"""`dmrelay sweep`."""

import shlex
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Annotated

import typer

from dmrelay._cli.app import EXIT_DISAGREES, ScenarioArgument, app, stdout
from dmrelay._cli.options import SchemeOption, SetOption, read_scenario
from dmrelay._cli.run_options import (
    AdaptOption,
    BenchNoiseOption,
    BenchOption,
    CalibrationOption,
    DesignOption,
    NoCalibrationOption,
    chosen_calibration,
    new_folder,
    option,
    read_bits,
)
from dmrelay._cli.summary import print_cost, print_run, staged_progress_bar
from dmrelay._design import load_design
from dmrelay._errors import DeviceError, InputError
from dmrelay._files.schema import validate
from dmrelay._relay.stream.engine import EngineName
from dmrelay._report.live import live_view
from dmrelay._results.settings import SweepSettings
from dmrelay._workflows.sweep.sweep import rehearse, staged_sweep

_RELAY = "Relay"
_FOLDER = "Run folder"


@app.command(rich_help_panel="Measure")
def sweep(
    scenario: ScenarioArgument = None,
    scheme: SchemeOption = "srm",
    overrides: SetOption = None,
    design: DesignOption = None,
    adapt: AdaptOption = False,
    angles: Annotated[str, option("START:STOP:STEP in degrees, or a list.")] = "0:180:2",
    sector_angles: Annotated[int, option("Evenly spaced angles in each sector.")] = 3,
    bits: Annotated[str, option("Bits to count at each angle, as 200000 or 2e5.")] = "200000",
    stop_errors: Annotated[int | None, option("End an angle at this many errors.")] = None,
    seed: Annotated[int, option("The same seed gives the same simulated counts.")] = 0,
    engine: Annotated[EngineName, option("What runs W y + F v.", panel=_RELAY)] = "numpy",
    flowgraph: Annotated[Path | None, option("Your own relay .grc.", panel=_RELAY)] = None,
    sps: Annotated[
        int | None, option("Simulated samples a symbol (default 2).", panel=_RELAY)
    ] = None,
    no_an: Annotated[bool, option("Send no artificial noise.", "--no-an", panel=_RELAY)] = False,
    bench: BenchOption = None,
    calibration: CalibrationOption = None,
    no_calibration: NoCalibrationOption = False,
    bench_noise: BenchNoiseOption = False,
    out: Annotated[Path | None, option("By default, a new one in runs/.", panel=_FOLDER)] = None,
    resume: Annotated[bool, option("Go on with the run.", "--resume", panel=_FOLDER)] = False,
    record: Annotated[bool, option("Keep the samples.", "--record", panel=_FOLDER)] = False,
    live: Annotated[bool, option("Watch the curve in a window.", "--live")] = False,
    dry_run: Annotated[
        bool, option("List the moves, data and time, and stop.", "--dry-run")
    ] = False,
) -> None:
    """Measure secrecy, harvest and BER against angle. Exits with 4 if the model disagrees."""
    if resume and out is None:
        raise InputError("--resume: no folder is named. Add --out with the run's folder.")
    options = {
        "scheme": scheme,
        "angles_deg": angles,
        "bits": read_bits(bits),
        "stop_errors": stop_errors,
        "seed": seed,
        "samples_per_symbol": sps,
        "artificial_noise": not no_an,
        "record": record,
        "engine": engine,
        "flowgraph": flowgraph,
        "bench": bench,
        "calibration": chosen_calibration(calibration, no_calibration),
        "bench_noise": bench_noise,
        "adapt": adapt,
        "sector_angles": sector_angles,
    }
    settings = validate(SweepSettings, options, "options")
    loaded = read_scenario(scenario, overrides, ignores=())  # the sweep itself says what it ignores
    given = load_design(design) if design else None
    if dry_run:
        print_cost(rehearse(loaded, settings, given))
        return
    out = out or new_folder()
    with live_view(out) if live else nullcontext() as wait_for_window:
        with staged_progress_bar() as progress:
            run = staged_sweep(loaded, settings, out, given, resume, progress)
        print_run(run)
        if wait_for_window and stdout.is_terminal:
            stdout.print("Close the window, or press Ctrl-C, to end.")
            with suppress(KeyboardInterrupt):
                wait_for_window()
    if run.lost_nodes and run.record.on_radios:
        raise DeviceError(
            "a probe was lost, so the secrecy rate is unknown. Mend it, and repeat the sweep with "
            f"--out {shlex.quote(str(out))} --resume."
        )
    if not (run.verdict and run.verdict.agrees):
        raise typer.Exit(EXIT_DISAGREES)
