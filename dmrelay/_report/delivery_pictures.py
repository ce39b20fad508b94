"""The original and every copy as pictures, side by side."""

import io
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from PIL import Image, ImageDraw, ImageFont, ImageOps

_UNCOMPRESSED = ("BMP", "PPM")
_COMPRESSED = ("PNG", "JPEG", "GIF", "TIFF", "WEBP")  # none of these starts another program
_MAX_PIXELS = 25_000_000
_SIDE_PIXELS = 512
_MOST_COLUMNS = 4
_PANEL_PIXELS = 288
_GAP_PIXELS = 8
_TITLE_PIXELS = 56
_ALARM_PIXELS = 32


@dataclass(frozen=True, eq=False)
class View:
    """How this file and its copies are shown."""

    draw: Callable[[bytes], Image.Image]
    caption: str
    overlaid: bool = False
    """Whether a damaged copy is shown as its errors, laid over the original."""


def view_of(content: bytes) -> View:
    original = _opened(content)
    if original is None:
        side = min(math.isqrt(len(content)), _SIDE_PIXELS)
        return View(
            lambda copy: Image.frombytes("L", (side, side), copy[: side**2]),
            f"The first {side**2:,} bytes, row by row, each as a shade of grey.",
        )
    picture, header_bytes = original
    if header_bytes:

        def under_the_header(copy: bytes) -> Image.Image:
            opened = _opened(content[:header_bytes] + copy[header_bytes:])
            return opened[0] if opened else Image.new("L", picture.size, 128)

        return View(under_the_header, "Each copy's own pixels, read with the original's header.")
    return View(
        lambda copy: picture if copy == content else _with_errors(picture, content, copy),
        "A compressed picture with wrong bits does not open. For such a copy, its pattern of wrong "
        "bits is laid over the original, at one bit a colour, to show how much is right.",
        overlaid=True,
    )


def side_by_side(panels: Sequence[tuple[str, Image.Image]], alarm: str) -> bytes:
    """A PNG of titled pictures. Matplotlib would take longer to load than the file to decode."""
    _, original = panels[0]
    width = _PANEL_PIXELS - 2 * _GAP_PIXELS
    height = int(width * np.clip(original.height / original.width, 0.25, 1.5))
    row_pixels = _TITLE_PIXELS + height + _GAP_PIXELS
    top = _ALARM_PIXELS if alarm else 0
    rows = math.ceil(len(panels) / _MOST_COLUMNS)
    columns = math.ceil(len(panels) / rows)
    sheet = Image.new("RGB", (columns * _PANEL_PIXELS, top + rows * row_pixels), "white")
    write = partial(ImageDraw.Draw(sheet).text, font=ImageFont.load_default(17), anchor="ma")
    write((sheet.width / 2, _GAP_PIXELS), alarm, "#b00020")
    for number, (title, picture) in enumerate(panels):
        row, column = divmod(number, columns)
        x = column * _PANEL_PIXELS + _PANEL_PIXELS // 2
        y = top + row * row_pixels
        write((x, y + _GAP_PIXELS), title, "black", align="center")
        scale = min(width / picture.width, height / picture.height)
        framed = ImageOps.expand(_scaled(picture, scale).convert("RGB"), 1, "grey")
        sheet.paste(framed, (x - framed.width // 2, y + _TITLE_PIXELS))
    png = io.BytesIO()
    sheet.save(png, "PNG", compress_level=3)
    return png.getvalue()


def _scaled(picture: Image.Image, scale: float) -> Image.Image:
    size = [max(1, int(side * scale)) for side in picture.size]
    return picture.resize(size, Image.Resampling.BOX)


def _opened(content: bytes) -> tuple[Image.Image, int] | None:
    """The picture, made small, and where its pixels start if they are stored as they are."""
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


def _with_errors(picture: Image.Image, content: bytes, copy: bytes) -> Image.Image:
    # No error is used twice, or the pattern would show a picture where nothing leaked.
    shrink = min(1.0, math.sqrt(8 * len(content) / (3 * picture.width * picture.height)))
    bright = np.asarray(_scaled(picture, shrink)) > 127
    used = min(math.ceil(bright.size / 8), len(content))
    wrong = np.frombuffer(content[:used], np.uint8) ^ np.frombuffer(copy[:used], np.uint8)
    shown = np.unpackbits(np.packbits(bright)[:used] ^ wrong, count=bright.size)
    return Image.fromarray(shown.reshape(bright.shape) * np.uint8(255))
