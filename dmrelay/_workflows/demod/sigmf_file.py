"""A recording in SigMF."""

import hashlib
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmrelay._errors import InputError
from dmrelay._files.text import read_bytes, read_json
from dmrelay._workflows.demod import raw

_LIMIT_METADATA_BYTES = 64 << 20
_LIMIT_BYTES = 2 << 30
_SIGMF_COUNT = re.compile(r"core:(num_channels|offset|\w+_bytes|sample_start|sample_count)")


def read_sigmf(path: Path) -> tuple[NDArray[Any], float]:
    """Named by its metadata, its data, its archive or its stem."""
    import sigmf
    from sigmf import sigmffile

    try:
        meta = sigmffile.get_sigmf_filenames(path)["meta_fn"]
        if path.suffix != ".sigmf" and meta.is_file():  # the library reads only bare UTF-8
            metadata: Any = read_json(meta, _LIMIT_METADATA_BYTES, "Check it with sigmf_validate.")
            _make_counts_whole(metadata)
            data = sigmffile.get_dataset_filename_from_metadata(meta, metadata)
            if data is None:
                raise ValueError("its .sigmf-data file is missing")
            facts = metadata["global"]
            if any(capture.get("core:header_bytes") for capture in metadata.get("captures", [])):
                rate_hz = float(facts.get("core:sample_rate") or 0)
                return _between_headers(Path(data), metadata), rate_hz
            raw.check_count(
                path, Path(data).stat().st_size // (2 * np.dtype(_part(facts)).itemsize)
            )
            file = sigmf.SigMFFile(metadata=metadata, data_file=data)
        else:
            file = sigmf.fromfile(path)
        _part(file.get_global_info())
        raw.check_count(path, len(file) * file.get_global_field("core:num_channels", 1))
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


def _part(facts: dict[str, Any]) -> str:
    """NumPy's name for the type of I, and of Q."""
    if not (found := re.fullmatch(r"c([fiu])(8|16|32|64)(_[lb]e)?", facts["core:datatype"])):
        raise ValueError("its samples are real, not I and Q")
    return f"{'>' if found[3] == '_be' else '<'}{found[1]}{int(found[2]) // 8}"


def _between_headers(data: Path, metadata: dict[str, Any]) -> NDArray[Any]:
    """The library skips only the first capture's header."""
    facts, content = metadata["global"], read_bytes(data, _LIMIT_BYTES)
    if "core:sha512" in facts and facts["core:sha512"] != hashlib.sha512(content).hexdigest():
        raise ValueError("its data do not match their hash")
    part, channels = _part(facts), facts.get("core:num_channels", 1)
    sample_bytes = 2 * np.dtype(part).itemsize * channels
    pieces, place, skipped = [], 0, 0
    for capture in metadata["captures"]:
        header = (
            skipped + (capture["core:sample_start"] - facts.get("core:offset", 0)) * sample_bytes
        )
        if not place <= header <= len(content):
            raise ValueError("its captures are out of order, or lie beyond its data")
        pieces.append(memoryview(content)[place:header])
        place = header + capture.get("core:header_bytes", 0)
        skipped += place - header
    pieces.append(memoryview(content)[place : len(content) - facts.get("core:trailing_bytes", 0)])
    return raw.unpack(data, b"".join(pieces), part, channels)
