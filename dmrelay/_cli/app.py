"""What all commands share: the application, exit codes, consoles and the progress bar."""

import logging
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console, ConsoleOptions, RenderableType
from rich.segment import Segment
from rich.text import Text

from dmrelay._cli import EXIT_DISAGREES as EXIT_DISAGREES
from dmrelay._cli import EXIT_FAULT as EXIT_FAULT
from dmrelay._cli.catalogue import SUMMARY, VERSION_HELP

app = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)

# Control characters, and those that reverse the direction of writing, could fake a line.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class _PlainConsole(Console):
    """A user's text stays text: brackets are not markup, and control characters are spelt out."""

    def __init__(self, *, stderr: bool = False) -> None:
        super().__init__(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=stderr)

    def render(
        self, renderable: RenderableType, options: ConsoleOptions | None = None
    ) -> Iterator[Segment]:
        for segment in super().render(renderable, options):
            spelt = _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], segment.text)
            yield segment if segment.control else segment._replace(text=spelt)


stdout = _PlainConsole()
stderr = _PlainConsole(stderr=True)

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


def print_parameters(flowgraphs: Mapping[str, Mapping[str, object]]) -> None:
    """What to set in each flowgraph, by its file's name."""
    for flowgraph, values in flowgraphs.items():
        stdout.print(f"  {flowgraph}", style="bold")
        for name, value in values.items():
            stdout.print(f"    {name:<21}{value}")


class _LogPrinter(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        stderr.print(Text.assemble(("warning: ", "bold yellow"), record.getMessage()))


@contextmanager
def showing_warnings() -> Iterator[None]:
    """Print the library's warnings, above any progress bar."""
    log = logging.getLogger("dmrelay")
    printer = _LogPrinter(logging.WARNING)
    log.addHandler(printer)
    try:
        yield
    finally:
        log.removeHandler(printer)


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
