"""Options that several commands share."""

from typing import Annotated

import typer

from dmrelay._design.design import SCHEMES
from dmrelay._report.style import Size

SchemeOption = Annotated[
    str,
    typer.Option(
        "--scheme",
        metavar="SCHEME",
        help=f"How to design the weights: {', '.join(SCHEMES)}, or your own file.py:function.",
    ),
]
SizeOption = Annotated[
    Size,
    typer.Option("--size", help="The plot's size. A column is 3.5 inches, with 8-point text."),
]
