"""What all commands share: the application, exit codes, consoles and the progress bar."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress
from rich.text import Text

EXIT_BAD_INPUT = 2
EXIT_FAULT = 3
EXIT_DISAGREES = 4
EXIT_INTERRUPTED = 130

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)

# Markup is off, so brackets in a user's text stay text.
stdout = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
stderr = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)

ScenarioArgument = Annotated[
    Path | None,
    typer.Argument(
        metavar="[SCENARIO]",
        help="A scenario file. By default, the paper's BER experiment.",
        show_default=False,
    ),
]


def _print_version(asked: bool) -> None:
    if asked:
        stdout.print(f"dmrelay {version('dmrelay')}")
        raise typer.Exit


@app.callback()
def _root(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Directional modulation on a relay: solve, stream, and measure BER against angle."""


def complain(message: str) -> None:
    stderr.print(Text.assemble(("error: ", "bold red"), message))


class LogPrinter(logging.Handler):
    """Shows the library's warnings above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        stderr.print(Text.assemble(("warning: ", "bold yellow"), record.getMessage()))


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float, float], None]]:
    """Yield `report(done, total)`, which draws a bar when standard error is a terminal."""
    with Progress(console=stderr, transient=True, disable=not stderr.is_terminal) as progress:
        task = progress.add_task(description, total=None)
        yield lambda done, total: progress.update(task, completed=done, total=total)
