"""`dmrelay study` and `dmrelay figures`."""

from pathlib import Path
from typing import Annotated

import typer

from dmrelay._cli.app import app, progress_bar, stderr, stdout

Workers = Annotated[int | None, typer.Option(help="Local processes. By default, one a core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster: tcp://HOST:PORT.")
]


@app.command(rich_help_panel="Design")
def study(
    file: Annotated[Path, typer.Argument(metavar="STUDY", help="A study file.")],
    out: Annotated[
        Path | None, typer.Option(help="By default, a folder in runs/ with the file's name.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the study.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Solve a grid of scenarios and schemes, with Monte Carlo over their errors."""
    from dmrelay._study.journal import PLOT_FILE, TABLE_FILE
    from dmrelay._study.plan import load_study
    from dmrelay._study.run import run_study
    from dmrelay._study.words import describe

    plan, folder = load_study(file), out or Path("runs", file.stem)
    try:
        with progress_bar("Solving") as progress:
            rows = run_study(
                plan,
                out=folder,
                workers=workers,
                scheduler=scheduler,
                resume=resume,
                progress=progress,
            )
    except KeyboardInterrupt as stop:
        stderr.print("Interrupted.", *getattr(stop, "__notes__", []))
        raise
    stdout.print(*describe(plan, rows), sep="\n")
    stdout.print(f"Table: {folder / TABLE_FILE}\nPlot: {folder / PLOT_FILE}")


@app.command(rich_help_panel="Design")
def figures(
    out: Annotated[Path, typer.Option(help="The folder for the plots and their tables.")],
    file_format: Annotated[str, typer.Option("--format", help="png, pdf or svg.")] = "png",
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Draw the paper's figures, each with a CSV."""
    from dmrelay._study.figures import paper_figures

    with progress_bar("Solving") as progress:
        plots = paper_figures(
            out, file_format=file_format, workers=workers, scheduler=scheduler, progress=progress
        )
    stdout.print(*map(str, plots), sep="\n")
