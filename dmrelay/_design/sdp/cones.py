"""The solver's two kinds of unknown, each with its dual, and their part in a Newton step.

On the central path X Z = centre I. Linearised, with the scaling of Nesterov and Todd, that is

    dX = aim - X - weigh(dZ),

where `aim` is 0 in the predictor. The formulas are those of Todd, Toh and Tutuncu, "On the
Nesterov-Todd direction in semidefinite programming", SIAM J. Optim. 8 (1998).
"""

from functools import cache

import numpy as np

from dmrelay._design.design import Array
from dmrelay._units import FloatArray


class Matrices:
    """A stack of X >= 0, in coordinates where X and its dual Z are one diagonal matrix.

    `change` took a constraint's vectors from the previous coordinates into these.
    """

    def __init__(self, diagonal: FloatArray, change: Array) -> None:
        self.diagonal = diagonal
        self.change = change
        self.identity = _identity(diagonal.shape[1])
        self.value = diagonal[:, None] * self.identity
        self.gap = float(np.vdot(diagonal, diagonal))
        root = diagonal**-0.5
        self._per_value = root[:, None] * root[:, :, None]

    def weigh(self, dZ: Array) -> Array:
        return dZ

    def dual_rates(self, dZ: Array) -> FloatArray:
        """The eigenvalues of dZ over Z. At -1, a whole step ends on the cone's boundary."""
        return np.linalg.eigvalsh(dZ * self._per_value).ravel()

    def lowest_rates(self, dX: Array, dZ: Array) -> FloatArray:
        """The lowest such rate of X, and that of Z."""
        return np.asarray(np.linalg.eigvalsh(np.array([dX, dZ]) * self._per_value).min(axis=(1, 2)))

    def gap_after(self, dX: Array, dZ: Array) -> float:
        return float(np.vdot(self.value + dX, self.value + dZ).real)

    def aim(self, centre: float, dX: Array, dZ: Array) -> Array:
        """The corrector's target: the centre, less the product that the predictor left out."""
        product = dX @ dZ
        aim = 2 * centre * self.identity - product - adjoint(product)
        return np.asarray(aim / (self.diagonal[:, None] + self.diagonal[:, :, None]))

    def moved(self, dX: Array, dZ: Array) -> "Matrices":
        """The point after a step, in its own coordinates."""
        lower = np.linalg.cholesky(self.value + dX)
        squares, axes = np.linalg.eigh(adjoint(lower) @ (self.value + dZ) @ lower)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError
        return Matrices(np.sqrt(squares), adjoint(lower @ axes * squares[:, None] ** -0.25))


class Scalars:
    """Numbers x >= 0 and their duals z: matrices of size one, which need no coordinates."""

    def __init__(self, value: FloatArray, dual: FloatArray) -> None:
        self.value = value
        self.dual = dual
        self.ratio = value / dual
        self.gap = float(value @ dual)

    def weigh(self, dz: FloatArray) -> FloatArray:
        return self.ratio * dz

    def dual_rates(self, dz: FloatArray) -> FloatArray:
        return dz / self.dual

    def lowest_rates(self, dx: FloatArray, dz: FloatArray) -> tuple[float, float]:
        return (dx / self.value).min(), (dz / self.dual).min()

    def gap_after(self, dx: FloatArray, dz: FloatArray) -> float:
        return float((self.value + dx) @ (self.dual + dz))

    def aim(self, centre: float, dx: FloatArray, dz: FloatArray) -> FloatArray:
        return (centre - dx * dz) / self.dual

    def moved(self, dx: FloatArray, dz: FloatArray) -> "Scalars":
        return Scalars(self.value + dx, self.dual + dz)


def adjoint(matrices: Array) -> Array:
    return matrices.conj().mT


_identity = cache(np.eye)
