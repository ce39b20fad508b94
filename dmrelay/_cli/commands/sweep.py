"""`dmrelay sweep`."""

from contextlib import nullcontext, suppress
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

from dmrelay._cli.app import EXIT_DISAGREES, ScenarioArgument, app, progress_bar, stdout
from dmrelay._design import Scheme, load_design
from dmrelay._errors import InputError
from dmrelay._experiment.run import Run
from dmrelay._experiment.settings import SweepSettings
from dmrelay._files.schema import validate
from dmrelay._report import words
from dmrelay._report.live import live_view
from dmrelay._scenario import load_scenario
from dmrelay._stream.engine import EngineName
from dmrelay._sweep import sweep as run_sweep

_RADIOS, _RELAY, _FOLDER = "Radios", "Relay", "Run folder"


def _option(text: str, *names: str, panel: str | None = None) -> typer.models.OptionInfo:
    return typer.Option(*names, help=text, rich_help_panel=panel)  # type: ignore[no-any-return]


@app.command(rich_help_panel="Measure")
def sweep(
    scenario: ScenarioArgument = None,
    scheme: Annotated[Scheme, _option("How to design the weights.")] = "srm",
    design: Annotated[Path | None, _option("Use this design file, and do not solve.")] = None,
    angles: Annotated[str, _option("START:STOP:STEP in degrees, or a list.")] = "0:180:2",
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
    """Measure BER against angle, beside the model. Exits with 4 if they disagree."""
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
    }
    settings = validate(SweepSettings, options, "options")
    loaded, given = load_scenario(scenario), load_design(design) if design else None
    out = out or _new_folder()
    with live_view(out) if live else nullcontext() as wait_for_window:
        with progress_bar("Sweeping") as progress:
            run = run_sweep(
                loaded, settings, out=out, design=given, resume=resume, progress=progress
            )
        _print_summary(run)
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


def _print_summary(run: Run) -> None:
    bits = sum(point.bits for point in run.points)
    stdout.print(f"{words.ORIGINS[run.origin]}: {bits:,} bits at {len(run.points)} angles.")
    stdout.print(run._record.setup.get("setup", ""))
    table = Table("", box=None, padding=(0, 1))
    for heading in ("Angle", "BER", "Model", "SINR (dB)", "Model (dB)"):
        table.add_column(heading, justify="right")
    for name, point in words.node_points(run):
        table.add_row(
            name,
            f"{point.angle_deg:g}",
            words.ber_text(point),
            f"{point.ber_model:.3g}",
            f"{point.sinr_db:.2f}" if point.signal else "",
            f"{point.sinr_model_db:.2f}",
        )
    if table.row_count:
        stdout.print("", table, "")
    stdout.print(*words.beam_lines(run), sep="\n")
    agrees = run.verdict and run.verdict.agrees
    stdout.print(words.headline(run), style="bold green" if agrees else "bold red")
    for reason in run.verdict.reasons if run.verdict else []:
        stdout.print(f"- {reason}")
    for caveat in words.caveats(run):
        stdout.print(caveat)
    stdout.print(f"Plot: {run.folder / 'ber.png'}\nReport: {run.folder / 'report.html'}")
