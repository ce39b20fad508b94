"""Writes that leave either the old file or the new one, never a part."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from dmrelay._errors import DeviceError, InputError


def write_atomically(path: Path, content: str | bytes, *, private: bool = False) -> None:
    """Replace `path` with `content`, making its folder if need be.

    Only its owner can ever read a `private` file.
    """
    if isinstance(content, str):
        content = content.encode(errors="backslashreplace")  # a file's name need not be UTF-8
    mode = 0o600 if private else 0o666
    with writing(path):
        target = path
        if os.path.lexists(path) or not path.parent.is_dir():  # a sweep's many new files skip this
            if path.is_char_device() or path.is_fifo():  # /dev/null must not be replaced
                path.write_bytes(content)
                return
            target = Path(os.path.realpath(path))
            target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.parent / f".{target.name[:50]}.{secrets.token_hex(4)}.draft"
        try:
            with open(draft, "xb", opener=partial(os.open, mode=mode)) as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        except BaseException:
            draft.unlink(missing_ok=True)
            raise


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
