"""A design: the relay's weights, and the file that stores them."""

import io
import math
import os
import re
import tokenize
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from dmrelay._errors import InputError
from dmrelay._files.atomic import write_atomically
from dmrelay._files.text import read_bytes
from dmrelay._scenario import MAX_ELEMENTS
from dmrelay._units import ComplexArray

Scheme = Literal["srm", "slanr", "sca", "zf", "worst-case"]
SCHEMES: tuple[Scheme, ...] = get_args(Scheme)

Array = NDArray[Any]
"""Real or complex: the solvers work in either."""

LEAST_RATE = 1e-9
"""A smaller secrecy rate, in bit/s/Hz, is rounding."""

LONGEST_NAME = 1000
FORMAT_VERSION = 1
_LIMIT_BYTES = 128 << 20  # the largest real design takes 32 MiB
_LARGEST_WEIGHT = 1e30  # a power computed from it must not overflow
_REMEDY = "Write it again with `dmrelay solve --out`."
# What zipfile and NumPy's header parser raise on damaged bytes.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError, EOFError, OSError),
    *(ValueError, TypeError, SyntaxError, RuntimeError, OverflowError),
)


class _NotFiniteError(InputError, ArithmeticError):
    """Bad input from a user, and an arithmetic failure from a solver."""


@dataclass(frozen=True, eq=False)
class Design:
    """The relay sends `W y + an_weights v`, with v ~ CN(0, I).

    `W` is N x N, and `an_weights` is N x r in sqrt(mW). No design beats `upper_bound`, in
    bit/s/Hz, by the scheme's own measure. `trace` is the rate at each step of `sca`.
    `scheme_sha256` identifies the source code of a user's scheme.
    """

    W: ComplexArray
    an_weights: ComplexArray
    scheme: str = "custom"
    upper_bound: float | None = None
    trace: tuple[float, ...] = ()
    solve_seconds: float | None = None
    scheme_sha256: str | None = None

    def __post_init__(self) -> None:
        W, an_weights = checked_weights("Design", self.W, self.an_weights)
        object.__setattr__(self, "W", W)
        object.__setattr__(self, "an_weights", an_weights)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write an .npz file, with no pickles, that `load_design` and `numpy.load` open."""
        fields = {key: value for key, value in vars(self).items() if value is not None}
        content = io.BytesIO()
        np.savez(content, format_version=FORMAT_VERSION, **fields)
        write_atomically(Path(path), content.getvalue())


def load_design(path: str | os.PathLike[str]) -> Design:
    """Read a design from an .npz file, which needs only `W` and `an_weights`."""
    path = Path(path)
    arrays = _read_arrays(path)

    def numbers(key: str, kinds: str = "iuf", single: bool = False) -> Array:
        if key not in arrays:
            raise InputError(f"{path}: {key} is missing. Save the arrays W and an_weights by name.")
        array = arrays[key]
        if array.dtype.kind not in kinds or (single and array.size != 1):
            wanted = "one number" if single else "numbers"
            raise InputError(f"{path}: {key} must hold {wanted}. {_REMEDY}")
        if not np.all(np.abs(array.astype(complex)) < _LARGEST_WEIGHT):
            raise InputError(f"{path}: {key} holds NaN or a huge number. {_REMEDY}")
        return array

    def optional(key: str) -> float | None:
        return float(numbers(key, single=True).item()) if key in arrays else None

    if (version := optional("format_version")) not in (None, FORMAT_VERSION):
        raise InputError(
            f"{path}: format_version is {version:g}, and this dmrelay reads {FORMAT_VERSION}. "
            "Upgrade dmrelay."
        )
    return Design(
        *checked_weights(path, numbers("W", "iufc"), numbers("an_weights", "iufc")),
        scheme=_scheme_name(arrays.get("scheme")),
        upper_bound=optional("upper_bound"),
        trace=tuple(numbers("trace").ravel().tolist()) if "trace" in arrays else (),
        solve_seconds=optional("solve_seconds"),
        scheme_sha256=_sha256(arrays.get("scheme_sha256")),
    )


def _read_arrays(path: Path) -> dict[str, Array]:
    content = io.BytesIO(read_bytes(path, _LIMIT_BYTES))
    wanted = {f"{key}.npy": key for key in ("format_version", *Design.__dataclass_fields__)}
    try:
        with zipfile.ZipFile(content) as archive:
            names = wanted.keys() & archive.namelist()
            return {wanted[name]: _read_member(archive, name) for name in sorted(names)}
    except _DAMAGE as error:
        raise InputError(f"{path}: not a sound .npz file: {error}. {_REMEDY}") from error


def _read_member(archive: zipfile.ZipFile, name: str) -> Array:
    """One array. Its header is read first, since NumPy allocates whatever that claims."""
    with archive.open(name) as member:
        first_version = npy.read_magic(member) == (1, 0)
        header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, _, dtype = header(member)
        if dtype.hasobject:
            raise ValueError(f"{name} holds a pickle, which is never opened")
        if (
            math.prod(shape) > 4 * MAX_ELEMENTS**2
            or math.prod(shape) * dtype.itemsize > _LIMIT_BYTES
        ):
            raise ValueError(f"{name} is too large for {MAX_ELEMENTS} elements, the limit")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)


def checked_weights(
    origin: object, W: Any, an: Any, elements: int | None = None, an_name: str = "an_weights"
) -> tuple[ComplexArray, ComplexArray]:
    """Both as complex matrices, or an error that says which is wrong and how."""
    W = np.atleast_2d(_finite(origin, "W", W))
    an = _finite(origin, an_name, () if an is None else an)
    if elements and W.shape != (elements, elements):
        raise InputError(
            f"{origin}: W has the shape {W.shape}. Give {elements} x {elements}, for "
            f"array.elements = {elements}."
        )
    elements = len(W)
    if W.shape != (elements, elements) or not 1 <= elements <= MAX_ELEMENTS:
        raise InputError(
            f"{origin}: W has the shape {W.shape}. Give N x N, with N from 1 to {MAX_ELEMENTS}."
        )
    if an.size == 0:
        an = np.zeros((elements, 1))
    elif an.ndim < 2:
        an = an.reshape(-1, 1)
    if an.ndim != 2 or len(an) != elements or an.shape[1] > MAX_ELEMENTS:
        raise InputError(
            f"{origin}: {an_name} has the shape {an.shape}. Give {elements} rows, as W has, "
            f"and at most {MAX_ELEMENTS} columns."
        )
    return np.ascontiguousarray(W, complex), np.ascontiguousarray(an, complex)


def _finite(origin: object, name: str, given: Any) -> Array:
    try:
        array = np.asarray(given)
    except (ValueError, TypeError, RuntimeError):  # ragged rows, or another library's tensor
        array = np.array(None)
    if array.dtype.kind not in "iufc":
        raise InputError(f"{origin}: {name} is not an array of numbers. Give a NumPy array.")
    if not np.all(sound := np.abs(array) < _LARGEST_WEIGHT):
        place = np.argwhere(~np.atleast_1d(sound))[0].tolist()
        value = np.atleast_1d(array)[*place]
        what = "NaN" if np.isnan(value) else "infinite" if np.isinf(value) else "huge"
        raise _NotFiniteError(f"{origin}: {name}{place} is {what}. Give finite numbers.")
    return array


def _scheme_name(stored: Array | None) -> str:
    """The name goes into titles and reports, so anything but a short label reads as "custom"."""
    name = stored.item() if stored is not None and stored.size == 1 else None
    sound = isinstance(name, str) and name.isprintable() and 0 < len(name) <= LONGEST_NAME
    return str(name) if sound else "custom"


def _sha256(stored: Array | None) -> str | None:
    text = str(stored.item()) if stored is not None and stored.size == 1 else ""
    return text if re.fullmatch("[0-9a-f]{64}", text) else None
