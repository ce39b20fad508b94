"""report.html: one file that holds a run's verdict, plots and settings."""

import base64
from collections.abc import Iterator, Mapping
from pathlib import Path

from dmrelay._experiment import agreement, point, verdict
from dmrelay._experiment.folder import write_counts
from dmrelay._experiment.run import Run
from dmrelay._files.atomic import write_atomically
from dmrelay._report import words
from dmrelay._report.figures import run_figures
from dmrelay._report.style import check_format, render, save_figure

_LONGEST_LIST = 16


def write_report(run: Run, *, plots: str | None = None) -> Path:
    """Write ber.csv, ber.png and report.html into the run's folder, and return the page's path.

    `plots` names a format, "pdf", "svg" or "png", in which every plot also goes to plots/.
    """
    import jinja2

    file_format = plots and check_format(plots, plots)
    if run.points:
        write_counts(run)
    figures = run_figures(run)
    images = {name: render(figure, "png") for name, figure in figures.items()}
    write_atomically(run.folder / "ber.png", images["ber"])
    for name, figure in figures.items() if file_format else ():
        save_figure(figure, run.folder / "plots" / f"{name}.{file_format}")

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    page = environment.get_template("report.html.jinja").render(
        run=run,
        name=run.folder.absolute().name,
        record=run.facts,
        images={name: base64.b64encode(image).decode() for name, image in images.items()},
        words=words,
        rules=vars(verdict) | vars(agreement) | vars(point),
        flatten=_flatten,
    )
    path = run.folder / "report.html"
    write_atomically(path, page)
    return path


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
