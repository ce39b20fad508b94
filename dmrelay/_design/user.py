"""The one place that runs a user's scheme. Its faults become errors that show the user's line."""

import hashlib
import inspect
import io
import linecache
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout, suppress
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path
from types import ModuleType
from typing import Any

from dmrelay._design.choice import RANGES, SchemeFunction, UserScheme, base_name, built_in
from dmrelay._design.design import Design
from dmrelay._errors import InfeasibleError, InputError
from dmrelay._files.explain import suggest
from dmrelay._files.text import decode
from dmrelay._model.weights import checked_weights
from dmrelay._scenario.scenario import Scenario

is_running = ContextVar("is_running", default=False)
"""Whether the present call came from a user's scheme."""

_PACKAGE = Path(__file__).parents[1]
_MOST_FRAMES = 4


def design(scenario: Scenario, scheme: UserScheme) -> Design:
    """What the scheme returns, if that has the right form. It may still break a constraint."""
    scheme = scheme.pinned()
    function = function_of(scheme)  # before the clock starts, since it runs the file's imports
    start_s = time.perf_counter()
    with _as_the_users(scheme):
        result: Any = function(scenario, **scheme.parameters)
    trace: tuple[float, ...] = ()
    if isinstance(result, Design):
        # Its upper bound is dropped: that of a built-in design does not hold for this scheme.
        trace = result.trace
        result = result.W, result.an_weights
    if not (isinstance(result, tuple | list) and len(result) == 2):
        size = f" of {len(result)}" if isinstance(result, tuple | list) else ""
        what = "nothing" if result is None else f"one {type(result).__name__}{size}"
        raise InputError(f"{scheme}: returned {what}. End it with `return W, F`, or a Design.")
    return Design(
        *checked_weights(scheme, result[0], result[1], scenario.array.elements, an_name="F"),
        scheme=str(scheme),
        trace=trace,
        solve_seconds=time.perf_counter() - start_s,
        scheme_sha256=scheme.sha256(),
        scenario=scenario,
    )


def function_of(scheme: UserScheme) -> SchemeFunction:
    """The scheme's function, if it can be called with a scenario and the scheme's parameters."""
    function = _find_function(scheme)
    try:
        with suppress(ValueError):  # compiled code may have no signature
            inspect.signature(function).bind("scenario", **scheme.parameters)
    except TypeError as error:
        names = ", ".join(list(inspect.signature(function).parameters)[1:]) or "none"
        raise InputError(
            f"{scheme}: {error}. A scheme takes the scenario, and then its parameters by name, as "
            f"in file.py:function(a=1). This one's parameters: {names}."
        ) from None
    return function


def takes(scheme: str, parameter: str) -> bool:
    """Whether a chosen scheme, built in or a user's, has a parameter of this name."""
    if not isinstance(scheme, UserScheme):
        return parameter in RANGES.get(base_name(scheme), {})
    function = _find_function(scheme)
    try:
        inspect.signature(function).bind_partial("scenario", **{parameter: None})
    except (TypeError, ValueError):
        return False
    return True


def _find_function(scheme: UserScheme) -> SchemeFunction:
    """Run the scheme's file, once for each content, and find the function in it."""
    scheme = scheme.pinned()
    function: Any = scheme.function
    if scheme.path and scheme.source is not None:
        with _as_the_users(scheme):
            module = _module(scheme.path, scheme.source)
        name = scheme.function_name
        function = getattr(module, name, None)
        if not callable(function):
            functions = inspect.getmembers(module, inspect.isfunction)
            own = [key for key, each in functions if each.__module__ == module.__name__]
            remedy = suggest(name, own) if own else f"Add `def {name}(scenario):`."
            raise InputError(f"{scheme}: the file has no function {name}. {remedy}")
    if function is None:
        built_in(scheme)  # it is only a name, and this says what is wrong with it
    return function  # type: ignore[no-any-return]


@lru_cache(maxsize=32)
def _module(path: Path, source: bytes) -> ModuleType:
    text = decode(source, path)
    # A traceback shows the lines that ran, even on a worker that lacks the file.
    linecache.cache[str(path)] = (len(text), None, io.StringIO(text).readlines(), str(path))
    module = ModuleType(f"_scheme_{hashlib.sha256(bytes(path) + source).hexdigest()[:16]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses and pickle look it up there
    exec(compile(text, path, "exec", dont_inherit=True), vars(module))
    return module


@contextmanager
def _as_the_users(scheme: UserScheme) -> Iterator[None]:
    """Let the code import the modules beside it, as a script can, and explain its exceptions."""
    beside = [str(scheme.path.parent)] if scheme.path else []
    sys.path[:0] = beside
    before = is_running.set(True)
    try:
        # What a file prints must stay out of a command's JSON.
        with redirect_stdout(sys.stderr) if beside else nullcontext():
            yield
    except (Exception, SystemExit) as error:
        kind = InfeasibleError if isinstance(error, InfeasibleError) else InputError
        raise kind(_explained(scheme, error)) from error
    finally:
        is_running.reset(before)
        for folder in beside:
            with suppress(ValueError):
                sys.path.remove(folder)


def _explained(scheme: UserScheme, error: BaseException) -> str:
    """The cause, then the last lines of the user's that led to it."""
    places = [(f.filename, f.lineno, f.line) for f in traceback.extract_tb(error.__traceback__)]
    cause = str(error)
    if isinstance(error, SyntaxError) and error.filename:
        places.append((error.filename, error.lineno, error.text))
        cause = error.msg
    lines = [
        f"  {Path(file).name}, line {number}: {(text or '').strip()[:200]}"
        for file, number, text in places
        if (scheme.path and file == str(scheme.path)) or not is_library(file)
    ]
    heading = f"{scheme}: {type(error).__name__}: {cause[:2000]}".removesuffix(": ")
    return "\n".join([heading, *lines[-_MOST_FRAMES:]])


def is_library(file: str) -> bool:
    """Whether a source file is Python's, dmrelay's or an installed package's."""
    path = Path(file)
    return (
        file.startswith("<frozen")
        or path.suffix in (".pyx", ".pxd")
        or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
        or any(map(path.is_relative_to, (_PACKAGE, Path(inspect.__file__).parent)))
    )
