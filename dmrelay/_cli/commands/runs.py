"""`dmrelay report`, `compare` and `replay`: what is done with run folders."""

from pathlib import Path
from typing import Annotated

import typer

from dmrelay._cli.app import EXIT_DISAGREES, app, progress_bar, stdout
from dmrelay._cli.options import SizeOption
from dmrelay._cli.summary import print_comparison
from dmrelay._report.figures import compare_runs
from dmrelay._report.page import write_report
from dmrelay._results.run import load_run
from dmrelay._workflows.sweep.replay import replay as recount

RunArgument = Annotated[Path, typer.Argument(metavar="RUN", help="A sweep's folder.")]


@app.command(rich_help_panel="Measure")
def report(
    folder: RunArgument,
    plots: Annotated[
        str | None, typer.Option(help="Also write every plot to plots/ as pdf, svg or png.")
    ] = None,
    size: SizeOption = "screen",
) -> None:
    """Write a run's report again, finished or not, and its plots for a paper."""
    stdout.print(f"Report: {write_report(load_run(folder), plots=plots, size=size)}")
    if plots:
        stdout.print(f"Plots: {folder / 'plots'}")


@app.command(rich_help_panel="Measure")
def compare(
    folders: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Sweeps' folders.")],
    out: Annotated[Path, typer.Option(help="A .png, .pdf or .svg file.")] = Path("compare.png"),
    size: SizeOption = "screen",
) -> None:
    """Set the measured secrecy and harvest of several runs side by side, and overlay their BER."""
    runs = [load_run(folder) for folder in folders]
    compare_runs(runs, out, size=size)
    print_comparison(runs)
    stdout.print(f"Plot: {out}")


@app.command(rich_help_panel="Measure")
def replay(folder: RunArgument) -> None:
    """Count a run again from its recordings. Exits with 4 if a count differs."""
    with progress_bar("Replaying") as progress:
        replayed = recount(folder, progress=progress, nodes=True)
    run = load_run(folder)
    changed = [
        (old, new)
        for old, new in zip(run.points + run.nodes, replayed, strict=False)
        if (old.bits, old.errors) != (new.bits, new.errors)
    ]
    for old, new in changed:
        stdout.print(
            f"{old.angle_deg:g} degrees: {new.errors} errors in {new.bits} bits; "
            f"the run has {old.errors} in {old.bits}."
        )
    for kind, stored in (("angles", run.points), ("places of the nodes", run.nodes)):
        same = len(stored) - sum(old in stored for old, _ in changed)
        if stored:
            stdout.print(f"The recordings give the run's counts at {same} of {len(stored)} {kind}.")
    if changed:
        raise typer.Exit(EXIT_DISAGREES)
