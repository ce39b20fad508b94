"""Which scheme: a built-in name, "file.py:function", or a Python function, with any parameters.

A choice is always text, so that it is stored, compared and printed as it was written. Making one
opens no file and runs no code.
"""

import hashlib
import inspect
import os
import re
import reprlib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from numpy.typing import ArrayLike
from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from dmrelay._design.design import LONGEST_NAME, SCHEMES, Design
from dmrelay._design.parameters import RANGES, as_literals, check_built_in, read_parameters, written
from dmrelay._errors import InputError
from dmrelay._files.fields import respell
from dmrelay._files.schema import folder_of
from dmrelay._files.text import path_beside, read_bytes

SchemeFunction = Callable[..., Design | tuple[ArrayLike, ArrayLike]]
"""It takes a Scenario, and any parameters by name."""

_LIMIT_BYTES = 16 << 20
_CALL = re.compile(r"[\w<>]+\(.*\)( #\d+)?")
_IN_A_FILE = re.compile(r"(.*?\.py):(\w+)\s*(\(.*)?", re.IGNORECASE)


class UserScheme(str):
    """The name of a user's scheme, which also knows where its code is.

    That is `path`, or `function` if Python gave one. The name of a function that was read back
    from a stored run has neither. `parameters` are passed to the function by name.
    """

    path: Path | None = None
    source: bytes | None = None
    function: SchemeFunction | None = None
    function_name: str = ""
    parameters: Mapping[str, Any] = {}

    def pinned(self) -> "UserScheme":
        """A copy that holds the file's text, so later edits and remote workers do not matter."""
        if self.path is None or self.source is not None:
            return self
        scheme = self.renamed(self)
        scheme.path, scheme.source = self.path.absolute(), read_bytes(self.path, _LIMIT_BYTES)
        return scheme

    def renamed(self, name: str) -> "UserScheme":
        scheme = UserScheme(name)
        vars(scheme).update(vars(self))
        return scheme

    def sha256(self) -> str | None:
        """The hash of the whole file, or of a function's own source if Python has kept that."""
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
    if text.isprintable() and len(text) <= LONGEST_NAME:
        if (parts := _IN_A_FILE.fullmatch(text)) and parts[2].isidentifier():
            scheme = UserScheme(text)
            scheme.path, scheme.function_name = path_beside(folder, parts[1]), parts[2]
            scheme.parameters = read_parameters(parts[3] or "()")
            return scheme
        try:
            if found := built_in(text):
                return _as_a_call(*found)
        except InputError:
            # A stored run may name a function that was called as a built-in scheme is.
            if not _CALL.fullmatch(text):
                raise
        if _CALL.fullmatch(text):
            return UserScheme(text)
        if start := re.match(r".*\.py", text, re.IGNORECASE):
            raise InputError(f"{text!r} names no function. Write {start[0]}:FUNCTION.")
    raise InputError(
        f"{reprlib.repr(given)} is unknown. Choose from {', '.join(SCHEMES)}, "
        "or give your own as file.py:function."
    )


def built_in(text: str) -> tuple[str, dict[str, Any]] | None:
    """The built-in scheme that a text names, if any, and its checked parameters.

    >>> built_in("NSP(an_share=.3)"), built_in("mine.py:nsp")
    (('nsp', {'an_share': 0.3}), None)
    """
    head, bracket, rest = text.partition("(")
    if (name := respell(head, SCHEMES)) not in SCHEMES:
        return None
    check_built_in(name, parameters := read_parameters(bracket + rest or "()"))
    if bracket and name not in RANGES:
        raise InputError(f"{name} takes no parameters. Write it without brackets.")
    return name, parameters


def base_name(scheme: str) -> str:
    """A scheme's name without its parameters. A function's keeps its brackets, as in "srm()"."""
    name = scheme.partition("(")[0]
    return name if name in RANGES and not isinstance(scheme, UserScheme) else scheme


def parameters_of(scheme: str) -> Mapping[str, Any]:
    """The parameters that a chosen scheme has been given."""
    if not isinstance(scheme, UserScheme):
        return read_parameters(scheme.removeprefix(base_name(scheme)) or "()")
    return scheme.parameters


def with_parameters(scheme: str, parameters: Mapping[str, Any]) -> str:
    """A chosen scheme with more parameters, which its name then shows.

    >>> with_parameters(choose("mine.py:rounded(gain=2)"), {"bits": np.int64(6)})
    'mine.py:rounded(gain=2, bits=6)'
    """
    if not parameters:
        return scheme
    given, parameters = parameters_of(scheme), as_literals(parameters)
    if twice := given.keys() & parameters.keys():
        raise InputError(f"{scheme}: {min(twice)} is given twice. Keep one.")
    together = {**given, **parameters}
    if not isinstance(scheme, UserScheme):
        check_built_in(base_name(scheme), together)
        return _as_a_call(base_name(scheme), together)
    if parts := scheme.path and _IN_A_FILE.fullmatch(scheme):
        name = _as_a_call(f"{parts[1]}:{parts[2]}", together)
    else:
        start, _, number = scheme.rpartition(")")
        name = f"{start}{', ' * (start[-1] != '(')}{written(parameters)}){number}"
    if len(name) > LONGEST_NAME:
        raise InputError(
            f"{scheme}: the parameters take over {LONGEST_NAME} characters. Use fewer."
        )
    changed = scheme.renamed(name)
    changed.parameters = together
    return changed


def _as_a_call(name: str, parameters: Mapping[str, Any]) -> str:
    return f"{name}({written(parameters)})" if parameters else name


def _validate(given: object, info: ValidationInfo) -> str:
    return choose(given, folder_of(info))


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
