"""The commands that exist, read from their source: importing them all takes most of a second."""

import ast
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from dmrelay._cli import commands

SUMMARY = "Directional modulation on a relay: solve, stream, and measure BER against angle."
VERSION_HELP = "Print the version."
_PANELS = ("Measure", "Design", "Radios", "Streams")
_FIRST_IN_PANEL = ("sweep", "solve")


class Command(NamedTuple):
    name: str
    module: str
    panel: str
    summary: str


def find_commands() -> list[Command]:
    """Every command, in the order of the help page."""
    files = sorted(Path(commands.__file__).parent.glob("[a-z]*.py"))
    found = [command for file in files for command in _commands_in(file)]
    return sorted(found, key=lambda c: (_PANELS.index(c.panel), c.name not in _FIRST_IN_PANEL))


def _commands_in(file: Path) -> Iterator[Command]:
    for node in ast.parse(file.read_bytes()).body:
        match node:
            case ast.FunctionDef(
                decorator_list=[ast.Call(func=ast.Attribute(attr="command")) as decorator]
            ):
                settings = {keyword.arg: keyword.value for keyword in decorator.keywords}
                name = ast.literal_eval(decorator.args[0]) if decorator.args else node.name
                first_paragraph = (ast.get_docstring(node) or "").split("\n\n")[0]
                yield Command(
                    name=name,
                    module=f"{commands.__name__}.{file.stem}",
                    panel=ast.literal_eval(settings["rich_help_panel"]),
                    summary=" ".join(first_paragraph.split()),
                )
