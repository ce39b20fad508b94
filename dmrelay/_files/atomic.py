"""Writes that leave either the old file or the new one, never a part."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from dmrelay._errors import DeviceError, InputError


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` with `content`, making its folder if need be."""
    if isinstance(content, str):
        content = content.encode(errors="backslashreplace")  # a file's name need not be UTF-8
    with writing(path):
        if path.is_char_device() or path.is_fifo():  # /dev/null must not be replaced
            path.write_bytes(content)
            return
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.parent / f".{target.name[:50]}.{secrets.token_hex(4)}.draft"
        try:
            if not _write_unnamed(content, target, draft):
                with draft.open("xb") as file:
                    _write_through(file, content)
                draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def _write_unnamed(content: bytes, target: Path, draft: Path) -> bool:
    """Linux can name a file once it is whole, so that a killed program leaves no part behind."""
    try:
        descriptor = os.open(target.parent, os.O_TMPFILE | os.O_WRONLY, 0o666)
    except (AttributeError, OSError):
        return False
    with os.fdopen(descriptor, "wb") as file:
        _write_through(file, content)
        name = draft if target.exists() else target  # a link never replaces a file
        try:  # with any `src_dir_fd`, Python calls linkat, which follows the link in /proc
            os.link(f"/proc/self/fd/{descriptor}", name, src_dir_fd=descriptor)
        except OSError:
            return False
    name.replace(target)
    return True


def _write_through(file: BinaryIO, content: bytes) -> None:
    file.write(content)
    file.flush()
    os.fsync(file.fileno())


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into an error that names it and the remedy."""
    try:
        yield
    except (FileExistsError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(
            f"{path}: cannot write here: {error.strerror}. Choose another path."
        ) from error
    except OSError as error:
        raise DeviceError(
            f"{path}: cannot write: {error.strerror}. Check the disk's free space and permissions."
        ) from error
