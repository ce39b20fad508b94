"""One channel of complex samples from a SigMF or raw file."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dmrelay._errors import InputError
from dmrelay._files.text import read_bytes
from dmrelay._units import Samples

_log = logging.getLogger(__name__)

_LIMIT_SAMPLES = 1 << 27
_RAW_PARTS: dict[str, np.dtype[np.generic]] = {".ci16": np.dtype("<i2"), ".cf32": np.dtype("<f4")}


@dataclass(frozen=True, eq=False)
class Recording:
    samples: Samples
    sample_rate_hz: float | None = None


def read_recording(path: Path, channel: int) -> Recording:
    """Read `.ci16`, `.cf32`, or SigMF named by its metadata, its data, its archive or its stem."""
    if part := _RAW_PARTS.get(path.suffix.lower()):
        recording = _read_raw(path, part)
    elif ".sigmf" in path.name.lower() or Path(f"{path}.sigmf-meta").is_file():
        recording = _read_sigmf(path)
    else:
        raise InputError(
            f"{path}: unknown format. Give a SigMF recording, or name a raw file of interleaved "
            "I and Q for its little-endian type: .ci16 or .cf32."
        )
    if not recording.samples.size:
        raise InputError(f"{path}: holds no samples. Record it again.")
    channels = recording.samples.reshape(len(recording.samples), -1)
    if not 0 <= channel < channels.shape[1]:
        raise InputError(
            f"{path}: has no channel {channel}. Give --channel 0 to {channels.shape[1] - 1}."
        )
    if not np.isfinite(channels[:, channel]).all():
        raise InputError(f"{path}: holds NaN or infinity. Are its samples of another type?")
    return Recording(channels[:, channel], recording.sample_rate_hz)


def _read_raw(path: Path, part: np.dtype[np.generic]) -> Recording:
    content = read_bytes(path, _LIMIT_SAMPLES * 2 * part.itemsize)
    count, rest = divmod(len(content), 2 * part.itemsize)
    if rest:
        _log.warning("%s: ignored %d bytes of an unfinished last sample.", path, rest)
    return Recording(np.frombuffer(content, part, 2 * count).astype(np.float32).view(np.complex64))


def _read_sigmf(path: Path) -> Recording:
    import sigmf

    try:
        file = sigmf.fromfile(path)
        if not file.get_global_field("core:datatype").startswith("c"):
            raise ValueError("its samples are real, not I and Q")
        if len(file) * file.get_global_field("core:num_channels", 1) > _LIMIT_SAMPLES:
            raise ValueError(f"more than the limit of {_LIMIT_SAMPLES} samples")
        rate_hz = float(file.get_global_field("core:sample_rate") or 0)
        return Recording(file.read_samples(), rate_hz if 0 < rate_hz < np.inf else None)
    except Exception as error:  # the library meets bad metadata with errors of many types
        raise InputError(
            f"{path}: cannot read as SigMF: {str(error)[:200].rstrip('.')}. "
            "Check the path, and the recording with sigmf_validate."
        ) from error
