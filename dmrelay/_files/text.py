"""The one place that turns a user's file into text."""

import json
import math
import os
from pathlib import Path

from charset_normalizer import from_bytes

from dmrelay._errors import InputError
from dmrelay._files.limits import check_size

# With every encoding to choose from, a short table can come out as Japanese.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_RANKS = {"utf_8": 0, "cp1252": 1}
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# What pasting from a page or joining files leaves behind, unseen.
_INVISIBLE = str.maketrans({"\ufeff": "", "\u200b": "", "\x1a": "", "\xa0": " ", "\u202f": " "})


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """A file's content, or an InputError if it is unreadable or larger than `limit_bytes`."""
    try:
        with path.open("rb") as file:
            size_bytes = os.fstat(file.fileno()).st_size
            check_size(path, size_bytes, limit_bytes)
            content = file.read((size_bytes or limit_bytes) + 1)  # a pipe has no size
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}. Check the path.") from error
    check_size(path, len(content), limit_bytes)
    return content


def read_text(path: Path, limit_bytes: int) -> str:
    """A file's text with LF line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    return decode(read_bytes(path, limit_bytes), path)


def decode(content: bytes, path: Path) -> str:
    """The text in `content`. `path` names it in the error if it is not text."""
    if content.startswith(_WORKBOOK_MARKS):
        raise InputError(f"{path}: a workbook or an archive, not text. Save it as text or CSV.")
    matches = from_bytes(content, cp_isolation=_ENCODINGS, threshold=math.inf)
    readable = [match for match in matches if "\0" not in str(match).rstrip("\0")]
    if not readable:
        raise InputError(f"{path}: holds binary data, not text. Is it the right file?")
    # A table reads like no language, so the library's own ranking would garble a UTF-8 "µW".
    text = str(min(readable, key=lambda match: _RANKS.get(match.encoding, 2))).rstrip("\0")
    return text.translate(_INVISIBLE).replace("\r\n", "\n").replace("\r", "\n")


def read_json(path: Path, limit_bytes: int, remedy: str) -> object:
    """The value in a JSON file. `remedy` ends the error if the text is not JSON."""
    text = read_text(path, limit_bytes)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}. {remedy}") from None


def path_beside(folder: Path, name: str | Path) -> Path:
    """The file that `name`, written in a file in `folder`, means. Windows' slashes work too."""
    text = str(name).strip()
    if not text.isprintable():
        raise InputError(
            f"{text!r} holds a control character. In double quotes a backslash starts an "
            "escape: write the path with / or in single quotes."
        )
    path = Path(text.replace("\\", "/"))
    if path.parts[:1] == ("~",):
        return path.expanduser()
    return folder / path
