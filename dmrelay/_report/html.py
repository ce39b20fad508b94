"""Pages that stand alone, in the style that all reports share."""

import base64
from collections.abc import Sequence
from typing import NamedTuple


class TextTable(NamedTuple):
    """A table for a page or the terminal. Each row starts with its name, under the title."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]


def render(template: str, **values: object) -> str:
    """A template of this package, filled in. A user's text stays text."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    return environment.get_template(template).render(values)
