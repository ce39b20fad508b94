"""The look that all plots share, and how they are saved."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, get_args

from dmrelay._errors import InputError
from dmrelay._files.atomic import write_atomically

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from dmrelay._scenario.scenario import Scenario

# Okabe and Ito's colours, which stay apart in print and for colour-blind readers.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9")
BLUE, VERMILION, GREEN, ORANGE, PURPLE = COLOURS[:5]
INK = "#222222"
SECTOR = "Eavesdropper"
GUARD_ZONE = "Guard zone"
FORMATS = ("png", "pdf", "svg")

Size = Literal["screen", "column"]
COLUMN_IN = 3.5
"""One of the two columns of an IEEE journal."""

_LONGEST_LABEL = 40
_MARKERS = "os^D<PX*>hp"  # "v" is kept for upper bounds
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)), (0, (4, 1, 1, 1, 1, 1)))
_IN_A_COLUMN: dict[Any, Any] = {
    **dict.fromkeys(["font.size", "axes.titlesize", "figure.titlesize"], 8),
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
    "legend.columnspacing": 1.0,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.3,
}
# Publishers refuse Matplotlib's default, the Type 3 font. 42 is TrueType.
_IN_A_FILE: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}


def new_figure(width_in: float = 8.0, height_in: float = 4.5) -> "Figure":
    """A figure that needs no display and touches no global state."""
    from matplotlib.figure import Figure

    dpi = 300 if width_in <= COLUMN_IN else 120
    return Figure(figsize=(width_in, height_in), dpi=dpi, layout="constrained")


def axes_or_new(axes: "Axes | None") -> "Axes":
    """The caller's axes, or new ones from pyplot, so that a notebook or `plt.show` shows them."""
    if axes is not None:
        return axes
    from matplotlib import pyplot

    return pyplot.figure(figsize=(7.0, 4.2), layout="compressed").add_subplot()


@contextmanager
def sized(
    size: Size, width_in: float = 8.0, height_in: float = 4.5, column_height_in: float = 3.0
) -> Iterator["Figure"]:
    """A figure to draw and save inside the block.

    For a column it is 3.5 inches wide, with 8-point text. Give text no size of its own.
    """
    import matplotlib

    if check_size(size) == "screen":
        yield new_figure(width_in, height_in)
        return
    with matplotlib.rc_context(_IN_A_COLUMN):
        yield new_figure(COLUMN_IN, column_height_in)


def curve(number: int) -> dict[str, Any]:
    """The look of a plot's curve, counted from 0. Marker and dashes tell it apart in grey."""
    return {
        "color": COLOURS[number % len(COLOURS)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "markerfacecolor": "none",
    }


def literal(text: str) -> str:
    r"""A user's text as a label: dollars are not mathematics, and a legend does not hide it.

    A control character, or one that Matplotlib's `font.family` cannot draw, becomes its escape.

    >>> print(literal("a $b$ é\x1b"))
    a \$b\$ é\x1b
    """
    text = "".join(char if _can_draw(char) else ascii(char)[1:-1] for char in text)
    if text.startswith("_"):
        text = " " + text
    return text.replace("$", r"\$")


def with_mathematics(text: str) -> str:
    r"""A label that its author wrote for the plot. Valid mathematics between dollars is typeset.

    >>> print(with_mathematics(r"$\rho$"), with_mathematics("$a_$"))
    $\rho$ \$a_\$
    """
    from matplotlib.mathtext import MathTextParser

    if "$" in text and all(map(_can_draw, text)) and not text.startswith("_"):
        with suppress(ValueError, RecursionError):
            MathTextParser("path").parse(text)
            return text
    return literal(text)


def _can_draw(char: str) -> bool:
    if char.isascii() or not char.isprintable():
        return char.isprintable()
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties, findfont, get_font

    files = (findfont(FontProperties(family=[family])) for family in rcParams["font.family"])
    return any(get_font(file).get_char_index(ord(char)) for file in files)


def short(value: object) -> str:
    """`literal`, with its middle left out if it is too long for a label."""
    text = str(value)
    kept = _LONGEST_LABEL // 2
    label = literal(text[: _LONGEST_LABEL + 5])
    while len(label) > _LONGEST_LABEL + 4:  # escapes are longer than their characters
        label = literal(f"{text[:kept]}...{text[-kept:]}")
        kept -= 1
    return label


def add_legend(axes: "Axes", *, below: bool = False, **options: Any) -> None:
    """A legend that hides no data: beside the axes, or below them where the figure is narrow."""
    from matplotlib.transforms import blended_transform_factory, offset_copy

    figure = axes.figure
    spec = axes.get_subplotspec()
    share = len(spec.colspan) / spec.get_gridspec().ncols if spec else 1
    narrow = figure.bbox.width / figure.dpi * share < 1.5 * COLUMN_IN
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1)}
    if narrow or below:
        drop_points = 3.7 * axes.xaxis.label.get_fontproperties().get_size_in_points()
        under = offset_copy(axes.transAxes, figure.figure, y=-drop_points, units="points")
        centre = figure.transSubfigure if narrow and share == 1 else axes.transAxes
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 2 if narrow else 3}
        place |= {"bbox_transform": blended_transform_factory(centre, under)}
    axes.legend(frameon=False, borderaxespad=0, **place | options)


def shade_sectors(
    axes: "Axes",
    scenario: "Scenario",
    shown_deg: Callable[[float], float],
    scale: Callable[[float], float] = float,
) -> None:
    """The eavesdroppers' sectors and the guard zone, on an axis of angles that `scale` converts."""
    bands = [(e.angle_deg, e.max_error_deg, VERMILION, SECTOR) for e in scenario.eavesdroppers]
    guard = scenario.guard
    if guard and guard.half_width_deg:
        bands.append((scenario.receiver.angle_deg, guard.half_width_deg, GREEN, GUARD_ZONE))
    named = set()
    for centre_deg, half_deg, colour, label in bands:
        edges = (scale(shown_deg(centre_deg) + side * half_deg) for side in (-1, 1))
        band = axes.axvspan(*edges, color=colour, alpha=0.13 if half_deg else 0.4)
        if label not in named:
            band.set_label(label)
            named.add(label)


def render(figure: "Figure", file_format: str) -> bytes:
    import matplotlib

    buffer = io.BytesIO()
    options: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if file_format == "png" else {}
    with matplotlib.rc_context(_IN_A_FILE):
        figure.savefig(buffer, format=file_format, **options)
    return buffer.getvalue()


def check_format(file_format: str, origin: object) -> str:
    if file_format.lower() not in FORMATS:
        raise InputError(f"{origin}: not a format for plots. Use {', '.join(FORMATS)}.")
    return file_format.lower()


def check_size(size: str) -> str:
    if size not in get_args(Size):
        raise InputError(f"size {size!r}: unknown. Use {' or '.join(get_args(Size))}.")
    return size


def save_figure(figure: "Figure", path: Path) -> None:
    """Write a PNG, PDF or SVG, as the name says."""
    write_atomically(path, render(figure, check_format(path.suffix[1:], path)))
