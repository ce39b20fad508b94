"""Commented files to start from."""

import os
import posixpath
import re
from pathlib import Path
from typing import Literal, get_args

from dmrelay._errors import InputError
from dmrelay._files.atomic import write_atomically
from dmrelay._files.bundled import bundled_folder
from dmrelay._files.explain import suggest
from dmrelay._files.fields import respell
from dmrelay._scenario.templates.examples import examples

Template = Literal[
    "over-the-air",
    "cabled",
    "two-hops",
    "rtl-sdr",
    "three-plutos",
    "b210",
    "simulation",
    "own-scheme",
]

_RELATIVE_LINK = re.compile(r"\[([^\]]+)\]\((\.\./[^)#]+)[^)]*\)")


def write_templates(
    folder: str | os.PathLike[str] = ".", *, setup: Template = "over-the-air"
) -> list[Path]:
    """Write `scenario.toml` and the files that `setup` needs with it.

    If any of them exists with other content, nothing is written.

    Args:
        folder: Where to write the files.
        setup: A wiring of radios adds `bench.toml` and `wiring.md`. "own-scheme" adds
            `my_scheme.py` and `study.toml`, and "simulation" adds nothing.

    Returns:
        The paths of the files.

    >>> [str(path) for path in dmrelay.write_templates("lab", setup="simulation")]
    ['lab/scenario.toml']
    """
    contents = {
        Path(folder, name): _for_a_users_folder(path) for name, path in _sources(setup).items()
    }
    for path, content in contents.items():
        if os.path.lexists(path) and not (path.is_file() and path.read_bytes() == content):
            raise InputError(f"{path}: exists, and was left as it is. Choose another folder.")
    for path, content in contents.items():
        write_atomically(path, content)
    return list(contents)


def _for_a_users_folder(path: Path) -> bytes:
    """The wiring gets another name, as a user may have a README. Its links would lead nowhere."""
    if path.suffix != ".md":
        return path.read_bytes().replace(b"README.md", b"wiring.md")

    def page(link: re.Match[str]) -> str:
        target = posixpath.normpath(f"hardware/{path.parent.name}/{link[2]}")
        return f"{link[1]} (see `{target}` in dmrelay's manual)"

    return _RELATIVE_LINK.sub(page, path.read_text(encoding="utf-8")).encode()


def _sources(setup: str) -> dict[str, Path]:
    known = get_args(Template)
    here = Path(__file__).resolve().parent
    setup = respell(setup, known)
    if setup not in known:
        raise InputError(f"setup {setup!r}: unknown. {suggest(setup, known)}")
    if setup == "simulation":
        return {"scenario.toml": here / "scenario.toml"}
    if setup == "own-scheme":
        return {
            "scenario.toml": examples()["paper-5dbm"],
            **{name: here / name for name in ("my_scheme.py", "study.toml")},
        }
    source = bundled_folder("hardware") / setup
    return {
        "scenario.toml": source / "scenario.toml",
        "bench.toml": source / "bench.toml",
        "wiring.md": source / "README.md",
    }
