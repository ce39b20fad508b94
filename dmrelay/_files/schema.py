"""Files checked against pydantic models, with errors that name the file, key, cause and remedy."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    SerializerFunctionWrapHandler,
    ValidationError,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from dmrelay._errors import InputError
from dmrelay._files.explain import explain
from dmrelay._files.fields import Allowed
from dmrelay._files.toml import read_toml

T = TypeVar("T", bound=BaseModel)


class Table(BaseModel):
    """One table of a file: frozen, finite, and strict about its keys but not about their case.

    A field's `description` is shown as the remedy when its value is refused. A validator raises
    ValueError with the cause and the remedy. Bad values raise InputError, from Python too.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    if not TYPE_CHECKING:  # type checkers keep the signature that they derive from the fields

        def __init__(self, /, **values):
            fields = type(self).model_fields
            aliases = {name: field.alias for name, field in fields.items() if field.alias}
            try:
                super().__init__(**{aliases.get(key, key): item for key, item in values.items()})
            except ValidationError as error:
                raise InputError(explain(error, type(self), type(self).__name__)) from None

        # Without this mark pydantic builds nested tables through __init__, and drops the context.
        __init__.__pydantic_base_init__ = True

    @classmethod
    def model_validate(cls, obj: Any, **options: Any) -> Self:
        try:
            return super().model_validate(obj, **options)
        except ValidationError as error:
            origin = (options.get("context") or {}).get("origin", cls.__name__)
            raise InputError(explain(error, cls, origin)) from None

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, given: Any) -> Any:
        return Allowed((cls,)).tidy(given) if isinstance(given, Mapping) else given

    def __eq__(self, other: object) -> bool:
        """Equal values make equal tables, wherever they were read from."""
        return type(other) is type(self) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def _values(self) -> tuple[Any, ...]:
        return tuple(getattr(self, name) for name in type(self).model_fields)


class TableWithRivals(Table):
    """A table that can say one thing under several keys, of which a file gives one."""

    rivals: ClassVar[tuple[str, ...]]

    @property
    def unused_rivals(self) -> set[str]:
        """The keys that lost to the one that was given. Their values are defaults, or derived."""
        given = self._given_rivals()
        return set(self.rivals).difference(given or self.rivals[:1])

    def _given_rivals(self) -> list[str]:
        given = self.model_fields_set
        return [key for key in self.rivals if key in given and getattr(self, key) is not None]

    @model_validator(mode="after")
    def _check_rivals(self) -> Self:
        given = self._given_rivals()
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} say the same thing. Keep one.")
        return self

    @model_serializer(mode="wrap")
    def _without_unused_rivals(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        unused = self.unused_rivals
        return {key: value for key, value in dump(self).items() if key not in unused}


def load_toml(model: type[T], path: Path) -> T:
    """Read `path` as a `model`. Validators find the file's folder with `folder_of`."""
    return validate(model, read_toml(path), str(path), path.parent)


def folder_of(info: ValidationInfo) -> Path:
    """The folder of the file that is being validated, from which its paths start."""
    return Path((info.context or {}).get("folder", ""))


def validate(
    model: type[T], content: object, origin: str, folder: Path = Path(), **context: object
) -> T:
    """Check `content` against `model`. `origin` names where it came from in the error."""
    try:
        return model.model_validate(
            content, context={"folder": folder, "origin": origin, **context}
        )
    except ValidationError as error:
        raise InputError(explain(error, model, origin)) from None
