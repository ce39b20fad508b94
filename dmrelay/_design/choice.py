"""Which scheme: a built-in name, "file.py:function", or a Python function.

A choice is always text, so that it is stored, compared and printed as it was written. Making one
opens no file and runs no code.
"""

import hashlib
import inspect
import os
import re
import reprlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from numpy.typing import ArrayLike
from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from dmrelay._design.design import LONGEST_NAME, SCHEMES, Design
from dmrelay._errors import InputError
from dmrelay._files.fields import respell
from dmrelay._files.text import path_beside, read_bytes
from dmrelay._scenario.scenario import Scenario

SchemeFunction = Callable[[Scenario], Design | tuple[ArrayLike, ArrayLike]]

_LIMIT_BYTES = 16 << 20
_CALL = re.compile(r"[\w<>]+\(.*\)( #\d+)?")


class UserScheme(str):
    """The name of a user's scheme, which also knows where its code is.

    That is `path`, or `function` if Python gave one. The name of a function that was read back
    from a stored run has neither.
    """

    path: Path | None = None
    source: bytes | None = None
    function: SchemeFunction | None = None

    def pinned(self) -> "UserScheme":
        """With the file read. Later edits do not reach it, and a worker needs no copy of it."""
        if self.path is None or self.source is not None:
            return self
        scheme = UserScheme(self)
        scheme.path, scheme.source = self.path.absolute(), read_bytes(self.path, _LIMIT_BYTES)
        return scheme

    def renamed(self, name: str) -> "UserScheme":
        scheme = UserScheme(name)
        vars(scheme).update(vars(self))
        return scheme

    def sha256(self) -> str | None:
        """Of the whole file, or of a function's own source if Python has kept that."""
        source = _source_of(self.function) if self.function else self.pinned().source
        return None if source is None else hashlib.sha256(source).hexdigest()


def choose(given: object, folder: Path = Path()) -> str:
    """A built-in scheme's name, or a UserScheme. A file's path starts from `folder`.

    >>> choose("Worst_Case"), choose("lab/mine.py:matched"), choose(partial(round, ndigits=2))
    ('worst-case', 'lab/mine.py:matched', 'round(ndigits=2)')
    """
    if isinstance(given, UserScheme):
        return given
    if callable(given):
        scheme = UserScheme(_name_of(given))
        scheme.function = given
        return scheme
    text = os.fspath(given).strip() if isinstance(given, str | Path) else ""
    if (name := respell(text, SCHEMES)) in SCHEMES:
        return name
    file, _, function = text.rpartition(":")
    if text.isprintable() and len(text) <= LONGEST_NAME:
        if file.lower().endswith(".py") and function.isidentifier():
            scheme = UserScheme(text)
            scheme.path = path_beside(folder, file)
            return scheme
        if _CALL.fullmatch(text):
            return UserScheme(text)
        if start := re.match(r".*\.py", text, re.IGNORECASE):
            raise InputError(f"{text!r} names no function. Write {start[0]}:FUNCTION.")
    raise InputError(
        f"{reprlib.repr(given)} is unknown. Choose from {', '.join(SCHEMES)}, "
        "or give your own as file.py:function."
    )


def _validate(given: object, info: ValidationInfo) -> str:
    return choose(given, (info.context or {}).get("folder", Path()))


SchemeChoice = Annotated[
    str | SchemeFunction, PlainValidator(_validate), PlainSerializer(str, return_type=str)
]
"""The type of a scheme in a Table. The value is a str once it is validated."""


def _name_of(function: Any) -> str:
    """As a call, so that a function named `srm` never passes for the built-in scheme."""
    arguments = []
    if isinstance(function, partial):
        arguments = [*map(_brief, function.args)]
        arguments += [f"{key}={_brief(value)}" for key, value in function.keywords.items()]
        function = function.func
    name = re.sub(r"[^\w<>]", "_", getattr(function, "__name__", type(function).__name__))
    return f"{name[:60]}({', '.join(arguments)[:120]})"


def _brief(value: object) -> str:
    """Other values print their address, which would differ when a study resumes."""
    plain = value.item() if hasattr(value, "item") and not getattr(value, "shape", 1) else value
    return repr(plain) if isinstance(plain, int | float | complex | str | None) else "..."


def _source_of(function: Any) -> bytes | None:
    function = function.func if isinstance(function, partial) else function
    try:
        code = function if hasattr(function, "__name__") else type(function).__call__
        return inspect.getsource(code).encode()
    except (OSError, TypeError):  # typed at a prompt, or compiled
        return None
