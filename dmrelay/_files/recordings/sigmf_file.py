"""A recording in SigMF."""

import hashlib
import re
from pathlib import Path
from typing import Any

import numpy as np

from dmrelay._errors import InputError
from dmrelay._files import limits
from dmrelay._files.recordings import raw
from dmrelay._files.text import read_bytes, read_json
from dmrelay._units import Samples


def read_sigmf(path: Path) -> tuple[Samples, float | None]:
    """The samples and their rate. `path` names the metadata, the data, the archive or the stem."""
    from sigmf import sigmffile

    try:
        meta = sigmffile.get_sigmf_filenames(path)["meta_fn"]
        if path.suffix != ".sigmf" and meta.is_file():
            metadata: Any = read_json(meta, limits.DOCUMENT_BYTES, "Check it with sigmf_validate.")
            if "global" not in metadata:
                raise ValueError('it has no "global" object')
            facts = metadata["global"]
            samples = _samples(
                sigmffile.get_dataset_filename_from_metadata(meta, metadata), metadata
            )
        else:
            archive = sigmffile.fromfile(path)
            facts = archive.get_global_info()
            raw.check_count(path, len(archive) * _count(facts, "core:num_channels", 1))
            samples = archive.read_samples()
        _part(facts)
        return samples, float(facts.get("core:sample_rate") or 0)
    except InputError:
        raise
    except Exception as error:  # bad metadata raises errors of many types
        raise InputError(
            f"{path}: cannot read as SigMF: {str(error)[:200].rstrip('.')}. "
            "Check the path, and the recording with sigmf_validate."
        ) from error


def _count(facts: dict[str, Any], key: str, default: int = 0) -> int:
    """SigMF's schema lets a count be 1.0."""
    count = facts.get(key, default)
    if not isinstance(count, int | float) or count % 1:
        raise ValueError(f"{key} is {count!r}, and not a whole number")
    return int(count)


def _part(facts: dict[str, Any]) -> str:
    """NumPy's name for the type of I, and of Q."""
    found = re.fullmatch(r"c([fiu])(8|16|32|64)(_[lb]e)?", facts["core:datatype"])
    if not found:
        raise ValueError("its samples are real, not I and Q")
    return f"{'>' if found[3] == '_be' else '<'}{found[1]}{int(found[2]) // 8}"


def _samples(data: Path | None, metadata: dict[str, Any]) -> Samples:
    """The library would skip only the first capture's header."""
    if data is None:
        raise ValueError("its .sigmf-data file is missing")
    facts = metadata["global"]
    offset = _count(facts, "core:offset")
    channels = _count(facts, "core:num_channels", 1)
    part = _part(facts)
    content = memoryview(read_bytes(data, limits.RECORDING_BYTES))
    if "core:sha512" in facts and facts["core:sha512"] != hashlib.sha512(content).hexdigest():
        raise ValueError("its data do not match their hash")
    sample_bytes = 2 * np.dtype(part).itemsize * channels
    pieces = []
    place = skipped = 0
    for capture in metadata.get("captures", []):
        header_bytes = _count(capture, "core:header_bytes")
        if header_bytes:
            header = skipped + (_count(capture, "core:sample_start") - offset) * sample_bytes
            if not place <= header <= len(content):
                raise ValueError("its captures are out of order, or lie beyond its data")
            pieces.append(content[place:header])
            place = header + header_bytes
            skipped += header_bytes
    pieces.append(content[place : len(content) - _count(facts, "core:trailing_bytes")])
    return raw.unpack(data, b"".join(pieces), part, channels)
