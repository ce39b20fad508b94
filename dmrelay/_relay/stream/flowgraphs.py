"""The flowgraphs and block definitions that come with dmrelay."""

import os
from pathlib import Path

from dmrelay._errors import InputError, option
from dmrelay._files.atomic import write_atomically
from dmrelay._files.bundled import bundled_folder

_PATTERNS = ("*.grc", "dmrelay_blocks.py", "blocks/*.block.yml")


def packaged_folder() -> Path:
    return bundled_folder("flowgraphs")


def copy_flowgraphs(out: str | os.PathLike[str], *, overwrite: bool = False) -> list[Path]:
    """Copy the flowgraphs and their blocks into the folder `out`.

    Args:
        out: The folder. It is made if it does not exist.
        overwrite: Replace copies that differ. Otherwise such a copy is an error, and nothing is
            written.

    Returns:
        The path of each copy.

    >>> [path.name for path in dmrelay.copy_flowgraphs("graphs") if path.suffix == ".grc"]
    ['array_probe.grc', 'iio_probe.grc', 'iio_transmitter.grc', 'relay.grc', 'send_file.grc']
    """
    folder = packaged_folder()
    copies = {
        Path(out) / path.relative_to(folder): path.read_bytes()
        for pattern in _PATTERNS
        for path in sorted(folder.glob(pattern))
    }
    for path, content in copies.items():
        if not overwrite and path.is_file() and path.read_bytes() != content:
            raise InputError(
                f"{path}: differs from dmrelay's own, and was left as it is. "
                f"Choose another folder, or add {option('overwrite')}."
            )
    for path, content in copies.items():
        write_atomically(path, content)
    return list(copies)
