"""Pydantic's findings as sentences that name the key, the cause and the remedy."""

import difflib
import reprlib
from collections.abc import Iterable, Sequence

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from dmrelay._files.fields import Allowed, respell

_MOST_LINES = 10

# Pydantic's name for a fault: its cause, and the remedy where the field describes none.
_FAULTS = {
    "missing": ("missing", "Add it."),
    "greater_than": ("must be above {gt:g}", "Raise it."),
    "greater_than_equal": ("below the limit of {ge:g}", "Raise it."),
    "less_than": ("must be below {lt:g}", "Lower it."),
    "less_than_equal": ("above the limit of {le:g}", "Lower it."),
    "finite_number": ("not a finite number", "Give one."),
    "float": ("not a number", "Give one, without a unit."),
    "int": ("not a whole number", "Give one, without a unit."),
    "bool": ("not true or false", "Give one of the two."),
    "string_type": ("not text", "Put it in quotes."),
    "literal_error": ("not {expected}", "Choose from those."),
    "tuple_type": ("not a list", "Put the values in [brackets]."),
    "list_type": ("not a list", "Put the values in [brackets]."),
    "model": ("not a table", "Write its name in [single brackets], and its keys below."),
    "dict_type": ("not a table", "Write its name in [single brackets], and its keys below."),
    "too_long": ("more than the limit of {max_length} entries", "Remove some."),
    "too_short": ("fewer than {min_length} entries", "Add some."),
}


def explain(error: ValidationError, model: type[BaseModel], origin: str) -> str:
    """One line for each fault that `model` found in what came from `origin`."""
    # A misspelt key comes first, since it explains the one that is then missing.
    faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    lines = [_line(fault, model) for fault in faults[:_MOST_LINES]]
    if len(faults) > _MOST_LINES:
        lines.append(f"and {len(faults) - _MOST_LINES} more faults.")
    return "\n".join(f"{origin}: {line}" for line in dict.fromkeys(lines))


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for a `word` that is not among the `known`."""
    choices = list(known)
    close = difflib.get_close_matches(word.lower()[:100], choices, n=1)
    return f"Did you mean {close[0]}?" if close else f"Use one of {', '.join(choices)}."


def listed(parts: Sequence[str], last: str = "and") -> str:
    """The parts as a sentence lists them: a, b and c."""
    return f" {last} ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _line(fault: ErrorDetails, model: type[BaseModel]) -> str:
    kind = fault["type"]
    context = fault.get("ctx", {})
    if kind == "extra_forbidden":
        *table, typed = fault["loc"]
        names, allowed = _follow(table, model)
        key = ".".join([*names, reprlib.repr(typed).strip("'")])
        if respell(str(typed), allowed.keys) in allowed.keys:
            return f"{key}: given twice, in two spellings. Keep one."
        return f"{key}: unknown key. {suggest(str(typed), allowed.keys)}"
    names, allowed = _follow(fault["loc"], model)
    key = ".".join(names)
    if kind == "value_error":
        return f"{key}: {context['error']}" if key else str(context["error"])
    family = _FAULTS.get(kind.partition("_")[0], ("{message}", "Fix it."))
    cause, remedy = _FAULTS.get(kind, family)
    cause = cause.format(**context | {"message": fault["msg"]})
    if kind == "missing" and allowed.keys:
        remedy = f"Add the table [{key}]."
    if isinstance(fault["input"], str | int | float):
        key += f" = {reprlib.repr(fault['input'])}"
    return f"{key.removeprefix(' = ') or 'the content'}: {cause}. {allowed.remedy or remedy}"


def _follow(location: Iterable[str | int], model: type[BaseModel]) -> tuple[list[str], Allowed]:
    """The keys that lead to a fault, with lists counted from 1, and what is allowed there."""
    names = []
    allowed = Allowed((model,))
    for part in location:
        if isinstance(part, int):
            names.append(str(part + 1))
        elif part in allowed.keys:
            names.append(part)
            allowed = allowed.keys[part]
        elif dict in allowed.types:  # anything else names a union's member, not a key
            names.append(part)
    return names, allowed
