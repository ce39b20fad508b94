"""Which scheme: a built-in name, "file.py:function", or a Python function, with any parameters.

A choice is always text, so that it is stored, compared and printed as it was written. Making one
opens no file and runs no code: parameters are written as in a Python call, but never evaluated.
"""

import ast
import hashlib
import inspect
import re
import reprlib
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from dmrelay._design.design import LONGEST_NAME, SCHEMES, Design
from dmrelay._errors import InputError
from dmrelay._files import limits
from dmrelay._files.explain import suggest
from dmrelay._files.fields import respell
from dmrelay._files.schema import folder_of
from dmrelay._files.text import path_beside, read_bytes

SchemeFunction = Callable[..., Design | tuple[ArrayLike, ArrayLike]]
"""It takes a Scenario, and any parameters by name."""

RANGES: Mapping[str, Mapping[str, tuple[float, float]]] = {
    "nsp": {"an_share": (0, 1)},
    "worst-case": {"robustness_cost": (0, 1)},
}
"""The parameters of the built-in schemes, each with its least and its largest value."""

_CALL = re.compile(r"[\w<>]+\(.*\)( #\d+)?")
_IN_A_FILE = re.compile(
    r"(?P<file>.*?\.py):(?P<function>[^\W\d]\w*)\s*(?P<call>\(.*|)", re.IGNORECASE
)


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
        scheme.path = self.path.absolute()
        scheme.source = read_bytes(self.path, limits.SCRIPT_BYTES)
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
    text = str(given).strip()
    if not text.isprintable() or len(text) > LONGEST_NAME:
        raise InputError(f"{reprlib.repr(text)} is no name. Give one line of text.")
    in_a_file = _IN_A_FILE.fullmatch(text)
    if in_a_file:
        scheme = UserScheme(text)
        scheme.path = path_beside(folder, in_a_file["file"])
        scheme.function_name = in_a_file["function"]
        scheme.parameters = _read_parameters(in_a_file["call"])
        return scheme
    try:
        return built_in(text)
    except InputError:
        # A stored run keeps only the name of a Python function, which may be a built-in one's.
        if _CALL.fullmatch(text):
            return UserScheme(text)
        raise


def built_in(text: str) -> str:
    """The built-in scheme that a text names, in its usual spelling and with checked parameters.

    >>> built_in("NSP(an_share=.3)")
    'nsp(an_share=0.3)'
    """
    head, bracket, rest = text.partition("(")
    name = respell(head, SCHEMES)
    if name not in SCHEMES:
        if head.lower().endswith((".py", ".py:")):
            raise InputError(f"{text!r} names no function. Write {head.rstrip(':')}:FUNCTION.")
        raise InputError(
            f"{reprlib.repr(text)} is unknown. Choose from {', '.join(SCHEMES)}, or give your own "
            "as file.py:function. In Python, pass the function itself."
        )
    parameters = _read_parameters(bracket + rest)
    ranges = RANGES.get(name, {})
    if bracket and not ranges:
        raise InputError(f"{name} got parameters. It takes none, so write it without brackets.")
    for key, value in parameters.items():
        if key not in ranges:
            raise InputError(f"{name} has no parameter {key}. {suggest(key, ranges)}")
        low, high = ranges[key]
        if type(value) not in (int, float) or not low <= value <= high:
            raise InputError(f"{name}: {key} = {value!r}. Give a number from {low} to {high}.")
    return f"{name}({_written(parameters)})" if parameters else name


def base_name(scheme: str) -> str:
    """A scheme's name without its parameters. A function's keeps its brackets, as in "srm()"."""
    name = scheme.partition("(")[0]
    return name if name in RANGES and not isinstance(scheme, UserScheme) else scheme


def parameters_of(scheme: str) -> Mapping[str, Any]:
    """The parameters that a chosen scheme has been given."""
    if isinstance(scheme, UserScheme):
        return scheme.parameters
    return _read_parameters(scheme.removeprefix(base_name(scheme)))


def with_parameters(scheme: str, parameters: Mapping[str, Any]) -> str:
    """A chosen scheme with more parameters, which its name then shows.

    >>> with_parameters(choose("mine.py:rounded(gain=2)"), {"bits": np.int64(6)})
    'mine.py:rounded(gain=2, bits=6)'
    """
    if not parameters:
        return scheme
    given = parameters_of(scheme)
    twice = given.keys() & parameters.keys()
    if twice:
        raise InputError(f"{scheme}: {min(twice)} is given twice. Keep one.")
    # Only what can be read back from the name is passed on.
    together = _read_parameters(f"({_written({**given, **parameters})})")
    if not isinstance(scheme, UserScheme):
        return built_in(f"{base_name(scheme)}({_written(together)})")
    in_a_file = _IN_A_FILE.fullmatch(scheme)
    if in_a_file:
        name = f"{in_a_file['file']}:{in_a_file['function']}({_written(together)})"
    else:
        # Of two functions with one name, a study calls the second "name() #2".
        start, _, number = scheme.rpartition(")")
        comma = "" if start.endswith("(") else ", "
        name = f"{start}{comma}{_written(parameters)}){number}"
    if len(name) > LONGEST_NAME:
        raise InputError(
            f"{scheme}: the parameters take over {LONGEST_NAME} characters. Use fewer."
        )
    changed = scheme.renamed(name)
    changed.parameters = together
    return changed


def _read_parameters(call: str) -> dict[str, Any]:
    """The values in a call's brackets, if there are any.

    >>> _read_parameters("(bits=6, mode='round', taps=[1, -0.5j])")
    {'bits': 6, 'mode': 'round', 'taps': [1, (-0-0.5j)]}
    """
    if not call:
        return {}
    not_python = SyntaxError, ValueError, TypeError, RecursionError, MemoryError
    with suppress(*not_python), warnings.catch_warnings(action="ignore"):
        match ast.parse(f"scheme{call}", mode="eval").body:
            case ast.Call(func=ast.Name(), args=[], keywords=pairs):
                values = {pair.arg: ast.literal_eval(pair.value) for pair in pairs if pair.arg}
                if len(values) == len(pairs):
                    return values
    raise InputError(
        f"cannot read the parameters {call}. Give each once, as (name=value). A value is a number, "
        "True, False, None, text in quotes or a list of these; nothing is calculated."
    )


def _written(parameters: Mapping[str, Any]) -> str:
    """The text between a call's brackets. NumPy's values become Python's own."""
    return ", ".join(
        f"{name}={value.tolist() if hasattr(value, 'tolist') else value!r}"
        for name, value in parameters.items()
    )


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
    plain = value.item() if isinstance(value, np.generic) else value
    return repr(plain) if isinstance(plain, int | float | complex | str | None) else "..."


def _source_of(function: Any) -> bytes | None:
    function = function.func if isinstance(function, partial) else function
    try:
        code = function if hasattr(function, "__name__") else type(function).__call__
        return inspect.getsource(code).encode()
    except (OSError, TypeError):  # typed at a prompt, or compiled
        return None
