"""What all commands share: the application, exit codes, consoles and the progress bar."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.text import Text

from dmrelay._cli import EXIT_BAD_INPUT as EXIT_BAD_INPUT
from dmrelay._cli import EXIT_DISAGREES as EXIT_DISAGREES
from dmrelay._cli import EXIT_FAULT as EXIT_FAULT
from dmrelay._cli import EXIT_INTERRUPTED as EXIT_INTERRUPTED
from dmrelay._cli.catalogue import SUMMARY, VERSION_HELP

app = typer.Typer(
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


@app.callback(help=SUMMARY)
def _root(_version: Annotated[bool, typer.Option("--version", help=VERSION_HELP)] = False) -> None:
    """`main` answers --version itself. Typer knows it only to suggest it when it is misspelt."""


def complain(message: str) -> None:
    stderr.print(Text.assemble(("error: ", "bold red"), message))


class _LogPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        stderr.print(Text.assemble(("warning: ", "bold yellow"), record.getMessage()))


def show_warnings() -> None:
    """Print the library's warnings, above any progress bar."""
    logging.getLogger("dmrelay").addHandler(_LogPrinter(logging.WARNING))


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[float, float], None]]:
    """Yield `report(done, total)`, which draws a bar when standard error is a terminal."""
    if not stderr.is_terminal:
        yield lambda done, total: None
        return
    from rich.progress import Progress

    with Progress(console=stderr, transient=True) as progress:
        task = progress.add_task(description, total=None)
        yield lambda done, total: progress.update(task, completed=done, total=total)
