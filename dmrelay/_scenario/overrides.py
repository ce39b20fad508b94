"""Changes to a scenario that are typed as KEY=VALUE, and keys that a command does not use."""

import itertools
import logging
import reprlib
import tomllib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from operator import attrgetter

from dmrelay._errors import InputError
from dmrelay._files.keys import spell_key
from dmrelay._scenario.scenario import Scenario

_log = logging.getLogger(__name__)

RANDOM_KEYS = ("fading", "receiver.max_error_deg")
"""The keys that matter only where channels are drawn at random, as in a study's trials."""

_LONGEST = 100_000  # characters, which hold the positions of the largest array
_DEEPEST = 32
_WORDS = {"none": None, "true": True, "false": False}


def with_overrides(scenario: Scenario, overrides: Sequence[str]) -> Scenario:
    """A checked copy with each KEY=VALUE applied. The copy lists them in its `overrides`.

    >>> with_overrides(dmrelay.load_scenario(), ["fading.rician_k_db=10"]).fading.rician_k_db
    10.0
    """
    values: dict[str, object] = {}
    for text in overrides:
        typed, _, value = map(str.strip, text.partition("="))
        if not (typed and value and typed.isprintable()) or len(text) > _LONGEST:
            raise InputError(
                f"--set {reprlib.repr(text)}: write KEY=VALUE, as power.relay_dbm=25, with no "
                f"spaces and at most {_LONGEST:,} characters."
            )
        key = spell_key(Scenario, typed)
        if key in values:
            raise InputError(f"--set {key} is given twice. Keep one.")
        values[key] = _literal(key, value)
    if not values:
        return scenario
    return scenario.with_values(values).noting(overrides)


def warn_of_ignored(scenario: Scenario, who: str, keys: Iterable[str] = RANDOM_KEYS) -> None:
    """Log that `who` ignores those of the dotted `keys` that the scenario sets."""
    ignored = [key if "." in key else f"[{key}]" for key in keys if _is_set(scenario, key)]
    if ignored:
        _log.warning("%s: %s ignores %s.", scenario.origin, who, " and ".join(ignored))


def _is_set(scenario: Scenario, key: str) -> bool:
    parent, _, name = key.rpartition(".")
    table = attrgetter(parent)(scenario) if parent else scenario
    return table is not None and getattr(table, name) != type(table).model_fields[name].default


def _literal(key: str, text: str) -> object:
    """A value as TOML writes it. Anything else is text, so a name needs no quotes."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    steps = ((letter in "[{(") - (letter in "]})") for letter in text)
    if max(itertools.accumulate(steps)) > _DEEPEST:
        raise InputError(f"--set {key}: nested deeper than {_DEEPEST}. Check the brackets.")
    with suppress(ValueError):
        [value] = tomllib.loads(f"value = {text}").values()
        return value
    return text
