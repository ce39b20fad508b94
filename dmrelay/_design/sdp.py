"""A primal-dual interior-point method for the one shape of semidefinite program used here.

General conic solvers see matrices, whose small eigenvalues drown at 80 dB of SNR. This one sees
only vectors r of the forms r^H X r, and carries them into each step's Nesterov-Todd coordinates,
where X and its dual Z are one diagonal matrix. So a null keeps its digits at any depth.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import lapack

from dmrelay._design.design import Array
from dmrelay._units import FloatArray

_MAX_STEPS = 100
# Shares of the way back to the start, which put the dual further inside its cone than rounding.
_RETREATS = (1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
_SHAKY_PIVOT = 1e-9
_REFINEMENTS = 10
_GRAM_ROWS = 1024  # of the Gram matrix at a time, which bounds the memory


@dataclass(frozen=True, eq=False)
class Program:
    """Over two matrices X_0, X_1 >= 0 and a scalar tau >= 0, with f[b, j] = r_bj^H X_b r_bj:

        minimise    sum(cost * f) + tau
        subject to  sum(rows[:, 0] * f) <= -1
                    sum(rows[:, i] * f) <= budgets[i] tau,  i >= 1
                    X_0[:tied, tied] + X_1[:tied, tied] = 0

    `vectors` holds the r_bj, shape (2, n, J), and opens with the n x n identity.
    `multipliers`, one a row, must be strictly feasible for the dual.
    """

    vectors: Array
    cost: FloatArray
    rows: FloatArray
    budgets: FloatArray
    multipliers: FloatArray
    tied: int = 0


@dataclass(frozen=True, eq=False)
class Solution:
    """X_b = roots[b] roots[b]^H. By weak duality, no feasible point costs less than `floor`."""

    roots: Array
    tau: float
    floor: float


def solve_program(program: Program, tolerance: float, enough: float = np.inf) -> Solution:
    """Step until the relative gap is `tolerance`, the floor is `enough`, or rounding prevails."""
    point = _Point(program)
    for _ in range(_MAX_STEPS):
        try:
            point.step()
        except np.linalg.LinAlgError:
            break
        floor, tau = point.y[0], point.x[-1]
        if floor > enough or (point.gap < tolerance * floor and point.residual < tolerance * tau):
            break
    return point.solution()


class _Point:
    """An iterate. The dual side is always feasible; the primal side becomes so on the way.

    `y` holds the rows' multipliers, then those of the ties, complex ones as two reals.
    `x` holds the rows' slacks and tau, and `z` their duals.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self.count = len(program.budgets)
        self.size = program.vectors.shape[1]
        self.identity = np.eye(self.size)
        self.degree = 2 * self.size + self.count + 1
        self.y = self.start = np.concatenate(
            [program.multipliers, np.zeros(program.tied, program.vectors.dtype).view(float)]
        )
        self.z = np.append(program.multipliers, 1 - program.budgets @ program.multipliers)
        assert self.z.min() > 0

        # Z is factored in two stages, since forming it outright would square its condition.
        weights = program.cost + program.multipliers @ program.rows
        rough: Any = np.linalg.qr(
            _adjoint(program.vectors * np.sqrt(abs(weights))[:, None]), mode="r"
        )
        self._set_vectors(np.linalg.solve(_adjoint(rough), program.vectors))
        lower = np.linalg.cholesky(self._combine(self.y, program.cost))
        centre = self.y[0] / (2 * self.degree)
        self._set_vectors(np.linalg.solve(lower, self.vectors) * centre**0.25)
        self.diagonal = np.full((2, self.size), centre**0.5)
        self.x = centre / self.z
        self.gap = centre * self.degree
        self.residual = 10 * self.gap  # about the size of the residuals in the limits

    def step(self) -> None:
        """One of Mehrotra's predictor-corrector steps."""
        x, z, diagonal = self.x, self.z, self.diagonal
        current = diagonal[:, None] * self.identity
        scale = diagonal**-0.5
        scale = scale[:, None] * scale[:, :, None]
        ratio = x / z
        normal = self._normal_matrix(ratio)
        factor = _factor(normal)
        shaky = (factor.diagonal() ** 2 / normal.diagonal()).min() < _SHAKY_PIVOT

        # The predictor aims at a gap of zero, and shows how much centring is needed.
        _, dZ, dz = self._direction(np.zeros(len(self.y)), factor, ratio, shaky)
        dX, dx = -current - dZ, -x - ratio * dz
        rates = np.concatenate([np.linalg.eigvalsh(dZ * scale).ravel(), dz / z])
        primal, dual = 1 / max(1, 1 + rates.max()), 1 / max(1, -rates.min())
        gap = np.vdot(current + primal * dX, current + dual * dZ).real
        gap += (x + primal * dx) @ (z + dual * dz)
        centre = max(gap / self.gap, 1 - min(primal, dual)) ** 2 * self.gap / self.degree

        product = dX @ dZ
        aim = 2 * centre * self.identity - product - _adjoint(product)
        aim /= diagonal[:, None] + diagonal[:, :, None]
        aim_x = (centre - dx * dz) / z
        dy, dZ, dz = self._direction(self._measure(aim, aim_x), factor, ratio, shaky)
        dX, dx = aim - current - dZ, aim_x - x - ratio * dz
        lowest = np.linalg.eigvalsh(np.array([dX, dZ]) * scale).min(axis=(1, 2))
        reach = 0.9 + 0.09 * min(primal, dual)
        primal = reach / max(reach, -lowest[0], -(dx / x).min())
        dual = reach / max(reach, -lowest[1], -(dz / z).min())

        self._rescale(current + primal * dX, current + dual * dZ)
        self.x, self.z, self.y = x + primal * dx, z + dual * dz, self.y + dual * dy
        self.gap = float(np.vdot(self.diagonal, self.diagonal) + self.x @ self.z)
        self.residual *= 1 - primal

    def solution(self) -> Solution:
        """The primal point, and the dual value if Z, rebuilt from the program, is feasible."""
        program = self.program
        change = self.vectors[:, :, : self.size]
        self._set_vectors(change @ program.vectors)
        retreats = (self.y + share * (self.start - self.y) for share in _RETREATS)
        floor = next(filter(self._feasible, retreats), self.start)[0]
        roots = _adjoint(change) * np.sqrt(self.diagonal)[:, None]
        return Solution(roots, float(self.x[-1]), float(floor))

    def _feasible(self, y: FloatArray) -> bool:
        rows = y[: self.count]
        return bool(
            np.linalg.eigvalsh(self._combine(y, self.program.cost)).min() >= 0
            and rows.min() >= 0
            and self.program.budgets @ rows <= 1
        )

    def _direction(
        self, pull: FloatArray, factor: FloatArray, ratio: FloatArray, shaky: bool
    ) -> tuple[FloatArray, Array, FloatArray]:
        """(dy, dZ, dz) from the normal equations, whose Cholesky factor is given.

        Where rounding has spoilt the factor, conjugate gradients on the vectors make up for it.
        """

        def dual_step(dy: FloatArray) -> tuple[FloatArray, Array, FloatArray]:
            rows = dy[: self.count]
            return dy, self._combine(dy), np.concatenate([rows, [-self.program.budgets @ rows]])

        pull[0] += 1
        dy, dZ, dz = dual_step(lapack.dpotrs(factor, pull)[0])
        search, last = 0 * dy, np.inf
        for _ in range(_REFINEMENTS if shaky else 0):
            miss = pull - self._measure(dZ, ratio * dz)
            guess = lapack.dpotrs(factor, miss)[0]
            if (size := miss @ guess) <= 1e-16 * self.gap:
                break
            search, more_Z, more_z = dual_step(guess + size / last * search)
            length = miss @ search / (np.vdot(more_Z, more_Z).real + more_z @ (ratio * more_z))
            dy, dZ, dz, last = (
                dy + length * search,
                dZ + length * more_Z,
                dz + length * more_z,
                size,
            )
        return dy, dZ, dz

    def _set_vectors(self, vectors: Array) -> None:
        self.vectors, self.adjoints = vectors, _adjoint(vectors)

    def _rescale(self, X: Array, Z: Array) -> None:
        """Change to coordinates in which X and Z are the same diagonal matrix."""
        lower = np.linalg.cholesky(X)
        squares, axes = np.linalg.eigh(_adjoint(lower) @ Z @ lower)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError
        self.diagonal = np.sqrt(squares)
        self._set_vectors(_adjoint(lower @ axes * squares[:, None] ** -0.25) @ self.vectors)

    def _combine(self, y: FloatArray, cost: FloatArray | float = 0.0) -> Array:
        """The sum of the constraints' matrices, weighted by `y`."""
        tied = self.program.tied
        weights = y[: self.count] @ self.program.rows + cost
        ties = self.vectors[:, :, :tied] @ y[self.count :].view(self.vectors.dtype)
        border = ties[:, :, None] * self.adjoints[:, tied, None]
        squares = (self.vectors * weights[:, None]) @ self.adjoints
        return np.asarray(squares + border + _adjoint(border))

    def _measure(self, X: Array, x: FloatArray) -> FloatArray:
        """The value of each constraint at (X, x): the adjoint of `_combine`."""
        program, tied = self.program, self.program.tied
        images = X @ self.vectors
        forms = np.vecdot(self.vectors.mT, images.mT).real
        rows, ties = (
            program.rows @ forms[:, :, None],
            self.adjoints[:, :tied] @ images[:, :, tied, None],
        )
        values = (rows[0] + rows[1]).ravel() + x[:-1] - program.budgets * x[-1]
        return np.concatenate([values, 2 * (ties[0] + ties[1]).ravel().view(float)])

    def _normal_matrix(self, ratio: FloatArray) -> FloatArray:
        """`_measure` after `_combine`, as a matrix. Only its lower triangle is filled."""
        program, count, tied = self.program, self.count, self.program.tied
        normal = np.zeros((len(self.y), len(self.y)))
        among_rows = np.diag(ratio[:-1]) + program.budgets[:, None] * (ratio[-1] * program.budgets)
        for start in range(0, self.vectors.shape[2], _GRAM_ROWS):
            stop = start + _GRAM_ROWS
            gram = self.adjoints[:, start:stop] @ self.vectors[:, :, :stop]
            squares = (gram * gram.conj()).real
            squares[:, :, start:] /= 2  # the transpose, added below, holds this square too
            both = program.rows[:, :, start:stop] @ squares @ program.rows[:, :, :stop].mT
            half = both[0] + both[1]
            among_rows += half + half.T
        normal[:count, :count] = among_rows
        if tied:
            gram = self.adjoints @ self.vectors[:, :, : tied + 1]
            corner = gram[:, :, tied, None]
            mixed = program.rows @ (gram[:, :, :tied].conj() * corner).view(float)
            normal[count:, :count] = 2 * (mixed[0] + mixed[1]).T
            straight = (gram[:, :tied, :tied].mT * corner[:, tied, None]).sum(axis=0)
            edge = corner[:, :tied, 0]
            crossed = edge.T @ edge
            ties = straight + crossed
            if np.iscomplexobj(ties):
                ties = np.hstack([ties, 1j * (straight - crossed)]).reshape(2 * tied, tied)
            normal[count:, count:] = np.multiply(2, ties, order="C").view(float)
        return normal


def _factor(normal: FloatArray) -> FloatArray:
    """Cholesky's. A harvest at its ceiling repeats the power's row, which needs some damping."""
    for damping in (1e-15, 1e-14, 1e-12):
        factor, failed = lapack.dpotrf(normal.T, clean=False)
        if not failed:
            return np.asarray(factor)
        normal[np.diag_indices_from(normal)] *= 1 + damping
    raise np.linalg.LinAlgError


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().mT
