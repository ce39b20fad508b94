"""A recording in SigMF."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
from sigmf import sigmffile

from dmrelay._files import limits
from dmrelay._files.faults import refusing
from dmrelay._files.recordings import raw
from dmrelay._files.text import read_bytes, read_json
from dmrelay._units import Samples

_CHECK = "Check the path, and the recording with sigmf_validate."


def read_sigmf(path: Path) -> tuple[Samples, float]:
    """The samples and their rate. `path` names the metadata, the data, the archive or the stem."""
    with refusing("cannot read as SigMF", _CHECK):
        meta = sigmffile.get_sigmf_filenames(path)["meta_fn"]
        if path.suffix == ".sigmf" or not meta.is_file():
            archive = sigmffile.fromfile(path)
            _part(archive.get_global_info())
            raw.check_count(len(archive) * archive.num_channels)
            return archive.read_samples(), float(archive.get_global_field("core:sample_rate", 0))
        metadata: Any = read_json(meta, limits.DOCUMENT_BYTES, _CHECK)
        if "global" not in metadata:
            raise ValueError('it has no "global" object')
        data = sigmffile.get_dataset_filename_from_metadata(meta, metadata)
        samples = _samples(data or meta.with_suffix(".sigmf-data"), metadata)
        return samples, float(metadata["global"].get("core:sample_rate") or 0)


def _count(facts: dict[str, Any], key: str, default: int = 0) -> int:
    """SigMF's schema lets a count be 1.0."""
    count = facts.get(key, default)
    if not isinstance(count, int | float) or count % 1:
        raise ValueError(f"{key} is {count!r}, and not a whole number")
    return int(count)


def _part(facts: dict[str, Any]) -> str:
    """NumPy's name for the type of I, and of Q."""
    kind = sigmffile.dtype_info(facts["core:datatype"])
    if not kind["is_complex"]:
        raise ValueError("its samples are real, not I and Q")
    return str(kind["component_dtype"].str)


def _samples(data: Path, metadata: dict[str, Any]) -> Samples:
    """The library would skip only the first capture's header."""
    facts = metadata["global"]
    offset = _count(facts, "core:offset")
    channels = _count(facts, "core:num_channels", 1)
    part = _part(facts)
    content = read_bytes(data, limits.RECORDING_BYTES)
    if "core:sha512" in facts and facts["core:sha512"] != hashlib.sha512(content).hexdigest():
        raise ValueError("its data do not match their hash")
    pieces = []
    unread = memoryview(content)[: len(content) - _count(facts, "core:trailing_bytes")]
    for capture in metadata.get("captures", []):
        samples = max(_count(capture, "core:sample_start") - offset, 0)
        size = 2 * np.dtype(part).itemsize * channels * samples
        pieces.append(unread[:size])
        unread = unread[size + _count(capture, "core:header_bytes") :]
        offset += samples
    return raw.unpack(data, b"".join([*pieces, unread]), part, channels)
