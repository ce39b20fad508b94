"""report.html: one file that holds a run's secrecy, verdict, plots and settings."""

import base64
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from dmrelay._files.atomic import write_atomically
from dmrelay._report import adaptation, assumptions, secrecy, text
from dmrelay._report.figures import render_figure, render_figures
from dmrelay._report.style import Size, check_format, check_size
from dmrelay._results.agreement import RADIO_NULL_DB
from dmrelay._results.folder import write_counts
from dmrelay._results.point import SINR_CEILING_DB
from dmrelay._results.run import Run
from dmrelay._results.verdict import FALSE_ALARM

_LONGEST_LIST = 16


def write_report(run: Run, *, plots: str | None = None, size: Size = "screen") -> Path:
    """Write the tables, ber.png and report.html into the run's folder; return the page's path.

    Args:
        run: The run to report, finished or not.
        plots: "pdf", "svg" or "png", to write every plot to plots/ in that format as well.
        size: The size of those plots: "screen", or "column" for a paper.

    >>> settings = dmrelay.SweepSettings(angles_deg="90", bits=1000)
    >>> dmrelay.write_report(dmrelay.sweep(dmrelay.load_scenario(), settings, out="run")).name
    'report.html'
    """
    file_format = plots and check_format(plots, plots)
    check_size(size)
    write_counts(run)
    images = render_figures(run)
    write_atomically(run.folder / "ber.png", images["ber"])
    for name, content in render_figures(run, file_format, size).items() if file_format else ():
        write_atomically(run.folder / "plots" / f"{name}.{file_format}", content)

    # A file that was sent has its own report in the same folder.
    path = run.folder / ("sweep.html" if (run.folder / "send.json").exists() else "report.html")
    write_atomically(path, _render("report.html.jinja", run, images))
    return path


def notebook_view(run: Run) -> str:
    """The top of the report, and the BER."""
    return _render("summary.html.jinja", run, {"ber": render_figure(run, "ber")})


def _render(template: str, run: Run, images: Mapping[str, bytes]) -> str:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    rules: dict[str, Any] = {
        "false_alarm": FALSE_ALARM,
        "ceiling_db": SINR_CEILING_DB,
        "null_db": RADIO_NULL_DB,
    }
    return environment.get_template(template).render(
        run=run,
        name=run.folder.absolute().name,
        record=run.facts,
        images={name: base64.b64encode(image).decode() for name, image in images.items()},
        text=text,
        secrecy=secrecy,
        assumptions=assumptions,
        adaptation=adaptation,
        rules=rules,
        flatten=_flatten,
    )


def _flatten(value: object, key: str = "") -> Iterator[tuple[str, str]]:
    """Nested JSON as rows of dotted key and text."""
    if isinstance(value, list) and any(isinstance(item, Mapping | list) for item in value):
        value = dict(enumerate(value, start=1))
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _flatten(item, f"{key}.{name}" if key else str(name))
    elif isinstance(value, list) and len(value) > _LONGEST_LIST:
        yield (
            key,
            f"{_text(value[0])}, {_text(value[1])}, ... {_text(value[-1])} ({len(value)} values)",
        )
    elif value is not None and value != []:
        yield key, ", ".join(map(_text, value)) if isinstance(value, list) else _text(value)


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 < abs(value) < 1e15 else f"{value:.5g}"
    return str(value).lower() if isinstance(value, bool) else str(value)
