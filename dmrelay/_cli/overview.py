"""The first page of help. It looks like Typer's pages, whose imports take twice as long."""

from rich.console import Console
from rich.padding import Padding
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from dmrelay._cli.catalogue import PANELS, SUMMARY, VERSION_HELP

_OPTIONS = {"--version": VERSION_HELP, "-h, --help": "Show this page, or a command's own."}


def print_overview() -> None:
    panels = PANELS | {"Options": _OPTIONS}
    name_width = max(len(name) for rows in panels.values() for name in rows)

    console = Console(markup=False, emoji=False, highlight=False)
    usage = Text.assemble(
        ("Usage: ", "yellow"), "dmrelay [OPTIONS] COMMAND [ARGS]...", style="bold"
    )
    console.print(Padding(usage, 1), Padding(SUMMARY, (0, 1, 1, 1)))
    for title, rows in panels.items():
        table = Table.grid(padding=(0, 2))
        table.add_column(style="bold cyan", min_width=name_width, no_wrap=True)
        for row in rows.items():
            table.add_row(*row)
        console.print(Panel(table, title=title, title_align="left", border_style="dim"))
