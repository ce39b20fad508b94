"""What a pydantic model allows under each key, whatever letter case the user typed."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo


@dataclass(frozen=True)
class Allowed:
    """The types and the words that one value may take, through any unions and lists."""

    types: tuple[Any, ...] = ()
    words: tuple[str, ...] = ()
    remedy: str = ""

    @property
    def keys(self) -> Mapping[str, "Allowed"]:
        """The keys of a table in this place. There are none if it takes no table."""
        return _keys(self.types)

    def __or__(self, other: "Allowed") -> "Allowed":
        remedy = self.remedy or other.remedy
        return Allowed(self.types + other.types, self.words + other.words, remedy)

    def tidy(self, value: Any) -> Any:
        """`value`, with keys and words spelt as the model spells them."""
        if isinstance(value, bool) and {int, float} & {*self.types} and bool not in self.types:
            return str(value).lower()  # pydantic would take True for 1, but refuses the word
        if isinstance(value, str) and set(self.types) == {int} and re.fullmatch(r"\d{1,9}", value):
            return int(value)  # pydantic takes a quoted number anywhere but in a Literal
        if isinstance(value, str):
            return respell(value, self.words)
        if isinstance(value, list | tuple):
            return type(value)(map(self.tidy, value))
        if not (isinstance(value, Mapping) and self.keys):
            return value
        table = {}
        for typed, item in value.items():
            key = respell(str(typed), self.keys)
            if key != typed and (key in value or key in table):
                key = typed  # a second spelling stays unknown, and is refused
            table[key] = self.keys[key].tidy(item) if key in self.keys else item
        return table


def respell(word: str, known: Iterable[str]) -> str:
    """The known word that differs only in case or in its separators, or else `word` itself.

    >>> respell("Worst_Case", ["srm", "worst-case"])
    'worst-case'
    """
    return next((match for match in known if _plain(match) == _plain(word)), word)


def _plain(word: str) -> str:
    return word.strip().casefold().replace("-", "_").replace(" ", "_")


@cache
def _keys(types: tuple[Any, ...]) -> dict[str, Allowed]:
    keys: dict[str, Allowed] = {}
    for model in types:
        if isinstance(model, type) and issubclass(model, BaseModel):
            for name, field in model.model_fields.items():
                key = field.alias or name
                keys[key] = keys.get(key, Allowed()) | _allowed(field) | _allowed(field.annotation)
    return keys


def _allowed(annotation: Any) -> Allowed:
    if isinstance(annotation, FieldInfo):
        return Allowed(remedy=annotation.description or "")
    origin = get_origin(annotation)
    parts = get_args(annotation)
    if origin is Literal:
        words = tuple(part for part in parts if isinstance(part, str))
        return Allowed(tuple(type(part) for part in parts), words)
    if origin is None:
        return Allowed((annotation,) if isinstance(annotation, type) else ())
    if origin is dict or origin is Mapping:
        return Allowed((dict,))  # the user chooses its keys
    allowed = Allowed((origin,) if origin is not Annotated and isinstance(origin, type) else ())
    for part in parts:
        allowed |= _allowed(part)
    return allowed
