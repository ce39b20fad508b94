"""A file of known bits."""

import re
from pathlib import Path

import numpy as np

from dmrelay._errors import InputError
from dmrelay._files.text import decode, read_bytes
from dmrelay._units import Bits

_LIMIT_BYTES = 64 << 20
_SEPARATORS = re.compile(r"""[\s,;|_"'()\[\]{}]+""")
_ZERO_FRACTION = re.compile(r"(?<![\d.])([01])\.0*(?:e[-+]?0+)?(?![\w.])", re.I)  # 1.00e+00
_TITLE = re.compile(r"[^\W\d_]{2}")


def read_bits(path: Path) -> Bits:
    """Read 0s and 1s as text, below any title, or as one byte each as GNU Radio saves them."""
    content = read_bytes(path, _LIMIT_BYTES)
    if content and not content.translate(None, b"\0\1"):
        return np.frombuffer(content, np.uint8)
    runs: list[str] = []
    for number, line in enumerate(decode(content, path).split("\n"), 1):
        line = line.partition("#")[0]
        run = _SEPARATORS.sub("", _ZERO_FRACTION.sub(r"\1", line))
        if not run.strip("01"):
            runs += [run] if run else []
        elif runs or not _TITLE.search(line) or re.search("[01]{16}", run):
            raise InputError(
                f"{path}: line {number}: {run.lstrip('01')[0]!r} is not a bit. "
                "Give only 0 and 1, and start a comment with #."
            )
    if not runs:
        raise InputError(f"{path}: holds no bits. Give the bits that were sent, as 0 and 1.")
    return np.frombuffer("".join(runs).encode(), np.uint8) - np.uint8(ord("0"))
