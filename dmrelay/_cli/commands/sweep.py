"""`dmrelay sweep`."""

from contextlib import nullcontext, suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from dmrelay._cli.app import EXIT_DISAGREES, ScenarioArgument, app, stdout
from dmrelay._cli.options import SchemeOption
from dmrelay._cli.summary import print_run, staged_progress_bar
from dmrelay._design import load_design
from dmrelay._errors import InputError
from dmrelay._experiment.settings import SweepSettings
from dmrelay._files.schema import validate
from dmrelay._report.live import live_view
from dmrelay._scenario import load_scenario
from dmrelay._stream.engine import EngineName
from dmrelay._sweep import staged_sweep

_RADIOS, _RELAY, _FOLDER = "Radios", "Relay", "Run folder"


def _option(text: str, *names: str, panel: str | None = None) -> typer.models.OptionInfo:
    return typer.Option(*names, help=text, rich_help_panel=panel)  # type: ignore[no-any-return]


@app.command(rich_help_panel="Measure")
def sweep(
    scenario: ScenarioArgument = None,
    scheme: SchemeOption = "srm",
    design: Annotated[Path | None, _option("Use this design file, and do not solve.")] = None,
    adapt: Annotated[bool, _option("Sound the array first, and design for it.", "--adapt")] = False,
    angles: Annotated[str, _option("START:STOP:STEP in degrees, or a list.")] = "0:180:2",
    sector_angles: Annotated[int, _option("Evenly spaced angles in each sector.")] = 3,
    bits: Annotated[str, _option("Bits to count at each angle, as 200000 or 2e5.")] = "200000",
    stop_errors: Annotated[int | None, _option("End an angle at this many errors.")] = None,
    seed: Annotated[int, _option("The same seed gives the same simulated counts.")] = 0,
    engine: Annotated[EngineName, _option("What runs W y + F v.", panel=_RELAY)] = "numpy",
    flowgraph: Annotated[Path | None, _option("Your own relay .grc.", panel=_RELAY)] = None,
    sps: Annotated[int | None, _option("Simulated samples a symbol; 2.", panel=_RELAY)] = None,
    no_an: Annotated[bool, _option("Send no artificial noise.", "--no-an", panel=_RELAY)] = False,
    bench: Annotated[Path | None, _option("Measure on this bench file.", panel=_RADIOS)] = None,
    calibration: Annotated[Path | None, _option("Use a saved one.", panel=_RADIOS)] = None,
    no_calibration: Annotated[
        bool, _option("Leave the elements uncorrected.", "--no-calibration", panel=_RADIOS)
    ] = False,
    bench_noise: Annotated[
        bool, _option("Add no noise at the probe.", "--bench-noise", panel=_RADIOS)
    ] = False,
    out: Annotated[Path | None, _option("By default, a new one in runs/.", panel=_FOLDER)] = None,
    resume: Annotated[bool, _option("Go on with the run.", "--resume", panel=_FOLDER)] = False,
    record: Annotated[bool, _option("Keep the samples.", "--record", panel=_FOLDER)] = False,
    live: Annotated[bool, _option("Watch the curve in a window.", "--live")] = False,
) -> None:
    """Measure secrecy, harvest and BER against angle. Exits with 4 if the model disagrees."""
    if resume and out is None:
        raise InputError("--resume: no folder is named. Add --out with the run's folder.")
    if calibration and no_calibration:
        raise InputError("--calibration and --no-calibration contradict each other. Drop one.")
    options = {
        "scheme": scheme,
        "angles_deg": angles,
        "bits": _number(bits),
        "stop_errors": stop_errors,
        "seed": seed,
        "samples_per_symbol": sps,
        "artificial_noise": not no_an,
        "record": record,
        "engine": engine,
        "flowgraph": flowgraph,
        "bench": bench,
        "calibration": "off" if no_calibration else calibration or "auto",
        "bench_noise": bench_noise,
        "adapt": adapt,
        "sector_angles": sector_angles,
    }
    settings = validate(SweepSettings, options, "options")
    loaded, given = load_scenario(scenario), load_design(design) if design else None
    out = out or _new_folder()
    with live_view(out) if live else nullcontext() as wait_for_window:
        with staged_progress_bar() as progress:
            run = staged_sweep(loaded, settings, out, given, resume, progress)
        print_run(run)
        if wait_for_window and stdout.is_terminal:
            stdout.print("Close the window, or press Ctrl-C, to end.")
            with suppress(KeyboardInterrupt):
                wait_for_window()
    if not (run.verdict and run.verdict.agrees):
        raise typer.Exit(EXIT_DISAGREES)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--bits: cannot read {text!r}. Give a number, as 200000.") from None


def _new_folder() -> Path:
    stem = f"{datetime.now():%Y-%m-%d-%H%M%S}"
    names = [stem, *(f"{stem}-{number}" for number in range(2, 100))]
    return next(Path("runs", name) for name in names if not Path("runs", name).exists())
