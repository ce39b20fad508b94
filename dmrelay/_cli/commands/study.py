"""`dmrelay study` and `dmrelay figures`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from dmrelay._cli.app import app, progress_bar, stderr, stdout
from dmrelay._cli.options import SetOption, SizeOption
from dmrelay._design.choice import UserScheme
from dmrelay._errors import InputError
from dmrelay._report.style import check_format
from dmrelay._scenario.overrides import with_overrides

_RATES = "paper, ergodic, worst-case or colluding"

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
    overrides: SetOption = None,
    keep_infeasible: Annotated[
        bool, typer.Option("--keep-infeasible", help="Rate designs that miss a constraint too.")
    ] = False,
    rate: Annotated[
        str | None,
        typer.Option(help=f"Plot a numeric column of the table, or the rate {_RATES}."),
    ] = None,
    heat_map: Annotated[
        bool, typer.Option("--heat-map", help="Draw a grid of two keys in colours.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(help="Also draw the plot to this .pdf, .svg or .png.")
    ] = None,
    size: SizeOption = "screen",
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Solve a grid of scenarios and schemes, and try the designs on random channels."""
    from dmrelay._workflows.study.journal import PLOT_FILE, TABLE_FILE
    from dmrelay._workflows.study.plan import load_study
    from dmrelay._workflows.study.plot import save_study_plot
    from dmrelay._workflows.study.run import run_study
    from dmrelay._workflows.study.summary import describe

    # Dask logs a traceback when it loses its scheduler, which our own error explains.
    logging.getLogger("distributed.client").disabled = True
    folder = out or Path("runs", file.stem)
    plan = load_study(file)
    changes = {
        "scenario": with_overrides(plan.scenario, overrides or ()),
        "keep_infeasible": keep_infeasible or plan.keep_infeasible,
        "heat_map": heat_map or plan.heat_map,
        "plot_rate": rate or plan.plot_rate,
    }
    plan = plan.model_copy(update=changes)
    plan.plotted_columns(origin="--rate")
    if plot:
        check_format(plot.suffix[1:], f"--plot {plot}")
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
    if plot or size != "screen":
        save_study_plot(plan, rows, plot or folder / PLOT_FILE, size)
    stdout.print(*describe(plan, rows), sep="\n")
    stdout.print(f"Table: {folder / TABLE_FILE}\nPlot: {plot or folder / PLOT_FILE}")
    working = {row["scheme"] for row in rows if row["status"] != "failed"}
    for scheme in plan.schemes:
        if isinstance(scheme, UserScheme) and scheme not in working:
            raise InputError(f"{scheme} failed on every design. Mend it, and add --resume.")


@app.command(rich_help_panel="Design")
def figures(
    out: Annotated[Path, typer.Option(help="The folder for the plots and their tables.")],
    file_format: Annotated[str, typer.Option("--format", help="png, pdf or svg.")] = "png",
    size: SizeOption = "screen",
    rate: Annotated[str, typer.Option(help=f"Plot {_RATES}.")] = "paper",
    only: Annotated[str | None, typer.Option(help="Draw one figure, such as rate-power.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Draw the paper's figures, each with a CSV."""
    from dmrelay._workflows.study.figures import paper_figures

    with progress_bar("Solving") as progress:
        plots = paper_figures(
            out,
            file_format=file_format,
            size=size,
            rate=rate,
            only=only,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    stdout.print(*map(str, plots), sep="\n")
