"""A run as the terminal shows it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from rich.table import Table

from dmrelay._cli.app import progress_bar, stdout
from dmrelay._report import secrecy, text
from dmrelay._report.plots import feasible, run_names
from dmrelay._results.run import Run
from dmrelay._workflows.sweep.loop import Progress, StagedProgress

_FIGURE_HEADINGS = ("Measured (95 % interval)", "Designed")


def print_run(run: Run) -> None:
    """What a user came for is first, and again last, where the eye rests when the command ends."""
    if alarm := secrecy.alarm(run):
        stdout.print(alarm, "", sep="\n", style="bold red")
    print_table(_FIGURE_HEADINGS, secrecy.figures(run))
    _print_nodes(run)
    _lines(secrecy.remarks(run))
    bits = sum(point.bits for point in run.points)
    angles = f"{len(run.points)} angles" if len(run.points) != 1 else "one angle"
    stdout.print(f"{text.ORIGINS[run.origin]}: {bits:,} bits at {angles}.")
    _lines([run.facts["setup"].get("setup", ""), *secrecy.adaptation_lines(run)])
    _lines(text.beam_lines(run))
    agrees = run.verdict and run.verdict.agrees
    stdout.print(text.headline(run), style="bold green" if agrees else "bold red")
    _lines(text.verdict_parts(run))
    _lines(f"- {reason}" for reason in (run.verdict.reasons if run.verdict else []))
    _lines(text.caveats(run))
    stdout.print(f"Plot: {run.folder / 'ber.png'}\nReport: {run.folder / 'report.html'}")
    if line := secrecy.bottom_line(run):
        stdout.print(line, style="bold red" if alarm else "bold")


def print_comparison(runs: Sequence[Run]) -> None:
    """One table for each figure, with a row for each run."""
    names = [
        name + ("" if feasible(run) else " (INFEASIBLE)")
        for run, name in zip(runs, run_names(runs), strict=True)
    ]
    tables: dict[str, list[tuple[str, ...]]] = {}
    for run, name in zip(runs, names, strict=True):
        for figure, *values in secrecy.figures(run):
            tables.setdefault(figure, []).append((name, *values))
        if alarm := secrecy.alarm(run):
            stdout.print(f"{name}: {alarm}", "", sep="\n", style="bold red")
        elif run.measured is None:
            why = "is unfinished" if run.verdict is None else "is older than the nodes' measurement"
            stdout.print(f"{name} {why}: its secrecy rate and harvest are unknown.\n")
    for figure, rows in tables.items():
        print_table(_FIGURE_HEADINGS, rows, figure.replace("  against", "Secrecy rate against"))


def _print_nodes(run: Run) -> None:
    print_table(
        ("Angle", "Distance (m)", "BER", "Model", "SINR (dB)", "Model (dB)"),
        [
            (
                node.name.capitalize(),
                f"{round(node.angle_deg, 1):g}",
                f"{node.distance_m:g}",
                text.ber_text(node),
                f"{node.ber_model:.3g}",
                "" if node.sinr_db is None else f"{node.sinr_db:.2f}",
                f"{node.sinr_model_db:.2f}",
            )
            for node in secrecy.telling_nodes(run)
        ],
    )


def print_table(headings: Sequence[str], rows: Sequence[Sequence[str]], title: str = "") -> None:
    """Each row starts with its name, under the title. With no rows, nothing is printed."""
    table = Table(title, box=None, padding=(0, 1), pad_edge=False)
    for heading in headings:
        table.add_column(heading, justify="right")
    for row in rows:
        table.add_row(*row)
    if rows:
        stdout.print(table, "")


@contextmanager
def staged_progress_bar() -> Iterator[StagedProgress]:
    """One bar for each stage in turn."""
    with ExitStack() as stack:
        bars: dict[str, Progress] = {}

        def report(stage: str, done: float, total: float) -> None:
            if stage not in bars:
                stack.close()
                bars[stage] = stack.enter_context(progress_bar(stage))
            bars[stage](done, total)
            if done >= total:
                stack.close()  # beside the bar's thread, the plots would be drawn on one core

        yield report


def _lines(lines: Iterable[str]) -> None:
    for line in lines:
        stdout.print(line)
