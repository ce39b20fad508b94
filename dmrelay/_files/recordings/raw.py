"""Interleaved little-endian I and Q, whose type a file's ending names."""

import logging
from pathlib import Path

import numpy as np

from dmrelay._errors import InputError, argument
from dmrelay._files.faults import ContentError
from dmrelay._units import Samples

_log = logging.getLogger(__name__)

# The names of SigMF, SoapySDR, UHD, GNU Radio, PortaPack and Universal Radio Hacker.
_FORMATS = {
    "<f4": "cf32 fc32 cfile complex",
    "<f8": "cf64 fc64",
    "<i4": "ci32 cs32 sc32",
    "<i2": "ci16 cs16 sc16 c16 complex32s",
    "<u2": "cu16 complex32u",
    "i1": "ci8 cs8 sc8 c8 complex16s",
    "u1": "cu8 complex16u",
}
PARTS = {name: part for part, names in _FORMATS.items() for name in names.split()}
"""The type of I, and of Q, by the format's name."""
_USUAL = "cf32, cf64, ci16, ci8 or cu8"
_FEWEST_TO_JUDGE = 100
_MOST_SAMPLES = 1 << 27


def named_part(raw_format: str) -> str:
    name = raw_format.lower().removeprefix(".").removesuffix("_le")
    if name not in PARTS:
        raise InputError(f"{_option()} {raw_format}: unknown. Give {_USUAL}.")
    return PARTS[name]


def _option() -> str:
    return argument("raw_format", "--format")


def check_count(samples: int) -> None:
    if samples > _MOST_SAMPLES:
        raise ContentError(
            f"holds {samples} samples, more than the limit of {_MOST_SAMPLES}. Cut it shorter."
        )


def default_part(path: Path, content: bytes) -> str:
    """GNU Radio's File Sink and Gqrx write cf32 under any name. Absurd floats are refused."""
    sizes = np.abs(np.frombuffer(content, "<f4", len(content) // 4)[: 1 << 20])
    sizes = sizes[sizes != 0]
    if len(sizes) < _FEWEST_TO_JUDGE or np.mean((sizes > 1e-12) & (sizes < 1e6)) < 0.99:
        raise ContentError(
            f"unknown format. Give a SigMF, WAV, MATLAB or NumPy file, or for raw "
            f"interleaved I and Q say their type with {_option()}: {_USUAL}."
        )
    _log.warning(
        "%s: its name gives no type, so it is read as cf32. %s says otherwise.", path, _option()
    )
    return "<f4"


def unpack(path: Path, content: bytes, part: str, channels: int = 1) -> Samples:
    """The samples, a column for each channel. The receiver removes an unsigned type's offset."""
    count, rest = divmod(len(content), 2 * channels * np.dtype(part).itemsize)
    check_count(count)
    if rest:
        _log.warning("%s: ignored %d bytes of an unfinished last sample.", path, rest)
    with np.errstate(over="ignore", invalid="ignore"):  # the caller refuses what is not finite
        parts = np.frombuffer(content, part, 2 * channels * count).astype(np.float32)
    return parts.view(np.complex64).reshape(count, channels)


def check_aligned(content: bytes, part: str) -> None:
    """After a header of odd length, 16-bit samples look like loud noise that can still lock."""
    count = min(len(content) // 2 - 1, 1 << 20)
    if part != "<i2" or count < _FEWEST_TO_JUDGE:
        return
    given, shifted = (np.frombuffer(content, part, count, start) for start in (0, 1))
    sizes = [np.quantile(np.abs(values.astype(float)), 0.9) for values in (given, shifted)]
    # An 8-bit converter's samples in the high byte are smaller when shifted, too.
    if sizes[1] < sizes[0] / 4 and np.ptp(given & 0xFF):
        raise ContentError(
            "its samples seem to be one byte askew, or big-endian. Cut off any header, "
            "or describe the file in SigMF."
        )
