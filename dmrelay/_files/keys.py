"""Dotted keys, such as `power.relay_dbm` or `eavesdropper.2.angle_deg`, into a table."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

from dmrelay._files.explain import suggest
from dmrelay._files.faults import ContentError, naming
from dmrelay._files.fields import Allowed, respell


def with_values(table: BaseModel, values: Mapping[str, object], origin: str) -> Any:
    """The content of `table` with `values` put under their keys, ready to be validated."""
    content: Any = table
    for key, value in values.items():
        with naming(f"{origin}: {key}"):
            content = _put(content, Allowed((type(table),)), key.split("."), value)
    return content


def _put(content: Any, allowed: Allowed, path: list[str], value: object) -> Any:
    if not path:
        return value
    name, *rest = path
    if isinstance(content, tuple | list):
        if not content:
            raise ContentError("the list is empty. Add an entry to change.")
        if not name.isdecimal():
            return [_put(item, allowed, path, value) for item in content]
        index = int(name[:9]) - 1
        if not 0 <= index < len(content):
            raise ContentError(f"no entry {name}. Count from 1 to {len(content)}.")
        entries = list(content)
        entries[index] = _put(entries[index], allowed, rest, value)
        return [entry for entry in entries if entry is not None]
    if not allowed.keys:
        raise ContentError(f"a value holds no keys. Remove .{name}.")
    name = respell(name, allowed.keys)
    if name not in allowed.keys:
        raise ContentError(f"unknown key. {suggest(name, allowed.keys)}")
    if isinstance(content, BaseModel):
        fields = type(content).model_fields
        unused = getattr(content, "unused_rivals", ())
        content = {fields[key].alias or key: item for key, item in content if key not in unused}
    table = content if isinstance(content, Mapping) else {}
    changed = _put(table.get(name), allowed.keys[name], rest, value)
    rivals = {key for model in allowed.types for key in getattr(model, "rivals", ())}
    replaced = rivals if name in rivals and changed is not None else ()
    return {**{key: item for key, item in table.items() if key not in replaced}, name: changed}


def spell_key(model: type[BaseModel], key: str) -> str:
    """A dotted key in the model's own spelling, as far as the model knows it."""
    names = []
    allowed = Allowed((model,))
    for typed in key.split("."):
        names.append(respell(typed, allowed.keys))
        allowed = allowed.keys.get(names[-1], allowed)
    return ".".join(names)
