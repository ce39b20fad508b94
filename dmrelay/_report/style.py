"""The look that all plots share, and how they are saved."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from dmrelay._errors import InputError
from dmrelay._files.atomic import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart in print and for colour-blind readers.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9"),
)
INK = "#222222"
FORMATS = ("png", "pdf", "svg")


def new_figure(width_in: float = 8.0, height_in: float = 4.5) -> "Figure":
    """A figure that needs no display and touches no global state."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width_in, height_in), dpi=120, layout="constrained")


def literal(text: str) -> str:
    r"""A user's text as a label: dollars are not mathematics, and a legend does not hide it.

    >>> print(literal("a $b$"))
    a \$b\$
    """
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def render(figure: "Figure", file_format: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format)
    return buffer.getvalue()


def check_format(file_format: str, origin: object) -> str:
    if file_format.lower() not in FORMATS:
        raise InputError(f"{origin}: not a format for plots. Use {', '.join(FORMATS)}.")
    return file_format.lower()


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a PNG, PDF or SVG, as the name says."""
    write_atomically(path, render(figure, check_format(path.suffix[1:], path)))
