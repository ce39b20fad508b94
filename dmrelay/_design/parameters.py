"""A scheme's parameters, written as in a Python call. The values are read, and never evaluated."""

import ast
import warnings
from collections.abc import Mapping
from typing import Any

from dmrelay._errors import InputError
from dmrelay._files.explain import suggest

RANGES: Mapping[str, Mapping[str, tuple[float, float]]] = {
    "nsp": {"an_share": (0, 1)},
    "worst-case": {"robustness_cost": (0, 1)},
}
"""The parameters of the built-in schemes, each with its least and its largest value."""

ROBUSTNESS_COST = 0.025
"""The rate, in bit/s/Hz, that a design for a guard zone may give up to tolerate element errors."""

_NOT_PYTHON = SyntaxError, ValueError, TypeError, RecursionError, MemoryError


def read_parameters(text: str) -> dict[str, Any]:
    """The values in a call's brackets.

    >>> read_parameters("(bits=6, mode='round', taps=[1, -0.5j])")
    {'bits': 6, 'mode': 'round', 'taps': [1, (-0-0.5j)]}
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            call = ast.parse(f"scheme{text}", mode="eval").body
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and not call.args:
            values = {pair.arg: ast.literal_eval(pair.value) for pair in call.keywords if pair.arg}
            if len(values) == len(call.keywords):
                return values
    except _NOT_PYTHON:
        pass
    raise InputError(
        f"cannot read the parameters {text}. Give each once, as (name=value). A value is a number, "
        "True, False, None, text in quotes or a list of these; nothing is calculated."
    )


def written(parameters: Mapping[str, Any]) -> str:
    """The text between a call's brackets."""
    return ", ".join(f"{name}={value!r}" for name, value in parameters.items())


def as_literals(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The same values in Python's own types, which can be stored as text and read back."""
    plain = {k: v.tolist() if hasattr(v, "tolist") else v for k, v in parameters.items()}
    return read_parameters(f"({written(plain)})")


def check_built_in(scheme: str, parameters: Mapping[str, Any]) -> None:
    """Refuse a parameter that a built-in scheme lacks, or a value outside its range."""
    ranges = RANGES.get(scheme, {})
    for name, value in parameters.items():
        if name not in ranges:
            remedy = suggest(name, ranges) if ranges else "It takes none."
            raise InputError(f"{scheme} has no parameter {name}. {remedy}")
        low, high = ranges[name]
        if type(value) not in (int, float) or not low <= value <= high:
            raise InputError(f"{scheme}: {name} = {value!r}. Give a number from {low} to {high}.")
