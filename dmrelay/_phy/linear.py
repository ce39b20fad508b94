"""Small complex matrices applied to many samples.

They run as real products, for which BLAS has far faster kernels at these widths.
"""

import numpy as np
from numpy.typing import NDArray

from dmrelay._units import ComplexArray, Samples

Parts = NDArray[np.float32]


def product(samples: Samples, matrix: ComplexArray) -> Samples:
    """`samples @ matrix.T` in single precision: (count, inputs) to (count, outputs).

    >>> product(np.array([[1, 1j]], np.complex64), np.array([[2, 1j]]))
    array([[1.+0.j]], dtype=complex64)
    """
    return (parts(samples) @ real_form(matrix)).view(np.complex64)


def parts(samples: Samples) -> Parts:
    """Each column's real and imaginary part, side by side."""
    return np.ascontiguousarray(samples).view(np.float32)


def real_form(matrix: ComplexArray) -> Parts:
    """What acts on `parts` from the right as `matrix.T` does on samples."""
    rows = np.stack([matrix.T, 1j * matrix.T], axis=1).astype(np.complex64, order="C")
    return rows.view(np.float32).reshape(2 * matrix.shape[1], 2 * len(matrix))
