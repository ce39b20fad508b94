"""What a folder of results needs before work in it starts or goes on."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import filelock

from dmrelay._errors import InputError
from dmrelay._files.atomic import writing


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Make `folder`, and keep other runs out of it. A crash releases it."""
    lock = filelock.FileLock(folder / ".lock", blocking=False)
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(f"{folder}: another run is writing here. Choose another.") from None
    try:
        yield
    finally:
        lock.release()


def differences(key: str, before: object, after: object) -> Iterator[str]:
    """A phrase for each value that differs between two records.

    >>> list(differences("study", {"grid": [1, 2], "seed": 0}, {"grid": [1, 3], "seed": 0}))
    ['study.grid.2 was 2 and is now 3']
    """
    if isinstance(before, Mapping) and isinstance(after, Mapping):
        for name in {**before, **after}:
            yield from differences(f"{key}.{name}", before.get(name), after.get(name))
    elif isinstance(before, list | tuple) and isinstance(after, list | tuple):
        if len(before) != len(after):
            yield f"{key} had {len(before)} entries and now has {len(after)}"
        else:
            for number, pair in enumerate(zip(before, after, strict=True), start=1):
                yield from differences(f"{key}.{number}", *pair)
    elif before != after:
        yield f"{key} was {_brief(before)} and is now {_brief(after)}"


def _brief(value: object) -> str:
    if value is None:
        return "absent"
    return "given" if isinstance(value, Mapping) else str(value)
