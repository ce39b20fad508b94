"""One array of a MATLAB or NumPy file: named as in `take.mat:rx`, or the only likely one."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from dmrelay._errors import InputError
from dmrelay._files.matrices import SUFFIXES, Matrices


def split_variable(path: Path) -> tuple[Path, str | None]:
    """The file, and the variable's name if one follows it.

    >>> split_variable(Path("take.mat:rx"))[1], split_variable(Path("12:30.mat"))[1]
    ('rx', None)
    """
    file, _, name = path.name.rpartition(":")
    if file.lower().endswith(SUFFIXES):
        return path.with_name(file), name
    return path, None


def choose_variable(
    matrices: Matrices,
    name: str | None,
    path: Path,
    what: str,
    is_likely: Callable[[NDArray[Any]], bool],
) -> NDArray[Any]:
    """There is no guessing among several: what was sent often lies beside what was received."""
    if name is not None:
        likely = [key for key in matrices if key == name]
        problem = f"has no variable {name!r}"
    elif len(matrices) == 1:
        return next(iter(matrices.values()))
    else:
        likely = [key for key, matrix in matrices.items() if is_likely(matrix)]
        problem = f"cannot tell which variable holds {what}"
    if len(likely) != 1:
        names = ", ".join((likely or list(matrices))[:20]) or "none"
        raise InputError(f"{path}: {problem}. Give {path}:NAME, with one of: {names}.")
    return matrices[likely[0]]
