"""TOML files checked against pydantic models, with errors that name the file, key and remedy."""

import difflib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from dmrelay._errors import InputError
from dmrelay._files.text import read_text

_LIMIT_BYTES = 1 << 20


class Table(BaseModel):
    """One table of a file: frozen, finite, and strict about its keys.

    A field's `description` is shown as the remedy when its value is refused.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given:
            if key not in known:
                close = difflib.get_close_matches(key, known, n=1)
                remedy = f"Did you mean {close[0]}?" if close else f"Use {', '.join(known)}."
                raise ValueError(f"unknown key {key}. {remedy}")
        return given


T = TypeVar("T", bound=BaseModel)


def load_toml(model: type[T], path: Path) -> T:
    """Read `path` as a `model`. Validators find the file's folder in `context["folder"]`."""
    try:
        content = tomllib.loads(read_text(path, _LIMIT_BYTES))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}. Correct that line.") from error
    return validate(model, content, str(path), path.parent)


def validate(model: type[T], content: object, origin: str, folder: Path = Path()) -> T:
    """Check `content` against `model`. `origin` names where it came from in the error."""
    try:
        return model.model_validate(content, context={"folder": folder})
    except ValidationError as error:
        lines = [f"{origin}: {_explain(detail)}" for detail in error.errors()]
        raise InputError("\n".join(lines)) from error


def _explain(detail: ErrorDetails) -> str:
    key = ".".join(str(part + 1) if isinstance(part, int) else part for part in detail["loc"])
    if detail["type"] == "value_error":
        cause = str(detail["ctx"]["error"])
        return f"{key}: {cause}" if key else cause
    if detail["type"] == "missing":
        return f"{key}: missing. Add it."
    return f"{key} = {detail['input']!r}: {detail['msg']}."
