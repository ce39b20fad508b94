"""The original and every copy as pictures, side by side."""

import io
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from dmrelay._workflows.send import text
from dmrelay._workflows.send.delivery import Delivery

if TYPE_CHECKING:
    from PIL.Image import Image as Picture

_UNCOMPRESSED = ("BMP", "PPM")
_COMPRESSED = ("PNG", "JPEG", "GIF", "TIFF", "WEBP")  # none of these starts another program
_MAX_PIXELS = 25_000_000
_SIDE_PIXELS = 512
_COLUMNS, _PANEL_PIXELS, _GAP_PIXELS, _TITLE_PIXELS, _ALARM_PIXELS = 4, 288, 8, 56, 32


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


def side_by_side(delivery: Delivery, content: bytes, view: View) -> bytes:
    """A PNG. Pillow draws it, since Matplotlib takes longer to load than the file to decode."""
    from PIL import Image, ImageDraw, ImageFont, ImageOps

    panels = [("Original\n", view.draw(content))]
    for attempt in (delivery.receiver, *delivery.guesses):
        how = ", overlaid" if view.overlaid and attempt.errors else ""
        title = f"{attempt.name.capitalize()}\nwrong bits: {text.wrong_share(attempt)}{how}"
        panels.append((title, view.draw((delivery.folder / attempt.file).read_bytes())))
    shape = min(max(panels[0][1].height / panels[0][1].width, 0.25), 1.5)
    size = _PANEL_PIXELS - 2 * _GAP_PIXELS, int(shape * (_PANEL_PIXELS - 2 * _GAP_PIXELS))
    columns, rows = min(len(panels), _COLUMNS), -(-len(panels) // _COLUMNS)
    row_pixels, top = _TITLE_PIXELS + size[1] + _GAP_PIXELS, 0 if delivery.hashed else _ALARM_PIXELS
    sheet = Image.new("RGB", (columns * _PANEL_PIXELS, top + rows * row_pixels), "white")
    write = partial(ImageDraw.Draw(sheet).text, font=ImageFont.load_default(17), anchor="ma")
    if not delivery.hashed:
        write((sheet.width / 2, _GAP_PIXELS), "NOT SECRET: sent without the hash", "#b00020")
    for number, (title, picture) in enumerate(panels):
        x, y = number % columns * _PANEL_PIXELS, top + number // columns * row_pixels
        write((x + _PANEL_PIXELS / 2, y + _GAP_PIXELS), title, "black", align="center")
        scale = min(size[0] / picture.width, size[1] / picture.height)
        fitted = picture.resize(
            [max(1, round(side * scale)) for side in picture.size], Image.Resampling.BOX
        )
        framed = ImageOps.expand(fitted.convert("RGB"), 1, "grey")
        sheet.paste(framed, (x + (_PANEL_PIXELS - framed.width) // 2, y + _TITLE_PIXELS))
    png = io.BytesIO()
    sheet.save(png, "PNG", compress_level=3)
    return png.getvalue()


def _opened(content: bytes) -> "tuple[Picture, int] | None":
    """The picture, made small, and where its pixels start if they are stored as they are."""
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"):
            picture = Image.open(io.BytesIO(content), formats=_UNCOMPRESSED + _COMPRESSED)
            if picture.width * picture.height > _MAX_PIXELS:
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
