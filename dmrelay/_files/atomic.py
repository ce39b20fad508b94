"""Writes that leave either the old file or the new one, never a part."""

import os
from pathlib import Path

from dmrelay._errors import DeviceError, InputError


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` with `content`, making its folder if need be."""
    draft = path.parent / f".{path.name}.{os.getpid()}.draft"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except (FileExistsError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(
            f"{path}: cannot write here: {error.strerror}. Choose another path."
        ) from error
    except OSError as error:
        raise DeviceError(
            f"{path}: cannot write: {error.strerror}. Check the disk's free space and permissions."
        ) from error
