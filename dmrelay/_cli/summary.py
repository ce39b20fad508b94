"""A run as the terminal shows it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from rich.table import Table

from dmrelay._cli.app import progress_bar, stdout
from dmrelay._report import secrecy, text, verdict
from dmrelay._report.plots import named_runs
from dmrelay._results.run import Run
from dmrelay._workflows.measuring.progress import Progress, StagedProgress
from dmrelay._workflows.sweep.dry_run import SweepCost


def print_run(run: Run) -> None:
    """The secrecy rate comes first, and again last, where the eye rests when the command ends."""
    alarm = secrecy.alarm(run)
    _warn(alarm, "bold red")
    if run.measured:
        stdout.print(secrecy.opening(run), style="bold")
        stdout.print(secrecy.assumptions(run), "", sep="\n")
        _warn(secrecy.gap(run), "yellow")
    for table in (secrecy.figures(run), *text.count_tables(run, secrecy.worst_rows(run))):
        print_table(table.headings, table.rows, table.title)
    _lines(secrecy.remarks(run))
    _lines([text.what_was_measured(run), run.record.setup.get("setup", "")])
    _lines(text.adaptation(run))
    _lines(text.beam_lines(run))
    agrees = run.verdict and run.verdict.agrees
    stdout.print(verdict.headline(run), style="bold green" if agrees else "bold red")
    _lines(verdict.two_parts(run))
    _lines(f"- {reason}" for reason in (run.verdict.reasons if run.verdict else []))
    _lines(text.caveats(run))
    stdout.print(f"Plot: {run.folder / 'ber.png'}\nReport: {run.folder / 'report.html'}")
    if run.measured:
        stdout.print(secrecy.lead(run), style="bold red" if alarm else "bold")


def print_comparison(runs: Sequence[Run]) -> None:
    """One table for each figure, with a row for each run."""
    tables: dict[str, list[Sequence[str]]] = {}
    named = named_runs(runs)
    for name, run in named:
        label = name if run.record.feasible else f"{name} (INFEASIBLE)"
        for figure, *values in secrecy.figures(run).rows:
            tables.setdefault(figure, []).append((label, *values))
    for figure, rows in tables.items():
        title = f"Secrecy rate {figure.strip()}" if figure.startswith(secrecy.TOGETHER) else figure
        print_table(secrecy.FIGURE_HEADINGS, rows, title)
    for name, run in named:
        if run.measured is None:
            stdout.print(f"{name} has not measured its nodes, so its secrecy rate is unknown.\n")
        else:
            stdout.print(f"{name}: {secrecy.opening(run)}\n")
        for warning in filter(None, [secrecy.alarm(run), secrecy.gap(run)]):
            _warn(f"{name}: {warning}", "bold red")
    if len({secrecy.assumptions(run) for run in runs if run.measured}) > 1:
        stdout.print("These rates rest on different assumptions, which each run's report states.")


def print_cost(cost: SweepCost) -> None:
    """What `--dry-run` found."""
    stdout.print("Dry run: nothing was transmitted, moved or written.\n", style="bold")
    _lines(cost.stages)
    stdout.print(f"\nData: {cost.bits:,} bits to count at most, in {cost.frames:,} frames")
    if cost.recorded_bytes:
        stdout.print(f"Recordings: {cost.recorded_bytes / 1e6:,.0f} MB")
    stdout.print(f"Time: about {max(cost.seconds / 60, 0.1):,.1f} minutes")
    if cost.radios:
        from dmrelay._bench.hardware.preflight import LINK_BYTES_PER_S, PROMPT_S, ROTATOR_DEG_PER_S

        stdout.print(
            f"Moves: {cost.radios.moves}, over {cost.radios.travel_deg:,.0f} degrees\n"
            f"Prompts: {cost.radios.prompts}\n"
            f"Traffic: {cost.radios.radio_bytes / 1e6:,.0f} MB to and from the radios\n"
            f"The time assumes {LINK_BYTES_PER_S / 1e6:g} MB/s, {PROMPT_S:g} s a prompt, and a "
            f"rotator that turns {ROTATOR_DEG_PER_S:g} degrees a second.\n"
        )
    for subject, status, detail in cost.physics:
        stdout.print(
            f"{subject.capitalize()}: {detail}", style="yellow" if status == "warning" else None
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

        yield report


def _warn(warning: str | None, style: str) -> None:
    if warning:
        stdout.print(warning, "", sep="\n", style=style)


def _lines(lines: Iterable[str]) -> None:
    for line in lines:
        stdout.print(line)
