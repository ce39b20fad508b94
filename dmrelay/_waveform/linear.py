"""A small complex matrix applied to many samples."""

import numpy as np

from dmrelay._units import ComplexArray, Samples


def product(samples: Samples, matrix: ComplexArray) -> Samples:
    """`samples @ matrix.T` in single precision: (count, inputs) to (count, outputs).

    It runs as a real product, for which BLAS has far faster kernels at these widths.

    >>> product(np.array([[1, 1j]], np.complex64), np.array([[2, 1j]]))
    array([[1.+0.j]], dtype=complex64)
    """
    real = np.stack([matrix.T, 1j * matrix.T], axis=1).astype(np.complex64, order="C")
    parts = np.ascontiguousarray(samples).view(np.float32)
    weights = real.view(np.float32).reshape(parts.shape[1], 2 * len(matrix))
    result: Samples = (parts @ weights).view(np.complex64)
    return result
