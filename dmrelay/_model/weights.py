"""The check of a pair (W, F), wherever it comes from."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dmrelay._errors import InputError
from dmrelay._scenario.array.antenna import MAX_ELEMENTS
from dmrelay._units import ComplexArray

_LARGEST_WEIGHT = 1e30  # a power computed from it must not overflow


class _NotFiniteError(InputError, ArithmeticError):
    """Bad input from a user, and an arithmetic failure from a solver."""


def checked_weights(
    origin: object, W: Any, an: Any, elements: int | None = None, an_name: str = "an_weights"
) -> tuple[ComplexArray, ComplexArray]:
    """Both as complex matrices, or an error that says which is wrong and how."""
    W = np.atleast_2d(_finite(origin, "W", W))
    an = _finite(origin, an_name, () if an is None else an)
    if W.shape != (len(W), len(W)) or not 1 <= len(W) <= MAX_ELEMENTS:
        raise InputError(
            f"{origin}: W has the shape {W.shape}. Give N x N, with N from 1 to {MAX_ELEMENTS}."
        )
    if elements and len(W) != elements:
        raise InputError(
            f"{origin}: W has the shape {W.shape}. Give {elements} x {elements}, for "
            f"array.elements = {elements}."
        )
    elements = len(W)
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


def _finite(origin: object, name: str, given: Any) -> NDArray[Any]:
    try:
        array = np.asarray(given)
    except (ValueError, TypeError, RuntimeError):  # ragged rows, or another library's tensor
        array = np.array(None)
    if array.dtype.kind not in "iufc":
        raise InputError(f"{origin}: {name} must hold numbers, as one array.")
    unsound = ~(np.abs(np.atleast_1d(array)) < _LARGEST_WEIGHT)
    if unsound.any():
        index = np.argwhere(unsound)[0].tolist()
        what = "NaN" if np.isnan(array.flat[unsound.argmax()]) else "infinite or huge"
        raise _NotFiniteError(f"{origin}: {name}{index} is {what}. Give finite numbers.")
    return array
