"""The message: a small picture, sent round and round with one byte a pixel and no code."""

import io
import math
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from dmrelay._errors import InputError
from dmrelay._files import limits
from dmrelay._files.text import read_bytes
from dmrelay._phy.randomness import Keystream
from dmrelay._units import Bits

SIZE = (120, 80)
DEFAULT_PICTURE = Path(__file__).with_name("static") / "picture.png"

_FORMATS = ("PNG", "JPEG", "GIF", "BMP", "TIFF", "WEBP", "PPM")  # none starts another program
_MOST_PIXELS = 64_000_000
_WORKING_SIZE = (1500, 1500)  # which leaves over a hundred pixels for each that is sent
# Three bits of red, three of green and two of blue, so that a wrong bit changes one of them.
_PALETTE = bytes(
    level
    for byte in range(256)
    for level in ((byte >> 5) * 255 // 7, (byte >> 2 & 7) * 255 // 7, (byte & 3) * 85)
)


class PictureStream:
    """Hands out the picture's bits frame by frame, and keeps each probe's copy of it.

    A new scrambling sequence makes every frame's bits fresh. It is no secret: all probes get it.
    """

    def __init__(self, path: Path) -> None:
        self._bits = np.unpackbits(np.asarray(_load(path)))
        self._copies: dict[str, Bits] = defaultdict(lambda: np.zeros_like(self._bits))
        self._indices = np.array([-1])  # of the bits in the last frame

    def next_frame(self, count: int) -> Bits:
        self._indices = (self._indices[-1] + 1 + np.arange(count)) % len(self._bits)
        self._scrambler = Keystream.secret().bits(count)
        return np.asarray(self._bits[self._indices] ^ self._scrambler)

    def deliver(self, probe: str, decided: Bits) -> None:
        """Write a probe's decisions on the last frame into its copy."""
        self._copies[probe][self._indices] = decided ^ self._scrambler

    def forget_eavesdroppers(self) -> None:
        """Their numbers pass from one to another, and their copies must not."""
        for probe in list(self._copies):
            if probe.startswith("eavesdropper"):
                del self._copies[probe]

    def copy_of(self, probe: str) -> Image.Image:
        return _paletted(np.packbits(self._copies[probe]).tobytes())


def _paletted(pixels: bytes) -> Image.Image:
    picture = Image.frombytes("P", SIZE, pixels)
    picture.putpalette(_PALETTE)
    return picture


def _load(path: Path) -> Image.Image:
    content = read_bytes(path, limits.DOCUMENT_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):
            original = Image.open(io.BytesIO(content), formats=_FORMATS)
            if original.width * original.height > _MOST_PIXELS:
                raise Image.DecompressionBombError
            # Each later step copies the picture, so it is thinned out first.
            original.thumbnail(_WORKING_SIZE, Image.Resampling.NEAREST, reducing_gap=1)
            upright = ImageOps.exif_transpose(original)
            if upright.mode.startswith("I"):  # 16 bits of grey, which `convert` would clip
                upright = Image.fromarray((np.asarray(upright) >> 8).astype(np.uint8))
            small = ImageOps.pad(upright.convert("RGBA"), SIZE, Image.Resampling.LANCZOS)
    except Image.DecompressionBombError:
        raise InputError(f"{path}: has more than {_MOST_PIXELS:,} pixels. Shrink it.") from None
    except Exception:  # Pillow's errors for a damaged file are of every kind
        formats = ", ".join(_FORMATS)
        raise InputError(
            f"{path}: is damaged, or is not a picture. Give one of {formats}."
        ) from None
    flat = Image.alpha_composite(Image.new("RGBA", SIZE, "white"), small).convert("RGB")
    return flat.quantize(palette=_paletted(bytes(math.prod(SIZE))))
