"""The original and every copy as pictures, side by side."""

import io
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dmrelay._report.style import new_figure
from dmrelay._workflows.send import text
from dmrelay._workflows.send.delivery import Delivery

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from PIL.Image import Image as Picture

_UNCOMPRESSED = ("BMP", "PPM")
_COMPRESSED = ("PNG", "JPEG", "GIF", "TIFF", "WEBP")  # none of these starts another program
_MOST_PIXELS = 25_000_000
_SIDE_PIXELS = 512
_COLUMNS, _PANEL_IN, _TITLE_IN = 4, 2.4, 0.5


@dataclass(frozen=True, eq=False)
class View:
    """How this file and its copies are shown."""

    draw: Callable[[bytes], "Picture"]
    caption: str
    overlaid: bool = False
    """Whether a damaged copy is shown as its errors, laid over the original."""


def view_of(content: bytes) -> View:
    from PIL import Image

    original = _opened(content)
    if original is None:
        side = min(math.isqrt(len(content)), _SIDE_PIXELS)
        return View(
            lambda copy: Image.frombytes("L", (side, side), copy[: side**2]),
            f"The first {side**2:,} bytes, row by row, each as a shade of grey.",
        )
    picture, header_bytes = original
    if header_bytes:

        def under_the_header(copy: bytes) -> "Picture":
            opened = _opened(content[:header_bytes] + copy[header_bytes:])
            return opened[0] if opened else Image.new("L", picture.size, 128)

        return View(under_the_header, "Each copy's own pixels, read with the original's header.")
    return View(
        lambda copy: picture if copy == content else _with_errors(picture, content, copy),
        "A compressed picture with wrong bits does not open. For such a copy, its pattern of wrong "
        "bits is laid over the original, at one bit a colour, to show how much is right.",
        overlaid=True,
    )


def side_by_side(delivery: Delivery, content: bytes, view: View) -> "Figure":
    attempts = (delivery.receiver, *delivery.guesses)
    panels = [("Original\n", view.draw(content))]
    for attempt in attempts:
        how = ", overlaid" if view.overlaid and attempt.errors else ""
        title = f"{attempt.name.capitalize()}\nwrong bits: {text.wrong_share(attempt)}{how}"
        panels.append((title, view.draw((delivery.folder / attempt.file).read_bytes())))
    columns, rows = min(len(panels), _COLUMNS), -(-len(panels) // _COLUMNS)
    width, height = panels[0][1].size
    row_in = _PANEL_IN * min(max(height / width, 0.25), 1.5) + _TITLE_IN
    height_in = rows * row_in + 0.1 + (0 if delivery.hashed else 0.3)
    figure = new_figure(_PANEL_IN * columns, height_in)
    figure.set_layout_engine("none")
    for number, (title, picture) in enumerate(panels):
        row, column = divmod(number, columns)
        left, bottom = (column + 0.02) / columns, ((rows - 1 - row) * row_in + 0.1) / height_in
        place = left, bottom, 0.96 / columns, (row_in - _TITLE_IN) / height_in
        axes = figure.add_axes(place, xticks=[], yticks=[])
        axes.imshow(np.asarray(picture.convert("RGB")))
        axes.set_title(title, fontsize=10)
    if not delivery.hashed:
        figure.suptitle("NOT SECRET: sent without the hash", color="#b00020", fontweight="bold")
    return figure


def _opened(content: bytes) -> "tuple[Picture, int] | None":
    """The picture, made small, and where its pixels start if they are stored as they are."""
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"):
            picture = Image.open(io.BytesIO(content), formats=_UNCOMPRESSED + _COMPRESSED)
            if picture.width * picture.height > _MOST_PIXELS:
                return None
            stored = picture.tile[0] if picture.format in _UNCOMPRESSED else None
            header_bytes = stored[2] if stored and stored[0] == "raw" else 0
            small = picture.convert("RGBA")
            small.thumbnail((_SIDE_PIXELS, _SIDE_PIXELS), Image.Resampling.BOX)
    except Exception:  # a damaged picture is still a file, and Pillow's errors are of every kind
        return None
    paper = Image.new("RGBA", small.size, "white")
    return Image.alpha_composite(paper, small).convert("RGB"), header_bytes


def _with_errors(picture: "Picture", content: bytes, copy: bytes) -> "Picture":
    from PIL import Image

    # No error is used twice, or the pattern would show a picture where nothing leaked.
    shrink = min(1.0, math.sqrt(8 * len(content) / (3 * picture.width * picture.height)))
    small = picture.resize([max(1, int(side * shrink)) for side in picture.size])
    bright = np.asarray(small) > 127
    used = min(-(-bright.size // 8), len(content))
    wrong = np.frombuffer(content[:used], np.uint8) ^ np.frombuffer(copy[:used], np.uint8)
    shown = np.unpackbits(np.packbits(bright)[:used] ^ wrong, count=bright.size)
    return Image.fromarray(shown.reshape(bright.shape) * np.uint8(255))
