"""The bundled example scenarios, which run by name from any folder."""

import logging
import os
from pathlib import Path

from dmrelay._errors import InputError
from dmrelay._files.bundled import bundled_folder
from dmrelay._files.explain import suggest
from dmrelay._files.fields import respell
from dmrelay._files.text import path_beside

_log = logging.getLogger(__name__)


def examples() -> dict[str, Path]:
    """Each example's file by its name."""
    return dict(sorted((path.stem, path) for path in bundled_folder("scenarios").glob("*.toml")))


def find_scenario(name: str | os.PathLike[str], folder: Path | None = None) -> Path:
    """The file that `name` means, as typed or as written in a file in `folder`.

    A bare name that is no file is an example's. A folder of that name, such as a run's, is no file.
    """
    text = os.fspath(name)
    path = Path(text) if folder is None else path_beside(folder, text)
    if "/" in text or "\\" in text or (os.path.lexists(path) and not path.is_dir()):
        return path
    known = examples()
    example = respell(text, known)
    if example in known:
        own = path.with_name(f"{path.name}.toml")
        if own.is_file():
            _log.warning("%s is the bundled example. For your own file, write %s.", text, own.name)
        return known[example]
    guess = suggest(Path(text).stem, known)
    raise InputError(
        f"{path}: cannot read: no such file or bundled example. "
        f"{guess if guess.endswith('?') else 'Check the path.'} The examples: {', '.join(known)}."
    )
