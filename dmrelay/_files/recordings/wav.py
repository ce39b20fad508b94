"""I and Q as the channels of a WAV file, whose header may be wrong about its length."""

import io
import logging
import re
import struct
import warnings
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from dmrelay._files.faults import refusing

_log = logging.getLogger(__name__)

# SDR programs and tag editors add chunks of their own after the samples.
_CHUNK = re.compile(rb"[A-Za-z_][\w ]{3}...\0", re.S)


def read_wav(path: Path, content: bytes) -> tuple[NDArray[Any], float]:
    """The values, with a column for each channel, and the sample rate in hertz."""
    from scipy.io import wavfile

    with refusing("cannot read as WAV", "Save I and Q as two channels of PCM or float."):
        layout = content.index(b"fmt ")
        [block] = struct.unpack_from("<H", content, layout + 20)
        name, size = struct.unpack_from("<4sI", content, layout)
        start = layout + 8
        while name != b"data":
            start += size + size % 2
            name, size = struct.unpack_from("<4sI", content, start)
            start += 8
            if not any(name):
                raise ValueError("its header is damaged")
        # A recorder that was stopped early has not yet written the true length.
        held = len(content) - start
        if size != held and not _CHUNK.match(content, start + size):
            _log.warning(
                "%s: its header promises %d samples, and it holds %d. All of them are read.",
                path,
                size // block,
                held // block,
            )
            size = held - held % block
        sizes = struct.pack("<I4s", start - layout + size + 4, b"WAVE")
        header = b"RIFF" + sizes + content[layout : start - 4] + struct.pack("<I", size)
        with warnings.catch_warnings(action="ignore"):  # of chunks that SciPy does not know
            rate_hz, values = wavfile.read(io.BytesIO(header + content[start : start + size]))
    return values, rate_hz
