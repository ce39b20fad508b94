"""report.html: one file that holds a run's secrecy, verdict, plots and settings."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from dmrelay._files.atomic import write_atomically
from dmrelay._report import html, secrecy, text, verdict
from dmrelay._report.figures import render_figure, render_figures
from dmrelay._report.style import Size, check_format, check_size
from dmrelay._results.agreement import FALSE_ALARM, RADIO_NULL_DB
from dmrelay._results.folder import write_counts
from dmrelay._results.run import Run

_LONGEST_LIST = 16


def write_report(run: Run, *, plots: str | None = None, size: Size = "screen") -> Path:
    """Write the tables, ber.png and report.html into the run's folder.

    Args:
        run: The run to report, finished or not.
        plots: "pdf", "svg" or "png", to write every plot to plots/ in that format as well.
        size: The size of those plots: "screen", or "column" for a paper.

    Returns:
        The page's path.

    >>> settings = dmrelay.SweepSettings(angles_deg="90", bits=1000)
    >>> dmrelay.write_report(dmrelay.sweep(dmrelay.load_scenario(), settings, out="run")).name
    'report.html'
    """
    file_format = plots and check_format(plots, plots)
    check_size(size)
    write_counts(run)
    images = render_figures(run)
    write_atomically(run.folder / "ber.png", images["ber"])
    if file_format:
        for name, content in render_figures(run, file_format, size).items():
            write_atomically(run.folder / "plots" / f"{name}.{file_format}", content)

    # A file that was sent has its own report in the same folder.
    path = run.folder / ("sweep.html" if (run.folder / "send.json").exists() else "report.html")
    write_atomically(path, _render("report.html.jinja", run, images))
    return path


def notebook_view(run: Run) -> str:
    """The top of the report, and the BER."""
    return _render("summary.html.jinja", run, {"ber": render_figure(run, "ber")})


def _render(template: str, run: Run, images: Mapping[str, bytes]) -> str:
    return html.render(
        template,
        run=run,
        images=images,
        text=text,
        secrecy=secrecy,
        verdict=verdict,
        false_alarm=FALSE_ALARM,
        null_db=RADIO_NULL_DB,
        flatten=_flatten,
    )


def _flatten(value: object, key: str = "") -> Iterator[tuple[str, str]]:
    """Nested JSON as rows of dotted key and text."""
    if isinstance(value, list) and any(isinstance(item, Mapping | list) for item in value):
        value = dict(enumerate(value, start=1))
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _flatten(item, f"{key}.{name}" if key else str(name))
    elif not isinstance(value, list):
        if value is not None:
            yield key, _text(value)
    elif len(value) > _LONGEST_LIST:
        first, second, *_, last = map(_text, value)
        yield key, f"{first}, {second}, ... {last} ({len(value)} values)"
    elif value:
        yield key, ", ".join(map(_text, value))


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 1e5 < abs(value) < 1e15 else f"{value:.5g}"
    return str(value).lower() if isinstance(value, bool) else str(value)
