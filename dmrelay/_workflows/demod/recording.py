"""One channel of complex samples, from a file as any tool writes it."""

import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmrelay._errors import InputError
from dmrelay._files.matrices import SUFFIXES, Matrices, read_matrices
from dmrelay._files.text import read_bytes, read_json
from dmrelay._files.variable import choose_variable, split_variable
from dmrelay._units import Samples
from dmrelay._workflows.demod import raw
from dmrelay._workflows.demod.meta_sink import read_meta_sink

_LIMIT_SAMPLES = 1 << 27
_LIMIT_BYTES = 2 << 30
_LIMIT_METADATA_BYTES = 64 << 20
_FEWEST_SAMPLES = 96  # a shorter variable is a constellation or a channel
_RATE_NAMES = ("fs", "samplerate", "samprate", "sampleratehz")
_SIGMF_COUNT = re.compile(r"core:(num_channels|offset|\w+_bytes|sample_start|sample_count)")

_Content = tuple[NDArray[Any], float | None]
"""The samples, and their rate if the file gives it."""


@dataclass(frozen=True, eq=False)
class Recording:
    name: str
    samples: Samples
    sample_rate_hz: float | None = None


def read_recording(path: Path, channel: int, raw_format: str | None = None) -> Recording:
    """Read by the file's ending, or as raw samples of `raw_format`."""
    path, variable = split_variable(path)
    ending = path.suffix.lower()
    if raw_format or ending[1:] in raw.PARTS:
        values, rate_hz = _read_raw(path, raw.named_part(raw_format or ending))
    elif ending in SUFFIXES:
        values, rate_hz = _read_variable(path, variable)
    elif ending in (".wav", ".wave", ".rf64"):
        values, rate_hz = _read_wav(path)
    elif ".sigmf" in path.name.lower() or Path(f"{path}.sigmf-meta").is_file():
        values, rate_hz = _read_sigmf(path)
    else:
        values, rate_hz = _read_raw(path, None)
    return recording_of(values, channel, str(path), rate_hz)


def recording_of(
    values: NDArray[Any], channel: int, name: str = "the recording", rate_hz: float | None = None
) -> Recording:
    """Time is the longer axis. The other holds the channels, or I and Q if the values are real."""
    if not values.size:
        raise InputError(f"{name}: holds no samples. Record it again.")
    channels = _as_channels(values, name)
    if len(channels) > _LIMIT_SAMPLES:
        raise InputError(
            f"{name}: more than the limit of {_LIMIT_SAMPLES} samples. Cut it shorter."
        )
    if not 0 <= channel < channels.shape[1]:
        raise InputError(
            f"{name}: has no channel {channel}. Give --channel 0 to {channels.shape[1] - 1}."
        )
    with np.errstate(over="ignore"):
        samples = np.ascontiguousarray(channels[:, channel], np.complex64)
    if not np.isfinite(samples).all():
        raise InputError(f"{name}: holds NaN or infinity. Are its samples of another type?")
    return Recording(name, samples, rate_hz if rate_hz and 0 < rate_hz < np.inf else None)


def _as_channels(values: NDArray[Any], name: str) -> NDArray[Any]:
    table = np.atleast_2d(np.squeeze(values))
    table = table.T if table.shape[0] < table.shape[1] else table
    if table.ndim == 2 and table.dtype.kind == "c":
        return table
    if table.ndim == 2 and table.dtype.kind in "iuf" and table.shape[1] % 2 == 0:
        return np.ascontiguousarray(table, np.float32).view(np.complex64)
    raise InputError(
        f"{name}: holds {values.dtype} of shape {values.shape}, not I and Q. Give complex "
        "samples, or I and Q as two columns or as the two channels of a WAV file."
    )


def _read_raw(path: Path, part: str | None) -> _Content:
    content = read_bytes(path, _LIMIT_BYTES)
    if sink := read_meta_sink(path, content):
        return raw.unpack(path, sink.content, sink.part, sink.channels), sink.sample_rate_hz
    return raw.unpack(path, content, part or raw.guess_part(path, content)), None


def _read_variable(path: Path, variable: str | None) -> _Content:
    def may_be_samples(values: NDArray[Any]) -> bool:
        in_columns = values.dtype.kind in "if" and 2 in values.shape and (values < 0).any()
        return values.size >= _FEWEST_SAMPLES and bool(values.dtype.kind == "c" or in_columns)

    matrices = read_matrices(path, _LIMIT_BYTES)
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


def _read_wav(path: Path) -> _Content:
    from scipy.io import wavfile

    content = read_bytes(path, _LIMIT_BYTES)
    try:
        with warnings.catch_warnings(action="ignore"):  # SDR programs add chunks of their own
            rate_hz, values = wavfile.read(io.BytesIO(content))
    except Exception as error:  # the library meets a bad header with errors of many types
        raise InputError(
            f"{path}: cannot read as WAV: {str(error)[:200].rstrip('.')}. "
            "Save I and Q as two channels of PCM or float."
        ) from error
    return values, rate_hz


def _read_sigmf(path: Path) -> _Content:
    """Named by its metadata, its data, its archive or its stem."""
    import sigmf
    from sigmf import sigmffile

    try:
        meta = sigmffile.get_sigmf_filenames(path)["meta_fn"]
        if path.suffix != ".sigmf" and meta.is_file():  # the library reads only bare UTF-8
            metadata = read_json(meta, _LIMIT_METADATA_BYTES, "Check it with sigmf_validate.")
            _make_counts_whole(metadata)
            data = sigmffile.get_dataset_filename_from_metadata(meta, metadata)
            if data is None:
                raise ValueError("its .sigmf-data file is missing")
            file = sigmf.SigMFFile(metadata=metadata, data_file=data)
        else:
            file = sigmf.fromfile(path)
        if not file.get_global_field("core:datatype").startswith("c"):
            raise ValueError("its samples are real, not I and Q")
        if len(file) * file.get_global_field("core:num_channels", 1) > _LIMIT_SAMPLES:
            raise ValueError(f"more than the limit of {_LIMIT_SAMPLES} samples")
        return file.read_samples(), float(file.get_global_field("core:sample_rate") or 0)
    except InputError:
        raise
    except Exception as error:  # the library meets bad metadata with errors of many types
        raise InputError(
            f"{path}: cannot read as SigMF: {str(error)[:200].rstrip('.')}. "
            "Check the path, and the recording with sigmf_validate."
        ) from error


def _make_counts_whole(metadata: Any) -> None:
    """SigMF's schema lets a count be 1.0, but its library takes only 1, and names no key."""
    if not isinstance(metadata, dict) or "global" not in metadata:
        raise ValueError('it has no "global" object')
    captures, annotations = metadata.get("captures", []), metadata.get("annotations", [])
    for part in (metadata["global"], *captures, *annotations):
        for key in filter(_SIGMF_COUNT.fullmatch, part):
            count = part[key]
            if not isinstance(count, int | float) or count % 1:
                raise ValueError(f"{key} is {count!r}, and not a whole number")
            part[key] = int(count)
