"""One channel of complex samples, from a file as any tool writes it."""

import codecs
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmrelay._errors import InputError, argument
from dmrelay._files import limits
from dmrelay._files.matrices import (
    SUFFIXES,
    Matrices,
    choose_variable,
    read_matrices,
    split_variable,
)
from dmrelay._files.numbers import parse_numbers
from dmrelay._files.recordings import raw
from dmrelay._files.recordings.meta_sink import read_meta_sink
from dmrelay._files.recordings.sigmf_file import read_sigmf
from dmrelay._files.recordings.wav import read_wav
from dmrelay._files.text import read_bytes, read_text
from dmrelay._units import Samples

_FEWEST_SAMPLES = 96  # a shorter variable is a constellation or a channel
_RATE_NAMES = ("fs", "samplerate", "samprate", "sampleratehz")
_COUNTS_SAMPLES = re.compile(r"(?i)time|index|t(?![a-z])|(n|k|no|samples?)\W*$")
_TEXT = re.compile(rb"[ -~\t]*+[\r\n][ -~\t\r\n]*")
_TEXT_MARKS = (codecs.BOM_UTF8, b"\xff\xfe", b"\xfe\xff")

_Content = tuple[NDArray[Any], float | None]
"""The samples, and their rate if the file gives it."""


@dataclass(frozen=True, eq=False)
class Recording:
    name: str
    samples: Samples
    sample_rate_hz: float | None = None


def read_recording(path: Path, channel: int, raw_format: str | None = None) -> Recording:
    """Read by the file's first bytes and its ending, or as raw samples of `raw_format`."""
    path, variable = split_variable(path)
    ending = path.suffix.lower()
    is_raw = raw_format or ending[1:] in raw.PARTS
    start, size_bytes = _start_of(path)
    if start.startswith(b"BasebandVer"):
        raise InputError(
            f"{path}: MATLAB's baseband file, whose layout is not published. Convert it there: "
            f"r = comm.BasebandFileReader('{path.name}', 'SamplesPerFrame', inf); rx = r(); "
            "Fs = r.SampleRate; save('take.mat', 'rx', 'Fs', '-v7')"
        )
    if not raw_format and ending in SUFFIXES:
        values, rate_hz = _read_variable(path, variable)
    elif start[8:12] == b"WAVE" or (not raw_format and ending in (".wav", ".wave", ".rf64")):
        values, rate_hz = read_wav(path, read_bytes(path, limits.RECORDING_BYTES))
    elif not is_raw and (".sigmf" in path.name.lower() or Path(f"{path}.sigmf-meta").is_file()):
        values, rate_hz = read_sigmf(path)
    elif _is_text(start) or (not is_raw and ending in (".csv", ".tsv")):
        values, rate_hz = _read_text(path)
    else:
        part = raw.named_part(raw_format or ending) if is_raw else None
        values, rate_hz = _read_raw(path, size_bytes, part)
    return recording_of(values, channel, str(path), rate_hz)


def recording_of(
    values: NDArray[Any], channel: int, name: str = "the recording", rate_hz: float | None = None
) -> Recording:
    """Time is the longer axis. The other holds the channels, or I and Q if the values are real."""
    if not values.size:
        raise InputError(f"{name}: holds no samples. Record it again.")
    table = np.atleast_2d(np.squeeze(values))
    table = max(table, table.T, key=len)
    width = 1 if table.dtype.kind == "c" else 2
    if table.ndim != 2 or table.dtype.kind not in "iufc" or table.shape[1] % width:
        raise InputError(
            f"{name}: holds {values.dtype} of shape {values.shape}, not I and Q. Give complex "
            "samples, or I and Q as two columns or as the two channels of a WAV file."
        )
    raw.check_count(name, len(table))
    channels = table.shape[1] // width
    if not 0 <= channel < channels:
        raise InputError(
            f"{name}: has no channel {channel}. Give {argument('channel')} 0 to {channels - 1}."
        )
    with np.errstate(over="ignore"):
        columns = table[:, width * channel :][:, :width]
        parts = np.ascontiguousarray(columns, np.complex64 if width == 1 else np.float32)
    samples = parts.view(np.complex64).ravel()
    if not np.isfinite(samples).all():
        raise InputError(f"{name}: holds NaN or infinity. Are its samples of another type?")
    return Recording(name, samples, rate_hz if rate_hz and 0 < rate_hz < np.inf else None)


def _start_of(path: Path) -> tuple[bytes, int]:
    """A regular file's first bytes and its size. A pipe can be read only once."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(4096), path.stat().st_size
    return b"", 0


def _is_text(start: bytes) -> bool:
    if start.startswith(_TEXT_MARKS):
        start = start[3:].replace(b"\0", b"")
    return bool(
        _TEXT.fullmatch(start[1024:] if len(start) > 2048 else start)
    )  # a title may be any text


def _read_raw(path: Path, size_bytes: int, part: str | None) -> _Content:
    raw.check_count(path, size_bytes // (2 * np.dtype(part or "<f8").itemsize))
    content = read_bytes(path, limits.RECORDING_BYTES)
    sink = read_meta_sink(path, content)
    if sink:
        return sink
    part = part or raw.default_part(path, content)
    raw.check_aligned(path, content, part)
    return raw.unpack(path, content, part), None


def _read_variable(path: Path, variable: str | None) -> _Content:
    def may_be_samples(values: NDArray[Any]) -> bool:
        in_columns = values.dtype.kind in "if" and 2 in values.shape and (values < 0).any()
        return values.size >= _FEWEST_SAMPLES and bool(values.dtype.kind == "c" or in_columns)

    matrices = read_matrices(path, limits.RECORDING_BYTES)
    matrices |= _joined_parts(matrices)
    values = choose_variable(matrices, variable, path, "the samples", may_be_samples)
    rates_hz = (
        float(matrix.item())
        for name, matrix in matrices.items()
        if name.rpartition(".")[2].replace("_", "").lower() in _RATE_NAMES
        and matrix.size == 1
        and matrix.dtype.kind in "iuf"
    )
    return values, next(rates_hz, None)


def _joined_parts(matrices: Matrices) -> Matrices:
    """Variables named I and Q, as one named IQ."""
    parts = {name.upper(): part for name, part in matrices.items() if part.dtype.kind in "iuf"}
    if "I" in parts and "Q" in parts and parts["I"].shape == parts["Q"].shape:
        return {"IQ": matrices.get("IQ", parts["I"] + 1j * parts["Q"])}
    return {}


def _read_text(path: Path) -> _Content:
    """Columns of I and Q, or of complex numbers. A time or an index may stand before them."""
    text = read_text(path, limits.DOCUMENT_BYTES)
    table = parse_numbers(text, path, least_columns=1, strict=True)
    names = table.header
    kept = [k for k, name in enumerate(names) if not _COUNTS_SAMPLES.match(name)]
    if np.iscomplexobj(table.values):
        kept = [k for k in kept if table.values[:, k].imag.any()]
    elif len(kept) % 2 and kept[1:]:
        del kept[0]
    if len(kept) == 2 and re.match(r"(?i)q|im", names[kept[0]]):
        kept.reverse()
    return table.values[:, kept], None
