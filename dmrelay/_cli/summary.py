"""A run as the terminal shows it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from rich.table import Table

from dmrelay._cli.app import progress_bar, stdout
from dmrelay._report import adaptation, assumptions, secrecy, text
from dmrelay._report.plots import run_names
from dmrelay._results.run import Run
from dmrelay._results.settings import format_angles
from dmrelay._workflows.measuring.progress import Progress, StagedProgress
from dmrelay._workflows.sweep import dry_run

_FIGURE_HEADINGS = ("Measured (95 % interval)", "Designed")


def print_run(run: Run) -> None:
    """The secrecy rate comes first, and again last, where the eye rests when the command ends."""
    if alarm := secrecy.alarm(run):
        stdout.print(alarm, "", sep="\n", style="bold red")
    if lead := secrecy.lead(run):
        stdout.print(lead, style="bold")
        stdout.print(" ".join(assumptions.assumptions(run)), "", sep="\n")
    for warning in filter(
        None, [secrecy.warning(run), *assumptions.gaps(run)] if run.measured else []
    ):
        stdout.print(warning, "", sep="\n", style="yellow")
    print_table(_FIGURE_HEADINGS, secrecy.figures(run))
    _print_nodes(run)
    _lines(secrecy.remarks(run))
    bits = sum(point.bits for point in run.points)
    angles = f"{len(run.points)} angles" if len(run.points) != 1 else "one angle"
    stdout.print(f"{text.ORIGINS[run.origin]}: {bits:,} bits at {angles}.")
    _lines([run.record.setup.get("setup", ""), *adaptation.findings(run), *adaptation.gain(run)])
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
        name + ("" if run.record.feasible else " (INFEASIBLE)")
        for run, name in zip(runs, run_names(runs), strict=True)
    ]
    tables: dict[str, list[tuple[str, ...]]] = {}
    for run, name in zip(runs, names, strict=True):
        for figure, *values in secrecy.figures(run):
            tables.setdefault(figure, []).append((name, *values))
    for figure, rows in tables.items():
        title = f"Secrecy rate {figure.strip()}" if figure.startswith(secrecy.TOGETHER) else figure
        print_table(_FIGURE_HEADINGS, rows, title)
    for run, name in zip(runs, names, strict=True):
        if alarm := secrecy.alarm(run) or secrecy.warning(run):
            stdout.print(f"{name}: {alarm}", "", sep="\n", style="bold red")
        elif run.measured is None:
            why = (
                "is unfinished" if run.verdict is None else "is too old to have measured its nodes"
            )
            stdout.print(f"{name} {why}: its secrecy rate and harvest are unknown.\n")
    assumed = [" ".join(assumptions.assumptions(run)) for run in runs if run.measured]
    if len(set(assumed)) > 1:
        stdout.print("These rates rest on different assumptions, which each run's report states.")


def print_cost(cost: dry_run.SweepCost) -> None:
    """What `--dry-run` found."""
    stdout.print("Dry run: nothing was transmitted, moved or written.\n", style="bold")
    for stage, angles_deg in cost.stages.items():
        stdout.print(f"{stage} at {format_angles(tuple(round(a, 2) for a in angles_deg))} degrees")
    data = f"{cost.bits:,} bits to count at most, in {cost.frames:,} frames"
    data += f"; {cost.radio_bytes / 1e6:,.0f} MB to and from the radios" * bool(cost.radio_bytes)
    data += f"; {cost.recorded_bytes / 1e6:,.0f} MB of recordings" * bool(cost.recorded_bytes)
    time = f"about {cost.seconds / 60:,.1f} minutes" if cost.seconds > 6 else "under 0.1 minutes"
    guesses = [f"{dry_run.LINK_BYTES_PER_S / 1e6:g} MB/s to the radios"] * bool(cost.radio_bytes)
    if cost.prompts:
        guesses.append(f"{dry_run.PROMPT_S:g} s a prompt")
    elif cost.moves:
        guesses.append(f"a rotator that turns {dry_run.ROTATOR_DEG_PER_S:g} degrees a second")
    moves = f"{cost.moves}, over {cost.travel_deg:,.0f} degrees" if cost.moves else "0"
    stdout.print(f"\nMoves: {moves}\nPrompts: {cost.prompts}\nData: {data}")
    stdout.print(f"Time: {time}" + f", with {' and '.join(guesses)}" * bool(guesses))


def _print_nodes(run: Run) -> None:
    print_table(
        ("Angle", "Distance (m)", "BER", "Model", "SINR (dB)", "Model (dB)"),
        [
            (
                node.name.capitalize(),
                f"{round(node.angle_deg, 1):g}",
                f"{node.distance_m:.4g}" if node.distance_m else "any",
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
