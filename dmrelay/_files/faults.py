"""Errors about a file's content. A reader says what is wrong, and its caller names the file."""

from collections.abc import Iterator
from contextlib import contextmanager

from dmrelay._errors import InputError


class ContentError(InputError):
    """The cause and the remedy, without the file's name."""


@contextmanager
def naming(file: object) -> Iterator[None]:
    """Put the file's name before any ContentError."""
    try:
        yield
    except ContentError as error:
        raise InputError(f"{file}: {error}") from error.__cause__


@contextmanager
def refusing(problem: str, remedy: str) -> Iterator[None]:
    """Turn a parser's failure into a ContentError. Damage raises errors of many types."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise ContentError(f"{problem}: {str(error)[:200].rstrip('.')}. {remedy}") from error
