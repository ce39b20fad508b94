"""The one place that turns a user's file into text."""

import codecs
import json
import os
from pathlib import Path

from dmrelay._errors import InputError

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# What pasting from a page or joining files leaves behind, unseen.
_INVISIBLE = str.maketrans({"\ufeff": "", "\u200b": "", "\x1a": "", "\xa0": " ", "\u202f": " "})


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    """A file's content, or an InputError if it is unreadable or larger than `limit_bytes`."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            content = b"" if size > limit_bytes else file.read(size + 1)
            if len(content) > size:  # a pipe has no size
                content += file.read(limit_bytes + 1 - len(content))
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot read: {cause}. Check the path.") from error
    if max(size, len(content)) > limit_bytes:
        raise InputError(
            f"{path}: larger than the limit of {limit_bytes >> 20} MiB. Is it the right file?"
        )
    return content


def read_text(path: Path, limit_bytes: int) -> str:
    """A file's text with LF line ends, from UTF-8, UTF-16, UTF-32 or a Windows code page."""
    return decode(read_bytes(path, limit_bytes), path)


def read_json(path: Path, limit_bytes: int, remedy: str) -> object:
    """The value in a JSON file. `remedy` ends the error if the text is not JSON."""
    text = read_text(path, limit_bytes)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}. {remedy}") from None


def decode(content: bytes, path: Path) -> str:
    """The text in `content`. `path` names it in the error if it is not text."""
    if content.startswith(_WORKBOOK_MARKS):
        raise InputError(f"{path}: a workbook or an archive, not text. Save it as text or CSV.")
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError(f"{path}: holds binary data, not text. Is it the right file?")
    return text.translate(_INVISIBLE).replace("\r\n", "\n").replace("\r", "\n")


def path_beside(folder: Path, name: str | Path) -> Path:
    """The file that `name`, written in a file in `folder`, means. Windows' slashes work too."""
    text = str(name).strip()
    if not text.isprintable():
        raise InputError(
            f"{text!r} holds a control character. In double quotes a backslash starts an "
            "escape: write the path with / or in single quotes."
        )
    path = Path(text.replace("\\", "/"))
    return folder / (path.expanduser() if path.parts[:1] == ("~",) else path)


def _encoding(content: bytes) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    # Without a mark, UTF-16 shows in the zero byte that goes with each ASCII character.
    even, odd = content[:4096:2], content[1:4096:2]
    for zeros, letters, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return name
    return "utf-8"
