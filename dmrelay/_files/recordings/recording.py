"""One channel of complex samples, from a file as any tool writes it."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmrelay._errors import argument
from dmrelay._files import limits
from dmrelay._files.faults import ContentError, naming
from dmrelay._files.matrices import (
    SUFFIXES,
    choose_variable,
    read_matrices,
    split_variable,
)
from dmrelay._files.numbers import parse_numbers
from dmrelay._files.recordings import raw
from dmrelay._files.recordings.meta_sink import read_meta_sink
from dmrelay._files.recordings.wav import read_wav
from dmrelay._files.text import decode, read_bytes
from dmrelay._units import Samples

_FEWEST_SAMPLES = 96  # a shorter variable is a constellation or a channel
_RATE = re.compile(r"(^|\.)(F_?S|SAMP(LE)?_?RATE(_?HZ)?)$")
_COUNTS_SAMPLES = re.compile(r"(?i)time|index|t(?![a-z])|(n|k|no|samples?)\W*$")
_TEXT_ENDINGS = (".txt", ".csv", ".tsv")
_TEXT = re.compile(rb"(?=\D*\d)[ -~\t]*+[\r\n][ -~\t\r\n]*")

_Content = tuple[NDArray[Any], float]
"""The samples, and their rate, which is 0 if the file does not give it."""


@dataclass(frozen=True, eq=False)
class Recording:
    samples: Samples
    sample_rate_hz: float | None


def read_recording(path: Path, channel: int, raw_format: str | None = None) -> Recording:
    """Read by the file's first bytes and its ending, or as raw samples of `raw_format`."""
    path, variable = split_variable(path)
    with naming(path):
        values, rate_hz = _read(path, variable, raw_format)
        return recording_of(values, channel, rate_hz)


def recording_of(values: NDArray[Any], channel: int, rate_hz: float = 0) -> Recording:
    """Time is the longer axis. The other holds the channels, or I and Q if the values are real."""
    if not values.size:
        raise ContentError("holds no samples. Record it again.")
    table = np.atleast_2d(np.squeeze(values))
    table = max(table, table.T, key=len)
    is_pairs = table.dtype.kind in "iuf" and table.shape[1] % 2 == 0
    if table.ndim != 2 or not (is_pairs or np.iscomplexobj(table)):
        raise ContentError(
            f"holds {values.dtype} of shape {values.shape}, not I and Q. Give complex "
            "samples, or I and Q as two columns or as the two channels of a WAV file."
        )
    raw.check_count(len(table))
    with np.errstate(over="ignore"):
        if is_pairs:
            table = np.ascontiguousarray(table, np.float32).view(np.complex64)
        if channel not in range(table.shape[1]):
            raise ContentError(
                f"has no channel {channel}. Give {argument('channel')} 0 to {table.shape[1] - 1}."
            )
        samples = np.ascontiguousarray(table[:, channel], np.complex64)
    if not np.isfinite(samples).all():
        raise ContentError("holds NaN or infinity. Are its samples of another type?")
    return Recording(samples, rate_hz if 0 < rate_hz < np.inf else None)


def _read(path: Path, variable: str | None, raw_format: str | None) -> _Content:
    kind = raw_format or path.suffix.lower()
    is_raw = raw_format or kind[1:] in raw.PARTS
    if kind in SUFFIXES:
        return _read_variable(path, variable)
    if not is_raw and (".sigmf" in path.name.lower() or Path(f"{path}.sigmf-meta").is_file()):
        from dmrelay._files.recordings.sigmf_file import read_sigmf  # sigmf is slow to load

        return read_sigmf(path)
    part = raw.named_part(kind) if is_raw else None
    if part and path.is_file():
        raw.check_count(path.stat().st_size // (2 * np.dtype(part).itemsize))
    content = read_bytes(path, limits.RECORDING_BYTES)
    if content.startswith(b"BasebandVer"):
        raise ContentError(
            "MATLAB's baseband file, whose layout is not published. Convert it there: "
            f"r = comm.BasebandFileReader('{path.name}', 'SamplesPerFrame', inf); rx = r(); "
            "Fs = r.SampleRate; save('take.mat', 'rx', 'Fs', '-v7')"
        )
    if content[8:12] == b"WAVE" or kind == ".wav":
        return read_wav(path, content)
    # A title may be any text, and UTF-16 has zeros between its letters.
    if kind in _TEXT_ENDINGS or _TEXT.fullmatch(content[1024:4096].replace(b"\0", b"")):
        return _read_text(path, content), 0
    sink = read_meta_sink(path, content)
    if sink:
        return sink
    part = part or raw.default_part(path, content)
    raw.check_aligned(content, part)
    return raw.unpack(path, content, part), 0


def _read_variable(path: Path, variable: str | None) -> _Content:
    def may_be_samples(values: NDArray[Any]) -> bool:
        in_columns = values.dtype.kind in "if" and 2 in values.shape and (values < 0).any()
        return values.size >= _FEWEST_SAMPLES and bool(values.dtype.kind == "c" or in_columns)

    matrices = read_matrices(path, limits.RECORDING_BYTES)
    parts = {name.upper(): part for name, part in matrices.items() if part.dtype.kind in "iuf"}
    if "I" in parts and "Q" in parts and parts["I"].shape == parts["Q"].shape:
        matrices.setdefault("IQ", parts["I"] + 1j * parts["Q"])
    values = choose_variable(matrices, variable, path, "the samples", may_be_samples)
    for name, part in parts.items():
        if _RATE.search(name) and part.size == 1:
            return values, float(part.item())
    return values, 0


def _read_text(path: Path, content: bytes) -> NDArray[Any]:
    """Columns of I and Q, or of complex numbers. A time or an index may stand before them."""
    limits.check_size(path, len(content), limits.DOCUMENT_BYTES)
    table = parse_numbers(decode(content, path), path, least_columns=1, strict=True)
    names = table.header
    kept = [k for k, name in enumerate(names) if not _COUNTS_SAMPLES.match(name)]
    if np.iscomplexobj(table.values):
        kept = [k for k in kept if table.values[:, k].imag.any()]
    elif len(kept) % 2 and kept[1:]:
        del kept[0]
    if len(kept) == 2 and re.match(r"(?i)q|im", names[kept[0]]):
        kept.reverse()
    return table.values[:, kept]
